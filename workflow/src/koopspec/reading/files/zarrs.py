"""Zarr arrays and groups whose dimensions have no names, as named arrays."""

import warnings
from pathlib import Path
from typing import Any

import dask.array as da
import zarr

from koopspec.errors import InputError
from koopspec.reading.gridded.packing import unpacked


def is_plain(path: Path) -> bool:
    """Return whether the store is one array, or a group that xarray cannot open.

    xarray needs arrays at the top of the group, and a name for each of their dimensions.
    """
    node = _open(path)
    if isinstance(node, zarr.Array):
        return True
    arrays = _arrays_in(node, max_depth=0)
    return not arrays or not all(map(_has_named_dimensions, arrays.values()))


def read_zarr(path: Path) -> dict[str, Any]:
    """Return every array by its path, unpacked and masked. Those of two or more axes stay lazy."""
    node = _open(path)
    arrays = {"x": node} if isinstance(node, zarr.Array) else _arrays_in(node, max_depth=None)
    return {name: _read_array(array) for name, array in arrays.items()}


def _open(path: Path) -> Any:
    """Return the store's array or group, for reading."""
    try:
        return zarr.open(str(path), mode="r")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is a damaged Zarr store ({error}). Fetch it again.") from None


def _arrays_in(group: Any, max_depth: int | None) -> dict[str, Any]:
    """Return the group's arrays in order of their paths, from any depth if `max_depth` is None."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at")  # Such as Snakemake's timestamp.
        members = group.members(max_depth=max_depth)
    return {name: member for name, member in sorted(members) if isinstance(member, zarr.Array)}


def _has_named_dimensions(array: Any) -> bool:
    """Return whether the array has no dimensions, or names them as format 2 or format 3 does."""
    if array.ndim == 0 or "_ARRAY_DIMENSIONS" in array.attrs:
        return True
    return bool(getattr(array.metadata, "dimension_names", None))


def _read_array(array: Any) -> Any:
    """Return a scalar or a vector loaded, and anything larger as a dask array.

    Arrays of real numbers are unpacked and masked by NetCDF's conventions.
    """
    if array.dtype.kind not in "fiu" or array.ndim == 0:
        return array[...] if array.ndim < 2 else da.from_zarr(array)

    # In format 2, an array's own fill value serves as `_FillValue`.
    is_format_2 = array.metadata.zarr_format == 2
    attrs = {}
    if is_format_2 and array.fill_value is not None:
        attrs["_FillValue"] = array.fill_value
    for key, value in array.attrs.items():
        # A fill value that is stored as text is encoded, and is not passed on as a number.
        is_encoded_fill = key == "_FillValue" and isinstance(value, str)
        if not is_encoded_fill:
            attrs[key] = value
    # An own fill value of 0 only says what an unwritten chunk holds, and masks nothing.
    fill_is_undeclared = is_format_2 and "_FillValue" not in array.attrs
    values = unpacked(da.from_zarr(array), attrs, zero_is_default=fill_is_undeclared)
    if array.ndim == 1:
        return values.values
    stored_chunks = dict(zip(values.dims, array.chunks, strict=True))
    return values.chunk(stored_chunks).data
