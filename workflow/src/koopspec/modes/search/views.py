"""Cycles that a Gaussian likelihood cannot see in the record itself.

A monotone change of the values leaves a period alone, so outbreaks, bursts and seasons that
multiply are searched for in their logarithms or normal scores. Impacts that ring a resonance keep
no waveform, but their variance does. Instruments that watch one object share its phase.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.initial import initial_fit
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import ExternalEvidence, Wave
from koopspec.modes.judge.families import Mode
from koopspec.modes.judge.selection import select
from koopspec.modes.prepare.samples import LONG, NEARLY_FULL_COVERAGE, SMALL, Samples
from koopspec.modes.propose.peaks import STRONG_LINE_FRACTION
from koopspec.modes.search.gliding import with_glide
from koopspec.modes.search.greedy import Search, extend, search
from koopspec.modes.search.moves import with_combs, with_decays, with_free_rates
from koopspec.modes.search.questions import question_waves
from koopspec.snapshots.scaling import standardised

SKEWED, SPIKY = 1.5, 4.0
"""The skewness of values, and the kurtosis of innovations, from which a view is worth its time."""
MULTIPLIES = 0.25
"""The correlation of the innovations' size with the level from which the same holds."""
BEYOND_DOUBT = 15.0
"""The evidence that a view must give, so that it adds next to no false alarms to the search's."""
OFFSET = 3.0
"""Occam's factor for a coefficient of a trend that is known to a twentieth of the spread."""
FAR_APART = 2.0
"""Runs that cover less than one over this of their time may lose count of the turns between."""
FADES = 3.0
"""The variance of a run's first third over that of the rest, from which its noise fades."""
LEAST_MODULATION = 0.25
"""The least share of the noise's variance that a cycle in that variance must move."""


def search_all(samples: Samples) -> Search:
    fit = with_decays(initial_fit(samples))
    found = _in_all_views(fit)
    if samples.size < SMALL and _fades(found.fit):
        # Several modes that ring down together pass for noise that fades, and hide one another.
        rung = search(with_decays(initial_fit(replace(samples, constant_variance=True)))).fit
        if rung.waves:
            other = search(revise(replace(rung, samples=samples), lazy=False), rounds=0)
            found = max(found, other, key=lambda each: each.fit.score)
    found = with_glide(fit, found)
    if samples.run_starts is not None and len(samples.channels) == 1 and samples.size < SMALL:
        found = _on_one_clock(fit, found)
    return found


def _on_one_clock(first: Fit, apart: Search) -> Search:
    """The cycles of all runs together, each less its own trend, if one phase and size do better."""
    samples = first.samples
    joined = samples.on_common_clock(samples.channels[0].values - apart.fit.trend(0))
    if joined.span > FAR_APART * samples.spans.sum():
        return apart
    known = [
        replace(wave, alias_frequency=None)
        for wave in apart.fit.waves
        if not wave.has_fixed_frequency
    ]
    found = search(revise(initial_fit(joined), known))
    modes = [m for m in select(found, np.ones(1), 0.0, None)[0] if m.waves and m.kind != "decay"]
    if not modes or found.fit.score - OFFSET * apart.fit.trends.size < apart.fit.score:
        return apart
    return search(revise(first, [_vouched(mode) for mode in modes], degree=apart.fit.degree), 0)


def _fades(fit: Fit) -> bool:
    """Whether much is left unexplained, and mostly in the first third of a run."""
    profiles = fit.noise.variance_profile
    for channel, left, profile in zip(fit.samples.channels, fit.residuals, profiles, strict=False):
        early = channel.times < fit.samples.span / 3
        if (
            profile
            and left.var() > STRONG_LINE_FRACTION
            and left[early].var() > FADES * left[~early].var()
        ):
            return True
    return False


def _in_all_views(fit: Fit) -> Search:
    samples = fit.samples
    if len(samples.channels) > 1 or samples.is_sparse or samples.size > 2 * LONG:
        return search(with_combs(fit))
    y, zero = samples.channels[0].values, samples.channels[0].zero_level
    values, evened = y - fit.trend(0), np.log(y - zero) if y.min() > zero + 1e-9 else _scores(y)
    multiplies = _multiplies(fit)
    fit = fit if multiplies else with_combs(fit)
    has_cycle = any(wave.exponent.imag for wave in fit.waves)
    if (multiplies or abs(_moment(values, 3)) > SKEWED) and not has_cycle:
        if waves := [_vouched(mode) for mode in _cycles_in(samples, evened)[:2]]:
            fit = with_free_rates(revise(fit, waves))
        elif multiplies:
            fit = with_combs(fit)
    found = search(fit)
    return replace(found, fit=_with_modulation(found.fit, values.var()))


def _multiplies(fit: Fit) -> bool:
    """Whether the innovations grow with the level that the past foretells."""
    channel, whitener = fit.samples.channels[0], fit.whiteners[0]
    innovations = whitener.innovations(fit.residuals[0][:, None])[:, 0]
    innovations *= fit.noise.scale(fit.samples, 0, channel.times, channel.runs)
    agreement = np.mean(_scores(channel.values - innovations) * _scores(np.abs(innovations)))
    return bool(agreement > max(MULTIPLIES, 2 / np.sqrt(len(innovations))))


def _with_modulation(fit: Fit, variance: float) -> Fit:
    samples, innovations, head = fit.samples, fit.whitened[0], fit.samples.head(2 * SMALL)
    random = fit.residuals[0].var() > LEAST_MODULATION * variance
    if samples.coverage < NEARLY_FULL_COVERAGE or not random or _moment(innovations, 4) < SPIKY:
        return fit
    for mode in _cycles_in(head, _scores(np.abs(innovations[: head.size])))[:1]:
        # How much of the residual's variance lies above that of the quietest fifth of the cycle.
        phase = mode.waves[0].phase(head, head.channels[0].times)
        squares = fit.residuals[0][: head.size] ** 2
        counts = np.bincount(fifth := (phase / (2 * np.pi) % 1 * 5).astype(int))
        quietest = (np.bincount(fifth, squares)[counts > 0] / counts[counts > 0]).min()
        modulation, turn = 1 - quietest / squares.mean(), mode.exponent.imag
        same = [
            wave
            for wave in fit.waves
            if np.abs(wave.angular_frequencies - turn).min() < head.resolution
        ]
        held = sum(wave.values(samples, 0).var() for wave in same) / fit.residuals[0].var()
        if modulation > LEAST_MODULATION and held < LEAST_MODULATION * modulation:
            wave = replace(_vouched(mode, modulation), orders=np.ones(1, int), warp=None)
            return revise(fit, [wave], [w for w in same if len(w.orders) == 1])
    return fit


def _moment(values: np.ndarray, order: int) -> float:
    return float(np.mean(standardised(values) ** order))


def _scores(values: np.ndarray) -> np.ndarray:
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(ndtri((np.cumsum(ties) - ties / 2) / len(values))[places])


def _cycles_in(samples: Samples, values: np.ndarray) -> list[Mode]:
    """The sure cycles that these values hold at the samples' times, but for driven ones."""
    y = standardised(values)
    view = replace(
        samples,
        channels=[replace(samples.channels[0], values=y, error_variances=None)],
        constant_variance=True,
    )
    fit = with_combs(initial_fit(view))
    fit = extend(fit, rounds=2 if view.size < SMALL else int(not fit.waves))[0]
    fit = question_waves(fit) if view.size < SMALL else fit
    modes = select(Search(fit, [0.0] * len(fit.noise.poles), True, []), np.ones(1), 0.0, None)[0]
    return [m for m in modes if m.waves and m.kind != "decay" and m.evidence > BEYOND_DOUBT]


def _vouched(mode: Mode, modulation: float = 0.0) -> Wave:
    external_evidence = ExternalEvidence(
        mode.frequency_half_width, mode.evidence, mode.is_separate_cycle, modulation
    )
    return replace(
        mode.waves[0],
        exponent=1j * mode.exponent.imag,
        has_free_rate=False,
        external_evidence=external_evidence,
    )
