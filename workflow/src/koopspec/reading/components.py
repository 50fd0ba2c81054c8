"""The principal components of a record's cells, and the scales on which its columns count."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.checks.limits import FEWEST_SAMPLES, check_memory, check_pca_size
from koopspec.errors import InputError
from koopspec.reading.record import Record
from koopspec.spectral.pca import Components, Rank, pca, pca_of_tall

FILL_ERROR = 0.003
"""The relative error that is aimed at in an amplitude.

Each filling multiplies that error by about the share that is missing.
"""
MOST_FILLS = 20
"""The most times that the gaps are filled, however many values are missing."""
AT_ONCE = 2**23
"""Values in memory whose PCA takes less time than importing dask."""
SAMPLED_VALUES = 2**22
"""Those of a field from which the spreads of its variables are estimated."""


def components(values: Any, rank: Rank, base: np.ndarray, scratch: Path | None) -> Components:
    """The PCA of values (time, ...), which may be complex, on disk, or larger than memory."""
    times = len(values)
    cells = values.size // len(values)
    check_pca_size(times, cells)
    if times > cells:
        check_memory(32.0 * values.size, "The PCA of these data", "take a shorter stretch")
        found = pca_of_tall(as_real_cells(np.asarray(values)), rank, base)
    elif isinstance(values, np.ndarray) and values.size <= AT_ONCE:
        found = pca(as_real_cells(np.asarray(values)), rank, base)
    else:
        from koopspec.reading.slabs import in_slabs

        with (
            in_slabs(values, scratch) as slabs,
            threadpool_limits(1 if slabs.npartitions > 1 else None, "blas"),
        ):
            found = pca(as_real_cells(slabs), rank, base)
    if len(found.patterns) == 0:
        raise InputError("The record is constant, so it has no modes. Give one that varies.")
    return found


def with_gaps_filled(values: Any, found: Components) -> Components:
    """The PCA once its own reconstruction fills the gaps, which a cell's mean would weaken.

    This is the EM iteration of Beckers and Rixen (2003). It holds the values in memory.
    """
    cells = as_real_cells(np.asarray(values))
    count = len(found.patterns)
    gaps = np.isnan(cells)
    filled = found.filled
    gaps[found.blank] = False
    share = filled / cells.size
    for _ in range(min(int(np.log(FILL_ERROR) / np.log(share)), MOST_FILLS)):
        guess = found.mean + np.tensordot(found.scores, found.patterns, 1)
        found = pca(np.where(gaps, guess, cells), lambda *_: count, np.ones(len(cells), bool))
    return replace(found, filled=filled)


def as_real_cells(values: Any) -> Any:
    """Complex values with a last axis for their real and imaginary parts."""
    return np.stack([values.real, values.imag], axis=-1) if values.dtype.kind == "c" else values


def scales(record: Record, values: np.ndarray) -> np.ndarray:
    """The spread by which each column of `values`, (time, cells), is divided.

    Columns with names of their own may have units of their own, and then count alike. So do the
    variables that a field stacks along one dimension.
    """
    stems = {re.sub(r"^(?:Re|Im) |[ _]?\d+$", "", name) for name in record.names}
    centred = np.ma.masked_invalid(values)
    largest = np.abs(centred).max(axis=0).filled(0)
    spreads = (centred / np.where(largest > 0, largest, 1)).std(axis=0).filled(0) * largest
    if (axis := _axis_of_variables(record)) is not None:
        # A last axis holds the real and imaginary parts of a complex field.
        by_cell = np.ma.masked_equal(spreads.reshape(*record.space.shape, -1), 0)
        others = tuple(other for other in range(by_cell.ndim) if other != axis)
        by_variable = np.sqrt((by_cell**2).mean(axis=others, keepdims=True)).filled(0)
        spreads = np.broadcast_to(by_variable, by_cell.shape).ravel()
    elif record.space is not None or len(stems) == 1:
        spreads = np.full_like(spreads, spreads.max())
    return np.where(spreads > 0, spreads, 1.0)


def scaled(record: Record) -> tuple[Any, np.ndarray]:
    """The values as their PCA sees them, and the scale of each cell of its patterns.

    A field of one variable stays as it is. That of several is scaled by a sample of its frames.
    """
    if record.space is None:
        scale = scales(record, record.values)
        return record.values / scale, scale
    if _axis_of_variables(record) is None:
        return record.values, np.ones(1, np.float32)
    count = max(SAMPLED_VALUES // record.space.size, FEWEST_SAMPLES)
    frames = np.sort(np.random.default_rng(0).permutation(len(record))[:count])
    sample = as_real_cells(np.asarray(record.values[frames]))
    precision = np.result_type(sample.dtype, np.float32)
    scale = scales(record, sample.reshape(len(frames), -1)).astype(precision)
    return record.values / scale.reshape(*record.space.shape, -1)[..., 0], scale


def notes_on_scales(record: Record) -> list[str]:
    """The note that a field's variables were scaled apart, if they were."""
    if (axis := _axis_of_variables(record)) is None:
        return []
    dimension = record.space.dims[axis]
    return [f"Each entry along {dimension} was scaled by its own spread, as its unit may differ."]


def _axis_of_variables(record: Record) -> int | None:
    """The axis of a field's frame along which `Dataset.to_array` has stacked variables, if any.

    It is named `variable`, or it is labelled by names that differ in more than a number.
    """
    if record.space is None or record.space.ndim < 2:
        return None
    for axis, dimension in enumerate(record.space.dims):
        labels = record.space[dimension].values
        named = (
            labels.dtype.kind in "OUST" and len({re.sub(r"\d+", "", str(k)) for k in labels}) > 1
        )
        if len(labels) > 1 and (dimension == "variable" or named):
            return axis
    return None
