"""Which stored numbers are missing, by NetCDF's conventions. xarray knows only declared fills."""

from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals
from xarray.backends import BackendArray
from xarray.core import indexing

LIMITS = ("valid_range", "valid_min", "valid_max")
UNWRITTEN = 9.9e36
"""NetCDF's default fill for floats is 9.97e36, and some programs negate it."""


class _Valid(BackendArray):
    """Stored values, read lazily, with `fill` for all that lie outside `low` to `high`."""

    def __init__(self, raw: xr.Variable, seen_as: np.dtype, limits: Any, fill: Any) -> None:
        self.raw, self.seen_as, self.limits, self.fill = raw, seen_as, limits, fill
        self.shape, self.dtype = raw.shape, raw.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        values = self.raw[key].values
        seen, (low, high) = values.astype(self.seen_as, copy=False), self.limits
        return np.where((seen < low) | (seen > high), self.fill, values).astype(self.dtype)


def decoded(raw: xr.Dataset, netcdf: bool, zero_is_default: bool) -> xr.Dataset:
    """Unpacked and masked, with times still numbers.

    `zero_is_default` holds for Zarr's format 2, where a fill of 0 only says what an unwritten
    chunk holds.
    """
    variables = {}
    for name, variable in raw.variables.items():
        variables[name] = variable = variable.copy(deep=False)
        if zero_is_default and np.array_equal(variable.attrs.get("_FillValue", 1), 0):
            del variable.attrs["_FillValue"]
        is_time = " since " in str(variable.attrs.get("units"))
        if name not in raw.dims and variable.ndim and variable.dtype.kind in "fiu" and not is_time:
            variables[name] = _with_fills(variable, netcdf)
    marked = xr.Dataset(variables, attrs=raw.attrs).set_coords(list(raw.coords))
    marked.set_close(raw.close)
    return xr.decode_cf(marked, decode_times=False, decode_timedelta=False)


def unpacked(values: Any, attrs: dict[str, Any], zero_is_default: bool = False) -> xr.DataArray:
    """One array from outside NetCDF, unpacked and masked as its attributes say."""
    dims = [f"axis{axis}" for axis in range(values.ndim)]
    raw = xr.Dataset({"x": (dims, values, attrs)})
    return decoded(raw, netcdf=False, zero_is_default=zero_is_default)["x"]


def _with_fills(variable: xr.Variable, netcdf: bool) -> xr.Variable:
    attrs, dtype = dict(variable.attrs), variable.dtype
    unsigned = str(attrs.get("_Unsigned")).lower() == "true" and dtype.kind == "i"
    seen_as = np.dtype(f"u{dtype.itemsize}") if unsigned else dtype
    low, high = _limits(attrs, seen_as)
    packed = "scale_factor" in attrs or "add_offset" in attrs
    if dtype.kind == "f":
        fill, low, high = np.nan, max(low, -UNWRITTEN), min(high, UNWRITTEN)
    else:
        bounded = np.isfinite([low, high]).any()
        if bounded or ((netcdf or packed) and dtype.itemsize > 1):  # Bytes have no default fill.
            attrs.setdefault("_FillValue", dtype.type(default_fillvals[dtype.str[1:]]))
        if not bounded:
            variable.attrs = attrs
            return variable
        fill = attrs["_FillValue"]
    # The limits are in stored units, and would mislead once the values are unpacked.
    attrs = {key: value for key, value in attrs.items() if key not in LIMITS}
    lazy = indexing.LazilyIndexedArray(_Valid(variable, seen_as, np.array([low, high]), fill))
    return xr.Variable(variable.dims, lazy, attrs, variable.encoding)


def _limits(attrs: dict[str, Any], stored: np.dtype) -> tuple[float, float]:
    """In stored units. NCEP's reanalyses state them unpacked, and then as floats."""
    given: list[Any] = [attrs.get("valid_min"), attrs.get("valid_max")]
    given = list(attrs["valid_range"]) if np.size(attrs.get("valid_range", ())) == 2 else given
    given = [np.ravel(each)[0] if np.asarray(each).dtype.kind in "fiu" else None for each in given]
    limits = np.array(given, float)
    floats = any(isinstance(each, np.floating) for each in given)
    if stored.kind == "f":
        limits = limits.clip(-UNWRITTEN, UNWRITTEN).astype(stored).astype(float)
    elif floats:
        packed = (limits - attrs.get("add_offset", 0)) / attrs.get("scale_factor", 1)
        if not (np.abs(packed) > 2.0 ** (8 * stored.itemsize)).any():
            limits = packed.round()[:: 1 if attrs.get("scale_factor", 1) > 0 else -1]
    elif stored.kind == "u" and limits[1] < 0:
        limits[1] += 2.0 ** (8 * stored.itemsize)
    low, high = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    return (low, high) if low <= high else (-np.inf, np.inf)
