"""The Niño 3.4 index, and Koopman modes as maps."""

import numpy as np
import xarray as xr

from koopspec.reading.gridded.grids import select_cells
from koopspec.reading.gridded.regions import NINO34

CONSTANT = 1e-4
"""The relative deviation below which a function, stored in single precision, is constant."""


def covers_nino34(field: xr.DataArray) -> bool:
    """Whether the grid reaches every edge of the box, to within one cell."""
    rows, columns = select_cells(field["lat"].values, field["lon"].values, NINO34)
    if min(rows.size, columns.size) < 2:
        return False
    axes = ((field["lon"].values[columns], NINO34[:2]), (field["lat"].values[rows], NINO34[2:]))
    return all(
        max(axis[0] - low, high - axis[-1]) <= 1.01 * np.diff(axis).min()
        for axis, (low, high) in axes
    )


def area_mean(field: xr.DataArray) -> xr.DataArray:
    return field.weighted(xr.ufuncs.cos(np.pi / 180 * field["lat"])).mean(("lat", "lon"))


def in_nino34(field: xr.DataArray) -> xr.DataArray:
    rows, columns = select_cells(field["lat"].values, field["lon"].values, NINO34)
    return field.isel(lat=rows, lon=columns)


def nino34(anomaly: xr.DataArray) -> xr.DataArray:
    """The area mean of the anomaly over 170°W–120°W, 5°S–5°N."""
    return area_mean(in_nino34(anomaly.astype(float)))


def koopman_modes(eigenfunctions: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Modes (N, d) by regression of the state on the eigenfunctions, each scaled to unit RMS.

    That of a constant eigenfunction is only the mean state, and is set to 0.
    """
    scaled = eigenfunctions / np.sqrt(np.mean(np.abs(eigenfunctions) ** 2, axis=0))
    varies = scaled.std(axis=0) > CONSTANT
    return np.linalg.lstsq(scaled, states)[0] * varies[:, None]


def mode_map(mode: np.ndarray, patterns: xr.DataArray) -> xr.DataArray:
    """A mode, given in PCs, on the grid: turned to a positive mean and scaled into [−1, 1]."""
    field = _on_grid(mode, patterns)
    phase = np.exp(-1j * np.angle(complex(area_mean(_focus(field)))))
    turned = (field * phase).real
    return turned / (float(abs(turned).max()) or 1.0)


def nino_mode(modes: np.ndarray, patterns: xr.DataArray) -> int:
    """The mode whose map is most like the Niño 3.4 box: that of greatest |⟨mode, box⟩| / ‖mode‖.

    So the authors' code chooses it. Where the grid lacks the box, it is the largest mode.
    """
    maps = [_on_grid(mode, patterns) for mode in modes]
    if not covers_nino34(patterns):
        return int(np.argmax([float(area_mean(abs(field))) for field in maps]))
    overlaps = np.array([abs(np.nansum(in_nino34(field).values)) for field in maps])
    norms = np.array([np.sqrt(np.nansum(np.abs(field.values) ** 2)) for field in maps])
    return int(np.argmax(overlaps / np.where(norms > 0, norms, np.inf)))


def _focus(field: xr.DataArray) -> xr.DataArray:
    return in_nino34(field) if covers_nino34(field) else field


def _on_grid(mode: np.ndarray, patterns: xr.DataArray) -> xr.DataArray:
    values = np.tensordot(mode, patterns.values[: len(mode)], 1)
    return patterns.isel(mode=0, drop=True).copy(data=values)
