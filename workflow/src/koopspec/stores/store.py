"""Zarr stores that are whole or absent, carry a format version, and hold no pickles."""

import json
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from koopspec.errors import InputError
from koopspec.stores.atomic import replacing

FORMAT_VERSION = 3
"""Format 2 lacks the attractors of principal eigenfunctions. Format 1 also differs in how it names
the parts of `Modes`, and lacks some arrays of a model."""

ESCAPE_PREFIX = "stated_"
"""It is put before a user's name or attribute that Zarr or xarray would otherwise act upon."""

CF_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "calendar", "bounds")
"""The attributes by which xarray would decode a variable when it opens a store."""

UNSAFE_IN_NAME = re.compile(r"[/\\]|^\.|^__")
"""A variable is a folder, so its name may hold no slash, nor start as Zarr's own files do."""

PACKAGES = ("koopspec", "numpy", "scipy", "torch", "xarray", "zarr")
"""Those whose versions a store records."""


def write_store(
    path: str | Path,
    dataset: xr.Dataset,
    kind: str,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> None:
    """Write `dataset` as a Zarr store, which appears at `path` only once it is whole.

    Its attributes record the `kind` of result that it holds, the `settings` and `seed` that made
    it, and a checksum of each numeric variable that is not a lazy dask array.
    """
    if Path(path).exists() and not _may_replace(Path(path)):
        raise InputError(f"{path} exists and is not a koopspec store. Choose another name.")
    dataset = _escape_names(dataset)
    stamped = dataset.assign_attrs(
        format_version=FORMAT_VERSION,
        kind=kind,
        settings=dict(settings or {}),
        seed=seed,
        versions=_versions(),
        checksums={
            str(name): _checksum(variable.values)
            for name, variable in dataset.variables.items()
            if variable.chunks is None and variable.dtype.kind in "fciub"
        },
    )
    # The round trip turns NumPy's values into plain ones.
    stamped.attrs = json.loads(json.dumps(stamped.attrs, default=lambda value: value.tolist()))
    with replacing(path) as partial:
        _write_zarr(stamped, partial)


def _write_zarr(dataset: xr.Dataset, path: Path) -> None:
    """Write Zarr's format 2, which old and new readers open, with consolidated metadata."""
    from zarr.storage import MemoryStore  # Most users of this module never write.

    if any(variable.chunks for variable in dataset.variables.values()):
        dataset.to_zarr(path, mode="w", zarr_format=2, consolidated=True)
        return
    # Zarr's own writes to a disk take three times as long, for a store of many small arrays.
    files: dict[str, Any] = {}
    dataset.to_zarr(MemoryStore(files), mode="w", zarr_format=2, consolidated=True)
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content.to_bytes())


def _escape_names(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy with names and attributes that neither Zarr nor xarray takes for its own."""
    dataset = dataset.drop_encoding().copy()
    for variable in dataset.variables.values():
        variable.attrs = {_escape_key(key, value): value for key, value in variable.attrs.items()}
    names = {str(name) for name in (*dataset.variables, *dataset.dims)}
    escaped = {
        name: ESCAPE_PREFIX + UNSAFE_IN_NAME.sub("_", name)
        for name in names
        if UNSAFE_IN_NAME.search(name)
    }
    dataset = dataset.rename(escaped)
    return dataset.assign_attrs(stated_names=escaped) if escaped else dataset


def _escape_key(key: Any, value: Any) -> Any:
    """Return the name under which an attribute is stored, so that xarray does not decode by it."""
    is_time_unit = key == "units" and "since" in str(value)
    return f"{ESCAPE_PREFIX}{key}" if key in CF_ATTRIBUTES or is_time_unit else key


def _restore_names(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with the names and attributes that it had before `_escape_names`."""
    for variable in dataset.variables.values():
        variable.attrs = {
            str(key).removeprefix(ESCAPE_PREFIX): value for key, value in variable.attrs.items()
        }
    escaped = dataset.attrs.pop("stated_names", {})
    return dataset.rename({stored: original for original, stored in escaped.items()})


def open_store(
    path: str | Path, kind: str | None, chunks: Mapping[str, int] | None = None
) -> xr.Dataset:
    """Open a store without reading its arrays; with `chunks`, they are dask arrays."""
    return _restore_names(_open(path, kind, chunks))


def _open(
    path: str | Path, kind: str | None, chunks: Mapping[str, int] | None = None
) -> xr.Dataset:
    """Return a store lazily, with its names still escaped, after checking its version and kind."""
    if not Path(path).exists():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        dataset = xr.open_zarr(
            Path(path),
            consolidated=True,
            chunks=None if chunks is None else dict(chunks),
            decode_times=xr.coders.CFDatetimeCoder(time_unit="s"),
            decode_timedelta=False,
        )
    except Exception as error:  # Zarr and its codecs raise errors of many kinds.
        raise damaged(path, f"{type(error).__name__}: {error}") from None
    found = dataset.attrs.get("format_version")
    if not isinstance(found, int):
        raise InputError(f"{path} has no format version, so it is not a koopspec store.")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, newer than this koopspec reads "
            f"({FORMAT_VERSION}). Upgrade koopspec."
        )
    if kind not in (None, dataset.attrs.get("kind")):
        raise InputError(f"{path} is a {dataset.attrs.get('kind')} store, not a {kind} store.")
    return dataset


def read_store(path: str | Path, kind: str) -> xr.Dataset:
    """Read a store whole, and check it: Zarr itself fills a lost chunk without a word."""
    dataset = _open(path, kind)
    try:
        dataset.load()
        checksums = dataset.attrs["checksums"]
        wrong = [name for name in checksums if _checksum(dataset[name].values) != checksums[name]]
    except Exception as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None
    if wrong:
        raise damaged(path, f"{wrong[0]} fails its checksum")
    return _restore_names(dataset)


def damaged(path: str | Path, cause: str) -> InputError:
    """Return the error for a store that cannot be read, for this cause."""
    return InputError(
        f"{path} is damaged, or is not a koopspec store ({cause}). Restore it from a copy, or "
        "delete it and compute it again."
    )


def _versions() -> dict[str, str]:
    """Return the version of each of `PACKAGES` that is installed."""
    found = {}
    for name in PACKAGES:
        with suppress(PackageNotFoundError):  # Only networks need torch.
            found[name] = version(name)
    return found


def _checksum(values: np.ndarray) -> int:
    """Return the CRC-32 of an array, with all NaNs alike and with −0 as 0."""
    canonical = np.array(values, order="C")
    if canonical.dtype.kind in "fc":  # Zarr keeps neither the bits of a NaN nor a chunk of -0.
        canonical[np.isnan(canonical)] = np.nan
        canonical += 0
    return zlib.crc32(canonical.data if canonical.size else b"")


def _may_replace(path: Path) -> bool:
    """Return whether `path` is a koopspec store or an empty folder, and so not a user's file."""
    attributes = path / ".zattrs"
    if attributes.is_file():
        return b"koopspec" in attributes.read_bytes()
    return path.is_dir() and not any(path.iterdir())
