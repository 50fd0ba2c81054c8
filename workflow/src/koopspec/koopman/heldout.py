"""Residuals of frozen eigenpairs on data that they never saw, with an upper confidence bound."""

from dataclasses import dataclass

import numpy as np

from koopspec.dictionaries.functions import Functions
from koopspec.environment.random_streams import Use, stream_for
from koopspec.koopman.lifting import combined, lifted_chunks
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups, group_counts

RESAMPLES = 2000
"""The bootstrap's resamples, of which 100 lie beyond a 95% bound."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """The sums behind each residual, for each group of pairs that the bootstrap draws as one.

    Both are (groups, eigenpairs). Stores keep them under these names.
    """

    defects: np.ndarray
    """The weighted sums of |φ(y) − λφ(x)|²."""
    norms: np.ndarray
    """The weighted sums of |φ(x)|²."""

    @property
    def values(self) -> np.ndarray:
        """The residual of each eigenpair, over all the groups."""
        return _root_ratio(self.defects.sum(axis=0), self.norms.sum(axis=0))

    def upper(self, confidence: float, seed: int) -> np.ndarray:
        """Return each residual's `confidence` quantile under the bootstrap, and at least itself."""
        draws = group_counts(len(self.norms), RESAMPLES, stream_for(Use.BOOTSTRAP, seed))
        resampled = _root_ratio(draws @ self.defects, draws @ self.norms)
        return np.maximum(np.quantile(resampled, confidence, axis=0, method="higher"), self.values)


def heldout_residuals(
    functions: Functions, eigenvalues: np.ndarray, eigenvectors: np.ndarray, test: Pairs
) -> Residuals:
    """Return the sums that give these eigenpairs' residuals on `test`, and their bounds."""
    groups = bootstrap_groups(test)
    defects = np.zeros((groups.max() + 1, len(eigenvalues)))
    norms = np.zeros_like(defects)
    for rows, psi_x, psi_y in lifted_chunks(functions, test):
        phi_x = combined(psi_x, eigenvectors)
        phi_y = combined(psi_y, eigenvectors)
        _add_squares(defects, phi_y - eigenvalues * phi_x, test.weights[rows], groups[rows])
        _add_squares(norms, phi_x, test.weights[rows], groups[rows])
    return Residuals(defects, norms)


def _add_squares(
    sums: np.ndarray, values: np.ndarray, weights: np.ndarray, groups: np.ndarray
) -> None:
    """Add each row's weighted |values|² to the row of `sums` for its group."""
    squares = weights[:, None] * (values.real**2 + values.imag**2)
    # Neighbouring rows mostly share a group, and are summed first because `add.at` is slow.
    group_starts = np.flatnonzero(np.diff(groups, prepend=-1))
    np.add.at(sums, groups[group_starts], np.add.reduceat(squares, group_starts))


def _root_ratio(defects: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """Return √(defects / norms). A function that vanishes proves nothing, and gets infinity."""
    return np.sqrt(np.divide(defects, norms, out=np.full_like(defects, np.inf), where=norms > 0))
