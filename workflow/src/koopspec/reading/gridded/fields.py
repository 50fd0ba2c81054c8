"""`open_field`: gridded files of any usual convention, as one lazy monthly field."""

import warnings
from collections.abc import Iterable, Sequence

import dask.array as da
import numpy as np
import xarray as xr

from koopspec.errors import InputError
from koopspec.reading.files.paths import PathLike, find_files
from koopspec.reading.gridded.grids import CHUNK_VALUES, Piece, read_piece
from koopspec.reading.gridded.months import Month, sort_into_months
from koopspec.reading.gridded.regions import Region, check_region, month_label, month_number

GRID_TOLERANCE = 1e-3
"""Degrees by which the coordinates of one grid may differ between files, through rounding."""

MAX_LISTED_MONTHS = 3
"""A message names so many faulty months, and counts the rest."""

AVERAGED_CHUNK_VALUES = 4 * CHUNK_VALUES
"""The values that are averaged at a time. A month of large maps is split by latitude to fit."""


def open_field(
    paths: PathLike | Iterable[PathLike],
    region: Region | None = None,
    variable: str | None = None,
    *,
    start: str | None = None,
    end: str | None = None,
    max_missing_days: int = 0,
    allow_gaps: bool = False,
) -> xr.DataArray:
    """Return the files' monthly means, as a lazy field (time, lat, lon).

    Temperatures are in °C. Latitude ascends, and longitude ascends in 0..360.

    Args:
        paths: A NetCDF file, a folder, a glob, a Zarr store or a list of them, monthly or finer.
        region: (west, east, south, north) in degrees; the whole grid unless given.
        variable: The field's name, where the files hold several.
        start: The first month, as YYYY-MM.
        end: The last month.
        max_missing_days: How many days a month may lack.
        allow_gaps: Leave out an absent or partial month, which is otherwise an error.

    >>> import tempfile
    >>> months = [month_number(label) for label in ("2000-01", "2000-02", "2000-03")]
    >>> field = monthly_field(np.ones((3, 2, 2)), months, lat=[0, 5], lon=[190, 195])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     field.to_netcdf(f"{folder}/sst.nc")
    ...     open_field(folder, start="2000-02").shape
    (2, 2, 2)
    """
    if region is not None:
        check_region(region)
    pieces = [read_piece(path, region, variable) for path in find_files(paths)]
    _check_alike(pieces)
    months = _usable_months(sort_into_months(pieces), start, end, max_missing_days, allow_gaps)
    means = _monthly_means(pieces, list(months.values()))
    first = pieces[0]
    field = monthly_field(means, list(months), first.lat, first.lon)
    return field.rename(first.variable).assign_attrs(units=first.units)


def monthly_field(
    values: np.ndarray | da.Array, months: Sequence[int], lat: np.ndarray, lon: np.ndarray
) -> xr.DataArray:
    """Return a field of SST that is stamped on the first of each month, given by `month_number`."""
    months_since_1970 = np.array(months) - 12 * 1970
    time = months_since_1970.astype("datetime64[M]").astype("datetime64[s]")
    coordinates = {
        "time": time,
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coordinates, ("time", "lat", "lon"), "sst", {"units": "degC"})


def _check_alike(pieces: Sequence[Piece]) -> None:
    """Refuse files that differ in their grids or in their units."""
    first = pieces[0]
    for piece in pieces[1:]:
        if not (_is_same_axis(first.lat, piece.lat) and _is_same_axis(first.lon, piece.lon)):
            raise InputError(
                f"{first.path} and {piece.path} are on different grids. Regrid them to one."
            )
        if piece.units != first.units:
            raise InputError(
                f"{first.path} is in {first.units!r} and {piece.path} in {piece.units!r}. Give "
                "files of one quantity."
            )


def _is_same_axis(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=GRID_TOLERANCE)


def _usable_months(
    months: dict[int, Month],
    start: str | None,
    end: str | None,
    max_missing_days: int,
    allow_gaps: bool,
) -> dict[int, Month]:
    """Return the months from `start` to `end` that lack no more than `max_missing_days`.

    Any other month in that span is an error or, with `allow_gaps`, is left out with a warning.
    Months are keyed by their number from the start of year 0. `start` and `end` are YYYY-MM.
    """
    first = month_number(start) if start else min(months)
    last = month_number(end) if end else max(months)
    if not min(months) <= first <= last <= max(months):
        raise InputError(
            f"The record runs from {month_label(min(months))} to {month_label(max(months))}. Set "
            "start and end within it."
        )

    usable = {}
    faults = []
    for number in range(first, last + 1):
        month = months.get(number)
        subject = f"the month {month_label(number)}"
        if month is None:
            faults.append(f"{subject} is missing")
        elif month.missing_days > max_missing_days:
            faults.append(f"{subject} is partial (it lacks {month.missing_days:g} days)")
        else:
            usable[number] = month
    if not faults:
        return usable

    summary = _summarise_faults(faults)
    if not (allow_gaps and usable):
        raise InputError(
            f"{summary} Add the files, narrow start and end, raise max_missing_days, or set "
            "allow_gaps to leave such months out."
        )
    warnings.warn(f"{summary} They are left out, and no pair spans them.", stacklevel=3)
    return usable


def _summarise_faults(faults: list[str]) -> str:
    """Return a sentence that lists the first few faults, and counts the rest."""
    listed = ", ".join(faults[:MAX_LISTED_MONTHS])
    if len(faults) > MAX_LISTED_MONTHS:
        listed += f", and {len(faults) - MAX_LISTED_MONTHS} more"
    return f"In this record {listed}."


def _monthly_means(pieces: Sequence[Piece], months: Sequence[Month]) -> da.Array:
    """Return the lazy mean of each month's steps, of shape (month, lat, lon)."""
    maps = da.concatenate([piece.values for piece in pieces])
    file_starts = np.cumsum([0, *(len(piece.dates) for piece in pieces)])
    order = [file_starts[step.file] + step.position for month in months for step in month.steps]
    if order != list(range(len(maps))):
        maps = maps[order]
    if len(order) == len(months):  # Each month has one step, which is its mean.
        return maps

    # Each chunk holds all the steps of one month, for a band of latitudes.
    step_counts = tuple(len(month.steps) for month in months)
    _, _, longitude_count = maps.shape
    rows_per_chunk = max(1, AVERAGED_CHUNK_VALUES // (max(step_counts) * longitude_count))
    maps = maps.rechunk((step_counts, rows_per_chunk, -1))
    mean_chunks = ((1,) * len(months), *maps.chunks[1:])
    return maps.map_blocks(mean_of_steps, chunks=mean_chunks, meta=maps._meta)


def mean_of_steps(steps: np.ndarray) -> np.ndarray:
    """Return each cell's mean over the steps that hold it, with a time axis of length 1."""
    counts = np.isfinite(steps).sum(axis=0, keepdims=True)
    sums = np.nansum(steps, axis=0, dtype=np.float64, keepdims=True)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).astype(steps.dtype)
