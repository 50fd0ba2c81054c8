"""Driven cycles that show as a rotation among several series.

The likelihood looks at each series' spectrum alone, where a broad peak is easily lost. That one
series keeps leading another is far plainer, and no noise that is reversible in time does it.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from koopspec.modes.fit.design import trend_columns
from koopspec.modes.fit.fits import Fit
from koopspec.modes.judge.guards import rings
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums
from koopspec.spectral.subspace import subspace_poles

PAIRS_PER_SERIES = 8
BLOCKS = 16
SURE = 4.5
"""Standard errors by which a rotation must show on the times that did not define it."""
SHARP = 7
"""Standard errors by which its frequency must differ from 0: half as many for its square."""
MOST_ROTATIONS = 3
AGREEMENT = 0.3


@dataclass(frozen=True)
class Rotation:
    exponent: complex
    standard_errors: tuple[float, float]
    """Standard errors of the angular frequency, and of the rate's logarithm."""
    evidence: float

    def matches(self, pole: complex) -> bool:
        near = abs(pole.imag - self.exponent.imag) < AGREEMENT * self.exponent.imag
        return near and rings(pole)


def find_rotations(fit: Fit) -> list[Rotation]:
    """The oscillating eigenpairs of a linear model of the residuals, surest first."""
    if len(fit.samples.channels) < 2 or not fit.samples.gridded:
        return []
    x, y, z = _triples(fit)
    if len(x) < max(PAIRS_PER_SERIES * x.shape[1], 4 * BLOCKS):
        return []
    early, late = np.array_split(np.arange(len(x)), 2)
    halves = [(subspace_poles(x[a], y[a]).functions, b) for a, b in ((early, late), (late, early))]
    poles, found = subspace_poles(x, y), []
    for value, vector in zip(poles.eigenvalues, poles.functions.T, strict=True):
        if not 0 < np.angle(value) < 0.9 * np.pi:
            continue
        scores = []
        for vectors, unseen in halves:
            own = vectors[:, np.abs((x @ vector).conj() @ _unit(x @ vectors)).argmax()]
            scores.append(_turning(x[unseen] @ own, y[unseen] @ own))
        if min(scores) > SURE / 3 and (sureness := sum(scores) / np.sqrt(2)) > SURE:
            exponent, errors = _exponent(
                *((each @ vector)[:, None].view(float) for each in (x, y, z))
            )
            # One series that drives another turns a little too, and then its frequency is vague.
            if exponent.real < 0 and rings(exponent) and exponent.imag > SHARP * errors[0]:
                found.append(Rotation(exponent, errors, sureness**2 / 2))
    return sorted(found, key=lambda each: -each.evidence)[:MOST_ROTATIONS]


def _triples(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The residuals at three steps in a row, where every channel has them."""
    channels, length = fit.samples.channels, fit.samples.span + 3
    keys = [channel.times + length * channel.runs for channel in channels]
    common = reduce(np.intersect1d, keys)
    # Each channel's trend is fitted under its own noise, so together they would leave a false one.
    series = [each + fit.trend(index) for index, each in enumerate(fit.residuals)]
    columns = zip(keys, series, strict=True)
    values = np.column_stack([each[np.searchsorted(key, common)] for key, each in columns])
    runs, t = np.divmod(common, length)
    for rows in np.split(np.arange(len(t)), np.flatnonzero(np.diff(runs)) + 1):
        basis = trend_columns(fit.samples, t[rows], runs[rows].astype(int), fit.degree)
        values[rows] -= basis @ np.linalg.lstsq(basis, values[rows])[0]
    rows = np.flatnonzero(common[2:] - common[:-2] == 2)
    return values[rows], values[rows + 1], values[rows + 2]


def _exponent(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[complex, tuple[float, float]]:
    """In a plane, by the map from lag 1 to lag 2, which sensor noise does not bias; jackknifed."""
    blocks = np.array_split(np.arange(len(x)), BLOCKS)
    sums = np.array([[x[rows].T @ later[rows] for later in (y, z)] for rows in blocks])
    values = np.array([subspace_poles(*lags).eigenvalues[0] for lags in jackknife_sums(sums)])
    rates, turns = np.log(np.abs(values) + 1e-300), np.abs(np.angle(values))
    spread = jackknife_error(turns + 1j * rates)
    # No estimate beats the one for a rotation without sensor noise.
    spread = np.maximum(spread, np.sqrt(abs(rates[0]) / len(x)))
    return complex(rates[0], turns[0]), (spread[0], spread[1] / (abs(rates[0]) + 1e-300))


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / (np.linalg.norm(columns, axis=0) + 1e-300)


def _turning(before: np.ndarray, after: np.ndarray) -> float:
    """How far a function turns in a step, in standard errors that allow for memory."""
    products, squares = (before.conj() * after).imag, np.abs(before) ** 2
    misses = products - squares * products.sum() / (squares.sum() + 1e-300)
    sums = [block.sum() for block in np.array_split(misses, BLOCKS)]
    return float(products.sum() / (np.linalg.norm(sums) * BLOCKS / (BLOCKS - 2) + 1e-300))
