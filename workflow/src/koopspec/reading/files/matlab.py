"""The named arrays of .mat files. A struct's field is named as in MATLAB: run1.x, or runs(2).x."""

import math
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque, MatReadError

from koopspec.errors import InputError
from koopspec.limits import check_memory

NUMERIC = ("double", "single", "logical", "int", "uint")
Arrays = tuple[dict[str, np.ndarray], str | None]
"""The arrays that belong with a variable, by their short names; and its own short name."""
Found = Iterator[tuple[str, Any]]
"""Each name with its array, or with the word for a type that cannot be read."""


def read_matlab(path: Path, variable: str | None, cautions: list[str]) -> Arrays:
    try:
        if h5py.is_hdf5(path):  # Version 7.3, whose axes are stored in reverse.
            with h5py.File(path) as file:
                found, variable = chosen(dict(in_hdf5(file, "")), variable, cautions)
                check_memory(4 * sum(item.nbytes for item in found.values()), "It", "split it")
                return {k: _complex(item[()]).T.squeeze() for k, item in found.items()}, variable
        check_memory(32 * _count(path), "It", "split it")
        content = loadmat(path, simplify_cells=True)
    except InputError:
        raise
    except (MatReadError, OSError, ValueError, IndexError, TypeError, zlib.error) as error:
        raise InputError(f"it is not a whole MATLAB file ({error}). Save it again.") from None
    found = dict(_in_struct(content, ""))
    cells = {k: runs for k, v in content.items() if (runs := _runs_in(v))}
    plain = any(
        isinstance(each, np.ndarray) and each.size > 1 and each.dtype.kind in "iufc"
        for each in found.values()
    )
    if variable in cells or (cells and not variable and not plain):
        if not variable and len(cells) > 1:
            raise InputError(f"choose one of its cell arrays with --variable: {', '.join(cells)}.")
        step = {"dt": found["dt"]} if isinstance(found.get("dt"), np.ndarray) else {}
        return cells[variable or next(iter(cells))] | step, None
    if cells:
        cautions.append(f"Left out, as --variable does not name them: {', '.join(cells)}.")
    return chosen({k: v for k, v in found.items() if k not in cells}, variable, cautions)


def _runs_in(cell: Any) -> dict[str, np.ndarray]:
    """As columns, a cell array with a run in each cell, or its times and values in each row."""
    if not (isinstance(cell, list) or getattr(cell, "dtype", None) == np.dtype(object)):
        return {}
    rows = [[*each] if getattr(cell, "ndim", 1) == 2 else [each] for each in cell]
    rows = [row[:2] for row in rows]
    if not rows or not all(
        isinstance(a, np.ndarray) and a.dtype.kind in "iuf" and 0 < a.ndim < 3 and a.size > 1
        for row in rows
        for a in row
    ):
        return {}
    if len(rows[0]) == 2 and not all(
        t.ndim == 1 and len(t) in x.shape and (np.diff(t) > 0).all() for t, x in rows
    ):
        return {}
    runs = [np.atleast_2d(row[-1]) for row in rows]
    runs = [run if len(run) > run.shape[1] else run.T for run in runs]  # Time is the longer axis.
    if len({run.shape[1] for run in runs}) > 1:
        return {}
    columns = {"trajectory": np.repeat(np.arange(len(runs)), [len(run) for run in runs])}
    columns |= {"time": np.concatenate([row[0] for row in rows])} if len(rows[0]) == 2 else {}
    return columns | {f"x{j + 1}": each for j, each in enumerate(np.vstack(runs).T)}


def _count(path: Path) -> int:
    """The numbers that the headers promise. SciPy lists no file that holds an object."""
    try:
        return sum(math.prod(shape) for _, shape, kind in whosmat(path) if kind != "sparse")
    except TypeError:
        return path.stat().st_size // 8


def _in_struct(struct: Mapping[str, Any], prefix: str) -> Found:
    for key, value in struct.items():
        name = prefix + key
        if key.startswith("__"):
            continue
        if isinstance(value, MatlabOpaque):
            words = [w.decode() if isinstance(w, bytes) else w for w in value.ravel()[0]]
            *own, _, kind = [word for word in words if isinstance(word, str)]
            yield prefix + (own[0] if own and own[0] else key), kind
        elif isinstance(value, dict):
            yield from _in_struct(value, f"{name}.")
        elif isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            for number, each in enumerate(value, 1):
                yield from _in_struct(each, f"{name}({number}).")
        elif hasattr(value, "toarray"):
            yield name, "sparse matrix"
        elif isinstance(value, list) or np.asarray(value).dtype.kind in "OV":
            yield name, "cell array"
        else:
            yield name, np.asarray(value)


def in_hdf5(group: h5py.Group, prefix: str) -> Found:
    for key, item in group.items():
        usual = "struct" if isinstance(item, h5py.Group) else "double"
        kind = item.attrs.get("MATLAB_class", usual)
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if key.startswith("#") or kind == "char" or "MATLAB_empty" in item.attrs:
            continue
        if isinstance(item, h5py.Group):
            yield from (
                in_hdf5(item, f"{prefix}{key}.") if kind == "struct" else [(prefix + key, kind)]
            )
        elif h5py.check_string_dtype(item.dtype):
            continue
        elif not kind.startswith(NUMERIC):
            yield prefix + key, "cell array" if kind == "cell" else kind
        else:
            yield prefix + key, "struct array" if item.dtype.kind == "O" else item


def chosen(
    found: dict[str, Any], variable: str | None, cautions: list[str]
) -> tuple[dict[str, Any], str | None]:
    unread = {name: kind for name, kind in found.items() if isinstance(kind, str)}
    arrays = {name: item for name, item in found.items() if name not in unread}
    data = {k: v for k, v in arrays.items() if v.size > 1 and v.dtype.kind not in "SU"}
    if unread:
        listed = ", ".join(f"{name} (a {kind})" for name, kind in unread.items())
        remedy = "In MATLAB, save plain arrays, as table2array and datenum give."
        if variable in unread or not data:
            raise InputError(f"{listed} cannot be read. {remedy}")
        cautions.append(f"Left out, as they cannot be read: {listed}. {remedy}")
    places = {name: name.rpartition(".") for name in arrays}
    if variable in arrays and "." in str(variable):
        owner, _, variable = places[str(variable)]
    elif variable and any(place[0] == variable for place in places.values()):
        owner, variable = variable, None
    elif max(Counter(places[name][2] for name in data).values(), default=1) == 1:
        return {place[2]: arrays[name] for name, place in places.items()}, variable
    elif variable in arrays:
        owner = ""
    else:
        raise InputError(f"choose one of its numeric arrays with --variable: {', '.join(data)}.")
    kept = [name for scope in ("", owner) for name, place in places.items() if place[0] == scope]
    return {places[name][2]: arrays[name] for name in kept}, variable


def _complex(array: np.ndarray) -> np.ndarray:
    """Version 7.3 keeps complex numbers as records."""
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array
