"""`find_modes` on RR Lyrae stars, beside astropy. The odd-numbered ones were not seen in tuning"""

import warnings

import numpy as np

import koopspec as ks
from tests.benchmarks.harness import folder_with, lacking
from tests.benchmarks.records import HALVES, timed
from tests.modes import published
from tests.modes.waveforms import leads_with

COMPARED = 8
"""astropy's three-term search takes some seconds a star."""


def astropy(curve):
    from astropy.timeseries import LombScargle

    t, y, error = curve.to_numpy().T
    search = LombScargle(t, y, error, nterms=3)
    frequency, power = search.autopower(minimum_frequency=3 / np.ptp(t), maximum_frequency=20)
    return 1 / frequency[power.argmax()]


def run():
    warnings.simplefilter("ignore")
    for name, half in HALVES.items():
        stars = published.stars(folder_with("stars/curves.csv"))[half]
        found, seconds = zip(*(timed(ks.find_modes, curve) for curve, _ in stars), strict=True)
        right = [leads_with(m.table(), [p], 1e-4) for m, (_, p) in zip(found, stars, strict=True)]
        wrong = [repr(m) for m, good in zip(found, right, strict=True) if not good]
        owned = sum("alias" in text or text.startswith("No cycle") for text in wrong)
        yield (
            f"{name}: {sum(right)} of {len(stars)}, {np.mean(seconds):.2f} s a star; {owned} of "
            f"the {len(wrong)} misses name an alias or no cycle"
        )
    if line := lacking("astropy"):
        yield line
        return
    peers = [(*timed(astropy, curve), period) for curve, period in stars[:COMPARED]]
    hits = sum(abs(period / true - 1) < 1e-4 for period, _, true in peers)
    ours, theirs = np.mean(seconds[:COMPARED]), np.mean([each[1] for each in peers])
    yield (
        f"the first {COMPARED} odd ones: {sum(right[:COMPARED])} in {ours:.2f} s a star; astropy "
        f"{hits} in {theirs:.1f} s"
    )
