"""Dates and times of day, as people write them."""

import datetime
import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from koopspec.errors import InputError

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]m)?"
_TAIL = rf"(?:,?[ t_]+({_CLOCK}\s*(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?))?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/m]|\.(?=\d+\.))(\d\d?)(?:[-/.](\d\d?))?{_TAIL}", re.I)
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}|\d\d){_TAIL}", re.I)
_MONTH_YEAR = re.compile(rf"(\d\d?(?=[-/]\d{{4}})|{_MONTH})[-/ ](\d{{4}}|\d\d)", re.I)
_YEAR_MONTH = re.compile(rf"(\d{{4}})[-/ ]?({_MONTH}|q[1-4])", re.I)
_WORDED = re.compile(rf"(?=.*\d)[\w ,:./+-]*\b{_MONTH}[ ,/-]+\d[\w ,:./+-]*", re.I)
CLOCK = re.compile(rf"(?:(\d+) days?,? )?(\d*{_CLOCK})", re.I)
"""A time of day, or a duration: 26:30:00, or 1 day, 2:30:00."""
EARLIEST_END = 1969
_OFFSET = re.compile(r":\d\d(?:[.,]\d+)?\s*([+-])(\d\d):?(\d\d)?$")


def is_date(cell: str) -> bool:
    forms = _YEAR_FIRST, _YEAR_LAST, _MONTH_YEAR, _YEAR_MONTH, _WORDED
    return any(form.fullmatch(cell) for form in forms)


def parse_dates(cells: Sequence[str], order: str | None) -> np.ndarray:
    """Dates in UTC, with NaT where a cell holds none."""
    sample = next(cell for cell in cells if is_date(cell))
    if _YEAR_FIRST.fullmatch(sample):
        dates = _from_iso(cells)
        if np.isnat(dates).any():
            year, month, day, clock = _parts(cells, _YEAR_FIRST)
            return _assemble(year, month, day, clock)
        return dates
    if _MONTH_YEAR.fullmatch(sample) or _YEAR_MONTH.fullmatch(sample):
        if _MONTH_YEAR.fullmatch(sample):
            month, year = _parts(cells, _MONTH_YEAR)
        else:
            year, month = _parts(cells, _YEAR_MONTH)
        return _assemble(
            year, [str(month_of(each)) for each in month], ["1"] * len(cells), [""] * len(cells)
        )
    if not _YEAR_LAST.fullmatch(sample):
        dates = _from_text([cell if is_date(cell) else "" for cell in cells], "mixed")
        return _in_one_piece(dates) if _lacks_century(sample) else dates
    first, second, year, clock = _parts(cells, _YEAR_LAST)
    readings = {
        "dmy": _assemble(year, second, first, clock),
        "mdy": _assemble(year, first, second, clock),
    }
    return readings[order or _settle_order(readings, sample)]


def full_years(two_digits: np.ndarray) -> np.ndarray:
    """The years with their centuries, so that the record is in one piece and ends by 2068.

    Its last year lies between 1969 and 2068, as POSIX reads a year of two digits.
    """
    unwrapped = np.unwrap(two_digits, period=100).astype(int)
    last = unwrapped.max()
    return unwrapped - last + EARLIEST_END + (last - EARLIEST_END) % 100


def century_note(dates: np.ndarray) -> str:
    """The note that tells which years were meant by years of two digits."""
    years = dates[~np.isnat(dates)].astype("datetime64[Y]")
    if years.size == 0:
        return ""
    span = " to ".join(dict.fromkeys(map(str, (years.min(), years.max()))))
    return (
        f"The years have two digits, and were read as {span}. Write them in full if that is wrong."
    )


def note_on_dates(cells: Sequence[str], dates: np.ndarray) -> str:
    """The note on the century if these cells leave it out, or else an empty string."""
    return century_note(dates) if _lacks_century(next(filter(is_date, cells))) else ""


def _lacks_century(date: str) -> bool:
    without_clock = re.sub(rf"{_CLOCK}(?:\s*[+-]\d{{4}})?", "", date)
    return not re.search(r"\d{4}", without_clock)


def _in_one_piece(dates: np.ndarray) -> np.ndarray:
    """Dates whose centuries pandas chose one by one, with those of `full_years`."""
    known = ~np.isnat(dates)
    if not known.any():
        return dates
    months = dates[known].astype("datetime64[M]")
    years = months.astype("datetime64[Y]").astype(int) + 1970
    shift = (12 * (full_years(years % 100) - years)).astype("timedelta64[M]")
    moved = dates.copy()
    moved[known] = months + shift + (dates[known] - months)
    return moved


def as_dates(dates: np.ndarray) -> np.ndarray:
    """In microseconds, which reach over any calendar, unless that would round them."""
    coarse = dates.astype("datetime64[us]")
    finer = dates.dtype == "datetime64[ns]" and not np.array_equal(coarse, dates, equal_nan=True)
    return dates.copy() if finer else coarse


def zone_of(cells: Sequence[str]) -> datetime.timezone | None:
    """The offset from UTC that the last date states, if it is not 0."""
    last = next((cell for cell in reversed(cells) if is_date(cell)), "")
    sign, hours, minutes = match.groups("0") if (match := _OFFSET.search(last)) else "+00"
    offset = datetime.timedelta(hours=int(sign + hours), minutes=int(sign + minutes))
    return datetime.timezone(offset) if offset else None


def parse_clocks(cells: Sequence[str]) -> np.ndarray:
    """Seconds since midnight, with NaN where a cell holds no time of day."""
    seconds = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if match := CLOCK.fullmatch(cell):
            hours, *rest = (
                float(part) for part in match[2].lower().rstrip("apm ").replace(",", ".").split(":")
            )
            if cell[-1] in "mM":
                hours = hours % 12 + 12 * (cell[-2] in "pP")
            seconds[row] = 86400 * int(match[1] or 0) + 3600 * hours + 60 * rest[0] + sum(rest[1:])
    return seconds


def month_of(text: str) -> int:
    """A month's number, from that, its English name, or the quarter that it starts; else 0."""
    name = text[:3].lower()
    if re.fullmatch("q[1-4]", name):
        return 3 * int(name[1]) - 2
    return int(text) if text.isdigit() else MONTHS.index(name) + 1 if name in MONTHS else 0


def _settle_order(readings: dict[str, np.ndarray], sample: str) -> str:
    """Day first or month first, if just one gives valid dates, or just one leaves no gaps."""

    def even(dates: np.ndarray) -> bool:
        steps = np.diff(np.unique(dates[~np.isnat(dates)])).astype(float)
        return bool(steps.size and steps.max() < 1.2 * steps.min())

    failures = {order: int(np.isnat(dates).sum()) for order, dates in readings.items()}
    orders = [order for order in readings if failures[order] == min(failures.values())]
    if len(orders) == 1 or np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True):
        return orders[0]
    orders = [order for order in orders if even(readings[order])]
    if len(orders) != 1:
        raise InputError(
            f"dates such as {sample} may have the day or the month first. Say which with "
            "--date-order dmy or --date-order mdy."
        )
    return orders[0]


def _parts(cells: Sequence[str], form: re.Pattern[str]) -> list[Sequence[str]]:
    blank = ("",) * form.groups
    return list(
        zip(*(m.groups("") if (m := form.fullmatch(c)) else blank for c in cells), strict=True)
    )


def _assemble(
    year: Sequence[str], month: Sequence[str], day: Sequence[str], clock: Sequence[str]
) -> np.ndarray:
    years = np.array([int(each or -1) for each in year])
    short = np.array([len(each) == 2 for each in year])
    if short.any():
        years[short] = full_years(years[short])
    texts = [
        f"{y:04d}-{m:0>2}-{d or 1:0>2} {time}".strip() if y >= 0 else ""
        for y, m, d, time in zip(years, month, day, clock, strict=True)
    ]
    dates = _from_iso(texts)
    # Only times of day, such as 1:30 PM, may need the slow parser; it would swap day and month.
    retry = np.flatnonzero(np.isnat(dates) & ~np.isnat(_from_iso([text[:10] for text in texts])))
    dates[retry] = _from_text([texts[row] for row in retry], "mixed")
    return dates


def _from_iso(cells: Sequence[str]) -> np.ndarray:
    return _from_text(cells, "ISO8601")


def _from_text(cells: Sequence[str], form: str) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pandas's remarks on the formats that it tries.
        dates = pd.to_datetime(list(cells), format=form, errors="coerce", utc=True)
    return as_dates(dates.tz_localize(None).to_numpy())
