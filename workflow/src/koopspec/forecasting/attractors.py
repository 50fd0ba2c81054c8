"""Where a forecaster's long free runs end up. Only held-out data can make a claim of that."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from koopspec.forecasting.runs import Runner
from koopspec.snapshots.pairs import Pairs

SETTLING_STEPS, TAIL_STEPS = 1500, 500
NEAR = 0.15
"""The RMS distance, in standard deviations, within which a state has reached an attractor."""
DIVERGED = 1e6
"""The factor on the size of the data, or on an angle's many turns, beyond which a run is lost."""
LEAST_SHARE = 0.02
"""Of the runs. An attractor that fewer reach is too poorly sampled to tell from an artefact."""


def unforced(runner: Runner, states: np.ndarray, steps: int) -> Iterator[np.ndarray]:
    return runner(states, np.empty((len(states), steps, 0)))


@np.errstate(over="ignore", invalid="ignore")
def settled_runs(runner: Runner, data: Pairs, count: int) -> np.ndarray:
    """The last steps, (runs, steps, d), of long runs from evenly spread states of the data."""
    usable = data.order.in_time[data.weights[data.order.in_time] > 0]
    starts = data.x[usable[np.linspace(0, len(usable) - 1, count).astype(int)]]
    path = unforced(runner, starts, SETTLING_STEPS + TAIL_STEPS)
    tails = np.stack(list(islice(path, SETTLING_STEPS, None)), axis=1)
    reach = DIVERGED * (np.abs(data.x).max() + SETTLING_STEPS)
    return tails[(np.abs(tails) < reach).all(axis=(1, 2))]


def attractors(tails: np.ndarray) -> list[np.ndarray]:
    """Groups of runs, (runs, steps, ·) in standard deviations, whose ends come near each other."""
    points = tails[:, :: tails.shape[1] // 50]
    cells, owners = np.unique(
        np.round(np.vstack(list(points)) * 4 / NEAR), axis=0, return_inverse=True
    )
    close = KDTree(cells).query_pairs(4 * np.sqrt(tails.shape[2]), output_type="ndarray")
    owners = owners.reshape(len(points), -1)
    along = np.column_stack([owners[:, :-1].ravel(), owners[:, 1:].ravel()])
    links = np.vstack([close, along]).T
    graph = coo_array((np.ones(links.shape[1]), links), (len(cells),) * 2)
    labels = connected_components(graph, directed=False)[1][owners[:, 0]]
    groups = [tails[labels == label] for label in np.unique(labels)]
    large = [group for group in groups if len(group) >= LEAST_SHARE * len(tails)]
    return sorted(large, key=lambda group: tuple(group.mean(axis=(0, 1)).round(1)))
