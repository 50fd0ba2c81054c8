"""What each part of a model must gain in log-likelihood to be worth keeping.

A penalty is minus the logarithm of an Occam factor, times prior odds. The log-likelihood less the
penalties thus approximates a log posterior probability, by which models can be compared.
"""

import numpy as np

from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import Samples

PRIOR_LOG_ODDS = 2.3
"""Odds of ten to one against any new mode, beyond the Occam factors of its parameters."""

SMALL_SAMPLE_PENALTY = 30
"""Over the samples in a channel, a further penalty on a mode: a short record's noise is unsure."""

FREE_RATE_PENALTY = 5.0
"""The penalty on fitting a wave's growth rate. Noise alone gains as much about once in 600."""

DRIVEN_PENALTY = 2.7
"""The penalty on a driven mode's width and weights, beyond that on its frequency."""

MIN_POLE_TRIALS = 3.0
"""However broad a peak is, it counts as the best of at least so many."""

ORDER_PENALTY = np.log(2)
"""One bit, for saying whether a harmonic is there."""

KNOT_PENALTY = np.log(128)
"""The penalty on one parameter of a warp or a glide: a phase, given to 1/128 of a cycle."""


def wave_penalty(samples: Samples, wave: Wave) -> float:
    """Return the penalty on a wave's exponent, amplitudes, harmonics, and warp or glide."""
    if wave.external_evidence:  # It has paid in the search that found it.
        return 0.0
    for_rate = FREE_RATE_PENALTY if wave.has_free_rate else 0.0
    if wave.angular_frequency == 0:
        # A plain exponential has real amplitudes, each of which is half a complex one.
        for_amplitudes = amplitude_penalties(wave.harmonic_gains, samples.run_counts / 2).sum()
        return float(for_amplitudes + for_rate + _prior_log_odds(samples))

    for_amplitudes = amplitude_penalties(wave.harmonic_gains, samples.run_counts).sum()
    overtone_count = len(wave.orders) - 1
    for_orders = (wave.orders[-1] - 1) * ORDER_PENALTY
    for_harmonics = overtone_count * harmonic_penalty(samples) + for_orders
    # The frequency is the best of many that were tried: the look-elsewhere effect.
    for_exponent = np.log(samples.effective_trials(wave.angular_frequency)) + for_rate
    total = for_amplitudes + for_harmonics + _modulation_penalty(wave) + for_exponent
    return float(total + _prior_log_odds(samples))


def pole_penalty(samples: Samples, pole: complex) -> float:
    """Return the penalty on a driven mode. A broader peak had fewer places to be, and pays less."""
    width_in_resolutions = 1 - pole.real * samples.span / np.pi
    trials = samples.effective_trials(pole.imag) / width_in_resolutions
    return float(np.log(max(trials, MIN_POLE_TRIALS)) + DRIVEN_PENALTY + _prior_log_odds(samples))


def amplitude_penalties(gains: np.ndarray, run_counts: np.ndarray) -> np.ndarray:
    """Return the penalty on each harmonic's amplitudes, from its `gains` (channels, harmonics).

    A channel has a complex amplitude for each of its n runs. Under the Gaussian prior that suits
    them best (empirical Bayes), a gain of G costs n·(1 + log(G / n)), or all of G if G ≤ n.
    """
    gain_per_run = gains / run_counts[:, None]
    return run_counts @ np.where(gain_per_run > 1, 1 + np.log(gain_per_run.clip(1)), gain_per_run)


def harmonic_penalty(samples: Samples) -> float:
    """Return the further penalty on a harmonic, with which noise passes for one about once in 50.

    It grows with the channels, as each adds a chance gain of its own.
    """
    other_channels = len(samples.channels) - 1
    return 1 + 0.3 * other_channels + np.sqrt(other_channels)


def _modulation_penalty(wave: Wave) -> float:
    """Return the penalty on the knots of a wave's warp and on the spline of its glide."""
    penalty = 0.0
    if wave.warp is not None:
        penalty += KNOT_PENALTY * wave.warp.shape[1]
    if wave.glide:
        # Three of its real parameters repeat the wave's own amplitude, phase and frequency.
        penalty += KNOT_PENALTY * (2 * len(wave.glide.coefficients) - 3)
    return penalty


def _prior_log_odds(samples: Samples) -> float:
    """Return the log-odds against a new mode, which are higher in many channels or few samples."""
    with_channels = PRIOR_LOG_ODDS + harmonic_penalty(samples) - 1
    return with_channels + SMALL_SAMPLE_PENALTY * len(samples.channels) / samples.size
