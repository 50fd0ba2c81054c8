"""A record's spectral density, as the picture of its modes shows it."""

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.noise import KERNELS_PER_POLE
from koopspec.modes.fit.periodograms import fine_padding, periodogram
from koopspec.spectral.correlations import autocorrelations, smoothed_density

MAX_POINTS = 1500
"""The most frequencies that are returned, which is about the pixels across a picture."""

TAPER_FRACTION = 0.1
"""The part of a run, at each end, over which Tukey's taper rises. It limits spectral leakage."""


def density(fit: Fit, variance_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return frequencies, the detrended record's density, and that of its fitted background.

    Densities are one-sided, in variance per unit of angular frequency, and are sums over the
    channels with the `variance_weights`. The background is the fitted noise without its peaks. The
    record's density is averaged in logarithmic bins, but the bin of a fitted sinusoid shows its
    highest value, to keep the peak.
    """
    samples = fit.samples
    total = np.zeros(1)
    for index, weight in enumerate(variance_weights):
        frequencies, power = _detrended_power(fit, index)
        # White noise of variance 1 has the power 1, which is spread over the range 0 to π.
        total = total + weight * power / np.pi

    edges = np.geomspace(samples.resolution, samples.max_frequency, MAX_POINTS)
    bin_starts = np.unique(np.searchsorted(frequencies, edges).clip(max=len(frequencies) - 1))
    bin_sizes = np.diff(bin_starts, append=len(frequencies))
    centres = np.add.reduceat(frequencies, bin_starts) / bin_sizes
    binned = np.add.reduceat(total, bin_starts) / bin_sizes
    bin_maxima = np.maximum.reduceat(total, bin_starts)
    for wave in fit.waves:
        bins = (np.searchsorted(frequencies[bin_starts], wave.angular_frequencies) - 1).clip(0)
        binned[bins] = bin_maxima[bins]
    return centres, binned, _background_density(fit, variance_weights, centres)


def _detrended_power(fit: Fit, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and the power of a tapered channel. White noise of variance 1 has 1."""
    samples = fit.samples
    channel = samples.channels[index]
    run_spans = samples.spans[channel.runs]
    from_nearer_end = np.minimum(channel.times, run_spans - channel.times) + 1
    ramp = (from_nearer_end / (TAPER_FRACTION * run_spans + 1)).clip(0, 1)
    taper = np.sin(np.pi / 2 * ramp) ** 2
    values = (channel.values - fit.trend(index)) * taper / np.sqrt(np.mean(taper**2))

    if samples.gridded and len(samples.spans) == 1:
        zero_filled = np.bincount(channel.times.astype(int), values, int(samples.span) + 1)
        frequencies, measure = smoothed_density(autocorrelations(zero_filled), 4 * MAX_POINTS)
        return frequencies, 2 * np.pi * measure * len(zero_filled) / len(values)
    frequencies, power = periodogram(samples, channel, values, fine_padding(samples))
    return frequencies, power / channel.run_count


def _background_density(
    fit: Fit, variance_weights: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """Return the density of the fitted noise without its peaks, or NaN if the times are uneven.

    Uneven times smear each frequency over all others, so the record's density is not comparable.
    """
    if not fit.samples.gridded:
        return np.full(len(frequencies), np.nan)
    noise = fit.noise
    of_real_pole = np.repeat(noise.poles.imag == 0, KERNELS_PER_POLE)
    is_peakless = np.append(np.ones(len(noise.background), bool), of_real_pole)
    weights = np.where(is_peakless, variance_weights @ noise.kernel_weights, 0)
    return noise.kernels.spectra(frequencies) @ weights / np.pi
