# The experiments that the paper lacks, with its networks. Each ODE has fewer trajectories than in the
# paper, so that the sweeps end within hours on a laptop; see docs/results.md.
seeds: 5
only:
  - pendulum_objective
  - pendulum_penalty
  - pendulum_length
  - pendulum_size
  - pendulum_snapshots
  - oscillator_objective
  - oscillator_penalty
  - oscillator_length
  - oscillator_size
  - oscillator_snapshots
  - duffing_objective
  - duffing_penalty
  - duffing_length
  - duffing_size
  - duffing_snapshots
experiments:
  pendulum:
    source: { trajectories: 70 }
  oscillator:
    source: { trajectories: 100 }
  duffing:
    source: { trajectories: 300 }
sweeps:
  pendulum_objective:
    experiment: pendulum
    dictionaries: [trained]
    vary:
      training.objective: [eigenpairs, prediction]
      training.penalty_weight: [0.01, 0]
  pendulum_penalty:
    experiment: pendulum
    dictionaries: [trained]
    vary:
      training.condition_threshold: [100, 1000]
      training.penalty_weight: [0.01, 0.1]
  pendulum_length:
    experiment: pendulum
    dictionaries: [trained]
    vary:
      training.penalty_weight: [0, 0.01]
      training.max_epochs: [2000]
      training.patience: [2000]
  pendulum_size:
    experiment: pendulum
    dictionaries: [benchmark, trained]
    vary:
      ensemble.size: [15, 30, 60]
  pendulum_snapshots:
    experiment: pendulum
    dictionaries: [benchmark, trained]
    vary:
      source.trajectories: [18, 35, 70]
  oscillator_objective:
    experiment: oscillator
    dictionaries: [trained]
    vary:
      training.objective: [eigenpairs, prediction]
      training.penalty_weight: [0.01, 0]
  oscillator_penalty:
    experiment: oscillator
    dictionaries: [trained]
    vary:
      training.condition_threshold: [100, 1000]
      training.penalty_weight: [0.01, 0.1]
  oscillator_length:
    experiment: oscillator
    dictionaries: [trained]
    vary:
      training.penalty_weight: [0, 0.01]
      training.max_epochs: [1000]
      training.patience: [1000]
  oscillator_size:
    experiment: oscillator
    dictionaries: [benchmark, trained]
    vary:
      ensemble.size: [9, 18, 36]
  oscillator_snapshots:
    experiment: oscillator
    dictionaries: [benchmark, trained]
    vary:
      source.trajectories: [25, 50, 100]
  duffing_objective:
    experiment: duffing
    dictionaries: [trained]
    vary:
      training.objective: [eigenpairs, prediction]
      training.penalty_weight: [0.01, 0]
  duffing_penalty:
    experiment: duffing
    dictionaries: [trained]
    vary:
      training.condition_threshold: [100, 1000]
      training.penalty_weight: [0.01, 0.1]
  duffing_length:
    experiment: duffing
    dictionaries: [trained]
    vary:
      training.penalty_weight: [0, 0.01]
      training.max_epochs: [1000]
      training.patience: [1000]
  duffing_size:
    experiment: duffing
    dictionaries: [benchmark, trained]
    vary:
      ensemble.size: [25, 50, 100]
  duffing_snapshots:
    experiment: duffing
    dictionaries: [benchmark, trained]
    vary:
      source.trajectories: [75, 150, 300]
