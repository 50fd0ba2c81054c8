"""Zarr arrays and groups whose dimensions have no names, as named arrays."""

import warnings
from pathlib import Path
from typing import Any

import dask.array as da
import zarr

from koopspec.errors import InputError
from koopspec.reading.gridded.packing import unpacked


def is_plain(path: Path) -> bool:
    """Whether it is one array, or a group that xarray cannot open."""
    node = _open(path)
    return (
        isinstance(node, zarr.Array)
        or not all(
            each.ndim == 0
            or "_ARRAY_DIMENSIONS" in each.attrs
            or getattr(each.metadata, "dimension_names", None)
            for each in _arrays(node).values()
        )
        or not _arrays(node)
    )


def read_zarr(path: Path) -> dict[str, Any]:
    """Unpacked and masked. All but vectors stay lazy."""
    node = _open(path)
    arrays = {"x": node} if isinstance(node, zarr.Array) else _arrays(node, None)
    return {name: _unpacked(array) for name, array in arrays.items()}


def _open(path: Path) -> Any:
    try:
        return zarr.open(str(path), mode="r")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is a damaged Zarr store ({error}). Fetch it again.") from None


def _arrays(group: Any, depth: int | None = 0) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at")  # Such as Snakemake's timestamp.
        members = group.members(max_depth=depth)
    return {name: each for name, each in sorted(members) if isinstance(each, zarr.Array)}


def _unpacked(array: Any) -> Any:
    old = array.metadata.zarr_format == 2
    attrs = {"_FillValue": array.fill_value} if old and array.fill_value is not None else {}
    if array.dtype.kind not in "fiu" or array.ndim == 0:
        return array[...] if array.ndim < 2 else da.from_zarr(array)
    attrs |= {
        k: v for k, v in array.attrs.items() if not (k == "_FillValue" and isinstance(v, str))
    }
    undeclared = old and "_FillValue" not in array.attrs
    values = unpacked(da.from_zarr(array), attrs, zero_is_default=undeclared)
    chunks = dict(zip(values.dims, array.chunks, strict=True))
    return values.values if array.ndim == 1 else values.chunk(chunks).data
