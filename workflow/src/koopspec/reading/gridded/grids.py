"""Bring one file's field to the form (time, lat, lon), in °C, cropped to a region."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from koopspec.checks.limits import MAX_CELLS
from koopspec.errors import InputError
from koopspec.reading.gridded.cf import find_axis, read_times
from koopspec.reading.gridded.netcdf import open_raw
from koopspec.reading.gridded.regions import Region, width_of

SST_NAMES = ("sst", "tos", "analysed_sst", "sea_surface_temperature", "surface_temperature")
CHUNK_VALUES = 2**23
SLACK = 1e-4
"""Degrees by which a float32 coordinate may miss the edge of a region."""


@dataclass(frozen=True, eq=False)
class Piece:
    """The steps that one file holds."""

    path: Path
    values: da.Array
    dates: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    variable: str
    units: str
    step_days: float | None
    """What the file's bounds or description say that one step covers."""


def read_piece(path: Path, region: Region | None, variable: str | None) -> Piece:
    dataset = open_raw(path)
    time, lat, lon = axes_of(dataset, path)
    if dataset[time].size == 0:
        raise InputError(f"{path} has no steps along {time}. Was it written to the end?")
    grid = (dataset[lat].dims[0], dataset[lon].dims[0])
    field = dataset[_choose_variable(dataset, {*dataset[time].dims, *grid}, variable, path)]
    for dimension in set(field.dims) - {*dataset[time].dims, *grid}:
        if field.sizes[dimension] > 1:
            raise InputError(
                f"{field.name} in {path} has {field.sizes[dimension]} levels along {dimension}. "
                "Select one and save it first."
            )
        field = field.isel({dimension: 0})
    latitudes, longitudes = (dataset[name].values.astype(float) for name in (lat, lon))
    rows, columns = select_cells(latitudes, longitudes, region)
    if not (rows.size and columns.size):
        raise InputError(
            f"The region {tuple(region or ())} misses the data in {path}, which span "
            f"{longitudes.min():g} to {longitudes.max():g}°E and {latitudes.min():g} to "
            f"{latitudes.max():g}°N. Set region to (west, east, south, north) within that."
        )
    if rows.size * columns.size > MAX_CELLS:
        raise InputError(
            f"{path} has {rows.size * columns.size:,} cells in the region, over the limit of "
            f"{MAX_CELLS:,}. Choose a smaller region, or coarsen the grid."
        )
    # Read only the slab that holds the region; order it afterwards.
    slab = field.isel(
        {dim: slice(i.min(), i.max() + 1) for dim, i in zip(grid, (rows, columns), strict=True)}
    )
    steps = max(1, CHUNK_VALUES // (slab.sizes[grid[0]] * slab.sizes[grid[1]]))
    slab = slab.chunk(dict.fromkeys(grid, -1) | dict.fromkeys(dataset[time].dims, steps))
    values = slab.transpose(..., *grid).data
    values = values if dataset[time].ndim else values[None]
    scale, offset, units = _to_celsius(field, values, path)
    dtype = np.dtype(np.float64 if field.encoding.get("dtype") == np.float64 else np.float32)
    values = values.map_blocks(
        _tidy,
        *(tuple((index - index.min()).tolist()) for index in (rows, columns)),
        scale,
        offset,
        dtype.name,
        chunks=(values.chunks[0], rows.size, columns.size),
        meta=np.empty((0, 0, 0), dtype),
    )
    dates, step_days = read_times(dataset, time, path)
    step_days = step_days or _described_step(dataset, field)
    dataset.close()  # It reopens when read, so a folder of many files holds few open.
    lat_out, lon_out = latitudes[rows], longitudes[columns] % 360
    return Piece(path, values, dates, lat_out, lon_out, str(field.name), units, step_days)


def select_cells(
    lat: np.ndarray, lon: np.ndarray, region: Region | None
) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the region's rows and columns, ascending in latitude and in longitude 0..360."""
    rows = np.argsort(lat)
    columns = np.unique((lon % 360).round(5) % 360, return_index=True)[1]  # 0° and 360° are one.
    if region is not None:
        rows = rows[(lat[rows] >= region[2] - SLACK) & (lat[rows] <= region[3] + SLACK)]
        columns = columns[(lon[columns] - region[0] + SLACK) % 360 <= width_of(region) + 2 * SLACK]
    return rows, columns


def _tidy(
    block: np.ndarray,
    rows: tuple[int, ...],
    columns: tuple[int, ...],
    scale: float,
    offset: float,
    precision: str,
) -> np.ndarray:
    block = block.take(rows, axis=1).take(columns, axis=2)
    # Models mark missing cells with 1e20 and the like, even where no attribute declares it.
    block = np.where(np.abs(block) < 1e19, block, np.nan)
    converted = block.astype(float) * scale + offset if offset or scale != 1 else block
    return converted.astype(precision)


def axes_of(dataset: xr.Dataset, path: Path) -> tuple[str, str, str]:
    names = []
    for role in ("time", "latitude", "longitude"):
        if (name := find_axis(dataset, role)) is None:
            raise InputError(
                f"{path} has no {role} coordinate among {', '.join(map(str, dataset.variables))}. "
                f"Give it the attribute standard_name = '{role}'."
            )
        names.append(name)
    time, lat, lon = names
    if dataset[lat].ndim != 1 or dataset[lon].ndim != 1 or dataset[lat].dims == dataset[lon].dims:
        raise InputError(
            f"{path} is on a curvilinear or unstructured grid: {lat} has dimensions "
            f"{dataset[lat].dims}. Regrid it to latitude and longitude first, with xESMF or CDO."
        )
    return time, lat, lon


def _choose_variable(dataset: xr.Dataset, dims: set, wanted: str | None, path: Path) -> str:
    fields = [str(name) for name, field in dataset.data_vars.items() if dims <= set(field.dims)]
    if not fields or (wanted is not None and wanted not in fields):
        raise InputError(
            f"{path} has no variable {wanted + ' ' if wanted else ''}on time, latitude and "
            f"longitude. Its fields: {', '.join(fields) or 'none'}."
        )
    return choose_field(dataset, fields, wanted, path)


def choose_field(dataset: xr.Dataset, fields: list[str], wanted: str | None, path: Path) -> str:
    """The field that is wanted, or else the only one, or the only sea surface temperature."""
    temperatures = [
        name
        for name in fields
        if not _is_anomaly(dataset[name])
        and (
            name.lower() in SST_NAMES
            or re.fullmatch(
                r"sea_surface_\w*temperature", dataset[name].attrs.get("standard_name", "")
            )
        )
    ]
    candidates = [wanted] if wanted else temperatures or fields
    if len(candidates) > 1:
        raise InputError(
            f"{path} has several candidate variables: {', '.join(candidates)}. Choose one with "
            "the setting `variable`."
        )
    return candidates[0]


def _is_anomaly(field: xr.DataArray) -> bool:
    words = f"{field.name} {field.attrs.get('long_name')} {field.attrs.get('standard_name')}"
    return bool(re.search(r"anom|\bssta\b", words.lower()))


def _to_celsius(field: xr.DataArray, values: da.Array, path: Path) -> tuple[float, float, str]:
    """Scale, offset and new units. A field that is no temperature keeps its own."""
    units = str(field.attrs.get("units", ""))
    plain = re.sub(r"degrees?|deg|[°_\s]", "", units.lower())
    absolute = not _is_anomaly(field)
    if not units and str(field.name).lower() in SST_NAMES:
        first = values[0].compute()
        plain = "k" if ((first > 200) & (first < 400)).any() else "c"
        if plain == "k":
            warnings.warn(f"{field.name} in {path} has no units; read as kelvin.", stacklevel=2)
    if plain in ("k", "kelvin", "kelvins"):
        return 1.0, -273.15 * absolute, "degC"
    if plain in ("f", "fahrenheit"):
        return 5 / 9, -160 / 9 * absolute, "degC"
    return 1.0, 0.0, "degC" if plain in ("c", "celsius", "celcius", "centigrade") else units


def _described_step(dataset: xr.Dataset, field: xr.DataArray) -> float | None:
    texts = [
        field.attrs.get("long_name"),
        dataset.attrs.get("frequency"),
        dataset.attrs.get("title"),
    ]
    for text in map(str, texts):
        if re.search(r"monthly|^mon$", text, re.IGNORECASE):
            return 30.0
        if re.search(r"daily|^day$", text, re.IGNORECASE):
            return 1.0
    return None
