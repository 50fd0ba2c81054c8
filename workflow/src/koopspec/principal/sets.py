"""Basins of attraction, and metastable sets."""

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.linalg import qr

from koopspec.attractors.results import Attractors
from koopspec.attractors.runs import destinations
from koopspec.attractors.step import Step
from koopspec.snapshots.pairs import Pairs

FEWEST_RUNS = 200
LABELLED_RUNS = 6000
KEPT_STEPS = (0, 1, 3, 8, 20)
"""The states of a labelled run that the classifier learns from."""
JITTER = 0.1
"""The standard deviations by which a run's start is moved off the data, to fill their gaps."""
GAP = 3.0
"""The ratio of successive decay times that sets metastable processes apart from the faster ones."""
CORE = 0.9
"""The membership from which a state lies in the core of its set."""
CRISP = 0.85
"""The share of the slow functions' variance that sets must explain. In a flat box it is 0.81."""


def labelled_states(
    step: Step, attractors: Attractors, data: Pairs, rng: np.random.Generator, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """States along so many runs of the step, and which of the attractors each reaches."""
    # Paths crowd at the attractors, and it is their early states that lie near the boundaries.
    chances = data.weights / (1 + data.order.position)
    starts = data.x[rng.choice(len(data), count, p=chances / chances.sum())]
    if not data.layout.delays:  # Delay states lie on a thin manifold, and must stay on it.
        starts = starts + JITTER * step.spread * rng.normal(size=starts.shape)
    paths = np.concatenate([starts[:, None], step.run(starts, KEPT_STEPS[-1])], axis=1)
    sets = [attractor.states for attractor in attractors.items]
    labels = destinations(step, sets, paths[:, -1], attractors.patience)
    states = paths[labels >= 0][:, KEPT_STEPS].reshape(-1, data.dimension)
    return states, labels[labels >= 0].repeat(len(KEPT_STEPS))


def metastable_sets(values: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """The matrix that turns [slow functions, 1] into memberships, if the sets are crisp.

    The sets are k-means clusters of the slow functions, taken up to a gap in their decay times.
    `values` are orthonormal, and `times` holds their decay times and that of the next function.
    """
    for count in np.flatnonzero(times[:-1] > GAP * times[1:])[::-1] + 1:
        points = np.column_stack([values[:, :count], np.ones(len(values))])
        # Pivoting picks the most distant points as starts, and k-means moves them to the cores.
        rows = qr(points.T, mode="r", pivoting=True)[1][: count + 1]
        corners, labels = kmeans2(points, points[rows], 30, minit="matrix")
        if explained_by(labels, points[:, :count]).mean() > CRISP:
            matrix = np.linalg.inv(corners[np.argsort(corners[:, 0])])
            return np.insert(matrix, [count] * (values.shape[1] - count), 0, axis=0)
    return None


def crossings(memberships: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """How often paths go from the core of one set to that of another, as (from, to).

    `memberships` (M, sets) lie along `Paths`, whose `ahead` says where each path ends.
    """
    in_core = np.flatnonzero(memberships.max(axis=1) > CORE)
    labels = memberships[in_core].argmax(axis=1)
    is_same_path = np.diff(in_core) < ahead[in_core[:-1]]
    counts = np.zeros((memberships.shape[1],) * 2)
    np.add.at(counts, (labels[:-1][is_same_path], labels[1:][is_same_path]), 1)
    return counts


def explained_by(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The share of each column's variance that lies between the sets."""
    means = pd.DataFrame(values).groupby(labels).transform("mean").to_numpy()
    return means.var(axis=0) / values.var(axis=0)
