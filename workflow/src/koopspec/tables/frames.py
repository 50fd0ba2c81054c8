"""Tables from pandas objects and plain arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.errors import InputError
from koopspec.limits import check_memory
from koopspec.tables.clocks import LIKELY_TIME, is_time_name
from koopspec.tables.columns import Column, Table, unique_names
from koopspec.tables.dates import is_date, parse_dates
from koopspec.tables.roles import TRAJECTORY_NAME


def table_of_frame(data: pd.DataFrame | pd.Series) -> Table:
    frame = pd.DataFrame(data)
    if frame.size == 0:
        raise InputError("The DataFrame is empty. Give rows of measurements.")
    given = [(str(name), frame.iloc[:, j]) for j, name in enumerate(frame.columns)]
    index = frame.index
    for level in range(index.nlevels):
        values = index.get_level_values(level).to_series()
        if index.nlevels > 1 or index.name is not None:
            given.insert(0, (str(values.name or "index"), values))
        elif values.dtype.kind in "fmM" or isinstance(index, pd.PeriodIndex) or _tells_time(index):
            given.insert(0, ("time", values))
    names = unique_names([name for name, _ in given])
    columns = [
        each
        for name, (_, values) in zip(names, given, strict=True)
        for each in _typed(name, values)
    ]
    is_label = TRAJECTORY_NAME.fullmatch(names[0]) or LIKELY_TIME.fullmatch(names[0])
    if index.nlevels == 1 and index.name is not None and not (is_label or is_time_name(names[0])):
        columns[0] = replace(columns[0], name="time" if "time" not in names[1:] else "index")
    return Table("the DataFrame", columns, np.arange(len(frame)) + 1)


def _tells_time(index: pd.Index) -> bool:
    """Whether an index without a name holds years, or dates as text or objects."""
    if index.dtype.kind in "iu":
        return len(index) > 0 and index.min() >= 1500 and index.max() <= 2300
    return len(index) > 0 and all(is_date(str(label)) for label in index[:20])


def table_of_paths(source: str, names: Sequence[str], paths: np.ndarray) -> Table:
    """An array (trajectories, time, d), with a name for each of the d."""
    count, length, _ = paths.shape
    check_memory(32.0 * paths.size, source, "split it")
    columns = [
        column
        for j, name in enumerate(names)
        for column in columns_of(name, paths[:, :, j].ravel())
    ]
    if count > 1:
        columns.insert(0, Column("trajectory", np.repeat(np.arange(count, dtype=float), length)))
    return Table(source, columns, np.arange(count * length) + 1)


def numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}{j + 1}" for j in range(count)]


def columns_of(name: str, values: np.ndarray) -> list[Column]:
    if values.dtype.kind == "c":
        return [*columns_of(f"Re {name}", values.real), *columns_of(f"Im {name}", values.imag)]
    return [Column(name, values.astype("datetime64[us]" if values.dtype.kind == "M" else float))]


def time_column(values: Any, name: str = "time", unit: str = "") -> Column:
    """Times of any type that NumPy, pandas or xarray have."""
    column = _typed(name, pd.Series(values))[0]
    return column if column.is_date else replace(column, unit=column.unit or unit)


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
