"""Forecasts with 95% bands, by universal kriging.

The mean carries on the trend and the waves, and adds what the noise remembers of its past. The
variance has three parts: the noise that is still to come, the chance that a wave does not go on as
it was fitted, and the uncertainty of the fitted parameters.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from koopspec.modes.fit.design import prior_precisions, trend_columns
from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.glides import GRID_POINTS
from koopspec.modes.fit.prediction import deterministic_part, phase_coherence
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import Channel

MAX_PAST_SAMPLES = 50_000
"""A forecast is conditioned on no more than the latest so many samples, to bound its time."""

NEARLY_LINEAR_GROWTH = 2.0
"""Up to so many factors of e in a record, a growth may as well be linear as exponential."""

MAX_RELATIVE_ERROR = 2.0
"""A wave in antiphase errs by twice its amplitude, and no error of phase does worse."""

MIN_PRIOR_SHARE = 1e-3
"""The least share of an exponent's precision that is put in its prior, to keep it well posed."""

MIN_DEGREES_OF_FREEDOM = 3
"""With fewer, Student's t has no variance, and the band would be uselessly wide."""


@dataclass(frozen=True, eq=False)
class _NoiseMemory:
    """How the noise at future times depends on its whitened past.

    Their covariance is future·pastᵀ. It has low rank: two columns for each exponent of the kernel.
    """

    past: np.ndarray
    future: np.ndarray
    prior_variance: np.ndarray
    """The variance at the future times, if the past were not known."""

    def predict(self, whitened: np.ndarray) -> np.ndarray:
        """Return the conditional mean at the future times, given these whitened past values."""
        return self.future @ (self.past.T @ whitened)

    def conditional_variance(self) -> np.ndarray:
        """Return the variance at the future times, given the past."""
        explained = np.sum(self.future @ (self.past.T @ self.past) * self.future, axis=1)
        return self.prior_variance - explained


def forecast(fit: Fit, times: np.ndarray, run: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and half the 95% band at times after a run's end, as (times, channels).

    The mean is NaN for a channel that has no sample in that run.
    """
    mean = deterministic_part(fit, fit.waves, times, run)
    half_widths = np.zeros_like(mean)
    for index, channel in enumerate(fit.samples.channels):
        rows = np.flatnonzero(channel.runs == run)[-MAX_PAST_SAMPLES:]
        if rows.size == 0:
            mean[:, index] = np.nan
            continue
        noise_mean, half_widths[:, index] = _forecast_channel(fit, index, rows, times, run)
        mean[:, index] += noise_mean
    return mean, half_widths


def _forecast_channel(
    fit: Fit, index: int, rows: np.ndarray, times: np.ndarray, run: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the forecast of one channel's noise at `times`, and half the forecast's 95% band.

    The noise is conditioned on the past `rows` of channel `index`, by kriging. The band is that of
    the whole forecast: it covers the noise still to come, the chance that a wave does not go on as
    it was fitted, and the errors of the fitted parameters.
    """
    past = fit.samples.channels[index].take(rows)
    whitener = fit.noise.whitener(fit.samples, index, past)
    past_factor, future_factor, prior_variance = _covariance_factors(fit, index, past, times, run)
    memory = _NoiseMemory(whitener.whiten(past_factor), future_factor, prior_variance)
    noise_mean = memory.predict(whitener.whiten(fit.residuals[index][rows, None]))[:, 0]

    variance = memory.conditional_variance()
    lost_phase_variance = np.zeros(len(times))
    for wave in fit.waves:
        squares = np.abs(wave.amplitudes[index, run] * wave.basis(fit.samples, times)) ** 2
        # A sinusoid of amplitude A, forecast at a random phase, has the mean square error A².
        lost_phase_variance += squares.sum(axis=1)
        # The relative error of extrapolation is taken as two standard deviations, hence the 4.
        variance += squares.sum(axis=1) * _extrapolation_error(fit, wave, times) ** 2 / 4
        # A wandering phase shrinks the mean by the coherence c, leaving the variance A²(1 − c²)/2.
        variance += np.sum(squares * (1 - phase_coherence(fit, wave, times) ** 2), axis=1) / 2

    # The delta method. An error in a parameter also shifts the residuals, and the noise's memory
    # carries that shift forward, which cancels a part of the error.
    past_jacobian, prior = _jacobian(fit, index, run, past.times)
    past_jacobian = whitener.whiten(past_jacobian)
    future_jacobian, _ = _jacobian(fit, index, run, times)
    sensitivity = future_jacobian - memory.predict(past_jacobian)
    precision = past_jacobian.T @ past_jacobian + np.diag(prior)
    # Each row sums to sᵀ·precision⁻¹·s, for that time's sensitivity s. The trend's terms are first.
    by_parameter = sensitivity * np.linalg.solve(precision, sensitivity.T).T

    # Linearised, an error in a frequency grows without bound. In truth the wave loses its phase.
    # So the parameters may add no more than the trend's part, a wholly lost phase, and as much
    # again as the variance so far.
    trend_variance = np.abs(np.sum(by_parameter[:, : fit.degree + 1], axis=1))
    ceiling = trend_variance + lost_phase_variance + variance
    parameter_variance = np.minimum(np.sum(by_parameter, axis=1), ceiling)
    total_variance = variance.clip(0) + parameter_variance
    return noise_mean, _half_width(fit, index, total_variance, len(prior))


def _covariance_factors(
    fit: Fit, index: int, past: Channel, times: np.ndarray, run: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return P and F, for which the noise's covariance of future with past is F·Pᵀ.

    The noise's variance at the future `times` comes third. The covariance at a lag τ > 0 is
    Re Σ coefficient·exp(λτ), times the `scale` of the noise at both times. The factors follow from
    exp(λ·(t − s)) = exp(λ·(t − end))·exp(λ·(end − s)), where `end` is the time of the last sample.
    """
    kernels = fit.noise.kernels
    weights = fit.noise.kernel_weights[index]
    coefficients, exponents = kernels.mixture(weights)
    past_scale = fit.noise.scale(fit.samples, index, past.times, run)
    future_scale = fit.noise.scale(fit.samples, index, times, run)

    # Viewed as floats, the dot product of conj(a) and b is Re(a·b).
    end = past.times[-1]
    past_factor = np.exp(np.outer(end - past.times, exponents)).view(float)
    future_factor = (coefficients * np.exp(np.outer(times - end, exponents))).conj().view(float)
    # At lag 0 the white terms count too. A future error bar is taken to be the median one, 1.
    variance = weights @ (kernels.white + kernels.error_bars) + coefficients.real.sum()
    return (
        past_scale[:, None] * past_factor,
        future_scale[:, None] * future_factor,
        variance * future_scale**2,
    )


def _half_width(fit: Fit, index: int, variance: np.ndarray, parameter_count: int) -> np.ndarray:
    """Return half of Student's 95% interval, where each run has so many fitted parameters."""
    channel = fit.samples.channels[index]
    sample_count = len(channel.times)
    freedom = max(sample_count - parameter_count * channel.run_count, MIN_DEGREES_OF_FREEDOM)
    # The fitted noise is too low by what the waves took. REML has already allowed for the trend.
    bias_correction = sample_count / (freedom + (fit.degree + 1) * channel.run_count)
    return stdtrit(freedom, 0.975) * np.sqrt(bias_correction * variance)


def _extrapolation_error(fit: Fit, wave: Wave, times: np.ndarray) -> np.ndarray | float:
    """Return the relative error of a wave's forecast, if a model as plausible as its own were true.

    A glide, the spline of a wave's log-amplitude and phase, is carried on along its tangent, but
    might go on bending. A slow exponential growth might be linear. Other waves have no such rival,
    and get 0.
    """
    if wave.glide:
        glide = wave.glide
        time_beyond = (times - glide.window[1]).clip(0)
        last_quarter = glide.times[-GRID_POINTS // 4 :]
        curvature = np.abs(np.gradient(glide(last_quarter, derivative=1), last_quarter)).mean()
        # The slope at a spline's end is less sure than the mean one, the more so for more knots.
        slope_error = len(glide.coefficients) * np.hypot(*wave.standard_errors)
        error = curvature * time_beyond**2 + slope_error * time_beyond
        return np.minimum(error, MAX_RELATIVE_ERROR)

    rate = wave.growth_rate
    grows_slowly = 0 < rate * fit.samples.span < NEARLY_LINEAR_GROWTH
    if wave.angular_frequency == 0 or not grows_slowly:
        return 0.0
    # The rival is the straight line that best fits the exponential envelope within the record.
    record_times = np.linspace(0, fit.samples.span, 9)
    line = np.polyfit(record_times, np.exp(rate * record_times), 1)
    return 1 - np.polyval(line, times) * np.exp(-rate * times)


def _jacobian(fit: Fit, index: int, run: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the derivatives (times, parameters) of trend plus waves, and the prior precisions.

    They are for one `run` of channel `index`. The parameters are the trend's coefficients, the
    amplitudes, and then the fitted frequencies and growth rates. All channels and runs share those
    last ones, so what the others say about them serves as their prior.
    """
    samples = fit.samples
    bases = [wave.basis(samples, times) for wave in fit.waves]
    columns = [trend_columns(samples, times, run, fit.degree)]
    columns += [basis.view(float) for basis in bases]
    precisions = list(prior_precisions(fit.degree, fit.waves))

    # Each run of each channel is taken to give an equal share of an exponent's precision.
    share_of_others = 1 - 1 / (len(samples.channels) * len(samples.spans))
    prior_share = share_of_others + MIN_PRIOR_SHARE
    for wave, basis in zip(fit.waves, bases, strict=True):
        harmonics = wave.amplitudes[index, run] * basis
        elapsed = times - wave.origin(samples)
        frequency_error, rate_error = wave.standard_errors
        # With a warp or a glide, the phase follows a fitted curve and the frequency is held fixed.
        if wave.angular_frequency > 0 and wave.warp is None and not wave.glide:
            by_frequency = (-harmonics.imag @ wave.orders) * elapsed
            columns.append(by_frequency[:, None])
            precisions.append(prior_share / frequency_error**2)
        if wave.has_free_rate:
            by_rate = harmonics.real.sum(axis=1) * elapsed
            columns.append(by_rate[:, None])
            precisions.append(prior_share / rate_error**2)
    return np.hstack(columns), np.array(precisions)
