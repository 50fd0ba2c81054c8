"""One clock for the segments of a LabVIEW file, from their own times and their headers' stamps."""

from decimal import Decimal
from itertools import pairwise

import numpy as np


def implied_times(
    step: Decimal, lengths: np.ndarray, origins: np.ndarray, stamps: np.ndarray
) -> np.ndarray:
    """Each row's time, from its segment's X0 and the step.

    Delta_X has six decimals, and X0 and the stamps many more. Where those advance by a segment's
    length, to within that rounding, they give the step.
    """
    size = float(step)
    rounding = 10.0 ** int(step.as_tuple().exponent) / 2
    for starts in (origins, stamps):
        steps = np.diff(starts) / lengths[:-1]
        following = np.abs(steps - size) <= rounding
        if following.any():
            size = float(np.median(steps[following]))
            break
    segments = zip(origins, lengths, strict=True)
    return np.concatenate([origin + size * np.arange(length) for origin, length in segments])


def joined_times(
    times: np.ndarray, lengths: np.ndarray, stamps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' times, and their trajectories from 0.

    A trajectory ends where the time starts again, unless the next header's stamp, in seconds, says
    that its segment follows without a break.
    """
    times = times.copy()
    firsts = np.cumsum(lengths) - lengths
    steps = np.diff(times)
    if not (steps > 0).any() and (np.diff(stamps) > 0).all() and lengths.max() == 1:
        return stamps, np.zeros(len(times), int)  # A logger that writes one row under each header.
    # The mean undoes the rounding of written times. Steps across a gap have no say in it.
    rises = steps[steps > 0]
    step = rises[rises < 2 * np.median(rises)].mean() if rises.size else 0.0
    for earlier, later in pairwise(range(len(lengths))):
        rows = slice(firsts[later], firsts[later] + lengths[later])
        last = times[rows.start - 1]
        by_stamp = times[firsts[earlier]] + stamps[later] - stamps[earlier]
        if times[rows.start] <= last and abs(by_stamp - last - step) < step / 2:
            times[rows] += last + step - times[rows.start]
    restarts = np.diff(times, prepend=-np.inf) < 0
    return times, np.cumsum(restarts)
