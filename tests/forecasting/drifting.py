"""Hourly records whose level drifts, and how well they are forecast once it has moved."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

LEAD = 96
LATER = 1500
"""The hours that follow those that are fitted."""


def record(seed, hours=6000, columns=5, walk=0.02):
    """A daily cycle of amplitude 0.4, red noise of spread 0.46, and a walk with steps of `walk`."""
    rng = np.random.default_rng(seed)
    shape = (hours + LATER, columns)
    phases = 2 * np.pi * (np.arange(shape[0])[:, None] / 24 + rng.random(columns))
    noise = lfilter([1], [1, -0.9], 0.2 * rng.normal(size=shape), axis=0)
    values = 0.4 * np.sin(phases) + noise + walk * rng.normal(size=shape).cumsum(axis=0)
    return values[:hours], values[hours:]


def error_ratio(model, later):
    """The model's squared error over LEAD hours, over that of repeating the last sample."""
    given = model.delays + 1
    windows = sliding_window_view(later, given + LEAD, axis=0)[::23].swapaxes(1, 2)
    histories = windows[:, :given]
    truth = windows[:, given:]
    forecasts = model.forecast(histories, LEAD)["mean"].to_numpy()
    return float(np.mean((forecasts - truth) ** 2) / np.mean((histories[:, -1:] - truth) ** 2))
