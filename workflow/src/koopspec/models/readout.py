"""The linear map from lifted states back to the next state."""

from dataclasses import dataclass

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.dictionaries.angles import embed
from koopspec.dictionaries.functions import Functions
from koopspec.spectral.factor import CHUNK_ROWS, Factor


@dataclass(frozen=True, eq=False)
class Readout:
    """y ≈ Ψ(x)·matrix + offset by least squares, with angles as cosine and sine."""

    matrix: np.ndarray
    offset: np.ndarray


def regress_state(
    functions: Functions, data: Snapshots, factor: Factor, eigenvectors: np.ndarray
) -> tuple[Readout, np.ndarray]:
    """The readout, and the share of the state's variance that each eigenfunction explains alone.

    `factor` is that of `functions` on `data`. The share is a squared correlation, averaged over
    the coordinates, so unlike a mode's amplitude it cannot be inflated by cancellation.
    """
    periods, total = functions.dictionary.periods, data.weights.sum()
    weights = data.weights / total
    basis = factor.frame.basis * np.sqrt(total)  # Ψ·basis is orthonormal under `weights`.
    centre, mean = (weights @ embed(part, periods) for part in (data.x, data.y))
    products, variance = np.zeros((factor.size, 2 * len(mean) + 1)), np.zeros(len(mean))
    for rows in data.chunks(CHUNK_ROWS):
        now, then = embed(data.x[rows], periods) - centre, embed(data.y[rows], periods) - mean
        targets = weights[rows, None] * np.column_stack([np.ones(len(now)), now, then])
        products = products + functions(data.x[rows]).conj().T @ targets
        variance += weights[rows] @ now**2
    _, with_now, _ = np.split(products, [1, 1 + len(mean)], axis=1)
    constant, _, with_then = np.split(basis.conj().T @ products, [1, 1 + len(mean)], axis=1)

    # Where the dictionary lacks the constant function, an intercept takes its place.
    lacking = 1 - float(np.sum(np.abs(constant) ** 2))
    intercept = -(constant.conj().T @ with_then)[0] / lacking if lacking > 1e-6 else 0 * mean
    readout = Readout(basis @ (with_then - constant * intercept), mean + intercept)

    varying = variance > (1e-13 * mean) ** 2
    correlations = np.abs(eigenvectors.conj().T @ with_now[:, varying]) ** 2 / variance[varying]
    return readout, correlations.sum(axis=1) / max(varying.sum(), 1)
