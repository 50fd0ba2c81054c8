# koopspec run --profile slurm --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
retries: 2 # Each attempt gets more memory and time, and training resumes from its checkpoint.
latency-wait: 30
keep-going: true

# Jobs of a few seconds share a submission, in the groups that the rules name. A group's jobs run
# side by side, so these counts hold each submission to 4 CPUs and 8 GB.
group-components:
  - prepare=2
  - prepare_sst=4
