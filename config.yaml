# Every setting of the workflow; docs/config.md explains each. Override them with
#   make run ARGS="--config seeds=3 experiments.duffing.training.learning_rate=0.002"

seeds: 1 # How many, or a list of them.
only: null # The experiments to run, such as [pendulum, enso]; null runs all that are enabled.
device: auto # auto, cpu or cuda
jobs_per_gpu: 4 # How many training jobs share each GPU of this machine.
gpu_partition: null # Under Slurm with device=cuda, the partition of every job that asks for a GPU.
threads: 1 # For each training job. Jobs side by side use cores better than threads do.
tolerance: 0.1 # An eigenpair is trusted if its held-out residual is surely below this.
refine_tolerance: 0.02 # The residual to which the spectrum of a conservative experiment is refined.
grid: { points: 100, extent: 1.5 } # Pseudospectra: points on a side, and the largest |Re z|.

sst: demo # demo (simulated), ersst, oisst, oisst-monthly, or a file, folder, glob or Zarr store
region: [120, 280, -20, 20] # west, east, south, north; null takes the whole grid
variable: null
start: null # YYYY-MM. null: all of a file, or the paper's 1981-09 to 2026-05; see docs for ersst.
end: null
max_missing_days: 0 # in any one month
allow_gaps: false # Leave out missing and partial months, instead of stopping.
max_missing: 0.1 # Drop a cell that is missing in more than this share of the months.
modes: 30 # EOFs to keep
sst_test_fraction: 0.3 # The last months, which the train-only basis never sees.
scheduler: threads # or the address of a dask.distributed scheduler

oisst:
  daily_urls:
    - https://www.ncei.noaa.gov/data/sea-surface-temperature-optimum-interpolation/v2.1/access/avhrr
    - https://noaa-cdr-sea-surface-temp-optimum-interpolation-pds.s3.amazonaws.com/data/v2.1/avhrr
  monthly_url: https://downloads.psl.noaa.gov/Datasets/noaa.oisst.v2.highres/sst.mon.mean.nc
  ersst_url: https://downloads.psl.noaa.gov/Datasets/noaa.ersst.v5/sst.mnmean.nc
  connections: 4
  timeout: 30 # seconds of silence
  retries: 6
  backoff: 1 # seconds before the first retry, doubled for each later one
  keep_daily: false # true keeps the daily files, 25 GB, under downloads/

# Algorithm 3 as the authors' code runs it, for each experiment's `ensemble`. An experiment's own
# `training` overrides these. docs/method.md lists where that code differs from the paper's text.
training:
  penalty_weight: 0.01 # α
  condition_threshold: 1000 # κ₀
  learning_rate: 0.001 # η
  batch_fraction: 0.1 # p
  max_epochs: 500
  patience: 50
  weight_decay: 0
  min_improvement: 0 # γ
  ridge: 0 # ε
  ridge_candidates: [0.3, 3, 30, 300] # tried in turn where the solve fails

# The recommended method, for each experiment's `shared`. One set of defaults serves every system.
shared_training: {}

# `benchmark` is the fixed dictionary of the paper's text, and `as_published` the one that its
# numbers came from. `ensemble` gives the paper's `untrained` and `trained`.
experiments:
  pendulum:
    source:
      kind: ode
      system: pendulum
      box: [[-3.141592653589793, 3.141592653589793], [-1, 1]]
      trajectories: 140
      steps: 126
      dt: 0.1
    periodic: [0]
    conservative: true
    benchmark:
      kind: tensor
      factors: [{ kind: fourier, size: 10 }, { kind: hermite, size: 6 }]
    dictionaries:
      as_published:
        kind: tensor
        factors: [{ kind: fourier, size: 9, period: 2 }, { kind: hermite, size: 4, slope: 1 }]
    ensemble: { size: 60, width: 32 }
    training: { max_epochs: 1000, patience: 50 }
    shared: { size: 60 }

  oscillator:
    source:
      kind: ode
      system: oscillator
      box: [[-1, 1], [-1, 1]]
      trajectories: 300
      steps: 60
      dt: 0.5
    conservative: true
    benchmark:
      kind: tensor
      factors: [{ kind: hermite, size: 6 }, { kind: hermite, size: 6 }]
    dictionaries:
      as_published:
        kind: tensor
        factors: [{ kind: hermite, size: 6, slope: 1 }, { kind: hermite, size: 6, slope: 1 }]
    ensemble: { size: 36, width: 32 }
    shared: { size: 36 }

  duffing:
    source:
      kind: ode
      system: duffing
      box: [[-3, 3], [-3, 3]]
      trajectories: 1500
      steps: 40
      dt: 0.05
    benchmark:
      kind: tensor
      factors: [{ kind: chebyshev, size: 10 }, { kind: chebyshev, size: 10 }]
    dictionaries:
      as_published:
        kind: tensor
        factors: [{ kind: chebyshev, size: 11 }, { kind: chebyshev, size: 11 }]
    ensemble: { size: 100, width: 32 }
    shared: { size: 100 }

  sst5:
    source: { kind: sst, pcs: 5 }
    benchmark: { kind: polynomials, degree: 2 }
    ensemble: { size: 4, width: 64 }
    training: { split: sequential, batch_fraction: 1, max_epochs: 200, patience: 25 }
    shared: { size: 10 } # the constant, 5 PCs and 4 learned functions

  sst10:
    source: { kind: sst, pcs: 10 }
    benchmark: { kind: polynomials, degree: 2 }
    ensemble: { size: 3, width: 16 }
    training: { split: sequential, batch_fraction: 1, max_epochs: 200, patience: 25 }
    shared: { size: 15 }

  # dx = −x·dt + √2·dW decays at the rates 1, 2, 3, …. Noise keeps every residual large, so its
  # eigenvalues are confirmed and never trusted.
  ornstein_uhlenbeck:
    source:
      kind: ode
      system: ornstein_uhlenbeck
      box: [[-1, 1]]
      trajectories: 1
      steps: 20000
      dt: 0.2
      burn_in: 50
    benchmark: { kind: polynomials, degree: 4 }
    shared: { size: 6 }

  # Examples from outside the paper: --config only=[vanderpol,forced_vanderpol,lorenz,four_wells]
  vanderpol:
    enabled: false
    source:
      kind: ode
      system: vanderpol
      box: [[-3, 3], [-3, 3]]
      trajectories: 60
      steps: 200
      dt: 0.1
    benchmark: { kind: polynomials, degree: 7 }
    shared: { size: 36 }

  forced_vanderpol: # Driven by a random force, which the model takes as its input.
    enabled: false
    source:
      kind: ode
      system: forced_vanderpol
      box: [[-3, 3], [-3, 3]]
      trajectories: 60
      steps: 200
      dt: 0.1
    benchmark: { kind: kernel, size: 36 }
    shared: { size: 36 }
  lorenz:
    enabled: false
    source:
      kind: ode
      system: lorenz
      box: [[-15, 15], [-15, 15], [10, 40]]
      trajectories: 40
      steps: 400
      dt: 0.05
      burn_in: 200
    benchmark: { kind: polynomials, degree: 4 }
    shared: { size: 35 }

  four_wells: # Prinz's potential, with the rates 1.199, 7.889, 15.36 and 82.1
    enabled: false
    source:
      kind: ode
      system: four_wells
      box: [[-1, 1]]
      trajectories: 50
      steps: 1000
      dt: 0.02
      burn_in: 100
    shared: { size: 10 }

# Each varies keys of one experiment; see docs/extending.md. For example:
#   damping: { experiment: duffing, dictionaries: [shared], vary: { source.parameters.damping: [0.1, 0.5] } }
sweeps: {}

# Niño 3.4 forecasts, with every choice made within the training years.
enso:
  enabled: true
  pcs: 10
  leads: 12
  learned: 4 # functions that the shared network adds
  paper_experiment: sst5 # whose PCs, dictionaries and training give the paper's two rows
  indices: null # Monthly series for the hindcasts to use too, as in { file: a.nc, columns: [WWV] }

analysis: null # Written by `koopspec analyze`; it replaces the experiments.
