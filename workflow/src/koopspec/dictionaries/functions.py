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
"""How many of a network's values are cached: 128 MB in double precision."""
CHECKED_STATES = 64
"""At most this many states are enough to show that a dictionary depends on its batch."""
BATCH_TOLERANCE = 1e-4
"""Relative to a function's largest value, what rounding in single precision may change."""
ROUNDING = 1e-12
"""What rounding may change in a function that is zero."""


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
        """Return the values (M, N) at the states (M, d)."""
        values = as_array(self._evaluate(states), "The dictionary's output")
        if values.ndim != 2 or len(values) != len(states) or values.shape[1] == 0:
            raise InputError(
                f"A dictionary must map states (M, d) to values (M, N), but it mapped "
                f"{states.shape} to {values.shape}."
            )
        return values if self.basis is None else values @ self.basis

    def remembering(self) -> "Functions":
        """Return the same functions with a cache, for many passes over the same batches of states.

        Only a network is slow enough to need one. It keeps the batches that come first.
        """
        evaluate = self._evaluate
        if not self.dictionary.network:
            return self
        cache: dict[bytes, Any] = {}

        def evaluate_with_cache(states: np.ndarray) -> Any:
            key = hashlib.sha1(states.tobytes()).digest()
            if key in cache:
                return cache[key]
            values = evaluate(states)
            if sum(math.prod(batch.shape) for batch in cache.values()) < REMEMBERED_VALUES:
                cache[key] = values
            return values

        cached = replace(self)
        vars(cached)["_evaluate"] = evaluate_with_cache  # This presets the cached property.
        return cached

    def check_pointwise(self, states: np.ndarray) -> None:
        """Refuse a dictionary whose value at a state depends on the other states beside it."""
        sample = states[:: 1 + len(states) // CHECKED_STATES]
        together = self(sample)
        unequal_batches = np.split(sample, [len(sample) // 3 + 1])
        apart = np.vstack([self(batch) for batch in unequal_batches if len(batch)])
        tolerance = BATCH_TOLERANCE * np.abs(together).max(axis=0) + ROUNDING
        if (np.abs(together - apart) > tolerance).any():
            raise InputError(
                "The dictionary gives a state other values in another batch, as it would if it "
                "standardised each batch or drew random numbers. Make it a fixed function of one "
                "state: work out any mean or scale once, outside it."
            )

    def to_dataset(self) -> xr.Dataset:
        """Return the arrays, and the dictionary's description, as a store holds them."""
        variables = {"weights": ("weight", packed(self.weights))}
        variables |= variables_of("effect", self.effect)
        if self.basis is not None:
            variables["basis"] = (("output", "function"), self.basis)  # type: ignore[assignment]
        about = {"dictionary": self.dictionary.describe(), "dimension": self.dimension}
        return xr.Dataset(variables, attrs=about | {"weights": packing_of(self.weights)})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, own: Any = None) -> "Functions":
        """Return the functions that `to_dataset` stored.

        `own` is the user's function or module, where the store holds only its name. The stored
        `basis`, if any, multiplies the dictionary's values, and the `effect` is what a driven
        system's inputs add to them in a step.
        """
        about = dataset.attrs
        description = about["dictionary"]
        known_kinds = {family.kind for family in families()} - {"custom"}
        if description["kind"] in known_kinds:
            dictionary = from_description(description)
        elif own is None:
            dictionary = _missing_dictionary(description.get("name", description["kind"]))
        else:
            dictionary = own
        return cls(
            as_dictionary(dictionary),
            # An older store has no attribute for the dimension.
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


def _missing_dictionary(name: str) -> Any:
    """Return a stand-in for a user's dictionary, which asks for the real one when called."""

    def refuse(_: np.ndarray) -> np.ndarray:
        raise InputError(
            f"This model was fitted with your own dictionary, {name}, and a store holds no code. "
            "Pass it again: load(path, dictionary=...)."
        )

    refuse.__name__ = name
    return refuse
