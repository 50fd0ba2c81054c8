"""NetCDF files and Zarr stores at their own time step: series, or a field on any dimensions."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.reading.gridded.cf import find_axis, is_dated, read_times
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


def read_dataset(path: Path, options: Options) -> Table | xr.DataArray:
    """Series as a table, or else a lazy field."""
    dataset = open_raw(path)
    name = options.time if options.time in dataset.variables else find_axis(dataset, "time")
    if name and dataset[name].ndim == 1:
        if options.time == NONE:
            dataset = _along(dataset, name, "time" if name == "T" else name)
        else:
            dataset, options = _with_time(dataset, name, path), replace(options, time=name)
    variables = choose_variables(dataset, options)
    fields = [each for each in variables if is_field(each, options)]
    if not fields:
        check_memory(32.0 * sum(each.size for each in variables), "It", "choose one --variable")
        with dataset:
            table = table_of_variables(str(path), variables, options)
        names = [str(variable.name) for variable in variables]
        return with_notes(table, _unread(dataset, names, options.time))
    most = max(each.ndim for each in fields)
    names = [str(each.name) for each in fields if each.ndim == most]
    field = dataset[choose_field(dataset, names, options.variable, path)]
    time = field.dims.index(time_dimension(field, options.time, options.field))
    stored = field.encoding.get("chunksizes") or field.encoding.get("chunks")
    chunks = dict(zip(field.dims, stored or slab_chunks(field.shape, time), strict=True))
    return field.chunk(chunks).rename({field.dims[time]: "time"})


def unread_variables(path: Path, names: Sequence[str], time: str | None) -> list[str]:
    """The note that names a file's variables other than these and its time, if it has any."""
    with open_raw(path) as dataset:
        return _unread(dataset, names, time)


def _unread(dataset: xr.Dataset, names: Sequence[str], time: str | None) -> list[str]:
    axes = [find_axis(dataset, axis) for axis in ("time", "latitude", "longitude")]
    bounds = [variable.attrs.get("bounds") for variable in dataset.variables.values()]
    return not_read(
        name for name in dataset.data_vars if name not in (*names, time, *axes, *bounds)
    )


def join_fields(source: str, fields: Sequence[xr.DataArray], options: Options) -> Record:
    """The fields of several files, end to end in time."""
    stamps = [field["time"].values[0] for field in fields]
    if len(kinds := {getattr(each, "calendar", "standard") for each in stamps}) > 1:
        raise InputError(
            f"the files mix the calendars {' and '.join(sorted(kinds))}. Convert them to one, as "
            "xarray's convert_calendar does."
        )
    try:
        joined = xr.concat(fields, "time", coords="minimal", compat="override", join="exact")
    except ValueError:
        raise InputError("the files are on different grids. Regrid them to one.") from None
    if len(fields) > 1 and "time" in joined.coords:  # Where files overlap, the later one wins.
        joined = joined.drop_duplicates("time", keep="last")
    single = [dim for dim, size in joined.sizes.items() if size == 1 and dim != "time"]
    stamped = "time" in joined.coords and joined.sizes["time"] > 1
    time = "none" if options.time == "none" else "time" if stamped else None
    return record_of_field(
        source, joined.squeeze(single, drop=True), replace(options, time=time, field=True)
    )


def read_steps(path: Path, region: Region | None, variable: str | None) -> xr.DataArray:
    """A field on latitude and longitude, cropped and in °C as `open_field` has it."""
    piece = read_piece(path, region, variable)
    coordinates = {"time": _as_dates(piece.dates), "lat": piece.lat, "lon": piece.lon}
    dims = ("time", "lat", "lon")
    return xr.DataArray(piece.values, coordinates, dims, piece.variable, {"units": piece.units})


def _with_time(dataset: xr.Dataset, name: str, path: Path) -> xr.Dataset:
    """The dataset with `name` as a dimension, and its CF times decoded."""
    times = dataset[name]
    if times.size == 0:
        raise InputError(f"it has no steps along {name}. Was it written to the end?")
    if not is_dated(times):
        return _along(dataset, name, name).assign_coords({name: (name, times.values, times.attrs)})
    stamps = _as_dates(read_times(dataset, name, path)[0])
    if stamps.dtype.kind == "M" and times.attrs["units"].lower().startswith(("nano", "ns")):
        rest = (times.values % 1000).astype("timedelta64[ns]")
        stamps = as_dates(stamps + rest) if rest.any() else stamps
    return _along(dataset, name, name).assign_coords({name: stamps})


def _along(dataset: xr.Dataset, name: str, dimension: str) -> xr.Dataset:
    """Without the variable `name` and its bounds, and with its axis as `dimension`."""
    (axis,), bounds = dataset[name].dims, dataset[name].attrs.get("bounds", name)
    dataset = dataset.drop_vars([name, bounds], errors="ignore")
    return dataset.rename_dims({axis: dimension} if axis != dimension else {})


def _as_dates(dates: np.ndarray) -> np.ndarray:
    """NumPy's dates, unless the calendar is a model's, or Julian in part."""
    if dates[0].calendar in ("standard", "proleptic_gregorian") and min(dates).year > 1582:
        return np.array([date.isoformat() for date in dates], "datetime64[us]")
    return dates
