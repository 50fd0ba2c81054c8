"""Pass snapshots through a dictionary, a chunk at a time."""

from collections.abc import Iterator

import numpy as np

from koopspec.dictionaries.functions import Functions
from koopspec.snapshots.pairs import Pairs
from koopspec.spectral.factor import CHUNK_ROWS, Factor, factorise


def lifted(functions: Functions, data: Pairs) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Each chunk's rows, with its Ψx, and the Ψy that the mean input would have given."""
    for rows in data.chunks(CHUNK_ROWS):
        x, y = data.x[rows], data.y[rows]
        # Along a trajectory each y is the next x, and is lifted only once.
        ends = np.append((x[1:] != y[:-1]).any(axis=1), True)
        values = functions(np.concatenate([x, y[ends]]))
        following = np.where(ends, len(x) + np.cumsum(ends) - 1, np.arange(1, len(x) + 1))
        before, after = values[: len(x)], values[following]
        if functions.effect:
            after = after - functions.effect(before, data.inputs[rows])
        yield rows, before, after


def combined(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """values @ vectors, in half the work where real values meet complex vectors."""
    if np.iscomplexobj(values) or vectors.dtype != complex:
        return values @ vectors
    return (values @ np.ascontiguousarray(vectors).view(float)).view(complex)


def factor_on(functions: Functions, data: Pairs) -> Factor:
    return factorise((x, y, data.weights[rows]) for rows, x, y in lifted(functions, data))
