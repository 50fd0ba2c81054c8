"""From a record's columns or cells to a few uncorrelated channels, by principal components."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.errors import InputError
from koopspec.reading.components import (
    AT_ONCE,
    as_real_cells,
    components,
    notes_on_scales,
    scaled,
    scales,
    with_gaps_filled,
)
from koopspec.reading.record import Record
from koopspec.spectral.pca import above_noise

MAX_CHANNELS = 20
"""A record with more cells is cut to at most so many components, as each one slows the search."""

MIN_CHANNELS = 3
"""It keeps at least so many, even if they do not stand above the noise: a wave needs two."""

MIN_COMPLETE_ROWS = 0.75
"""Columns are decorrelated only if this fraction of the rows is complete, as the rest are lost."""

RANK_TOLERANCE = 1e-6
"""A singular value below this, relative to the largest, is a column that repeats the others."""

MAX_SHOWN_COLUMNS = 3
"""The columns of a table that a picture has room for."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """The record as mean + scores·patterns, over flat real cells. A complex cell counts as two.

    Variances that are summed over the cells are those of the scaled record, in which columns with
    unlike units count equally.
    """

    scores: np.ndarray
    """(times, channels), with NaN where a value is missing."""
    patterns: np.ndarray
    """(channels, cells), in the record's units."""
    mean: np.ndarray
    """(cells,)"""
    discarded_by_cell: np.ndarray
    """(cells,): the variance that the channels leave out, in the record's units."""
    variance_weights: np.ndarray
    """(channels,): the summed variance that a score of variance 1 stands for."""
    discarded_variance: float
    """The summed variance that the channels leave out."""
    error_variances: np.ndarray | None
    """(times, channels): the squared error bars, if each channel is one column that has them."""
    notes: list[str]
    largest_discarded: float = 0.0
    """The variance of the largest principal component that was left out."""


def reduce_record(record: Record, scratch: Path | None = None) -> Reduction:
    """Return the record as at most `MAX_CHANNELS` channels. `scratch` may hold a field's copy."""
    if _cell_count(record) <= MAX_CHANNELS:
        return _decorrelate_columns(record)
    return _keep_leading_components(record, scratch)


def _cell_count(record: Record) -> int:
    return int(np.prod(record.values.shape[1:]))


def _keep_leading_components(record: Record, scratch: Path | None) -> Reduction:
    """Return the principal components of a wide record that stand above its noise.

    A cell is one column of a table, or one point of a field. The PCA is of scaled cells, and the
    patterns go back into the record's units. `scratch` is a folder for a temporary copy of a field.
    """

    def rank(singular_values: np.ndarray, aspect: float) -> int:
        return int(np.clip(above_noise(singular_values, aspect), MIN_CHANNELS, MAX_CHANNELS))

    values, cell_scales = scaled(record)
    all_times = np.ones(len(record), bool)
    pca = components(values, rank, all_times, scratch)
    # Missing values start at their cell's mean. To do better, the record must fit in memory.
    is_refilled = pca.filled > 0 and values.size <= AT_ONCE  # `filled` counts missing values.
    if is_refilled:
        pca = with_gaps_filled(values, pca)

    count = len(pca.patterns)
    variances = pca.variances / len(record)  # The PCA gives sums of squares.
    kept, discarded = variances[:count], variances[count:]
    patterns = pca.patterns.reshape(count, -1)
    remainder = pca.remainder.ravel()  # Each cell's variance that the components leave out.
    notes = [
        f"{_cell_count(record):,} cells were reduced to {count} principal components, which hold "
        f"{kept.sum() / variances.sum():.1%} of the variance.",
        *notes_on_scales(record),
        *_notes_on_unused_cells(patterns, remainder),
    ]
    if is_refilled:
        notes.append(f"{pca.filled:,} missing values were filled from the components.")
    elif pca.filled:
        notes.append(
            f"{pca.filled:,} missing values were taken to be at their cell's mean, which lowers "
            f"amplitudes by about {pca.filled / values.size:.0%}."
        )
    if record.errors is not None:
        notes.append(f"Error bars are not used with over {MAX_CHANNELS} columns.")

    cell_scales = cell_scales.astype(patterns.dtype)
    # A `blank` time has no value in any cell, so it gets no score and counts in no variance.
    return Reduction(
        scores=np.where(pca.blank[:, None], np.nan, pca.scores),
        patterns=patterns * cell_scales,
        mean=pca.mean.ravel() * cell_scales,
        discarded_by_cell=remainder * cell_scales**2,
        variance_weights=kept,
        discarded_variance=float(discarded.sum() * len(record) / (~pca.blank).sum()),
        error_variances=None,
        notes=notes,
        largest_discarded=float(discarded.max(initial=0)),
    )


def _notes_on_unused_cells(patterns: np.ndarray, remainder: np.ndarray) -> list[str]:
    """Return sentences that count the cells which are always missing, and the constant ones."""
    notes = []
    missing_count = np.isnan(remainder).sum()
    if missing_count:
        notes.append(f"Cells left out as always missing: {missing_count:,}.")
    constant_count = ((remainder == 0) & ~patterns.any(axis=0)).sum()
    if constant_count:
        notes.append(f"Cells left out as constant: {constant_count:,}.")
    return notes


def _decorrelate_columns(record: Record) -> Reduction:
    """Return the columns that vary, rotated to their principal axes, with no variance discarded.

    Columns that are measured together share their noise, which must not count twice. But those
    with error bars, or with many incomplete rows, stay as they are.

    The result gives the record as mean + scores·patterns, with scores (times, channels).
    """
    values = np.asarray(as_real_cells(record.values), float).reshape(len(record), -1)
    mean, varies = _column_means(values)
    column_scales = scales(record, values)
    scores = ((values - mean) / column_scales)[:, varies]
    error_variances = None if record.errors is None else record.errors[:, varies] ** 2
    notes = notes_on_scales(record)

    is_present = np.isfinite(values)
    is_complete = is_present[:, varies].all(axis=1)
    mostly_complete = is_complete.sum() >= MIN_COMPLETE_ROWS * is_present.any(axis=1).sum()
    axes: np.ndarray = np.eye(varies.sum())
    if varies.sum() > 1 and error_variances is None and mostly_complete:
        axes = _principal_axes(scores, is_complete)
        scores = scores @ axes.T
        partial_count = int((is_present[:, varies].any(axis=1) & ~is_complete).sum())
        if partial_count:
            notes.append(f"{partial_count} rows that lack some of the columns were left out.")

    # A constant column gets the pattern 0, and one that is always missing gets NaN.
    patterns = np.tile(0 * mean, (len(axes), 1))
    patterns[:, varies] = axes * column_scales[varies]
    return Reduction(
        scores=scores,
        patterns=patterns,
        mean=mean,
        discarded_by_cell=0 * mean,
        variance_weights=np.ones(len(axes)),
        discarded_variance=0.0,
        error_variances=error_variances,
        notes=notes,
    )


def _column_means(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean, and whether it varies. Refuse infinity, and a constant record."""
    if np.isinf(values).any():
        raise InputError("The record holds infinity. Mark it as missing, with NaN.")
    columns = [column[np.isfinite(column)] for column in values.T]
    varies = np.array([column.size > 1 and np.ptp(column) > 0 for column in columns])
    if not varies.any():
        raise InputError("The record is constant, so it has no modes. Give one that varies.")
    means = np.array([column.mean() if column.size else np.nan for column in columns])
    return means, varies


def _principal_axes(centred: np.ndarray, is_complete: np.ndarray) -> np.ndarray:
    """Return the principal axes of the complete rows, as (rank, columns)."""
    complete_rows = centred[is_complete]
    # The rank is judged at equal variances, so that a small column is not taken for rounding error.
    singular_values = np.linalg.svd(complete_rows / np.nanstd(centred, axis=0), compute_uv=False)
    rank = int((singular_values > RANK_TOLERANCE * singular_values[0]).sum())
    return np.linalg.svd(complete_rows, full_matrices=False).Vh[:rank]


def representative_cells(
    record: Record, reduction: Reduction, amplitudes: np.ndarray | None
) -> np.ndarray:
    """Return the cells that pictures should show: one of a field, or a few columns of a table.

    They are those where a mode with these `amplitudes` in the scores is strongest; in a narrow
    table, relative to each column's own scale. With no mode, they have the largest patterns.
    """
    pattern_sizes = np.nan_to_num(np.abs(reduction.patterns).max(axis=0))
    is_table = record.space is None
    if amplitudes is None:
        strengths = pattern_sizes
    else:
        strengths = np.nan_to_num(np.abs(amplitudes.astype(np.complex64) @ reduction.patterns))
        if is_table and len(record.names) <= MAX_CHANNELS:
            strengths = strengths / np.where(pattern_sizes > 0, pattern_sizes, np.inf)
    max_count = MAX_SHOWN_COLUMNS if is_table else 1
    count = np.clip(np.count_nonzero(strengths), 1, max_count)
    return np.sort(np.argsort(-strengths, kind="stable")[:count])


def series_at(values: Any, cell: int) -> np.ndarray:
    """Return the time series of one flat real cell, and read no other from a field on disk."""
    parts_per_value = 2 if values.dtype.kind == "c" else 1
    flat_index, part = divmod(cell, parts_per_value)
    position = np.unravel_index(flat_index, values.shape[1:])
    parts = as_real_cells(np.asarray(values[:, *position])).reshape(len(values), -1)
    return parts[:, part].astype(float)
