"""The moves that add a wave, and that give it its harmonics and its growth rate."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import FREE_RATE_PENALTY, wave_penalty
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import NEARLY_FULL_COVERAGE
from koopspec.modes.propose.harmonics import complete_harmonics, without_subharmonics
from koopspec.modes.propose.peaks import ResidualSpectrum, dominant_line
from koopspec.modes.search.comparing import best_of, has_room, nearest_wave

FEW_HARMONICS = 3
"""So few lines may be harmonics of one frequency by chance."""

MAX_PARTIALS = 8
"""The most harmonics of a ring-down that are tried as tones with decay rates of their own."""

HARMONIC_ROUNDS = 3
"""A bound on the rounds in which a wave gains harmonics."""

SLOW_CYCLES = 30
"""A smooth background can bend towards a line that is seen no more often than this."""


def with_wave(fit: Fit, wave: Wave) -> Fit:
    """Return the fit with a wave added, and given the harmonics and the growth rate that pay."""
    fit = revise(fit, add=[wave])
    frequency = wave.angular_frequency
    if len(wave.orders) > 1 and not fit.samples.is_sparse:
        fit, frequency = without_idle_subharmonics(fit, frequency)

    fit = with_free_rate(fit)
    fitted = nearest_wave(fit, frequency)
    if fitted.is_transient(fit.samples):
        fit = best_of(fit, as_separate_tones(fit, fitted))
    return with_harmonics(fit, frequency)


def without_idle_subharmonics(fit: Fit, frequency: float) -> tuple[Fit, float]:
    """Return the fit in which the wave at this frequency repeats once, and its new frequency.

    A comb at a half or a third of a cycle's frequency holds all of that cycle's lines too, and
    noise between them can make it look the better proposal. The fitted gains show the difference.
    """
    while True:
        wave = nearest_wave(fit, frequency)
        faster = without_subharmonics(fit.samples, wave)
        if faster is None:
            return fit, frequency
        fit = revise(fit, add=[faster], drop=[wave])
        frequency = faster.angular_frequency


def with_harmonics(fit: Fit, frequency: float) -> Fit:
    """Return the fit in which the wave at this frequency has all the harmonics that pay.

    Each round makes the phase surer and the noise weaker, and so may show more of them.
    """
    for _ in range(HARMONIC_ROUNDS):
        wave = nearest_wave(fit, frequency)
        if not _may_gain_harmonics(fit, wave):
            break
        completed, absorbed = complete_harmonics(ResidualSpectrum.of(fit), wave)
        if np.array_equal(completed.angular_frequencies, wave.angular_frequencies):
            break
        trial = revise(fit, add=[completed], drop=absorbed)
        if trial.score <= fit.score:
            break
        fit = trial
    return fit


def _may_gain_harmonics(fit: Fit, wave: Wave) -> bool:
    """Return whether the residual's periodogram would show the wave's harmonics as sharp lines."""
    is_steady_cycle = wave.angular_frequency > 0 and wave.warp is None and not wave.glide
    return is_steady_cycle and not fit.samples.is_sparse and not _rings_down(fit, wave)


def _rings_down(fit: Fit, wave: Wave) -> bool:
    return wave.growth_rate < 0 and wave.is_transient(fit.samples)


def as_separate_tones(fit: Fit, wave: Wave) -> Fit:
    """Return the fit with a wave's strong harmonics as independent tones, if they may be such.

    Two tones may be nearly harmonic by chance, and each partial of a string has its own decay
    rate. Where neither can be the case, the fit is returned as it is.
    """
    samples = fit.samples
    has_aliases = samples.is_sparse or wave.angular_frequencies[-1] > samples.max_frequency
    if len(wave.orders) == 1 or wave.has_fixed_frequency or has_aliases:
        return fit

    tone_penalty = wave_penalty(samples, wave.harmonic(0))
    strong = np.flatnonzero(wave.harmonic_gains.sum(axis=0) > tone_penalty).tolist()
    may_be_chance = len(wave.orders) <= FEW_HARMONICS
    may_be_partials = _rings_down(fit, wave) and len(strong) <= MAX_PARTIALS
    if not strong or not (may_be_chance or may_be_partials):
        return fit
    tones = [wave.harmonic(position) for position in strong]
    return with_free_rate(revise(fit, add=tones, drop=[wave]))


def with_free_rate(fit: Fit) -> Fit:
    """Return the fit in which one more wave grows or decays, if that raises the score.

    The wave that is tried is the one for which the score test promises most.
    """
    promising = [
        wave
        for wave in fit.waves
        if not wave.has_free_rate and wave.rate_gain > FREE_RATE_PENALTY / 2
    ]
    if not promising:
        return fit
    wave = max(promising, key=lambda wave: wave.rate_gain)
    return best_of(fit, revise(fit, add=[replace(wave, has_free_rate=True)], drop=[wave]))


def with_dominant_lines(fit: Fit) -> Fit:
    """Return the fit with the lines that are strong enough to hide behind their own background.

    The first background is fitted with no modes, so it rises to meet a slow, strong line, or one
    that fills a principal component. Such lines are found in the raw periodogram instead.
    """
    samples = fit.samples
    if samples.coverage <= NEARLY_FULL_COVERAGE:
        return fit
    while has_room(fit):
        frequency = dominant_line(fit)
        if frequency is None:
            break
        if len(samples.channels) == 1 and frequency > SLOW_CYCLES * samples.resolution:
            break
        trial = with_wave(fit, Wave(1j * frequency))
        if trial.score <= fit.score:
            break
        fit = trial
    return fit
