"""Arrays that are read a slab of space at a time, whole in time, with little memory."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask.array as da
import numpy as np

SLAB_VALUES = 2**23
"""The number of values that a slab is meant to hold."""

MAX_SLAB_RATIO = 4
"""Chunks that hold all times serve as slabs if they have at most so many times `SLAB_VALUES`."""

LARGEST_SLAB_BYTES = 2**28
"""The most bytes that are loaded at once to avoid a copy on disk."""

MAPPED_BYTES = 2**27


@dataclass(frozen=True)
class FileArray:
    """An array in C order in a file. A lasting memory map would count as the process's memory."""

    path: str
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        def mapped() -> np.ndarray:
            return np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[key]

        result = np.empty(mapped().shape, self.dtype)
        rows = max(1, MAPPED_BYTES // (self.dtype.itemsize * int(np.prod(self.shape[1:]))))
        for start in range(0, len(result), rows):
            result[start : start + rows] = mapped()[start : start + rows]
        return result


class _Uncopied:
    """Dask copies a NumPy array that it is given, but not this."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self.shape = array.shape
        self.dtype = array.dtype
        self.ndim = array.ndim

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        return self.array[key]


def lazily(array: Any, time: int = 0) -> Any:
    """A NumPy array or memory map as a dask array whose chunks are whole along axis `time`."""
    if isinstance(array, da.Array):
        return array
    if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) and array.mode == "r":
        if not array.flags.c_contiguous:
            source = FileArray(str(array.filename), array.offset, array.shape[::-1], array.dtype)
            return _chunked(source, array.ndim - 1 - time).T
        return _chunked(
            FileArray(str(array.filename), array.offset, array.shape, array.dtype), time
        )
    return _chunked(_Uncopied(array), time)


@contextmanager
def in_slabs(values: Any, scratch: Path | None = None) -> Iterator[da.Array]:
    """Yield values (time, ...) as a dask array of slabs: chunks with all times of some cells.

    A large source that is stored a few frames to a chunk is first copied to a temporary file
    under `scratch`, since every slab would otherwise read all of it again.
    """
    if not isinstance(values, da.Array):
        yield lazily(values)
    elif values.numblocks[0] == 1 and np.prod(values.chunksize) <= MAX_SLAB_RATIO * SLAB_VALUES:
        yield _merged(values)  # Its chunks are slabs already, and only small ones are joined.
    elif values.nbytes <= LARGEST_SLAB_BYTES:
        yield lazily(values.compute())  # It is small enough to load whole.
    elif len(values) * np.prod(values.chunksize[1:]) * values.itemsize <= LARGEST_SLAB_BYTES:
        yield _merged(values)  # Its chunks, joined along time, are small enough to be slabs.
    else:
        with TemporaryDirectory(prefix=".koopspec-", dir=scratch) as folder:
            path = Path(folder, "field").absolute()
            # Copy whole stored chunks, as many at a time as make up the size of a slab.
            chunk_rows = int(values.chunksize[0])
            chunks_at_once = max(1, SLAB_VALUES // values[:chunk_rows].size)
            rows = int(min(len(values), chunk_rows * chunks_at_once))
            with path.open("wb") as file:
                for start in range(0, len(values), rows):
                    np.ascontiguousarray(values[start : start + rows].compute()).tofile(file)
            yield _chunked(FileArray(str(path), 0, values.shape, values.dtype), 0)


def slab_chunks(shape: tuple[int, ...], time: int) -> tuple[int, ...]:
    chunks = list(shape)
    room = max(1, SLAB_VALUES // shape[time])
    for axis in reversed(range(len(shape))):
        if axis != time:
            chunks[axis] = min(shape[axis], room)
            room = max(1, room // chunks[axis])
    return tuple(chunks)


def _merged(values: da.Array) -> da.Array:
    """Chunks joined along time and, where they are small, along the first axis of space."""
    column = len(values) * int(np.prod(values.chunksize[1:]))
    return values.rechunk({0: -1, 1: values.chunksize[1] * max(1, SLAB_VALUES // column)})


def _chunked(source: Any, time: int) -> da.Array:
    meta = np.empty((0,) * source.ndim, source.dtype)
    return da.from_array(
        source, slab_chunks(source.shape, time), name=False, fancy=False, meta=meta
    )
