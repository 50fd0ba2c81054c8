# koopspec run --profile slurm --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
retries: 2 # Each attempt gets more memory and time, and training resumes from its checkpoint.
latency-wait: 30
keep-going: true

# Jobs of a few seconds share a submission. A group's jobs run side by side, so these counts hold
# each to 4 CPUs and 8 GB. `prepare` and `prepare_sst` come from the rules, by an experiment's
# source, so that no ODE job waits for SST. Each experiment has its own `present`.
groups:
  - pseudospectra=present
  - draw=present
group-components:
  - prepare=1
  - prepare_sst=4
