"""Turn what users pass as numbers into NumPy arrays."""

from typing import Any

import numpy as np

from koopspec.errors import InputError


def as_array(values: Any, name: str) -> np.ndarray:
    """A floating or complex array from an array, tensor, DataFrame, DataArray or nested list."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().resolve_conj()
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mMSUV":
            raise TypeError(f"it holds {array.dtype}")
        if array.dtype.char in "efdFD":  # Half, single or double: LAPACK has nothing longer.
            return array
        return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from None


def as_real(values: Any, name: str) -> np.ndarray:
    array = as_array(values, name)
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex. Give its real and imaginary parts as two columns.")
    return array.astype(np.float64, copy=False)


def as_weights(weights: Any, count: int) -> np.ndarray:
    """Quadrature weights for `count` pairs: 1/M each unless given."""
    if weights is None:
        return np.full(count, 1 / count)
    array = as_real(weights, "weights")
    if array.shape != (count,):
        raise InputError(f"weights has shape {array.shape}; give one for each of {count} pairs.")
    if not np.isfinite(array).all() or (array < 0).any() or not array.any():
        raise InputError("weights must be finite, not negative, and not all zero.")
    return array
