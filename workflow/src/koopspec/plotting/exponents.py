"""A model's eigenvalues as growth rates and frequencies."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from koopspec.plotting.spectra import plot_eigenvalues
from koopspec.plotting.style import axes_or_new, with_unit
from koopspec.quantities.units import frequency_unit, rate_unit

GRID_POINTS = 60
"""The points along each side of the grid of τ, which is smooth enough to interpolate."""
FASTEST_DECAY = 3.0
"""The e-foldings in one step beyond which an eigenvalue is left off, since it tells nothing."""
MARGIN = 0.1
"""The room round the points, as a fraction of their range."""
SMALLEST_RANGE = 1e-3
"""The range of exponents, for one step, that the axes are sized for if all points coincide."""
COLOUR_RANGE = 1e-3
"""The colours reach down to this fraction of the largest τ, so that an exact 0 does not use all."""


def plot_exponents(
    eigenvalues: pd.DataFrame,
    rates: pd.DataFrame,
    tau_at: Callable[[np.ndarray], np.ndarray],
    dt: float,
    unit: str,
    ax: Axes | None = None,
) -> Axes:
    """Draw a model's eigenvalues and rates by frequency and growth rate, over its pseudospectrum.

    `eigenvalues` is the table of the Koopman matrix's eigenvalues, and `rates` that of the cycles
    and decays that the model names. A point of the picture stands for
    z = exp(dt·(growth rate + 2πi·frequency)). `tau_at` gives τ(z), the least residual that any
    function of the dictionary has at z. A conjugate pair is drawn once, at its positive frequency.
    """
    ax = axes_or_new(ax)
    is_slow_enough = eigenvalues["growth_rate"] * dt > -FASTEST_DECAY
    shown = eigenvalues[(eigenvalues["frequency"] >= 0) & is_slow_enough]
    # A point of the picture is written as frequency + i·(growth rate).
    eigenvalue_points = (shown["frequency"] + 1j * shown["growth_rate"]).to_numpy()
    rate_points = (1 / rates["period"].fillna(np.inf) + 1j * rates["growth_rate"]).to_numpy()

    frequencies, growth_rates = _grid_around(np.append(eigenvalue_points, rate_points), dt)
    exponents = growth_rates[:, None] + 2j * np.pi * frequencies
    _fill_with_tau(frequencies, growth_rates, tau_at(np.exp(dt * exponents)), ax)
    ax.axhline(0, c="w", lw=0.7, ls="--")

    plot_eigenvalues(eigenvalue_points, ax, shown, crowding=0.05 * np.ptp(frequencies))
    if len(rate_points):
        x, y = rate_points.real, rate_points.imag
        ax.plot(x, y, "*", c="k", mec="w", mew=0.5, ms=11, label="named rate")
    ax.set_xlabel(with_unit("Frequency", frequency_unit(unit)))
    ax.set_ylabel(with_unit("Growth rate", rate_unit(unit)))
    ax.legend(fontsize="x-small", frameon=True)
    return ax


def _grid_around(points: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies and the growth rates of a grid round these points and the origin."""
    points = np.append(points, 0)
    frequencies, growth_rates = points.real, points.imag
    # An axis on which nothing differs takes its length from the other.
    longest_range = max(2 * np.pi * np.ptp(frequencies), np.ptp(growth_rates), SMALLEST_RANGE / dt)
    return (
        _axis_around(frequencies, longest_range / (2 * np.pi)),
        _axis_around(growth_rates, longest_range),
    )


def _axis_around(values: np.ndarray, longest_range: float) -> np.ndarray:
    """Return even steps over the values and a margin, which is not 0 even if they are all equal."""
    margin = MARGIN * max(np.ptp(values), MARGIN * longest_range)
    return np.linspace(values.min() - margin, values.max() + margin, GRID_POINTS)


def _fill_with_tau(x: np.ndarray, y: np.ndarray, tau: np.ndarray, ax: Axes) -> None:
    """Draw τ (y, x) in logarithmic colours, with a colour bar."""
    tau = tau.clip(1e-12)  # An exact 0 has no place on a logarithmic scale.
    colour_scale = LogNorm(max(tau.min(), COLOUR_RANGE * tau.max()), tau.max())
    mesh = ax.pcolormesh(
        x, y, tau, cmap="viridis_r", norm=colour_scale, shading="gouraud", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="τ(z)")
