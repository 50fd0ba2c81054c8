"""Find the files that a user names, and notice when they change."""

import glob
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from koopspec.errors import InputError

PathLike = str | os.PathLike[str]

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")

MAX_HASHED_BYTES = 64 * 2**20
"""Inputs up to this size are told apart by content; larger ones by size and time of change."""


def is_zarr(path: Path) -> bool:
    """Return whether the path is a folder with the metadata of Zarr's format 3 or 2."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def find_files(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Return the files and Zarr stores that the paths name, each once.

    A path may be a glob. A folder stands for the NetCDF files and the stores within it.
    """
    entries = [paths] if isinstance(paths, str | os.PathLike) else paths
    found: list[Path] = []
    for entry in entries:
        for match in _expand(entry):
            members = _gridded_files_under(match) if match.is_dir() else [match]
            if not members:
                raise InputError(f"{match} holds no NetCDF file or Zarr store. Name the files.")
            found += members
    if not found:
        raise InputError("No files were given.")
    by_real_path = {path.resolve(): path for path in found}
    return list(by_real_path.values())


def signature(paths: PathLike | Iterable[PathLike]) -> str:
    """Return a digest that changes when the files do.

    It covers their names and sizes, and their contents or, if they are large, their times of
    change.
    """
    files = []
    for path in find_files(paths):
        members = sorted(path.rglob("*")) if path.is_dir() else [path]
        files += [member for member in members if member.is_file()]
    stats = [file.stat() for file in files]
    are_small = sum(stat.st_size for stat in stats) <= MAX_HASHED_BYTES
    digest = hashlib.sha256()
    for file, stat in zip(files, stats, strict=True):
        digest.update(os.fsencode(file.name) + str(stat.st_size).encode())
        digest.update(file.read_bytes() if are_small else str(stat.st_mtime_ns).encode())
    return digest.hexdigest()[:16]


def _expand(entry: PathLike) -> list[Path]:
    """Return the path itself if it exists, or else what it matches as a glob, in order."""
    path = Path(entry).expanduser()
    if path.exists():
        return [path]
    matches = sorted(map(Path, glob.glob(str(path), recursive=True)))
    if not matches:
        raise InputError(f"{entry} does not exist, and matches no file. Check the path.")
    return matches


def _gridded_files_under(path: Path) -> list[Path]:
    """Return the NetCDF files and Zarr stores at or below the path, apart from hidden ones."""
    if is_zarr(path) or (path.is_file() and path.suffix.lower() in NETCDF_SUFFIXES):
        return [path]
    if not path.is_dir():
        return []
    found = []
    for child in sorted(path.iterdir()):
        if not child.name.startswith("."):
            found += _gridded_files_under(child)
    return found
