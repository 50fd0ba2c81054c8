"""Recognise a dataset's axes, and read its times, by the CF conventions and the usual names."""

import re
import warnings
from collections.abc import Hashable
from datetime import timedelta
from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from koopspec.errors import InputError

NAMES = {
    "latitude": ("lat", "latitude", "nav_lat", "lats"),
    "longitude": ("lon", "longitude", "nav_lon", "long", "lons"),
    "time": ("time", "valid_time", "time_counter", "t", "date"),
}
UNITS = {
    "latitude": r"degrees?_?n(orth)?",
    "longitude": r"degrees?_?e(ast)?",
    "time": r".+ since .+|(?:day|month|year) as %y.*",
}
AXES = {"latitude": "Y", "longitude": "X", "time": "T"}
OTHER_UNITS = {
    **dict.fromkeys(("nanosecond", "ns", "nsec"), ("microseconds", 1e-3)),
    "week": ("days", 7),
    "month": ("months", 1),
    **dict.fromkeys(("year", "yr", "common_year"), ("months", 12)),
}
"""Those that cftime lacks, as multiples of one that it has."""


def find_axis(dataset: xr.Dataset, role: str) -> str | None:
    """The name of the variable that holds latitude, longitude or time."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    scores = {}
    for name, variable in dataset.variables.items():
        units = str(variable.attrs.get("units", "")).strip().lower()
        evidence = (
            str(variable.attrs.get("standard_name", "")).lower() == role,
            str(name).lower() in NAMES[role] and not _is_temperature(dataset, name),
            bool(re.fullmatch(UNITS[role], units)),
            variable.attrs.get("axis") == AXES[role]
            and (role == "time" or units[:3] in ("deg", "")),
        )
        # A rotated or projected grid's own axes are not latitude and longitude.
        projected = str(variable.attrs.get("standard_name")).startswith(("grid_", "projection_"))
        if any(evidence) and name not in bounds and not projected and variable.ndim <= 2:
            scores[str(name)] = (evidence[2], sum(evidence), name in dataset.dims)
    return max(scores, key=lambda name: scores[name], default=None)


def _is_temperature(dataset: xr.Dataset, name: Hashable) -> bool:
    """A `t` that is no axis is the time only if it rises and has no other unit. `T` never is."""
    if name not in ("t", "T") or name in dataset.dims:
        return False
    variable = dataset[name]
    hot = re.match(r"k$|kelvin|deg|°|c$|celsius", str(variable.attrs.get("units", "")).lower())
    if name == "T" or hot or variable.ndim != 1 or variable.dtype.kind not in "fiu":
        return True
    return bool(np.mean(np.diff(variable.values) > 0) < 0.9) if variable.size > 1 else False


def is_dated(time: xr.DataArray) -> bool:
    return bool(re.fullmatch(UNITS["time"], str(time.attrs.get("units")).strip().lower()))


def is_gridded(dataset: xr.Dataset) -> bool:
    """Whether a field lies on dated times, latitude and longitude, and on nothing else."""
    time, *axes = (find_axis(dataset, role) for role in ("time", "latitude", "longitude"))
    if not (time and all(axes) and is_dated(dataset[time])):
        return False
    grid = {dim for name in axes for dim in dataset[name].dims}
    plane = len(grid) == 2 and all(dataset[name].ndim == 1 for name in axes)
    return plane and any(
        {dim for dim, size in each.sizes.items() if size > 1} <= {*grid, *dataset[time].dims}
        for each in dataset.data_vars.values()
        if {*grid, *dataset[time].dims} <= set(each.dims)
    )


def read_times(dataset: xr.Dataset, name: str, path: Path) -> tuple[np.ndarray, float | None]:
    """Dates in the file's own calendar, and the days that a step covers if the file says.

    Where there are bounds, a step is dated by their middle: some models stamp a month's mean
    with the first instant of the next.
    """
    time = dataset[name]
    units = str(time.attrs.get("units", "")).strip()
    calendar = str(time.attrs.get("calendar", "standard")).lower()
    calendar = {"360": "360_day", "365": "noleap"}.get(calendar, calendar)
    if not is_dated(time) and time.dtype.kind in "iuf" and time.size:  # Dates such as 20000101.
        digits = pd.Series(np.ravel(time.values)).map("{:.0f}".format)
        for unit, form in (("month", "%Y%m"), ("day", "%Y%m%d")):
            dates = pd.to_datetime(digits, format=form, errors="coerce")
            if (digits.str.len() == len(form) + 2).all() and dates.notna().all():
                units = f"{unit} as {form}.%f"

    def decode(values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            raise ValueError("some are missing")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cftime.CFWarning)  # Of years before 1.
            return _decoded(values, units, calendar)

    try:
        if time.attrs.get("bounds") in dataset.variables:
            edges = decode(dataset[time.attrs["bounds"]].values.reshape(-1, 2))
            lengths = edges[:, 1] - edges[:, 0]
            return edges[:, 0] + lengths / 2, lengths[0].total_seconds() / 86400 or None
        return decode(np.atleast_1d(time.values)), None
    except (ValueError, TypeError, OverflowError, IndexError) as error:
        raise InputError(
            f"The times in {path} cannot be read ({error}). {name} needs CF units, such as "
            f"'days since 1970-01-01'; it has {units!r}."
        ) from None


def _decoded(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    unit, link, origin = re.split(r"\s+(since|as)\s+", units, maxsplit=1, flags=re.I)
    if link.lower() == "as":
        return np.array(
            [_written_out(value, unit.lower(), calendar) for value in values.ravel()]
        ).reshape(values.shape)
    unit, factor = OTHER_UNITS.get(unit.lower(), OTHER_UNITS.get(unit.lower()[:-1], (unit, 1)))
    if unit == "months":  # CF defines this unit only where months are all alike.
        calendar, origin = "360_day", re.sub(r"^(-?\d+-\d+)-31", r"\1-30", origin)
    origin = re.sub(r"^-?\d+(-\d+)?$", lambda m: m[0] + "-01" * (2 - bool(m[1])), origin)
    scaled = values // 1000 if factor < 1 else values if factor == 1 else values * float(factor)
    return cftime.num2date(scaled, f"{unit} since {origin}", calendar)


def _written_out(value: float, unit: str, calendar: str) -> cftime.datetime:
    """CDO's absolute times: 20240131.5 is noon on 31 January 2024."""
    digits, share = divmod(abs(float(value)), 1)
    digits = int(digits) * {"day": 1, "month": 100, "year": 10_000}[unit]
    year, month, day = digits // 10_000, digits // 100 % 100 or 1, digits % 100 or 1
    start = cftime.datetime(year if value >= 0 else -year, month, day, calendar=calendar)
    days = {"day": 1, "month": start.daysinmonth, "year": 360 if calendar == "360_day" else 365}
    return start + timedelta(seconds=round(86400 * days[unit] * share))
