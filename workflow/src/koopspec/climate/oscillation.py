"""El Niño's mode: the oscillating pair of a linear inverse model that best explains Niño 3.4."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from koopspec.climate.engine import Monthly
from koopspec.climate.verification import BLOCK_MONTHS
from koopspec.snapshots.resampling import block_counts
from koopspec.spectral.subspace import subspace_poles

PERIODS = (18, 120)
"""In months. Faster pairs belong to the seasons, and slower ones to decades and the trend."""

RESAMPLES = 1000
"""The bootstrap's resamples, which leave 25 beyond each end of a 95% interval."""

COLUMNS = [
    "period",
    "period_low",
    "period_high",
    "decay_time",
    "decay_time_low",
    "decay_time_high",
    "variance_share",
]
"""The names under which the mode's numbers are stored and tabulated."""


@dataclass(frozen=True, eq=False)
class Oscillation:
    """A damped oscillation of the PCs."""

    numbers: dict[str, float]
    """By the names of `COLUMNS`, with times in months and 95% intervals."""
    shape: np.ndarray
    """Re(shape·exp(iθ)) are the PCs at the mode's RMS amplitude, θ after the peak of Niño 3.4."""


class Eigenpairs(NamedTuple):
    """Those of a linear inverse model, with a column for each eigenvalue."""

    eigenvalues: np.ndarray
    coefficients: np.ndarray
    """The weights of the PCs in each eigenfunction."""
    eigenfunctions: np.ndarray
    """Their values in each month, with unit RMS."""


def el_nino_mode(record: Monthly) -> Oscillation | None:
    """Return the mode with a period within `PERIODS` that explains most of the index, if any.

    The modes are those of the least-squares map from one month's PCs to the next month's, and the
    index is Niño 3.4. The result holds the period and the decay time in months, with bootstrap
    intervals, the fraction of the index that is explained, and the mode's complex pattern in the
    PCs.
    """
    is_present = np.isfinite(record.pcs).all(axis=1)
    rows = np.flatnonzero(is_present[:-1] & is_present[1:])
    x, y = record.pcs[rows], record.pcs[rows + 1]
    index = record.index[rows]
    eigenvalues, coefficients, eigenfunctions = _fit_eigenpairs(x, y, np.ones(len(x)))

    # Of a conjugate pair, only the member with a positive frequency is a candidate.
    shortest, longest = PERIODS
    frequencies = np.angle(eigenvalues) / (2 * np.pi)
    candidates = np.flatnonzero((frequencies > 1 / longest) & (frequencies < 1 / shortest))
    if not candidates.size:
        return None
    explained = {mode: _variance_fraction(eigenfunctions[:, mode], index) for mode in candidates}
    best = max(explained, key=lambda mode: explained[mode])

    resampled = _bootstrap_eigenvalue(x, y, eigenfunctions[:, best])
    numbers = [
        *_time_with_interval(_frequency, eigenvalues[best], resampled),
        *_time_with_interval(_decay_rate, eigenvalues[best], resampled),
        explained[best],
    ]

    # Eigenfunctions = PCs·coefficients, so a row of the inverse is a mode's pattern. The conjugate
    # mode contributes as much again. The phase is 0 where the index peaks.
    shape = 2 * np.linalg.pinv(coefficients)[best]
    index_weights = np.linalg.lstsq(x, index)[0]
    shape *= np.exp(-1j * np.angle(shape @ index_weights))
    return Oscillation(dict(zip(COLUMNS, numbers, strict=True)), shape)


def _fit_eigenpairs(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Eigenpairs:
    """Return the eigenpairs of the weighted least-squares map from the PCs `x` to `y`."""
    root_weights = np.sqrt(weights)[:, None]
    poles = subspace_poles(root_weights * x, root_weights * y)
    rms = np.sqrt(np.mean(np.abs(x @ poles.functions) ** 2, axis=0))
    coefficients = poles.functions / rms
    return Eigenpairs(poles.eigenvalues, coefficients, x @ coefficients)


def _variance_fraction(eigenfunction: np.ndarray, index: np.ndarray) -> float:
    """Return the fraction of the index's mean square that an eigenfunction's two parts explain."""
    regressors = np.column_stack([eigenfunction.real, eigenfunction.imag])
    fitted = regressors @ np.linalg.lstsq(regressors, index)[0]
    return float(fitted @ index / (index @ index))


def _bootstrap_eigenvalue(x: np.ndarray, y: np.ndarray, eigenfunction: np.ndarray) -> np.ndarray:
    """Return, for each block resample, the eigenvalue whose eigenfunction is most like this one."""
    eigenvalues = []
    for counts in block_counts(len(x), BLOCK_MONTHS, RESAMPLES, np.random.default_rng(0)):
        resampled = _fit_eigenpairs(x, y, counts)
        overlaps = np.abs(eigenfunction.conj() @ resampled.eigenfunctions)
        eigenvalues.append(resampled.eigenvalues[overlaps.argmax()])
    return np.array(eigenvalues)


def _time_with_interval(
    rate_of: Callable[[np.ndarray], np.ndarray], eigenvalue: np.ndarray, resampled: np.ndarray
) -> list[float]:
    """Return 1 / `rate_of(eigenvalue)`, and then the low and high ends of its 95% interval.

    A rate that is not positive gives an infinite time.
    """
    fastest, slowest = np.quantile(rate_of(resampled), [0.975, 0.025])
    return [1 / rate if rate > 0 else np.inf for rate in (rate_of(eigenvalue), fastest, slowest)]


def _frequency(eigenvalues: np.ndarray) -> np.ndarray:
    """Return the cycles per month."""
    return np.abs(np.angle(eigenvalues)) / (2 * np.pi)


def _decay_rate(eigenvalues: np.ndarray) -> np.ndarray:
    """Return the e-foldings per month."""
    return -np.log(np.abs(eigenvalues))
