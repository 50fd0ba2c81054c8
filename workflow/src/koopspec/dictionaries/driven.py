"""What inputs add to one step of a dictionary's functions."""

from dataclasses import dataclass

import numpy as np

PAIRS_PER_TERM = 5


def is_bilinear(pairs: int, functions: int, inputs: int) -> bool:
    """Whether the data are enough to fit each product of an input and a function."""
    return pairs >= PAIRS_PER_TERM * functions * (1 + inputs)


@dataclass(frozen=True, eq=False)
class Effect:
    """Ψ(y) ≈ Ψ(x)·K + intercept + [u, u ⊗ Ψ(x)]·matrix, with u standardised."""

    centre: np.ndarray
    spread: np.ndarray
    intercept: np.ndarray
    """Zero, unless the dictionary lacks the constant."""
    matrix: np.ndarray
    """It has rows for u alone where the data are too few for the products."""

    def __call__(self, lifted: np.ndarray, driving: np.ndarray) -> np.ndarray:
        return self.intercept + self.terms(lifted, driving) @ self.matrix

    def terms(self, lifted: np.ndarray, driving: np.ndarray) -> np.ndarray:
        inputs = (driving - self.centre) / self.spread
        if len(self.matrix) == len(self.centre):
            return inputs
        return np.hstack([inputs, (inputs[:, :, None] * lifted[:, None]).reshape(len(inputs), -1)])
