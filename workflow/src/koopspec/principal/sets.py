"""Divide the states into sets: basins of attraction, or metastable sets."""

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.linalg import qr

from koopspec.attractors.results import Attractors
from koopspec.attractors.runs import destinations
from koopspec.attractors.step import Step
from koopspec.snapshots.pairs import Pairs

KEPT_STEPS = (0, 1, 3, 8, 20)
"""The steps of a labelled run at which the classifier sees its state."""
JITTER = 0.1
"""The standard deviations by which a run's start is moved off the data, to fill their gaps."""
SPECTRAL_GAP = 3.0
"""The ratio of successive decay times that sets metastable processes apart from the faster ones."""
KMEANS_ITERATIONS = 30
"""The iterations that move the clusters' centres from the extremes to the cores."""
LEAST_EXPLAINED = 0.85
"""The fraction of the slow functions' variance that sets must explain. In a flat box it is 0.81."""
CORE_MEMBERSHIP = 0.9
"""The membership above which a state lies in the core of its set."""


def labelled_states(
    step: Step, attractors: Attractors, data: Pairs, rng: np.random.Generator, run_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return states along random runs of the step, and the attractor that each one reaches.

    The runs that reach none are left out.
    """
    # Paths crowd at the attractors, and it is their early states that lie near the boundaries.
    chances = data.weights / (1 + data.order.position)
    starts = data.x[rng.choice(len(data), run_count, p=chances / chances.sum())]
    if not data.layout.delays:  # Delay states lie on a thin manifold, and must stay on it.
        starts = starts + JITTER * step.spread * rng.normal(size=starts.shape)
    runs = np.concatenate([starts[:, None], step.run(starts, KEPT_STEPS[-1])], axis=1)
    targets = [attractor.states for attractor in attractors.items]
    labels = destinations(step, targets, runs[:, -1], attractors.patience)
    has_arrived = labels >= 0
    states = runs[has_arrived][:, KEPT_STEPS].reshape(-1, data.dimension)
    return states, labels[has_arrived].repeat(len(KEPT_STEPS))


def membership_matrix(values: np.ndarray, decay_times: np.ndarray) -> np.ndarray | None:
    """Return the matrix that turns [slow functions, 1] into memberships of metastable sets.

    The sets are k-means clusters of the slow functions, taken up to a gap in their decay times.
    The last gap that gives well separated clusters is used. If none does, return None.

    Args:
        values: The orthonormal slow functions on the data, as (M, n), slowest first.
        decay_times: Theirs and that of the next function, as (n + 1,).
    """
    counts_before_gaps = np.flatnonzero(decay_times[:-1] > SPECTRAL_GAP * decay_times[1:]) + 1
    for count in counts_before_gaps[::-1]:
        points = np.column_stack([values[:, :count], np.ones(len(values))])
        # Pivoting picks the most distant points as starts, and k-means moves them to the cores.
        _, pivots = qr(points.T, mode="r", pivoting=True)
        centres, labels = kmeans2(
            points, points[pivots[: count + 1]], KMEANS_ITERATIONS, minit="matrix"
        )
        if _variance_between_sets(labels, points[:, :count]).mean() > LEAST_EXPLAINED:
            # Memberships are barycentric coordinates. The functions beyond the gap get zero rows.
            matrix = np.linalg.inv(centres[np.argsort(centres[:, 0])])
            unused = values.shape[1] - count
            return np.insert(matrix, [count] * unused, 0, axis=0)
    return None


def count_crossings(memberships: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Return how often a path's visit to one set's core is next followed by one to each core.

    The result is (from, to). `memberships` (M, sets) lie along `Paths`, whose `ahead` says where
    each path ends.
    """
    in_core = np.flatnonzero(memberships.max(axis=1) > CORE_MEMBERSHIP)
    labels = memberships[in_core].argmax(axis=1)
    is_same_path = np.diff(in_core) < ahead[in_core[:-1]]
    set_count = memberships.shape[1]
    counts = np.zeros((set_count, set_count))
    np.add.at(counts, (labels[:-1][is_same_path], labels[1:][is_same_path]), 1)
    return counts


def _variance_between_sets(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the fraction of each column's variance that lies between the sets' means."""
    means = pd.DataFrame(values).groupby(labels).transform("mean").to_numpy()
    return means.var(axis=0) / values.var(axis=0)
