"""A record's spectral measure, as the picture of its modes shows it."""

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.periodograms import periodogram
from koopspec.spectral.correlations import autocorrelations, smoothed_density

POINTS = 1500


def density(fit: Fit, variance_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Angular frequencies, the variance a radian of the detrended record, and of its background.

    Where frequencies crowd, each point is the highest of its bin if that is a line, or the mean.
    """
    samples, total = fit.samples, 0.0
    for index, (channel, energy) in enumerate(zip(samples.channels, variance_weights, strict=True)):
        ends = np.minimum(channel.times, samples.spans[channel.runs] - channel.times) + 1
        taper = np.sin(np.pi / 2 * (ends / (0.1 * samples.spans[channel.runs] + 1)).clip(0, 1)) ** 2
        values = (channel.values - fit.trend(index)) * taper / np.sqrt(np.mean(taper**2))
        if samples.gridded and len(samples.spans) == 1:
            series = np.bincount(channel.times.astype(int), values, int(samples.span) + 1)
            angles, measure = smoothed_density(autocorrelations(series), 4 * POINTS)
            power = 2 * np.pi * measure * len(series) / len(values)
        else:
            angles, power = periodogram(
                samples, channel, values, 4 if samples.independent_frequencies < 3e4 else 2
            )
            power = power / channel.run_count
        total = total + energy * power / np.pi
    edges = np.geomspace(samples.resolution, samples.max_frequency, POINTS)
    starts = np.unique(np.searchsorted(angles, edges).clip(max=len(angles) - 1))
    counts = np.diff(starts, append=len(angles))
    centres, shown = (np.add.reduceat(each, starts) / counts for each in (angles, total))
    highest = np.maximum.reduceat(total, starts)
    for wave in fit.waves:
        places = (np.searchsorted(angles[starts], wave.angular_frequencies) - 1).clip(0)
        shown[places] = highest[places]
    noise = fit.noise
    peakless = np.append(np.ones(len(noise.background)), np.repeat(noise.poles.imag == 0, 2))
    floor = noise.kernels.spectra(centres, samples.gridded) @ (
        variance_weights @ noise.kernel_weights * peakless
    )
    # At uneven times the window smears each frequency over all, so no curve is comparable.
    return centres, shown, floor / np.pi if samples.gridded else np.full(len(centres), np.nan)
