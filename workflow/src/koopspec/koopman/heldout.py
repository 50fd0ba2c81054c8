"""Residuals of frozen eigenpairs on data that they never saw, with an upper confidence bound."""

from dataclasses import dataclass

import numpy as np

from koopspec.dictionaries.functions import Functions
from koopspec.koopman.lifting import combined, lifted
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups, group_counts

RESAMPLES = 2000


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
        draws = group_counts(len(self.norms), RESAMPLES, np.random.default_rng([seed, 0, 3]))
        resampled = _root_ratio(draws @ self.defects, draws @ self.norms)
        return np.maximum(np.quantile(resampled, confidence, 0, method="higher"), self.values)


def heldout_residuals(
    functions: Functions, eigenvalues: np.ndarray, eigenvectors: np.ndarray, test: Pairs
) -> Residuals:
    group = bootstrap_groups(test)
    defects, norms = np.zeros((2, group.max() + 1, len(eigenvalues)))
    for rows, psi_x, psi_y in lifted(functions, test):
        before, after = combined(psi_x, eigenvectors), combined(psi_y, eigenvectors)
        starts = np.flatnonzero(np.diff(group[rows], prepend=-1))
        for sums, values in ((defects, after - eigenvalues * before), (norms, before)):
            squares = test.weights[rows, None] * (values.real**2 + values.imag**2)
            np.add.at(sums, group[rows][starts], np.add.reduceat(squares, starts))
    return Residuals(defects, norms)


def _root_ratio(defects: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """A function that vanishes on the test data proves nothing: its residual is infinite."""
    return np.sqrt(np.divide(defects, norms, out=np.full_like(defects, np.inf), where=norms > 0))
