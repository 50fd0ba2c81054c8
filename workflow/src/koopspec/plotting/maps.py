"""Pictures of values over space: lines, images and maps."""

from collections.abc import Hashable, Sequence

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from koopspec.plotting.style import BLUE, escape_math

FLATTEST_ASPECT = 0.1
"""A field with less height over width would be a sliver if it were drawn to scale."""
TALLEST_ASPECT = 3
"""A field with more height over width would be a sliver if it were drawn to scale."""
MOST_SEPARATE_POINTS = 20
"""So few values along a line are more likely a table's columns than a curve, and are not joined."""
LONGEST_TICK_LABEL = 14
"""The characters of a column's name that fit under a tick."""
GAP_FACTOR = 1.5
"""A step in longitude that is this much longer than the one across Greenwich is a gap."""


def plot_field(
    field: xr.DataArray,
    limits: tuple[float, float],
    ax: Axes,
    colour_map: str = "RdBu_r",
    box: Sequence[float] = (),
) -> Axes:
    """Draw real values over one dimension as a line, or over two as an image or a map.

    `limits` are those of the values. Cells without data, such as land, are grey. On a map, whose
    dimensions are `lat` and `lon`, any `box` is outlined: (west, east, south, north).
    """
    if field.ndim == 1:
        return _plot_line(field, limits, ax)
    is_map = field.dims == ("lat", "lon") and {"lat", "lon"} <= set(field.coords)
    if is_map:
        field = _joined_across_greenwich(field)
    row_dim, column_dim = field.dims
    x, y = _positions(field, column_dim), _positions(field, row_dim)
    low, high = limits
    colours = mpl.colormaps[colour_map].with_extremes(bad="0.6")
    ax.pcolormesh(x, y, field.values, cmap=colours, vmin=low, vmax=high, rasterized=True)
    if _aspect_to_scale(field) is not None:
        ax.set_aspect("equal")
    if is_map:
        _label_map(ax, box, western_edge=x[0])
    else:
        ax.set(xlabel=escape_math(str(column_dim)), ylabel=escape_math(str(row_dim)))
        ax.yaxis.set_inverted(row_dim not in field.coords)  # A film's first row is its top.
    return ax


def panel_aspect(field: xr.DataArray) -> float:
    """Return the height over the width of a panel that suits `plot_field`'s picture of a field."""
    if field.ndim == 1:
        return 0.4
    aspect = _aspect_to_scale(field)
    return 0.5 if aspect is None else float(np.clip(aspect, 0.15, 1.2))


def _aspect_to_scale(field: xr.DataArray) -> float | None:
    """Return a plane field's height over its width, or None if it is too thin to draw to scale."""
    height, width = (np.ptp(_positions(field, dim)) for dim in field.dims)
    aspect = height / width
    return aspect if FLATTEST_ASPECT < aspect < TALLEST_ASPECT else None


def _label_map(ax: Axes, box: Sequence[float], western_edge: float) -> None:
    """Label a map's axes in degrees, and outline any box of (west, east, south, north)."""
    if box:
        west, east, south, north = box
        west_on_map = (west - western_edge) % 360 + western_edge
        ax.add_patch(
            Rectangle((west_on_map, south), east - west, north - south, fill=False, lw=0.9)
        )
    ax.locator_params(axis="x", nbins=6, steps=[1, 2, 3, 6, 10])
    ax.xaxis.set_major_formatter(lambda lon, _: _degrees_text((lon + 180) % 360 - 180, "W", "E"))
    ax.yaxis.set_major_formatter(lambda lat, _: _degrees_text(lat, "S", "N"))


def _plot_line(field: xr.DataArray, limits: tuple[float, float], ax: Axes) -> Axes:
    """Draw values over one dimension: a curve, or a few points under any names that they have."""
    (dim,) = field.dims
    positions = _positions(field, dim)
    are_few = field.size <= MOST_SEPARATE_POINTS
    are_named = field[dim].dtype.kind in "OUT"
    ax.plot(positions, field.values, "o" if are_few else "-", c=BLUE, lw=0.8, ms=4)
    if are_few and are_named:
        names = [escape_math(str(name))[:LONGEST_TICK_LABEL] for name in field[dim].values]
        ax.set_xticks(positions, names, rotation=30)
    else:
        ax.set_xlabel(escape_math(str(dim)))
    low, high = limits
    margin = 0.06 * (high - low)
    ax.set_ylim(low - margin, high + margin)
    return ax


def _positions(field: xr.DataArray, dim: Hashable) -> np.ndarray:
    """Return a dimension's coordinate if it is numeric and strictly monotonic, or else 0, 1, …"""
    values = field[dim].values
    if values.dtype.kind in "fiu":
        steps = np.diff(values)
        if (steps > 0).all() or (steps < 0).all():
            return values
    return np.arange(len(values))


def _joined_across_greenwich(field: xr.DataArray) -> xr.DataArray:
    """Return a map in one piece, if its longitudes from 0 to 360 cut it in two at Greenwich."""
    lon = field["lon"].values
    steps = np.diff(lon, prepend=lon[-1] - 360)
    step_across_greenwich = steps[0]
    if steps.max() < GAP_FACTOR * step_across_greenwich:
        return field
    western_edge = lon[steps.argmax()]
    return field.assign_coords(lon=np.where(lon >= western_edge, lon - 360, lon)).sortby("lon")


def _degrees_text(degrees: float, negative_side: str, positive_side: str) -> str:
    """Return a latitude or a longitude such as 20°S. Those of 0° and 180° are on neither side."""
    if abs(degrees) in (0, 180):
        return f"{abs(degrees):g}°"
    side = positive_side if degrees > 0 else negative_side
    return f"{abs(degrees):g}°{side}"
