# Every stage at toy size. The numbers mean nothing.
grid: { points: 12 }
modes: 10
refine_tolerance: 0.3
training: { max_epochs: 4 }
shared_training: { max_epochs: 2, steps_per_epoch: 4 }
experiments:
  pendulum:
    source: { trajectories: 20, steps: 30 }
    ensemble: { size: 6, width: 8 }
    training: { max_epochs: 4 }
    shared: { size: 8, width: 16 }
  oscillator:
    source: { trajectories: 20, steps: 30 }
    ensemble: { size: 6, width: 8 }
    shared: { size: 8, width: 16 }
  duffing:
    source: { trajectories: 30, steps: 30 }
    benchmark:
      factors: [{ kind: chebyshev, size: 4 }, { kind: chebyshev, size: 4 }]
    ensemble: { size: 6, width: 8 }
    shared: { size: 8, width: 16 }
  ornstein_uhlenbeck:
    source: { steps: 2000 }
    shared: { size: 4, width: 16 }
enso: { pcs: 4 }
