"""Samples by the phase of a cycle, and the waveform through them."""

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.prediction import analytic_signal
from koopspec.modes.judge.families import Mode

FITTED = 20_000
"""Samples that are enough for any waveform."""


def folded(fit: Fit, cycle: Mode, times: list[np.ndarray], values: np.ndarray) -> list[np.ndarray]:
    """Sorted phases from 0 to 1, `values` (samples, columns) in that order, and their waveform."""
    phase = np.concatenate([_phase(fit, cycle, t, run) for run, t in enumerate(times)])
    orders = np.union1d(0, cycle.waves[0].orders if cycle.waves else [1, 2, 3])
    order = np.argsort(phase := phase / (2 * np.pi) % 1)
    phase, values, waveform = phase[order], values[order], np.zeros(values.shape)
    for column, drawn in zip(values.T, waveform.T, strict=True):
        low, high = np.nanquantile(column, [0.02, 0.98]) if np.isfinite(column).any() else (0, 0)
        rows = np.flatnonzero(np.abs(column - (low + high) / 2) <= 50 * (high - low or np.inf))
        rows = rows[:: 1 + len(rows) // FITTED]
        design = np.exp(2j * np.pi * np.outer(phase[rows], orders)).view(float)
        weights = np.linalg.lstsq(design, column[rows], 1e-2)[0].view(complex).conj()
        drawn[:] = sum(
            (w * np.exp(2j * np.pi * k * phase)).real for k, w in zip(orders, weights, strict=True)
        )
    return [phase, values, waveform]


def _phase(fit: Fit, cycle: Mode, t: np.ndarray, run: int) -> np.ndarray:
    """Each run has a phase of its own, which is shifted to match the first run's waveform."""
    if not cycle.waves:
        strongest = (
            fit.noise.kernel_weights[:, fit.noise.kernels_of_pole(cycle.poles[0])]
            .sum(axis=1)
            .argmax()
        )
        return np.angle(analytic_signal(fit, cycle.poles[0], t, run)[:, strongest])
    wave, shifts = cycle.waves[0], np.linspace(0, 2 * np.pi, 720, endpoint=False)
    overlaps = np.sum(wave.amplitudes[:, run] * wave.amplitudes[:, 0].conj(), axis=0)
    shift = shifts[(np.exp(-1j * np.outer(shifts, wave.orders)) @ overlaps).real.argmax()]
    return wave.phase(fit.samples, t) + shift
