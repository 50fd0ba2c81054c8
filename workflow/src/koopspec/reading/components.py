"""The principal components of a record's cells, and the scales on which its columns count."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.errors import InputError
from koopspec.limits import check_memory, check_pca_size
from koopspec.reading.record import Record
from koopspec.spectral.pca import Components, Rank, pca, pca_of_tall

FILL_ERROR, MOST_FILLS = 0.003, 20
"""Each filling multiplies an amplitude's error by about the share that is missing."""
AT_ONCE = 2**23
"""Values in memory whose PCA takes less time than importing dask."""


def components(values: Any, rank: Rank, base: np.ndarray, scratch: Path | None) -> Components:
    """The PCA of values (time, ...), which may be complex, on disk, or larger than memory."""
    times, cells = len(values), values.size // len(values)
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
    cells, count = as_real_cells(np.asarray(values)), len(found.patterns)
    gaps, filled = np.isnan(cells), found.filled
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
    """Columns with names of their own may have units of their own, and then count alike."""
    stems = {re.sub(r"^(?:Re|Im) |[ _]?\d+$", "", name) for name in record.names}
    centred = np.ma.masked_invalid(values)
    largest = np.abs(centred).max(axis=0).filled(0)
    spreads = (centred / np.where(largest > 0, largest, 1)).std(axis=0).filled(0) * largest
    if record.space is not None or len(stems) == 1:
        spreads = np.full_like(spreads, spreads.max())
    return np.where(spreads > 0, spreads, 1.0)
