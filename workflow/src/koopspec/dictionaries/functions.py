"""A dictionary of any kind, frozen into one map from states to values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from koopspec.arrays import as_array
from koopspec.dictionaries.driven import Effect
from koopspec.dictionaries.protocol import Dictionary
from koopspec.errors import InputError


@dataclass(frozen=True, eq=False)
class Functions:
    """Ψ(x): the dictionary's values, times `basis` if there is one.

    Networks are evaluated in double precision on the CPU, wherever they were trained.
    """

    dictionary: Dictionary
    dimension: int
    weights: Mapping[str, np.ndarray] = field(default_factory=dict)
    basis: np.ndarray | None = None
    effect: Effect | None = None

    def __call__(self, states: np.ndarray) -> np.ndarray:
        values = as_array(self._evaluate(states), "The dictionary's output")
        if values.ndim != 2 or len(values) != len(states) or values.shape[1] == 0:
            raise InputError(
                f"A dictionary must map states (M, d) to values (M, N), but it mapped "
                f"{states.shape} to {values.shape}."
            )
        return values if self.basis is None else values @ self.basis

    def check_pointwise(self, states: np.ndarray) -> None:
        """Refuse a dictionary whose value at a state depends on the other states beside it."""
        some = states[:: 1 + len(states) // 64]
        together = self(some)
        apart = np.vstack(
            [self(part) for part in np.split(some, [len(some) // 3 + 1]) if len(part)]
        )
        if (np.abs(together - apart) > 1e-4 * np.abs(together).max(axis=0) + 1e-12).any():
            raise InputError(
                "The dictionary gives a state other values in another batch, as it would if it "
                "standardised each batch or drew random numbers. Make it a fixed function of one "
                "state: work out any mean or scale once, outside it."
            )

    @cached_property
    def _evaluate(self) -> Callable[[np.ndarray], Any]:
        return self.dictionary.evaluator(self.dimension, self.weights)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_evaluate"}
