"""The move that puts plain exponential decays in place of the polynomial trend."""

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import wave_penalty
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.search.comparing import best_of, has_room

MAX_DECAYS = 3
"""More real exponentials than this can seldom be told apart."""

TREND_STANDARD_ERRORS = 8.0
"""A slope or a curvature this large may be a decay."""

REDNESS = 20.0
"""So may noise that is this much stronger at 2 cycles in the record than at 200."""

RATE_RATIO = 4
"""Each new decay starts this much faster than the last, so that the two are distinct."""

MAX_INITIAL_RATE = 0.5
"""In e-foldings a step. A faster start would rest on one sample."""


def with_decays(fit: Fit) -> Fit:
    """Return the fit with exponential decays in place of its trend, where they score higher."""
    for _ in range(MAX_DECAYS):
        if not (_may_hold_decay(fit) and has_room(fit)):
            break
        decay = Wave(complex(-_initial_rate(fit)), has_free_rate=True)
        trial = revise(fit, add=[decay], degree=0)
        if trial.score <= fit.score:
            break
        if is_idle_decay(trial, trial.waves[-1]):
            return best_of(fit, revise(trial, drop=[trial.waves[-1]]))
        fit = trial
    return fit


def with_exponential_trend(fit: Fit) -> Fit:
    """Return the fit after exponentials are tried again, now that its cycles are known.

    Until then, strong cycles count as noise, in which exponential growth looks like a parabola.
    The two fit alike, and forecast very differently.
    """
    return with_decays(fit) if fit.waves else fit


def is_idle_decay(fit: Fit, decay: Wave) -> bool:
    """Return whether a decay fails to pay, so that the score rose only by losing the trend."""
    return bool(decay.channel_gains.sum() < wave_penalty(fit.samples, decay))


def _may_hold_decay(fit: Fit) -> bool:
    """Return whether the trend, or very slow noise, may have taken up a decay."""
    samples = fit.samples
    largest_bend = np.abs(fit.trends[..., 1:]).max(initial=0)
    standard_error = 1 / np.sqrt(samples.size)
    frequencies = np.array([2 * samples.resolution, min(200 * samples.resolution, 1)])
    slow_power, typical_power = fit.noise.spectra(frequencies, samples.gridded)
    is_red = (slow_power > REDNESS * typical_power).any()
    return bool(largest_bend > TREND_STANDARD_ERRORS * standard_error or is_red)


def _initial_rate(fit: Fit) -> float:
    """Return a decay rate that is faster than the record's length, and than every known decay."""
    known = [-wave.growth_rate for wave in fit.waves if wave.angular_frequency == 0]
    fastest = max([1 / fit.samples.span, *known])
    return min(RATE_RATIO * fastest, MAX_INITIAL_RATE)
