"""Tables from pandas objects and plain arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.reading.tables.clocks import LIKELY_TIME, is_time_name, may_name_a_time
from koopspec.reading.tables.columns import Column, Table, unique_names
from koopspec.reading.tables.dates import as_dates, is_date, note_on_dates, parse_dates, zone_of
from koopspec.reading.tables.roles import TRAJECTORY_NAME

CALENDAR_DURATIONS = {"timedelta64[M]": "months", "timedelta64[Y]": "years"}


def table_of_frame(data: pd.DataFrame | pd.Series) -> Table:
    frame = pd.DataFrame(data)
    if frame.size == 0:
        raise InputError("The DataFrame is empty. Give rows of measurements.")
    given = [(str(name), frame.iloc[:, j]) for j, name in enumerate(frame.columns)]
    index, keys = _without_keys(frame.index)
    for level in range(index.nlevels):
        values = index.get_level_values(level).to_series()
        if index.nlevels > 1 or index.name is not None:
            given.insert(0, (str(values.name or "index"), values))
        elif (
            values.dtype.kind in "fmM"
            or isinstance(index, pd.PeriodIndex)
            or _tells_time(index, frame)
        ):
            given.insert(0, ("time", values))
    indexed = len(given) > frame.shape[1]
    given += [] if keys is None else [(str(keys.name), keys)]
    names = unique_names([name for name, _ in given])
    columns = [
        each
        for name, (_, values) in zip(names, given, strict=True)
        for each in _typed(name, values)
    ]
    is_label = TRAJECTORY_NAME.fullmatch(names[0]) or LIKELY_TIME.fullmatch(names[0])
    if index.nlevels == 1 and index.name is not None and not (is_label or is_time_name(names[0])):
        columns[0] = replace(columns[0], name="time" if "time" not in names[1:] else "index")
    order = columns[0].values if indexed else index.to_numpy()
    counts = index.nlevels == 1 and order.dtype.kind in "iufM"
    return Table(
        "the DataFrame",
        columns,
        np.arange(len(frame)) + 1,
        roles={} if keys is None else {"trajectory": names[-1]},
        index=order.astype(float) if counts else None,
    )


def _without_keys(index: pd.Index) -> tuple[pd.Index, pd.Series | None]:
    """The level that is the time, and one label for the others, as `concat(keys=...)` adds."""
    names = [str(name) for name in index.names]
    if index.nlevels == 1 or sum(bool(LIKELY_TIME.fullmatch(name)) for name in names) > 1:
        return index, None  # Such as year and month, which tell the time together.
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    timed = [k for k, name in enumerate(names) if may_name_a_time(name)]
    timed = timed or [k for k, level in enumerate(levels) if level.dtype.kind in "mM"]
    time = timed[-1] if timed else index.nlevels - 1
    others = index.droplevel(time)
    name = "trajectory" if others.nlevels > 1 or others.name is None else others.name
    return levels[time], pd.Series(pd.factorize(others)[0], name=name)


def _tells_time(index: pd.Index, frame: pd.DataFrame) -> bool:
    """Whether an index without a name holds years, or dates as text or objects."""
    if index.dtype.kind in "iu":
        timed = any(is_time_name(str(k)) or kind.kind in "mM" for k, kind in frame.dtypes.items())
        return not timed and index.min() >= 1500 and index.max() <= 2300
    return len(index) > 0 and all(is_date(str(label)) for label in index[:20])


def table_of_paths(source: str, names: Sequence[str], paths: np.ndarray) -> Table:
    """An array (trajectories, time, d), with a name for each of the d."""
    count, length, _ = paths.shape
    check_table_size(source, count * length, paths.size)
    columns = [
        column
        for j, name in enumerate(names)
        for column in columns_of(name, paths[:, :, j].ravel())
    ]
    if count > 1:
        columns.insert(0, Column("trajectory", np.repeat(np.arange(count, dtype=float), length)))
    return Table(source, columns, np.arange(count * length) + 1)


def check_table_size(source: str, rows: int, values: int) -> None:
    check_memory(80.0 * rows + 32.0 * values, source, "split it")


def numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}{j + 1}" for j in range(count)]


def columns_of(name: str, values: np.ndarray) -> list[Column]:
    if values.dtype.kind == "c":
        return [*columns_of(f"Re {name}", values.real), *columns_of(f"Im {name}", values.imag)]
    if values.dtype.kind in "mSU":
        return [time_column(values, name)]
    return [Column(name, as_dates(values) if values.dtype.kind == "M" else values.astype(float))]


def time_column(values: Any, name: str = "time", unit: str = "") -> Column:
    """Times of any type that NumPy, pandas or xarray have."""
    kind = str(getattr(values, "dtype", ""))
    if kind in CALENDAR_DURATIONS:
        return Column(name, values.astype(float), unit=CALENDAR_DURATIONS[kind], clocked=True)
    column = _typed(name, pd.Series(values.astype(str) if kind[1:2] == "S" else values))[0]
    return column if column.is_date else replace(column, unit=column.unit or unit)


def _typed(name: str, values: pd.Series) -> list[Column]:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "M":
        dates = pd.to_datetime(values, utc=True).dt.tz_localize(None).to_numpy()
        return [Column(name, as_dates(dates), zone=values.dt.tz)]
    if values.dtype.kind == "m":
        return [Column(name, values.dt.total_seconds().to_numpy(), unit="seconds", clocked=True)]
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
    if dated:
        dates = parse_dates(cells, None)
        return [Column(name, dates, note=note_on_dates(cells, dates), zone=zone_of(cells))]
    return [Column(name, np.array(cells, dtype=object))]


def _model_calendar(name: str, dates: list[Any]) -> Column:
    """Dates of any CF calendar as a count of years or of months if they are such, else of days."""
    if len(calendars := {getattr(date, "calendar", "standard") for date in dates}) > 1:
        raise InputError(
            f"the times mix the calendars {' and '.join(sorted(calendars))}. Convert them to one, "
            "as xarray's convert_calendar does."
        )
    days = np.array([(date - dates[0]).total_seconds() / 86400 for date in dates])
    years = np.array([date.year + (date.year < 0 and not date.has_year_zero) for date in dates])
    months = 12.0 * years + [date.month for date in dates]
    if len(set(months)) < len(set(days)) or np.median(np.abs(np.diff(days))) < 28.5:
        return Column(name, days, unit="days", clocked=True)
    if ((months - months[0]) % 12).any():
        return Column(name, months, unit="months", clocked=True)
    return Column(name, years.astype(float), unit="years", clocked=True)
