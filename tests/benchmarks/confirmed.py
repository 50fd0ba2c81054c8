"""confirmed decay times of random systems, and false confirmations, with the default network"""

import numpy as np

import koopspec as ks
from tests.benchmarks.harness import problem

TRUE_TIMES = {"ornstein_uhlenbeck": [1, 0.5], "four_wells": [1 / 1.199, 1 / 7.889, 1 / 15.36]}
FITS = 40


def run():
    for name, truth in TRUE_TIMES.items():
        table = ks.fit(problem(name)[1], progress=False).table()
        times = -1 / table.query("confirmed and growth_rate < -1e-6")["growth_rate"].to_numpy()
        yield f"{name}: {times[:4].round(4)}, against {np.round(truth, 4)}"
    alarms = 0
    for seed in range(FITS):
        noise = np.random.default_rng(seed).normal(size=(2000, 1 + seed % 5))
        table = ks.fit(ks.Snapshots.from_trajectories(noise), progress=False).table()
        alarms += table["confirmed"].sum() > 1
    yield f"white noise in 1 to 5 dimensions: {alarms} of {FITS} fits confirm a mode"
