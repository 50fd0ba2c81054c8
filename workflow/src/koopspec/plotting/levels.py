"""Level sets of a principal eigenfunction, over the region that the data cover."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from koopspec.plotting.coverage import Function, cover_an_area, evaluate_on_plane
from koopspec.plotting.style import BLUE, axes_or_new, escape_math

LABELS = {
    "phase": "Phase (radians)",
    "amplitude": "Amplitude |φ|",
    "invariant": "Conserved quantity",
    "slow": "Slow coordinate",
    "basins": "Basin",
}
"""What is drawn of each kind of function."""
COLOUR_MAPS = {
    "phase": "twilight",
    "amplitude": "viridis",
    "invariant": "viridis",
    "slow": "RdBu_r",
    "basins": "Set2",
}
"""By the kind of function: cyclic for a phase, diverging for a sign, and distinct for basins."""
OUTSIDE_BASIN_COLOUR = "0.6"
"""A grey that none of those maps holds."""
PHASE_BANDS = 24
"""The bands of colour round a cycle, whose edges are isochrons."""
VALUE_BANDS = 14
"""The bands of colour of any other smooth function, whose edges are its level sets."""
TOP_QUANTILE = 0.995
"""The colours stop at this quantile, so that a few extreme values do not take most of them."""
TOP_AMPLITUDE_QUANTILE = 0.8
"""An amplitude grows without bound towards the edge of its basin, so its colours stop sooner."""
WRAP_FRACTION = 0.7
"""A step over this fraction of the picture's extent is an angle that wraps round."""


@dataclass(frozen=True, eq=False)
class Plane:
    """Two coordinates of the state, and the state whose other coordinates a slice holds fixed.

    Without such a state, the data are projected on the two coordinates.
    """

    coordinates: tuple[int, int]
    through: np.ndarray | None = None


def plot_levels(
    kind: str,
    function: Function,
    states: np.ndarray,
    run: np.ndarray,
    names: Sequence[str],
    plane: Plane | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an eigenfunction over the states (M, d), with one trajectory, `run`, on top.

    `kind` says what is drawn of it: "phase", "amplitude", "invariant", "slow" or "basins". `plane`
    names two coordinates. If it also has a state `through`, it is the slice on which the others are
    that state's.

    One dimension gives a curve, without the run. Two dimensions, or a slice through more, give
    bands of colour. Otherwise the states themselves are coloured: on the `plane` if there is one,
    and else on their first two principal components.
    """
    ax = axes_or_new(ax)
    dimension = states.shape[1]
    if dimension == 1:
        order = np.argsort(states[:, 0])
        ax.plot(states[order, 0], _real_values(kind, function(states))[order], c=BLUE)
        ax.set(xlabel=escape_math(names[0]), ylabel=LABELS[kind])
        return ax

    is_planar = dimension == 2
    if is_planar:
        # Every state gives the same slice: the whole plane. States along a curve stay points.
        through = states[0] if cover_an_area(states) else None
        plane = Plane(plane.coordinates if plane else (0, 1), through)
    points, path, (x_label, y_label) = _project(states, run, names, plane)

    if plane is not None and plane.through is not None:
        x, y, values = evaluate_on_plane(function, states, plane.coordinates, plane.through)
        colours = _fill_bands(kind, x, y, values, ax)
        # A slow coordinate's run is noisy, and with an outline it would hide the bands.
        is_path_outlined = is_planar and kind != "slow"
    else:
        colours = _colour_points(kind, points, function(states), ax)
        is_path_outlined = False
    _add_colour_bar(kind, colours, ax)
    _add_path(path, np.ptp(points, axis=0), is_path_outlined, ax)
    ax.set(xlabel=escape_math(x_label), ylabel=escape_math(y_label))
    return ax


def _real_values(kind: str, values: np.ndarray) -> np.ndarray:
    """Return the real numbers to draw. A phase or an amplitude is NaN outside its basin."""
    is_outside_basin = values == 0
    if kind == "phase":
        return np.where(is_outside_basin, np.nan, np.angle(values))
    if kind == "amplitude":
        return np.where(is_outside_basin, np.nan, np.abs(values))
    return values.real


def _project(
    states: np.ndarray, run: np.ndarray, names: Sequence[str], plane: Plane | None
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the states and the run on the plane or on two principal components, and two labels."""
    if plane is not None:
        labels = [names[coordinate] for coordinate in plane.coordinates]
        return states[:, plane.coordinates], run[:, plane.coordinates], labels
    centre = states.mean(axis=0)
    _, _, directions = np.linalg.svd(states - centre, full_matrices=False)
    components = directions[:2].T
    return (states - centre) @ components, (run - centre) @ components, ["PC 1", "PC 2"]


def _colour_points(kind: str, points: np.ndarray, values: np.ndarray, ax: Axes) -> ScalarMappable:
    """Draw points (M, 2) in the colours of their values, and return the colour scale."""
    shown = _real_values(kind, values)
    colours: Any = _colour_scale(kind, shown)
    x, y = points.T
    ax.scatter(x, y, s=7, c=shown, cmap=colours.cmap, norm=colours.norm, lw=0, rasterized=True)
    return colours


def _fill_bands(
    kind: str, x: np.ndarray, y: np.ndarray, values: np.ma.MaskedArray, ax: Axes
) -> ScalarMappable:
    """Draw complex values (y, x) as bands of colour, and return the colour scale.

    Masked values stay blank, and those outside the function's basin are grey.
    """
    shown = np.ma.masked_array(_real_values(kind, values.data), values.mask)
    colours: Any = _colour_scale(kind, shown.compressed())
    is_blank_or_in_basin = values.mask | np.isfinite(shown.data)
    outside_basin = np.ma.masked_where(is_blank_or_in_basin, np.zeros(values.shape))
    grey = ListedColormap([OUTSIDE_BASIN_COLOUR])
    ax.pcolormesh(x, y, outside_basin, cmap=grey, rasterized=True)
    ax.pcolormesh(x, y, shown, cmap=colours.cmap, norm=colours.norm, rasterized=True)
    if kind == "amplitude" and values.imag.any():
        _add_isochrons(x, y, values, ax)
    return colours


def _add_isochrons(x: np.ndarray, y: np.ndarray, values: np.ma.MaskedArray, ax: Axes) -> None:
    """Draw the eight curves on which a complex function's phase is a multiple of π/4."""
    in_basin = np.ma.masked_equal(values, 0)
    # Im(φ·exp(iθ)) = 0 holds two opposite rays, and unlike the phase itself it has no jump.
    for rotation in np.exp(1j * np.pi * np.arange(4) / 4):
        ax.contour(x, y, (in_basin * rotation).imag, [0], colors="w", linewidths=0.4, alpha=0.6)


def _colour_scale(kind: str, values: np.ndarray) -> ScalarMappable:
    """Return a scale of discrete colours that suits these real values of a kind of function."""
    colour_map = mpl.colormaps[COLOUR_MAPS[kind]]
    finite = values[np.isfinite(values)]
    if kind == "phase":
        edges = np.linspace(-np.pi, np.pi, PHASE_BANDS + 1)
    elif kind == "basins":
        edges = np.arange(-0.5, finite.max(initial=1) + 1)
        basins = np.arange(len(edges) - 1)
        colour_map = ListedColormap(colour_map(basins % colour_map.N))
    else:
        top = TOP_AMPLITUDE_QUANTILE if kind == "amplitude" else TOP_QUANTILE
        low, high = np.quantile(finite, [0, top]) if len(finite) else (0, 1)
        edges = np.linspace(low, high + 1e-12, VALUE_BANDS + 1)  # They rise, even for a constant.
    return ScalarMappable(BoundaryNorm(edges, colour_map.N, clip=True), colour_map)


def _add_colour_bar(kind: str, colours: Any, ax: Axes) -> None:
    """Put the colour scale beside the axes, with ticks that suit the kind of function."""
    ticks: Any = MaxNLocator(6)
    if kind == "phase":
        ticks = [-3, 0, 3]
    elif kind == "basins":
        ticks = colours.norm.boundaries[:-1] + 0.5  # The middle of each band
    ax.figure.colorbar(colours, ax=ax, label=LABELS[kind], ticks=ticks).minorticks_off()


def _add_path(path: np.ndarray, extent: np.ndarray, is_outlined: bool, ax: Axes) -> None:
    """Draw a path (steps, 2) from a dot, broken where an angle wraps, within the present limits.

    `extent` is the range of the data along each of the two axes.
    """
    steps = np.diff(path, axis=0, prepend=path[:1])
    broken_path = np.where(np.abs(steps) > WRAP_FRACTION * extent, np.nan, path)
    style: dict[str, Any] = {"c": "k", "lw": 0.3, "alpha": 0.5}
    if is_outlined:
        style = {"c": "w", "lw": 0.5, "path_effects": [withStroke(linewidth=1.1, foreground="k")]}
    x_limits, y_limits = ax.get_xlim(), ax.get_ylim()
    ax.plot(*broken_path.T, **style)
    ax.plot(*path[0], "wo", mec="k", ms=4)
    ax.set(xlim=x_limits, ylim=y_limits)
