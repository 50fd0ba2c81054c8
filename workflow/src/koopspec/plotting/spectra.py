"""Pictures of a model: its pseudospectrum, its eigenfunctions, and their test over steps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Circle

from koopspec.plotting.style import BLUE, ORANGE, given_or_new, with_unit

LEVELS = (0.03, 0.1, 0.3)


def plot_overview(
    axis: np.ndarray,
    tau: np.ndarray,
    part: str,
    values: np.ndarray,
    table: pd.DataFrame | None,
    ax: Axes | None = None,
) -> Axes:
    """A model's eigenvalues over its pseudospectrum, with a colour bar and a legend."""
    ax = plot_pseudospectrum(axis, tau, given_or_new(ax))
    add_tau_bar(ax, [ax], "τ(z) on the " + {"train": "training data", "test": "test data"}[part])
    plot_eigenvalues(values, ax, table)
    ax.legend(loc="upper left", fontsize="x-small", frameon=True)
    return ax


def plot_pseudospectrum(
    axis: np.ndarray, tau: np.ndarray, ax: Axes, least: float | None = None, circle: bool = True
) -> Axes:
    """τ (im, re) on a square grid. The colours start at `least`, or at τ's own minimum.

    The dashed unit `circle` would hide a valley that is as thin as itself.
    """
    scale = LogNorm(np.clip(tau.min() if least is None else least, 0.01, 0.1), 1.0)
    grid = (axis, axis, tau.clip(1e-12))
    half = (axis[1] - axis[0]) / 2
    edges = (axis[0] - half, axis[-1] + half) * 2
    ax.imshow(grid[2], "viridis_r", scale, interpolation="bilinear", origin="lower", extent=edges)
    ax.contour(*grid, LEVELS, colors="k", linewidths=0.35)
    if circle:
        ax.add_patch(Circle((0, 0), 1, fill=False, color="w", lw=0.7, ls="--"))
    limits = (axis[0], axis[-1])
    ax.set(xlabel="Re z", ylabel="Im z", aspect="equal", xlim=limits, ylim=limits)
    return ax


def add_tau_bar(ax: Axes, beside: list[Axes], label: str) -> Axes:
    """The colour bar of the pseudospectrum that was last drawn on `ax`."""
    bar = ax.figure.colorbar(ax.images[0], ax=beside, extend="both", shrink=0.7, label=label)
    bar.ax.hlines(LEVELS, 0, 1, colors="k", linewidths=0.5)
    return ax


def plot_eigenvalues(
    values: np.ndarray, ax: Axes, table: pd.DataFrame | None = None, crowding: float = 0.12
) -> Axes:
    """With their model's table, the trusted and confirmed ones are marked.

    Markers shrink where several lie within `crowding`, so that they do not bury the pseudospectrum.
    """
    neighbours = (np.abs(values[:, None] - values) < crowding).sum(axis=1)
    areas = (4 / neighbours).clip(0.08, 1)

    def mark(chosen: Any, marker: str, size: float, label: str, **style: Any) -> None:
        x, y, area = values.real[chosen], values.imag[chosen], areas[chosen]
        ax.scatter(x, y, size * area, marker=marker, linewidths=0.8 * area**0.4, zorder=3, **style)
        ax.scatter([], [], size, marker=marker, linewidths=0.8, label=label, **style)

    mark(slice(None), "x", 12, "eigenvalue", color="#E8000B")
    if table is not None and table["confirmed"].notna().all():
        mark(
            table["confirmed"].to_numpy(bool), "s", 42, "confirmed", color="none", edgecolors=ORANGE
        )
    if table is not None:
        mark(table["trusted"].to_numpy(), "o", 16, "trusted", color="w", edgecolors="k")
    return ax


def plot_confirmation(
    lags: np.ndarray,
    measured: np.ndarray,
    errors: np.ndarray,
    reach: int,
    eigenvalue: complex,
    dt: float,
    unit: str,
    ax: Axes,
) -> Axes:
    """One eigenfunction's measured autocorrelation against λᵏ, to twice as far as was judged."""
    lags, measured, bars = (each[lags <= 2 * reach] for each in (lags, measured, 2 * errors))
    k = np.linspace(0, lags[-1], 600)
    predicted = np.exp(k * np.log(complex(eigenvalue) or 1e-300))
    parts = [(np.real, BLUE, "real"), (np.imag, ORANGE, "imaginary")][: 1 + bool(eigenvalue.imag)]
    for part, colour, name in parts:
        ax.plot(dt * k, part(predicted), c=colour, lw=0.8, label=f"predicted λᵏ, {name} part")
        ax.errorbar(dt * lags, part(measured), bars, fmt="o", c=colour, ms=3, elinewidth=0.7)
    ax.plot([], [], "ko", ms=3, label="measured on held-out data")
    if lags[-1] > reach:
        ax.axvspan(dt * reach, dt * lags[-1], color="0.93", label="not judged")
    ax.axhline(0, c="0.6", lw=0.5)
    ax.set(xlabel=with_unit("Lag", unit), ylabel="Autocorrelation")
    return ax


def plot_convergence(lengths: np.ndarray, residuals: np.ndarray, ax: Axes) -> Axes:
    """Residuals (windows, angles) against the window's length, beside the π/L that it allows."""
    low, median, high = np.quantile(residuals.clip(max=2), [0.05, 0.5, 0.95], axis=1)
    ax.fill_between(lengths, low, high, color=BLUE, alpha=0.2, lw=0, label="90% of the angles")
    ax.loglog(lengths, median, "o-", c=BLUE, ms=3, label="median")
    ax.loglog(lengths, np.pi / lengths, "k--", lw=0.8, label="π/L")
    ax.set_xticks(lengths, [str(length) for length in lengths])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="The window's length L, in steps", ylabel="Validation residual")
    ax.legend()
    return ax


def plot_measure(density: np.ndarray, dt: float, marked: np.ndarray, ax: Axes) -> Axes:
    """A density at even angles from 0 to π, by angular frequency, as far as it has any weight."""
    angles = np.linspace(0, np.pi, len(density))
    top = 2 * angles[np.flatnonzero(density > 0.02 * density.max())[-1]]
    ax.plot(angles / dt, density * dt, c=BLUE)
    for angle in marked:
        ax.axvline(angle / dt, c=ORANGE, ls=":")
    ax.set(xlabel="Angular frequency ω", xlim=(0, min(top + 0.01, np.pi) / dt))
    return ax


def plot_eigenfunction(states: np.ndarray, values: np.ndarray, ax: Axes) -> Axes:
    """Over states of one or two coordinates, or along the samples if they have none."""
    if states.shape[1] == 2:
        limit = np.quantile(np.abs(values), 0.99)
        dots = ax.scatter(
            states[:, 0], states[:, 1], 4, values.real, cmap="coolwarm", lw=0, rasterized=True
        )
        dots.set_clim(-limit, limit)
        ax.figure.colorbar(dots, ax=ax, label="Re φ")
        return ax
    x = states[:, 0] if states.shape[1] else np.arange(len(values))
    order = np.argsort(x)
    ax.plot(x[order], values.real[order], c=BLUE, lw=0.8, label="Re φ")
    if values.imag.any():
        ax.plot(x[order], np.abs(values)[order], c="k", lw=0.8, label="|φ|")
    return ax
