"""`ks.fit` with its defaults on 100,000 and on 1,000,000 pairs of van der Pol"""

import koopspec as ks
from tests.benchmarks.harness import alone, seconds
from tests.examples import snapshots


def run():
    (small, small_peak), (large, large_peak) = alone(_fit, 500), alone(_fit, 5000)
    yield f"100,000: {small:.1f} s, {small_peak:.2f} GB"
    yield f"1,000,000: {large:.1f} s, {large_peak:.2f} GB, {large / small:.1f}× the time"


def _fit(trajectories):
    data = snapshots("vanderpol", trajectories, 200, 0.1, 3)
    return seconds(lambda: ks.fit(data, progress=False))
