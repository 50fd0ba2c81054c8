"""Residuals of frozen eigenpairs on data that they never saw, with an upper confidence bound."""

from dataclasses import dataclass

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.data.splits import has_many_trajectories
from koopspec.dictionaries.functions import Functions
from koopspec.models.lifting import lifted

RESAMPLES = 2000
MOST_GROUPS = 500


@dataclass(frozen=True, eq=False)
class Residuals:
    """Sums of |φ(y) − λφ(x)|² and of |φ(x)|², as (groups of pairs, eigenpairs)."""

    defects: np.ndarray
    norms: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return _root_ratio(self.defects.sum(axis=0), self.norms.sum(axis=0))

    def upper(self, confidence: float, seed: int) -> np.ndarray:
        """Their `confidence` quantile under a bootstrap of the groups."""
        draws = resample(len(self.norms), RESAMPLES, np.random.default_rng([seed, 0, 3]))
        resampled = _root_ratio(draws @ self.defects, draws @ self.norms)
        return np.maximum(np.quantile(resampled, confidence, 0, method="higher"), self.values)


def heldout_residuals(
    functions: Functions, eigenvalues: np.ndarray, eigenvectors: np.ndarray, test: Snapshots
) -> Residuals:
    group = bootstrap_groups(test)
    defects, norms = np.zeros((2, group.max() + 1, len(eigenvalues)))
    for rows, psi_x, psi_y in lifted(functions, test):
        before, after = psi_x @ eigenvectors, psi_y @ eigenvectors
        starts = np.flatnonzero(np.diff(group[rows], prepend=-1))
        for sums, values in ((defects, after - eigenvalues * before), (norms, before)):
            squares = test.weights[rows, None] * np.abs(values) ** 2
            np.add.at(sums, group[rows][starts], np.add.reduceat(squares, starts))
    return Residuals(defects, norms)


def bootstrap_groups(test: Snapshots, most: int = MOST_GROUPS) -> np.ndarray:
    """Each pair's unit of resampling: whole trajectories, or else about √M blocks in time."""
    trajectory = test.trajectory
    lengths = np.bincount(trajectory)
    if has_many_trajectories(lengths):
        return trajectory * min(len(lengths), most) // len(lengths)
    blocks = min(int(np.ceil(np.sqrt(len(test)))), most)
    return np.argsort(test.order.in_time) * blocks // len(test)


def resample(groups: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """How often each of `count` resamples draws each group."""
    return rng.multinomial(groups, np.full(groups, 1 / groups), count).astype(float)


def _root_ratio(defects: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """A function that vanishes on the test data proves nothing: its residual is infinite."""
    return np.sqrt(np.divide(defects, norms, out=np.full_like(defects, np.inf), where=norms > 0))
