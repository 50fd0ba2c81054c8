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


def time_dimension(variable: xr.DataArray, chosen: str | None = None, field: bool = False) -> Any:
    """By name, then by the type of its coordinate, then by its place."""
    dims: tuple[Any, ...] = variable.dims
    if not dims:
        raise InputError("It holds one number. Give a record in time.")
    named = (
        [dim for dim in dims if dim == chosen]
        or [dim for dim in dims if is_time_name(str(dim))]
        or [dim for dim in dims if variable[dim].dtype.kind in "Mm"]
        or [dim for dim in dims if LIKELY_TIME.fullmatch(str(dim)) or dim in ("frame", "step")]
    )
    stacked = not field and len(dims) == 3 and _is_bare(variable)
    return named[0] if named else dims[stacked or bool(TRAJECTORY_NAME.fullmatch(str(dims[0])))]


def is_field(variable: xr.DataArray, options: Options) -> bool:
    """Whether it spans two dimensions of space, or is too wide to be a table."""
    time, members = axes_of(_numbers(variable), options)
    space = [size for dim, size in variable.sizes.items() if dim not in (time, *members)]
    wide = np.prod(space) > min(MAX_STATE_DIMENSION, variable.size / np.prod(space))
    return options.field or bool(wide) or sum(size > 1 for size in space) > 1


def table_of_variables(source: str, variables: Sequence[xr.DataArray], options: Options) -> Table:
    """DataArrays that share a time axis, as columns."""
    columns: list[Column] = []
    for variable in variables:
        time, members = axes_of(variable, options)
        ordered = variable.transpose(*members, time, ...)
        count = int(np.prod([variable.sizes[dim] for dim in members]))
        paths = _numbers(ordered).values.reshape(count, variable.sizes[time], -1)
        table = table_of_paths(source, _names(ordered, paths.shape[2]), paths)
        if columns and len(table.lines) != len(columns[0].values):
            raise InputError("its variables differ in shape. Choose one with --variable.")
        columns += table.columns[count > 1 :]
    roles: dict[str, Any] = {"columns": [column.name for column in columns]}
    first = variables[0]
    if len(variables) == 1 and "error" in first.coords and first["error"].dims == first.dims:
        bars = ordered["error"].values.reshape(len(table.lines), -1).T
        names = [f"error of {column.name}" for column in columns]
        columns, roles["errors"] = [*columns, *map(Column, names, bars)], names
    labels, stated = _labels(first, options)
    return replace(table, columns=[*labels, *columns], roles=roles | stated)


def record_of_field(
    source: str, variable: xr.DataArray, options: Options, dt: float | None = None
) -> Record:
    """The field stays as lazy as it came. Its times are read as a table's would be."""
    for name in ("columns", "periodic", "errors", "inputs"):
        if getattr(options, name):
            raise InputError(f"--{name} is for tables, and this is a field. Drop it.")
    time, members = axes_of(variable, options)
    ordered = _numbers(variable).transpose(*members, time, ...)
    space = ordered.isel(dict.fromkeys([*members, time], 0), drop=True)
    if space.size > MAX_CELLS:
        raise InputError(
            f"it has {space.size:,} cells, over the limit of {MAX_CELLS:,}. Crop or coarsen it."
        )
    labels, roles = _labels(variable, options)
    frames = np.arange(ordered.size // space.size, dtype=float)
    columns = [*labels, Column("frame", frames)]
    table = Table(source, columns, frames.astype(int) + 1, roles=roles | {"columns": ["frame"]})
    table = replace(table, dt=dt)
    record = join_tables([table], replace(options, missing=()), guess=False)
    values = ordered.data.reshape(-1, *space.shape) if members else ordered.data
    if not np.array_equal(record.rows, frames):
        values = values[record.rows]
    blank = space.copy(deep=False, data=np.broadcast_to(np.nan, space.shape))
    return replace(record, values=values, names=[str(variable.name or "x")], space=blank)


def _is_bare(variable: xr.DataArray) -> bool:
    """Whether the dimensions have no names, or those of a stack of tables."""
    unnamed = all(re.fullmatch(r"(?:phony_)?dim_\d+", str(dim)) for dim in variable.dims)
    return unnamed or bool(COLUMN_NAME.fullmatch(str(variable.dims[-1])))


def axes_of(variable: xr.DataArray, options: Options) -> tuple[Any, list[Any]]:
    """The dimension of time, and those along which trajectories lie."""
    time = time_dimension(variable, options.time, options.field)
    others = [dim for dim in variable.dims if dim != time]
    members = [d for d in others if TRAJECTORY_NAME.fullmatch(str(d)) or d == options.trajectory]
    stacked = len(others) == 2 and _is_bare(variable) and not options.field
    return time, members or others[:stacked]


def _labels(variable: xr.DataArray, options: Options) -> tuple[list[Column], dict[str, Any]]:
    """The columns that tell each row's time and trajectory, and their roles."""
    time, members = axes_of(variable, options)
    count, length = int(np.prod([variable.sizes[dim] for dim in members])), variable.sizes[time]
    along = {str(k): v for k, v in variable.coords.items() if v.dims == (time,)}
    columns, roles = [], {"time": NONE, "trajectory": NONE}
    stamps = [k for k in along if k == options.time or is_time_name(k)] or [str(time)]
    if stamps[0] in along and length > 1:
        axis = along[stamps[0]]
        name = stamps[0] if options.time in (None, NONE) else options.time
        aware = getattr(axis.dtype, "tz", None)
        column = time_column(
            axis.to_index() if aware else axis.values, name, str(axis.attrs.get("units", ""))
        )
        if zone := axis.attrs.get("time_zone"):
            column = replace(column, zone=zone_named(zone))
        if axis.attrs.get("standard_name") == "time" and column.unit in SECONDS:
            column = replace(column, clocked=True)
        columns.append(replace(column, values=np.tile(column.values, count)))
        roles["time"] = name
    labels = [v.values for k, v in along.items() if TRAJECTORY_NAME.fullmatch(k)]
    if count > 1 or labels:
        runs = np.repeat(np.arange(count, dtype=float), length) if count > 1 else labels[0]
        roles["trajectory"] = options.trajectory or "trajectory"
        columns.append(Column(roles["trajectory"], runs))
    return columns, roles


def _names(ordered: xr.DataArray, width: int) -> list[str]:
    labels = ordered[ordered.dims[-1]]
    if len(labels) == width and labels.dtype.kind in "OUST":
        return unique_names([str(label) for label in labels.values])
    return numbered(str(ordered.name or "x"), width)


def _numbers(variable: xr.DataArray) -> xr.DataArray:
    if empty := [dim for dim, size in variable.sizes.items() if size == 0]:
        raise InputError(f"it has no steps along {empty[0]}. Was it written to the end?")
    if variable.dtype.kind not in "biufc":
        raise InputError(f"it must hold numbers, but has {variable.size} of {variable.dtype}.")
    return variable
