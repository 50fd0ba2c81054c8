"""Residuals of frozen eigenpairs on data that they never saw, with an upper confidence bound."""

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.data.splits import has_many_trajectories
from koopspec.dictionaries.functions import Functions
from koopspec.models.lifting import lifted

RESAMPLES = 2000
MOST_GROUPS = 500


def heldout_residuals(
    functions: Functions,
    eigenvalues: np.ndarray,
    eigenvectors: np.ndarray,
    test: Snapshots,
    confidence: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """‖φ(y) − λφ(x)‖ / ‖φ(x)‖ on `test`, and its `confidence` quantile under a bootstrap."""
    group = bootstrap_groups(test)
    count = group[-1] + 1
    defects, norms = np.zeros((2, count, len(eigenvalues)))
    for rows, psi_x, psi_y in lifted(functions, test):
        before, after = psi_x @ eigenvectors, psi_y @ eigenvectors
        labels, starts = np.unique(group[rows], return_index=True)
        for sums, values in ((defects, after - eigenvalues * before), (norms, before)):
            sums[labels] += np.add.reduceat(test.weights[rows, None] * np.abs(values) ** 2, starts)
    residuals = _root_ratio(defects.sum(axis=0), norms.sum(axis=0))
    draws = rng.multinomial(count, np.full(count, 1 / count), RESAMPLES).astype(float)
    resampled = _root_ratio(draws @ defects, draws @ norms)
    return residuals, np.maximum(np.quantile(resampled, confidence, 0, method="higher"), residuals)


def bootstrap_groups(test: Snapshots) -> np.ndarray:
    """Each pair's unit of resampling: whole trajectories, or else about √M consecutive blocks."""
    trajectory = test.trajectory
    lengths = np.bincount(trajectory)
    if has_many_trajectories(lengths):
        return trajectory * min(len(lengths), MOST_GROUPS) // len(lengths)
    blocks = min(int(np.ceil(np.sqrt(len(test)))), MOST_GROUPS)
    return np.arange(len(test)) * blocks // len(test)


def _root_ratio(defects: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """A function that vanishes on the test data proves nothing: its residual is infinite."""
    return np.sqrt(np.divide(defects, norms, out=np.full_like(defects, np.inf), where=norms > 0))
