"""The one way in: whatever a user holds in memory, as a record."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.checks.arrays import as_array
from koopspec.checks.limits import FEWEST_SAMPLES
from koopspec.errors import InputError, check_number
from koopspec.reading.objects.dataarrays import (
    is_field,
    record_of_field,
    table_of_variables,
    time_dimension,
)
from koopspec.reading.objects.forms import Form
from koopspec.reading.objects.wide import as_asked
from koopspec.reading.omissions import not_read, with_notes
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Column, Options, Table
from koopspec.reading.tables.frames import numbered, table_of_frame, time_column
from koopspec.reading.tables.roles import NONE
from koopspec.reading.tables.series import join_tables, naming

MAX_TABLE_COLUMNS = 20
"""An array of more columns than this is read as a field, whose cells need no names."""

MAX_STACK_COLUMNS = 10
"""An array (n, time, d) with a larger d may well be the frames of a field, and gets a caution."""

MIN_FRAMES = 8
"""A first axis that is shorter than this is hardly the time."""

INSPECTED_LENGTH = 64
"""So many entries along each axis are enough to see along which an array is smooth."""


def is_labelled(value: Any) -> bool:
    """Return whether it is a pandas or an xarray object."""
    return hasattr(value, "iloc") or hasattr(value, "dims")


def as_members(paths: Any) -> list[Any]:
    """Return the trajectories of a list, or else the one. Nested lists of one length are one."""
    if not isinstance(paths, list | tuple) or not paths or np.isscalar(paths[0]):
        return [paths]
    is_matrix = all(isinstance(row, list | tuple) and len(row) == len(paths[0]) for row in paths)
    return [paths] if is_matrix else list(paths)


def interpret(given: Any, dt: float | None, times: Any, field: bool) -> tuple[Record, Form]:
    """Return the record that these arguments of `find_modes` give, and the form that it came in."""
    if dt is not None:
        check_number("dt", dt)
    if dt is not None and times is not None:
        raise InputError("Give dt or times, not both.")
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        raise InputError("find_modes takes data. For a file, pass it koopspec.read(path).")
    members = as_members(given)
    options = Options(dt=dt, field=bool(field))
    if not all(map(is_labelled, members)):
        return _interpret_arrays([_as_numbers(member) for member in members], times, options)

    if times is not None:
        members = list(map(_with_times, members, _times_by_path(times, len(members))))
    record = record_of_labelled(members, options)
    angles = getattr(given, "attrs", {}).get("periodic", [])
    record = replace(record, periodic=[name for name in angles if name in record.names])
    return record, Form.of(given)


def record_of_labelled(members: Sequence[Any], options: Options, guess: bool = True) -> Record:
    """Return one record of these DataFrames, Series, DataArrays or Datasets.

    Each holds one trajectory or more. A field, which is a variable over space or one too wide for a
    table, must come alone. With `guess`, a column that only counts evenly may be the time.
    """
    source = "the DataArray"
    tables = []
    for member in members:
        if hasattr(member, "iloc"):
            tables.append(table_of_frame(member))
            continue
        variables = choose_variables(member, options) if hasattr(member, "data_vars") else [member]
        chosen = [variable.name for variable in variables]
        notes = not_read(name for name in getattr(member, "data_vars", ()) if name not in chosen)
        with naming(source):
            if any(is_field(variable, options) for variable in variables):
                if len(members) > 1 or len(variables) > 1:
                    raise InputError(
                        "fields are read one at a time. Choose a variable, or join runs along a "
                        "dimension named trajectory."
                    )
                return with_notes(record_of_field(source, variables[0], options), notes)
            tables.append(with_notes(table_of_variables(source, variables, options), notes))
    return as_asked(join_tables(tables, options, guess), options)


def choose_variables(dataset: Any, options: Options) -> list[Any]:
    """Return a Dataset's numeric variables, or the chosen one, that run along its time axis.

    That axis is the user's choice, or else that of the largest. Variables that only hold the edges
    of a coordinate's intervals, as CF's attribute `bounds` names them, are left out.
    """
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    numeric = [
        variable
        for variable in dataset.data_vars.values()
        if variable.dtype.kind in "biufc" and variable.ndim and variable.name not in bounds
    ]
    chosen = [variable for variable in numeric if options.variable in (None, variable.name)]
    if not chosen:
        names = ", ".join(str(variable.name) for variable in numeric) or "it has none"
        raise InputError(f"choose one of its numeric variables with --variable: {names}.")
    largest = max(chosen, key=lambda variable: variable.size)
    time = options.time if options.time in dataset.dims else time_dimension(largest)
    along_time = [variable for variable in chosen if time in variable.dims]
    if not along_time:
        raise InputError(f"no chosen variable runs along {time}. Check --variable and --time.")
    return along_time


def warn_of_cautions(record: Record) -> None:
    """Tell the caller of a public function what was changed or left out."""
    for caution in record.cautions:
        warnings.warn(caution, stacklevel=3)


def stack_note(shape: tuple[int, ...]) -> str:
    """Return the note that an array of three dimensions was read as (trajectory, time, d)."""
    return (
        f"The array was read as {shape[0]} trajectories of {shape[1]} times. If time is its first "
        "axis, as in (frames, atoms, 3), reshape it to (time, d), or give find_modes field=True."
    )


def looks_like_frames(stack: np.ndarray) -> bool:
    """Return whether an array (n, time, d) changes under half as much along n as along time."""
    corner = np.asarray(stack[:INSPECTED_LENGTH, :INSPECTED_LENGTH, :INSPECTED_LENGTH], complex)

    def changes_along(axis: int) -> np.ndarray:
        changes = np.abs(np.diff(corner, axis=axis))
        return changes[np.isfinite(changes)]

    along_first, along_second = changes_along(0), changes_along(1)
    if len(stack) < MIN_FRAMES or along_second.size == 0:
        return False
    return 2 * along_first.sum() / max(along_first.size, 1) < along_second.mean()


def _interpret_arrays(arrays: list[Any], times: Any, options: Options) -> tuple[Record, Form]:
    """Return the record and the form of one array, a stack (n, time, d), or a list of arrays."""
    is_stack = len(arrays) == 1 and arrays[0].ndim == 3 and not options.field
    paths = list(arrays[0]) if is_stack else arrays
    times_by_path = None if times is None else _times_by_path(times, len(paths))
    record = _record_of_paths(paths, times_by_path, options)
    shapes = [path.shape for path in paths]
    if not is_stack:
        return record, Form("list" if len(arrays) > 1 else "array", shapes)

    stack = arrays[0]
    note = stack_note(stack.shape)
    if stack.shape[2] > MAX_STACK_COLUMNS or looks_like_frames(stack):
        record = replace(record, cautions=[*record.cautions, note])
    return record, Form("stack", shapes, notes=[note])


def _as_numbers(member: Any) -> Any:
    """Return an array of numbers. One is not copied, since it may be large or memory-mapped."""
    is_array = type(member) in (np.ndarray, np.memmap) or hasattr(member, "dask")
    array = member if is_array and member.dtype.kind in "biufc" else as_array(member, "The record")
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"The record is empty. Give at least {FEWEST_SAMPLES} samples in time.")
    return array


def _times_by_path(times: Any, count: int) -> list[Any]:
    """Return the times of `count` trajectories, from one vector for all or one for each."""
    if count > 1 and len(times) == count and np.ndim(times[0]) == 1:
        return list(times)
    if np.ndim(times) != 1:
        raise InputError("times must be a vector, or a list with one for each trajectory.")
    return [times] * count


def _with_times(member: Any, times: Any) -> Any:
    """Return a pandas or an xarray object with these times in place of its own."""
    is_pandas = hasattr(member, "iloc")
    dimension = None if is_pandas else time_dimension(member)
    length = len(member) if is_pandas else member.sizes[dimension]
    if len(times) != length:
        raise InputError(f"times has {len(times)} values. Give one for each sample.")
    if is_pandas:
        return member.set_axis(pd.Index(times, name="time"))
    return member.assign_coords({dimension: np.asarray(times)})


def _record_of_paths(paths: list[Any], times: list[Any] | None, options: Options) -> Record:
    """Return the record of arrays (time, ...): a field if they are wide or complex, or a table.

    Each path is one trajectory, and `times` holds a vector for each. A field's cells have no names.
    A table's `roles` say which columns are times, labels and measurements, so that none is guessed.
    """
    if len({path.shape[1:] for path in paths}) > 1:
        raise InputError("Trajectories must share their shape after the first axis, time.")
    if paths[0].ndim > 2 and not options.field:
        raise InputError(f"The record has shape {paths[0].shape}. For one field, pass field=True.")
    values = paths[0] if len(paths) == 1 else np.concatenate(paths)

    label_columns = []
    roles: dict[str, Any] = {"time": NONE, "trajectory": NONE}
    if len(paths) > 1:
        runs = np.repeat(np.arange(len(paths), dtype=float), [len(path) for path in paths])
        label_columns.append(Column("trajectory", runs))
        roles["trajectory"] = "trajectory"
    if times is not None:
        label_columns.append(_join_times(times, paths))
        roles["time"] = "time"

    is_wide = values.size > MAX_TABLE_COLUMNS * len(values)
    if options.field or values.dtype.kind == "c" or is_wide:
        return _record_of_cells(values, label_columns, options)
    matrix = np.asarray(values, float).reshape(len(values), -1)
    names = numbered("x", matrix.shape[1])
    table = Table(
        "The record",
        [*label_columns, *map(Column, names, matrix.T)],
        lines=np.arange(len(matrix)) + 1,
        roles=roles | {"columns": names},
    )
    return join_tables([table], options, guess=False)


def _join_times(times: list[Any], paths: list[Any]) -> Column:
    """Return the trajectories' times as one column, after checking that each sample has one."""
    if list(map(len, times)) != list(map(len, paths)):
        if len(paths) == 1 and paths[0].ndim == 2 and len(times[0]) == paths[0].shape[1]:
            raise InputError("times matches the record's second axis. Pass its transpose.")
        raise InputError(f"times has {len(times[0])} values. Give one for each sample.")
    column = time_column(pd.concat([pd.Series(vector) for vector in times], ignore_index=True))
    if not (column.is_number or column.is_date) or not np.isfinite(column.values).all():
        raise InputError("times must be finite numbers or dates, so that they can be ordered.")
    return column


def _record_of_cells(values: Any, label_columns: list[Column], options: Options) -> Record:
    """Return an array (time, ...) as a field, whose frames have these times and trajectories."""
    if values.ndim == 1:
        values = values[:, None]
    coords = {column.name: ("time", column.values) for column in label_columns}
    dims = ["cell"] if values.ndim == 2 else [f"axis{axis}" for axis in range(1, values.ndim)]
    variable = xr.DataArray(values, coords, ["time", *dims], "x")
    record = record_of_field("The record", variable, replace(options, field=True))
    # A memory map is kept as such, so that it can be read from its file a slab at a time.
    if isinstance(values, np.memmap) and np.array_equal(record.rows, np.arange(len(values))):
        return replace(record, values=values)
    return record
