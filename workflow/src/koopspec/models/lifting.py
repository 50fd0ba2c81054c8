"""Pass snapshots through a dictionary, a chunk at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.spectral.factor import CHUNK_ROWS, Factor, factorise

Lift = Callable[[np.ndarray], np.ndarray]


def lifted(functions: Lift, data: Snapshots) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Each chunk's rows, with its Ψx and Ψy."""
    for rows in data.chunks(CHUNK_ROWS):
        x, y = data.x[rows], data.y[rows]
        # Along a trajectory each y is the next x, and is lifted only once.
        ends = np.append((x[1:] != y[:-1]).any(axis=1), True)
        values = functions(np.concatenate([x, y[ends]]))
        following = np.where(ends, len(x) + np.cumsum(ends) - 1, np.arange(1, len(x) + 1))
        yield rows, values[: len(x)], values[following]


def factor_on(functions: Lift, data: Snapshots) -> Factor:
    return factorise((x, y, data.weights[rows]) for rows, x, y in lifted(functions, data))
