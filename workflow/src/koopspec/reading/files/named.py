"""Named arrays, as .npz and .mat files hold them: which is the data, and which axis is time."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koopspec.checks.limits import FEWEST_SAMPLES, MAX_STATE_DIMENSION
from koopspec.errors import InputError
from koopspec.reading.omissions import not_read, with_notes
from koopspec.reading.record import Record
from koopspec.reading.tables.clocks import is_time_name, may_name_a_time
from koopspec.reading.tables.columns import Column, Options, Table
from koopspec.reading.tables.frames import check_table_size, columns_of, numbered, table_of_paths
from koopspec.reading.tables.roles import TRAJECTORY_NAME


def read_arrays(source: str, arrays: Mapping[str, Any], options: Options) -> Table | Record:
    """One array, with any vector of times beside it; vectors of one length, as columns; or
    numbered trajectories. Wide data come as the record of a field, and the rest as a table.
    """
    part, used = _read_usable(source, arrays, options)
    return with_notes(part, not_read(name for name in arrays if name not in used))


def _read_usable(
    source: str, arrays: Mapping[str, Any], options: Options
) -> tuple[Table | Record, set[str]]:
    """The table or the field, and the names of the arrays that went into it."""
    arrays = {
        name: array
        for name, array in arrays.items()
        if array.dtype.kind in "biufcM"
        or (array.dtype.kind in "mSU" and (may_name_a_time(name) or name in ("tt", options.time)))
    }
    step = arrays.get("dt")
    dt = float(step.item()) if step is not None and step.size == 1 else None
    arrays = {name: array for name, array in arrays.items() if array.size > 1}
    beside = {
        name: array
        for name, array in arrays.items()
        if array.ndim == 1
        and name != options.variable
        and (
            is_time_name(name)
            or name in (options.time, options.trajectory)
            or array.dtype.kind in "mMSU"
        )
    }
    data = {k: v for k, v in arrays.items() if k not in beside and options.variable in (None, k)}
    used = {*beside, *(["dt"] if dt else [])}
    matrices = {name: array for name, array in data.items() if array.ndim > 1}
    if len(matrices) == 1:
        ((name, array),) = matrices.items()
        axes = {k: v for k, v in arrays.items() if k not in beside and is_axis(v, array)}
        if set(data) <= {name, *axes}:
            part = _one_array(source, name, array, beside, axes, dt, options)
            coordinates = part.space.coords if isinstance(part, Record) else ()
            return part, used | {name, *coordinates}
    used |= set(data)
    if not beside and are_trajectories(data):
        return replace(_table_of_trajectories(source, data, options), dt=dt), used
    if not data or matrices or len({array.shape for array in data.values()}) > 1:
        listed = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"choose one of its numeric arrays with --variable: {listed or 'it has none'}."
        )
    if options.transpose or options.field:
        raise InputError("it holds vectors, so --transpose and --field do not apply. Drop them.")
    sizes = [array.size for array in data.values()]
    check_table_size("It", sizes[0], sum(sizes))
    columns = [column for name, array in data.items() for column in columns_of(name, array)]
    table = Table(source, columns, np.arange(len(columns[0].values)) + 1, dt=dt)
    return _with_vectors(table, beside, 1), used


def _one_array(
    source: str,
    name: str,
    array: Any,
    beside: Mapping[str, np.ndarray],
    axes: Mapping[str, np.ndarray],
    dt: float | None,
    options: Options,
) -> Table | Record:
    stamps = next((k for k in beside if k != options.trajectory), None)
    count = len(beside[stamps]) if stamps else None
    stacked = array.ndim == 3 and not options.field
    usual = array.ndim - 1 if options.transpose else int(stacked)
    fitting = [k for k in (usual, 0, array.ndim - 1) if array.shape[k] == count]
    time = usual if options.transpose or not fitting else fitting[0]
    stacked = stacked and time > 0
    if array.ndim > 3 and not (options.field or stamps):
        raise InputError(f"{name} has shape {array.shape}. If it is one field, add --field.")
    length, other = array.shape[time], "Drop" if options.transpose else "Add"
    width = array.size // length // (len(array) if stacked else 1)
    if count not in (None, length):
        other = ", or drop --transpose" if options.transpose else ""
        raise InputError(
            f"{stamps} has {count} values, and {name} has shape {array.shape}. Give a time for "
            f"each snapshot{other}."
        )
    if length < min(width, FEWEST_SAMPLES) and not stacked and not stamps:
        raise InputError(
            f"{name} has shape {array.shape}, so only {length} times, and looks transposed. "
            f"{other} --transpose."
        )
    notes = []
    if stacked:
        notes.append(
            f"{name} was read as {len(array)} trajectories of {length} times and {width} columns. "
            "If it is one film or field, (time, ...), add --field."
        )
        if width > MAX_STATE_DIMENSION:
            raise InputError(f"{notes[0]} Trajectories may have {MAX_STATE_DIMENSION} columns.")
    elif stamps:
        notes.append(f"Time runs along axis {time + 1} of {name}, which is as long as {stamps}.")
    else:
        place = "last" if time else "first"
        notes.append(
            f"Time was taken to run along the {place} axis of {name}, {array.shape}. {other} "
            "--transpose if it runs along the other end."
        )
    wide = width > min(length, MAX_STATE_DIMENSION) or array.ndim > 2
    # Only a tall matrix, or one beside its times, leaves no doubt of its axes.
    cautions = notes if stacked or (wide and not stamps and not options.field) else []
    notes = [] if cautions else notes
    if not stacked and (options.field or wide):
        from koopspec.reading.slabs import lazily

        record = _field(
            source, name, np.moveaxis(lazily(array, time), time, 0), beside, axes, dt, options
        )
        return replace(record, notes=notes + record.notes, cautions=cautions + record.cautions)
    check_table_size("It", array.size // width, array.size)
    paths = np.moveaxis(np.asarray(array), time, int(stacked)).reshape(-1, length, width)
    table = table_of_paths(source, numbered(name, width), paths)
    table = replace(table, dt=dt, notes=notes, cautions=cautions)
    return _with_vectors(table, beside, len(paths))


def _field(
    source: str,
    name: str,
    array: Any,
    beside: Mapping[str, np.ndarray],
    axes: Mapping[str, np.ndarray],
    dt: float | None,
    options: Options,
) -> Record:
    import xarray as xr

    from koopspec.reading.objects.dataarrays import record_of_field

    dims, coordinates = ["time"], dict[str, Any]()
    for key, value in beside.items():
        own = key if key == options.trajectory or is_time_name(key) or options.time else "time"
        coordinates[own] = ("time", value)
    for place, size in enumerate(array.shape[1:]):
        known = [key for key, axis in axes.items() if len(axis) == size]
        if len(known) == 1 and array.shape[1:].count(size) == 1:
            coordinates[known[0]] = (known[0], axes[known[0]])
            dims.append(known[0])
        else:
            dims.append("cell" if array.ndim == 2 else f"axis{place + 1}")
    variable = xr.DataArray(array, coordinates, dims, name)
    return record_of_field(source, variable, replace(options, field=True), dt)


def _with_vectors(table: Table, beside: Mapping[str, np.ndarray], count: int) -> Table:
    """The table with vectors of times or labels, which repeat for each of `count` trajectories."""
    columns, length = table.columns[count > 1 :], len(table.lines) // count
    for name, array in beside.items():
        if len(array) != length:
            raise InputError(f"{name} has {len(array)} values, and the data {length}. Match them.")
        timed = name in ("tt", "tspan") or (array.dtype.kind == "m" and len(beside) == 1)
        columns = columns_of("time" if timed else name, np.tile(array, count)) + columns
    return replace(table, columns=table.columns[: count > 1] + columns)


def is_axis(vector: np.ndarray, array: Any) -> bool:
    """Whether a vector gives the places along one of the array's axes."""
    fits = vector.ndim == 1 and len(vector) in array.shape and vector.dtype.kind in "iuf"
    return bool(fits and abs(np.sign(np.diff(vector.astype(float))).sum()) == len(vector) - 1)


def are_trajectories(data: Mapping[str, Any]) -> bool:
    """Whether they are named as traj0, traj1, … or, if matrices, as NumPy's arr_0, arr_1, …"""
    stems = {re.sub(r"[ _]?\d+$", "", name) for name in data}
    shapes = {array.shape[1:] for array in data.values()}
    if len(data) < 2 or len(stems) > 1 or len(shapes) > 1 or len(shape := shapes.pop()) > 1:
        return False
    ragged = len({array.shape[0] for array in data.values()}) > 1
    stem = stems.pop()
    return bool(shape or ragged) and bool(TRAJECTORY_NAME.fullmatch(stem) or stem == "arr")


def _table_of_trajectories(source: str, data: Mapping[str, np.ndarray], options: Options) -> Table:
    if options.transpose or options.field:
        raise InputError("--transpose and --field are for one array. Choose it with --variable.")
    values = np.concatenate([array.reshape(len(array), -1) for array in data.values()])
    table = table_of_paths(source, numbered("x", values.shape[1]), values[None])
    labels = np.repeat(np.arange(len(data), dtype=float), [len(each) for each in data.values()])
    return replace(table, columns=[*table.columns, Column("trajectory", labels)])
