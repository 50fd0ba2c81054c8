"""Decide which columns tell the time, number the rows, or name the trajectory."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from koopspec.data.tables.columns import Column, Options, Table
from koopspec.data.tables.dates import month_of
from koopspec.errors import InputError

_UNIT = (
    r"(?:[ _]*[(\[/]\s*(?P<unit>[^)\]]*?)\s*[)\]]?"
    r"|[ _](?P<suffix>[mµun]?s|sec|min|h|d|utc|(?:second|minute|hour|day|month|year)s))?"
)
SURE_TIME = re.compile(rf"(?:time|date|date[ _]?time|time[ _]?stamp|datum|zeit){_UNIT}", re.I)
LIKELY_TIME = re.compile(
    rf"(?:t|times|elapsed.*?|epoch|yr|(?P<own>sec|second|minute|hour|day|week|month|year)s?){_UNIT}",
    re.I,
)
INDEX_NAME = re.compile(
    r"index|idx|unnamed: ?\d+|#|no\.?|nr\.?|[nik]|row|id|sample|step|frame|record|column \d+", re.I
)
TRAJECTORY_NAME = re.compile(
    r"(?:traj(?:ectory)?|run|trial|series|group|subject|episode|member|reali[sz]ation|experiment|track|path)"
    r"(?:[ _]?(?:id|no|number|index))?|id",
    re.I,
)
CALENDAR = {
    "year": "year|yr|yyyy|yy|jahr",
    "month": "month|mon|mo|mm|monat",
    "day": "day|dy|dd|tag",
    "doy": "doy|day[ _]?of[ _]?year",
    "hour": "hour|hr|hh",
    "minute": "minute|mn",
}
NONE = "none"


@dataclass(frozen=True, eq=False)
class Roles:
    time: Column | None
    trajectory: Column | None
    state: list[Column]
    notes: list[str]
    ignored: list[str]
    """Columns of text that play no part."""


def is_time_name(name: str) -> bool:
    return bool(SURE_TIME.fullmatch(name)) or name in ("t", "times")


def find(table: Table, name: str, option: str) -> Column:
    """The column of that name, or at that position from 1."""
    names = [column.name for column in table.columns]
    matches = [j for j, each in enumerate(names) if each == " ".join(name.split())]
    matches = matches or [j for j, each in enumerate(names) if each.lower() == name.lower()]
    matches = matches or [j for j in range(len(names)) if name == str(j + 1)]
    if len(matches) != 1:
        raise InputError(f"{option} names {name!r}, but its columns are: {', '.join(names)}.")
    return table.columns[matches[0]]


def assign_roles(table: Table, options: Options, guess: bool) -> Roles:
    """With `guess`, a column that only counts evenly is a time or an index, whatever its name."""
    chosen = [find(table, name, "--columns") for name in options.columns or ()]
    kept = [*chosen, *(find(table, name, "--periodic") for name in options.periodic)]
    free = [column for column in table.columns if column not in kept]
    notes: list[str] = []

    trajectory: Column | None
    if options.trajectory not in (None, NONE):
        trajectory = find(table, str(options.trajectory), "--trajectory")
    else:
        trajectory = next((column for column in free if _labels_trajectories(column)), None)
    free = [column for column in free if column is not trajectory]

    time, clocks = _find_time(free, trajectory, guess)
    if options.time == NONE:
        time = None
    elif options.time is not None:
        named = find(table, options.time, "--time")
        if time is None or named.name not in time.name.split(" + "):
            time, clocks = _as_time(named), [named, *clocks]
    free = [column for column in free if column not in clocks]
    counters = [c for c in free if _counts(c) and (guess or INDEX_NAME.fullmatch(c.name))]
    if time is None and options.time != NONE and counters:
        # Row numbers are the last resort: beside them, an even column is the time.
        time = min(counters, key=lambda column: bool(np.all(np.diff(column.values) == 1)))
    free = [column for column in free if column not in counters]
    used = time.name.split(" + ") if time else []
    if unused := [column.name for column in (*clocks, *counters) if column.name not in used]:
        notes.append(f"Left out, as times or row numbers: {', '.join(dict.fromkeys(unused))}.")

    texts = [column for column in free if not column.is_number]
    if options.trajectory == NONE:
        trajectory = None
    elif trajectory is None:
        trajectory = next((column for column in texts if _separates(column, time)), None)
    state = chosen or [c for c in table.columns if c.is_number and (c in free or c in kept)]
    for column in state:
        if not column.is_number or column is time or column is trajectory:
            raise InputError(
                f"column {column.name} cannot be part of the state. Drop it from --columns."
            )
    for column in (*state, *([time] if time else [])):
        if column.fault:
            raise InputError(column.fault)
    ignored = [] if chosen else [column.name for column in texts if column is not trajectory]
    return Roles(time, trajectory, state, notes, ignored)


def _find_time(
    columns: list[Column], trajectory: Column | None, guess: bool
) -> tuple[Column | None, list[Column]]:
    """The time, and every column that tells it in whole or in part."""
    parts = {
        part: column
        for part, pattern in CALENDAR.items()
        for column in columns[::-1]
        if re.fullmatch(pattern, column.name, re.I) and not column.is_date
    }
    dates = [column for column in columns if column.is_date]
    clocks = [column for column in columns if column.unit == "clock"]
    named = [
        column for column in columns if _is_time(column, trajectory, guess and column is columns[0])
    ]
    whole = "year" in parts and ("month" in parts or "doy" in parts)
    dates = dates or [date for column in named if (date := _as_time(column)).is_date]
    every = [
        c
        for c in columns
        if c.is_date or c in (*clocks, *named) or ((whole or dates) and c in parts.values())
    ]
    if not dates and whole:
        dates = [_from_calendar(parts)]
    if dates and clocks and dates[0].is_date:
        day, clock = dates[0], clocks[0]
        values = day.values.astype("datetime64[D]") + pd.to_timedelta(clock.values, "s").to_numpy()
        return Column(
            f"{day.name} + {clock.name}", values.astype("datetime64[us]"), day.fault or clock.fault
        ), every
    named.sort(
        key=lambda each: [not form.fullmatch(each.name) for form in (SURE_TIME, LIKELY_TIME)]
    )
    return next((_as_time(column) for column in (*dates, *clocks, *named)), None), every


def _is_time(column: Column, trajectory: Column | None, leads: bool) -> bool:
    if SURE_TIME.fullmatch(column.name):
        return True
    unnamed = leads and column.name in ("column 1", "x1")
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
        return bool(counts and (steps <= 0).any())
    distinct = np.diff(np.unique(values))
    even = distinct.size > 0 and np.isclose(distinct, np.median(distinct), 0.05, 0).mean() > 0.9
    advances = max((steps > 0).mean(), (steps < 0).mean()) > 0.9
    return bool(advances or (even and (column.name != "T" or distinct.size == steps.size)))


def _as_time(column: Column) -> Column:
    """The column with its unit, or as dates if it holds numbers such as 20240131 or 202401."""
    if column.is_date:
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
        return Column(column.name, values, column.fault, "seconds")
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
    match = SURE_TIME.fullmatch(column.name) or LIKELY_TIME.fullmatch(column.name)
    words = match.groupdict() if match else {}
    own = f"{words['own'].lower()}s" if words.get("own") else ""
    return Column(
        column.name,
        values,
        column.fault,
        column.unit or words.get("unit") or words.get("suffix") or own,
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
    if ((month < 1) | (month > 12)).any():
        fault = fault or f"column {parts['month'].name} holds a month outside 1 to 12. Correct it."
    if np.nanmax(year) < 100:  # Two digits, which may pass a century.
        year = 1900 + np.where(np.isnan(year), np.nan, np.unwrap(np.nan_to_num(year), period=100))
    months = 12 * (year - 1970) + month - 1
    day = numbers.get("day" if "month" in parts else "doy")
    if day is None:
        return Column(name, months, fault, "months")
    minutes = 1440 * (day - 1) + 60 * numbers.get("hour", 0 * day) + numbers.get("minute", 0 * day)
    with np.errstate(invalid="ignore"):
        dates = months.astype("datetime64[M]") + minutes.astype("timedelta64[m]")
    return Column(name, dates.astype("datetime64[us]"), fault)


def _counts(column: Column) -> bool:
    """Whether the column rises in even steps, but for a few gaps or restarts."""
    if not column.is_number or len(column.values) < 3:
        return False
    steps = np.diff(column.values)
    if INDEX_NAME.fullmatch(column.name) and (column.values % 1 == 0).all():
        shuffled = len(np.unique(column.values)) == len(steps) + 1 > 0.9 * np.ptp(column.values)
        if (steps > 0).all() or shuffled or (steps == 1).mean() > 0.9:
            return True
    return bool((steps > 0).all() and np.isclose(steps, np.median(steps), 1e-3, 0).mean() > 0.9)


def _labels_trajectories(column: Column) -> bool:
    if not TRAJECTORY_NAME.fullmatch(column.name) or column.is_date:
        return False
    whole = not column.is_number or not np.nan_to_num(column.values % 1).any()
    return whole and 2 * len(pd.unique(column.values)) <= len(column.values)


def _separates(column: Column, time: Column | None) -> bool:
    """Whether a column of text explains repeated times or, without times, labels whole blocks."""
    labels = pd.factorize(column.values)[0]
    if not 0 < labels.max(initial=0) < len(labels) / 2:
        return False
    if time is None:
        return bool((np.diff(labels) >= 0).all())
    pairs = pd.DataFrame({"label": labels, "time": time.values})
    return bool(pairs["time"].duplicated().any() and not pairs.duplicated().any())
