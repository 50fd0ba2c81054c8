"""A dictionary of any kind, frozen into one map from states to values."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from koopspec.arrays import as_array
from koopspec.dictionaries.angles import Periods
from koopspec.dictionaries.fixed.families import Family, Fourier, TensorProduct
from koopspec.dictionaries.neural.settings import Ensemble, SharedNetwork
from koopspec.errors import InputError


def is_network(dictionary: Any) -> bool:
    # Whoever passes a module has imported torch already.
    torch = sys.modules.get("torch")
    return isinstance(dictionary, Ensemble | SharedNetwork) or (
        torch is not None and isinstance(dictionary, torch.nn.Module)
    )


@dataclass(frozen=True, eq=False)
class Functions:
    """Ψ(x): the dictionary's values, times `basis` if there is one.

    Networks are evaluated in double precision on the CPU, wherever they were trained.
    """

    dictionary: Any
    dimension: int
    weights: Mapping[str, np.ndarray] = field(default_factory=dict)
    basis: np.ndarray | None = None

    def __call__(self, states: np.ndarray) -> np.ndarray:
        if is_network(self.dictionary):
            import torch

            output = torch.cat([self._module(part) for part in torch.tensor(states).split(2**14)])
        else:
            output = self.dictionary(states.copy())
        values = as_array(output, "The dictionary's output")
        if values.ndim != 2 or len(values) != len(states) or values.shape[1] == 0:
            raise InputError(
                f"A dictionary must map states (M, d) to values (M, N), but it mapped "
                f"{states.shape} to {values.shape}."
            )
        return values if self.basis is None else values @ self.basis

    @cached_property
    def _module(self) -> Any:
        from koopspec.dictionaries.neural.networks import stored_network

        return stored_network(self.dictionary, self.dimension, self.weights)


def fixed_functions(dictionary: Any, states: np.ndarray) -> Functions:
    """Freeze a dictionary that has no weights, taking any open scale from `states`."""
    if isinstance(dictionary, type) or not callable(dictionary):
        raise InputError(
            f"{dictionary!r} is not a dictionary. Pass an instance, such as SharedNetwork(), a "
            "function from (M, d) to (M, N), or a torch module."
        )
    if isinstance(dictionary, Family):
        dictionary = TensorProduct(dictionary)
    if isinstance(dictionary, TensorProduct):
        dictionary = dictionary.scaled_to(states)
    return Functions(dictionary, states.shape[1])


def periods_of(dictionary: Any) -> Periods:
    """The coordinates that a dictionary treats as angles."""
    if isinstance(dictionary, SharedNetwork):
        return dict.fromkeys(dictionary.periodic, 2 * math.pi)
    factors = dictionary.factors if isinstance(dictionary, TensorProduct) else ()
    return {j: factor.period for j, factor in enumerate(factors) if isinstance(factor, Fourier)}
