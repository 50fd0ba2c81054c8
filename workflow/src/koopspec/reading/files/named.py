"""Named arrays, as .npz and .mat files hold them: which is the data, and which axis is time."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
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

NUMBERS_AND_DATES = "biufcM"
"""NumPy's kinds of array that are read whatever their names."""

DURATIONS_AND_TEXT = "mSU"
"""The kinds that are read only if their names say that they hold times."""

MATLAB_TIME_NAMES = ("tt", "tspan")
"""What MATLAB's users often call their times. A table would not know such a column as its time."""


@dataclass(frozen=True, eq=False)
class Metadata:
    """What a file says about its one array of measurements."""

    labels: Mapping[str, np.ndarray]
    """The vectors that give each sample's time or trajectory."""
    axes: Mapping[str, np.ndarray]
    """The vectors that may be coordinates in space."""
    dt: float | None


@dataclass(frozen=True)
class Layout:
    """How the axes of one array of measurements are read."""

    time_axis: int
    is_stacked: bool
    """Whether the first axis counts trajectories."""
    length: int
    """The number of times in each trajectory."""
    width: int
    """The number of values at each time."""


def read_arrays(source: str, arrays: Mapping[str, Any], options: Options) -> Table | Record:
    """Return the table that the arrays hold or, if the data are wide, the record of a field.

    The data may be one array, with any vector of times beside it; vectors of one length, which
    become columns; or numbered trajectories. A note names the arrays that were not read.
    """
    part, used = _read_usable(source, arrays, options)
    return with_notes(part, not_read(name for name in arrays if name not in used))


def is_axis(vector: np.ndarray, array: Any) -> bool:
    """Return whether a vector is strictly monotonic, and as long as one of the array's axes."""
    if vector.ndim != 1 or len(vector) not in array.shape or vector.dtype.kind not in "iuf":
        return False
    directions = np.sign(np.diff(vector.astype(float)))
    return bool(abs(directions.sum()) == len(vector) - 1)


def are_trajectories(data: Mapping[str, Any]) -> bool:
    """Return whether the arrays are runs of one system, named as traj0, traj1, … or arr_0, arr_1, …

    They must be matrices of one width, or vectors of different lengths. Vectors of one length are
    the columns of a table.
    """
    stems = {re.sub(r"[ _]?\d+$", "", name) for name in data}
    sample_shapes = {array.shape[1:] for array in data.values()}
    if len(data) < 2 or len(stems) > 1 or len(sample_shapes) > 1:
        return False
    (stem,) = stems
    (sample_shape,) = sample_shapes
    if len(sample_shape) > 1:
        return False
    lengths = {array.shape[0] for array in data.values()}
    if not sample_shape and len(lengths) == 1:
        return False
    return bool(TRAJECTORY_NAME.fullmatch(stem)) or stem == "arr"


def _read_usable(
    source: str, arrays: Mapping[str, Any], options: Options
) -> tuple[Table | Record, set[str]]:
    """Return the table or the field, and the names of the arrays that went into it.

    Labels are the vectors that give each sample's time or trajectory. The data are the other
    arrays, or the one that --variable names. They must be one matrix with any coordinates of its
    axes, or numbered trajectories, or vectors of one length, which become columns.
    """
    readable = {name: array for name, array in arrays.items() if _is_readable(name, array, options)}
    dt = _stated_step(readable)
    series = {name: array for name, array in readable.items() if array.size > 1}
    labels = {name: array for name, array in series.items() if _is_label(name, array, options)}
    candidates = {name: array for name, array in series.items() if name not in labels}
    data = {name: array for name, array in candidates.items() if options.variable in (None, name)}
    matrix_names = [name for name, array in data.items() if array.ndim > 1]
    used = set(labels)
    if dt:
        used.add("dt")

    if len(matrix_names) == 1:
        (name,) = matrix_names
        axes = {key: vector for key, vector in candidates.items() if is_axis(vector, data[name])}
        if set(data) <= {name, *axes}:
            part = _read_one_array(source, name, data[name], Metadata(labels, axes, dt), options)
            coordinates = part.space.coords if isinstance(part, Record) else ()
            return part, used | {name, *coordinates}

    used |= set(data)
    if not labels and are_trajectories(data):
        return replace(_table_of_trajectories(source, data, options), dt=dt), used
    shapes = {array.shape for array in data.values()}
    if matrix_names or len(shapes) != 1:
        listed = ", ".join(f"{name} {array.shape}" for name, array in series.items())
        raise InputError(
            f"choose one of its numeric arrays with --variable: {listed or 'it has none'}."
        )
    table = replace(_table_of_vectors(source, data, options), dt=dt)
    return _with_labels(table, labels, trajectory_count=1), used


def _is_readable(name: str, array: Any, options: Options) -> bool:
    """Return whether the array holds numbers or dates, or else times in another form."""
    if array.dtype.kind in DURATIONS_AND_TEXT:
        return may_name_a_time(name) or name in ("tt", options.time)
    return array.dtype.kind in NUMBERS_AND_DATES


def _stated_step(arrays: Mapping[str, Any]) -> float | None:
    """Return the time step, if an array of one number is named dt."""
    step = arrays.get("dt")
    if step is None or step.size != 1:
        return None
    return float(step.item())


def _is_label(name: str, array: Any, options: Options) -> bool:
    """Return whether the array is a vector that gives each sample's time or trajectory."""
    if array.ndim != 1 or name == options.variable:
        return False
    is_named_so = is_time_name(name) or name in (options.time, options.trajectory)
    is_dates = array.dtype.kind == "M"
    return is_named_so or is_dates or array.dtype.kind in DURATIONS_AND_TEXT


def _read_one_array(
    source: str, name: str, array: Any, metadata: Metadata, options: Options
) -> Table | Record:
    """Return an array of two or more axes as a table or, if it is wide, as a field.

    A note says which axis was read as time. It is a caution where that was a guess. An array is
    stacked if its first axis counts trajectories, and its width is the number of values at a time.
    """
    time_name = next((key for key in metadata.labels if key != options.trajectory), None)
    time_count = len(metadata.labels[time_name]) if time_name else None
    layout = _choose_layout(array.shape, time_count, options)
    _check_layout(name, array.shape, layout, time_name, time_count, options)
    description = _describe_layout(name, array.shape, layout, time_name, options)
    if layout.is_stacked and layout.width > MAX_STATE_DIMENSION:
        raise InputError(f"{description} Trajectories may have {MAX_STATE_DIMENSION} columns.")

    # An array is wide if its width exceeds its number of times, or the most that a state may hold.
    is_wide = layout.width > min(layout.length, MAX_STATE_DIMENSION) or array.ndim > 2
    is_guess = layout.is_stacked or (is_wide and not time_name and not options.field)
    part: Table | Record
    if not layout.is_stacked and (options.field or is_wide):
        part = _as_field(source, name, array, layout, metadata, options)
    else:
        part = _as_table(source, name, array, layout, metadata)
    if is_guess:
        return with_notes(part, cautions=[description])
    return with_notes(part, notes=[description])


def _choose_layout(shape: tuple[int, ...], time_count: int | None, options: Options) -> Layout:
    """Return how to read an array of this shape, beside `time_count` times if there are any.

    Time runs along the last axis under --transpose. Otherwise it runs along the first axis, or
    along the second of (trajectory, time, column), unless only an end of the array is as long as
    the times. An array of three axes is stacked, so that its first counts trajectories, unless it
    is a --field or that axis is the time.
    """
    last_axis = len(shape) - 1
    may_be_stacked = len(shape) == 3 and not options.field
    if options.transpose:
        time_axis = last_axis
    else:
        usual_axis = 1 if may_be_stacked else 0
        fitting_axes = [axis for axis in (usual_axis, 0, last_axis) if shape[axis] == time_count]
        time_axis = fitting_axes[0] if fitting_axes else usual_axis

    is_stacked = may_be_stacked and time_axis > 0
    trajectory_count = shape[0] if is_stacked else 1
    length = shape[time_axis]
    width = math.prod(shape) // length // trajectory_count
    return Layout(time_axis, is_stacked, length, width)


def _check_layout(
    name: str,
    shape: tuple[int, ...],
    layout: Layout,
    time_name: str | None,
    time_count: int | None,
    options: Options,
) -> None:
    """Refuse an array whose axes are unclear, do not fit its times, or look transposed."""
    if time_name:
        if time_count != layout.length:
            alternative = ", or drop --transpose" if options.transpose else ""
            raise InputError(
                f"{time_name} has {time_count} values, and {name} has shape {shape}. Give a time "
                f"for each snapshot{alternative}."
            )
        return  # The times have settled which axis is which.
    if len(shape) > 3 and not options.field:
        raise InputError(f"{name} has shape {shape}. If it is one field, add --field.")
    # The axis of time is doubted if it is too short to search, and shorter than the array is wide.
    if layout.length < min(layout.width, FEWEST_SAMPLES) and not layout.is_stacked:
        raise InputError(
            f"{name} has shape {shape}, so only {layout.length} times, and looks transposed. "
            f"{_advice_to_transpose(options)}."
        )


def _describe_layout(
    name: str, shape: tuple[int, ...], layout: Layout, time_name: str | None, options: Options
) -> str:
    """Return the note that tells the user how the array's axes were read."""
    if layout.is_stacked:
        return (
            f"{name} was read as {shape[0]} trajectories of {layout.length} times and "
            f"{layout.width} columns. If it is one film or field, (time, ...), add --field."
        )
    if time_name:
        axis_number = layout.time_axis + 1
        return f"Time runs along axis {axis_number} of {name}, which is as long as {time_name}."
    end = "first" if layout.time_axis == 0 else "last"
    return (
        f"Time was taken to run along the {end} axis of {name}, {shape}. "
        f"{_advice_to_transpose(options)} if it runs along the other end."
    )


def _advice_to_transpose(options: Options) -> str:
    return "Drop --transpose" if options.transpose else "Add --transpose"


def _as_table(source: str, name: str, array: Any, layout: Layout, metadata: Metadata) -> Table:
    """Return a matrix, or a stack of them with one for each trajectory, as a table."""
    check_table_size("It", array.size // layout.width, array.size)
    new_time_axis = 1 if layout.is_stacked else 0
    ordered = np.moveaxis(np.asarray(array), layout.time_axis, new_time_axis)
    trajectories = ordered.reshape(-1, layout.length, layout.width)
    table = table_of_paths(source, numbered(name, layout.width), trajectories)
    return _with_labels(replace(table, dt=metadata.dt), metadata.labels, len(trajectories))


def _as_field(
    source: str, name: str, array: Any, layout: Layout, metadata: Metadata, options: Options
) -> Record:
    """Return the array as the lazy record of a field, with the coordinates that the file gives.

    An axis of space takes a vector as its coordinate only if no other axis and no other vector has
    that length. A vector of times is renamed `time` unless its name or an option will find it.
    """
    import xarray as xr

    from koopspec.reading.objects.dataarrays import record_of_field
    from koopspec.reading.slabs import lazily

    values = np.moveaxis(lazily(array, layout.time_axis), layout.time_axis, 0)
    coordinates: dict[str, Any] = {}
    for key, vector in metadata.labels.items():
        keeps_its_name = key == options.trajectory or is_time_name(key) or options.time
        coordinates[key if keeps_its_name else "time"] = ("time", vector)

    dims = ["time"]
    space_shape = values.shape[1:]
    for axis, size in enumerate(space_shape, 1):
        fitting = [key for key, vector in metadata.axes.items() if len(vector) == size]
        if len(fitting) == 1 and space_shape.count(size) == 1:
            (dim,) = fitting
            coordinates[dim] = (dim, metadata.axes[dim])
        else:
            dim = "cell" if len(space_shape) == 1 else f"axis{axis}"
        dims.append(dim)
    field = xr.DataArray(values, coordinates, dims, name)
    return record_of_field(source, field, replace(options, field=True), metadata.dt)


def _table_of_vectors(source: str, vectors: Mapping[str, np.ndarray], options: Options) -> Table:
    """Return vectors of one length as the columns of a table."""
    if options.transpose or options.field:
        raise InputError("it holds vectors, so --transpose and --field do not apply. Drop them.")
    length = next(iter(vectors.values())).size
    check_table_size("It", length, length * len(vectors))
    columns = [column for name, vector in vectors.items() for column in columns_of(name, vector)]
    return Table(source, columns, np.arange(length) + 1)


def _table_of_trajectories(source: str, data: Mapping[str, np.ndarray], options: Options) -> Table:
    """Return the arrays end to end, with a last column that numbers them from 0."""
    if options.transpose or options.field:
        raise InputError("--transpose and --field are for one array. Choose it with --variable.")
    values = np.concatenate([array.reshape(len(array), -1) for array in data.values()])
    table = table_of_paths(source, numbered("x", values.shape[1]), values[None])
    lengths = [len(array) for array in data.values()]
    trajectories = np.repeat(np.arange(len(data), dtype=float), lengths)
    return replace(table, columns=[*table.columns, Column("trajectory", trajectories)])


def _with_labels(table: Table, labels: Mapping[str, np.ndarray], trajectory_count: int) -> Table:
    """Return the table with a column for each vector of labels, repeated for each trajectory.

    The new columns come before the measurements. A table of several trajectories begins with the
    column that numbers them, which stays first.
    """
    length = len(table.lines) // trajectory_count
    first_measurement = 1 if trajectory_count > 1 else 0
    columns = list(table.columns)
    for name, vector in labels.items():
        if len(vector) != length:
            raise InputError(f"{name} has {len(vector)} values, and the data {length}. Match them.")
        is_lone_duration = vector.dtype.kind == "m" and len(labels) == 1
        column_name = "time" if name in MATLAB_TIME_NAMES or is_lone_duration else name
        added = columns_of(column_name, np.tile(vector, trajectory_count))
        columns = [*columns[:first_measurement], *added, *columns[first_measurement:]]
    return replace(table, columns=columns)
