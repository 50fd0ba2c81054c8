"""`find_modes` on generated sharp, bursty and multiplicative cycles"""

import numpy as np

import koopspec as ks
from tests.modes import waveforms
from tests.modes.generated import band_coverage

SEEDS = range(1000, 1020)


def run():
    for maker in waveforms.SHARP:
        records = (maker(np.random.default_rng(seed)) for seed in SEEDS)
        right = sum(waveforms.leads_with(ks.find_modes(x).table(), p) for x, p in records)
        yield f"{maker.__name__}: {right} of {len(SEEDS)} lead with the true cycles"
    records = (waveforms.growing_season(np.random.default_rng(seed)) for seed in SEEDS)
    yield f"bands cover {np.mean([*map(band_coverage, records)]):.1%} of a fourfold growing season"
