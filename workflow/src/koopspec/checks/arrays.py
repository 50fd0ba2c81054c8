"""Turn what users pass as numbers into NumPy arrays."""

from typing import Any

import numpy as np

from koopspec.errors import InputError

NON_NUMERIC_KINDS = "mMSUV"
"""NumPy's codes for durations, dates, bytes, text and records. It would cast some to numbers."""

KEPT_TYPES = "efdFD"
"""NumPy's codes for half, single and double precision. LAPACK has nothing longer."""


def as_array(values: Any, name: str) -> np.ndarray:
    """Return a floating or complex array from an array, tensor, DataFrame, DataArray or list.

    Masked values become NaN. `name` is the argument's, for the error if it holds no numbers.
    """
    if hasattr(values, "detach"):  # A torch tensor, which is recognised without importing torch.
        values = values.detach().cpu().resolve_conj()
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        array = np.asarray(values)
        if array.dtype.kind in NON_NUMERIC_KINDS:
            raise TypeError(f"it holds {array.dtype}")
        if array.dtype.char in KEPT_TYPES:
            return array
        return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from None


def as_real(values: Any, name: str) -> np.ndarray:
    """Return the values as an array in double precision, and raise if they are complex."""
    array = as_array(values, name)
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex. Give its real and imaginary parts as two columns.")
    return array.astype(np.float64, copy=False)


def as_weights(weights: Any, count: int) -> np.ndarray:
    """Return the checked quadrature weights of `count` pairs, which are 1 / `count` by default."""
    if weights is None:
        return np.full(count, 1 / count)
    array = as_real(weights, "weights")
    if array.shape != (count,):
        raise InputError(f"weights has shape {array.shape}; give one for each of {count} pairs.")
    if not np.isfinite(array).all() or (array < 0).any() or not array.any():
        raise InputError("weights must be finite, not negative, and not all zero.")
    return array
