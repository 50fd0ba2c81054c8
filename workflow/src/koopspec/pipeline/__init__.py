"""What the Snakefile needs: the config, the plan of jobs, locks, and the stages."""
