"""The whole search: a greedy one, and then others from starts that it cannot reach."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.initial import initial_fit
from koopspec.modes.fit.revision import revise
from koopspec.modes.judge.selection import Search
from koopspec.modes.prepare.outliers import find_outliers
from koopspec.modes.prepare.samples import Channel, Samples
from koopspec.modes.propose.peaks import STRONG_LINE_FRACTION
from koopspec.modes.search.decays import with_decays
from koopspec.modes.search.glides import restart_from_glide
from koopspec.modes.search.greedy import search
from koopspec.modes.search.transforms import (
    as_established_wave,
    deterministic_cycles,
    search_with_transforms,
)

HARMFUL_FRACTION = 0.2
"""Outliers that hold more of a residual's sum of squares than this are worth a second search."""

FADING_RATIO = 3.0
"""Noise fades if its variance is this much greater in the first third of a run than after it."""

MAX_SPAN_RATIO = 2.0
"""Runs that cover under half of their common time may lose count of the cycles between them."""

TREND_COEFFICIENT_PENALTY = 3.0
"""The Occam factor of a trend's coefficient that is known to a twentieth of the spread."""


def search_record(samples: Samples) -> Search:
    """Return the best fit of the samples, less any outliers that only its residual shows."""
    found = _search_with_restarts(samples)
    if not (found.fit.waves and samples.is_short):
        return found
    channels = [
        without_harmful_outliers(channel, residual)
        for channel, residual in zip(samples.channels, found.fit.residuals, strict=True)
    ]
    cleaned = replace(samples, channels=channels)
    return _search_with_restarts(cleaned) if cleaned.size < samples.size else found


def without_harmful_outliers(channel: Channel, residual: np.ndarray) -> Channel:
    """Return the channel without its residual's outliers, if they hold much of that residual.

    Strong cycles hide outliers from the first look at the record.
    """
    if channel.error_variances is not None:
        residual = residual / np.sqrt(channel.error_variances + 1)
    is_outlier = find_outliers(residual, channel.times)
    if np.sum(residual[is_outlier] ** 2) > HARMFUL_FRACTION * np.sum(residual**2):
        return channel.take(np.flatnonzero(~is_outlier))
    return channel


def _search_with_restarts(samples: Samples) -> Search:
    start = with_decays(initial_fit(samples))
    found = search_with_transforms(start)
    if samples.is_short:
        found = restart_with_constant_variance(found)
    found = restart_from_glide(start, found)
    if samples.is_short:
        found = restart_on_common_clock(start, found)
    return found


def restart_with_constant_variance(found: Search) -> Search:
    """Return the better of a search whose noise fades, and of one in which it may not at first.

    Several modes that ring down together pass for noise that fades, and so hide one another.
    """
    if not _noise_fades(found.fit):
        return found
    samples = found.fit.samples
    steady_fit = search(with_decays(initial_fit(replace(samples, constant_variance=True)))).fit
    if not steady_fit.waves:
        return found
    other = search(revise(replace(steady_fit, samples=samples), lazy=False), rounds=0)
    return other if other.fit.score > found.fit.score else found


def _noise_fades(fit: Fit) -> bool:
    """Return whether some channel has much left unexplained, mostly early in its runs."""
    for index, profile in enumerate(fit.noise.variance_profile):
        residual = fit.residuals[index]
        if profile is None or residual.var() <= STRONG_LINE_FRACTION:
            continue
        is_early = fit.samples.channels[index].times < fit.samples.span / 3
        if residual[is_early].var() > FADING_RATIO * residual[~is_early].var():
            return True
    return False


def restart_on_common_clock(start: Fit, found: Search) -> Search:
    """Return a search whose cycles keep one phase through all runs if it is better, else `found`.

    Instruments that watch one object each have their own level, but share its phase, which then
    fixes its period far better. The runs are detrended, joined on their clock, and searched.

    `found` gave each run its own phase, and began from `start`, the fit with no cycles. Only one
    series whose runs have known starting times can be joined.
    """
    samples = start.samples
    if samples.run_starts is None or len(samples.channels) > 1:
        return found
    separate = found.fit
    joined = samples.on_common_clock(samples.channels[0].values - separate.trend(0))
    # Across long gaps between the runs, the count of cycles may be lost.
    if joined.span > MAX_SPAN_RATIO * samples.spans.sum():
        return found

    known_waves = [
        replace(wave, alias_frequency=None)
        for wave in separate.waves
        if not wave.has_fixed_frequency
    ]
    together = search(revise(initial_fit(joined), add=known_waves))
    cycles = deterministic_cycles(together)
    # The joined fit was given the runs' trends for nothing.
    fair_score = together.fit.score - TREND_COEFFICIENT_PENALTY * separate.trends.size
    if not cycles or fair_score < separate.score:
        return found
    # The result is again a fit of the separate runs, with the frequencies fixed at the joined ones.
    waves = [as_established_wave(cycle) for cycle in cycles]
    return search(revise(start, add=waves, degree=separate.degree), rounds=0)
