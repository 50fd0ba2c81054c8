"""Tables from pandas and xarray objects, and so from NetCDF and Zarr series."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.data.tables.columns import Column, Options, Table, unique_names
from koopspec.data.tables.dates import is_date, parse_dates
from koopspec.data.tables.roles import TRAJECTORY_NAME, is_time_name
from koopspec.data.tables.series import join_tables
from koopspec.errors import InputError
from koopspec.io.arrays import columns_of, table_of_arrays


def labelled_paths(members: Sequence[Any], dt: float | None) -> tuple[list[np.ndarray], float]:
    """Trajectories and their step, from DataFrames, Series or DataArrays."""
    options = Options(dt=dt)
    tables = [
        table_of_frame(member)
        if hasattr(member, "iloc")
        else table_of_variables("the DataArray", [member], options)
        for member in members
    ]
    series = join_tables(tables, options, guess=False)
    for note in series.cautions:
        warnings.warn(note, stacklevel=4)
    return series.paths, series.dt


def table_of_frame(data: pd.DataFrame | pd.Series) -> Table:
    frame = pd.DataFrame(data)
    given = [(str(name), frame.iloc[:, j]) for j, name in enumerate(frame.columns)]
    index = frame.index
    for level in range(index.nlevels):
        values = index.get_level_values(level).to_series()
        if index.nlevels > 1 or index.name is not None:
            given.insert(0, (str(values.name or "index"), values))
        elif values.dtype.kind in "fmM" or isinstance(index, pd.PeriodIndex):
            given.insert(0, ("time", values))
    names = unique_names([name for name, _ in given])
    columns = [
        each
        for name, (_, values) in zip(names, given, strict=True)
        for each in _typed(name, values)
    ]
    if index.nlevels == 1 and index.name is not None and not TRAJECTORY_NAME.fullmatch(names[0]):
        columns[0] = replace(columns[0], name="time" if "time" not in names[1:] else "index")
    return Table("the DataFrame", columns, np.arange(len(frame)) + 1)


def table_of_variables(source: str, variables: Sequence[Any], options: Options) -> Table:
    """DataArrays that share a time axis. Others hold trajectories if so named, else coordinates."""
    time = time_dimension(variables[0], options.time)
    columns: list[Column] = []
    for variable in variables:
        others = [dim for dim in variable.dims if dim != time]
        members = [
            dim
            for dim in others
            if TRAJECTORY_NAME.fullmatch(str(dim)) or dim == options.trajectory
        ]
        members = members or others[: len(others) == 2]
        ordered = variable.transpose(*members, time, ...)
        count = int(np.prod([variable.sizes[dim] for dim in members]))
        paths = ordered.values.reshape(count, variable.sizes[time], -1)
        table = table_of_arrays(source, {str(variable.name or "x"): paths}, Options())
        if columns and len(table.lines) != len(columns[0].values):
            raise InputError("its variables differ in shape. Choose one with --variable.")
        columns += table.columns[bool(columns) and count > 1 :]
    if count > 1 and options.trajectory:
        columns[0] = replace(columns[0], name=options.trajectory)
    if time in variables[0].coords:
        axis = variables[0][time]
        (column,) = _typed(options.time or "time", pd.Series(axis.values))
        unit = column.unit or str(axis.attrs.get("units", ""))
        columns.insert(0, replace(column, values=np.tile(column.values, count), unit=unit))
    return replace(table, columns=columns)


def time_dimension(variable: Any, chosen: str | None) -> Any:
    named = [dim for dim in variable.dims if dim == chosen] or [
        dim for dim in variable.dims if is_time_name(str(dim))
    ]
    return named[0] if named else variable.dims[variable.ndim == 3]


def _typed(name: str, values: pd.Series) -> list[Column]:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "M":
        return columns_of(name, pd.to_datetime(values, utc=True).dt.tz_localize(None).to_numpy())
    if values.dtype.kind == "m":
        return [Column(name, values.dt.total_seconds().to_numpy(), unit="seconds")]
    if values.dtype.kind in "biufc":
        return columns_of(
            name, values.to_numpy(complex if values.dtype.kind == "c" else float, na_value=np.nan)
        )
    if len(values) and hasattr(values.iloc[0], "calendar"):
        return [_model_calendar(name, list(values))]
    numbers = pd.to_numeric(values, errors="coerce")
    if 2 * numbers.count() > values.count():
        wrong = values[numbers.isna().to_numpy() & values.notna().to_numpy()]
        fault = f"column {name} holds {wrong.iloc[0]!r}, not a number." if len(wrong) else None
        return [Column(name, numbers.to_numpy(float, na_value=np.nan), fault)]
    cells = [str(value) for value in values]
    dated = cells and all(map(is_date, cells[:20]))
    return [Column(name, parse_dates(cells, None) if dated else np.array(cells, dtype=object))]


def _model_calendar(name: str, dates: list[Any]) -> Column:
    """Dates of any CF calendar as a count of months if they are monthly, and else of days."""
    days = np.array([(date - dates[0]).total_seconds() / 86400 for date in dates])
    months = np.array([12.0 * date.year + date.month for date in dates])
    monthly = len(set(months)) == len(set(days)) and np.median(np.abs(np.diff(days))) > 28.5
    return Column(name, months, unit="months") if monthly else Column(name, days, unit="days")
