"""Dates and times of day, as people write them."""

import datetime
import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from koopspec.errors import InputError

DAY_SECONDS = 86400
"""The seconds in a day."""

EPOCH_YEAR = 1970
"""The year from which NumPy counts dates."""

PLAUSIBLE_YEARS = (1500, 2300)
"""Whole numbers in this range may be years, even if no name says so."""

EARLIEST_END = 1969
"""POSIX reads a year of two digits as one of the hundred that begin with this."""

MAX_STEP_RATIO = 1.2
"""Dates leave no gaps if their longest step is under this many of their shortest, as months are."""

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]m)?"
_TIME = rf"(?:,?[ t_]+({_CLOCK}\s*(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?))?"

_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/m]|\.(?=\d+\.))(\d\d?)(?:[-/.](\d\d?))?{_TIME}", re.I)
"""2024-01-31 12:00, or 2024M01. The groups are the year, the month, the day and the time."""

_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}|\d\d){_TIME}", re.I)
"""31.01.2024, or 1/31/24 12:00. The groups are day and month in either order, year and time."""

_MONTH_YEAR = re.compile(rf"(\d\d?(?=[-/]\d{{4}})|{_MONTH})[-/ ](\d{{4}}|\d\d)", re.I)
"""01/2024, or Jan-24."""

_YEAR_MONTH = re.compile(rf"(\d{{4}})[-/ ]?({_MONTH}|q[1-4])", re.I)
"""2024 Jan, or 2024Q1."""

_WORDED = re.compile(rf"(?=.*\d)[\w ,:./+-]*\b{_MONTH}[ ,/-]+\d[\w ,:./+-]*", re.I)
"""Anything with the name of a month before a number, as in 31 Jan 2024, which is left to pandas."""

_OFFSET = re.compile(r":\d\d(?:[.,]\d+)?\s*([+-])(\d\d):?(\d\d)?$")
"""The offset from UTC that ends a time. The groups are its sign, hours and minutes."""

CLOCK = re.compile(rf"(?:(?P<days>\d+) days?,? )?(?P<clock>\d*{_CLOCK})", re.I)
"""A time of day, or a duration: 26:30:00, or 1 day, 2:30:00."""


def is_date(cell: str) -> bool:
    """Return whether the cell has the form of a date, which need not be a valid one."""
    patterns = (_YEAR_FIRST, _YEAR_LAST, _MONTH_YEAR, _YEAR_MONTH, _WORDED)
    return any(pattern.fullmatch(cell) for pattern in patterns)


def parse_dates(cells: Sequence[str], order: str | None) -> np.ndarray:
    """Return the dates in UTC, with NaT where a cell holds none.

    The first date sets the form of all. `order` is "dmy" or "mdy" for dates that end in their
    year, or None to work that out.
    """
    example = next(cell for cell in cells if is_date(cell))
    if _YEAR_FIRST.fullmatch(example):  # 2024-01-31 12:00
        dates = _parse_iso(cells)
        if np.isnat(dates).any():  # Some are not in ISO form, so all are read part by part.
            years, months, days, clocks = _groups(cells, _YEAR_FIRST)
            return _assemble(years, months, days, clocks)
        return dates
    if _MONTH_YEAR.fullmatch(example):  # 01/2024, or Jan-24
        months, years = _groups(cells, _MONTH_YEAR)
        return _starts_of_months(years, months)
    if _YEAR_MONTH.fullmatch(example):  # 2024 Jan, or 2024Q1
        years, months = _groups(cells, _YEAR_MONTH)
        return _starts_of_months(years, months)
    if _YEAR_LAST.fullmatch(example):  # 31.01.2024, or 1/31/24
        first_parts, second_parts, years, clocks = _groups(cells, _YEAR_LAST)
        dates_by_order = {
            "dmy": _assemble(years, months=second_parts, days=first_parts, clocks=clocks),
            "mdy": _assemble(years, months=first_parts, days=second_parts, clocks=clocks),
        }
        return dates_by_order[order or _infer_order(dates_by_order, example)]
    # What remains has the month in words, as 31 Jan 2024 does.
    dates = _parse_with_pandas([cell if is_date(cell) else "" for cell in cells], "mixed")
    return _with_consistent_centuries(dates) if _lacks_century(example) else dates


def parse_clocks(cells: Sequence[str]) -> np.ndarray:
    """Return the seconds since midnight, with NaN where a cell holds no time of day."""
    result = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        match = CLOCK.fullmatch(cell)
        if not match:
            continue
        days = int(match["days"] or 0)
        clock = match["clock"].lower()
        digits = clock.rstrip("apm ").replace(",", ".")
        hours, minutes, *seconds = map(float, digits.split(":"))
        if clock.endswith("am"):
            hours = hours % 12
        elif clock.endswith("pm"):
            hours = hours % 12 + 12
        result[row] = DAY_SECONDS * days + 3600 * hours + 60 * minutes + sum(seconds)
    return result


def month_of(text: str) -> int:
    """Return a month's number, from that, its English name or the quarter it starts; else 0."""
    stem = text[:3].lower()
    if re.fullmatch("q[1-4]", stem):
        return 3 * int(stem[1]) - 2
    if text.isdigit():
        return int(text)
    return MONTHS.index(stem) + 1 if stem in MONTHS else 0


def as_dates(dates: np.ndarray) -> np.ndarray:
    """Return a copy in microseconds, which span any calendar, unless nanoseconds would be lost."""
    in_microseconds = dates.astype("datetime64[us]")
    has_nanoseconds = dates.dtype == "datetime64[ns]"
    if has_nanoseconds and not np.array_equal(in_microseconds, dates, equal_nan=True):
        return dates.copy()
    return in_microseconds


def zone_of(cells: Sequence[str]) -> datetime.timezone | None:
    """Return the offset from UTC that the last date states, or None if it states none or 0."""
    last_date = next((cell for cell in reversed(cells) if is_date(cell)), "")
    match = _OFFSET.search(last_date)
    if not match:
        return None
    sign, hours, minutes = match.groups(default="0")
    offset = datetime.timedelta(hours=int(sign + hours), minutes=int(sign + minutes))
    return datetime.timezone(offset) if offset else None


def full_years(two_digits: np.ndarray) -> np.ndarray:
    """Return the years with their centuries, so that the record is in one piece and ends by 2068.

    Its last year lies between 1969 and 2068, as POSIX reads a year of two digits.
    """
    unwrapped = np.unwrap(two_digits, period=100).astype(int)
    last = unwrapped.max()
    full_last = EARLIEST_END + (last - EARLIEST_END) % 100
    return unwrapped - last + full_last


def century_note(dates: np.ndarray) -> str:
    """Return the note that tells which years were meant by years of two digits."""
    years = dates[~np.isnat(dates)].astype("datetime64[Y]")
    if years.size == 0:
        return ""
    first, last = years.min(), years.max()
    span = str(first) if first == last else f"{first} to {last}"
    return (
        f"The years have two digits, and were read as {span}. Write them in full if that is wrong."
    )


def note_on_dates(cells: Sequence[str], dates: np.ndarray) -> str:
    """Return the note on the century if these cells leave it out, or else an empty string."""
    example = next(cell for cell in cells if is_date(cell))
    return century_note(dates) if _lacks_century(example) else ""


def _lacks_century(date: str) -> bool:
    without_clock = re.sub(rf"{_CLOCK}(?:\s*[+-]\d{{4}})?", "", date)
    return not re.search(r"\d{4}", without_clock)


def _with_consistent_centuries(dates: np.ndarray) -> np.ndarray:
    """Move dates, whose centuries pandas chose one by one, to the centuries of `full_years`."""
    known = ~np.isnat(dates)
    if not known.any():
        return dates
    months = dates[known].astype("datetime64[M]")
    within_month = dates[known] - months
    years = months.astype("datetime64[Y]").astype(int) + EPOCH_YEAR
    shifts = (12 * (full_years(years % 100) - years)).astype("timedelta64[M]")
    moved = dates.copy()
    moved[known] = months + shifts + within_month
    return moved


def _infer_order(dates_by_order: dict[str, np.ndarray], example: str) -> str:
    """Return the order that gives more valid dates, or else the only one that leaves no gaps."""
    day_first, month_first = dates_by_order["dmy"], dates_by_order["mdy"]
    if np.array_equal(day_first, month_first, equal_nan=True):
        return "dmy"
    invalid_counts = {order: np.isnat(dates).sum() for order, dates in dates_by_order.items()}
    if invalid_counts["dmy"] != invalid_counts["mdy"]:
        return min(invalid_counts, key=lambda order: invalid_counts[order])
    even_orders = [order for order, dates in dates_by_order.items() if _are_evenly_spaced(dates)]
    if len(even_orders) != 1:
        raise InputError(
            f"dates such as {example} may have the day or the month first. Say which with "
            "--date-order dmy or --date-order mdy."
        )
    return even_orders[0]


def _are_evenly_spaced(dates: np.ndarray) -> bool:
    steps = np.diff(np.unique(dates[~np.isnat(dates)])).astype(float)
    return bool(steps.size and steps.max() < MAX_STEP_RATIO * steps.min())


def _groups(cells: Sequence[str], pattern: re.Pattern[str]) -> list[Sequence[str]]:
    """Return, for each group of the pattern, its text in every cell: blank where none matches."""
    blanks = ("",) * pattern.groups
    matches = map(pattern.fullmatch, cells)
    groups_by_cell = [match.groups(default="") if match else blanks for match in matches]
    return list(zip(*groups_by_cell, strict=True))


def _starts_of_months(years: Sequence[str], months: Sequence[str]) -> np.ndarray:
    """Return the first day of each month, which is given in any way that `month_of` reads."""
    numbers = [str(month_of(month)) for month in months]
    return _assemble(years, numbers, days=["1"] * len(years), clocks=[""] * len(years))


def _assemble(
    years: Sequence[str], months: Sequence[str], days: Sequence[str], clocks: Sequence[str]
) -> np.ndarray:
    """Return the dates with these parts. A blank day is the first, and a blank year gives NaT."""
    year_numbers = np.array([int(year or -1) for year in years])
    has_two_digits = np.array([len(year) == 2 for year in years])
    if has_two_digits.any():
        year_numbers[has_two_digits] = full_years(year_numbers[has_two_digits])
    texts = [
        f"{year:04d}-{month:0>2}-{day or 1:0>2} {clock}".strip() if year >= 0 else ""
        for year, month, day, clock in zip(year_numbers, months, days, clocks, strict=True)
    ]
    dates = _parse_iso(texts)

    # Only times of day, such as 1:30 PM, may need the slow parser; it would swap day and month.
    without_clocks = _parse_iso([text[: len("yyyy-mm-dd")] for text in texts])
    retried_rows = np.flatnonzero(np.isnat(dates) & ~np.isnat(without_clocks))
    dates[retried_rows] = _parse_with_pandas([texts[row] for row in retried_rows], "mixed")
    return dates


def _parse_iso(cells: Sequence[str]) -> np.ndarray:
    return _parse_with_pandas(cells, "ISO8601")


def _parse_with_pandas(cells: Sequence[str], date_format: str) -> np.ndarray:
    """Return the dates in UTC, with NaT where a cell does not fit the format."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pandas's remarks on the formats that it tries.
        dates = pd.to_datetime(list(cells), format=date_format, errors="coerce", utc=True)
    return as_dates(dates.tz_localize(None).to_numpy())
