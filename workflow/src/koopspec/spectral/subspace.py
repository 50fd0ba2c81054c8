"""The one subspace estimator of poles: a linear model that is fitted against instruments.

If y = xA + noise, and the instruments w are uncorrelated with that noise, then E[wᵀy] = E[wᵀx]·A.
With w = x this is least squares. With an earlier state for w, sensor noise does not bias it. With
past and future windows for w and x, it is covariance-driven subspace identification.
"""

from dataclasses import dataclass

import numpy as np

RANK_TOLERANCE = 1e-12
"""Relative to the largest, the singular value of a covariance below which it is rounding error."""


@dataclass(frozen=True, eq=False)
class Poles:
    eigenvalues: np.ndarray
    functions: np.ndarray
    """Columns v, for which y·v = λ·x·v but for noise."""
    instruments: np.ndarray
    """Columns u, for which w·u is correlated with its own function alone."""


def subspace_poles(with_now: np.ndarray, with_next: np.ndarray, order: int | None = None) -> Poles:
    """The poles of a model of at most this order, from the covariances wᵀx and wᵀy.

    Given x and y themselves, it fits least squares without squaring their condition number.
    """
    left, singular, right = np.linalg.svd(with_now, full_matrices=False)
    rank = int((singular > RANK_TOLERANCE * singular.max(initial=0)).sum())
    kept = slice(rank if order is None else min(order, rank))
    left = left[:, kept]
    singular = singular[kept, None]
    right = right[kept].T
    eigenvalues, vectors = np.linalg.eig(left.T @ with_next @ right / singular)
    duals = np.linalg.pinv(singular * vectors).conj().T
    return Poles(eigenvalues.astype(complex), right @ vectors, left @ duals)
