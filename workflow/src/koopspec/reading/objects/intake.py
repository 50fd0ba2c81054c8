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
from koopspec.reading.tables.series import join_tables, naming

WIDE = 20


def is_labelled(value: Any) -> bool:
    """Whether it is a pandas or an xarray object."""
    return hasattr(value, "iloc") or hasattr(value, "dims")


def as_members(paths: Any) -> list[Any]:
    """The trajectories of a list. Nested lists of one length are the rows of one array."""
    if isinstance(paths, list | tuple) and paths and not np.isscalar(paths[0]):
        nested = all(isinstance(row, list | tuple) and len(row) == len(paths[0]) for row in paths)
        return [paths] if nested else list(paths)
    return [paths]


def record_of_labelled(members: Sequence[Any], options: Options, guess: bool = True) -> Record:
    """One trajectory or more from each DataFrame, Series, DataArray or Dataset."""
    tables = []
    for member in members:
        if hasattr(member, "iloc"):
            tables.append(table_of_frame(member))
            continue
        variables = choose_variables(member, options) if hasattr(member, "data_vars") else [member]
        chosen = [variable.name for variable in variables]
        notes = not_read(name for name in getattr(member, "data_vars", ()) if name not in chosen)
        with naming("the DataArray"):
            if any(is_field(variable, options) for variable in variables):
                if len(members) * len(variables) > 1:
                    raise InputError(
                        "fields are read one at a time. Choose a variable, or join runs along a "
                        "dimension named trajectory."
                    )
                return with_notes(record_of_field("the DataArray", variables[0], options), notes)
            tables.append(
                with_notes(table_of_variables("the DataArray", variables, options), notes)
            )
    return as_asked(join_tables(tables, options, guess), options)


def choose_variables(dataset: Any, options: Options) -> list[Any]:
    """The numeric variables of a Dataset that run along its time axis."""
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    numeric = [
        each
        for each in dataset.data_vars.values()
        if each.dtype.kind in "biufc" and each.ndim and each.name not in bounds
    ]
    variables = [each for each in numeric if options.variable in (None, each.name)]
    if not variables:
        names = ", ".join(str(each.name) for each in numeric) or "it has none"
        raise InputError(f"choose one of its numeric variables with --variable: {names}.")
    largest = max(variables, key=lambda each: each.size)
    time = options.time if options.time in dataset.dims else time_dimension(largest)
    variables = [each for each in variables if time in each.dims]
    if not variables:
        raise InputError(f"no chosen variable runs along {time}. Check --variable and --time.")
    return variables


def warn_of_cautions(record: Record) -> None:
    """Tell the caller of a public function what was changed or left out."""
    for caution in record.cautions:
        warnings.warn(caution, stacklevel=3)


def stack_note(shape: tuple[int, ...]) -> str:
    return (
        f"The array was read as {shape[0]} trajectories of {shape[1]} times. If time is its first "
        "axis, as in (frames, atoms, 3), reshape it to (time, d), or give find_modes field=True."
    )


def looks_like_frames(stack: np.ndarray) -> bool:
    """Whether an array (n, time, d) changes far less along its first axis than along its second."""
    head = np.asarray(stack[:64, :64, :64], complex)
    steps = (np.abs(np.diff(head, axis=axis)) for axis in (0, 1))
    across, along = (each[np.isfinite(each)] for each in steps)
    return (
        len(stack) >= 8 and along.size > 0 and 2 * across.sum() / max(across.size, 1) < along.mean()
    )


def interpret(given: Any, dt: float | None, times: Any, field: bool) -> tuple[Record, Form]:
    if dt is not None:
        check_number("dt", dt)
    if dt is not None and times is not None:
        raise InputError("Give dt or times, not both.")
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        raise InputError("find_modes takes data. For a file, pass it koopspec.read(path).")
    members, options = as_members(given), Options(dt=dt, field=bool(field))
    if all(map(is_labelled, members)):
        if times is not None:
            members = [
                _restamped(*pair) for pair in zip(members, _each(times, members), strict=True)
            ]
        record = record_of_labelled(members, options)
        angles = getattr(given, "attrs", {}).get("periodic", [])
        record = replace(record, periodic=[name for name in angles if name in record.names])
        return record, Form.of(given)
    arrays = [_numbers(member) for member in members]
    stacked = len(arrays) == 1 and arrays[0].ndim == 3 and not field
    paths = list(arrays[0]) if stacked else arrays
    record = _record_of_paths(paths, None if times is None else _each(times, paths), options)
    notes = [stack_note(arrays[0].shape)] if stacked else []
    if stacked and (paths[0].shape[1] > 10 or looks_like_frames(arrays[0])):
        record = replace(record, cautions=[*record.cautions, *notes])
    kind = "stack" if stacked else "list" if len(members) > 1 else "array"
    return record, Form(kind, [path.shape for path in paths], notes=notes)


def _numbers(member: Any) -> Any:
    """Arrays of numbers stay as they are, since they may be large or mapped from a file."""
    plain = type(member) in (np.ndarray, np.memmap) or hasattr(member, "dask")
    array = member if plain and member.dtype.kind in "biufc" else as_array(member, "The record")
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"The record is empty. Give at least {FEWEST_SAMPLES} samples in time.")
    return array


def _each(times: Any, paths: list[Any]) -> list[Any]:
    """Times for each trajectory, from one vector for all or one for each."""
    several = len(paths) > 1 and len(times) == len(paths) and np.ndim(times[0]) == 1
    if not several and np.ndim(times) != 1:
        raise InputError("times must be a vector, or a list with one for each trajectory.")
    return list(times) if several else [times] * len(paths)


def _restamped(member: Any, times: Any) -> Any:
    axis = "" if hasattr(member, "iloc") else time_dimension(member)
    if len(times) != (member.sizes[axis] if axis else len(member)):
        raise InputError(f"times has {len(times)} values. Give one for each sample.")
    if axis:
        return member.assign_coords({axis: np.asarray(times)})
    return member.set_axis(pd.Index(times, name="time"))


def _record_of_paths(paths: list[Any], times: list[Any] | None, options: Options) -> Record:
    if len({path.shape[1:] for path in paths}) > 1:
        raise InputError("Trajectories must share their shape after the first axis, time.")
    if paths[0].ndim > 2 and not options.field:
        raise InputError(f"The record has shape {paths[0].shape}. For one field, pass field=True.")
    values = paths[0] if len(paths) == 1 else np.concatenate(paths)
    runs = np.repeat(np.arange(len(paths), dtype=float), [len(path) for path in paths])
    columns = [Column("trajectory", runs)] if len(paths) > 1 else []
    if times is not None:
        if [len(each) for each in times] != [len(path) for path in paths]:
            turned = paths[0].ndim == 2 and len(times[0]) == paths[0].shape[1]
            if turned and len(paths) == 1:
                raise InputError("times matches the record's second axis. Pass its transpose.")
            raise InputError(f"times has {len(times[0])} values. Give one for each sample.")
        stamps = time_column(pd.concat([pd.Series(each) for each in times], ignore_index=True))
        if stamps.values.dtype.kind not in "fM" or not np.isfinite(stamps.values).all():
            raise InputError("times must be finite numbers or dates, so that they can be ordered.")
        columns.append(stamps)
    if options.field or values.dtype.kind == "c" or values.size > WIDE * len(values):
        if values.ndim == 1:
            values = values[:, None]
        coordinates = {column.name: ("time", column.values) for column in columns}
        dims = ["cell"] if values.ndim == 2 else [f"axis{j}" for j in range(1, values.ndim)]
        variable = xr.DataArray(values, coordinates, ["time", *dims], "x")
        record = record_of_field("The record", variable, replace(options, field=True))
        mapped = isinstance(values, np.memmap) and np.array_equal(record.rows, np.arange(len(runs)))
        return replace(record, values=values) if mapped else record
    matrix = np.asarray(values, float).reshape(len(values), -1)
    names = numbered("x", matrix.shape[1])
    roles = {
        "time": "time" if times else "none",
        "trajectory": "trajectory" if len(paths) > 1 else "none",
    }
    table = Table(
        "The record",
        [*columns, *map(Column, names, matrix.T)],
        np.arange(len(matrix)) + 1,
        roles=roles | {"columns": names},
    )
    return join_tables([table], options, guess=False)
