"""Join dates that are spread over several columns: year, month, day, hour, or date and clock."""

from dataclasses import replace

import numpy as np
import pandas as pd

from koopspec.reading.tables.columns import UNNAMED, Column, first_fault, joined_name
from koopspec.reading.tables.dates import (
    EPOCH_YEAR,
    PLAUSIBLE_YEARS,
    as_dates,
    century_note,
    full_years,
    month_of,
)
from koopspec.reading.tables.time_names import CALENDAR_NAMES

NAMED_RANGES = {
    "month": (1, 12),
    "quarter": (1, 4),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 60),
}
"""The values that a part of a date may have. Some loggers end the day with hour 24."""

MAX_STRAY_FRACTION = 0.2
"""A column with fewer values than this out of range is still that part, with some bad cells."""

UNNAMED_RANGES = {"year": PLAUSIBLE_YEARS, "month": (1, 12), "day": (1, 31), "hour": (0, 23)}
"""Without names, the parts must come in this order, and every value must be in range."""


def find_calendar_parts(columns: list[Column], guess: bool) -> dict[str, Column]:
    """Return the columns that hold parts of a date, by keys such as "year", "month" and "hour".

    With `guess`, leading columns that have no names may be such parts too.
    """
    parts = {}
    for part, pattern in CALENDAR_NAMES.items():
        for column in columns:
            if pattern.fullmatch(column.name) and _could_be_part(column, part):
                parts[part] = column
                break
    if not parts and guess:
        return _unnamed_parts(columns)

    # In "YY MM DD hh mm", only the case tells the minute from the month.
    if "hour" in parts and "month" in parts and parts["month"].name == "MM":
        for column in columns:
            if column.name == "mm" and _could_be_part(column, "minute"):
                parts["minute"] = column
                break
    return parts


def make_a_date(parts: dict[str, Column]) -> bool:
    """Return whether these parts give both a year and a place within it."""
    return "year" in parts and any(part in parts for part in ("month", "day_of_year", "quarter"))


def dates_from_parts(parts: dict[str, Column]) -> Column:
    """Return one column of dates from a year and finer parts. Absent parts are at their start.

    `parts` has the key "year", one of "month", "day_of_year" and "quarter", and perhaps "day",
    "hour" and "minute". A bad cell raises nothing: its message becomes the column's `fault`.
    """
    fault = first_fault(parts.values())
    numbers = {part: _as_numbers(column) for part, column in parts.items()}

    year = numbers["year"]
    has_two_digits = np.nanmax(year) < 100
    if has_two_digits:
        known = np.isfinite(year)
        year = year.copy()
        year[known] = full_years(year[known])

    if "month" in parts:
        month = numbers["month"]
    elif "day_of_year" in parts:
        month = np.ones(len(year))
    elif parts["quarter"].is_number:
        month = 3 * numbers["quarter"] - 2  # The first month of the quarter.
    else:
        month = numbers["quarter"]  # `month_of` has read "Q2" as April.
    if not fault and ((month < 1) | (month > 12)).any():
        part = "month" if "month" in parts else "quarter"
        _, highest = NAMED_RANGES[part]
        fault = f"column {parts[part].name} has a {part} outside 1 to {highest}. Correct it."

    day = numbers.get("day" if "month" in parts else "day_of_year", np.ones(len(year)))
    months = 12 * (year - EPOCH_YEAR) + month - 1
    minutes = 24 * 60 * (day - 1) + 60 * numbers.get("hour", 0) + numbers.get("minute", 0)
    with np.errstate(invalid="ignore"):  # NaN becomes NaT.
        dates = months.astype("datetime64[M]") + minutes.astype("timedelta64[m]")
    note = century_note(dates) if has_two_digits else ""
    return Column(joined_name(parts.values()), dates.astype("datetime64[us]"), fault, note=note)


def with_time_of_day(dates: Column, clocks: list[Column], parts: dict[str, Column]) -> Column:
    """Return the dates with the time of day that other columns give, if any do.

    The first of the `clocks` gives it. Failing that, the hour and the minute among `parts` do, but
    only for dates that are all at midnight and repeat: otherwise the hour is a measurement.
    `clocks` are columns of seconds since midnight, and `parts` those named as parts of a date.
    """
    midnights = dates.values.astype("datetime64[D]")
    if clocks:
        added = [clocks[0]]
        seconds = clocks[0].values
    elif "hour" in parts and parts["hour"].is_number and not (dates.values > midnights).any():
        hour_and_minute = [parts["hour"]]
        seconds = 3600 * parts["hour"].values
        if "minute" in parts and parts["minute"].is_number:
            hour_and_minute.append(parts["minute"])
            seconds = seconds + 60 * parts["minute"].values
        # Dates that were joined from these very columns hold their time of day already.
        added = [column for column in hour_and_minute if column.name not in dates.source_names]
        if not added or not pd.Series(dates.values).duplicated().any():
            return dates
    else:
        return dates
    return replace(
        dates,
        name=joined_name([dates, *added]),
        values=as_dates(midnights + pd.to_timedelta(seconds, "s").to_numpy()),
        fault=first_fault([dates, *added]),
    )


def _could_be_part(column: Column, part: str) -> bool:
    """Return whether the values suit that part, since hr may be a heart rate and mm a rainfall."""
    if not column.is_number:
        return not column.is_date  # Text may hold the names of months.
    low, high = NAMED_RANGES.get(part, (-np.inf, np.inf))
    is_stray = (column.values < low) | (column.values > high)
    return column.is_whole and is_stray.mean() < MAX_STRAY_FRACTION


def _unnamed_parts(columns: list[Column]) -> dict[str, Column]:
    """Return the leading unnamed columns that hold a year, a month, and perhaps a day and an hour.

    They are the fewest that tell all rows apart. If no number of them does, there are none.
    """
    parts = {}
    candidates = columns[:-1]  # One column must be left as the measurement.
    for (part, (low, high)), column in zip(UNNAMED_RANGES.items(), candidates, strict=False):
        if not (UNNAMED.fullmatch(column.name) and column.is_number and column.is_whole):
            break
        if not ((column.values >= low) & (column.values <= high)).all():
            break
        parts[part] = column
        dates = pd.DataFrame({name: found.values for name, found in parts.items()})
        if len(parts) > 1 and not dates.duplicated().any():
            return parts
    return {}


def _as_numbers(column: Column) -> np.ndarray:
    """Return the column's numbers, or those of the months that its text names."""
    if column.is_number:
        return column.values
    return np.array([month_of(cell) for cell in column.values], float)
