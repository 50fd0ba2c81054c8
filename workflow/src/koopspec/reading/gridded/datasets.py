"""NetCDF files and Zarr stores at their own time step: series, or a field on any dimensions."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.reading.gridded.cf import ROLES, find_axis, is_dated
from koopspec.reading.gridded.cf_times import read_times
from koopspec.reading.gridded.grids import choose_field, read_piece
from koopspec.reading.gridded.netcdf import open_raw
from koopspec.reading.gridded.regions import Region
from koopspec.reading.objects.dataarrays import (
    is_field,
    record_of_field,
    table_of_variables,
    time_dimension,
)
from koopspec.reading.objects.intake import choose_variables
from koopspec.reading.omissions import not_read, with_notes
from koopspec.reading.record import Record
from koopspec.reading.slabs import slab_chunks
from koopspec.reading.tables.columns import Options, Table
from koopspec.reading.tables.dates import as_dates
from koopspec.reading.tables.roles import NONE

MEMORY_PER_VALUE = 32.0
"""The bytes that each value takes on its way into a table: four copies in double precision."""

LAST_JULIAN_YEAR = 1582
"""CF's standard calendar is Julian until October of this year. NumPy's is Gregorian throughout."""


def read_dataset(path: Path, options: Options) -> Table | xr.DataArray:
    """Return the file's field, lazily, or else its series as a table.

    A field is a variable over space, or one too wide for a table. The time is the variable that
    --time names, or else the one that the file marks as such.
    """
    dataset = open_raw(path)
    time_name = options.time if options.time in dataset.variables else find_axis(dataset, "time")
    if time_name and dataset[time_name].ndim == 1:
        if options.time == NONE:
            # The times are dropped, but the dimension's name must still say that it is the time.
            # The name T alone would not, as it may be a temperature's.
            dimension = "time" if time_name == "T" else time_name
            dataset = _without_times(dataset, time_name, dimension)
        else:
            dataset = _with_time_coordinate(dataset, time_name, path)
            options = replace(options, time=time_name)

    variables = choose_variables(dataset, options)
    fields = [variable for variable in variables if is_field(variable, options)]
    if fields:
        return _lazy_field(dataset, fields, path, options)
    value_count = sum(variable.size for variable in variables)
    check_memory(MEMORY_PER_VALUE * value_count, "It", "choose one --variable")
    with dataset:
        table = table_of_variables(str(path), variables, options)
    names = [str(variable.name) for variable in variables]
    return with_notes(table, _note_on_unread(dataset, names, options.time))


def unread_variables(path: Path, names: Sequence[str], time: str | None) -> list[str]:
    """Return the note that names a file's variables other than these and its time, if any."""
    with open_raw(path) as dataset:
        return _note_on_unread(dataset, names, time)


def join_fields(source: str, fields: Sequence[xr.DataArray], options: Options) -> Record:
    """Return the record of several files' fields, end to end in time.

    Where files overlap, the later one wins. Dimensions of space of length one are dropped.
    """
    _check_one_calendar(fields)
    try:
        joined = xr.concat(fields, "time", coords="minimal", compat="override", join="exact")
    except ValueError:
        raise InputError("the files are on different grids. Regrid them to one.") from None
    has_times = "time" in joined.coords
    if len(fields) > 1 and has_times:
        joined = joined.drop_duplicates("time", keep="last")
    singleton_dims = [dim for dim, size in joined.sizes.items() if size == 1 and dim != "time"]
    joined = joined.squeeze(singleton_dims, drop=True)

    if options.time == NONE:
        time_name = NONE
    elif has_times and joined.sizes["time"] > 1:
        time_name = "time"
    else:
        time_name = None
    return record_of_field(source, joined, replace(options, time=time_name, field=True))


def read_steps(path: Path, region: Region | None, variable: str | None) -> xr.DataArray:
    """Return every step of a field on a grid, cropped and in °C as `open_field` has it."""
    piece = read_piece(path, region, variable)
    coordinates = {"time": _as_numpy_dates(piece.dates), "lat": piece.lat, "lon": piece.lon}
    dims = ("time", "lat", "lon")
    return xr.DataArray(piece.values, coordinates, dims, piece.variable, {"units": piece.units})


def _lazy_field(
    dataset: xr.Dataset, fields: list[xr.DataArray], path: Path, options: Options
) -> xr.DataArray:
    """Return one of the fields with the most dimensions, with that of time named `time`.

    It is chunked as it is stored, or else in slabs that are whole in time.
    """
    max_ndim = max(field.ndim for field in fields)
    names = [str(field.name) for field in fields if field.ndim == max_ndim]
    field = dataset[choose_field(dataset, names, options.variable, path)]
    time_dim = time_dimension(field, options.time, options.field)
    stored_chunks = field.encoding.get("chunksizes") or field.encoding.get("chunks")
    chunk_sizes = stored_chunks or slab_chunks(field.shape, field.dims.index(time_dim))
    chunks = dict(zip(field.dims, chunk_sizes, strict=True))
    return field.chunk(chunks).rename({time_dim: "time"})


def _note_on_unread(dataset: xr.Dataset, names: Sequence[str], time: str | None) -> list[str]:
    """Return the note that names the variables other than these, the axes and their bounds."""
    axes = [find_axis(dataset, role) for role in ROLES]
    bounds = [variable.attrs.get("bounds") for variable in dataset.variables.values()]
    accounted_for = (*names, time, *axes, *bounds)
    return not_read(name for name in dataset.data_vars if name not in accounted_for)


def _check_one_calendar(fields: Sequence[xr.DataArray]) -> None:
    """Refuse fields whose dates are in different calendars."""
    first_times = [field["time"].values[0] for field in fields]
    calendars = {getattr(time, "calendar", "standard") for time in first_times}
    if len(calendars) > 1:
        raise InputError(
            f"the files mix the calendars {' and '.join(sorted(calendars))}. Convert them to one, "
            "as xarray's convert_calendar does."
        )


def _with_time_coordinate(dataset: xr.Dataset, name: str, path: Path) -> xr.Dataset:
    """Return the dataset with the vector `name` as a dimension, as dates if it has CF units."""
    times = dataset[name]
    if times.size == 0:
        raise InputError(f"it has no steps along {name}. Was it written to the end?")
    if not is_dated(times):
        coordinate = (name, times.values, times.attrs)
        return _without_times(dataset, name, name).assign_coords({name: coordinate})

    cf_dates, _ = read_times(dataset, name, path)
    dates = _as_numpy_dates(cf_dates)
    if dates.dtype.kind == "M" and times.attrs["units"].lower().startswith(("nano", "ns")):
        # cftime stops at microseconds, so the nanoseconds are put back.
        nanoseconds = (times.values % 1000).astype("timedelta64[ns]")
        if nanoseconds.any():
            dates = as_dates(dates + nanoseconds)
    return _without_times(dataset, name, name).assign_coords({name: dates})


def _without_times(dataset: xr.Dataset, name: str, dimension: str) -> xr.Dataset:
    """Return the dataset without the vector `name` and its bounds, and its axis as `dimension`."""
    (old_dimension,) = dataset[name].dims
    bounds_name = dataset[name].attrs.get("bounds", name)
    dataset = dataset.drop_vars([name, bounds_name], errors="ignore")
    return dataset.rename_dims({old_dimension: dimension} if old_dimension != dimension else {})


def _as_numpy_dates(dates: np.ndarray) -> np.ndarray:
    """Return cftime's dates as NumPy's, unless their calendar is a model's, or Julian in part."""
    is_real_calendar = dates[0].calendar in ("standard", "proleptic_gregorian")
    if is_real_calendar and min(dates).year > LAST_JULIAN_YEAR:
        return np.array([date.isoformat() for date in dates], "datetime64[us]")
    return dates
