"""The arrays of a step's result as the variables of a Dataset, and back."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr


def variables_of(prefix: str, result: Any) -> dict[str, Any]:
    """A Dataset's variables for the arrays of a dataclass, which may be None."""
    arrays = {f"{prefix}_{name}": values for name, values in vars(result).items()} if result else {}
    return {
        name: ([f"{name}_{axis}" for axis in "ijk"[: np.ndim(values)]], values)
        for name, values in arrays.items()
        if values is not None
    }


def result_of(kind: type[Any], prefix: str, dataset: xr.Dataset) -> Any:
    """Undo `variables_of`."""
    arrays = [array_of(dataset, f"{prefix}_{each.name}") for each in fields(kind)]
    return None if arrays[0] is None else kind(*arrays)


def array_of(dataset: xr.Dataset, name: str) -> Any:
    """A fresh C-ordered copy, so that products round as they did before it was saved; or None."""
    return np.array(dataset.variables[name].values, order="C") if name in dataset else None


def packed(weights: Mapping[str, np.ndarray]) -> np.ndarray:
    """All weights end to end. Double precision holds float32 and counters exactly."""
    return np.concatenate([np.empty(0), *(values.ravel() for values in weights.values())])


def unpacked(flat: np.ndarray, layout: list[list[Any]]) -> dict[str, np.ndarray]:
    weights, start = {}, 0
    for name, shape, dtype in layout:
        values = flat[start : (start := start + int(np.prod(shape)))].reshape(shape)
        weights[name] = (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)
    return weights


def packing_of(weights: Mapping[str, np.ndarray]) -> list[list[Any]]:
    return [[name, values.shape, values.dtype.name] for name, values in weights.items()]
