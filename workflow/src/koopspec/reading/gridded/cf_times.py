"""Read a dataset's times as dates, by the CF conventions and the usual departures from them."""

import re
import warnings
from datetime import timedelta
from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from koopspec.errors import InputError
from koopspec.reading.gridded.cf import is_dated

SECONDS_PER_DAY = 86400

CALENDAR_ALIASES = {"360": "360_day", "365": "noleap"}
"""Names that some files use, and cftime does not know."""

NANOSECOND_UNITS = ("nanosecond", "ns", "nsec")
"""cftime counts nothing finer than microseconds."""

LONG_UNITS = {
    "week": ("days", 7),
    "month": ("months", 1),
    "year": ("months", 12),
    "yr": ("months", 12),
    "common_year": ("months", 12),
}
"""Units of over a day, each as a unit that cftime has and how many of those it holds."""


def read_times(dataset: xr.Dataset, name: str, path: Path) -> tuple[np.ndarray, float | None]:
    """Return the dates in the file's own calendar, and the days that a step covers if it says.

    Where there are bounds, a step is dated by their middle: some models stamp a month's mean
    with the first instant of the next.
    """
    time = dataset[name]
    units = _units_of(time)
    calendar = str(time.attrs.get("calendar", "standard")).lower()
    calendar = CALENDAR_ALIASES.get(calendar, calendar)
    try:
        if time.attrs.get("bounds") not in dataset.variables:
            return _decode(np.atleast_1d(time.values), units, calendar), None
        bounds = dataset[time.attrs["bounds"]].values.reshape(-1, 2)
        starts, ends = _decode(bounds, units, calendar).T
        durations = ends - starts
        step_days = durations[0].total_seconds() / SECONDS_PER_DAY
        return starts + durations / 2, step_days or None
    except (ValueError, TypeError, OverflowError, IndexError) as error:
        raise InputError(
            f"The times in {path} cannot be read ({error}). {name} needs CF units, such as "
            f"'days since 1970-01-01'; it has {units!r}."
        ) from None


def _units_of(time: xr.DataArray) -> str:
    """Return the stated units or, for bare numbers such as 200001 or 20000101, CDO's for those."""
    if not is_dated(time) and time.dtype.kind in "iuf" and time.size:
        digits = pd.Series(np.ravel(time.values)).map("{:.0f}".format)
        for unit, date_format, digit_count in (("month", "%Y%m", 6), ("day", "%Y%m%d", 8)):
            dates = pd.to_datetime(digits, format=date_format, errors="coerce")
            if (digits.str.len() == digit_count).all() and dates.notna().all():
                return f"{unit} as {date_format}.%f"
    return str(time.attrs.get("units", "")).strip()


def _decode(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Return cftime's dates for numbers in units such as 'days since 1970' or 'day as %Y%m%d'."""
    if not np.isfinite(values).all():
        raise ValueError("some are missing")
    unit, preposition, origin = re.split(r"\s+(since|as)\s+", units, maxsplit=1, flags=re.I)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)  # It warns of years before 1.
        if preposition.lower() == "since":
            return _relative_dates(values, unit, origin, calendar)
        dates = [_absolute_date(value, unit.lower(), calendar) for value in values.ravel()]
        return np.array(dates).reshape(values.shape)


def _relative_dates(values: np.ndarray, unit: str, origin: str, calendar: str) -> np.ndarray:
    """Return the dates that lie `values` units after the origin, as in "days since 1970-01-01".

    Units that cftime lacks are converted first: nanoseconds to microseconds, weeks to days and
    years to months. An origin without a month or a day starts on the first.
    """
    for spelling in (unit.lower(), unit.lower()[:-1]):  # The unit may be singular or plural.
        if spelling in NANOSECOND_UNITS:
            unit = "microseconds"
            values = values // 1000
            break
        if spelling in LONG_UNITS:
            unit, multiple = LONG_UNITS[spelling]
            if multiple != 1:
                values = values * float(multiple)
            break

    if unit == "months":
        # CF defines this unit only where months are all alike, and none of those has a 31st.
        calendar = "360_day"
        origin = re.sub(r"^(-?\d+-\d+)-31", r"\1-30", origin)
    if re.fullmatch(r"-?\d+", origin):
        origin += "-01-01"
    elif re.fullmatch(r"-?\d+-\d+", origin):
        origin += "-01"
    return cftime.num2date(values, f"{unit} since {origin}", calendar)


def _absolute_date(value: float, unit: str, calendar: str) -> cftime.datetime:
    """Return the date that one of CDO's absolute times spells.

    In the unit `day`, 20240131.5 is noon on 31 January 2024. In `month` the whole part is YYYYMM,
    and in `year` it is YYYY. What follows the point is a fraction of the unit.
    """
    whole, fraction = divmod(abs(float(value)), 1)
    yyyymmdd = int(whole) * {"day": 1, "month": 100, "year": 10_000}[unit]
    year, mmdd = divmod(yyyymmdd, 10_000)
    month, day = divmod(mmdd, 100)
    if value < 0:
        year = -year
    start = cftime.datetime(year, month or 1, day or 1, calendar=calendar)
    days_in_year = 360 if calendar == "360_day" else 365
    days_in_unit = {"day": 1, "month": start.daysinmonth, "year": days_in_year}[unit]
    return start + timedelta(seconds=round(SECONDS_PER_DAY * days_in_unit * fraction))
