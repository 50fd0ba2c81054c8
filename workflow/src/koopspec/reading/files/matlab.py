"""The named arrays of .mat files. A struct's field is named as in MATLAB: run1.x, or runs(2).x."""

import math
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque, MatReadError

from koopspec.checks.limits import FEWEST_SAMPLES, check_memory
from koopspec.errors import InputError
from koopspec.reading.files.matlab_cells import Runs, runs_in, table_of_runs, times_beside
from koopspec.reading.files.named import read_arrays
from koopspec.reading.omissions import not_read, with_notes
from koopspec.reading.record import Record
from koopspec.reading.tables.clocks import is_time_name
from koopspec.reading.tables.columns import Options, Table

NUMERIC = ("double", "single", "logical", "int", "uint")
HOLD_NO_DATA = ("text", "empty array")
SAVE_PLAINLY = "In MATLAB, save plain arrays, as table2array and datenum give."
Found = Iterator[tuple[str, Any]]
"""Each name with its array or its runs, or with the word for a type that cannot be read."""


def read_matlab(path: Path, options: Options) -> Table | Record:
    """The file's plain arrays or, if --variable names it or there are none, a cell array."""
    with _variables(path) as found:
        cell = _cell_to_read(found, options.variable)
        if cell:
            return _read_cell(str(path), cell, found, options)
        names, variable = _chosen(found, options.variable)
        arrays = _loaded(found, names)
    others = [name for name in found if name not in names]
    cells = [name for name in others if isinstance(found[name], Runs) and not options.variable]
    notes, cautions = _omissions(found, [name for name in others if name not in cells])
    cautions += not_read(cells, "--variable does not name these cell arrays")
    part = read_arrays(str(path), arrays, replace(options, variable=variable))
    return with_notes(part, notes, cautions)


def matlab_arrays(path: Path) -> dict[str, np.ndarray]:
    """The file's plain arrays, by their short names."""
    with _variables(path) as found:
        return _loaded(found, _chosen(found, None)[0])


@contextmanager
def _variables(path: Path) -> Iterator[dict[str, Any]]:
    """What the file holds, by whole names. The arrays of version 7.3 are not yet loaded."""
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                yield dict(_in_hdf5(file, ""))
            return
        check_memory(32 * _count(path), "It", "split it")
        content = loadmat(path, simplify_cells=True)
    except InputError:
        raise
    except (MatReadError, OSError, ValueError, IndexError, TypeError, zlib.error) as error:
        raise InputError(f"it is not a whole MATLAB file ({error}). Save it again.") from None
    yield dict(_in_struct(content, ""))


def _loaded(found: Mapping[str, Any], names: list[str]) -> dict[str, np.ndarray]:
    """These arrays by their short names. Version 7.3 stores their axes in reverse."""
    stored = [name for name in names if isinstance(found[name], h5py.Dataset)]
    check_memory(4 * sum(found[name].nbytes for name in stored), "It", "split it")
    return {
        _short(name): _complex(found[name][()]).T.squeeze() if name in stored else found[name]
        for name in names
    }


def _short(name: str) -> str:
    return name.rpartition(".")[2]


def _omissions(found: Mapping[str, Any], names: list[str]) -> tuple[list[str], list[str]]:
    """The notes and the cautions that name these variables as not read."""
    unreadable = _unreadable({name: found[name] for name in names})
    notes = not_read(name for name in names if name not in unreadable)
    return notes, not_read(unreadable.values(), "they are of other types", SAVE_PLAINLY)


def _unreadable(found: Mapping[str, Any]) -> dict[str, str]:
    """By name, each variable that may hold data and cannot be read, with its type."""
    return {
        name: f"{name} (a {kind})"
        for name, kind in found.items()
        if isinstance(kind, str) and kind not in HOLD_NO_DATA
    }


def _cell_to_read(found: Mapping[str, Any], variable: str | None) -> str | None:
    """The cell array that is named, or the only one if no plain array could be a record."""
    cells = [name for name, item in found.items() if isinstance(item, Runs)]
    if variable:
        return variable if variable in cells else None
    plain = any(
        isinstance(item, np.ndarray)
        and item.dtype.kind in "iufc"
        and max(item.shape, default=0) >= FEWEST_SAMPLES
        and not is_time_name(_short(name))
        for name, item in found.items()
    )
    cells = [name for name in cells if not _holds_times(name, found[name])] or cells
    if plain or not cells:
        return None
    if len(cells) > 1:
        raise InputError(f"choose one of its cell arrays with --variable: {', '.join(cells)}.")
    return cells[0]


def _holds_times(name: str, item: Any) -> bool:
    """Whether it is a cell array of rising vectors, with a name such as t, T or Time_train."""
    first_word = _short(name).lower().partition("_")[0]
    return isinstance(item, Runs) and item.only_rise and is_time_name(first_word)


def _read_cell(source: str, name: str, found: Mapping[str, Any], options: Options) -> Table:
    """The runs of a cell array, with the times or the step that lie beside it."""
    runs = found[name]
    owner = name.removesuffix(_short(name))
    beside = {
        key: item
        for scope in (owner, "")
        for key, item in found.items()
        if key == scope + _short(key) and key != name
    }
    vectors = {
        key: item
        for key, item in beside.items()
        if isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype.kind in "iuf"
        if is_time_name(_short(key)) or key == options.time
    }
    cells = {key: item for key, item in beside.items() if _holds_times(key, item)}
    used = [name]
    times = runs.times
    if not times and (fitting := times_beside(runs, vectors, cells)):
        clock, times = fitting
        used.append(clock)
    table = table_of_runs(source, name, runs, times, options)
    if options.time in used[1:]:
        columns = [replace(c, name=options.time) if c.name == "time" else c for c in table.columns]
        table = replace(table, columns=columns)
    step = next((key for key in beside if _short(key) == "dt"), None)
    if step and isinstance(found[step], np.ndarray) and found[step].size == 1:
        table = replace(table, dt=float(found[step].item()))
        used.append(step)
    misfits = [] if times else [*vectors, *cells]
    notes, cautions = _omissions(found, [key for key in found if key not in (*used, *misfits)])
    cautions += not_read(misfits, f"these times are not as long as each run of {name}")
    return with_notes(table, notes, cautions)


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
            yield name, runs_in(name, value) or "cell array"
        else:
            yield name, np.asarray(value)


def _in_hdf5(group: h5py.Group, prefix: str) -> Found:
    for key, item in group.items():
        usual = "struct" if isinstance(item, h5py.Group) else "double"
        kind = item.attrs.get("MATLAB_class", usual)
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if key.startswith("#"):  # MATLAB's own store of what cells and objects refer to.
            continue
        if "MATLAB_empty" in item.attrs:
            yield prefix + key, "empty array"
        elif kind == "struct" and isinstance(item, h5py.Group):
            yield from _in_hdf5(item, f"{prefix}{key}.")
        elif isinstance(item, h5py.Group):
            yield prefix + key, kind
        elif kind == "char" or h5py.check_string_dtype(item.dtype):
            yield prefix + key, "text"
        elif not kind.startswith(NUMERIC):
            yield prefix + key, "cell array" if kind == "cell" else kind
        else:
            yield prefix + key, "struct array" if item.dtype.kind == "O" else item


def _chosen(found: Mapping[str, Any], variable: str | None) -> tuple[list[str], str | None]:
    """The whole names of the arrays that belong with a variable, and its own short name."""
    arrays = {name: item for name, item in found.items() if not isinstance(item, str | Runs)}
    data = {k: v for k, v in arrays.items() if v.size > 1 and v.dtype.kind not in "SU"}
    unreadable = _unreadable(found)
    if variable in unreadable or (unreadable and not data):
        raise InputError(f"{', '.join(unreadable.values())} cannot be read. {SAVE_PLAINLY}")
    places = {name: name.rpartition(".") for name in arrays}
    if variable in arrays and "." in str(variable):
        owner, _, variable = places[str(variable)]
    elif variable and any(place[0] == variable for place in places.values()):
        owner, variable = variable, None
    elif max(Counter(places[name][2] for name in data).values(), default=1) == 1:
        return list({_short(name): name for name in arrays}.values()), variable
    elif variable in arrays:
        owner = ""
    else:
        raise InputError(f"choose one of its numeric arrays with --variable: {', '.join(data)}.")
    kept = [name for scope in ("", owner) for name, place in places.items() if place[0] == scope]
    return list({_short(name): name for name in kept}.values()), variable


def _complex(array: np.ndarray) -> np.ndarray:
    """Version 7.3 keeps complex numbers as records."""
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array
