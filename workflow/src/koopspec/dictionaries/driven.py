"""What inputs add to one step of a dictionary's functions."""

from dataclasses import dataclass

import numpy as np

PAIRS_PER_TERM = 5
"""The fewest snapshot pairs for each regressor of a bilinear model, lest it fit the noise."""


def is_bilinear(pairs: int, functions: int, inputs: int) -> bool:
    """Return whether the data are enough to fit each product of an input and a function."""
    return pairs >= PAIRS_PER_TERM * functions * (1 + inputs)


@dataclass(frozen=True, eq=False)
class Effect:
    """Ψ(y) ≈ Ψ(x)·K + intercept + [u, u ⊗ Ψ(x)]·matrix, with u standardised."""

    centre: np.ndarray
    """The mean of each input."""
    spread: np.ndarray
    """What each centred input is divided by."""
    intercept: np.ndarray
    """Zero, unless the dictionary lacks the constant."""
    matrix: np.ndarray
    """It has rows for u alone where the data are too few for the products."""

    def __call__(self, lifted: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """Return what the inputs u, (M, m), add to the next values of Ψ(x), (M, N)."""
        return self.intercept + self.terms(lifted, driving) @ self.matrix

    def terms(self, lifted: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """Return the regressors: the standardised inputs u and, if it is fitted, u ⊗ Ψ(x)."""
        inputs = (driving - self.centre) / self.spread
        has_products = len(self.matrix) != len(self.centre)
        if not has_products:
            return inputs
        products = inputs[:, :, None] * lifted[:, None]
        return np.hstack([inputs, products.reshape(len(inputs), -1)])
