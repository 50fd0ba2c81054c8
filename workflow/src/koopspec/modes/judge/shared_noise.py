"""Checks against false cycles from noise that the channels share.

The likelihood takes the channels to be independent. Where one process moves several of them, as
El Niño does, a chance peak of it is counted in each, and mixing them can make peaks of its own.
"""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.penalties import wave_penalty
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.peaks import frequencies_up_to_peak, rises_to_peak
from koopspec.modes.prepare.samples import NEARLY_FULL_COVERAGE, TINY, Samples, exponential

NEIGHBOURS = 12
"""The Fourier frequencies on each side of a line at which the noise is measured."""

MIN_INFLATION = 1.2
"""With 24 neighbours, independent channels exceed 1 by about this much."""

MAX_LOG_CHANGE = 6
"""A wave that changes by more e-foldings is so broad that its neighbours are part of it."""

MIN_COLUMN_PROMINENCE = 1.5
"""How much higher than its slow flank a peak must be, in a measured column's periodogram."""

FLANK_WIDTHS = (2.0, 8.0)
"""That flank lies between so many of the peak's widths below it."""


def is_line_of_shared_noise(fit: Fit, wave: Wave, whiteners: list[Whitener]) -> bool:
    """Return whether a wave is only a chance peak of noise that several channels share.

    The likelihood takes the channels to be independent, and so counts such noise more than once.
    The residuals at neighbouring frequencies are projected on the wave's pattern across the
    channels. Their power, over that of independent channels, is the inflation. The wave is false if
    its gain in log-likelihood, divided by that, no longer exceeds its penalty.
    """
    samples = fit.samples
    # One channel shares nothing, and a brief wave is so broad that its neighbours are part of it.
    if len(samples.channels) == 1 or abs(wave.growth_rate) * samples.span > MAX_LOG_CHANGE:
        return False
    line = wave.strongest_harmonic()
    whitened_line = [
        whitener.whiten(line.values(samples, index)[:, None])[:, 0]
        for index, whitener in enumerate(whiteners)
    ]
    pattern = _fourier_coefficients(samples, whitened_line, line.angular_frequency)

    offsets = np.delete(np.arange(-NEIGHBOURS, NEIGHBOURS + 1), NEIGHBOURS)
    neighbours = line.angular_frequency + samples.resolution * offsets
    neighbours = neighbours[(neighbours > 0) & (neighbours < samples.max_frequency)]
    projected_power = 0.0
    for frequency in neighbours:
        noise = _fourier_coefficients(samples, fit.whitened, frequency)
        projected_power += np.sum(np.abs(np.sum(pattern.conj() * noise, axis=0)) ** 2)
    # In white noise, a channel's squared coefficients add up to 1 over its runs.
    if_independent = np.sum(np.abs(pattern) ** 2) * len(neighbours) / len(samples.spans)
    inflation = projected_power / (if_independent + TINY)

    if inflation < MIN_INFLATION:
        return False
    deflated = replace(wave, harmonic_gains=wave.harmonic_gains / inflation)
    return bool(deflated.channel_gains.sum() <= wave_penalty(samples, deflated))


def _fourier_coefficients(
    samples: Samples, series: list[np.ndarray], frequency: float
) -> np.ndarray:
    """Return each channel's Fourier coefficient in each run, over the root of its length."""
    run_count = len(samples.spans)
    coefficients = []
    for channel, values in zip(samples.channels, series, strict=True):
        terms = values * exponential(-1j * frequency, channel.times) / np.sqrt(len(values))
        real = np.bincount(channel.runs, terms.real, run_count)
        imaginary = np.bincount(channel.runs, terms.imag, run_count)
        coefficients.append(real + 1j * imaginary)
    return np.array(coefficients)


def is_peak_of_mixing(fit: Fit, pole: complex, loadings: np.ndarray | None) -> bool:
    """Return whether a peak shows in the channels, but in no column that was measured.

    The channels are mixtures of the columns, and the sum of a series and its own delayed copy has a
    comb of peaks, though neither has any. `loadings` is (channels, columns), and turns the channels
    back into the columns. It is None if there are too many columns to look at.
    """
    if loadings is None or len(loadings) == 1:
        return False
    samples = fit.samples
    channel_spectra = fit.noise.spectra(frequencies_up_to_peak(pole), samples.gridded)
    # Independent channels give a column the sum of their spectra, times the squared loadings.
    is_peaked = rises_to_peak(channel_spectra @ np.nan_to_num(loadings) ** 2)
    if samples.coverage < NEARLY_FULL_COVERAGE:  # With gaps, the periodogram is full of aliases.
        return not is_peaked.any()

    # The fitted spectra know nothing of what the channels share, so the periodogram must agree.
    common_times = samples.channels[0].separated_times
    residuals = [
        np.interp(common_times, channel.separated_times, residual)
        for channel, residual in zip(samples.channels, fit.residuals, strict=True)
    ]
    columns = loadings.T[is_peaked] @ np.array(residuals)
    return not any(_has_measured_peak(samples, column, pole) for column in columns)


def _has_measured_peak(samples: Samples, values: np.ndarray, pole: complex) -> bool:
    """Return whether a series has more power at a pole than on that pole's slow flank."""
    frequencies, power = periodogram(samples, samples.channels[0], values, 2)
    width = max(-pole.real, samples.resolution)
    widths_below = (pole.imag - frequencies) / width
    near, far = FLANK_WIDTHS
    near = min(near, pole.imag / width / 2)  # A broad peak's flank starts an octave down.
    on_flank = (near < widths_below) & (widths_below < far) & (frequencies > pole.imag / 4)
    if not on_flank.any():
        return True
    flank_mean = np.median(power[on_flank]) / np.log(2)  # A periodogram is exponential.
    return bool(power[np.abs(widths_below) < 1].mean() > MIN_COLUMN_PROMINENCE * flank_mean)
