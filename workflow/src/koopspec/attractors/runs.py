"""Where the step's long free runs end up. Only held-out data can make a claim of that."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from koopspec.attractors.step import Step
from koopspec.snapshots.pairs import Pairs

SETTLING_STEPS = 1500
TAIL_STEPS = 500
NEAR = 0.15
"""The RMS distance, in standard deviations, within which a state has reached an attractor."""
DIVERGED = 1e6
"""The factor on the size of the data, or on an angle's many turns, beyond which a run is lost."""
LEAST_SHARE = 0.02
"""Of the runs. An attractor that fewer reach is too poorly sampled to tell from an artefact."""
STRIDE = 20
"""The steps between two looks at whether a run has arrived."""


def settled_runs(step: Step, data: Pairs, count: int, settling: int = SETTLING_STEPS) -> np.ndarray:
    """The last steps, (runs, steps, d), of long runs from evenly spread states of the data."""
    usable = data.order.in_time[data.weights[data.order.in_time] > 0]
    starts = data.x[usable[np.linspace(0, len(usable) - 1, count).astype(int)]]
    tails = step.run(starts, TAIL_STEPS, settling)
    reach = DIVERGED * (np.abs(data.x).max() + settling)
    return tails[(np.abs(tails) < reach).all(axis=(1, 2))]


def group_runs(step: Step, tails: np.ndarray) -> list[np.ndarray]:
    """The settled runs, in groups whose states come near each other, ordered by their means."""
    if not len(tails):
        return []
    # An even stride alone could see only some of the points of a map's cycle.
    points = step.features(tails[:, np.r_[0 : TAIL_STEPS : TAIL_STEPS // 50, -STRIDE:0]])
    cell_size = NEAR / 4 / np.sqrt(points.shape[2])
    cells, owners = np.unique(
        np.round(np.vstack(list(points)) / cell_size), axis=0, return_inverse=True
    )
    close = KDTree(cells).query_pairs(NEAR / cell_size, output_type="ndarray")
    owners = owners.reshape(len(points), -1)
    along = np.column_stack([owners[:, :-1].ravel(), owners[:, 1:].ravel()])
    links = np.vstack([close, along]).T
    graph = coo_array((np.ones(links.shape[1]), links), (len(cells),) * 2)
    labels = connected_components(graph, directed=False)[1][owners[:, 0]]
    groups = [tails[labels == label] for label in np.unique(labels)]
    large = [group for group in groups if len(group) >= LEAST_SHARE * len(tails)]

    def place(group: np.ndarray) -> tuple[float, ...]:
        features = step.features(group)
        return (*features.mean(axis=(0, 1)).round(1), features.std())

    return sorted(large, key=place)


@np.errstate(over="ignore", invalid="ignore")
def destinations(
    step: Step, attractors: Sequence[np.ndarray], states: np.ndarray, patience: int
) -> np.ndarray:
    """For each state, which of these sets of states its run reaches within so many steps, or −1."""
    points = [np.unique(step.features(own).round(2), axis=0) for own in attractors]
    owners = np.repeat(range(len(points)), [len(own) for own in points])
    tree = KDTree(np.vstack(points))
    labels = np.full(len(states), -1)
    waiting = np.arange(len(states))
    for _ in range(patience // STRIDE):
        features = step.features(states)
        is_finite = np.isfinite(features).all(axis=1)
        distances, nearest = tree.query(features[is_finite], distance_upper_bound=NEAR / 2)
        has_arrived = np.isfinite(distances)
        labels[waiting[is_finite][has_arrived]] = owners[nearest[has_arrived]]
        waiting = waiting[is_finite][~has_arrived]
        if not len(waiting):
            break
        states = step.run(states[is_finite][~has_arrived], 1, STRIDE - 1)[:, 0]
    return labels
