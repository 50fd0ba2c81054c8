"""Recognise a dataset's axes, and read its times, by the CF conventions and the usual names."""

import re
from pathlib import Path

import cftime
import numpy as np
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
    "time": r".+ since .+",
}
AXES = {"latitude": "Y", "longitude": "X", "time": "T"}


def find_axis(dataset: xr.Dataset, role: str) -> str | None:
    """The name of the variable that holds latitude, longitude or time."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    scores = {}
    for name, variable in dataset.variables.items():
        units = str(variable.attrs.get("units", "")).strip().lower()
        evidence = (
            str(variable.attrs.get("standard_name", "")).lower() == role,
            str(name).lower() in NAMES[role],
            bool(re.fullmatch(UNITS[role], units)),
            variable.attrs.get("axis") == AXES[role]
            and (role == "time" or units[:3] in ("deg", "")),
        )
        # A rotated or projected grid's own axes are not latitude and longitude.
        projected = str(variable.attrs.get("standard_name")).startswith(("grid_", "projection_"))
        if any(evidence) and name not in bounds and not projected and variable.ndim <= 2:
            scores[str(name)] = (evidence[2], sum(evidence), name in dataset.dims)
    return max(scores, key=lambda name: scores[name], default=None)


def is_gridded(dataset: xr.Dataset) -> bool:
    """Whether a field lies on dated times, latitude and longitude, and on nothing else."""
    time, *axes = (find_axis(dataset, role) for role in ("time", "latitude", "longitude"))
    if not (time and all(axes)) or " since " not in str(dataset[time].attrs.get("units")):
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

    def decode(values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            raise ValueError("some are missing")
        if units.startswith("month"):  # CF defines this unit only where months are all alike.
            return cftime.num2date(values, re.sub(r"^months?", "months", units), "360_day")
        return cftime.num2date(values, units, calendar)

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
