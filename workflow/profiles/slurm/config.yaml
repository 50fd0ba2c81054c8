# koopspec run --profile slurm --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
retries: 2 # Each attempt gets more memory and time, and training resumes from its checkpoint.
latency-wait: 30
keep-going: true

# Jobs of a few seconds share a submission.
groups:
  - trajectories=prepare
  - evaluate=prepare
  - field=sst
  - anomalies=sst
  - eofs=sst
  - sst_snapshots=sst
  - pseudospectra=present
  - draw=present
  - summarise=present
  - enso_skill=present
  - write_report=present
group-components:
  - prepare=15
  - present=10
