"""Where the step's long free runs end up. These only propose what held-out data must confirm."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from koopspec.attractors.step import Step
from koopspec.snapshots.pairs import Pairs

SETTLING_STEPS = 1500
"""The fewest steps that a run is given to reach its attractor."""
TAIL_STEPS = 500
"""The steps after those, which are kept as the run's tail."""
NEAR = 0.15
"""The RMS distance, in standard deviations, within which a state has reached an attractor."""
DIVERGED = 1e6
"""The factor on the size of the data, or on an angle's many turns, beyond which a run is lost."""
LEAST_RUN_FRACTION = 0.02
"""An attractor that fewer of the runs reach is too poorly sampled to tell from an artefact."""
TAIL_STRIDE = 10
"""The steps between the states of a tail that are compared with other tails."""
FINAL_STEPS = 20
"""All of a tail's last steps are compared too. A stride alone may miss points of a map's cycle."""
CELL_DIAGONAL = NEAR / 4
"""The size of the grid's cells, in which nearby states are merged to keep their number small."""
CHECK_INTERVAL = 20
"""The steps between two checks of whether a run has arrived."""


def settled_runs(step: Step, data: Pairs, count: int, settling: int = SETTLING_STEPS) -> np.ndarray:
    """Return the tails (runs, steps, d) of `count` long runs from evenly spread data.

    Each tail begins after `settling` steps. The runs that diverge are left out.
    """
    in_time = data.order.in_time
    usable = in_time[data.weights[in_time] > 0]
    starts = data.x[usable[np.linspace(0, len(usable) - 1, count).astype(int)]]
    tails = step.run(starts, TAIL_STEPS, skipped=settling)
    limit = DIVERGED * (np.abs(data.x).max() + settling)
    return tails[(np.abs(tails) < limit).all(axis=(1, 2))]


def group_runs(step: Step, tails: np.ndarray) -> list[np.ndarray]:
    """Return the tails in groups whose states come near each other, without the smallest groups.

    The groups are ordered by their means, and those about the same centre by their size.
    """
    if not len(tails):
        return []
    compared_steps = np.r_[0:TAIL_STEPS:TAIL_STRIDE, -FINAL_STEPS:0]
    labels = _connected_labels(step.features(tails[:, compared_steps]))
    groups = [tails[labels == label] for label in np.unique(labels)]
    large_groups = [group for group in groups if len(group) >= LEAST_RUN_FRACTION * len(tails)]

    def centre_and_size(group: np.ndarray) -> tuple[float, ...]:
        features = step.features(group)
        return (*features.mean(axis=(0, 1)).round(1), features.std())

    return sorted(large_groups, key=centre_and_size)


def _connected_labels(points: np.ndarray) -> np.ndarray:
    """Return a label for each run of `points` (runs, steps, features), by single linkage.

    The points are rounded to a grid. Two cells are linked if they lie within `NEAR` of each other,
    or if a run goes from one to the other.
    """
    cell_side = CELL_DIAGONAL / np.sqrt(points.shape[2])
    rounded = np.round(points.reshape(-1, points.shape[2]) / cell_side)
    cells, cell_of_point = np.unique(rounded, axis=0, return_inverse=True)
    cells_by_run = cell_of_point.reshape(len(points), -1)
    near_links = KDTree(cells).query_pairs(NEAR / cell_side, output_type="ndarray")
    run_links = np.column_stack([cells_by_run[:, :-1].ravel(), cells_by_run[:, 1:].ravel()])
    links = np.vstack([near_links, run_links])
    graph = coo_array((np.ones(len(links)), links.T), shape=(len(cells), len(cells)))
    _, cell_labels = connected_components(graph, directed=False)
    return cell_labels[cells_by_run[:, 0]]


@np.errstate(over="ignore", invalid="ignore")
def destinations(
    step: Step, attractors: Sequence[np.ndarray], states: np.ndarray, patience: int
) -> np.ndarray:
    """Return the number of the attractor that each state's run reaches in `patience` steps, or −1.

    Each attractor is given as states (·, d) that lie on it.
    """
    # Rounding merges the repeated states of a settled run, and moves none by much beside `NEAR`.
    point_sets = [np.unique(step.features(points).round(2), axis=0) for points in attractors]
    attractor_of_point = np.repeat(range(len(point_sets)), [len(points) for points in point_sets])
    tree = KDTree(np.vstack(point_sets))
    labels = np.full(len(states), -1)
    running = np.arange(len(states))
    for _ in range(patience // CHECK_INTERVAL):
        features = step.features(states)
        is_finite = np.isfinite(features).all(axis=1)
        running = running[is_finite]
        states = states[is_finite]
        # Sets within `NEAR` of each other count as one, so half of that tells attractors apart.
        distances, nearest = tree.query(features[is_finite], distance_upper_bound=NEAR / 2)
        has_arrived = np.isfinite(distances)
        labels[running[has_arrived]] = attractor_of_point[nearest[has_arrived]]
        running = running[~has_arrived]
        states = states[~has_arrived]
        if not len(running):
            break
        states = step.run(states, 1, skipped=CHECK_INTERVAL - 1)[:, 0]
    return labels
