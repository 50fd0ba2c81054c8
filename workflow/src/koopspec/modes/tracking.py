"""A mode's amplitude, frequency and growth rate along the record."""

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.glides import GRID_POINTS
from koopspec.modes.fit.prediction import analytic_signal
from koopspec.modes.judge.families import Mode


def tracked(fit: Fit, mode: Mode, metric: np.ndarray, run: int) -> tuple[np.ndarray, ...]:
    """The times in steps; the amplitudes; and the local exponents, of which the real part grows."""
    wave, turn = mode.waves[0] if mode.waves else None, mode.exponent.imag
    t = (
        wave.glide.times
        if wave and wave.glide
        else np.linspace(0, fit.samples.spans[run], GRID_POINTS)
    )

    def signal(times: np.ndarray) -> np.ndarray:
        if wave:
            return wave.basis(fit.samples, times)[:, :1] * wave.amplitudes[:, run, 0]
        return analytic_signal(fit, mode.poles[0], times, run)

    def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("tc,cd,td->t", a.conj(), metric, b)

    half = 0.25 if wave or not turn else np.pi / turn  # A driven mode is averaged over a turn.
    before, now, after = (signal(t + k * half) for k in (-1, 0, 1))
    growth = np.log(product(after, after).real / product(before, before).real) / 2
    lead = np.angle(product(before, after) * np.exp(-2j * half * turn))
    return t, np.sqrt(product(now, now).real), (growth + 1j * lead) / (2 * half) + 1j * turn
