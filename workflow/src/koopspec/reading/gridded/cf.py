"""Recognise a dataset's axes, by the CF conventions and the usual names."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

ROLES = ("time", "latitude", "longitude")

USUAL_NAMES = {
    "latitude": ("lat", "latitude", "nav_lat", "lats"),
    "longitude": ("lon", "longitude", "nav_lon", "long", "lons"),
    "time": ("time", "valid_time", "time_counter", "t", "date"),
}

UNIT_PATTERNS = {
    "latitude": r"degrees?_?n(orth)?",
    "longitude": r"degrees?_?e(ast)?",
    "time": r".+ since .+|(?:day|month|year) as %y.*",
}
"""The units, in lower case, that mark each role. The second form of time is CDO's."""

AXIS_LETTERS = {"latitude": "Y", "longitude": "X", "time": "T"}
"""The value of CF's attribute `axis` for each role."""

TEMPERATURE_UNITS = re.compile(r"k$|kelvin|deg|°|c$|celsius")

MIN_RISING_FRACTION = 0.9
"""Times rise at this fraction of their steps at least, even if a few are repeated or misplaced."""


class Evidence(NamedTuple):
    """How strongly a variable seems to be an axis. Candidates are compared field by field."""

    has_units: bool
    clue_count: int
    is_dimension: bool


def find_axis(dataset: xr.Dataset, role: str) -> str | None:
    """Return the name of the variable that best fits one of the `ROLES`, or None if none does."""
    bounds_names = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    candidates = {}
    for name, variable in dataset.variables.items():
        # A rotated or projected grid's own axes are not latitude and longitude.
        is_projected = str(variable.attrs.get("standard_name")).startswith(("grid_", "projection_"))
        if name in bounds_names or is_projected or variable.ndim > 2:
            continue
        evidence = _evidence_for(dataset, name, role)
        if evidence.clue_count > 0:
            candidates[str(name)] = evidence
    return max(candidates, key=lambda name: candidates[name], default=None)


def is_dated(time: xr.DataArray) -> bool:
    """Return whether the variable's units make dates of its numbers."""
    units = str(time.attrs.get("units")).strip().lower()
    return bool(re.fullmatch(UNIT_PATTERNS["time"], units))


def is_gridded(dataset: xr.Dataset) -> bool:
    """Return whether a variable lies on dated times, latitude and longitude, and on nothing else.

    Latitude and longitude must each be a vector along its own dimension. Further dimensions of
    length one do not count.
    """
    time, lat, lon = (find_axis(dataset, role) for role in ROLES)
    if not (time and lat and lon and is_dated(dataset[time])):
        return False
    if not is_rectilinear(dataset[lat], dataset[lon]):
        return False
    grid_dims = {*dataset[time].dims, *dataset[lat].dims, *dataset[lon].dims}
    for variable in dataset.data_vars.values():
        long_dims = {dim for dim, size in variable.sizes.items() if size > 1}
        if long_dims <= grid_dims <= set(variable.dims):
            return True
    return False


def is_rectilinear(lat: xr.DataArray, lon: xr.DataArray) -> bool:
    """Return whether latitude and longitude are vectors along two different dimensions."""
    return lat.ndim == 1 and lon.ndim == 1 and lat.dims != lon.dims


def _evidence_for(dataset: xr.Dataset, name: Hashable, role: str) -> Evidence:
    """Return what a variable's name and attributes say for its having this role."""
    attrs = dataset.variables[name].attrs
    units = str(attrs.get("units", "")).strip().lower()
    has_units = bool(re.fullmatch(UNIT_PATTERNS[role], units))
    has_standard_name = str(attrs.get("standard_name", "")).lower() == role
    has_usual_name = str(name).lower() in USUAL_NAMES[role] and not _is_temperature(dataset, name)
    # X and Y also mark axes in metres, which are not longitude and latitude.
    units_allow_role = role == "time" or not units or units.startswith("deg")
    has_axis_letter = attrs.get("axis") == AXIS_LETTERS[role] and units_allow_role
    clues = (has_units, has_standard_name, has_usual_name, has_axis_letter)
    return Evidence(has_units, clue_count=sum(clues), is_dimension=name in dataset.dims)


def _is_temperature(dataset: xr.Dataset, name: Hashable) -> bool:
    """Return whether a variable named t or T is a temperature, and not the time.

    A dimension of either name is the time. Otherwise T never is, and t only if it is a rising
    vector of numbers without a unit of temperature.
    """
    if name not in ("t", "T") or name in dataset.dims:
        return False
    variable = dataset[name]
    units = str(variable.attrs.get("units", "")).lower()
    is_numeric_vector = variable.ndim == 1 and variable.dtype.kind in "fiu"
    if name == "T" or TEMPERATURE_UNITS.match(units) or not is_numeric_vector:
        return True
    if variable.size <= 1:
        return False
    rising_fraction = np.mean(np.diff(variable.values) > 0)
    return bool(rising_fraction < MIN_RISING_FRACTION)
