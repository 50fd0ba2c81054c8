"""Find the columns that tell the time, by their type, their name or their values."""

import numpy as np
import pandas as pd

from koopspec.reading.tables.calendars import (
    dates_from_parts,
    find_calendar_parts,
    make_a_date,
    with_time_of_day,
)
from koopspec.reading.tables.columns import TIME_OF_DAY, Column
from koopspec.reading.tables.columns import UNNAMED as UNNAMED
from koopspec.reading.tables.dates import DAY_SECONDS
from koopspec.reading.tables.time_names import (
    DATE_NAME,
    LIKELY_TIME,
    POSSIBLE_TIME,
    SURE_TIME,
    match_time_name,
    may_name_a_time,
)
from koopspec.reading.tables.time_names import is_time_name as is_time_name
from koopspec.reading.tables.timing import COUNTER_JITTER, JITTER, NEARLY_ALL, fraction_near_median

TEMPERATURE_NAME = "T"
"""This name is as often a temperature's as a time's, so it needs stronger evidence."""

MIN_VALUES_FOR_TREND = 8
"""Fewer values than this may all rise, or all fall, by chance."""

MONOTONIC_FRACTION = 0.99
"""A column never turns back if more of its steps than this go one way. The rest may be typos."""

MIN_STEP_ROUGHNESS = 0.15
"""Steps between observations change by more than this, in the mean of their logarithms."""

PACKED_DATE_FORMATS = {"%Y%m%d": 1e7, "%Y%m": 1e5, "%Y%m%d%H": 1e9}
"""Ways to write a date as one whole number, each with the number at which the year 1000 begins."""

SPREADSHEET_DAYS = (10_000, 80_000)
"""Day numbers from 1927 to 2119. Smaller numbers in a date column are more likely years."""

SPREADSHEET_EPOCH = np.datetime64("1899-12-30")
"""The day that a spreadsheet numbers 0."""

JULIAN_DAYS = (2.3e6, 2.6e6)
"""The Julian dates from 1585 to 2406."""

AGE_NOTE = "An age before the present runs backwards: a mode that grows with it faded in time."


def find_time(
    columns: list[Column], trajectory: Column | None, guess: bool
) -> tuple[Column | None, list[Column]]:
    """Return the time, and every column that tells it in whole or in part.

    The time is the first there is of these: dates, a year and a month in columns of their own,
    times of day, a column with the name of a time, and a monotonic one with a name such as "age".
    With `guess`, leading columns that have no names may be the time too. `trajectory` is the
    column that labels trajectories, if there is one. The time is None if no column tells it.
    """
    parts = find_calendar_parts(columns, guess)
    clocks = [column for column in columns if column.unit == TIME_OF_DAY]
    candidates = [
        column
        for column in columns
        if _could_be_time(column, trajectory, needs_no_name=guess and column is columns[0])
    ]

    dates = _find_dates(columns, candidates, parts)
    if dates:
        time = with_time_of_day(dates, clocks, parts)
    elif clocks:
        time = as_time(clocks[0])
    elif candidates:
        time = as_time(min(candidates, key=_rank_of_name))
    else:
        for column in columns:
            if POSSIBLE_TIME.fullmatch(column.name) and is_monotonic(column):
                return as_time(column), [column]
        return None, []

    used_names = set(time.source_names)
    if dates:
        used_names.update(column.name for column in parts.values())

    def tells_time(column: Column) -> bool:
        if column.is_date or column in clocks or column.name in used_names:
            return True
        return column in candidates and _repeats_time(column, time)

    return time, [column for column in columns if tells_time(column)]


def is_monotonic(column: Column) -> bool:
    """Return whether the column holds numbers that all but always rise, or all but always fall."""
    if not column.is_number or len(column.values) < MIN_VALUES_FOR_TREND:
        return False
    steps = np.diff(column.values[np.isfinite(column.values)])
    return steps.size > 0 and _fraction_one_way(steps) > MONOTONIC_FRACTION


def as_time(column: Column) -> Column:
    """Return the column as times: numbers with their unit, or the dates that its numbers encode.

    Text cannot be times, and gives a column with a fault.
    """
    if column.is_date or column.clocked:
        return column
    if not column.is_number:
        fault = (
            f"the times in column {column.name}, such as {column.values[0]!r}, cannot be read. "
            "Write them as 2024-01-31 12:00, or add --time none."
        )
        return Column(column.name, np.full(len(column.values), np.nan), fault)
    if column.unit == TIME_OF_DAY:
        return _unwrap_midnights(column)
    return _as_packed_dates(column) or _as_spreadsheet_dates(column) or _with_unit_of_name(column)


def _find_dates(
    columns: list[Column], candidates: list[Column], parts: dict[str, Column]
) -> Column | None:
    """Return the first dates: as such, as numbers in one of the `candidates`, or in `parts`."""
    for column in columns:
        if column.is_date:
            return column
    for column in candidates:
        time = as_time(column)
        if time.is_date:
            return time
    return dates_from_parts(parts) if make_a_date(parts) else None


def _rank_of_name(column: Column) -> int:
    """Return 0 for a sure name of a time, 1 for a likely one, and 2 for any other."""
    if SURE_TIME.fullmatch(column.name):
        return 0
    return 1 if LIKELY_TIME.fullmatch(column.name) else 2


def _could_be_time(column: Column, trajectory: Column | None, needs_no_name: bool) -> bool:
    """Return whether the column could be the time, by its name and its values.

    A sure name, such as "time" or "date", is enough. A likely one, such as "t" or "year", needs
    values that advance as times do. If the column `needs_no_name` and has no real one, its values
    alone decide. Only those of the first trajectory are looked at.
    """
    if SURE_TIME.fullmatch(column.name):
        return True
    # A name is not real if it is a word from a comment that no time would have, or the default for
    # the first column of a file ("column 1") or of an array ("x1").
    name_is_doubtful = column.name_is_guessed and not may_name_a_time(column.name)
    is_nameless = needs_no_name and (name_is_doubtful or column.name in ("column 1", "x1"))
    if not column.is_number or not (is_nameless or LIKELY_TIME.fullmatch(column.name)):
        return False

    values = column.values
    if trajectory is not None:
        values = values[trajectory.values == trajectory.values[0]]
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return False
    if is_nameless:
        return _nameless_values_are_times(values, may_be_uneven=column.name != "x1")
    # T may be a temperature, so values that repeat do not pass as shuffled times under that name.
    return _named_values_are_times(values, may_repeat=column.name != TEMPERATURE_NAME)


def _named_values_are_times(values: np.ndarray, may_repeat: bool) -> bool:
    """Return whether the values mostly go one way, or fall into even steps once they are sorted."""
    steps = np.diff(values)
    if _fraction_one_way(steps) > NEARLY_ALL:
        return True
    sorted_steps = np.diff(np.unique(values))
    if sorted_steps.size == 0 or (sorted_steps.size < steps.size and not may_repeat):
        return False
    return fraction_near_median(sorted_steps, JITTER) > NEARLY_ALL


def _nameless_values_are_times(values: np.ndarray, may_be_uneven: bool) -> bool:
    """Return whether the values count and start again, or are rounded or irregular times.

    The last two count only if they `may_be_uneven`. A plain count is not taken here:
    `assign_roles` falls back on it if nothing else tells the time.
    """
    steps = np.diff(values)
    is_count = np.median(steps) > 0 and fraction_near_median(steps, COUNTER_JITTER) > NEARLY_ALL
    if is_count and (steps <= 0).any():
        return True
    if not may_be_uneven:
        return False
    if not is_count and len(steps) >= MIN_VALUES_FOR_TREND:
        # Even times that were rounded stay within a quarter of a step of a straight line.
        line = np.linspace(values[0], values[-1], len(values))
        if np.abs(values - line).max() < steps.min() / 4:
            return True
    return _rises_irregularly(steps)


def _rises_irregularly(steps: np.ndarray) -> bool:
    """Return whether the steps rise and jump about, as those of a smooth measurement do not."""
    rises = steps[steps > 0]
    if len(rises) < max(MIN_VALUES_FOR_TREND - 1, NEARLY_ALL * len(steps)):
        return False
    return bool(np.mean(np.abs(np.diff(np.log(rises)))) > MIN_STEP_ROUGHNESS)


def _fraction_one_way(steps: np.ndarray) -> float:
    """Return the fraction of the steps that rise, or that fall, whichever is larger."""
    return max((steps > 0).mean(), (steps < 0).mean())


def _repeats_time(column: Column, time: Column) -> bool:
    """Return whether a column that is named like a time hardly ever moves against `time`."""
    if not column.is_number:
        return True
    if column.name == TEMPERATURE_NAME:
        return False
    known = np.isfinite(column.values) & np.isfinite(time.values)
    if known.sum() < 2:
        return True
    directions = np.sign(np.diff(column.values[known].astype(float)))
    time_directions = np.sign(np.diff(time.values[known].astype(float)))
    return bool((directions * time_directions >= 0).mean() > NEARLY_ALL)


def _unwrap_midnights(clock: Column) -> Column:
    """Return times of day as running seconds. A clock that falls by half a day passed midnight."""
    seconds = clock.values.copy()
    known = np.isfinite(seconds)
    passes_midnight = np.diff(seconds[known], prepend=0) < -DAY_SECONDS / 2
    seconds[known] += DAY_SECONDS * np.cumsum(passes_midnight)
    return Column(clock.name, seconds, clock.fault, "seconds", clocked=True)


def _as_packed_dates(column: Column) -> Column | None:
    """Return the dates if all numbers are such as 20240131 or 202401, in the years 1000 to 2999."""
    finite = column.values[np.isfinite(column.values)]
    if finite.size == 0 or not (finite % 1 == 0).all():
        return None
    for date_format, year_1000 in PACKED_DATE_FORMATS.items():
        if year_1000 <= finite.min() and finite.max() < 3 * year_1000:
            texts = [f"{value:.0f}" for value in column.values]
            dates = pd.to_datetime(texts, format=date_format, errors="coerce")
            if dates.notna().sum() == finite.size:
                return Column(column.name, dates.to_numpy("datetime64[us]"), column.fault)
    return None


def _as_spreadsheet_dates(column: Column) -> Column | None:
    """Return the dates, to the second, if a column that is named as dates holds day numbers."""
    finite = column.values[np.isfinite(column.values)]
    if not DATE_NAME.fullmatch(column.name) or column.unit or finite.size == 0:
        return None
    low, high = SPREADSHEET_DAYS
    if finite.min() < low or finite.max() >= high:
        return None
    elapsed = pd.to_timedelta((DAY_SECONDS * column.values).round(), "s").to_numpy()
    dates = (SPREADSHEET_EPOCH + elapsed).astype("datetime64[us]")
    note = f"The numbers in {column.name} were read as a spreadsheet's day numbers."
    return Column(column.name, dates, column.fault, note=note)


def _with_unit_of_name(column: Column) -> Column:
    """Return the times with their own unit, or else that which their name states or implies."""
    match = match_time_name(column.name)
    groups = match.groupdict() if match else {}
    if groups.get("bare_unit"):
        implied_unit = f"{groups['bare_unit'].lower()}s"
    elif groups.get("julian") or _holds_unnamed_julian_dates(column):
        implied_unit = "days"
    else:
        implied_unit = ""
    unit = column.unit or groups.get("unit") or groups.get("suffix") or implied_unit
    note = AGE_NOTE if groups.get("age") else ""
    return Column(column.name, column.values, column.fault, unit, note=note)


def _holds_unnamed_julian_dates(column: Column) -> bool:
    finite = column.values[np.isfinite(column.values)]
    if not UNNAMED.fullmatch(column.name) or finite.size == 0:
        return False
    low, high = JULIAN_DAYS
    return bool(low < finite.min() and finite.max() < high)
