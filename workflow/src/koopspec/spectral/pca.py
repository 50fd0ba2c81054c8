"""Principal components of data (time, ...) of any size, in memory or under dask.

Where times are fewer than cells this diagonalises the times' Gram matrix: two passes over the
data, a slab of cells at a time, and nothing random. Otherwise it is the cells' covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopspec.checks.limits import check_memory, check_pca_size
from koopspec.errors import InputError

Rank = Callable[[np.ndarray, float], int]
"""From the falling singular values, and the matrix's aspect ratio, to how many to keep."""


@dataclass(frozen=True, eq=False)
class Components:
    """data ≈ mean + scores · patterns. Scores have unit mean square over the base times."""

    scores: np.ndarray
    """(time, rank)"""
    patterns: np.ndarray
    """(rank, ...), in the data's units."""
    variances: np.ndarray
    """Every eigenvalue, falling, as a sum of squares over the base times."""
    mean: np.ndarray
    remainder: np.ndarray
    """Each cell's variance that the components leave out."""
    filled: int
    """How many missing values were taken to be at their cell's mean."""
    blank: np.ndarray
    """Whether each time's frame is missing altogether."""


def pca(
    data: Any, rank: Rank, base: np.ndarray, root_weights: Any = None, centre: bool = True
) -> Components:
    """Return the principal components of `data` (time, ...), as data ≈ mean + scores · patterns.

    A cell is one entry of a time's frame. Only the times in the mask `base` shape the mean and the
    patterns, but every time gets scores. `rank` says how many components to keep, given the
    singular values and the ratio of times to cells. The chunks of a dask array must be whole in
    time.

    Cells that are always missing are NaN in the patterns. Without `centre`, the data must be
    anomalies with no other gaps. Sums within a chunk are in the data's own precision, unless
    `root_weights`, the roots of the cells' weights, are given.
    """
    times = len(data)
    cells = data.size // len(data)
    check_pca_size(times, cells)
    if centre and root_weights is None and times > cells:
        return pca_of_tall(np.asarray(data), rank, base)
    centring_times = base if centre else None
    weighted = data if root_weights is None else data.astype(float) * root_weights
    # The method of snapshots: diagonalise the Gram matrix XXᵀ of the times, and not that of the
    # cells.
    sums = _summed_grams(weighted, centring_times)
    # The sums are the Gram matrix, with a last row that counts each time's missing cells.
    gram = sums[:-1]
    gaps_by_time = sums[-1]
    variances, vectors = np.linalg.eigh(gram[np.ix_(base, base)])
    variances = variances[::-1].clip(0)
    vectors = vectors[:, ::-1]
    precision = float if root_weights is not None else _precision(data.dtype)
    count = _count(rank, variances, times / cells, precision)
    # Allow for three copies of the patterns and of two further maps, at 8 bytes a number.
    check_memory(3 * 8.0 * (count + 2) * cells, f"{count} patterns of this size", "coarsen it")
    # With its eigenvectors U and eigenvalues Λ, over n base times, the patterns are UᵀX/√n. The
    # scores XXᵀU·√n/Λ then have unit mean square.
    projection = np.zeros((times, count))
    projection[base] = vectors[:, :count] / np.sqrt(base.sum())
    maps = _projected(data, projection.astype(precision), centring_times)
    # The last two maps are each cell's mean, and the variance that the patterns leave out.
    patterns = maps[:-2]
    scores = gram @ projection
    weights = 1.0 if root_weights is None else root_weights
    signs = _signs(pattern * weights for pattern in patterns)
    patterns *= signs.reshape(-1, *[1] * (data.ndim - 1))
    scores = scores * (signs * base.sum() / variances[:count])
    blank = gaps_by_time == cells
    # Count the gaps that were set to the mean: not blank frames, nor cells that have no mean.
    filled = int((gaps_by_time[~blank] - np.isnan(maps[-2]).sum()).sum())
    return Components(scores, patterns, variances, maps[-2], maps[-1], filled, blank)


def pca_of_tall(data: np.ndarray, rank: Rank, base: np.ndarray) -> Components:
    """Return the principal components of data (time, ...) in memory, from the cells' covariance.

    This suits data with more times than cells, which are the entries of a time's frame. Only the
    times in the mask `base` shape the mean and the patterns. `rank` says how many components to
    keep. A gap is set to its cell's mean. The scores have unit mean square over the base times, so
    the patterns carry the data's units.
    """
    # Allow for three copies of the data, at 8 bytes a number.
    check_memory(3 * 8.0 * data.size, "The PCA of these data", "split them")
    centred, mean, gaps_by_time = _centred(data.astype(float), base)
    variances, vectors = np.linalg.eigh(centred[base].T @ centred[base])
    variances = variances[::-1].clip(0)
    vectors = vectors[:, ::-1]
    count = _count(rank, variances, aspect=len(data) / centred.shape[1], precision=float)
    spread = np.sqrt(variances[:count] / base.sum())
    vectors = vectors[:, :count]
    vectors = vectors * _signs(iter(vectors.T))
    patterns = (vectors * spread).T + 0 * mean  # A cell without a mean becomes NaN.
    remainder = (np.mean(centred[base] ** 2, axis=0) - (patterns**2).sum(axis=0)).clip(0)
    blank = gaps_by_time == centred.shape[1]
    space = data.shape[1:]
    return Components(
        centred @ vectors / spread,
        patterns.reshape(count, *space),
        variances,
        mean.reshape(space),
        remainder.reshape(space),
        # The gaps that were filled: not blank frames, nor cells that have no mean.
        int((gaps_by_time[~blank] - np.isnan(mean).sum()).sum()),
        blank,
    )


def above_noise(singular: np.ndarray, aspect: float) -> int:
    """Gavish and Donoho's rank for noise of unknown level, short of the last 1e-6 of variance."""
    beta = min(aspect, 1 / aspect)
    threshold = (0.56 * beta**3 - 0.95 * beta**2 + 1.82 * beta + 1.43) * np.median(singular)
    left = np.cumsum(singular[::-1] ** 2)[::-1]
    return int(((singular > threshold) & (left > 1e-6 * left[0])).sum())


def _count(rank: Rank, variances: np.ndarray, aspect: float, precision: Any) -> int:
    rounding = max(1e-12, float(np.finfo(precision).eps))
    sound = int((variances > rounding * variances[0]).sum())
    return min(rank(np.sqrt(variances), aspect), sound) if sound else 0


def _signs(patterns: Any) -> np.ndarray:
    """Each pattern is made positive where its modulus is largest."""
    flat = (np.nan_to_num(pattern).ravel() for pattern in patterns)
    return np.array([np.sign(pattern[np.abs(pattern).argmax()]) for pattern in flat])


def _precision(dtype: np.dtype) -> Any:
    return np.result_type(dtype, np.float32)


def _centred(block: np.ndarray, base: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The block as (time, cells) less its mean, with 0 in gaps; the mean; each time's gaps."""
    cells = block.reshape(len(block), -1)
    precision = _precision(block.dtype)
    everywhere = bool(base.all())
    with np.errstate(invalid="ignore"):
        mean = (cells if everywhere else cells[base]).mean(axis=0, dtype=float).astype(precision)
    if np.isfinite(mean).all() and (everywhere or np.isfinite(cells).all()):
        centred = np.subtract(cells, mean, dtype=precision)
        return _without_rounding(centred, cells), mean, np.zeros(len(cells))
    if np.isinf(cells).any():
        raise InputError("The data hold infinity. Mark it as missing, with NaN.")
    missing = np.isnan(cells)
    with np.errstate(invalid="ignore"):
        mean = np.nansum(cells[base], axis=0, dtype=float) / (~missing[base]).sum(axis=0)
    centred = np.nan_to_num(cells - mean.astype(precision), copy=False)
    return _without_rounding(centred, cells), mean.astype(precision), missing.sum(axis=1)


def _without_rounding(centred: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A constant cell's mean may miss it by a rounding error, which is no variance."""
    suspects = np.flatnonzero(cells[0] == cells[-1])
    centred[:, suspects[(cells[:, suspects] == cells[0, suspects]).all(axis=0)]] = 0
    return centred


def _summed_grams(data: Any, base: np.ndarray | None) -> np.ndarray:
    axes = tuple(range(data.ndim))
    times = len(data)
    if isinstance(data, np.ndarray):
        return _gram(data, base).sum(axis=axes)
    grams = data.map_blocks(
        _gram,
        base,
        chunks=(*[1] * data.ndim, times + 1, times),
        new_axis=(data.ndim, data.ndim + 1),
        meta=np.empty((0,) * (data.ndim + 2)),
    )
    return grams.sum(axis=axes, split_every=2).compute()


def _projected(data: Any, projection: np.ndarray, base: np.ndarray | None) -> np.ndarray:
    if isinstance(data, np.ndarray):
        return _project(data, projection, base)
    chunks = ((projection.shape[1] + 2,), *data.chunks[1:])
    meta = np.empty((0,) * data.ndim, projection.dtype)
    return data.map_blocks(_project, projection, base, chunks=chunks, meta=meta).compute()


def _gram(block: np.ndarray, base: np.ndarray | None) -> np.ndarray:
    if base is None:
        cells = np.nan_to_num(block.reshape(len(block), -1))
        absent = np.zeros(len(block))
    else:
        cells, _, absent = _centred(block, base)
    return np.vstack([cells @ cells.T, absent], dtype=float)[(None,) * block.ndim]


def _project(block: np.ndarray, projection: np.ndarray, base: np.ndarray | None) -> np.ndarray:
    """The patterns, then the mean, then the variance that is left."""
    if base is None:
        patterns = np.tensordot(projection.T, block.astype(projection.dtype), 1)
        return np.concatenate([patterns, np.zeros((2, *block.shape[1:]))])
    cells, mean, _ = _centred(block, base)
    patterns = projection.T @ cells + 0 * mean
    variance = np.einsum("tc,tc->c", cells, cells) / len(cells)
    maps = np.vstack([patterns, mean, (variance - (patterns**2).sum(axis=0)).clip(0)])
    return maps.reshape(-1, *block.shape[1:])
