"""PyDMD and Lomb–Scargle as black boxes. They are told how many cycles there are; we are not"""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import find_peaks, lombscargle

import koopspec as ks
from tests.benchmarks.harness import lacking, seconds
from tests.modes import generated

SEEDS = range(1000, 1010)
DELAYS = (10, 25, 100)
SPARE_RANKS = (0, 3)
GROWTHS = (50, 300)
"""Factors of e over the record. With no limit BOPDMD may overflow, and then never returns."""


def run():
    if line := lacking("pydmd"):
        yield line
        return
    settings = {
        "find_modes": [lambda series, _: generated.cycles(series)["period"]],
        "BOPDMD": [partial(_bopdmd, *each) for each in product(DELAYS, SPARE_RANKS, GROWTHS)],
        "HankelDMD": [partial(_hankel, *each) for each in product(DELAYS, SPARE_RANKS)],
        "Lomb–Scargle": [partial(_lomb_scargle, degree) for degree in (0, 2)],
    }
    for maker in generated.WITH_CYCLES:
        records = [maker(np.random.default_rng(seed)) for seed in SEEDS]
        best = {name: max(_score(f, records) for f in each) for name, each in settings.items()}
        scores = (f"{name} {right} ({-time:.2f} s)" for name, (right, time) in best.items())
        yield f"{maker.__name__}, right periods in {len(SEEDS)}: {', '.join(scores)}"
    yield from _waves()


def _score(method, records):
    """How many records a setting gets right, and less its mean time."""
    found, elapsed = [], 0.0
    for series, truth in records:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            elapsed += seconds(lambda s=series, t=truth: found.append(_tried(method, s, len(t))))
    pairs = zip(found, records, strict=True)
    right = sum(generated.is_right([(p, None) for p in ours], truth) for ours, (_, truth) in pairs)
    return right, -elapsed / len(records)


def _tried(method, series, count):
    try:
        return list(method(series, count))
    except (np.linalg.LinAlgError, ValueError):  # A setting that fails finds nothing.
        return []


def _filled(series):
    values = pd.Series(series).interpolate(limit_direction="both").to_numpy()
    return values - values.mean()


def _strongest(exponents, energies, count):
    ranked = exponents[np.argsort(-energies)]
    return 2 * np.pi / ranked.imag[ranked.imag > 0.02][:count]


def _bopdmd(delays, spare, growth, series, count):
    from pydmd import BOPDMD

    stacked = np.lib.stride_tricks.sliding_window_view(_filled(series), delays).T
    dmd = BOPDMD(
        2 * count + spare, eig_constraints={"limited"}, real_eig_limit=growth / len(series)
    )
    dmd.fit(stacked, np.arange(stacked.shape[1]))
    return _strongest(dmd.eigs, np.linalg.norm(dmd.dynamics, axis=1), count)


def _hankel(delays, spare, series, count):
    from pydmd import HankelDMD

    dmd = HankelDMD(svd_rank=2 * count + spare, d=delays, opt=True).fit(_filled(series)[None])
    return _strongest(np.log(dmd.eigs + 0j), np.linalg.norm(dmd.dynamics, axis=1), count)


def _lomb_scargle(degree, series, count):
    t = np.flatnonzero(np.isfinite(series))
    values = series[t] - np.polyval(np.polyfit(t, series[t], degree), t)
    angles = np.linspace(4 * np.pi / len(series), np.pi, 3 * len(series))
    power = lombscargle(t, values, angles)
    peaks = find_peaks(power)[0]
    return _strongest(1j * angles[peaks], power[peaks], count)


def _waves():
    from pydmd import BOPDMD

    errors, times = {}, {}
    for seed in SEEDS:
        field, exponents, _ = generated.waves(np.random.default_rng(seed))
        methods = {"find_modes": lambda f=field: generated.exponents_of(ks.find_modes(f).table())}
        for rank in (5, 6, 8):
            dmd = BOPDMD(svd_rank=rank)
            methods[f"BOPDMD, rank {rank}"] = lambda d=dmd, f=field: d.fit(f.T, np.arange(200)).eigs
        for name, method in methods.items():
            found = []
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                times.setdefault(name, []).append(seconds(lambda m=method, f=found: f.append(m())))
            errors.setdefault(name, []).append(generated.misses(exponents, found[0]))
    for name in errors:
        typical = ", ".join(f"{each:.0e}" for each in np.median(errors[name], axis=0))
        yield (
            f"three waves, 200 × 20,000, {name}: {np.median(times[name]):.2f} s, median errors "
            f"{typical} (travelling, standing, dying)"
        )
