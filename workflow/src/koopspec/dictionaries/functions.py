"""A dictionary of any kind, frozen into one map from states to values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from koopspec.arrays import as_array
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

    def __call__(self, states: np.ndarray) -> np.ndarray:
        values = as_array(self._evaluate(states), "The dictionary's output")
        if values.ndim != 2 or len(values) != len(states) or values.shape[1] == 0:
            raise InputError(
                f"A dictionary must map states (M, d) to values (M, N), but it mapped "
                f"{states.shape} to {values.shape}."
            )
        return values if self.basis is None else values @ self.basis

    @cached_property
    def _evaluate(self) -> Callable[[np.ndarray], Any]:
        return self.dictionary.evaluator(self.dimension, self.weights)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_evaluate"}
