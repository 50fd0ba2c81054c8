"""El Niño's mode: the oscillating pair of a linear inverse model that best explains Niño 3.4."""

from dataclasses import dataclass

import numpy as np

from koopspec.climate.engine import Monthly
from koopspec.climate.verification import BLOCK_MONTHS
from koopspec.snapshots.resampling import block_counts
from koopspec.spectral.subspace import subspace_poles

PERIODS = (18, 120)
"""In months. Faster pairs belong to the seasons, and slower ones to decades and the trend."""
RESAMPLES = 1000
COLUMNS = [
    *("period", "period_low", "period_high"),
    *("decay_time", "decay_time_low", "decay_time_high", "variance_share"),
]


@dataclass(frozen=True, eq=False)
class Oscillation:
    numbers: dict[str, float]
    """By the names of `COLUMNS`, with times in months and 95% intervals."""
    shape: np.ndarray
    """Re(shape·exp(iθ)) are the PCs at the mode's RMS amplitude, θ after the peak of Niño 3.4."""


def el_nino_mode(record: Monthly) -> Oscillation | None:
    """None where no pair has a period within `PERIODS`."""
    whole = np.isfinite(record.pcs).all(axis=1)
    rows = np.flatnonzero(whole[:-1] & whole[1:])
    x, y, index = record.pcs[rows], record.pcs[rows + 1], record.index[rows]
    values, vectors, functions = _eigenpairs(x, y, np.ones(len(x)))
    turns = np.angle(values) / (2 * np.pi)
    within = np.flatnonzero((turns > 1 / PERIODS[1]) & (turns < 1 / PERIODS[0]))
    if not within.size:
        return None
    shares = {j: _explained(functions[:, j], index) for j in within}
    best, resampled = max(shares, key=shares.__getitem__), []
    for counts in block_counts(len(x), BLOCK_MONTHS, RESAMPLES, np.random.default_rng(0)):
        others, _, theirs = _eigenpairs(x, y, counts)
        resampled.append(others[np.abs(functions[:, best].conj() @ theirs).argmax()])
    numbers = []
    for rate in (lambda v: np.abs(np.angle(v)) / (2 * np.pi), lambda v: -np.log(np.abs(v))):
        rates = [rate(values[best]), *np.quantile(rate(np.array(resampled)), [0.975, 0.025])]
        numbers += [1 / each if each > 0 else np.inf for each in rates]
    shape = 2 * np.linalg.pinv(vectors)[best]
    shape *= np.exp(-1j * np.angle(shape @ np.linalg.lstsq(x, index)[0]))
    return Oscillation(dict(zip(COLUMNS, [*numbers, shares[best]], strict=True)), shape)


def _eigenpairs(x: np.ndarray, y: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Eigenvalues, eigenvectors, and eigenfunctions on `x` with unit RMS."""
    root = np.sqrt(counts)[:, None]
    poles = subspace_poles(root * x, root * y)
    vectors = poles.functions / np.sqrt(np.mean(np.abs(x @ poles.functions) ** 2, axis=0))
    return poles.eigenvalues, vectors, x @ vectors


def _explained(function: np.ndarray, index: np.ndarray) -> float:
    parts = np.column_stack([function.real, function.imag])
    return float(parts @ np.linalg.lstsq(parts, index)[0] @ index / (index @ index))
