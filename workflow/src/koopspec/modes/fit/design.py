"""The columns of the regression."""

import numpy as np
from numpy.polynomial.legendre import legvander

from koopspec.modes.prepare.samples import Samples


def trend_columns(
    samples: Samples, t: np.ndarray, run: np.ndarray | int, degree: int
) -> np.ndarray:
    return legvander(2 * t / np.maximum(samples.spans[run], 1.0) - 1, degree)


def by_run(columns: np.ndarray, matrices: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Each row of `columns` times the matrix of its run."""
    if len(matrices) == 1:
        return columns @ matrices[0]
    if matrices.size * len(run) < 2**22 * len(matrices):
        return np.einsum("nk,nkj->nj", columns, matrices[run])
    parts = np.split(columns, np.searchsorted(run, np.arange(1, len(matrices))))
    return np.concatenate([part @ matrix for part, matrix in zip(parts, matrices, strict=True)])
