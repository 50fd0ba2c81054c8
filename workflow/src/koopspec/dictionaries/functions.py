"""A dictionary of any kind, frozen into one map from states to values."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from koopspec.checks.arrays import as_array
from koopspec.dictionaries.custom import as_dictionary
from koopspec.dictionaries.descriptions import from_description
from koopspec.dictionaries.driven import Effect
from koopspec.dictionaries.protocol import Dictionary, families
from koopspec.environment.torch_defaults import cpu_by_default
from koopspec.errors import InputError
from koopspec.stores.variables import (
    array_of,
    packed,
    packing_of,
    result_of,
    unpacked,
    variables_of,
)

REMEMBERED_VALUES = 2**24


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

    @cpu_by_default()
    def __call__(self, states: np.ndarray) -> np.ndarray:
        values = as_array(self._evaluate(states), "The dictionary's output")
        if values.ndim != 2 or len(values) != len(states) or values.shape[1] == 0:
            raise InputError(
                f"A dictionary must map states (M, d) to values (M, N), but it mapped "
                f"{states.shape} to {values.shape}."
            )
        return values if self.basis is None else values @ self.basis

    def remembering(self) -> "Functions":
        """The same, for many passes over the same states: it keeps its first values."""
        evaluate, copy, known = self._evaluate, replace(self), dict[bytes, Any]()

        def recalled(states: np.ndarray) -> Any:
            key = hashlib.sha1(states.tobytes()).digest()
            if (values := known.get(key)) is None:
                values = evaluate(states)
                if sum(math.prod(each.shape) for each in known.values()) < REMEMBERED_VALUES:
                    known[key] = values
            return values

        vars(copy)["_evaluate"] = recalled
        return copy if self.dictionary.network else self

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

    def to_dataset(self) -> xr.Dataset:
        variables = {"weights": ("weight", packed(self.weights))}
        variables |= variables_of("effect", self.effect)
        if self.basis is not None:
            variables["basis"] = (("output", "function"), self.basis)  # type: ignore[assignment]
        about = {"dictionary": self.dictionary.describe(), "dimension": self.dimension}
        return xr.Dataset(variables, attrs=about | {"weights": packing_of(self.weights)})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, own: Any = None) -> "Functions":
        """`own` is the user's function or module, where the store holds only its name."""
        about = dataset.attrs
        description = about["dictionary"]
        if description["kind"] in {family.kind for family in families()} - {"custom"}:
            own = from_description(description)
        return cls(
            as_dictionary(
                _absent(description.get("name", description["kind"])) if own is None else own
            ),
            about.get("dimension") or dataset.sizes["coordinate"],
            unpacked(dataset["weights"].values, about["weights"]),
            array_of(dataset, "basis"),
            result_of(Effect, "effect", dataset),
        )

    @cached_property
    def _evaluate(self) -> Callable[[np.ndarray], Any]:
        return self.dictionary.evaluator(self.dimension, self.weights)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_evaluate"}


def _absent(name: str) -> Any:
    def refuse(_: np.ndarray) -> np.ndarray:
        raise InputError(
            f"This model was fitted with your own dictionary, {name}, and a store holds no code. "
            "Pass it again: load(path, dictionary=...)."
        )

    refuse.__name__ = name
    return refuse
