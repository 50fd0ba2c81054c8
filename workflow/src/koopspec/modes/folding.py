"""Phase folding: the samples by the phase of a cycle, and the waveform through them."""

from typing import NamedTuple

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.prediction import analytic_signal
from koopspec.modes.judge.mode import Mode

DRIVEN_ORDERS = np.array([1, 2, 3])
"""The harmonics of a driven cycle's waveform, as the fit gives it none of its own."""

MAX_FITTED_SAMPLES = 20_000
"""So many samples are enough for any waveform, so a longer record is thinned."""

GROSS_OUTLIER = 50
"""A sample further off than so many times the usual range is an error, and not a narrow pulse."""

SINGULAR_CUTOFF = 1e-2
"""Combinations of harmonics that the phases constrain less than this, relatively, are left out."""

ALIGNMENT_SHIFTS = np.linspace(0, 2 * np.pi, 720, endpoint=False)
"""The shifts that are tried in aligning two runs, half a degree apart."""


class Folded(NamedTuple):
    phases: np.ndarray
    """In cycles, rising from 0 to 1."""
    samples: np.ndarray
    """(phases, columns)"""
    waveform: np.ndarray
    """(phases, columns)"""


def fold_on_cycle(
    fit: Fit, cycle: Mode, times_by_run: list[np.ndarray], values: np.ndarray
) -> Folded:
    """Return `values` (samples, columns) by the cycle's phase, with a Fourier series through them.

    The values are those of all runs, end to end, at `times_by_run` in the search's steps.
    """
    radians = [_phase(fit, cycle, times, run) for run, times in enumerate(times_by_run)]
    phases = np.concatenate(radians) / (2 * np.pi) % 1
    by_phase = np.argsort(phases)
    phases = phases[by_phase]
    samples = values[by_phase]

    orders = cycle.waves[0].orders if cycle.waves else DRIVEN_ORDERS
    with_mean = np.union1d(0, orders)
    waveforms = [_fourier_series(phases, column, with_mean) for column in samples.T]
    return Folded(phases, samples, np.column_stack(waveforms))


def _fourier_series(phases: np.ndarray, values: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Return the least-squares Fourier series of those orders through the values, at each phase."""
    rows = _usable_rows(values)
    rows = rows[:: 1 + len(rows) // MAX_FITTED_SAMPLES]
    design = np.exp(2j * np.pi * np.outer(phases[rows], orders)).view(float)
    cosines_and_sines = np.linalg.lstsq(design, values[rows], SINGULAR_CUTOFF)[0]
    # a·cos θ + b·sin θ = Re((a − ib)·exp(iθ))
    amplitudes = cosines_and_sines.view(complex).conj()
    series = np.zeros(len(phases))
    for order, amplitude in zip(orders, amplitudes, strict=True):
        series += (amplitude * np.exp(2j * np.pi * order * phases)).real
    return series


def _usable_rows(values: np.ndarray) -> np.ndarray:
    """Return the rows that are neither missing nor gross outliers."""
    if not np.isfinite(values).any():
        return np.empty(0, int)
    low, high = np.nanquantile(values, [0.02, 0.98])
    limit = GROSS_OUTLIER * (high - low) if high > low else np.inf
    return np.flatnonzero(np.abs(values - (low + high) / 2) <= limit)


def _phase(fit: Fit, cycle: Mode, times: np.ndarray, run: int) -> np.ndarray:
    """Return the cycle's phase at times of one run, in radians.

    A driven cycle's is that of its analytic signal in the channel where it is strongest. A wave has
    a phase of its own in each run, which is shifted so that its waveform matches the first run's.
    """
    if not cycle.waves:
        pole_index = cycle.poles[0]
        variances = fit.noise.kernel_weights[:, fit.noise.kernels_of_pole(pole_index)].sum(axis=1)
        return np.angle(analytic_signal(fit, pole_index, times, run)[:, variances.argmax()])
    wave = cycle.waves[0]
    cross_spectrum = np.sum(wave.amplitudes[:, run] * wave.amplitudes[:, 0].conj(), axis=0)
    correlations = (np.exp(-1j * np.outer(ALIGNMENT_SHIFTS, wave.orders)) @ cross_spectrum).real
    return wave.phase(fit.samples, times) + ALIGNMENT_SHIFTS[correlations.argmax()]
