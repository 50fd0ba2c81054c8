"""Level sets of a principal eigenfunction, over the region that the data cover."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay

from koopspec.plotting.style import BLUE, given_or_new, plain

GRID = 200
OUTSIDE = "0.6"
LOOKS = {
    "phase": ("Phase (radians)", "twilight"),
    "amplitude": ("Amplitude |φ|", "viridis"),
    "invariant": ("Conserved quantity", "viridis"),
    "slow": ("Slow coordinate", "RdBu_r"),
    "basins": ("Basin", "Set2"),
}


def shown_part(kind: str, values: np.ndarray) -> np.ndarray:
    """The real values to draw. A phase or an amplitude is NaN outside its basin, where it is 0."""
    if kind not in ("phase", "amplitude"):
        return values.real
    return np.where(values == 0, np.nan, np.angle(values) if kind == "phase" else np.abs(values))


def plot_levels(
    kind: str,
    function: Callable[[np.ndarray], np.ndarray],
    states: np.ndarray,
    run: np.ndarray,
    names: Sequence[str],
    ax: Axes | None = None,
) -> Axes:
    """A curve in one dimension, filled contours in two, and coloured states in more."""
    ax, (label, colours), values = given_or_new(ax), LOOKS[kind], shown_part(kind, function(states))
    if states.shape[1] == 1:
        order = np.argsort(states[:, 0])
        ax.plot(states[order, 0], values[order], c=BLUE)
        ax.set(xlabel=plain(names[0]), ylabel=label)
        return ax
    low, high = np.nanquantile(values, [0, 0.995])
    if states.shape[1] == 2:
        x, y, grid = _on_grid(function, states)
        if kind == "amplitude":  # It grows without bound towards the edge of its basin.
            high = np.nanquantile(shown_part(kind, grid.compressed()), 0.8)
    levels = np.linspace(low, high + 1e-12, 15)
    if kind in ("phase", "basins"):
        levels = (
            np.linspace(-np.pi, np.pi, 25) if kind == "phase" else np.arange(-0.5, values.max() + 1)
        )
    scale = mpl.colormaps[colours]
    scale = scale if kind != "basins" else ListedColormap(scale(np.arange(len(levels) - 1) % 8))
    norm = BoundaryNorm(levels, scale.N, clip=True)
    if states.shape[1] == 2:
        shown = np.ma.masked_array(shown_part(kind, grid.data), grid.mask)
        outside = np.ma.masked_where(grid.mask | np.isfinite(shown.data), np.zeros(grid.shape))
        ax.pcolormesh(x, y, outside, cmap=ListedColormap([OUTSIDE]), rasterized=True)
        ax.pcolormesh(x, y, shown, cmap=scale, norm=norm, rasterized=True)
        grid = np.ma.masked_equal(grid, 0)
        if kind == "amplitude" and grid.imag.any():  # Its isochrons, as rays of equal phase.
            for turn in np.exp(1j * np.pi * np.arange(4) / 4):
                ax.contour(x, y, (grid * turn).imag, [0], colors="w", linewidths=0.4, alpha=0.6)
        labels = [*names, f"{names[0]}, one sample earlier"][:2]
    else:
        centre, spread = states.mean(axis=0), np.ptp(states, axis=0).max()
        axes = np.linalg.svd((states - centre) / spread, full_matrices=False)[2][:2].T
        states, run, labels = (states - centre) @ axes, (run - centre) @ axes, ["PC 1", "PC 2"]
        ax.scatter(
            states[:, 0], states[:, 1], 7, values, cmap=scale, norm=norm, lw=0, rasterized=True
        )
    ticks = {"phase": [-3, 0, 3], "basins": levels[:-1] + 0.5}.get(kind, MaxNLocator(6))
    ax.figure.colorbar(
        ScalarMappable(norm, scale), ax=ax, label=label, ticks=ticks
    ).minorticks_off()
    jumps = np.abs(np.diff(run, axis=0, prepend=run[:1])) > 0.7 * np.ptp(states, axis=0)
    outline = [withStroke(linewidth=1.8, foreground="k")]
    ax.plot(
        *np.where(jumps, np.nan, run).T,
        c="w",
        lw=0.8,
        path_effects=outline if kind != "slow" else [],
        alpha=1 if kind != "slow" else 0.4,
    )
    ax.plot(*run[0], "wo", mec="k", ms=4)
    ax.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]))
    return ax


def _on_grid(function: Callable[[np.ndarray], np.ndarray], states: np.ndarray) -> tuple[Any, ...]:
    """The axes, and the values, which are masked outside the Delaunay triangles of near states."""
    low, size = states.min(axis=0), np.ptp(states, axis=0) + 1e-300
    x, y = np.linspace(low, low + size, GRID).T
    points, unit = np.dstack(np.meshgrid(x, y)).reshape(-1, 2), (states - low) / size
    mesh = Delaunay(unit, qhull_options="QJ")
    corners = unit[mesh.simplices]
    small = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1) < 0.15
    inside = np.append(small, False)[mesh.find_simplex((points - low) / size)]
    inside = gaussian_filter(inside.reshape(GRID, GRID) * 1.0, GRID / 80).ravel() > 0.3
    values = np.ma.masked_array(np.zeros(len(points), complex), True)
    values[inside] = function(points[inside])
    return x, y, values.reshape(GRID, GRID)
