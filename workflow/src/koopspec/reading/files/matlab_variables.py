"""List and load the variables of a .mat file.

A struct's field has a full name as in MATLAB, such as run1.x or runs(2).x. Its short name is x,
and its owner is the struct. A variable outside any struct has the empty owner.
"""

import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque, MatReadError

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.reading.files.matlab_cells import runs_in

NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
"""How the names of MATLAB's classes of numbers begin."""

MEMORY_PER_VALUE = 32
"""The bytes that each number takes on its way into a record: four copies in double precision."""

MEMORY_PER_BYTE = 4
"""The same four copies, for an array whose size in bytes is known."""

Variables = Mapping[str, Any]
"""By full name: an array, an h5py dataset, the `Runs` of a cell array, or else a type's name."""


@contextmanager
def open_variables(path: Path) -> Iterator[Variables]:
    """Yield what the file holds. The arrays of version 7.3, which is HDF5, are not yet loaded."""
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                yield dict(_walk_hdf5(file, ""))
            return
        check_memory(MEMORY_PER_VALUE * _count_values(path), "It", "split it")
        content = loadmat(path, simplify_cells=True)
    except InputError:
        raise
    except (MatReadError, OSError, ValueError, IndexError, TypeError, zlib.error) as error:
        raise InputError(f"it is not a whole MATLAB file ({error}). Save it again.") from None
    yield dict(_walk_struct(content, ""))


def load_arrays(variables: Variables, names: list[str]) -> dict[str, np.ndarray]:
    """Return the arrays that have these full names, by their short names."""
    on_disk = [name for name in names if isinstance(variables[name], h5py.Dataset)]
    byte_count = sum(variables[name].nbytes for name in on_disk)
    check_memory(MEMORY_PER_BYTE * byte_count, "It", "split it")
    return {
        short_name(name): _load_dataset(variables[name]) if name in on_disk else variables[name]
        for name in names
    }


def short_name(name: str) -> str:
    return name.rpartition(".")[2]


def owner_of(name: str) -> str:
    return name.rpartition(".")[0]


def _load_dataset(dataset: h5py.Dataset) -> np.ndarray:
    """Return an array of version 7.3, which reverses axes and keeps complex numbers as records."""
    values = dataset[()]
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    return values.T.squeeze()


def _count_values(path: Path) -> int:
    """Return how many numbers the file's headers promise, or else how many doubles would fit."""
    try:
        shapes = [shape for _, shape, matlab_class in whosmat(path) if matlab_class != "sparse"]
        return sum(map(math.prod, shapes))
    except TypeError:  # SciPy lists no file that holds an object.
        return path.stat().st_size // np.dtype(float).itemsize


def _walk_struct(struct: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the full name and the content of each variable that SciPy loaded, at any depth."""
    for key, value in struct.items():
        name = prefix + key
        if key.startswith("__"):  # SciPy's own entries, such as the file's header.
            continue
        if isinstance(value, MatlabOpaque):
            own_name, matlab_class = _name_and_class(value)
            yield prefix + (own_name or key), matlab_class
        elif isinstance(value, dict):
            yield from _walk_struct(value, f"{name}.")
        elif _is_struct_array(value):
            for number, element in enumerate(value, 1):
                yield from _walk_struct(element, f"{name}({number}).")
        elif hasattr(value, "toarray"):
            yield name, "sparse matrix"
        elif isinstance(value, list) or np.asarray(value).dtype.kind in "OV":
            yield name, runs_in(name, value) or "cell array"
        else:
            yield name, np.asarray(value)


def _is_struct_array(value: Any) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return all(isinstance(element, dict) for element in value)


def _name_and_class(opaque: MatlabOpaque) -> tuple[str, str]:
    """Return the name, which may be empty, and the class of an object such as a table.

    SciPy gives a record whose text ends with the system of types and the class. The name comes
    before those, if it is there at all.
    """
    record = opaque.ravel()[0]
    entries = [entry.decode() if isinstance(entry, bytes) else entry for entry in record]
    *names, _, matlab_class = [entry for entry in entries if isinstance(entry, str)]
    return (names[0] if names else ""), matlab_class


def _walk_hdf5(group: h5py.Group, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the full name and the content of each variable of version 7.3, at any depth."""
    for key, item in group.items():
        name = prefix + key
        matlab_class = _class_of(item)
        if key.startswith("#"):  # MATLAB's own store of what cells and objects refer to.
            continue
        if "MATLAB_empty" in item.attrs:
            yield name, "empty array"
        elif isinstance(item, h5py.Group):
            if matlab_class == "struct":
                yield from _walk_hdf5(item, f"{name}.")
            else:
                yield name, matlab_class
        elif matlab_class == "char" or h5py.check_string_dtype(item.dtype):
            yield name, "text"
        elif matlab_class == "cell":
            yield name, "cell array"
        elif not matlab_class.startswith(NUMERIC_CLASSES):
            yield name, matlab_class
        elif item.dtype.kind == "O":  # A reference to this field of each element.
            yield name, "struct array"
        else:
            yield name, item


def _class_of(item: Any) -> str:
    """Return the class that MATLAB states for a group or a dataset, or else the usual one."""
    usual_class = "struct" if isinstance(item, h5py.Group) else "double"
    matlab_class = item.attrs.get("MATLAB_class", usual_class)
    return matlab_class.decode() if isinstance(matlab_class, bytes) else str(matlab_class)
