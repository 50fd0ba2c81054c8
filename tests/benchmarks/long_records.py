"""`find_modes` on two tones in red noise, each size in a fresh process"""

import sys

import numpy as np

import koopspec as ks
from tests.benchmarks.harness import alone, seconds
from tests.modes.generated import red, tone


def run():
    for count in (10_000, 1_000_000):
        (elapsed, with_torch), peak = alone(_find, count)
        yield f"{count:,} samples: {elapsed:.1f} s, {peak:.2f} GB, torch imported: {with_torch}"


def _find(count):
    rng = np.random.default_rng(0)
    series = tone(rng, count, 23.7) + tone(rng, count, 7.1, 0.5) + red(rng, count)
    return seconds(ks.find_modes, series), "torch" in sys.modules
