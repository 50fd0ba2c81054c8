"""Tables from pandas objects and plain arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.reading.tables.columns import Column, Table, unique_names
from koopspec.reading.tables.dates import (
    DAY_SECONDS,
    PLAUSIBLE_YEARS,
    as_dates,
    is_date,
    note_on_dates,
    parse_dates,
    zone_of,
)
from koopspec.reading.tables.roles import TRAJECTORY_NAME
from koopspec.reading.tables.time_names import LIKELY_TIME, is_time_name, may_name_a_time

CALENDAR_DURATIONS = {"timedelta64[M]": "months", "timedelta64[Y]": "years"}
"""NumPy's durations that have no fixed length in seconds, and their units."""

DATES_INSPECTED = 20
"""Text is taken for dates if so many of its first cells are dates."""

SHORTEST_MONTHLY_STEP = 28.5
"""Monthly dates have a median step of at least so many days, and four-weekly ones do not."""

BYTES_PER_ROW = 80.0
"""The memory that reading a table needs for each row: its time, order, labels and their copies."""

BYTES_PER_VALUE = 32.0
"""The memory that it needs for each value: four copies in double precision."""


def table_of_frame(data: pd.DataFrame | pd.Series) -> Table:
    """Return a DataFrame or a Series as a table. An index that tells the time becomes a column."""
    frame = pd.DataFrame(data)
    if frame.size == 0:
        raise InputError("The DataFrame is empty. Give rows of measurements.")
    index, trajectory_labels = _split_off_trajectories(frame.index)
    index_columns = _index_as_columns(index, frame)
    named_series = [*index_columns, *((str(name), series) for name, series in frame.items())]
    if trajectory_labels is not None:
        named_series.append((str(trajectory_labels.name), trajectory_labels))

    names = unique_names([name for name, _ in named_series])
    columns = []
    for name, (_, series) in zip(names, named_series, strict=True):
        columns += _columns_of_series(name, series)

    # A named index is the time, unless its name already gives it a role. Where a column is called
    # time, the index is renamed as row numbers instead.
    has_named_index = index.nlevels == 1 and index.name is not None
    if has_named_index and not _names_time_or_trajectory(names[0]):
        columns[0] = replace(columns[0], name="index" if "time" in names[1:] else "time")

    # A numeric index is also passed on as it is, since it may show skipped rows and restarts.
    index_values = columns[0].values if index_columns else index.to_numpy()
    index_is_numeric = index.nlevels == 1 and index_values.dtype.kind in "iufM"
    return Table(
        "the DataFrame",
        columns,
        lines=np.arange(len(frame)) + 1,
        roles={} if trajectory_labels is None else {"trajectory": names[-1]},
        index=index_values.astype(float) if index_is_numeric else None,
    )


def table_of_paths(source: str, names: Sequence[str], paths: np.ndarray) -> Table:
    """Return an array (trajectories, time, d) as a table, with a name for each of the d.

    Several trajectories follow one another, and a first column tells them apart.
    """
    count, length, _ = paths.shape
    check_table_size(source, count * length, paths.size)
    columns = []
    if count > 1:
        columns.append(Column("trajectory", np.repeat(np.arange(count, dtype=float), length)))
    for position, name in enumerate(names):
        columns += columns_of(name, paths[:, :, position].ravel())
    return Table(source, columns, lines=np.arange(count * length) + 1)


def check_table_size(source: str, rows: int, values: int) -> None:
    """Raise if a table of so many rows and values would not fit in memory."""
    check_memory(BYTES_PER_ROW * rows + BYTES_PER_VALUE * values, source, "split it")


def numbered(name: str, count: int) -> list[str]:
    """Return names for so many columns: x for one, and x1, x2, … for more."""
    return [name] if count == 1 else [f"{name}{number}" for number in range(1, count + 1)]


def columns_of(name: str, values: np.ndarray) -> list[Column]:
    """Return a vector as one column, or as its real and imaginary parts if it is complex."""
    if values.dtype.kind == "c":
        return [*columns_of(f"Re {name}", values.real), *columns_of(f"Im {name}", values.imag)]
    if values.dtype.kind in "mSU":  # Durations, and text that may be dates.
        return [time_column(values, name)]
    if values.dtype.kind == "M":
        return [Column(name, as_dates(values))]
    return [Column(name, values.astype(float))]


def time_column(values: Any, name: str = "time", unit: str = "") -> Column:
    """Return times of any type that NumPy, pandas or xarray have as a column.

    `unit` is that of plain numbers. Dates need none, and durations bring their own.
    """
    dtype = getattr(values, "dtype", None)
    if calendar_unit := CALENDAR_DURATIONS.get(str(dtype)):
        return Column(name, values.astype(float), unit=calendar_unit, clocked=True)
    if isinstance(dtype, np.dtypes.BytesDType):
        values = values.astype(str)
    column = _columns_of_series(name, pd.Series(values))[0]
    return column if column.is_date else replace(column, unit=column.unit or unit)


def _split_off_trajectories(index: pd.Index) -> tuple[pd.Index, pd.Series | None]:
    """Return the level of a MultiIndex that is the time, and one label for all the other levels.

    The other levels, such as `concat(keys=...)` adds, tell trajectories apart. The time is the last
    level that is named as one, or else the last that holds dates or durations, or else the very
    last. A plain index, or one whose levels tell the time together as year and month do, comes
    back whole and with no labels.
    """
    names = [str(name) for name in index.names]
    # `LIKELY_TIME` matches "t" and units such as "year" and "month", which may be parts of a date.
    # `may_name_a_time` is wider: it also takes names such as "time", "date" and "age".
    if index.nlevels == 1 or sum(bool(LIKELY_TIME.fullmatch(name)) for name in names) > 1:
        return index, None
    levels = range(index.nlevels)
    time_levels = [level for level in levels if may_name_a_time(names[level])]
    if not time_levels:
        time_levels = [
            level for level in levels if index.get_level_values(level).dtype.kind in "mM"
        ]
    time_level = (time_levels or levels)[-1]

    others = index.droplevel(time_level)
    labels, _ = pd.factorize(others)
    name = "trajectory" if others.nlevels > 1 or others.name is None else others.name
    return index.get_level_values(time_level), pd.Series(labels, name=name)


def _index_as_columns(index: pd.Index, frame: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    """Return the name and values of each level, the last first, unless it only labels the rows."""
    if index.nlevels == 1 and index.name is None:
        return [("time", index.to_series())] if _tells_time(index, frame) else []
    levels = [index.get_level_values(level) for level in reversed(range(index.nlevels))]
    return [(str(level.name or "index"), level.to_series()) for level in levels]


def _tells_time(index: pd.Index, frame: pd.DataFrame) -> bool:
    """Return whether an index without a name holds fractions, durations, dates or years.

    Whole numbers are years only if they are plausible ones, and no column tells the time.
    """
    if index.dtype.kind in "fmM" or isinstance(index, pd.PeriodIndex):
        return True
    if index.dtype.kind in "iu":
        has_time_column = any(
            is_time_name(str(name)) or dtype.kind in "mM" for name, dtype in frame.dtypes.items()
        )
        earliest, latest = PLAUSIBLE_YEARS
        return not has_time_column and index.min() >= earliest and index.max() <= latest
    return all(is_date(str(label)) for label in index[:DATES_INSPECTED])


def _names_time_or_trajectory(name: str) -> bool:
    return is_time_name(name) or bool(
        LIKELY_TIME.fullmatch(name) or TRAJECTORY_NAME.fullmatch(name)
    )


def _columns_of_series(name: str, series: pd.Series) -> list[Column]:
    """Return a Series of any type as one column, or as two if it is complex."""
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    kind = series.dtype.kind
    if kind == "M":
        dates = pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy()
        return [Column(name, as_dates(dates), zone=series.dt.tz)]
    if kind == "m":
        return [Column(name, series.dt.total_seconds().to_numpy(), unit="seconds", clocked=True)]
    if kind in "biufc":
        return columns_of(name, series.to_numpy(complex if kind == "c" else float, na_value=np.nan))
    if len(series) and hasattr(series.iloc[0], "calendar"):
        return [_column_of_model_dates(name, list(series))]
    return [_column_of_objects(name, series)]


def _column_of_objects(name: str, series: pd.Series) -> Column:
    """Return text or objects as numbers if most are such, or else as dates, or else as text."""
    numbers = pd.to_numeric(series, errors="coerce")
    if 2 * numbers.count() > series.count():
        others = series[numbers.isna().to_numpy() & series.notna().to_numpy()]
        fault = f"column {name} holds {others.iloc[0]!r}, not a number." if len(others) else None
        return Column(name, numbers.to_numpy(float, na_value=np.nan), fault)
    cells = [str(value) for value in series]
    if cells and all(map(is_date, cells[:DATES_INSPECTED])):
        dates = parse_dates(cells, None)
        return Column(name, dates, note=note_on_dates(cells, dates), zone=zone_of(cells))
    return Column(name, np.array(cells, dtype=object))


def _column_of_model_dates(name: str, dates: list[Any]) -> Column:
    """Return cftime's dates as a count of years or months if they are so spaced, else of days."""
    calendars = {getattr(date, "calendar", "standard") for date in dates}
    if len(calendars) > 1:
        raise InputError(
            f"the times mix the calendars {' and '.join(sorted(calendars))}. Convert them to one, "
            "as xarray's convert_calendar does."
        )
    days = np.array([(date - dates[0]).total_seconds() / DAY_SECONDS for date in dates])
    years = np.array([_astronomical_year(date) for date in dates])
    months = 12.0 * years + [date.month for date in dates]

    some_share_a_month = len(set(months)) < len(set(days))
    if some_share_a_month or np.median(np.abs(np.diff(days))) < SHORTEST_MONTHLY_STEP:
        return Column(name, days, unit="days", clocked=True)
    if ((months - months[0]) % 12).any():
        return Column(name, months, unit="months", clocked=True)
    return Column(name, years.astype(float), unit="years", clocked=True)


def _astronomical_year(date: Any) -> int:
    """Return the date's year in a count that has a year 0, so that no step skips one."""
    return date.year + 1 if date.year < 0 and not date.has_year_zero else date.year
