"""Records from DataArrays, whose named dimensions decide what is time, trajectory and space."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from koopspec.checks.limits import MAX_CELLS, MAX_STATE_DIMENSION
from koopspec.errors import InputError
from koopspec.quantities.units import SECONDS
from koopspec.quantities.zones import zone_named
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Column, Options, Table, unique_names
from koopspec.reading.tables.frames import numbered, table_of_paths, time_column
from koopspec.reading.tables.roles import NONE, TRAJECTORY_NAME
from koopspec.reading.tables.series import join_tables
from koopspec.reading.tables.time_names import LIKELY_TIME, is_time_name

COLUMN_NAME = re.compile(r"variables?|columns?|coord(?:inate)?s?|features?|states?|d", re.I)
"""The names of a dimension along which a table's columns lie."""

DEFAULT_DIMENSION = re.compile(r"(?:phony_)?dim_\d+")
"""The names that xarray and netCDF give to a dimension that has none."""


def time_dimension(variable: xr.DataArray, chosen: str | None = None, field: bool = False) -> Any:
    """Return the dimension of time: by name, then by the type of its coordinate, then by place.

    By place it is the first, or the second if trajectories lie along the first.
    """
    dims: tuple[Any, ...] = variable.dims
    if not dims:
        raise InputError("It holds one number. Give a record in time.")
    candidates = (
        [dim for dim in dims if dim == chosen]
        or [dim for dim in dims if is_time_name(str(dim))]
        or [dim for dim in dims if variable[dim].dtype.kind in "Mm"]
        or [dim for dim in dims if LIKELY_TIME.fullmatch(str(dim)) or dim in ("frame", "step")]
    )
    if candidates:
        return candidates[0]
    if _is_stack_of_tables(variable, field) or TRAJECTORY_NAME.fullmatch(str(dims[0])):
        return dims[1]
    return dims[0]


def axes_of(variable: xr.DataArray, options: Options) -> tuple[Any, list[Any]]:
    """Return the dimension of time, and those along which trajectories lie."""
    time = time_dimension(variable, options.time, options.field)
    others = [dim for dim in variable.dims if dim != time]
    trajectory_dims = [
        dim for dim in others if TRAJECTORY_NAME.fullmatch(str(dim)) or dim == options.trajectory
    ]
    if not trajectory_dims and _is_stack_of_tables(variable, options.field):
        trajectory_dims = [others[0]]
    return time, trajectory_dims


def is_field(variable: xr.DataArray, options: Options) -> bool:
    """Return whether it is said to be a field, spans two dimensions of space, or is too wide."""
    _check_numeric(variable)
    time, trajectory_dims = axes_of(variable, options)
    space = [size for dim, size in variable.sizes.items() if dim not in (time, *trajectory_dims)]
    cell_count = np.prod(space)
    row_count = variable.size / cell_count
    is_too_wide = bool(cell_count > min(MAX_STATE_DIMENSION, row_count))
    return options.field or is_too_wide or sum(size > 1 for size in space) > 1


def table_of_variables(source: str, variables: Sequence[xr.DataArray], options: Options) -> Table:
    """Return DataArrays that share a time axis as one table.

    Its `roles` say which columns are measurements, error bars, times and trajectory labels, so that
    none is guessed. A lone variable's coordinate `error` holds error bars, as `read` writes them.
    """
    columns: list[Column] = []
    for variable in variables:
        time, trajectory_dims = axes_of(variable, options)
        ordered = variable.transpose(*trajectory_dims, time, ...)
        _check_numeric(ordered)
        count = _count_along(variable, trajectory_dims)
        paths = ordered.values.reshape(count, variable.sizes[time], -1)
        table = table_of_paths(source, _column_names(ordered, paths.shape[2]), paths)
        if columns and len(table.lines) != len(columns[0].values):
            raise InputError("its variables differ in shape. Choose one with --variable.")
        # Several trajectories bring a first column of labels, which is added once, below.
        columns += table.columns[1:] if count > 1 else table.columns

    roles: dict[str, Any] = {"columns": [column.name for column in columns]}
    first = variables[0]
    if len(variables) == 1 and "error" in first.coords and first["error"].dims == first.dims:
        errors = ordered["error"].values.reshape(len(table.lines), -1)
        roles["errors"] = [f"error of {column.name}" for column in columns]
        columns += map(Column, roles["errors"], errors.T)
    label_columns, label_roles = _time_and_trajectory_columns(first, options)
    return replace(table, columns=[*label_columns, *columns], roles=roles | label_roles)


def record_of_field(
    source: str, variable: xr.DataArray, options: Options, dt: float | None = None
) -> Record:
    """Return the record of a field, as lazy as it came. `dt` is a step that its file states.

    A frame is the field at one time. The record's values are the frames, by trajectory and then by
    time, and its `space` is one frame of NaN that keeps the dimensions and the coordinates.
    """
    for name in ("columns", "periodic", "errors", "inputs"):
        if getattr(options, name):
            raise InputError(f"--{name} is for tables, and this is a field. Drop it.")
    time, trajectory_dims = axes_of(variable, options)
    _check_numeric(variable)
    ordered = variable.transpose(*trajectory_dims, time, ...)
    space = ordered.isel(dict.fromkeys([*trajectory_dims, time], 0), drop=True)
    if space.size > MAX_CELLS:
        raise InputError(
            f"it has {space.size:,} cells, over the limit of {MAX_CELLS:,}. Crop or coarsen it."
        )

    # A table of the frames' numbers has its times read, sorted and checked as any table's are.
    label_columns, roles = _time_and_trajectory_columns(variable, options)
    frames = np.arange(ordered.size // space.size, dtype=float)
    table = Table(
        source,
        [*label_columns, Column("frame", frames)],
        lines=frames.astype(int) + 1,
        dt=dt,
        roles=roles | {"columns": ["frame"]},
    )
    # --missing is withheld, since a frame's number could equal one of its values.
    record = join_tables([table], replace(options, missing=()), guess=False)

    values = ordered.data.reshape(-1, *space.shape) if trajectory_dims else ordered.data
    if not np.array_equal(record.rows, frames):
        values = values[record.rows]
    blank_frame = space.copy(deep=False, data=np.broadcast_to(np.nan, space.shape))
    return replace(record, values=values, names=[str(variable.name or "x")], space=blank_frame)


def _is_stack_of_tables(variable: xr.DataArray, field: bool) -> bool:
    """Return whether it is (trajectory, time, column): three dimensions that name no space."""
    if field or variable.ndim != 3:
        return False
    are_unnamed = all(DEFAULT_DIMENSION.fullmatch(str(dim)) for dim in variable.dims)
    return are_unnamed or bool(COLUMN_NAME.fullmatch(str(variable.dims[-1])))


def _count_along(variable: xr.DataArray, dims: list[Any]) -> int:
    return int(np.prod([variable.sizes[dim] for dim in dims]))


def _time_and_trajectory_columns(
    variable: xr.DataArray, options: Options
) -> tuple[list[Column], dict[str, Any]]:
    """Return the columns that tell each row's time and trajectory, and their `Table.roles`.

    The roles name those two columns, or say "none" where there is no such column. Trajectories
    follow one another in the rows. They lie along dimensions of their own, or else a coordinate
    along time labels them.
    """
    time, trajectory_dims = axes_of(variable, options)
    count = _count_along(variable, trajectory_dims)
    length = variable.sizes[time]
    coords = {str(name): coord for name, coord in variable.coords.items() if coord.dims == (time,)}
    columns = []
    roles = {"time": NONE, "trajectory": NONE}

    time_names = [name for name in coords if name == options.time or is_time_name(name)]
    time_name = time_names[0] if time_names else str(time)
    if time_name in coords and length > 1:
        roles["time"] = time_name if options.time in (None, NONE) else str(options.time)
        column = _column_of_times(coords[time_name], roles["time"])
        columns.append(replace(column, values=np.tile(column.values, count)))

    labels = [coord.values for name, coord in coords.items() if TRAJECTORY_NAME.fullmatch(name)]
    if count > 1 or labels:
        runs = np.repeat(np.arange(count, dtype=float), length) if count > 1 else labels[0]
        roles["trajectory"] = options.trajectory or "trajectory"
        columns.append(Column(roles["trajectory"], runs))
    return columns, roles


def _column_of_times(coord: xr.DataArray, name: str) -> Column:
    """Return a coordinate of times, with the unit and the zone that its attributes state."""
    has_zone = getattr(coord.dtype, "tz", None)
    values = coord.to_index() if has_zone else coord.values
    column = time_column(values, name, str(coord.attrs.get("units", "")))
    if zone := coord.attrs.get("time_zone"):
        column = replace(column, zone=zone_named(zone))
    if coord.attrs.get("standard_name") == "time" and column.unit in SECONDS:
        column = replace(column, clocked=True)
    return column


def _column_names(ordered: xr.DataArray, width: int) -> list[str]:
    """Return the labels of the last dimension if they are text, or else the name with numbers."""
    labels = ordered[ordered.dims[-1]]
    if len(labels) == width and labels.dtype.kind in "OUST":
        return unique_names([str(label) for label in labels.values])
    return numbered(str(ordered.name or "x"), width)


def _check_numeric(variable: xr.DataArray) -> None:
    """Raise if the variable is empty, or holds anything but numbers."""
    if empty_dims := [dim for dim, size in variable.sizes.items() if size == 0]:
        raise InputError(f"it has no steps along {empty_dims[0]}. Was it written to the end?")
    if variable.dtype.kind not in "biufc":
        raise InputError(f"it must hold numbers, but has {variable.size} of {variable.dtype}.")
