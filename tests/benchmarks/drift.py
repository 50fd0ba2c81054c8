"""the squared error over 96 hours once a record's levels have moved, over that of persistence"""

import warnings

import numpy as np

import koopspec as ks
from tests.forecasting import drifting

SEEDS = range(100, 105)
"""None of these was used in development."""
SHIFTS = (0, 2, -5)
CASES = {
    "6,000 hours of 5 columns, delays chosen": ({}, "auto"),
    "2,000 hours": ({"hours": 2000}, 23),
    "1 column": ({"columns": 1}, 23),
    "10 columns": ({"columns": 10}, 23),
    "a walk twice as fast": ({"walk": 0.04}, 23),
    "a walk half as fast": ({"walk": 0.01}, 23),
    "no walk": ({"walk": 0.0}, 23),
}


def ratios(seed, settings, delays):
    """For each of the SHIFTS."""
    fitted, later = drifting.record(seed, **settings)
    model = ks.fit(ks.Snapshots.from_trajectories(fitted, delays=delays), ks.Polynomials(1))
    return [drifting.error_ratio(model, later + shift) for shift in SHIFTS]


def run():
    warnings.simplefilter("ignore")
    for name, case in CASES.items():
        by_shift = np.transpose([ratios(seed, *case) for seed in SEEDS]).round(2)
        for shift, values in zip(SHIFTS, by_shift, strict=True):
            yield f"{name}, moved by {shift}: {values}"
