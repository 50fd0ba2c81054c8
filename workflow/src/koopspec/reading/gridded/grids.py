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
from koopspec.reading.gridded.cf import ROLES, find_axis, is_rectilinear
from koopspec.reading.gridded.cf_times import read_times
from koopspec.reading.gridded.netcdf import open_raw
from koopspec.reading.gridded.regions import Region, width_of

SST_NAMES = ("sst", "tos", "analysed_sst", "sea_surface_temperature", "surface_temperature")
"""What the usual data sets and models call the sea surface temperature."""

CHUNK_VALUES = 2**23
"""The values that are read at a time: 32 MB in single precision."""

EDGE_TOLERANCE = 1e-4
"""Degrees by which a float32 coordinate may miss the edge of a region."""

LONGITUDE_DECIMALS = 5
"""Longitudes that agree to so many decimals are one meridian."""

MIN_UNDECLARED_FILL = 1e19
"""Models mark missing cells with 1e20 and the like, even where no attribute declares it."""

KELVIN_RANGE = (200, 400)
"""A sea surface temperature between these values can only be in kelvin."""

NOMINAL_MONTH_DAYS = 30.0
"""The step that stands for a calendar month, whatever its true length."""


@dataclass(frozen=True, eq=False)
class Piece:
    """The part of a record that one file holds."""

    path: Path
    values: da.Array
    """(time, lat, lon), not yet loaded."""
    dates: np.ndarray
    """cftime's dates, in the file's own calendar."""
    lat: np.ndarray
    """Degrees north, ascending."""
    lon: np.ndarray
    """Degrees east, ascending in 0..360."""
    variable: str
    units: str
    step_days: float | None
    """The days that one step covers, if the file's bounds or its description say."""


def read_piece(path: Path, region: Region | None, variable: str | None) -> Piece:
    """Return a file's field within the region, lazily, and in °C if it is a temperature."""
    dataset = open_raw(path)
    time, lat, lon = _find_axes(dataset, path)
    field = _field_on(dataset, {*time.dims, *lat.dims, *lon.dims}, variable, path)
    latitudes = lat.values.astype(float)
    longitudes = lon.values.astype(float)
    rows, columns = _cells_to_read(latitudes, longitudes, region, path)

    # Read only the box that holds the region, and put its cells in order afterwards.
    box = _bounding_box(field, time, lat, lon, rows, columns)
    scale, offset, units = _conversion_to_celsius(field, box, path)
    dtype = np.dtype(np.float64 if field.encoding.get("dtype") == np.float64 else np.float32)
    # Each block keeps the region's rows and columns, counted from the box's corner, and becomes
    # scale * value + offset.
    values = box.map_blocks(
        _select_and_convert,
        tuple((rows - rows.min()).tolist()),
        tuple((columns - columns.min()).tolist()),
        scale,
        offset,
        dtype.name,
        chunks=(box.chunks[0], rows.size, columns.size),
        meta=np.empty((0, 0, 0), dtype),
    )
    dates, step_days = read_times(dataset, str(time.name), path)
    dataset.close()  # It reopens when read, so a folder of many files holds few open.
    return Piece(
        path=path,
        values=values,
        dates=dates,
        lat=latitudes[rows],
        lon=longitudes[columns] % 360,
        variable=str(field.name),
        units=units,
        step_days=step_days or _described_step(dataset, field),
    )


def select_cells(
    lat: np.ndarray, lon: np.ndarray, region: Region | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the region's rows and of its columns.

    They ascend in latitude, and in longitude from 0 to 360. A repeated meridian, such as 0° and
    360°, comes once.
    """
    rows = np.argsort(lat)
    meridians = (lon % 360).round(LONGITUDE_DECIMALS) % 360
    _, columns = np.unique(meridians, return_index=True)
    if region is None:
        return rows, columns
    west, _, south, north = region
    row_is_inside = (lat[rows] >= south - EDGE_TOLERANCE) & (lat[rows] <= north + EDGE_TOLERANCE)
    degrees_from_west = (lon[columns] - west + EDGE_TOLERANCE) % 360
    column_is_inside = degrees_from_west <= width_of(region) + 2 * EDGE_TOLERANCE
    return rows[row_is_inside], columns[column_is_inside]


def choose_field(dataset: xr.Dataset, fields: list[str], wanted: str | None, path: Path) -> str:
    """Return the wanted name, or else that of the only sea surface temperature or only field."""
    if wanted:
        return wanted
    candidates = [name for name in fields if _is_sst(dataset[name])] or fields
    if len(candidates) > 1:
        raise InputError(
            f"{path} has several candidate variables: {', '.join(candidates)}. Choose one with "
            "the setting `variable`."
        )
    return candidates[0]


def _find_axes(dataset: xr.Dataset, path: Path) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return the time, latitude and longitude, or refuse a file without steps on a plain grid."""
    axes = []
    for role in ROLES:
        name = find_axis(dataset, role)
        if name is None:
            raise InputError(
                f"{path} has no {role} coordinate among {', '.join(map(str, dataset.variables))}. "
                f"Give it the attribute standard_name = '{role}'."
            )
        axes.append(dataset[name])
    time, lat, lon = axes
    if not is_rectilinear(lat, lon):
        raise InputError(
            f"{path} is on a curvilinear or unstructured grid: {lat.name} has dimensions "
            f"{lat.dims}. Regrid it to latitude and longitude first, with xESMF or CDO."
        )
    if time.size == 0:
        raise InputError(f"{path} has no steps along {time.name}. Was it written to the end?")
    return time, lat, lon


def _field_on(dataset: xr.Dataset, dims: set, wanted: str | None, path: Path) -> xr.DataArray:
    """Return the variable to read on these dimensions, without any others of length one."""
    names = [str(name) for name, field in dataset.data_vars.items() if dims <= set(field.dims)]
    if not names or (wanted is not None and wanted not in names):
        variable = f"variable {wanted}" if wanted else "variable"
        raise InputError(
            f"{path} has no {variable} on time, latitude and longitude. Its fields: "
            f"{', '.join(names) or 'none'}."
        )
    field = dataset[choose_field(dataset, names, wanted, path)]
    for dimension in set(field.dims) - dims:
        if field.sizes[dimension] > 1:
            raise InputError(
                f"{field.name} in {path} has {field.sizes[dimension]} levels along {dimension}. "
                "Select one and save it first."
            )
        field = field.isel({dimension: 0})
    return field


def _cells_to_read(
    lat: np.ndarray, lon: np.ndarray, region: Region | None, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Return the region's rows and columns, or refuse a region with no cells or too many."""
    rows, columns = select_cells(lat, lon, region)
    cell_count = rows.size * columns.size
    if cell_count == 0:
        raise InputError(
            f"The region {tuple(region or ())} misses the data in {path}, which span "
            f"{lon.min():g} to {lon.max():g}°E and {lat.min():g} to {lat.max():g}°N. Set region "
            "to (west, east, south, north) within that."
        )
    if cell_count > MAX_CELLS:
        raise InputError(
            f"{path} has {cell_count:,} cells in the region, over the limit of {MAX_CELLS:,}. "
            "Choose a smaller region, or coarsen the grid."
        )
    return rows, columns


def _bounding_box(
    field: xr.DataArray,
    time: xr.DataArray,
    lat: xr.DataArray,
    lon: xr.DataArray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> da.Array:
    """Return the smallest slice of the field that holds these rows and columns.

    It is lazy, of shape (time, lat, lon), and each chunk holds whole maps.
    """
    (lat_dim,), (lon_dim,) = lat.dims, lon.dims
    row_span = slice(rows.min(), rows.max() + 1)
    column_span = slice(columns.min(), columns.max() + 1)
    box = field.isel({lat_dim: row_span, lon_dim: column_span})
    steps_per_chunk = max(1, CHUNK_VALUES // (box.sizes[lat_dim] * box.sizes[lon_dim]))
    chunks = {lat_dim: -1, lon_dim: -1} | dict.fromkeys(time.dims, steps_per_chunk)
    values = box.chunk(chunks).transpose(..., lat_dim, lon_dim).data
    # A file of one step may have its time as a scalar, and no dimension for it.
    return values if time.ndim else values[None]


def _select_and_convert(
    block: np.ndarray,
    rows: tuple[int, ...],
    columns: tuple[int, ...],
    scale: float,
    offset: float,
    dtype_name: str,
) -> np.ndarray:
    """Return these rows and columns of a block (time, lat, lon), times `scale` plus `offset`."""
    block = block.take(rows, axis=1).take(columns, axis=2)
    block = np.where(np.abs(block) < MIN_UNDECLARED_FILL, block, np.nan)
    if offset != 0 or scale != 1:
        block = block.astype(float) * scale + offset
    return block.astype(dtype_name)


def _is_sst(field: xr.DataArray) -> bool:
    """Return whether the field is named as a sea surface temperature, and not as its anomaly."""
    if _is_anomaly(field):
        return False
    if str(field.name).lower() in SST_NAMES:
        return True
    standard_name = field.attrs.get("standard_name", "")
    return bool(re.fullmatch(r"sea_surface_\w*temperature", standard_name))


def _is_anomaly(field: xr.DataArray) -> bool:
    names = f"{field.name} {field.attrs.get('long_name')} {field.attrs.get('standard_name')}"
    return bool(re.search(r"anom|\bssta\b", names.lower()))


def _conversion_to_celsius(
    field: xr.DataArray, values: da.Array, path: Path
) -> tuple[float, float, str]:
    """Return the scale and the offset that bring a temperature to °C, and the units after them.

    An anomaly is a difference, so it takes no offset. A field that is no temperature keeps its own
    units. A sea surface temperature without units is judged by its first map.
    """
    units = str(field.attrs.get("units", ""))
    scale_name = re.sub(r"degrees?|deg|[°_\s]", "", units.lower())
    if not units and str(field.name).lower() in SST_NAMES:
        first_map = values[0].compute()
        low, high = KELVIN_RANGE
        if ((first_map > low) & (first_map < high)).any():
            scale_name = "kelvin"
            warnings.warn(f"{field.name} in {path} has no units; read as kelvin.", stacklevel=2)
        else:
            scale_name = "celsius"

    if scale_name in ("k", "kelvin", "kelvins"):
        scale, offset = 1.0, -273.15
    elif scale_name in ("f", "fahrenheit"):
        scale, offset = 5 / 9, -160 / 9  # °C = (°F − 32) · 5/9.
    elif scale_name in ("c", "celsius", "celcius", "centigrade"):
        scale, offset = 1.0, 0.0
    else:
        return 1.0, 0.0, units
    if _is_anomaly(field):
        offset = -0.0  # Adding this changes no value, not even the sign of a zero.
    return scale, offset, "degC"


def _described_step(dataset: xr.Dataset, field: xr.DataArray) -> float | None:
    """Return the step in days, if the file describes its data as monthly or as daily."""
    descriptions = [
        field.attrs.get("long_name"),
        dataset.attrs.get("frequency"),
        dataset.attrs.get("title"),
    ]
    for description in map(str, descriptions):
        if re.search(r"monthly|^mon$", description, re.IGNORECASE):
            return NOMINAL_MONTH_DAYS
        if re.search(r"daily|^day$", description, re.IGNORECASE):
            return 1.0
    return None
