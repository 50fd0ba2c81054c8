"""Pictures of values over space: lines, images and maps."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from koopspec.plotting.style import BLUE, plain


def plot_field(
    field: xr.DataArray,
    limits: tuple[float, float],
    ax: Axes,
    colours: str = "RdBu_r",
    box: Sequence[float] = (),
) -> Axes:
    """Real values on one dimension or two. Cells without data, land above all, are grey.

    On a map, `box` outlines (west, east, south, north).
    """
    if field.ndim == 1:
        return _plot_line(field, limits, ax)
    is_map = field.dims == ("lat", "lon") and {"lat", "lon"} <= set(field.coords)
    field = _contiguous(field) if is_map else field
    y, x = (_positions(field, dim) for dim in field.dims)
    scale = mpl.colormaps[colours].with_extremes(bad="0.6")
    ax.pcolormesh(x, y, field.values, cmap=scale, vmin=limits[0], vmax=limits[1], rasterized=True)
    if 0.1 < np.ptp(y) / np.ptp(x) < 3:
        ax.set_aspect("equal")
    if not is_map:
        ax.set(xlabel=plain(str(field.dims[1])), ylabel=plain(str(field.dims[0])))
        ax.yaxis.set_inverted(field.dims[0] not in field.coords)  # A film's first row is its top.
        return ax
    if box:
        west, east, south, north = box
        corner = ((west - x[0]) % 360 + x[0], south)
        ax.add_patch(Rectangle(corner, east - west, north - south, fill=False, lw=0.9))
    ax.locator_params(axis="x", nbins=6, steps=[1, 2, 3, 6, 10])
    ax.xaxis.set_major_formatter(lambda lon, _: _degrees((lon + 180) % 360 - 180, "W", "E"))
    ax.yaxis.set_major_formatter(lambda lat, _: _degrees(lat, "S", "N"))
    return ax


def proportion(field: xr.DataArray) -> float:
    """The height over the width at which `plot_field` looks right."""
    if field.ndim == 1:
        return 0.4
    y, x = (_positions(field, dim) for dim in field.dims)
    ratio = np.ptp(y) / np.ptp(x)
    return float(np.clip(ratio, 0.15, 1.2)) if 0.1 < ratio < 3 else 0.5


def _plot_line(field: xr.DataArray, limits: tuple[float, float], ax: Axes) -> Axes:
    (dim,) = field.dims
    x, few = _positions(field, dim), field.size <= 20
    ax.plot(x, field.values, "o" if few else "-", c=BLUE, lw=0.8, ms=4)
    if few and field[dim].dtype.kind in "OUT":
        ax.set_xticks(x, [plain(str(name))[:14] for name in field[dim].values], rotation=30)
    else:
        ax.set_xlabel(plain(str(dim)))
    margin = 0.06 * (limits[1] - limits[0])
    ax.set_ylim(limits[0] - margin, limits[1] + margin)
    return ax


def _positions(field: xr.DataArray, dim: object) -> np.ndarray:
    """The coordinate if it is one of numbers in order, or else the index."""
    values = field[dim].values
    ordered = values.dtype.kind in "fiu" and abs(np.sign(np.diff(values)).sum()) == len(values) - 1
    return values if ordered else np.arange(len(values))


def _contiguous(maps: xr.DataArray) -> xr.DataArray:
    """Join the two ends of a region that crosses Greenwich."""
    lon = maps["lon"].values
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    if gaps.max() < 1.5 * gaps[0]:
        return maps
    return maps.assign_coords(lon=np.where(lon >= lon[gaps.argmax()], lon - 360, lon)).sortby("lon")


def _degrees(value: float, negative: str, positive: str) -> str:
    side = "" if abs(value) in (0, 180) else positive if value > 0 else negative
    return f"{abs(value):g}°{side}"
