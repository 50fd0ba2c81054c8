"""Whether segments of a table that has no times are one record, or separate recordings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc

from koopspec.checks.limits import FEWEST_SAMPLES
from koopspec.reading.omissions import with_notes
from koopspec.reading.tables.columns import Column, Options, Table
from koopspec.reading.tables.roles import NONE

SEGMENT = "segment"
"""The value of --trajectory that makes each segment a trajectory."""

FALSE_SPLIT_RATE = 0.01
"""The share of continuous records that may be taken for separate recordings."""

LOOKBACK = 400
"""The samples before a boundary that it is ranked among, so that one alone can pass that test."""

AUTOREGRESSION_ORDER = 6
"""An autoregression of this order can follow three oscillations in each column."""

MAX_BOUNDARIES = 200
"""No more boundaries than this are tested, which bounds the cost for a long file."""


def with_segments(table: Table, length: int, options: Options) -> Table:
    """Return the table as trajectories of `length` rows, if its values jump from one to the next.

    `length` is the number of samples that the file states for each segment of a recording.
    `--trajectory segment` splits them without that test, and any other --trajectory leaves the
    table as it is. Otherwise a caution says which way the test went.
    """
    row_count = len(table.lines)
    if not FEWEST_SAMPLES <= length < row_count or options.trajectory not in (None, SEGMENT):
        return table
    labels = np.arange(row_count) // length
    if options.trajectory == SEGMENT:
        return as_trajectories(table, labels, options)
    opening = f"It holds {labels[-1] + 1} segments of {length} samples, with no times between them."
    if _jumps_between(table.columns, length):
        caution = (
            f"{opening} The values jump from one to the next, so each was read as a trajectory. "
            "--trajectory none joins them."
        )
        return with_notes(as_trajectories(table, labels, options), cautions=[caution])
    caution = (
        f"{opening} The values run on, so they were read as one record. --trajectory {SEGMENT} "
        "keeps them apart."
    )
    return with_notes(table, cautions=[caution])


def as_trajectories(table: Table, labels: np.ndarray, options: Options) -> Table:
    """Return the table with a column of these labels, which tells its trajectories apart."""
    if options.trajectory == NONE or not labels.any():
        return table
    name = SEGMENT if options.trajectory == SEGMENT else "trajectory"
    columns = [*table.columns, Column(name, labels.astype(float))]
    return replace(table, columns=columns, roles=table.roles | {"trajectory": name})


def _jumps_between(columns: Sequence[Column], length: int) -> bool:
    """Return whether the first sample of a segment is harder to predict than those before it.

    In a continuous record, the rank of its error among theirs is uniform. Fisher's method joins
    the ranks of all the boundaries.
    """
    order = min(AUTOREGRESSION_ORDER, length // 3)
    samples_before = min(length, LOOKBACK + order)
    starts = np.arange(length, len(columns[0].values), length)[:MAX_BOUNDARIES]
    # Each stretch ends in the first sample of a segment.
    stretch_rows = starts[:, None] + np.arange(-samples_before, 1)
    errors = np.zeros((len(starts), samples_before + 1 - order))
    for column in columns:
        if column.is_number and np.isfinite(column.values[stretch_rows]).all():
            errors += _prediction_errors(column.values[stretch_rows], order)

    errors_at_starts = errors[:, -1:]
    p_values = (errors >= errors_at_starts).mean(axis=1)
    chi_squared = -2 * np.log(p_values).sum()
    return bool(chdtrc(2 * len(starts), chi_squared) < FALSE_SPLIT_RATE)


def _prediction_errors(stretches: np.ndarray, order: int) -> np.ndarray:
    """Return the squared errors of one autoregression on all the stretches, over their mean.

    `stretches` is (count, length), and the result (count, length − order).
    """
    windows = sliding_window_view(stretches - stretches.mean(), order + 1, axis=1)
    past = windows[..., :-1].reshape(-1, order)
    present = windows[..., -1].ravel()
    coefficients, *_ = np.linalg.lstsq(past, present)
    squares = (present - past @ coefficients) ** 2
    return squares.reshape(len(stretches), -1) / (squares.mean() or 1.0)
