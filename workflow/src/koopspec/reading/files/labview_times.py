"""One clock for the segments of a LabVIEW file, from their own times and their headers' stamps."""

from decimal import Decimal
from itertools import pairwise

import numpy as np


def implied_times(
    stated_step: Decimal, lengths: np.ndarray, origins: np.ndarray, stamps: np.ndarray
) -> np.ndarray:
    """Return each row's time, from its segment's origin and the step.

    Delta_X has six decimals, and X0 and the stamps many more. Where those advance by a segment's
    length, to within that rounding, they give the step.

    Args:
        stated_step: Delta_X, with the digits that were written.
        lengths: Each segment's number of rows.
        origins: Each segment's X0.
        stamps: Each header's Date and Time, in seconds from the first.
    """
    step = float(stated_step)
    rounding = 10.0 ** int(stated_step.as_tuple().exponent) / 2
    for starts in (origins, stamps):
        implied_steps = np.diff(starts) / lengths[:-1]
        is_contiguous = np.abs(implied_steps - step) <= rounding
        if is_contiguous.any():
            step = float(np.median(implied_steps[is_contiguous]))
            break
    segments = zip(origins, lengths, strict=True)
    return np.concatenate([origin + step * np.arange(length) for origin, length in segments])


def joined_times(
    times: np.ndarray, lengths: np.ndarray, stamps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's time, and its trajectory from 0.

    A trajectory ends where the time starts again, unless the next header's stamp says that its
    segment follows without a break. That segment's times are then shifted to carry on.

    Args:
        times: Each row's time, by its own segment's clock.
        lengths: Each segment's number of rows.
        stamps: Each header's Date and Time, in seconds from the first.
    """
    times_ever_rise = (np.diff(times) > 0).any()
    if lengths.max() == 1 and not times_ever_rise and (np.diff(stamps) > 0).all():
        return stamps, np.zeros(len(times), int)  # A logger that writes one row under each header.

    step = _usual_step(times)
    times = times.copy()
    first_rows = np.cumsum(lengths) - lengths
    for earlier, later in pairwise(range(len(lengths))):
        first_row = first_rows[later]
        previous_end = times[first_row - 1]
        start = times[first_row]
        start_by_stamp = times[first_rows[earlier]] + stamps[later] - stamps[earlier]
        follows_by_stamp = abs(start_by_stamp - previous_end - step) < step / 2
        if start <= previous_end and follows_by_stamp:
            times[first_row : first_row + lengths[later]] += previous_end + step - start
    is_restart = np.diff(times, prepend=-np.inf) < 0
    return times, np.cumsum(is_restart)


def _usual_step(times: np.ndarray) -> float:
    """Return the mean rise of the times, apart from gaps, or 0 if they never rise.

    The mean undoes the rounding of written times. A rise of twice the median or more is a gap.
    """
    steps = np.diff(times)
    rises = steps[steps > 0]
    if rises.size == 0:
        return 0.0
    return rises[rises < 2 * np.median(rises)].mean()
