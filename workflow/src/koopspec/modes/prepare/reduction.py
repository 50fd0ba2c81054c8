"""From a record's columns or cells to a few uncorrelated channels, and back."""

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

MOST_CHANNELS = 20
FEWEST_CHANNELS = 3
MOST_SERIES = 3


@dataclass(frozen=True, eq=False)
class Reduction:
    """record ≈ mean + scores·patterns, over flat cells. A complex cell counts as two."""

    scores: np.ndarray
    """(time, channels), with NaN where missing."""
    patterns: np.ndarray
    mean: np.ndarray
    remainder: np.ndarray
    """Each cell's variance that the channels leave out."""
    variance_weights: np.ndarray
    """The variance of the record that a unit of each channel's makes, in the metric of shares."""
    left_out: float
    """The remainder in that metric."""
    error_variances: np.ndarray | None
    notes: list[str]
    cut: float = 0.0
    """The largest component of the remainder, in that metric."""


def reduce(record: Record, scratch: Path | None = None) -> Reduction:
    cells = int(np.prod(record.values.shape[1:]))
    if cells <= MOST_CHANNELS:
        return _of_columns(
            record, np.asarray(as_real_cells(record.values), float).reshape(len(record), -1)
        )
    values, scale = scaled(record)

    def rank(singular: np.ndarray, aspect: float) -> int:
        return int(np.clip(above_noise(singular, aspect), FEWEST_CHANNELS, MOST_CHANNELS))

    found = components(values, rank, np.ones(len(record), bool), scratch)
    if refilled := found.filled and values.size <= AT_ONCE:
        found = with_gaps_filled(values, found)
    count, variances = len(found.patterns), found.variances / len(record)
    notes = [
        f"{cells:,} cells were reduced to {count} principal components, which hold "
        f"{variances[:count].sum() / variances.sum():.1%} of the variance.",
        *notes_on_scales(record),
    ]
    patterns, remainder = found.patterns.reshape(count, -1), found.remainder.ravel()
    absent, still = np.isnan(remainder).sum(), ((remainder == 0) & ~patterns.any(axis=0)).sum()
    for count_out, why in ((absent, "always missing"), (still, "constant")):
        notes += [f"Cells left out as {why}: {count_out:,}."] if count_out else []
    if refilled:
        notes.append(f"{found.filled:,} missing values were filled from the components.")
    elif found.filled:
        notes.append(
            f"{found.filled:,} missing values were taken to be at their cell's mean, which lowers "
            f"amplitudes by about {found.filled / values.size:.0%}."
        )
    if record.errors is not None:
        notes.append(f"Error bars are not used with over {MOST_CHANNELS} columns.")
    scale = scale.astype(patterns.dtype)
    return Reduction(
        np.where(found.blank[:, None], np.nan, found.scores),
        patterns * scale,
        found.mean.ravel() * scale,
        remainder * scale**2,
        variances[:count],
        float(variances[count:].sum() * len(record) / (~found.blank).sum()),
        None,
        notes,
        float(variances[count:].max(initial=0)),
    )


def _of_columns(record: Record, values: np.ndarray) -> Reduction:
    if np.isinf(values).any():
        raise InputError("The record holds infinity. Mark it as missing, with NaN.")
    present = np.isfinite(values)
    known = [column[rows] for column, rows in zip(values.T, present.T, strict=True)]
    live = np.array([each.size > 1 and np.ptp(each) > 0 for each in known])
    if not live.any():
        raise InputError("The record is constant, so it has no modes. Give one that varies.")
    mean = np.array([each.mean() if each.size else np.nan for each in known])
    scale = scales(record, values)
    standard, whole = ((values - mean) / scale)[:, live], present[:, live].all(axis=1)
    bars = None if record.errors is None else record.errors[:, live] ** 2
    notes = notes_on_scales(record)
    mixing: np.ndarray = np.eye(live.sum())
    # Columns that are measured together share their noise, which must not count twice.
    if live.sum() > 1 and bars is None and whole.sum() >= 0.75 * present.any(axis=1).sum():
        singular = np.linalg.svd(standard[whole] / np.nanstd(standard, axis=0), compute_uv=False)
        sound = int((singular > 1e-6 * singular[0]).sum())
        mixing = np.linalg.svd(standard[whole], full_matrices=False)[2][:sound]
        standard = standard @ mixing.T
        if partial := int((present[:, live].any(axis=1) & ~whole).sum()):
            notes.append(f"{partial} rows that lack some of the columns were left out.")
    patterns = np.tile(0 * mean, (len(mixing), 1))
    patterns[:, live] = mixing * scale[live]
    return Reduction(standard, patterns, mean, 0 * mean, np.ones(len(mixing)), 0.0, bars, notes)


def representative_cells(
    record: Record, reduction: Reduction, channels: np.ndarray | None
) -> np.ndarray:
    """Of a field, the cell where a mode is strongest. Of a table, the most variable columns."""
    strength = np.nan_to_num(np.abs(reduction.patterns).max(axis=0))
    if channels is not None:
        shape = np.nan_to_num(np.abs(channels.astype(np.complex64) @ reduction.patterns))
        relative = record.space is None and len(record.names) <= MOST_CHANNELS
        strength = shape / np.where(strength > 0, strength, np.inf) if relative else shape
    count = min(MOST_SERIES if record.space is None else 1, int((strength > 0).sum()) or 1)
    return np.sort(np.argsort(-strength, kind="stable")[:count])


def series_at(values: Any, cell: int) -> np.ndarray:
    place = np.unravel_index(cell // (2 if values.dtype.kind == "c" else 1), values.shape[1:])
    column = as_real_cells(np.asarray(values[(slice(None), *place)])).reshape(len(values), -1)
    return column[:, cell % column.shape[1]].astype(float)
