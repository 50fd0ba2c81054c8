"""The arrays of a step's result as the variables of a Dataset, and back."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr


def variables_of(prefix: str, result: Any) -> dict[str, Any]:
    """Return a Dataset's variables, named PREFIX_FIELD, for the arrays of a dataclass.

    Fields that are None are left out, and a `result` of None has no variables.
    """
    if not result:
        return {}
    variables = {}
    for field_name, values in vars(result).items():
        if values is not None:
            name = f"{prefix}_{field_name}"
            dimensions = [f"{name}_{axis}" for axis in "ijk"[: np.ndim(values)]]
            variables[name] = (dimensions, values)
    return variables


def result_of(kind: type[Any], prefix: str, dataset: xr.Dataset) -> Any:
    """Return the dataclass that `variables_of` stored, or None if its first field is absent."""
    arrays = [array_of(dataset, f"{prefix}_{field.name}") for field in fields(kind)]
    return None if arrays[0] is None else kind(*arrays)


def array_of(dataset: xr.Dataset, name: str) -> Any:
    """Return a variable's values, or None if it is absent.

    They are a fresh C-ordered copy, so that products round as they did before they were saved.
    """
    return np.array(dataset.variables[name].values, order="C") if name in dataset else None


def packed(weights: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return all weights end to end. Double precision holds float32 and counters exactly."""
    return np.concatenate([np.empty(0), *(values.ravel() for values in weights.values())])


def unpacked(flat: np.ndarray, layout: list[list[Any]]) -> dict[str, np.ndarray]:
    """Return the weights that `packed` joined, given their `layout` from `packing_of`."""
    weights = {}
    start = 0
    for name, shape, dtype in layout:
        end = start + int(np.prod(shape))
        values = flat[start:end].reshape(shape)
        if np.dtype(dtype).kind != "c":
            values = values.real  # One complex weight makes the whole of `flat` complex.
        weights[name] = values.astype(dtype)
        start = end
    return weights


def packing_of(weights: Mapping[str, np.ndarray]) -> list[list[Any]]:
    """Return the name, shape and dtype of each weight, in a form that JSON can hold."""
    return [[name, values.shape, values.dtype.name] for name, values in weights.items()]
