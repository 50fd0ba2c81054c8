"""The Niño 3.4 index, and Koopman modes as maps."""

import numpy as np
import xarray as xr

from koopspec.reading.gridded.grids import select_cells
from koopspec.reading.gridded.regions import NINO34

CONSTANT_TOLERANCE = 1e-4
"""The relative deviation below which a function, stored in single precision, is constant."""

MAX_EDGE_GAP = 1.01
"""How far short of the box's edge a grid may end: one cell, and a little for rounding."""


def covers_nino34(field: xr.DataArray) -> bool:
    """Return whether the grid reaches every edge of the Niño 3.4 box, to within one cell."""
    west, east, south, north = NINO34
    lat, lon = field["lat"].values, field["lon"].values
    rows, columns = select_cells(lat, lon, NINO34)
    return _spans(lon[columns], west, east) and _spans(lat[rows], south, north)


def _spans(axis: np.ndarray, low: float, high: float) -> bool:
    """Return whether an ascending axis has a spacing, and comes within it of both ends."""
    spacings = np.diff(axis)
    if not spacings.size:
        return False
    widest_gap = max(axis[0] - low, high - axis[-1])
    return bool(widest_gap <= MAX_EDGE_GAP * spacings.min())


def area_mean(field: xr.DataArray) -> xr.DataArray:
    """Return the mean over latitude and longitude, with each cell weighted by its area."""
    return field.weighted(xr.ufuncs.cos(np.pi / 180 * field["lat"])).mean(("lat", "lon"))


def in_nino34(field: xr.DataArray) -> xr.DataArray:
    """Return the part of the field that lies in the Niño 3.4 box."""
    rows, columns = select_cells(field["lat"].values, field["lon"].values, NINO34)
    return field.isel(lat=rows, lon=columns)


def nino34(anomaly: xr.DataArray) -> xr.DataArray:
    """Return the area mean of the anomaly over 170°W–120°W, 5°S–5°N."""
    return area_mean(in_nino34(anomaly.astype(float)))


def koopman_modes(eigenfunctions: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return the modes (N, d): the regression of the states on eigenfunctions of unit RMS.

    The mode of a constant eigenfunction is only the mean state, and is set to 0.
    """
    scaled = eigenfunctions / np.sqrt(np.mean(np.abs(eigenfunctions) ** 2, axis=0))
    varies = scaled.std(axis=0) > CONSTANT_TOLERANCE
    return np.linalg.lstsq(scaled, states)[0] * varies[:, None]


def mode_map(mode: np.ndarray, patterns: xr.DataArray) -> xr.DataArray:
    """Return a real map within [−1, 1] of a complex mode, which is given in PCs of `patterns`.

    It shows the phase at which the Niño 3.4 box is warmest, or the whole grid if that lacks it.
    """
    field = _on_grid(mode, patterns)
    reference = in_nino34(field) if covers_nino34(field) else field
    rotation = np.exp(-1j * np.angle(complex(area_mean(reference))))
    at_peak = (field * rotation).real
    largest = float(abs(at_peak).max())
    return at_peak / (largest or 1.0)


def nino_mode(modes: np.ndarray, patterns: xr.DataArray) -> int:
    """Return the index of the mode whose map is most like the Niño 3.4 box.

    It has the greatest |⟨mode, box⟩| / ‖mode‖, as in the authors' code. Where the grid lacks the
    box, it is the largest mode.
    """
    maps = [_on_grid(mode, patterns) for mode in modes]
    if not covers_nino34(patterns):
        return int(np.argmax([float(area_mean(abs(field))) for field in maps]))
    overlaps = np.array([abs(np.nansum(in_nino34(field).values)) for field in maps])
    norms = np.array([np.sqrt(np.nansum(np.abs(field.values) ** 2)) for field in maps])
    return int(np.argmax(overlaps / np.where(norms > 0, norms, np.inf)))


def _on_grid(mode: np.ndarray, patterns: xr.DataArray) -> xr.DataArray:
    """Return the sum of the first EOF patterns, weighted by the mode's entries."""
    values = np.tensordot(mode, patterns.values[: len(mode)], 1)
    return patterns.isel(mode=0, drop=True).copy(data=values)
