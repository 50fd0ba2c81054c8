"""Basins of attraction, and metastable sets."""

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.linalg import qr
from scipy.spatial import KDTree

from koopspec.forecasting.attractors import NEAR, SETTLING_STEPS, attractors, settled_runs, unforced
from koopspec.forecasting.runs import Runner
from koopspec.principal.lags import Function
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler

PROBES, LABELLED_RUNS = 200, 6000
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


def forecast_attractors(runner: Runner, data: Pairs, features: Function) -> list[np.ndarray]:
    tails = features(settled_runs(runner, data, PROBES))
    return attractors(tails) if len(tails) > PROBES / 2 else []


@np.errstate(over="ignore", invalid="ignore")
def labelled_states(
    runner: Runner,
    groups: list[np.ndarray],
    data: Pairs,
    features: Function,
    rng: np.random.Generator,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Features of the states of so many runs, and which of the attractors each reaches."""
    points = [np.unique(np.vstack(list(each[:5])).round(2), axis=0) for each in groups]
    tree, owner = KDTree(np.vstack(points)), np.repeat(range(len(points)), [*map(len, points)])
    # Paths crowd at the attractors, and it is their early states that lie near the boundaries.
    chances = data.weights / (1 + data.order.position)
    states = data.x[rng.choice(len(data), count, p=chances / chances.sum())]
    if not data.layout.delays:  # Delay states lie on a thin manifold, and must stay on it.
        states = states + JITTER * Scaler.of(data.x).spread * rng.normal(size=states.shape)
    path = np.stack([states, *unforced(runner, states, KEPT_STEPS[-1])], axis=1)
    labels, states, waiting = np.full(len(path), -1), path[:, -1], np.arange(len(path))
    for _ in range(SETTLING_STEPS // KEPT_STEPS[-1]):
        sound = np.isfinite(states).all(axis=1)
        waiting, states = waiting[sound], states[sound]
        distances, nearest = tree.query(features(states), distance_upper_bound=NEAR * tree.m**0.5)
        near = np.isfinite(distances)
        labels[waiting[near]] = owner[nearest[near]]
        if not (waiting := waiting[~near]).size:
            break
        *_, states = unforced(runner, states[~near], KEPT_STEPS[-1])
    kept = features(path[labels >= 0][:, KEPT_STEPS]).astype(np.float32)
    return kept.reshape(-1, tree.m), labels[labels >= 0].repeat(len(KEPT_STEPS))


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
