"""Pictures of a model: its pseudospectrum, its eigenfunctions, and their test over steps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Circle
from matplotlib.ticker import FixedLocator

from koopspec.plotting.style import BLUE, ORANGE, axes_or_new, use_log_scale, with_unit

TAU_LEVELS = (0.03, 0.1, 0.3)
"""The level curves of a pseudospectrum: the default tolerance, and about a factor 3 either way."""
SPLIT_NAMES = {"train": "training data", "test": "test data"}
"""What a label calls each part of the data."""
EIGENVALUE_COLOUR = "#E8000B"
"""A red that stands out from every colour of a pseudospectrum."""
LARGEST_RESIDUAL = 2
"""No true residual on the unit circle is larger. A run that blew up is drawn at this value."""
VISIBLE_DENSITY = 0.02
"""A spectral density under this fraction of its peak cannot be told from the axis."""


def plot_overview(
    axis: np.ndarray,
    tau: np.ndarray,
    split: str,
    eigenvalues: np.ndarray,
    table: pd.DataFrame | None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a model's eigenvalues over its pseudospectrum, with a colour bar and a legend.

    τ was measured on the `split` "train" or "test". `table` is as for `plot_eigenvalues`.
    """
    ax = plot_pseudospectrum(axis, tau, axes_or_new(ax))
    add_tau_bar(ax, [ax], f"τ(z) on the {SPLIT_NAMES[split]}")
    plot_eigenvalues(eigenvalues, ax, table)
    ax.legend(loc="upper left", fontsize="x-small", frameon=True)
    return ax


def plot_pseudospectrum(
    axis: np.ndarray, tau: np.ndarray, ax: Axes, least: float | None = None, circle: bool = True
) -> Axes:
    """Draw the pseudospectrum τ(z) in colour over the complex plane, with its level curves.

    τ(z) is the least residual that any function of the dictionary has as an eigenfunction for z, so
    it is small near the spectrum. `tau` is indexed (Im z, Re z), on a square grid whose two sides
    are `axis`.

    The logarithmic colours end at 1. They start at `least`, or else at τ's own minimum, but always
    between 0.01 and 0.1. Leave out the dashed unit `circle` if it would hide a thin valley.
    """
    if least is None:
        least = tau.min()
    colour_scale = LogNorm(np.clip(least, 0.01, 0.1), 1.0)
    tau = tau.clip(1e-12)  # An exact 0 has no place on a logarithmic scale.
    half_step = (axis[1] - axis[0]) / 2
    low, high = axis[0] - half_step, axis[-1] + half_step
    extent = (low, high, low, high)
    ax.imshow(
        tau, "viridis_r", colour_scale, interpolation="bilinear", origin="lower", extent=extent
    )
    ax.contour(axis, axis, tau, TAU_LEVELS, colors="k", linewidths=0.35)
    if circle:
        ax.add_patch(Circle((0, 0), 1, fill=False, color="w", lw=0.7, ls="--"))
    limits = (axis[0], axis[-1])
    ax.set(xlabel="Re z", ylabel="Im z", aspect="equal", xlim=limits, ylim=limits)
    return ax


def add_tau_bar(ax: Axes, beside: list[Axes], label: str) -> Axes:
    """Add the colour bar of the pseudospectrum on `ax`, with its levels, beside some axes."""
    bar = ax.figure.colorbar(ax.images[0], ax=beside, extend="both", shrink=0.7, label=label)
    bar.ax.yaxis.set_major_locator(FixedLocator([0.01, *TAU_LEVELS, 1]))
    bar.ax.yaxis.set_major_formatter("{x:g}")
    bar.minorticks_off()
    bar.ax.hlines(TAU_LEVELS, 0, 1, colors="k", linewidths=0.5)
    return ax


def plot_eigenvalues(
    eigenvalues: np.ndarray, ax: Axes, table: pd.DataFrame | None = None, crowding: float = 0.12
) -> Axes:
    """Draw eigenvalues as crosses. With their model's table, mark the trusted and confirmed ones.

    A trusted eigenpair has a small residual on held-out data, and a confirmed one has an
    autocorrelation that follows λᵏ there. `table` has a row for each eigenvalue. Markers shrink
    where more than four lie within the distance `crowding`, so that they do not bury the
    pseudospectrum.
    """
    neighbour_counts = (np.abs(eigenvalues[:, None] - eigenvalues) < crowding).sum(axis=1)
    # This factor scales a marker's area. Its floor keeps the most crowded ones visible.
    shrinkage = (4 / neighbour_counts).clip(0.08, 1)

    def mark(chosen: np.ndarray, marker: str, area: float, label: str, **style: Any) -> None:
        points = eigenvalues[chosen]
        areas = area * shrinkage[chosen]
        widths = 0.8 * shrinkage[chosen] ** 0.4  # Lines shrink less than the areas do.
        ax.scatter(
            points.real, points.imag, areas, marker=marker, linewidths=widths, zorder=3, **style
        )
        # An empty set of points gives the legend a marker of full size.
        ax.scatter([], [], area, marker=marker, linewidths=0.8, label=label, **style)

    mark(np.ones(len(eigenvalues), bool), "x", 12, "eigenvalue", color=EIGENVALUE_COLOUR)
    if table is None:
        return ax
    if table["confirmed"].notna().all():  # It is missing if that test was not run.
        is_confirmed = table["confirmed"].to_numpy(bool)
        mark(is_confirmed, "s", 42, "confirmed", color="none", edgecolors=ORANGE)
    mark(table["trusted"].to_numpy(), "o", 16, "trusted", color="w", edgecolors="k")
    return ax


def plot_confirmation(
    lags: np.ndarray,
    autocorrelations: np.ndarray,
    standard_errors: np.ndarray,
    last_judged_lag: int,
    eigenvalue: complex,
    dt: float,
    unit: str,
    ax: Axes,
) -> Axes:
    """Draw an eigenfunction's measured autocorrelation at each lag k, beside the predicted λᵏ.

    Lags are in steps of `dt`. They are shown to twice as far as the test judged, with the rest
    shaded. Bars are two standard errors.
    """
    is_shown = lags <= 2 * last_judged_lag
    lags = lags[is_shown]
    measured = autocorrelations[is_shown]
    bars = 2 * standard_errors[is_shown]
    k = np.linspace(0, lags[-1], 600)
    predicted = np.exp(k * np.log(complex(eigenvalue) or 1e-300))  # λ = 0 has no logarithm.

    parts: list[tuple[Any, str, str]] = [(np.real, BLUE, "real")]
    if eigenvalue.imag:
        parts.append((np.imag, ORANGE, "imaginary"))
    for part, colour, name in parts:
        ax.plot(dt * k, part(predicted), c=colour, lw=0.8, label=f"predicted λᵏ, {name} part")
        ax.errorbar(dt * lags, part(measured), bars, fmt="o", c=colour, ms=3, elinewidth=0.7)
    ax.plot([], [], "ko", ms=3, label="measured on held-out data")
    if lags[-1] > last_judged_lag:
        ax.axvspan(dt * last_judged_lag, dt * lags[-1], color="0.93", label="not judged")
    ax.axhline(0, c="0.6", lw=0.5)
    ax.set(xlabel=with_unit("Lag", unit), ylabel="Autocorrelation")
    return ax


def plot_convergence(lengths: np.ndarray, residuals: np.ndarray, ax: Axes) -> Axes:
    """Draw residuals (windows, angles) against the window's length L, beside the ideal π/L.

    The curves may pass through any corner, so the legend goes under the figure, once for all its
    panels. The figure must have the constrained layout.
    """
    residuals = residuals.clip(max=LARGEST_RESIDUAL)
    low, median, high = np.quantile(residuals, [0.05, 0.5, 0.95], axis=1)
    ax.fill_between(lengths, low, high, color=BLUE, alpha=0.2, lw=0, label="90% of the angles")
    ax.loglog(lengths, median, "o-", c=BLUE, ms=3, label="median")
    ax.loglog(lengths, np.pi / lengths, "k--", lw=0.8, label="π/L")
    ax.set_xticks(lengths, [str(length) for length in lengths])
    ax.set_xticks([], minor=True)
    use_log_scale(ax)
    ax.set(xlabel="The window's length L, in steps", ylabel="Validation residual")
    if not ax.figure.legends:
        ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return ax


def plot_measure(density: np.ndarray, dt: float, marked_angles: np.ndarray, ax: Axes) -> Axes:
    """Draw a spectral density, given at even angles from 0 to π, against the angular frequency.

    The axis ends at twice the last angle at which the density is visible.
    """
    angles = np.linspace(0, np.pi, len(density))
    visible_angles = angles[density > VISIBLE_DENSITY * density.max()]
    last_angle = min(2 * visible_angles[-1] + 0.01, np.pi)  # It has room for a spike at 0, too.
    ax.plot(angles / dt, density * dt, c=BLUE)
    for angle in marked_angles:
        ax.axvline(angle / dt, c=ORANGE, ls=":")
    ax.set(xlabel="Angular frequency ω", xlim=(0, last_angle / dt))
    return ax


def plot_eigenfunction(states: np.ndarray, values: np.ndarray, ax: Axes) -> Axes:
    """Draw an eigenfunction's values (M,) over states (M, d) of two, one or no coordinates.

    With two, Re φ colours the states. With one, Re φ is a curve, and so is |φ| if φ is complex.
    With none, those curves run along the samples.
    """
    dimension = states.shape[1]
    if dimension == 2:
        x, y = states.T
        dots = ax.scatter(x, y, s=4, c=values.real, cmap="coolwarm", lw=0, rasterized=True)
        colour_limit = np.quantile(np.abs(values), 0.99)
        dots.set_clim(-colour_limit, colour_limit)
        ax.figure.colorbar(dots, ax=ax, label="Re φ")
        return ax
    x = states[:, 0] if dimension else np.arange(len(values))
    order = np.argsort(x)
    ax.plot(x[order], values.real[order], c=BLUE, lw=0.8, label="Re φ")
    if values.imag.any():
        ax.plot(x[order], np.abs(values)[order], c="k", lw=0.8, label="|φ|")
    return ax
