"""Pass snapshots through a dictionary, a chunk at a time."""

from collections.abc import Iterator

import numpy as np

from koopspec.dictionaries.functions import Functions
from koopspec.snapshots.pairs import Pairs
from koopspec.spectral.factor import CHUNK_ROWS, Factor, factorise


def lifted_chunks(
    functions: Functions, data: Pairs
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield the rows of each chunk of the pairs, with its Ψx and Ψy.

    For a driven system, the inputs' effect is taken out of Ψy. It is then what the mean input would
    have given.
    """
    for rows in data.chunks(CHUNK_ROWS):
        x, y = data.x[rows], data.y[rows]
        count = len(x)
        # Along a trajectory each y is the next x, so only the last y of each needs its own lift.
        is_last = np.append((x[1:] != y[:-1]).any(axis=1), True)
        values = functions(np.concatenate([x, y[is_last]]))
        row_of_y = np.where(is_last, count + np.cumsum(is_last) - 1, np.arange(1, count + 1))
        psi_x, psi_y = values[:count], values[row_of_y]
        if functions.effect:
            psi_y = psi_y - functions.effect(psi_x, data.inputs[rows])
        yield rows, psi_x, psi_y


def combined(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return values @ vectors, in half the work where real values meet complex vectors."""
    if np.iscomplexobj(values) or vectors.dtype != complex:
        return values @ vectors
    # Viewed as floats, a complex column is two real ones.
    return (values @ np.ascontiguousarray(vectors).view(float)).view(complex)


def factor_on(functions: Functions, data: Pairs) -> Factor:
    """Return the triangular factor of W^½[Ψx Ψy] on these pairs."""
    chunks = lifted_chunks(functions, data)
    return factorise((psi_x, psi_y, data.weights[rows]) for rows, psi_x, psi_y in chunks)
