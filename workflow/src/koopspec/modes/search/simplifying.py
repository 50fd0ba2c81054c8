"""Once the additions have ended: drop what no longer pays, and refit what is left."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import white_kernels
from koopspec.modes.fit.noise import Noise
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import TINY
from koopspec.modes.search.comparing import best_of
from koopspec.modes.search.lines import as_separate_tones, with_free_rate

SURE_GAIN_PER_AMPLITUDE = 12
"""A wave that gains this much for each amplitude, beyond its search's cost twice over, must pay."""

DEGREE_ALLOWANCE = 1.0
"""The score that is given up for a trend of one degree less."""

MAX_DECADE_FALL = 120.0
"""The spectrum of AR(1) noise falls by at most 100 over a decade. This allows for its fit."""

BACKGROUND_ALLOWANCE = 2.5
"""The log-likelihood that is given up for a simple background, in place of the mixture."""

ALLOWANCE_PER_KERNEL = 0.7
"""What is given up, besides, for each coloured kernel that the mixture used."""

MAX_MEMORIES = 2
"""The AR(1) terms that a simple background may have, with no more than one for each channel."""

MEMORY_RATIO = 4
"""The second of them starts this much faster than the first, so that the two are distinct."""

MAX_REFITTED_VALUES = 3e6
"""A bound on the samples times the waves that are fitted at once, which bounds the memory."""


def with_waves_reconsidered(fit: Fit) -> Fit:
    """Return the fit after each wave, the weakest first, is tried as separate tones and dropped.

    A wave that paid when it was added may not pay beside those that came after it.
    """
    weakest_first = sorted(fit.waves, key=lambda wave: wave.channel_gains.sum())
    for frequency in [wave.angular_frequency for wave in weakest_first]:
        if not fit.waves:
            break
        wave = min(fit.waves, key=lambda wave: abs(wave.angular_frequency - frequency))
        if wave.has_fixed_frequency:
            continue
        best = best_of(fit, as_separate_tones(fit, wave), without_weak_wave(fit, wave))
        if best is not fit:
            fit = with_free_rate(best)
    return with_free_rate(fit)


def without_weak_wave(fit: Fit, wave: Wave) -> Fit:
    """Return the fit without a wave, unless the wave is too strong for that to be worth trying."""
    samples = fit.samples
    search_cost = np.log(samples.independent_frequencies)
    sure_gain = 2 * search_cost + SURE_GAIN_PER_AMPLITUDE * samples.run_counts.sum()
    return fit if wave.channel_gains.sum() >= sure_gain else revise(fit, drop=[wave])


def with_fresh_noise(fit: Fit) -> Fit:
    """Return the fit with its noise fitted again, if the waves have changed since it last was."""
    return revise(fit, lazy=False) if fit.noise_is_stale else fit


def with_lowest_degree(fit: Fit) -> Fit:
    """Return the fit with the trend of lowest degree that scores about as well."""
    while fit.degree > 0:
        trial = revise(fit, degree=fit.degree - 1)
        if trial.score < fit.score - DEGREE_ALLOWANCE:
            break
        fit = trial
    return fit


def with_simplest_background(fit: Fit) -> tuple[Fit, list[float]]:
    """Return a fit whose background is white noise and AR(1) terms, and the gain of each term.

    The background is the part of the noise with no peak, and has so far been a mixture of many
    covariance kernels. AR(1) terms are added to white noise until they fit nearly as well. Each is
    a real pole, and so has a decay time to report, and its gain is the log-likelihood that it adds.
    If a few are not enough, the mixture stays, and there are no gains.
    """
    fit = with_fresh_noise(fit)
    samples = fit.samples
    # An AR(1) spectrum falls by at most 100 over a decade, so it cannot match a steeper one.
    slow_power, fast_power = fit.noise.spectra(np.array([0.1, 1.0]), samples.gridded)
    if (slow_power > MAX_DECADE_FALL * fast_power).any():
        return fit, []

    white = white_kernels(samples)
    coloured = slice(len(white), len(fit.noise.background))
    used_kernels = np.count_nonzero(fit.noise.kernel_weights[:, coloured])
    good_enough = fit.log_likelihood - BACKGROUND_ALLOWANCE - ALLOWANCE_PER_KERNEL * used_kernels

    # The coloured kernels go, and the white one starts at the spectrum's level in mid-range.
    weights = np.delete(fit.noise.kernel_weights, coloured, axis=1)
    weights[:, 0] = fit.noise.spectra(np.array([samples.max_frequency / 2]), samples.gridded)[0]
    simple = revise(fit, noise=replace(fit.noise, background=white, kernel_weights=weights))

    decay_rate = _typical_decay_rate(fit.noise)
    max_memories = min(MAX_MEMORIES, len(samples.channels))  # At most one for each channel.
    gains: list[float] = []
    while simple.log_likelihood < good_enough:
        if len(gains) == max_memories:
            return fit, []
        pole = complex(-min(decay_rate, 1.0))  # It starts with a decay time of at least one step.
        with_memory = revise(simple, noise=simple.noise.with_pole(pole))
        gains.append(with_memory.log_likelihood - simple.log_likelihood)
        simple = with_memory
        # The next term starts faster than this one, so that the two are distinct.
        decay_rate = -MEMORY_RATIO * simple.noise.poles[-1].real
    return simple, gains


def _typical_decay_rate(noise: Noise) -> float:
    """Return the geometric mean of the background's decay rates, weighted by their variances."""
    background = noise.background
    term_weights = noise.kernel_weights.sum(axis=0)[background.kernel_of_term]
    variances = term_weights * background.coefficients.real
    log_rates = np.log(-background.exponents.real)
    return float(np.exp(np.average(log_rates, weights=variances.clip(TINY))))


def with_waves_refitted(fit: Fit) -> Fit:
    """Return the fit with its waves fitted in full under the final noise, for their errors.

    They go in groups of neighbouring frequencies. A wave whose frequency is fixed is left out.
    """
    movable = [wave for wave in fit.waves if not wave.has_fixed_frequency]
    exponents = sorted((wave.exponent for wave in movable), key=np.imag)
    group_size = int(max(1, MAX_REFITTED_VALUES // fit.samples.size))
    for start in range(0, len(exponents), group_size):
        # Each revision makes new waves, so those of the next group are looked up again.
        waves = [_wave_at(fit, exponent) for exponent in exponents[start : start + group_size]]
        group = list(dict.fromkeys(waves))
        fit = revise(fit, add=group, drop=group, lazy=False)
    return fit


def _wave_at(fit: Fit, exponent: complex) -> Wave:
    return min(fit.waves, key=lambda wave: abs(wave.exponent - exponent))
