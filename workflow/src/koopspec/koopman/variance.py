"""Take the dynamics' variance out of residuals (Colbrook, Li, Raut and Townsend, 2024).

The defects Ψy − ΨxK of two independent successors of a state share the dictionary's error and
not their noise. The successor of a state's nearest neighbour stands in for its second successor.
"""

import numpy as np
from scipy.spatial import KDTree

from koopspec.dictionaries.functions import Functions
from koopspec.koopman.lifting import lifted_chunks
from koopspec.snapshots.angles import embed
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler, standardised
from koopspec.spectral.factor import Factor

MOST_PAIRS = 20_000
"""The pairs whose defects are held at once. Of a larger test part, the start is used."""
FEWEST_PAIRS = 200
"""With fewer, the products of the defects would be mostly sampling error."""
PROBES = 100
"""About so many states tell whether neighbours are close, before all of them are sought."""
CLOSE = 0.1
"""Neighbours are close if their mean squared distance is at most this fraction of that between
any two states."""
CANDIDATE_GROWTH = 4
"""The nearest states that are looked at first, and the factor by which each retry takes more."""


def shared_defects(functions: Functions, matrix: np.ndarray, test: Pairs) -> np.ndarray | None:
    """Return the Gram matrix (N, N) of the defects Ψy − ΨxK without their noise.

    `matrix` is K. Each pair's defect is multiplied by that of the nearest pair with which it shares
    no sample. The two have about the same error of the dictionary, and independent noise, which
    averages out. The result is None if the pairs are few, or if their states have no close
    neighbours.
    """
    if len(test) < FEWEST_PAIRS:
        return None
    data = test.take(test.order.in_time[:MOST_PAIRS])
    states = embed(data.x, functions.dictionary.periods)
    states = standardised(states)[:, Scaler.of(states).varying]
    if states.size == 0:
        return None

    tree = KDTree(states)
    probes = np.arange(0, len(data), len(data) // PROBES)
    offsets = states[probes] - states[_independent_neighbours(tree, data, probes)]
    # Two random states differ by a mean square of 2 in each standardised coordinate.
    if np.mean(offsets**2) > 2 * CLOSE:
        return None

    chunks = lifted_chunks(functions, data)
    defects = np.concatenate([psi_y - psi_x @ matrix for _, psi_x, psi_y in chunks])
    neighbours = _independent_neighbours(tree, data, np.arange(len(data)))
    gram = (data.weights[:, None] * defects).conj().T @ defects[neighbours]
    return (gram + gram.conj().T) / 2


def squared_errors(
    shared: np.ndarray | None, test: Factor, eigenvectors: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    """Return the part of each squared residual that is the eigenpair's own error, and not noise.

    `shared` is the matrix from `shared_defects`. Without it, the result is NaN.
    """
    if shared is None:
        return np.full(len(residuals), np.nan)
    products = np.sum(eigenvectors.conj() * (shared @ eigenvectors), axis=0).real
    with np.errstate(divide="ignore", invalid="ignore"):
        estimates = products / np.linalg.norm(test.x @ eigenvectors, axis=0) ** 2
        return np.clip(estimates, 0, residuals**2)


def _independent_neighbours(tree: KDTree, data: Pairs, rows: np.ndarray) -> np.ndarray:
    """Return, for each of these pairs, the nearest pair that shares no sample, and so no noise.

    `tree` holds the states of all the pairs. Where all overlap with a pair, it gets the farthest.
    """
    order = data.order
    # A pair spans the samples from `reach` before its `position` in its run to `lag` after it.
    overlap = order.lag + order.reach
    neighbours = np.full(len(rows), -1)
    waiting = np.arange(len(rows))
    count = CANDIDATE_GROWTH
    while len(waiting):
        own = rows[waiting]
        _, candidates = tree.query(tree.data[own], min(count, len(data)))
        is_other_run = order.run[candidates] != order.run[own, None]
        samples_apart = np.abs(order.position[candidates] - order.position[own, None])
        is_independent = is_other_run | (samples_apart > overlap)
        if count >= len(data):
            is_independent[:, -1] = True

        nearest = candidates[np.arange(len(own)), is_independent.argmax(axis=1)]
        is_found = is_independent.any(axis=1)
        neighbours[waiting[is_found]] = nearest[is_found]
        waiting = waiting[~is_found]
        count *= CANDIDATE_GROWTH
    return neighbours
