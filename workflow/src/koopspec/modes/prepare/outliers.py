"""Isolated outliers, which a Gaussian likelihood would chase."""

import numpy as np
from scipy.ndimage import median_filter

DEVIATIONS = 6.0
MOST_SHARE = 0.05


def find_outliers(values: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Samples that stand far off both their neighbours, on the same side (after Hampel).

    Spikes that come at a steady beat are a cycle, and many spikes are the signal: both stay.
    """
    none = np.zeros(len(values), bool)
    if len(values) < 20:
        return none
    off = values - median_filter(values, 5, mode="mirror")
    steps = np.abs(np.diff(values, append=values[-2]))
    scale = np.maximum(np.quantile(steps, 0.75) / 1.63, median_filter(steps, 15) / 0.95)
    outlying = np.abs(off) > DEVIATIONS * scale
    if not scale.all() or not 0 < outlying.mean() <= MOST_SHARE or _keeps_a_beat(t[outlying]):
        return none
    return outlying


def _keeps_a_beat(times: np.ndarray) -> bool:
    gaps = np.diff(times)
    gaps = gaps[gaps > 2]
    if len(gaps) < 3:
        return False
    beats = gaps / np.median(gaps)
    return bool(np.mean((np.abs(beats - np.rint(beats)) < 0.15) & (beats > 0.5)) > 0.7)
