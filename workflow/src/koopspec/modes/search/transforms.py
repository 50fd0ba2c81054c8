"""Cycles that a Gaussian likelihood cannot see in the record itself.

A monotone change of the values leaves a period alone, so outbreaks and seasons that multiply are
searched for in their logarithms or normal scores. Impacts that ring a resonance keep no waveform,
but the size of the innovations does.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.initial import initial_fit
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import ExternalEvidence, Wave
from koopspec.modes.judge.mode import Mode
from koopspec.modes.judge.selection import Search, select
from koopspec.modes.prepare.samples import LONG, NEARLY_FULL_COVERAGE, Samples
from koopspec.modes.search.combs import with_prominent_cycles
from koopspec.modes.search.greedy import extend, search
from koopspec.modes.search.lines import with_free_rate
from koopspec.snapshots.scaling import standardised

MAX_TRANSFORMED_SAMPLES = 2 * LONG
"""A longer record is searched only as it is, to save time."""

MIN_LEVEL_CORRELATION = 0.25
"""The rank correlation of the innovations' size with the level, from which noise multiplies."""

MIN_POSITIVE = 1e-9
"""In standard deviations. A value that is nearer to 0 may be 0, and has no logarithm."""

MAX_TRANSFORMED_CYCLES = 2
"""The cycles that are taken from the transformed values. The search finds any others."""

MIN_EVIDENCE = 15.0
"""The evidence needed in a transformed record, so that it adds next to no false alarms."""

MIN_KURTOSIS = 4.0
"""Innovations with this kurtosis come in bursts. Gaussian ones have 3."""

MIN_MODULATED_FRACTION = 0.25
"""The least fraction of the noise's variance that a cycle in that variance must modulate."""

MODULATION_SAMPLES = 16_000
"""The first so many samples are searched for such a cycle, since impacts drift in phase."""

PHASE_BINS = 5
"""The parts of a cycle in which the variance is measured."""


def search_with_transforms(fit: Fit) -> Search:
    """Return the search from a fit, with the help of transforms if it has one dense series."""
    samples = fit.samples
    if len(samples.channels) > 1 or samples.is_sparse or samples.size > MAX_TRANSFORMED_SAMPLES:
        return search(with_prominent_cycles(fit))

    detrended_variance = np.var(samples.channels[0].values - fit.trend(0))
    waves = _cycles_of_stabilised_values(samples) if noise_multiplies(fit) else []
    if waves:
        found = search(with_free_rate(revise(fit, add=waves)))
    else:
        found = search(with_prominent_cycles(fit))
    return replace(found, fit=with_variance_cycle(found.fit, float(detrended_variance)))


def noise_multiplies(fit: Fit) -> bool:
    """Return whether the innovations grow with the level that the past predicts."""
    channel = fit.samples.channels[0]
    innovations = fit.whiteners[0].innovations(fit.residuals[0][:, None])[:, 0]
    innovations *= fit.noise.scale(fit.samples, 0, channel.times, channel.runs)
    predicted = channel.values - innovations
    correlation = np.mean(_normal_scores(predicted) * _normal_scores(np.abs(innovations)))
    two_standard_errors = 2 / np.sqrt(len(innovations))
    return bool(correlation > max(MIN_LEVEL_CORRELATION, two_standard_errors))


def _cycles_of_stabilised_values(samples: Samples) -> list[Wave]:
    """Return the strongest cycles of the values' logarithms or, failing those, normal scores."""
    channel = samples.channels[0]
    if channel.values.min() > channel.zero_level + MIN_POSITIVE:
        stabilised = np.log(channel.values - channel.zero_level)
    else:
        stabilised = _normal_scores(channel.values)
    modes = _sure_cycles(samples, stabilised)[:MAX_TRANSFORMED_CYCLES]
    return [as_established_wave(mode) for mode in modes]


def with_variance_cycle(fit: Fit, record_variance: float) -> Fit:
    """Return the fit with a cycle in the variance of its noise, if there is a strong one.

    Periodic impacts that ring a resonance keep no waveform, but the size of the innovations does.
    Such a cycle is looked for in a single series with few gaps, if the noise holds much of
    `record_variance` and comes in bursts. It takes the place of weak sinusoids at its frequency,
    and gives way to a strong wave there.
    """
    samples = fit.samples
    residual = fit.residuals[0]
    innovations = fit.whitened[0]
    is_noisy = residual.var() > MIN_MODULATED_FRACTION * record_variance
    if samples.coverage < NEARLY_FULL_COVERAGE or not is_noisy:
        return fit
    if np.mean(standardised(innovations) ** 4) < MIN_KURTOSIS:
        return fit

    # Impacts drift in phase, so only the first part of the record is searched.
    head = samples.head(MODULATION_SAMPLES)
    modes = _sure_cycles(head, _normal_scores(np.abs(innovations[: head.size])))
    if not modes:
        return fit
    mode = modes[0]
    phases = mode.waves[0].phase(head, head.channels[0].times)
    # This is the fraction of the noise's variance above that of the cycle's quietest part.
    modulated = _modulated_fraction(phases, residual[: head.size])

    coinciding = [
        wave
        for wave in fit.waves
        if np.abs(wave.angular_frequencies - mode.angular_frequency).min() < head.resolution
    ]
    wave_variance = sum(wave.values(samples, 0).var() for wave in coinciding)
    has_strong_wave = wave_variance >= MIN_MODULATED_FRACTION * modulated * residual.var()
    if modulated <= MIN_MODULATED_FRACTION or has_strong_wave:
        return fit
    # The cycle enters the fit as one sinusoid of fixed frequency, which carries its evidence.
    cycle = replace(as_established_wave(mode, modulated), orders=np.ones(1, int), warp=None)
    return revise(fit, add=[cycle], drop=[wave for wave in coinciding if len(wave.orders) == 1])


def _modulated_fraction(phases: np.ndarray, residual: np.ndarray) -> float:
    """Return the fraction of the residual's variance above that of the cycle's quietest part."""
    bins = (phases / (2 * np.pi) % 1 * PHASE_BINS).astype(int)
    counts = np.bincount(bins)
    sums = np.bincount(bins, residual**2)
    quietest = np.min(sums[counts > 0] / counts[counts > 0])
    return float(1 - quietest / np.mean(residual**2))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Return the standard normal quantile of each value's rank. Ties share their mean rank."""
    _, positions, tie_counts = np.unique(values, return_inverse=True, return_counts=True)
    probabilities = (np.cumsum(tie_counts) - tie_counts / 2) / len(values)
    return np.asarray(ndtri(probabilities)[positions])


def _sure_cycles(samples: Samples, values: np.ndarray) -> list[Mode]:
    """Return the prominent cycles of other values at the samples' times, the strongest first."""
    channel = replace(samples.channels[0], values=standardised(values), error_variances=None)
    transformed = replace(samples, channels=[channel], constant_variance=True)
    fit = with_prominent_cycles(initial_fit(transformed))
    if not fit.waves:
        fit, _ = extend(fit, rounds=1)
    found = Search(fit, pole_gains=[0.0] * len(fit.noise.poles), rotations=[])
    return [mode for mode in deterministic_cycles(found) if mode.evidence > MIN_EVIDENCE]


def deterministic_cycles(found: Search) -> list[Mode]:
    """Return the cycles of a search of one series that would be reported, and that are waves."""
    modes, _ = select(found, variance_weights=np.ones(1))
    return [mode for mode in modes if mode.waves and mode.kind != "decay"]


def as_established_wave(mode: Mode, modulated_fraction: float = 0.0) -> Wave:
    """Return a steady wave that keeps the frequency and the evidence of another search's mode."""
    evidence = ExternalEvidence(
        mode.frequency_half_width, mode.evidence, mode.is_separate_cycle, modulated_fraction
    )
    return replace(
        mode.waves[0],
        exponent=1j * mode.angular_frequency,
        has_free_rate=False,
        external_evidence=evidence,
    )
