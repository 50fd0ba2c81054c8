"""Level sets of a principal eigenfunction, over the region that the data cover."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay, KDTree

from koopspec.errors import InputError
from koopspec.plotting.style import BLUE, given_or_new, plain

GRID = 200
SLICE_GRID = 120
NEAR = 0.15
"""The RMS distance from the data, in standard deviations, within which a slice is drawn."""
THIN = 0.1
OUTSIDE = "0.6"
LOOKS = {
    "phase": ("Phase (radians)", "twilight"),
    "amplitude": ("Amplitude |φ|", "viridis"),
    "invariant": ("Conserved quantity", "viridis"),
    "slow": ("Slow coordinate", "RdBu_r"),
    "basins": ("Basin", "Set2"),
}

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Plane:
    """Two coordinates of the state, and the state whose other coordinates a slice holds fixed."""

    coordinates: tuple[int, int]
    through: np.ndarray | None = None


def shown_part(kind: str, values: np.ndarray) -> np.ndarray:
    """The real values to draw. A phase or an amplitude is NaN outside its basin, where it is 0."""
    if kind not in ("phase", "amplitude"):
        return values.real
    return np.where(values == 0, np.nan, np.angle(values) if kind == "phase" else np.abs(values))


def plot_levels(
    kind: str,
    function: Function,
    states: np.ndarray,
    run: np.ndarray,
    names: Sequence[str],
    plane: Plane | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A curve in one dimension, filled contours in two or on a slice, and else coloured states.

    Without a plane, more than two dimensions are shown on their first two principal components.
    """
    ax = given_or_new(ax)
    if states.shape[1] == 1:
        order = np.argsort(states[:, 0])
        ax.plot(states[order, 0], shown_part(kind, function(states))[order], c=BLUE)
        ax.set(xlabel=plain(names[0]), ylabel=LOOKS[kind][0])
        return ax
    if states.shape[1] == 2:
        through = states[0] if _fill_an_area(states) else None
        plane = Plane(plane.coordinates if plane else (0, 1), through)
    if plane:
        labels = [names[coordinate] for coordinate in plane.coordinates]
        points, path = states[:, plane.coordinates], run[:, plane.coordinates]
    else:
        centre = states.mean(axis=0)
        axes = np.linalg.svd(states - centre, full_matrices=False)[2][:2].T
        labels, points, path = ["PC 1", "PC 2"], (states - centre) @ axes, (run - centre) @ axes
    is_filled = plane is not None and plane.through is not None
    if plane and is_filled:
        colours = _fill(kind, function, states, plane, ax)
    else:
        values = shown_part(kind, function(states))
        colours = _colours(kind, values)
        style = {"cmap": colours.cmap, "norm": colours.norm, "lw": 0, "rasterized": True}
        ax.scatter(points[:, 0], points[:, 1], 7, values, **style)  # type: ignore[arg-type]
    _add_bar(kind, colours, ax)
    is_outlined = states.shape[1] == 2 and is_filled and kind != "slow"
    _add_path(path, np.ptp(points, axis=0), is_outlined, ax)
    ax.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]))
    return ax


def _fill(kind: str, function: Function, states: np.ndarray, plane: Plane, ax: Axes) -> Any:
    """Draw the function on the plane, and return its colour scale."""
    x, y, grid = _on_grid(function, states, plane)
    shown = np.ma.masked_array(shown_part(kind, grid.data), grid.mask)
    colours: Any = _colours(kind, shown.compressed())
    outside = np.ma.masked_where(grid.mask | np.isfinite(shown.data), np.zeros(grid.shape))
    ax.pcolormesh(x, y, outside, cmap=ListedColormap([OUTSIDE]), rasterized=True)
    ax.pcolormesh(x, y, shown, cmap=colours.cmap, norm=colours.norm, rasterized=True)
    if kind == "amplitude" and grid.imag.any():  # Its isochrons, as rays of equal phase.
        for turn in np.exp(1j * np.pi * np.arange(4) / 4):
            turned = (np.ma.masked_equal(grid, 0) * turn).imag
            ax.contour(x, y, turned, [0], colors="w", linewidths=0.4, alpha=0.6)
    return colours


def _colours(kind: str, values: np.ndarray) -> ScalarMappable:
    scale, finite = mpl.colormaps[LOOKS[kind][1]], values[np.isfinite(values)]
    if kind == "phase":
        levels = np.linspace(-np.pi, np.pi, 25)
    elif kind == "basins":
        levels = np.arange(-0.5, finite.max(initial=1) + 1)
        scale = ListedColormap(scale(np.arange(len(levels) - 1) % 8))
    else:
        # An amplitude grows without bound towards the edge of its basin.
        shares = [0, 0.8 if kind == "amplitude" else 0.995]
        low, high = np.quantile(finite, shares) if len(finite) else (0, 1)
        levels = np.linspace(low, high + 1e-12, 15)
    return ScalarMappable(BoundaryNorm(levels, scale.N, clip=True), scale)


def _add_bar(kind: str, colours: Any, ax: Axes) -> None:
    basins = colours.norm.boundaries[:-1] + 0.5
    ticks = {"phase": [-3, 0, 3], "basins": basins}.get(kind, MaxNLocator(6))
    ax.figure.colorbar(colours, ax=ax, label=LOOKS[kind][0], ticks=ticks).minorticks_off()


def _add_path(path: np.ndarray, extent: np.ndarray, is_outlined: bool, ax: Axes) -> None:
    """A held-out path from a dot, broken where an angle wraps. It leaves the axes' limits alone."""
    jumps = np.abs(np.diff(path, axis=0, prepend=path[:1])) > 0.7 * extent
    style: dict[str, Any] = {"c": "k", "lw": 0.3, "alpha": 0.5}
    if is_outlined:
        style = {"c": "w", "lw": 0.5, "path_effects": [withStroke(linewidth=1.1, foreground="k")]}
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.plot(*np.where(jumps, np.nan, path).T, **style)
    ax.plot(*path[0], "wo", mec="k", ms=4)
    ax.set(**limits)


def _on_grid(function: Function, states: np.ndarray, plane: Plane) -> tuple[Any, ...]:
    """The plane's axes, and the values, which are masked where the data do not support them."""
    is_slice = states.shape[1] > 2
    near = _near_slice(states, plane) if is_slice else states
    count = SLICE_GRID if is_slice else GRID
    margin = is_slice * NEAR * np.sqrt(states.shape[1]) * states.std(axis=0)
    low, high = near.min(axis=0) - margin, near.max(axis=0) + margin
    x, y = np.linspace(low, high, count)[:, plane.coordinates].T
    points = np.tile(plane.through, (count**2, 1))  # type: ignore[arg-type]
    points[:, plane.coordinates] = np.dstack(np.meshgrid(x, y)).reshape(-1, 2)
    if is_slice:
        unit = _unit_of(states)
        is_inside = np.isfinite(
            KDTree(near / unit).query(points / unit, distance_upper_bound=NEAR)[0]
        )
    else:
        is_inside = _within_triangles(states, points)
    is_inside = gaussian_filter(is_inside.reshape(count, count) * 1.0, count / 80).ravel() > 0.3
    values = np.ma.masked_array(np.zeros(len(points), complex), True)
    values[is_inside] = function(points[is_inside])
    return x, y, values.reshape(count, count)


def _unit_of(states: np.ndarray) -> np.ndarray:
    return states.std(axis=0) * np.sqrt(states.shape[1]) + 1e-300


def _near_slice(states: np.ndarray, plane: Plane) -> np.ndarray:
    offsets = np.delete((states - plane.through) / _unit_of(states), plane.coordinates, axis=1)
    near = states[np.linalg.norm(offsets, axis=1) < NEAR]
    if not len(near):
        raise InputError(
            "No state of the data lies near that slice, so nothing on it is known. Give a state "
            "of the data, or of found.orbit(), as `through`."
        )
    return near


def _fill_an_area(states: np.ndarray) -> bool:
    """Whether states in the plane cover enough of it for contours, as those on a curve do not."""
    axes = np.linspace(states.min(axis=0), states.max(axis=0), 30).T
    return bool(
        _within_triangles(states, np.dstack(np.meshgrid(*axes)).reshape(-1, 2)).mean() > THIN
    )


def _within_triangles(states: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each point lies in a Delaunay triangle of states that are near each other."""
    low, size = states.min(axis=0), np.ptp(states, axis=0) + 1e-300
    mesh = Delaunay((states - low) / size, qhull_options="QJ")
    corners = mesh.points[mesh.simplices]
    is_small = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1) < 0.15
    return np.append(is_small, False)[mesh.find_simplex((points - low) / size)]
