"""Take the dynamics' variance out of residuals (Colbrook, Li, Raut and Townsend, 2024).

The defects Ψy − ΨxK of two independent successors of a state share the dictionary's error and
not their noise. A state's nearest neighbour stands in for its second successor.
"""

import numpy as np
from scipy.spatial import KDTree

from koopspec.dictionaries.functions import Functions
from koopspec.koopman.lifting import lifted
from koopspec.snapshots.angles import embed
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler, standardised
from koopspec.spectral.factor import Factor

MOST_PAIRS = 20_000
FEWEST_PAIRS = 200
CLOSE = 0.1
"""Neighbours' mean squared distance, at most, over that of any two states."""


def shared_defects(functions: Functions, matrix: np.ndarray, test: Pairs) -> np.ndarray | None:
    """The Gram matrix of the defects without their noise, or None if no neighbours are close."""
    if len(test) < FEWEST_PAIRS:
        return None
    part = test.take(test.order.in_time[:MOST_PAIRS])
    states = embed(part.x, functions.dictionary.periods)
    states = standardised(states)[:, Scaler.of(states).varying]
    if states.size == 0:
        return None
    tree, probes = KDTree(states), np.arange(0, len(part), len(part) // 100)
    distances = states[probes] - states[_neighbours(tree, part, probes)]
    if np.mean(distances**2) > 2 * CLOSE:
        return None
    defects = np.concatenate([y - x @ matrix for _, x, y in lifted(functions, part)])
    twins = _neighbours(tree, part, np.arange(len(part)))
    gram = (part.weights[:, None] * defects).conj().T @ defects[twins]
    return (gram + gram.conj().T) / 2


def squared_errors(
    shared: np.ndarray | None, test: Factor, vectors: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    """The part of each squared residual that is the eigenpair's own error. NaN if unknown."""
    if shared is None:
        return np.full(len(residuals), np.nan)
    products = np.sum(vectors.conj() * (shared @ vectors), axis=0).real
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(products / np.linalg.norm(test.x @ vectors, axis=0) ** 2, 0, residuals**2)


def _neighbours(tree: KDTree, data: Pairs, rows: np.ndarray) -> np.ndarray:
    """For these pairs, the nearest that shares no sample with it, and so no noise."""
    order, found = data.order, np.full(len(rows), -1)
    window, count = order.lag + order.reach, 4
    while (waiting := np.flatnonzero(found < 0)).size:
        own = rows[waiting, None]
        near = tree.query(tree.data[own[:, 0]], min(count, len(data)))[1]
        steps = np.abs(order.position[near] - order.position[own])
        free = (order.run[near] != order.run[own]) | (steps > window)
        free[:, -1] |= count >= len(data)
        first = near[np.arange(len(near)), free.argmax(axis=1)]
        found[waiting], count = np.where(free.any(axis=1), first, -1), 4 * count
    return found
