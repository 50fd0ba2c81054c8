"""The parts of a fit at any times: its trend and waves, and the posterior of its driven modes."""

from collections.abc import Sequence

import numpy as np

from koopspec.modes.fit.design import trend_columns
from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import posterior_mean
from koopspec.modes.fit.noise import Noise
from koopspec.modes.fit.warps import phase_diffusion
from koopspec.modes.fit.waves import Wave

MIN_DRIFT_SAMPLES = 30
"""With fewer samples, a parabola fits much of any residual by chance."""

MIN_DRIFT_FRACTION = 1 / 3
"""A parabola that explains more of a residual's sum of squares than this is shown as a trend."""

SHAPE_TIMES = 2000
"""The times at which a driven mode is sampled to find its shape."""


def deterministic_part(fit: Fit, waves: Sequence[Wave], times: np.ndarray, run: int) -> np.ndarray:
    """Return the expected value of the trend and these waves, as (times, channels)."""
    values = trend_columns(fit.samples, times, run, fit.degree) @ fit.trends[:, run].T
    for wave in waves:
        expected_basis = wave.basis(fit.samples, times) * phase_coherence(fit, wave, times)
        values += (expected_basis @ wave.amplitudes[:, run].T).real
    return values


def phase_coherence(fit: Fit, wave: Wave, times: np.ndarray) -> np.ndarray | float:
    """Return the factor (times, orders) by which a wandering phase shrinks each harmonic's mean.

    It is 1 within the record, and for a wave with no warp. At a time τ beyond the record, a phase
    that diffuses at the rate D leaves the k-th harmonic exp(−k²Dτ / 2).
    """
    if wave.warp is None:
        return 1.0
    time_beyond = np.abs(times - times.clip(0, fit.samples.span))
    diffusion_rate, _ = phase_diffusion(wave.warp)
    return np.exp(-np.outer(time_beyond, wave.orders**2) * diffusion_rate / 2)


def residual_drift(fit: Fit, times: np.ndarray, run: int) -> np.ndarray:
    """Return a parabola through each residual where that explains much, as (times, channels).

    Slow noise can take for its own what a reader sees as the trend. The parabola stays level
    beyond the ends of the run.
    """
    samples = fit.samples
    drift = np.zeros((len(times), len(samples.channels)))
    at_new_times = trend_columns(samples, times.clip(0, samples.spans[run]), run, degree=2)
    for index, channel in enumerate(samples.channels):
        start, end = np.searchsorted(channel.runs, [run, run + 1])
        residual = fit.residuals[index][start:end]
        if len(residual) < MIN_DRIFT_SAMPLES:
            continue
        at_samples = trend_columns(samples, channel.times[start:end], run, degree=2)
        coefficients = np.linalg.lstsq(at_samples, residual)[0]
        explained = residual @ at_samples @ coefficients
        if explained > MIN_DRIFT_FRACTION * residual @ residual:
            drift[:, index] = at_new_times @ coefficients
    return drift


def driven_part(fit: Fit, pole_indices: Sequence[int], times: np.ndarray, run: int) -> np.ndarray:
    """Return the mean of these driven modes' sum given the data, as (times, channels)."""
    samples = fit.samples
    noise = fit.noise
    values = np.zeros((len(times), len(samples.channels)))
    if not pole_indices:
        return values
    weights = _weights_of_poles(noise, pole_indices)
    for index, channel in enumerate(samples.channels):
        rows = np.flatnonzero(channel.runs == run)
        if rows.size == 0:
            continue
        this_run = channel.take(rows)
        whitener = noise.whitener(samples, index, this_run)
        solved = whitener.solve(fit.residuals[index][rows, None])[:, 0]
        mean = posterior_mean(noise.kernels, weights[index], this_run.times, solved, times)
        values[:, index] = noise.scale(samples, index, times, run) * mean
    return values


def realised_variances(fit: Fit, pole_index: int, solved: list[np.ndarray]) -> np.ndarray:
    """Return the variance that a driven mode accounts for in each channel's residual r.

    `solved` holds each channel's K⁻¹r. The noise's components have posterior means that add up to
    r, so their covariances with r add up to its variance. A mode gets that covariance, or its
    posterior mean's own mean square if that is larger.
    """
    noise = fit.noise
    weights = _weights_of_poles(noise, [pole_index])
    variances = []
    for index, channel in enumerate(fit.samples.channels):
        times = channel.separated_times
        mean = posterior_mean(noise.kernels, weights[index], times, solved[index], times)
        mean *= noise.scale(fit.samples, index, channel.times, channel.runs)
        variances.append(max(np.mean(mean * fit.residuals[index]), np.mean(mean**2)))
    return np.array(variances)


def analytic_signal(fit: Fit, pole_index: int, times: np.ndarray, run: int) -> np.ndarray:
    """Return a driven mode's posterior mean plus i times its quadrature, as (times, channels).

    For a narrow band, the quadrature is half the difference between the values a quarter of a
    period before and after. A mode that does not oscillate has none.
    """
    signal = driven_part(fit, [pole_index], times, run).astype(complex)
    frequency = fit.noise.poles[pole_index].imag
    if frequency != 0:
        quarter_period = np.pi / 2 / frequency
        before = driven_part(fit, [pole_index], times - quarter_period, run)
        after = driven_part(fit, [pole_index], times + quarter_period, run)
        signal += 0.5j * (before - after)
    return signal


def driven_shape(fit: Fit, pole_index: int) -> np.ndarray:
    """Return a driven mode's complex amplitude in each channel.

    The sizes follow from the fitted variances, and the phases from the first principal component
    of the analytic signal. The mode's own phase wanders, so the strongest channel is given 0.
    """
    samples = fit.samples
    noise = fit.noise
    longest_run = int(samples.spans.argmax())
    times = np.linspace(0, samples.span, SHAPE_TIMES)
    signal = analytic_signal(fit, pole_index, times, longest_run)
    component = np.linalg.svd(signal, full_matrices=False).Vh[0]
    strongest = np.abs(component).argmax()
    phases = np.angle(component * np.exp(-1j * np.angle(component[strongest])))

    variances = noise.kernel_weights[:, noise.kernels_of_pole(pole_index)].sum(axis=1)
    for index in range(len(variances)):
        variances[index] *= np.mean(noise.scale(samples, index, times, longest_run) ** 2)
    # A sinusoid's variance is half the square of its amplitude.
    squared_amplitudes = 2 * variances if noise.poles[pole_index].imag else variances
    return np.exp(1j * phases) * np.sqrt(squared_amplitudes)


def _weights_of_poles(noise: Noise, pole_indices: Sequence[int]) -> np.ndarray:
    """Return the kernel weights (channels, kernels), with 0 for all but these poles' kernels."""
    weights = np.zeros_like(noise.kernel_weights)
    for pole_index in pole_indices:
        kernels = noise.kernels_of_pole(pole_index)
        weights[:, kernels] = noise.kernel_weights[:, kernels]
    return weights
