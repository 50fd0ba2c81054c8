"""What each part of a model must gain in log-likelihood."""

import numpy as np

from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import Samples

PRIOR_LOG_ODDS = 2.3
"""Log-odds against any new mode, beyond the cost of choosing its frequency and amplitudes."""
FREE_RATE_PENALTY = 5.0
"""The cost of fitting a wave's rate: noise alone gains as much about once in 600."""
DRIVEN = 2.7
"""The further cost of a driven mode's width and shape."""
ORDER_PENALTY = np.log(2)
"""The cost of saying whether a harmonic is there."""
KNOT_PENALTY = np.log(128)
"""The cost, in log-likelihood, of specifying a phase to 1/128 of a cycle."""


def wave_penalty(samples: Samples, wave: Wave) -> float:
    """Occam's factor for its exponent, its harmonics, and its warp or glide."""
    if wave.external_evidence:
        return 0.0
    if not wave.exponent.imag:
        amplitudes = amplitude_penalties(wave.harmonic_gains, samples.run_counts / 2).sum()
        return float(amplitudes + FREE_RATE_PENALTY * wave.has_free_rate + _scepticism(samples))
    harmonics = (len(wave.orders) - 1) * harmonic_penalty(samples) + (
        wave.orders[-1] - 1
    ) * ORDER_PENALTY
    warp = 0 if wave.warp is None else KNOT_PENALTY * wave.warp.shape[1]
    if wave.glide:  # The first coefficient is the amplitude's, and half the second the frequency's.
        warp += KNOT_PENALTY * (2 * len(wave.glide.coefficients) - 3)
    search = (
        np.log(samples.effective_trials(wave.exponent.imag))
        + FREE_RATE_PENALTY * wave.has_free_rate
    )
    amplitudes = amplitude_penalties(wave.harmonic_gains, samples.run_counts).sum()
    return float(amplitudes + harmonics + warp + search + _scepticism(samples))


def amplitude_penalties(gains: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For gains (channels, ·) by so many complex amplitudes, at the prior that suits them."""
    ratios = gains / counts[:, None]
    return counts @ np.where(ratios > 1, 1 + np.log(ratios.clip(1)), ratios)


def harmonic_penalty(samples: Samples) -> float:
    """Above what noise gains in that many channels. One passes for a harmonic once in 50."""
    others = len(samples.channels) - 1
    return 1 + 0.3 * others + np.sqrt(others)


def pole_penalty(samples: Samples, pole: complex) -> float:
    places = samples.effective_trials(pole.imag) / (1 - pole.real * samples.span / np.pi)
    return float(np.log(max(places, 3.0)) + DRIVEN + _scepticism(samples))


def _scepticism(samples: Samples) -> float:
    return (
        PRIOR_LOG_ODDS + harmonic_penalty(samples) - 1 + 30 * len(samples.channels) / samples.size
    )
