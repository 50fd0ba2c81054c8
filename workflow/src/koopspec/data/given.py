"""What `find_modes` is given, as a record; and results, laid out as it was given."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.arrays import as_array
from koopspec.data.inputs import (
    as_members,
    is_labelled,
    looks_like_frames,
    record_of_labelled,
    stack_note,
)
from koopspec.data.labelled import frames_of, record_of_field, time_dimension, to_dataarray
from koopspec.errors import InputError, check_number
from koopspec.limits import FEWEST_SAMPLES
from koopspec.records import Record
from koopspec.tables.columns import Column, Options, Table
from koopspec.tables.frames import numbered, time_column
from koopspec.tables.series import join_tables

WIDE = 20


@dataclass(frozen=True, eq=False)
class Form:
    """How a record was given, without its values."""

    kind: str = "record"
    shapes: list[tuple[int, ...]] = field(default_factory=list)
    labels: tuple[Any, ...] = ()
    notes: list[str] = field(default_factory=list)

    def around(self, record: Record, values: np.ndarray) -> Any:
        """Values in the record's order, laid out as it was given."""
        if self.kind in ("array", "list", "stack"):
            ends = np.cumsum([shape[0] for shape in self.shapes])
            parts = np.split(_in_source_order(record, values, ends[-1]), ends[:-1])
            parts = [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]
            return (
                parts
                if self.kind == "list"
                else np.stack(parts)
                if self.kind == "stack"
                else parts[0]
            )
        if self.kind in ("series", "frame") and record.rows.max() < len(self.labels[0]):
            index, names = self.labels
            rows = _in_source_order(record, values, len(index))
            if self.kind == "series":
                return pd.Series(rows[:, 0], index, name=names)
            labels = {str(label): label for label in names}
            return pd.DataFrame(rows, index, [labels.get(name, name) for name in record.names])
        if self.kind == "labelled" and np.prod(self.shapes[0]) == values.size:
            axes, *about = self.labels
            given = xr.DataArray(np.broadcast_to(np.nan, self.shapes[0]), axes.coords, *about)
            time, runs = time_dimension(given, field=record.space is not None), record.trajectories
            others = [dim for dim in given.dims if dim != time]
            stacked = given.sizes[time] < len(record)
            members = [dim for dim in others if stacked and given.sizes[dim] == runs][:1]
            ordered = given.transpose(*members, time, ...)
            rows = _in_source_order(record, values, len(record)).reshape(ordered.shape)
            return ordered.copy(deep=False, data=rows).transpose(*given.dims)
        return to_dataarray(record, values)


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
        return record, _form_of(given)
    arrays = [_numbers(member) for member in members]
    stacked = len(arrays) == 1 and arrays[0].ndim == 3 and not field
    paths = list(arrays[0]) if stacked else arrays
    record = _record_of_paths(paths, None if times is None else _each(times, paths), options)
    notes = [stack_note(arrays[0].shape)] if stacked else []
    if stacked and (paths[0].shape[1] > 10 or looks_like_frames(arrays[0])):
        record = replace(record, cautions=[*record.cautions, *notes])
    kind = "stack" if stacked else "list" if len(members) > 1 else "array"
    return record, Form(kind, [path.shape for path in paths], notes=notes)


def _form_of(given: Any) -> Form:
    if isinstance(given, pd.Series):
        return Form("series", labels=(given.index, given.name))
    if isinstance(given, pd.DataFrame):
        return Form("frame", labels=(given.index, given.columns))
    if isinstance(given, xr.DataArray):
        return Form(
            "labelled",
            [given.shape],
            (given.coords.to_dataset().compute(), given.dims, given.name, given.attrs),
        )
    return Form()


def with_angles_embedded(record: Record) -> Record:
    """Each angle as its cosine and sine, which have no jump."""
    if not record.periodic:
        return record
    columns: dict[str, np.ndarray] = {}
    for name, column in zip(record.names, record.values.T, strict=True):
        turned = {f"cos {name}": np.cos(column), f"sin {name}": np.sin(column)}
        columns |= turned if name in record.periodic else {name: column}
    values = np.column_stack(list(columns.values()))
    return replace(record, values=values, names=list(columns), errors=None, periodic=[])


def at_other_times(sample: Any, record: Record, values: np.ndarray, times: Column) -> Any:
    """Values (time, ...) at new times, of the type that `sample`, a laid-out result, has."""
    stamps = replace(record, zone=times.zone).zoned(times.values)
    if isinstance(sample, pd.Series):
        return pd.Series(values[:, 0], stamps, name=sample.name)
    if isinstance(sample, pd.DataFrame):
        return pd.DataFrame(values, stamps, record.names)
    return frames_of(record, values, times.values)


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


def _in_source_order(record: Record, values: np.ndarray, count: int) -> np.ndarray:
    if np.array_equal(record.rows, np.arange(count)):
        return values
    rows = np.full((count, *values.shape[1:]), np.nan, values.dtype)
    rows[record.rows] = values
    return rows
