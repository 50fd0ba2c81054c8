"""Find the columns that tell the time, by their type, their name or their values."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from koopspec.reading.tables.columns import Column
from koopspec.reading.tables.dates import as_dates, century_note, full_years, month_of

_UNIT = (
    r"(?:[ _]*[(\[/（［]\s*(?P<unit>[^)\]）］]*?)\s*[)\]）］]?"
    r"|[ _](?P<suffix>[mµunpf]?s|[munp]?sec|min|h|d|utc"
    r"|(?:(?:milli|micro|nano|pico|femto)?second|minute|hour|day|month|year)s))?"
)
SURE_TIME = re.compile(rf"(?:time|date|date[ _]?time|time[ _]?stamp|datum|zeit){_UNIT}", re.I)
LIKELY_TIME = re.compile(
    rf"(?:t|times|elapsed.*?|epoch|yr|decimal[ _]?(?:date|year)|(?P<julian>[bhmr]{{0,2}}jd.*?)|"
    rf"(?P<own>sec|second|minute|hour|day|week|month|year)s?){_UNIT}",
    re.I,
)
POSSIBLE_TIME = re.compile(rf"(?:(?:.+[ _])?(?:time|(?P<age>age))|timer){_UNIT}", re.I)
"""Such a column is the time only if nothing else is, and it never turns back."""
CALENDAR = {
    "year": "year|yr|yyyy|yy|jahr",
    "month": "month|mon|mo|mm|monat",
    "quarter": "quarter|qtr|quartal",
    "day": "day|dy|dd|tag",
    "doy": "doy|day[ _]?of[ _]?year",
    "hour": "hour|hr|hh",
    "minute": "minute|mn",
}
RANGES = {"month": (1, 12), "quarter": (1, 4), "day": (1, 31), "hour": (0, 24), "minute": (0, 60)}
UNNAMED = re.compile(r"column \d+")
AGE_NOTE = "An age before the present runs backwards: a mode that grows with it faded in time."
SPREADSHEET_DAYS = (10_000, 80_000)
"""Day numbers from 1927 to 2119. Smaller numbers in a date column are more likely years."""


def is_time_name(name: str) -> bool:
    return bool(SURE_TIME.fullmatch(name)) or name in ("t", "tt", "times", "tspan")


def may_name_a_time(name: str) -> bool:
    return any(form.fullmatch(name) for form in (SURE_TIME, LIKELY_TIME, POSSIBLE_TIME))


def find_time(
    columns: list[Column], trajectory: Column | None, guess: bool
) -> tuple[Column | None, list[Column]]:
    """The time, and every column that tells it in whole or in part."""
    parts = {
        part: column
        for part, pattern in CALENDAR.items()
        for column in columns[::-1]
        if re.fullmatch(pattern, column.name, re.I) and _is_calendar_part(column, part)
    } or (_unnamed_calendar(columns) if guess else {})
    if "hour" in parts and "month" in parts and parts["month"].name == "MM":
        minutes = [c for c in columns if c.name == "mm" and _is_calendar_part(c, "minute")]
        parts |= {"minute": minutes[0]} if minutes else {}
    dates = [column for column in columns if column.is_date]
    clocks = [column for column in columns if column.unit == "clock"]
    named = [c for c in columns if _is_time(c, trajectory, guess and c is columns[0])]
    whole = "year" in parts and not parts.keys().isdisjoint(("month", "doy", "quarter"))
    dates = dates or [date for column in named if (date := as_time(column)).is_date]
    if not dates and whole:
        dates = [_from_calendar(parts)]
    named.sort(
        key=lambda each: [not form.fullmatch(each.name) for form in (SURE_TIME, LIKELY_TIME)]
    )
    if dates:
        time = _with_time_of_day(dates[0], clocks, parts)
    elif clocks or named:
        time = as_time([*clocks, *named][0])
    elif possible := [c for c in columns if POSSIBLE_TIME.fullmatch(c.name) and is_monotonic(c)]:
        return as_time(possible[0]), possible[:1]
    else:
        return None, []
    used = {*time.name.split(" + "), *(part.name for part in parts.values() if dates)}
    return time, [
        column
        for column in columns
        if column.is_date
        or column.unit == "clock"
        or column.name in used
        or (column in named and _repeats(column, time))
    ]


def is_monotonic(column: Column) -> bool:
    if not column.is_number or len(column.values) < 8:
        return False
    steps = np.diff(column.values[np.isfinite(column.values)])
    return steps.size > 0 and max((steps > 0).mean(), (steps < 0).mean()) > 0.99


def _is_calendar_part(column: Column, part: str) -> bool:
    """The values must suit the name, since hr may be a heart rate and mm a rainfall."""
    if not column.is_number:
        return not column.is_date
    low, high = RANGES.get(part, (-np.inf, np.inf))
    stray = (column.values < low) | (column.values > high)
    return not np.nan_to_num(column.values % 1).any() and stray.mean() < 0.2


def _repeats(column: Column, time: Column) -> bool:
    """Whether a column that is named like a time only tells `time` again. T never does."""
    if not column.is_number or column.name == "T":
        return not column.is_number
    known = np.isfinite(column.values) & np.isfinite(time.values)
    steps = (np.sign(np.diff(each.values[known].astype(float))) for each in (column, time))
    return known.sum() < 2 or bool((np.prod(list(steps), axis=0) >= 0).mean() > 0.9)


def _unnamed_calendar(columns: list[Column]) -> dict[str, Column]:
    """Leading columns without names that hold a year, a month, and perhaps a day and an hour."""
    ranges = {"year": (1500, 2300), "month": (1, 12), "day": (1, 31), "hour": (0, 23)}
    parts = {}
    for (part, (low, high)), column in zip(ranges.items(), columns[:-1], strict=False):
        if not (
            UNNAMED.fullmatch(column.name) and column.is_number and _is_calendar_part(column, part)
        ):
            break
        if not ((column.values >= low) & (column.values <= high)).all():
            break
        parts[part] = column
        stamps = pd.DataFrame({name: each.values for name, each in parts.items()})
        if len(parts) > 1 and not stamps.duplicated().any():
            return parts
    return {}


def _with_time_of_day(day: Column, clocks: list[Column], parts: dict[str, Column]) -> Column:
    """Dates, with the clock or the hour that stands in a column of its own."""
    midnights = day.values.astype("datetime64[D]")
    if clocks:
        others, seconds = clocks[:1], clocks[0].values
    elif "hour" in parts and parts["hour"].is_number and not (day.values > midnights).any():
        sizes = {"hour": 3600, "minute": 60}
        given = {name: parts[name] for name in sizes if name in parts and parts[name].is_number}
        others = [each for each in given.values() if each.name not in day.name.split(" + ")]
        if not others or not pd.Series(day.values).duplicated().any():
            return day
        seconds = np.sum([sizes[name] * each.values for name, each in given.items()], axis=0)
    else:
        return day
    values = as_dates(midnights + pd.to_timedelta(seconds, "s").to_numpy())
    fault = next((each.fault for each in (day, *others) if each.fault), None)
    return replace(day, name=" + ".join(c.name for c in (day, *others)), values=values, fault=fault)


def _is_observed_unevenly(steps: np.ndarray) -> bool:
    """Rising values whose steps jump about, as those of a smooth measurement do not."""
    rises = steps[steps > 0]
    if len(rises) < max(7, 0.9 * len(steps)):
        return False
    return bool(np.mean(np.abs(np.diff(np.log(rises)))) > 0.15)


def _is_time(column: Column, trajectory: Column | None, leads: bool) -> bool:
    if SURE_TIME.fullmatch(column.name):
        return True
    doubtful = column.guessed and not may_name_a_time(column.name)
    unnamed = leads and (doubtful or column.name in ("column 1", "x1"))
    if not column.is_number or not (unnamed or LIKELY_TIME.fullmatch(column.name)):
        return False
    # T may be a temperature. A time mostly advances, or falls into even steps once it is sorted.
    values = (
        column.values
        if trajectory is None
        else column.values[trajectory.values == trajectory.values[0]]
    )
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if steps.size == 0:
        return False
    if unnamed:  # A first column that counts and starts again; a plain count is found later.
        counts = np.median(steps) > 0 and np.isclose(steps, np.median(steps), 1e-3, 0).mean() > 0.9
        line = np.linspace(values[0], values[-1], len(values))
        rounded = not counts and len(steps) > 7 and np.abs(values - line).max() < steps.min() / 4
        uneven = column.name != "x1" and (rounded or _is_observed_unevenly(steps))
        return bool(uneven or (counts and (steps <= 0).any()))
    distinct = np.diff(np.unique(values))
    even = distinct.size > 0 and np.isclose(distinct, np.median(distinct), 0.05, 0).mean() > 0.9
    advances = max((steps > 0).mean(), (steps < 0).mean()) > 0.9
    return bool(advances or (even and (column.name != "T" or distinct.size == steps.size)))


def as_time(column: Column) -> Column:
    """The column with its unit, or as dates if it holds numbers such as 20240131 or 202401."""
    if column.is_date or column.clocked:
        return column
    if not column.is_number:
        fault = (
            f"the times in column {column.name}, such as {column.values[0]!r}, cannot be read. "
            "Write them as 2024-01-31 12:00, or add --time none."
        )
        return Column(column.name, np.full(len(column.values), np.nan), fault)
    values = column.values
    if column.unit == "clock":  # A clock that runs back has passed midnight.
        known = np.isfinite(values)
        values = values.copy()
        values[known] += 86400 * np.cumsum(np.diff(values[known], prepend=0) < -43200)
        return Column(column.name, values, column.fault, "seconds", clocked=True)
    finite = values[np.isfinite(values)]
    for form, low in (("%Y%m%d", 1e7), ("%Y%m", 1e5), ("%Y%m%d%H", 1e9)):
        if (
            finite.size
            and (finite % 1 == 0).all()
            and low <= finite.min() <= finite.max() < 3 * low
        ):
            dates = pd.to_datetime(
                [f"{value:.0f}" for value in values], format=form, errors="coerce"
            )
            if dates.notna().sum() == finite.size:
                return Column(column.name, dates.to_numpy("datetime64[us]"), column.fault)
    dated = re.fullmatch(r"date|datum|date[ _]?time|time[ _]?stamp", column.name, re.I)
    low, high = SPREADSHEET_DAYS
    if dated and not column.unit and finite.size and low <= finite.min() <= finite.max() < high:
        seconds = pd.to_timedelta((86400 * values).round(), "s").to_numpy()
        days = (np.datetime64("1899-12-30") + seconds).astype("datetime64[us]")
        note = f"The numbers in {column.name} were read as a spreadsheet's day numbers."
        return Column(column.name, days, column.fault, note=note)
    matches = (form.fullmatch(column.name) for form in (SURE_TIME, LIKELY_TIME, POSSIBLE_TIME))
    words = next((match.groupdict() for match in matches if match), {})
    own = f"{words['own'].lower()}s" if words.get("own") else ""
    julian = finite.size and 2.3e6 < finite.min() <= finite.max() < 2.6e6
    if not own and (words.get("julian") or (julian and UNNAMED.fullmatch(column.name))):
        own = "days"
    return Column(
        column.name,
        values,
        column.fault,
        column.unit or words.get("unit") or words.get("suffix") or own,
        note=AGE_NOTE if words.get("age") else "",
    )


def _from_calendar(parts: dict[str, Column]) -> Column:
    name = " + ".join(column.name for column in parts.values())
    fault = next((column.fault for column in parts.values() if column.fault), None)
    numbers = {
        part: column.values
        if column.is_number
        else np.array([month_of(cell) for cell in column.values], float)
        for part, column in parts.items()
    }
    year, month = numbers["year"], numbers.get("month", np.ones(len(numbers["year"])))
    if "month" not in parts and "doy" not in parts:
        month = 3 * numbers["quarter"] - 2 if parts["quarter"].is_number else numbers["quarter"]
    if ((month < 1) | (month > 12)).any():
        part, most = ("month", 12) if "month" in parts else ("quarter", 4)
        fault = fault or f"column {parts[part].name} has a {part} outside 1 to {most}. Correct it."
    two_digits = np.nanmax(year) < 100
    if two_digits:
        year = year.copy()
        year[np.isfinite(year)] = full_years(year[np.isfinite(year)])
    months = 12 * (year - 1970) + month - 1
    day = numbers.get("day" if "month" in parts else "doy")
    day = np.ones_like(months) if day is None else day
    minutes = 1440 * (day - 1) + 60 * numbers.get("hour", 0 * day) + numbers.get("minute", 0 * day)
    with np.errstate(invalid="ignore"):
        dates = months.astype("datetime64[M]") + minutes.astype("timedelta64[m]")
    note = century_note(dates) if two_digits else ""
    return Column(name, dates.astype("datetime64[us]"), fault, note=note)
