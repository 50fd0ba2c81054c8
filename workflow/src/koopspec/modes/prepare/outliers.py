"""Isolated outliers, which a Gaussian likelihood would chase."""

import numpy as np
from scipy.ndimage import median_filter

MIN_SAMPLES = 20
"""Fewer samples give no robust estimate of the noise."""

MEDIAN_WINDOW = 5
"""A running median of so many samples ignores one or two outliers in a row."""

SCALE_WINDOW = 15
"""The samples over which the local noise is measured, so that a noisy stretch is not cut out."""

MEDIAN_DIFFERENCE = 0.95
"""The median of |x − y|, for independent standard normal x and y."""

UPPER_QUARTILE_DIFFERENCE = 1.63
"""The upper quartile of |x − y|."""

THRESHOLD = 6.0
"""In standard deviations. A Gaussian variable goes so far twice in a billion draws."""

MAX_OUTLIER_FRACTION = 0.05
"""Spikes that are more common than this are the signal."""

MAX_SPIKE_WIDTH = 2
"""Outlying samples within so many steps of each other belong to one spike."""

MIN_INTERVALS = 3
"""Fewer intervals between spikes cannot show that they are periodic."""

BEAT_TOLERANCE = 0.15
"""How near to a whole number of beats an interval must be. Random ones are 30% of the time."""

MIN_ON_BEAT = 0.7
"""The fraction of intervals on the beat from which spikes are periodic."""


def find_outliers(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return a mask of the samples that lie far from their running median (a Hampel filter).

    Nothing is marked if such spikes are common or periodic, as they are then the signal. Nor is it
    if most neighbouring values are equal somewhere, so that the noise has no scale.
    """
    no_outliers = np.zeros(len(values), bool)
    if len(values) < MIN_SAMPLES:
        return no_outliers

    # Differences between neighbours show the noise, whatever the slow signal is.
    differences = np.abs(np.diff(values, append=values[-2]))
    # Each divisor is that quantile for Gaussian noise of variance 1, so scales are deviations.
    overall_scale = np.quantile(differences, 0.75) / UPPER_QUARTILE_DIFFERENCE
    local_scale = median_filter(differences, SCALE_WINDOW) / MEDIAN_DIFFERENCE
    # The local scale can only raise the threshold, so that a noisy stretch is not cut out.
    scale = np.maximum(overall_scale, local_scale)
    if (scale == 0).any():
        return no_outliers

    deviations = values - median_filter(values, MEDIAN_WINDOW, mode="mirror")
    is_outlier = np.abs(deviations) > THRESHOLD * scale
    if is_outlier.mean() > MAX_OUTLIER_FRACTION or _are_periodic(times[is_outlier]):
        return no_outliers
    return is_outlier


def _are_periodic(spike_times: np.ndarray) -> bool:
    """Return whether most intervals between spikes are whole multiples of the median interval."""
    intervals = np.diff(spike_times)
    intervals = intervals[intervals > MAX_SPIKE_WIDTH]
    if len(intervals) < MIN_INTERVALS:
        return False
    beats = intervals / np.median(intervals)
    whole_beats = np.rint(beats)
    is_on_beat = (whole_beats >= 1) & (np.abs(beats - whole_beats) < BEAT_TOLERANCE)
    return bool(is_on_beat.mean() > MIN_ON_BEAT)
