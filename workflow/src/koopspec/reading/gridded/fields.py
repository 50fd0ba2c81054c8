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
    """A lazy monthly field (time, lat, lon): °C, latitude ascending, longitude ascending in 0..360.

    Args:
        paths: A NetCDF file, a folder, a glob, a Zarr store or a list of them, monthly or finer.
        region: (west, east, south, north) in degrees; the whole grid unless given.
        variable: The field's name, where the files hold several.
        start: The first month, as YYYY-MM.
        end: The last month.
        max_missing_days: How many days a month may lack.
        allow_gaps: Leave out an absent or partial month, which is otherwise an error.

    >>> import tempfile
    >>> field = monthly_field(np.ones((3, 2, 2)), range(24000, 24003), [0, 5], [190, 195])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     field.to_netcdf(f"{folder}/sst.nc")
    ...     open_field(folder, start="2000-02").shape
    (2, 2, 2)
    """
    if region is not None:
        check_region(region)
    pieces = [read_piece(path, region, variable) for path in find_files(paths)]
    _check_alike(pieces)
    months = _usable(sort_into_months(pieces), start, end, max_missing_days, allow_gaps)
    field = monthly_field(
        _means(pieces, list(months.values())), list(months), pieces[0].lat, pieces[0].lon
    )
    return field.rename(pieces[0].variable).assign_attrs(units=pieces[0].units)


def monthly_field(
    values: np.ndarray | da.Array, months: Sequence[int], lat: np.ndarray, lon: np.ndarray
) -> xr.DataArray:
    """A field stamped on the first of each month, given by `month_number`."""
    time = (np.array(months) - 12 * 1970).astype("datetime64[M]").astype("datetime64[s]")
    coordinates = {
        "time": time,
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coordinates, ("time", "lat", "lon"), "sst", {"units": "degC"})


def _check_alike(pieces: Sequence[Piece]) -> None:
    first = pieces[0]
    for piece in pieces[1:]:
        axes = ((first.lat, piece.lat), (first.lon, piece.lon))
        if any(a.shape != b.shape or not np.allclose(a, b, 0, 1e-3) for a, b in axes):
            raise InputError(
                f"{first.path} and {piece.path} are on different grids. Regrid them to one."
            )
        if piece.units != first.units:
            raise InputError(
                f"{first.path} is in {first.units!r} and {piece.path} in {piece.units!r}. Give "
                "files of one quantity."
            )


def _usable(
    months: dict[int, Month], start: str | None, end: str | None, tolerated: int, allow_gaps: bool
) -> dict[int, Month]:
    first = month_number(start) if start else min(months)
    last = month_number(end) if end else max(months)
    if first > last or first < min(months) or last > max(months):
        raise InputError(
            f"The record runs from {month_label(min(months))} to {month_label(max(months))}. Set "
            "start and end within it."
        )
    faults = {
        number: f"is partial (it lacks {months[number].missing_days:g} days)"
        if number in months
        else "is missing"
        for number in range(first, last + 1)
        if number not in months or months[number].missing_days > tolerated
    }
    usable = {n: month for n, month in months.items() if first <= n <= last and n not in faults}
    if faults:
        listed = [f"the month {month_label(n)} {fault}" for n, fault in list(faults.items())[:3]]
        more = f", and {len(faults) - 3} more" if len(faults) > 3 else ""
        summary = f"In this record {', '.join(listed)}{more}."
        if not (allow_gaps and usable):
            raise InputError(
                f"{summary} Add the files, narrow start and end, raise max_missing_days, or set "
                "allow_gaps to leave such months out."
            )
        warnings.warn(f"{summary} They are left out, and no pair spans them.", stacklevel=3)
    return usable


def _means(pieces: Sequence[Piece], months: Sequence[Month]) -> da.Array:
    starts = np.cumsum([0, *(len(piece.dates) for piece in pieces)])
    order = [starts[file] + index for month in months for file, index in month.steps]
    steps = da.concatenate([piece.values for piece in pieces])
    if order != list(range(len(steps))):
        steps = steps[order]
    if len(order) == len(months):
        return steps
    rows = max(1, 4 * CHUNK_VALUES // (max(len(month.steps) for month in months) * steps.shape[2]))
    steps = steps.rechunk((tuple(len(month.steps) for month in months), rows, -1))
    return steps.map_blocks(
        mean_of_steps, chunks=((1,) * len(months), *steps.chunks[1:]), meta=steps._meta
    )


def mean_of_steps(steps: np.ndarray) -> np.ndarray:
    """Each cell's mean over the steps that hold it, with a time axis of length 1."""
    counts = np.isfinite(steps).sum(axis=0, keepdims=True)
    sums = np.nansum(steps, axis=0, dtype=np.float64, keepdims=True)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).astype(steps.dtype)
