"""The modes of a fit's waves: which are reported, of what kind, and with what intervals."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri, stdtrit

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.noise import MIN_DRIVEN_DAMPING
from koopspec.modes.fit.penalties import wave_penalty
from koopspec.modes.fit.warps import phase_diffusion
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.harmonics import split_inner_cycle
from koopspec.modes.judge.mode import Mode
from koopspec.modes.judge.peaks import is_overdamped, stands_above_neighbours
from koopspec.modes.judge.shared_noise import is_line_of_shared_noise

STEADY_LOG_CHANGE = 0.35
"""A wave whose amplitude changes by fewer e-foldings over the record is called sustained."""

CERTAIN_HALF_WIDTHS = 8.0
"""Unless its growth rate lies this many half-widths from 0, as in a simulation with no noise."""

MIN_FREE_FRACTION = 0.25
"""The fraction of a residual's degrees of freedom that is taken to be left, at the least."""


def modes_of_waves(fit: Fit, variance_weights: np.ndarray, quantile: float) -> list[Mode]:
    """Return a mode for each wave that passes its checks, and two for a cycle within a cycle.

    The second case is a waveform that holds a faster cycle, as a week holds a day. The slower one
    is then reported only if it gains more log-likelihood than its own penalty. `quantile` is the
    number of standard errors in half of a 95% interval.
    """
    if not fit.waves:
        return []
    whiteners = fit.whiteners
    modes = []
    for wave in fit.waves:
        if not _is_reportable(fit, wave, whiteners):
            continue
        main, slower = split_inner_cycle(wave, variance_weights, fit.samples.max_frequency)
        mode = _mode_of(fit, main, variance_weights, quantile)
        if slower is None:
            modes.append(mode)
            continue
        modes.append(replace(mode, is_separate_cycle=True))
        if slower.channel_gains.sum() > wave_penalty(fit.samples, slower):
            modes.append(_mode_of(fit, slower, variance_weights, quantile))
    return modes


def is_trend(fit: Fit, wave: Wave) -> bool:
    """Return whether a wave is a plain exponential that does not fall by e within the record."""
    return wave.angular_frequency == 0 and wave.growth_rate * fit.samples.span > -1


def is_glitch(wave: Wave) -> bool:
    """Return whether a wave falls by e within one step, and so fits only the first sample."""
    return wave.growth_rate <= -1


def parameter_count(fit: Fit) -> int:
    """Return the number of real parameters that the waves have in one run of one channel."""
    for_splines = sum(2 * len(wave.glide.coefficients) for wave in fit.waves if wave.glide)
    return for_splines + sum(1 + 2 * len(wave.orders) for wave in fit.waves)


def _is_reportable(fit: Fit, wave: Wave, whiteners: list[Whitener]) -> bool:
    """Return whether a wave that raises the score is also a cycle or a decay of the record."""
    if wave.has_fixed_frequency:  # The search that fixed it has judged it.
        return True
    if is_trend(fit, wave) or is_glitch(wave):
        return False
    if wave.angular_frequency == 0:
        return True
    if is_overdamped(wave.exponent) or not stands_above_neighbours(fit, wave):
        return False
    return not is_line_of_shared_noise(fit, wave, whiteners)


def _mode_of(fit: Fit, wave: Wave, variance_weights: np.ndarray, quantile: float) -> Mode:
    """Return a wave's mode, with the intervals that suit the way in which it was fitted."""
    mode = _exponential_mode(fit, wave, variance_weights, quantile)
    if wave.warp is not None:
        mode = _with_diffusing_phase(mode, wave.warp, fit.samples.span)
    if wave.glide:
        return _with_ranges_of_glide(replace(mode, exponent=wave.exponent))
    external = wave.external_evidence
    if external is None:
        return mode
    noise_variance = variance_weights[0] * fit.residuals[0].var()
    return replace(
        mode,
        frequency_half_width=external.frequency_half_width,
        evidence=max(mode.evidence, external.evidence),
        variance=mode.variance + external.modulated_fraction * noise_variance,
        is_separate_cycle=external.is_separate_cycle,
    )


def _exponential_mode(fit: Fit, wave: Wave, variance_weights: np.ndarray, quantile: float) -> Mode:
    """Return the mode of a wave with one exponent, with intervals from its standard errors.

    `quantile` is the number of standard errors in half of a 95% interval. `variance_weights` turn
    the channels' variances into the record's.
    """
    samples = fit.samples
    lengths = np.array([len(channel.times) for channel in samples.channels])
    # The noise was measured on a residual from which the amplitudes had taken some freedom.
    free_fraction = 1 - parameter_count(fit) * len(samples.spans) / lengths.max()
    multiplier = quantile / np.sqrt(max(free_fraction, MIN_FREE_FRACTION))
    frequency_half_width, rate_half_width = multiplier * np.array(wave.standard_errors)
    below_nyquist = np.pi - wave.angular_frequency
    if samples.gridded and below_nyquist < samples.resolution / 2:  # Its own alias is as near.
        frequency_half_width = max(frequency_half_width, below_nyquist)

    growth_rate = wave.growth_rate
    interval = (growth_rate - rate_half_width, growth_rate + rate_half_width)
    if wave.angular_frequency == 0:
        kind = "decay"
    elif is_steady(growth_rate, rate_half_width, samples.span):
        kind = "sustained"
        growth_rate = 0.0
        interval = sustained_interval(interval[0], rate_half_width)
    else:
        kind = "growing" if growth_rate > 0 else "damped"

    series = [wave.values(samples, index) for index in range(len(lengths))]
    # Unlike a cycle, a decay has a mean, which is no part of the record's variance.
    variances = [np.var(values) if kind == "decay" else np.mean(values**2) for values in series]
    return Mode(
        kind=kind,
        exponent=complex(growth_rate, wave.angular_frequency),
        frequency_half_width=frequency_half_width,
        growth_rate_interval=interval,
        variance=variance_weights @ variances,
        # The gain G in log-likelihood is at a fixed level of noise. Fitted again without the wave,
        # the variance of n samples would rise by the factor 1 + 2G / n.
        evidence=lengths / 2 @ np.log1p(2 * wave.channel_gains / lengths),
        waves=[wave],
    )


def is_steady(growth_rate: float, half_width: float, span: float) -> bool:
    """Return whether a growth rate is within its interval of 0, or is too slight to matter."""
    if abs(growth_rate) <= half_width:
        return True
    is_slight = abs(growth_rate) * span < STEADY_LOG_CHANGE
    return is_slight and abs(growth_rate) < CERTAIN_HALF_WIDTHS * half_width


def sustained_interval(lowest_rate: float, half_width: float) -> tuple[float, float]:
    """Return a sustained cycle's interval of growth rates, which only bounds how fast it may decay.

    A fitted rate above 0 does not tighten that bound.
    """
    return min(lowest_rate, -half_width), 0.0


def _with_diffusing_phase(mode: Mode, warp: np.ndarray, span: float) -> Mode:
    """Return the mode of a warped wave, whose phase is taken to be a random walk.

    A walk of variance D in each step blurs the mean frequency by √(D / span), and the cycle loses
    its coherence at the rate D / 2. That is the mode's rate, unless the wave's amplitude changes
    faster still. A sustained cycle that loses little coherence within the record stays sustained.
    """
    diffusion, step_count = phase_diffusion(warp)
    degrees_of_freedom = step_count - 1
    half_width = stdtrit(degrees_of_freedom, 0.975) * np.sqrt(diffusion / span)
    mode = replace(mode, frequency_half_width=half_width)
    growth_rate = -diffusion / 2
    rate_to_exceed = MIN_DRIVEN_DAMPING / span if mode.kind == "sustained" else mode.exponent.real
    if abs(growth_rate) <= abs(rate_to_exceed):
        return mode
    low, high = growth_rate * degrees_of_freedom / chdtri(degrees_of_freedom, [0.975, 0.025])
    exponent = complex(growth_rate, mode.angular_frequency)
    return replace(mode, kind="damped", exponent=exponent, growth_rate_interval=(low, high))


def _with_ranges_of_glide(mode: Mode) -> Mode:
    """Return a gliding cycle's mode, whose intervals are the ranges covered while it is strong.

    A glide is a complex spline whose real part is the log-envelope, and whose slope adds to the
    exponent. The ranges hold 95% of the instantaneous exponents, weighted by the envelope.

    The cycle is sustained if its envelope starts and ends near its peak. Otherwise its growth rate
    is the mean over its rise, if it ends clearly stronger than it began, or else over its fall.
    """
    glide = mode.waves[0].glide
    assert glide
    log_envelope = glide(glide.times).real
    envelope = np.exp(log_envelope)
    exponents = mode.exponent + glide(glide.times, derivative=1)
    frequency_range = _central_range(exponents.imag, envelope)
    low, high = _central_range(exponents.real, envelope)

    first, last = log_envelope[0], log_envelope[-1]
    if min(first, last) > -STEADY_LOG_CHANGE:  # The log-envelope is 0 at its peak.
        kind = "sustained"
        growth_rate = 0.0
        # A sustained cycle's interval only bounds how fast it may decay.
        interval = (min(low, 0.0), 0.0)
    else:
        peak = log_envelope.argmax()
        kind = "growing" if last > first + STEADY_LOG_CHANGE else "damped"
        part = slice(0, peak + 1) if kind == "growing" else slice(peak, None)
        growth_rate = np.average(exponents.real[part], weights=envelope[part])
        interval = (min(low, growth_rate), max(high, growth_rate))
    return replace(
        mode,
        kind=kind,
        exponent=complex(growth_rate, frequency_range.mean()),
        frequency_half_width=np.hypot(mode.frequency_half_width, np.ptp(frequency_range) / 2),
        growth_rate_interval=interval,
    )


def _central_range(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the ends of the range that holds 95% of the weight."""
    return np.quantile(values, [0.025, 0.975], weights=weights, method="inverted_cdf")
