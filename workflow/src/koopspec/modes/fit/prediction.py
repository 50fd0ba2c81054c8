"""The channels of a fit at any times: what its modes explain, and what comes next."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from koopspec.modes.fit.design import trend_columns
from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.glides import POINTS
from koopspec.modes.fit.kernels import merged, smooth
from koopspec.modes.fit.regression import priors
from koopspec.modes.fit.warps import phase_diffusion
from koopspec.modes.fit.waves import Wave

STRAIGHT = 2.0
"""Factors of e in a record, up to which a growth may as well be linear."""
RECENT = 50_000
"""Samples that a forecast looks back over."""
DRIFT_SAMPLES, DRIFT_SHARE = 30, 1 / 3
"""From so many samples, a parabola that holds this share of the residual is a trend."""


def fixed_part(fit: Fit, waves: Sequence[Wave], t: np.ndarray, run: int) -> np.ndarray:
    """The trend and these waves, as (times, channels)."""
    values = trend_columns(fit.samples, t, run, fit.degree) @ fit.trends[:, run].T
    for wave in waves:
        values += (
            wave.basis(fit.samples, t) * _kept(fit, wave, t) @ wave.amplitudes[:, run].T
        ).real
    return values


def _kept(fit: Fit, wave: Wave, t: np.ndarray) -> np.ndarray | float:
    """What each harmonic keeps of its phase beyond the record, if that wanders."""
    if wave.warp is None:
        return 1.0
    beyond = np.abs(t - t.clip(0, fit.samples.span))
    return np.exp(-np.outer(beyond, wave.orders**2) * phase_diffusion(wave.warp)[0] / 2)


def drift(fit: Fit, t: np.ndarray, run: int) -> np.ndarray:
    """The trend that slow noise has taken for its own, if much. It stays level past the ends."""
    samples = fit.samples
    values = np.zeros((len(t), len(samples.channels)))
    wanted = trend_columns(samples, t.clip(0, samples.spans[run]), run, 2)
    for index, channel in enumerate(samples.channels):
        rows = slice(*np.searchsorted(channel.runs, [run, run + 1]))
        residual = fit.residuals[index][rows]
        if len(residual) >= DRIFT_SAMPLES:
            columns = trend_columns(samples, channel.times[rows], run, 2)
            beta = np.linalg.lstsq(columns, residual)[0]
            if residual @ columns @ beta > DRIFT_SHARE * residual @ residual:
                values[:, index] = wanted @ beta
    return values


def driven_part(fit: Fit, poles: Sequence[int], t: np.ndarray, run: int) -> np.ndarray:
    """The mean of these driven modes given the data, as (times, channels)."""
    noise, values = fit.noise, np.zeros((len(t), len(fit.samples.channels)))
    chosen = np.zeros(len(noise.kernels))
    for pole in poles:
        chosen[noise.kernels_of_pole(pole)] = 1
    for index, channel in enumerate(fit.samples.channels if poles else []):
        rows = np.flatnonzero(channel.runs == run)
        if rows.size:
            own, kernel_weights = channel.take(rows), noise.kernel_weights[index]
            whitener = noise.whitener(fit.samples, index, own)
            solved = whitener.solve(fit.residuals[index][rows, None])
            mean = smooth(
                *merged(noise.kernels, kernel_weights * chosen), own.times, solved[:, 0], t
            )
            values[:, index] = noise.scale(fit.samples, index, t, run) * mean
    return values


def realised_variances(fit: Fit, pole: int, solved: list[np.ndarray]) -> np.ndarray:
    """What a driven mode holds of each channel's residual r, given K⁻¹r: the parts add up to r²."""
    noise, own = fit.noise, np.zeros(len(fit.noise.kernels))
    own[noise.kernels_of_pole(pole)] = 1
    variances = []
    for index, channel in enumerate(fit.samples.channels):
        terms = merged(noise.kernels, noise.kernel_weights[index] * own)
        part = smooth(*terms, channel.separated_times, solved[index], channel.separated_times)
        part *= noise.scale(fit.samples, index, channel.times, channel.runs)
        variances.append(max(np.mean(part * fit.residuals[index]), np.mean(part**2)))
    return np.array(variances)


def analytic_part(fit: Fit, pole: int, t: np.ndarray, run: int) -> np.ndarray:
    """A driven mode's mean given the data, with its quadrature as the imaginary part."""
    signal, turn = driven_part(fit, [pole], t, run).astype(complex), fit.noise.poles[pole].imag
    if turn:
        before, after = (driven_part(fit, [pole], t + k * np.pi / 2 / turn, run) for k in (-1, 1))
        signal += 0.5j * (before - after)
    return signal


def driven_shape(fit: Fit, pole: int) -> np.ndarray:
    """A driven mode's amplitude and relative phase in each channel. Its own phase wanders."""
    exponent, run = fit.noise.poles[pole], int(fit.samples.spans.argmax())
    signal = analytic_part(fit, pole, t := np.linspace(0, fit.samples.span, 2000), run)
    direction = np.linalg.svd(signal, full_matrices=False)[2][0]
    direction = direction * np.exp(-1j * np.angle(direction[np.abs(direction).argmax()]))
    variance = fit.noise.kernel_weights[:, fit.noise.kernels_of_pole(pole)].sum(axis=1)
    variance *= [
        np.mean(fit.noise.scale(fit.samples, j, t, run) ** 2) for j in range(len(variance))
    ]
    return np.exp(1j * np.angle(direction)) * np.sqrt(variance * (2 if exponent.imag else 1))


def forecast(fit: Fit, t: np.ndarray, run: int) -> tuple[np.ndarray, np.ndarray]:
    """At times after the run's end: the mean, and half the width of its 95% band.

    The band holds the noise to come, and the doubt about the trend, amplitudes and exponents.
    """
    samples, noise = fit.samples, fit.noise
    mean = fixed_part(fit, fit.waves, t, run)
    margins = np.zeros_like(mean)
    for index, (whole, kernel_weights) in enumerate(
        zip(samples.channels, noise.kernel_weights, strict=True)
    ):
        weights, exponents = merged(noise.kernels, kernel_weights)
        variance = (
            kernel_weights @ (noise.kernels.white + noise.kernels.error_bars) + weights.real.sum()
        )
        rows = np.flatnonzero(whole.runs == run)[-RECENT:]
        if rows.size == 0:
            mean[:, index] = np.nan
            continue
        channel, end = whole.take(rows), whole.times[rows[-1]]
        whitener = noise.whitener(samples, index, channel)
        before, ahead = (
            noise.scale(samples, index, each, run)[:, None] for each in (channel.times, t)
        )
        variance = variance * ahead[:, 0] ** 2
        # The covariance of the future with the past has the rank of the exponents: future·pastᵀ.
        past = whitener.whiten(
            before * np.exp(np.outer(end - channel.times, exponents)).view(float)
        )
        future = ahead * (weights * np.exp(np.outer(t - end, exponents))).conj().view(float)
        innovations = whitener.whiten(fit.residuals[index][rows, None])
        mean[:, index] += future @ (past.T @ innovations)[:, 0]
        slopes, precision = _slopes(fit, index, run, channel.times)
        slopes = whitener.whiten(slopes)
        leverage = _slopes(fit, index, run, t)[0] - future @ (past.T @ slopes)
        doubt = np.linalg.solve(slopes.T @ slopes + np.diag(precision), leverage.T).T
        variance = variance - np.sum(future @ (past.T @ past) * future, axis=1)
        # A wave whose phase is lost errs by its amplitude, and by no more.
        lost = np.zeros(len(t))
        for wave in fit.waves:
            squares = np.abs(wave.amplitudes[index, run] * wave.basis(samples, t)) ** 2
            lost += squares.sum(axis=1)
            variance += squares.sum(axis=1) * _beyond_a_line(fit, wave, t) ** 2 / 4
            variance += np.sum(squares * (1 - _kept(fit, wave, t) ** 2), axis=1) / 2
        first = fit.degree + 1
        trend = np.abs(np.sum((leverage * doubt)[:, :first], axis=1))
        fitted = np.minimum(np.sum(leverage * doubt, axis=1), trend + lost + variance)
        dof = max(len(whole.times) - len(precision) * whole.run_count, 3)
        spent = len(whole.times) / max(dof + first * whole.run_count, 1)
        margins[:, index] = stdtrit(dof, 0.975) * np.sqrt(spent * (variance.clip(0) + fitted))
    return mean, margins


def _beyond_a_line(fit: Fit, wave: Wave, t: np.ndarray) -> np.ndarray | float:
    """The share of a slow growth that a straight line, which is as likely, would not give."""
    if wave.glide:  # Or the share by which it would differ, if its spline went on bending.
        beyond, last = (t - wave.glide.window[1]).clip(0), wave.glide.times[-POINTS // 4 :]
        slopes = wave.glide(last, 1)
        bend, doubt = np.abs(np.gradient(slopes, last)).mean(), np.hypot(*wave.standard_errors)
        return np.minimum(bend * beyond**2 + len(wave.glide.coefficients) * doubt * beyond, 2.0)
    rate, known = wave.exponent.real, np.linspace(0, fit.samples.span, 9)
    if not (wave.exponent.imag and 0 < rate * fit.samples.span < STRAIGHT):
        return 0.0
    return 1 - np.polyval(np.polyfit(known, np.exp(rate * known), 1), t) * np.exp(-rate * t)


def _slopes(fit: Fit, index: int, run: int, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A channel's derivatives by its coefficients and the exponents, and the prior on each."""
    samples = fit.samples
    columns = [trend_columns(samples, t, run, fit.degree)]
    columns += [wave.basis(samples, t).view(float) for wave in fit.waves]
    precision = list(priors(fit.degree, sum(len(wave.orders) for wave in fit.waves)))
    for wave in fit.waves:
        parts = wave.amplitudes[index, run] * wave.basis(samples, t)
        changes = np.array([-parts.imag @ wave.orders, parts.real.sum(axis=1)])
        moving = (
            wave.exponent.imag > 0 and wave.warp is None and not wave.glide,
            wave.has_free_rate,
        )
        changes *= t - wave.origin(samples)
        for slope, error, free in zip(changes, wave.standard_errors, moving, strict=True):
            if free:  # Other channels and runs know the exponent too.
                others = 1 - 1 / (len(samples.channels) * len(samples.spans))
                columns.append(slope[:, None])
                precision.append((others + 1e-3) / error**2)
    return np.hstack(columns), np.array(precision)
