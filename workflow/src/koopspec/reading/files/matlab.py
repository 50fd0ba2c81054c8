"""Choose which variables of a .mat file are the record: plain arrays, or a cell array of runs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.checks.limits import FEWEST_SAMPLES
from koopspec.errors import InputError
from koopspec.reading.files.matlab_cells import Runs, table_of_runs, times_beside
from koopspec.reading.files.matlab_variables import (
    Variables,
    load_arrays,
    open_variables,
    owner_of,
    short_name,
)
from koopspec.reading.files.named import read_arrays
from koopspec.reading.omissions import not_read, with_notes
from koopspec.reading.record import Record
from koopspec.reading.tables.clocks import is_time_name
from koopspec.reading.tables.columns import Options, Table

TYPES_WITHOUT_DATA = ("text", "empty array")
"""Leaving out a variable of these types loses no measurements, so it needs no caution."""

SAVE_PLAINLY = "In MATLAB, save plain arrays, as table2array and datenum give."


def read_matlab(path: Path, options: Options) -> Table | Record:
    """Return the file's plain arrays or, if --variable names it or there are none, a cell array."""
    with open_variables(path) as variables:
        cell_name = _choose_cell_array(variables, options.variable)
        if cell_name:
            return _read_cell_array(str(path), cell_name, variables, options)
        names, variable = _choose_arrays(variables, options.variable)
        arrays = load_arrays(variables, names)

    unread = [name for name in variables if name not in names]
    # Where the user chose nothing, passing over a cell array of runs was a guess.
    passed_over = []
    if not options.variable:
        passed_over = [name for name in unread if isinstance(variables[name], Runs)]
    notes, cautions = _omissions(variables, [name for name in unread if name not in passed_over])
    cautions += not_read(passed_over, "--variable does not name these cell arrays")
    part = read_arrays(str(path), arrays, replace(options, variable=variable))
    return with_notes(part, notes, cautions)


def matlab_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return the file's plain arrays, by their short names."""
    with open_variables(path) as variables:
        names, _ = _choose_arrays(variables, None)
        return load_arrays(variables, names)


def _choose_arrays(variables: Variables, wanted: str | None) -> tuple[list[str], str | None]:
    """Return the full names of the arrays to load, and the short name of the wanted one, if any.

    `wanted` may name an array or a struct. A struct, or a field of one, brings the struct's fields
    and the arrays outside any struct. Otherwise all arrays are loaded, if their short names tell
    the data apart. A field's full name is such as run1.x, its short name x, and its owner run1.
    """
    arrays = {name: item for name, item in variables.items() if not isinstance(item, str | Runs)}
    data = [name for name, array in arrays.items() if _is_data(array)]
    unreadable = _unreadable(variables)
    if wanted in unreadable or (unreadable and not data):
        raise InputError(f"{', '.join(unreadable.values())} cannot be read. {SAVE_PLAINLY}")

    if wanted and wanted in arrays and "." in wanted:  # A field of a struct.
        names = _names_in_scope(arrays, owner_of(wanted))
        wanted = short_name(wanted)
    elif wanted and any(owner_of(name) == wanted for name in arrays):  # A whole struct.
        names = _names_in_scope(arrays, wanted)
        wanted = None
    elif len({short_name(name) for name in data}) == len(data):
        names = list(arrays)
    elif wanted in arrays:  # An array outside any struct.
        names = _names_in_scope(arrays, "")
    else:
        raise InputError(f"choose one of its numeric arrays with --variable: {', '.join(data)}.")
    # A struct's fields are listed last, and so replace arrays of the same name outside it.
    last_by_short_name = {short_name(name): name for name in names}
    return list(last_by_short_name.values()), wanted


def _is_data(array: Any) -> bool:
    return array.size > 1 and array.dtype.kind not in "SU"


def _names_in_scope(variables: Variables, owner: str) -> list[str]:
    """Return the names outside any struct, and then those of this struct's fields."""
    return [*_fields_of(variables, ""), *_fields_of(variables, owner)]


def _fields_of(variables: Variables, owner: str) -> list[str]:
    return [name for name in variables if owner_of(name) == owner]


def _choose_cell_array(variables: Variables, wanted: str | None) -> str | None:
    """Return the cell array that is wanted, or the only one if no plain array could be a record.

    Cell arrays of times count only if there is no other.
    """
    names = [name for name, item in variables.items() if isinstance(item, Runs)]
    if wanted:
        return wanted if wanted in names else None
    if not names or any(_may_be_record(name, item) for name, item in variables.items()):
        return None
    names = [name for name in names if not _is_cell_array_of_times(name, variables[name])] or names
    if len(names) > 1:
        raise InputError(f"choose one of its cell arrays with --variable: {', '.join(names)}.")
    return names[0]


def _may_be_record(name: str, item: Any) -> bool:
    """Return whether a variable is a long enough array of numbers, and is not named as times."""
    if not isinstance(item, np.ndarray) or item.dtype.kind not in "iufc":
        return False
    return max(item.shape, default=0) >= FEWEST_SAMPLES and not is_time_name(short_name(name))


def _is_cell_array_of_times(name: str, item: Any) -> bool:
    """Return whether it is a cell array of rising vectors, with a name such as t or Time_train."""
    first_word = short_name(name).lower().partition("_")[0]
    return isinstance(item, Runs) and item.are_rising_vectors and is_time_name(first_word)


def _is_vector_of_times(name: str, item: Any, options: Options) -> bool:
    """Return whether it is a vector of real numbers that is named as times, or by --time."""
    is_vector = isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype.kind in "iuf"
    return is_vector and (is_time_name(short_name(name)) or name == options.time)


def _read_cell_array(source: str, name: str, variables: Variables, options: Options) -> Table:
    """Return the runs of a cell array, with any times or step that lie beside it.

    Those are sought in the cell array's own struct first, and then outside any struct.
    """
    runs = variables[name]  # Its `times` are those that the cell array holds itself, if any.
    nearest_first = [*_fields_of(variables, owner_of(name)), *_fields_of(variables, "")]
    neighbours = {key: variables[key] for key in nearest_first if key != name}
    time_vectors = {
        key: item for key, item in neighbours.items() if _is_vector_of_times(key, item, options)
    }
    time_cells = {
        key: item for key, item in neighbours.items() if _is_cell_array_of_times(key, item)
    }
    time_name = None
    times = runs.times
    if not times:
        time_name, times = times_beside(runs, time_vectors, time_cells)
    table = table_of_runs(source, name, runs, times, options)
    if time_name and time_name == options.time:
        table = _with_time_named(table, time_name)
    used = [name, time_name]

    step_name = next((key for key in neighbours if short_name(key) == "dt"), None)
    step = neighbours[step_name] if step_name else None
    if isinstance(step, np.ndarray) and step.size == 1:
        table = replace(table, dt=float(step.item()))
        used.append(step_name)

    unfitting_times = [] if times else [*time_vectors, *time_cells]
    unread = [key for key in variables if key not in (*used, *unfitting_times)]
    notes, cautions = _omissions(variables, unread)
    cautions += not_read(unfitting_times, f"these times are not as long as each run of {name}")
    return with_notes(table, notes, cautions)


def _with_time_named(table: Table, name: str) -> Table:
    """Return the table with its column `time` renamed, so that --time finds it."""
    columns = [
        replace(column, name=name) if column.name == "time" else column for column in table.columns
    ]
    return replace(table, columns=columns)


def _omissions(variables: Variables, names: list[str]) -> tuple[list[str], list[str]]:
    """Return the notes and the cautions that name these variables as not read."""
    unreadable = _unreadable({name: variables[name] for name in names})
    notes = not_read(name for name in names if name not in unreadable)
    cautions = not_read(unreadable.values(), "they are of other types", SAVE_PLAINLY)
    return notes, cautions


def _unreadable(variables: Variables) -> dict[str, str]:
    """Return a description of each variable that may hold data and cannot be read, by its name."""
    return {
        name: f"{name} (a {item})"
        for name, item in variables.items()
        if isinstance(item, str) and item not in TYPES_WITHOUT_DATA
    }
