"""Find the files that a user names, and notice when they change."""

import glob
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from koopspec.errors import InputError

PathLike = str | os.PathLike[str]
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
HASHED_BYTES = 64 * 2**20
"""Inputs up to this size are told apart by content; larger ones by size and time of change."""


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def find_files(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Expand files, Zarr stores, globs, and folders of NetCDF files or stores."""
    found: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(entry).expanduser()
        matches = (
            [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))
        )
        if not matches:
            raise InputError(f"{entry} does not exist, and matches no file. Check the path.")
        for match in matches:
            members = _gridded_in(match) if match.is_dir() else [match]
            if not members:
                raise InputError(f"{match} holds no NetCDF file or Zarr store. Name the files.")
            found += members
    if not found:
        raise InputError("No files were given.")
    return list({path.resolve(): path for path in found}.values())


def _gridded_in(path: Path) -> list[Path]:
    if is_zarr(path) or (path.is_file() and path.suffix.lower() in NETCDF_SUFFIXES):
        return [path]
    children = sorted(path.iterdir()) if path.is_dir() else []
    return [each for child in children if child.name[0] != "." for each in _gridded_in(child)]


def signature(paths: PathLike | Iterable[PathLike]) -> str:
    """A digest that changes when the files do."""
    files = [
        file
        for path in find_files(paths)
        for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
        if file.is_file()
    ]
    stats = [file.stat() for file in files]
    small = sum(stat.st_size for stat in stats) <= HASHED_BYTES
    digest = hashlib.sha256()
    for file, stat in zip(files, stats, strict=True):
        digest.update(os.fsencode(file.name) + str(stat.st_size).encode())
        digest.update(file.read_bytes() if small else str(stat.st_mtime_ns).encode())
    return digest.hexdigest()[:16]
