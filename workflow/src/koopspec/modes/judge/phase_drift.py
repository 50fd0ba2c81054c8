"""How much a cycle's wandering phase widens the intervals of its period and its growth rate.

A phase that walks at random mostly looks like a slightly different period, and the likelihood of a
steady line cannot see that part. It does see the bends that come with it. So the phase is measured
stretch by stretch, and the interval widens by the walk, or the jitter, that explains it best.

A sharp waveform whose phase wanders also seems to fade, since its high harmonics soon fall out of
step. Its size in each stretch does not depend on the phase, and so shows whether it really does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.mode import Mode
from koopspec.modes.judge.waves import is_steady, sustained_interval
from koopspec.modes.prepare.samples import TINY

MAX_STRETCHES = 12
"""The parts of a run in which the phase is measured. Each must hold a cycle."""

MIN_STRETCHES = 4
"""A line takes two of their phases, and a walk needs two more to be seen."""

SAMPLES_PER_STRETCH = 6
"""The fewest from which an amplitude and a phase are measured."""

WALK_PENALTY = 2.0
"""The log-likelihood that a random walk of the phase must gain."""

JITTER_PENALTY = 4.0
"""What independent jitter must gain. It is more, since jitter claims a more precise period."""

MAX_WALK_VARIANCE = 9.0
"""In squared radians over the record. A cycle that strays further is fitted as a pole."""

VARIANCE_STEPS = 24
"""The variances that are tried for the walk. Every fourth is also tried for the jitter."""

MIN_PRECISION = 10.0
"""In inverse squared radians, the precision from which a phase is clear of the noise."""

COMPARED_HARMONICS = 4
"""The strongest harmonics, whose frequencies are compared."""

RIDGE = 1e-6
"""Relative to the fullest stretch. It gives an empty stretch a phase with no weight."""


class LocalPhases(NamedTuple):
    """A wave's phase in each run and stretch, as arrays (runs, stretches)."""

    times: np.ndarray
    """As fractions of the span."""
    leads: np.ndarray
    """The radians by which the record is ahead of the wave."""
    precisions: np.ndarray
    """Their inverse variances, and those of `log_amplitudes` too."""
    log_amplitudes: np.ndarray
    """The logarithm of the record's amplitude over the wave's."""


class PhaseTrend(NamedTuple):
    """A straight line through the phases, for each variance of the walk."""

    log_likelihoods: np.ndarray
    slopes: np.ndarray
    """In radians over the span."""
    slope_variances: np.ndarray


def with_phase_drift(fit: Fit, modes: list[Mode]) -> list[Mode]:
    """Return the modes, with intervals that allow for the wandering that the record shows."""
    if not any(mode.waves for mode in modes):
        return modes
    whiteners = fit.whiteners
    return [_widened(fit, mode, whiteners) for mode in modes]


def _widened(fit: Fit, mode: Mode, whiteners: list[Whitener]) -> Mode:
    """Return the mode with its intervals widened for the wandering of its phase.

    The phase is measured in a few stretches of each run. A mode stays as it is if it has no
    deterministic wave, if a warp or a glide already follows its phase, or if there are too few
    stretches to show a walk.
    """
    samples = fit.samples
    cycles = mode.angular_frequency / samples.resolution
    longest_run = np.bincount(samples.channels[0].runs).max()
    # Each stretch must hold a cycle, and enough samples to measure its phase.
    stretches = int(min(MAX_STRETCHES, cycles, longest_run / SAMPLES_PER_STRETCH))
    if not mode.waves or stretches < MIN_STRETCHES:
        return mode
    wave = mode.waves[0]
    # A wave from another search comes with a frequency whose interval is already widened.
    may_drift = not wave.external_evidence
    may_seem_to_fade = len(wave.orders) > 1 and wave.has_free_rate and mode.kind != "sustained"
    if wave.warp is not None or wave.glide or not (may_drift or may_seem_to_fade):
        return mode

    # A narrow peak of the noise under the line is its wandering, and must not be whitened away.
    poles = fit.noise.poles
    fastest_wandering = MAX_STRETCHES / 2 * samples.resolution  # The stretches' Nyquist frequency.
    is_near = np.abs(poles - 1j * mode.angular_frequency) < fastest_wandering
    is_under_line = is_near & (poles.imag > 0)
    if is_under_line.any():
        whiteners = fit.noise.without_poles(is_under_line).whiteners(samples)

    if may_drift:
        mode = _with_drift_of_frequency(fit, mode, stretches, whiteners)
    if may_seem_to_fade:
        mode = _with_growth_of_envelope(fit, mode, stretches, whiteners)
    return mode


def _with_drift_of_frequency(
    fit: Fit, mode: Mode, stretches: int, whiteners: list[Whitener]
) -> Mode:
    """Return the mode with its frequency's interval widened, by at most 2π / span.

    It widens for a random walk of the phase, and for harmonics that drift apart.
    """
    samples = fit.samples
    # A sinusoid's phase is measured against the frequency that is reported.
    wave = mode.waves[0]
    if len(wave.orders) == 1:
        wave = replace(wave, exponent=complex(wave.growth_rate, mode.angular_frequency))
    _, from_walk = _drift(_local_phases(fit, wave, mode.waves, stretches, whiteners))
    from_shape = _disagreement_of_harmonics(fit, wave, stretches, whiteners)
    # Both are in radians over the span, and become a frequency.
    widening = min(np.hypot(from_walk, from_shape) / samples.span, samples.resolution)
    return replace(mode, frequency_half_width=float(np.hypot(mode.frequency_half_width, widening)))


def _with_growth_of_envelope(
    fit: Fit, mode: Mode, stretches: int, whiteners: list[Whitener]
) -> Mode:
    """Return a damped or growing waveform's mode, checked against its local amplitudes.

    The amplitudes of its largest harmonic, stretch by stretch, give a second growth rate, which no
    wandering of the phase can bias. If that rate is steady, the mode is sustained. Otherwise its
    interval widens to allow for both rates.
    """
    span = fit.samples.span
    wave = mode.waves[0]
    largest = wave.harmonic(int(wave.harmonic_variances(np.ones(len(whiteners))).argmax()))
    local = _local_phases(fit, largest, [largest, *mode.waves[1:]], stretches, whiteners)
    # The straight line is fitted as for the phases, but with no jitter and no walk.
    trend = _phase_trend(local._replace(leads=local.log_amplitudes), jitter=0, walks=np.zeros(1))
    correction = float(trend.slopes[0]) / span

    low, high = mode.growth_rate_interval
    half_width = (high - low) / 2
    low += min(correction, 0)
    high += max(correction, 0)
    if low < 0 < high or is_steady(mode.growth_rate + correction, half_width, span):
        exponent = 1j * mode.angular_frequency
        interval = sustained_interval(low, half_width)
        return replace(mode, kind="sustained", exponent=exponent, growth_rate_interval=interval)
    return replace(mode, growth_rate_interval=(low, high))


def _disagreement_of_harmonics(
    fit: Fit, wave: Wave, stretches: int, whiteners: list[Whitener]
) -> float:
    """Return the RMS drift of the strongest harmonics, in radians of the fundamental.

    A waveform that changes its shape gives each harmonic a period of its own.
    """
    is_clear = wave.harmonic_gains.sum(axis=0) > MIN_PRECISION
    variances = wave.harmonic_variances(np.ones(len(whiteners))) * is_clear
    count = min(int(np.count_nonzero(variances)), COMPARED_HARMONICS)
    if count < 2:
        return 0.0
    strongest = np.argsort(-variances)[:count]
    mean_squares = []
    for position in strongest:
        line = wave.harmonic(position)
        slope, half_width = _drift(_local_phases(fit, line, [line], stretches, whiteners))
        mean_squares.append((slope**2 + half_width**2 / count) / wave.orders[position] ** 2)
    return float(np.sqrt(np.average(mean_squares, weights=np.sqrt(variances[strongest]))))


def _local_phases(
    fit: Fit, wave: Wave, terms: list[Wave], stretches: int, whiteners: list[Whitener]
) -> LocalPhases:
    """Return the radians by which the record leads a wave, in each of so many stretches of a run.

    The mode's waves, `terms`, are added back to the residual. That is regressed on `wave` and on
    its derivative by phase. As one complex number, the two coefficients give the local amplitude
    and phase. The result also has each stretch's mean time, and each phase's inverse variance.
    """
    gram, weighted_times = _stretch_sums(fit, wave, terms, stretches, whiteners)
    # Cramer's rule solves the normal equations. Index 0 is the wave, 1 its derivative, 2 the data.
    ridge = RIDGE * (gram[0, 0] + gram[1, 1]).max()
    in_phase = gram[0, 0] + ridge
    quadrature = gram[1, 1] + ridge
    determinant = in_phase * quadrature - gram[0, 1] ** 2
    real = (quadrature * gram[0, 2] - gram[0, 1] * gram[1, 2]) / determinant
    imaginary = (in_phase * gram[1, 2] - gram[0, 1] * gram[0, 2]) / determinant
    times = weighted_times / quadrature
    precisions = determinant / in_phase
    if np.median(precisions) < MIN_PRECISION:  # Such noisy angles would wrap, so stay linear.
        return LocalPhases(times, imaginary, precisions, log_amplitudes=real - 1)

    amplitudes = real + 1j * imaginary
    # An angle's error is that of the imaginary part over the amplitude.
    precisions = precisions * np.abs(amplitudes) ** 2
    # Angles count from their run's mean direction, which keeps them clear of the cut at ±π.
    run_means = np.sum(precisions * amplitudes, axis=1, keepdims=True)
    leads = np.angle(amplitudes * run_means.conj())
    log_amplitudes = np.log(np.abs(amplitudes).clip(TINY))
    # The ridge keeps each precision above 0.
    return LocalPhases(times, leads, precisions + ridge, log_amplitudes)


def _stretch_sums(
    fit: Fit, wave: Wave, terms: list[Wave], stretches: int, whiteners: list[Whitener]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal equations of a local phase in each stretch, and a weighted sum of times.

    The span is cut into so many equal `stretches`. The first result is (2, 3, runs, stretches): the
    whitened products of [wave, its derivative by phase] with [wave, derivative, data], summed over
    the channels. The data are the residual plus the waves in `terms`. The second is Σ
    derivative²·time / span, as (runs, stretches), from which a stretch's mean time follows.
    """
    samples = fit.samples
    shape = (len(samples.spans), stretches)
    gram = np.zeros((2, 3, *shape))
    weighted_times = np.zeros(shape)
    for index, (channel, whitener) in enumerate(zip(samples.channels, whiteners, strict=True)):
        carrier = wave.values(samples, index)
        derivative = wave.values(samples, index, 1j * wave.orders)
        data = fit.residuals[index] + sum(term.values(samples, index) for term in terms)
        series = whitener.whiten(np.column_stack([carrier, derivative, data])).T

        times = channel.times / samples.span
        cells = channel.runs * stretches + (times * stretches).astype(int).clip(0, stretches - 1)
        for row, column in np.ndindex(2, 3):
            sums = np.bincount(cells, series[row] * series[column], weighted_times.size)
            gram[row, column] += sums.reshape(shape)
        sums = np.bincount(cells, series[1] ** 2 * times, weighted_times.size)
        weighted_times += sums.reshape(shape)
    return gram, weighted_times


def _drift(phases: LocalPhases) -> tuple[float, float]:
    """Return the phase's slope over the span, and the 95% half-width that its wandering adds.

    Both are in radians over the span. Besides its errors of measurement, the phase may have a
    random walk, and a jitter that is independent between stretches. Their variances are chosen by
    penalised likelihood on a grid. The slope returned is the `steady` one, which assumes neither.
    The half-width covers the variance that they add to it, and twice the shift that they give.
    """
    # The grid starts at a variance that the best-measured run shows clearly, and covers at least a
    # factor of 10.
    best_precision = phases.precisions.sum(axis=1).max()
    smallest = min(MIN_PRECISION / best_precision, MAX_WALK_VARIANCE / 10)
    walks = np.append(0, np.geomspace(smallest, MAX_WALK_VARIANCE, VARIANCE_STEPS))
    jitters = walks[::4]
    trends = [_phase_trend(phases, jitter, walks) for jitter in jitters]

    # These are (jitters, walks). A model with both pays only the larger penalty.
    penalties = np.maximum(WALK_PENALTY * (walks > 0), JITTER_PENALTY * (jitters[:, None] > 0))
    scores = np.array([trend.log_likelihoods for trend in trends]) - penalties
    best_jitter, best_walk = np.unravel_index(scores.argmax(), scores.shape)
    best = trends[best_jitter]
    steady = trends[0]
    shift = best.slopes[best_walk] - steady.slopes[0]
    added_variance = max(best.slope_variances[best_walk] - steady.slope_variances[0], 0)

    # Each run's first phase, and the common slope, take a degree of freedom.
    # A stretch counts only if its phase is known to within a radian.
    degrees_of_freedom = np.count_nonzero(phases.precisions > 1) - len(phases.times) - 1
    # With under 3 degrees of freedom, Student's t has no variance.
    quantile = stdtrit(max(degrees_of_freedom, 3), 0.975)
    return float(steady.slopes[0]), float(np.sqrt(quantile**2 * added_variance + (2 * shift) ** 2))


def _phase_trend(phases: LocalPhases, jitter: float, walks: np.ndarray) -> PhaseTrend:
    """Return the generalised least-squares slope of the phases, with its restricted likelihood.

    There is one result for each variance in `walks`. Each run has its own intercept. Its phases
    have the covariance of their errors, plus white noise of the variance `jitter`, plus a Brownian
    motion, walk·min(s, t). One eigendecomposition serves all the walks.
    """
    times = phases.times
    # Scaled by these, errors plus jitter have the covariance I, and the whole is I + walk·brownian.
    scales = np.sqrt(phases.precisions / (1 + jitter * phases.precisions))[:, :, None]
    brownian = np.minimum(times[:, :, None], times[:, None]) * scales * scales.mT
    eigenvalues, eigenvectors = np.linalg.eigh(brownian)
    # Column 0 is for the intercept, column 1 is for the slope, and column 2 is the data.
    columns = np.stack([np.ones_like(times), times, phases.leads], axis=2)
    rotated = eigenvectors.mT @ (columns * scales)
    variances = 1 + walks[:, None, None] * eigenvalues.clip(0)  # (walks, runs, stretches)
    gram = rotated.mT @ (rotated / variances[..., None])  # (walks, runs, 3, 3)

    # Eliminate each run's intercept, and add up the runs.
    intercept_information = gram[..., :1, :1]
    reduced = (gram - gram[..., :1] * gram[..., :1, :] / intercept_information).sum(axis=1)
    slope_information = reduced[:, 1, 1].clip(1e-12)
    slopes = reduced[:, 1, 2] / slope_information
    residual_squares = reduced[:, 2, 2] - slopes**2 * slope_information

    log_determinants = np.log(variances / scales[..., 0] ** 2).sum(axis=(1, 2))
    log_determinants += np.log(intercept_information).sum(axis=(1, 2, 3))
    log_determinants += np.log(slope_information)
    return PhaseTrend(-(residual_squares + log_determinants) / 2, slopes, 1 / slope_information)
