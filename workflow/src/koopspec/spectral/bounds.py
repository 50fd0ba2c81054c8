"""A bound on the error of Kⁿ, from the triangular factor alone."""

import numpy as np

from koopspec.spectral.factor import Factor


@np.errstate(over="ignore", invalid="ignore")
def telescoped(
    factor: Factor, matrix: np.ndarray, observables: np.ndarray, steps: int
) -> np.ndarray:
    """‖𝒦ⁿΨc − ΨKⁿc‖ ≤ Σ ‖(Ψy − ΨxK)Kᵏc‖ over k < n, where ‖𝒦‖ = 1.

    The rows are n = 0 to `steps` − 1, and the columns those of `observables`.
    """
    defect = factor.y - factor.x @ matrix
    terms = np.zeros((steps, observables.shape[1]))
    for step in range(1, steps):
        terms[step] = np.linalg.norm(defect @ observables, axis=0)
        observables = matrix @ observables
    return np.nan_to_num(terms, nan=np.inf, posinf=np.inf).cumsum(axis=0)
