"""A cycle's instantaneous amplitude, frequency and growth rate along the record."""

from typing import NamedTuple

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.glides import GRID_POINTS
from koopspec.modes.fit.prediction import analytic_signal
from koopspec.modes.judge.mode import Mode

SMOOTH_HALF_STEP = 0.25
"""Half the step of the central difference for a wave, which is smooth."""


class Track(NamedTuple):
    times: np.ndarray
    """In steps from the start of the run."""
    amplitudes: np.ndarray
    """As an RMS over the cells, in the record's units."""
    exponents: np.ndarray
    """The growth rate plus i times the angular frequency, for one step."""


def track_cycle(fit: Fit, cycle: Mode, mean_square_form: np.ndarray, run: int) -> Track:
    """Return a cycle's instantaneous amplitude and complex exponent, at times along one run.

    A cycle with a glide, a spline for its amplitude and phase, is tracked only over that spline's
    window. The exponent is the central difference of the logarithm of the cycle's analytic signal.
    `mean_square_form` is the matrix M for which channel values x have the mean square x*Mx over the
    record's columns or cells.
    """
    glide = cycle.waves[0].glide if cycle.waves else None
    times = glide.times if glide else np.linspace(0, fit.samples.spans[run], GRID_POINTS)
    frequency = cycle.exponent.imag
    # A cycle with no waves is driven by noise and rough, so its changes are measured over a period.
    half_step = SMOOTH_HALF_STEP if cycle.waves else np.pi / frequency
    before = _signal(fit, cycle, times - half_step, run)
    now = _signal(fit, cycle, times, run)
    after = _signal(fit, cycle, times + half_step, run)

    def inner_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("tc,cd,td->t", first.conj(), mean_square_form, second)

    power_ratio = inner_product(after, after).real / inner_product(before, before).real
    log_growth = np.log(power_ratio) / 2
    # The mean frequency's turn is taken out first, so that the angle does not wrap.
    phase_lead = np.angle(inner_product(before, after) * np.exp(-2j * half_step * frequency))
    exponents = (log_growth + 1j * phase_lead) / (2 * half_step) + 1j * frequency
    return Track(times, np.sqrt(inner_product(now, now).real), exponents)


def _signal(fit: Fit, cycle: Mode, times: np.ndarray, run: int) -> np.ndarray:
    """Return the analytic signal of the cycle's fundamental, as (times, channels)."""
    if not cycle.waves:
        return analytic_signal(fit, cycle.poles[0], times, run)
    wave = cycle.waves[0]
    return wave.basis(fit.samples, times)[:, :1] * wave.amplitudes[:, run, 0]
