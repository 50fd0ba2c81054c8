"""Unpack stored numbers, and mask the missing ones, by NetCDF's conventions.

xarray knows only declared fill values. This adds default fills and ranges of valid values.
"""

from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals
from xarray.backends import BackendArray
from xarray.core import indexing

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")

MAX_VALID_FLOAT = 9.9e36
"""NetCDF's default fill for floats is 9.97e36, and some programs negate it."""


class _RangeMasked(BackendArray):
    """Stored values, read lazily, with `fill` in place of all that lie outside `low` to `high`.

    The values are compared as `true_dtype`, which is unsigned if `_Unsigned` says so.
    """

    def __init__(
        self, raw: xr.Variable, true_dtype: np.dtype, low: float, high: float, fill: Any
    ) -> None:
        self.raw = raw
        self.true_dtype = true_dtype
        # NumPy would round a Python float to the precision of the values before comparing.
        self.low, self.high = np.float64(low), np.float64(high)
        self.fill = fill
        self.shape = raw.shape
        self.dtype = raw.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        stored = self.raw[key].values
        values = stored.astype(self.true_dtype, copy=False)
        is_invalid = (values < self.low) | (values > self.high)
        return np.where(is_invalid, self.fill, stored).astype(self.dtype)


def decoded(raw: xr.Dataset, netcdf: bool, zero_is_default: bool) -> xr.Dataset:
    """Return the dataset unpacked and masked, with its times still numbers.

    Args:
        raw: A dataset that xarray has not decoded.
        netcdf: Whether it is from a NetCDF file, whose unwritten integers hold a default fill.
        zero_is_default: Whether a fill value of 0 is to be ignored. In Zarr's format 2 it only
            says what an unwritten chunk holds.
    """
    variables = {}
    for name, original in raw.variables.items():
        variable = original.copy(deep=False)
        stated_fill = variable.attrs.get("_FillValue", np.nan)
        if zero_is_default and np.array_equal(stated_fill, 0):
            del variable.attrs["_FillValue"]
        is_time = " since " in str(variable.attrs.get("units"))
        is_numeric_array = variable.ndim > 0 and variable.dtype.kind in "fiu"
        if is_numeric_array and name not in raw.dims and not is_time:
            variable = _with_invalid_marked(variable, netcdf)
        variables[name] = variable
    marked = xr.Dataset(variables, attrs=raw.attrs).set_coords(list(raw.coords))
    marked.set_close(raw.close)
    return xr.decode_cf(marked, decode_times=False, decode_timedelta=False)


def unpacked(values: Any, attrs: dict[str, Any], zero_is_default: bool = False) -> xr.DataArray:
    """Return one array from outside NetCDF, unpacked and masked as its attributes say."""
    dims = [f"axis{axis}" for axis in range(values.ndim)]
    raw = xr.Dataset({"x": (dims, values, attrs)})
    return decoded(raw, netcdf=False, zero_is_default=zero_is_default)["x"]


def _with_invalid_marked(variable: xr.Variable, netcdf: bool) -> xr.Variable:
    """Return the variable with its invalid and unwritten values marked, for xarray to mask.

    Floats are marked with NaN. Integers are marked with their `_FillValue`, which is NetCDF's
    default for their type unless they declare one. That default is taken if the variable is from a
    `netcdf` file, is packed by a scale or an offset, or states a range of valid values.
    """
    attrs = dict(variable.attrs)
    dtype = variable.dtype
    is_unsigned = str(attrs.get("_Unsigned")).lower() == "true" and dtype.kind == "i"
    true_dtype = np.dtype(f"u{dtype.itemsize}") if is_unsigned else dtype
    low, high = _valid_range(attrs, true_dtype)

    if dtype.kind == "f":
        fill = np.nan
        low, high = max(low, -MAX_VALID_FLOAT), min(high, MAX_VALID_FLOAT)
    else:
        has_range = np.isfinite([low, high]).any()
        is_packed = "scale_factor" in attrs or "add_offset" in attrs
        has_default_fill = (netcdf or is_packed) and dtype.itemsize > 1  # Bytes have none.
        if has_range or has_default_fill:
            type_code = dtype.str[1:]  # Such as i2, without the byte order.
            attrs.setdefault("_FillValue", dtype.type(default_fillvals[type_code]))
        if not has_range:
            variable.attrs = attrs  # xarray masks the fill value by itself.
            return variable
        fill = attrs["_FillValue"]

    # The range is in stored units, and would mislead once the values are unpacked.
    attrs = {key: value for key, value in attrs.items() if key not in RANGE_ATTRIBUTES}
    values = indexing.LazilyIndexedArray(_RangeMasked(variable, true_dtype, low, high, fill))
    return xr.Variable(variable.dims, values, attrs, variable.encoding)


def _valid_range(attrs: dict[str, Any], dtype: np.dtype) -> tuple[float, float]:
    """Return the least and the greatest valid value, in stored units.

    A limit that is not stated is infinite, and so are both if they are in the wrong order.
    """
    stated = _stated_limits(attrs)
    limits = np.array(stated, float)  # None becomes NaN.
    integer_span = 2.0 ** (8 * dtype.itemsize)
    if dtype.kind == "f":
        # Round the limits as the values were rounded, so that a value at a limit stays valid.
        limits = limits.clip(-MAX_VALID_FLOAT, MAX_VALID_FLOAT).astype(dtype).astype(float)
    elif any(isinstance(limit, np.floating) for limit in stated):
        # NCEP's reanalyses state the limits of packed integers unpacked, and then as floats.
        scale = attrs.get("scale_factor", 1)
        packed = (limits - attrs.get("add_offset", 0)) / scale
        # If they would then overflow the integers, they are taken to be in stored units already.
        if not (np.abs(packed) > integer_span).any():
            limits = packed.round() if scale > 0 else packed.round()[::-1]
    elif dtype.kind == "u" and limits[1] < 0:
        limits[1] += integer_span  # The upper limit of unsigned values was stored as signed.
    low, high = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    return (low, high) if low <= high else (-np.inf, np.inf)


def _stated_limits(attrs: dict[str, Any]) -> list[Any]:
    """Return the two limits as NumPy scalars, with None for one that is absent or is no number."""
    if np.size(attrs.get("valid_range", ())) == 2:
        limits = list(attrs["valid_range"])
    else:
        limits = [attrs.get("valid_min"), attrs.get("valid_max")]
    arrays = [np.ravel(limit) for limit in limits]
    return [array[0] if array.dtype.kind in "fiu" else None for array in arrays]
