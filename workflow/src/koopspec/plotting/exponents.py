"""A model's eigenvalues as growth rates and frequencies."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from koopspec.plotting.spectra import plot_eigenvalues
from koopspec.plotting.style import given_or_new, plain
from koopspec.quantities.units import frequency_unit, rate_unit

GRID = 60
FASTEST = 3.0
"""The e-foldings in one step beyond which an eigenvalue is left off, since it tells nothing."""
MARGIN = 0.1


def plot_exponents(
    eigenvalues: pd.DataFrame,
    rates: pd.DataFrame,
    tau_at: Callable[[np.ndarray], np.ndarray],
    dt: float,
    unit: str,
    ax: Axes | None = None,
) -> Axes:
    """A model's table and its named rates over τ, with each conjugate pair once."""
    ax = given_or_new(ax)
    shown = eigenvalues[
        (eigenvalues["frequency"] >= 0) & (eigenvalues["growth_rate"] * dt > -FASTEST)
    ]
    points = (shown["frequency"] + 1j * shown["growth_rate"]).to_numpy()
    named = (1 / rates["period"].fillna(np.inf) + 1j * rates["growth_rate"]).to_numpy()
    both = np.concatenate([points, named, [0]])
    # An axis on which nothing differs takes its length from the other.
    size = max(2 * np.pi * np.ptp(both.real), np.ptp(both.imag), 1e-3 / dt)
    x, y = _axis(both.real, size / (2 * np.pi)), _axis(both.imag, size)
    tau = tau_at(np.exp(dt * (y[:, None] + 2j * np.pi * x))).clip(1e-12)
    scale = LogNorm(max(tau.min(), 1e-3 * tau.max()), tau.max())
    mesh = ax.pcolormesh(
        x, y, tau, cmap="viridis_r", norm=scale, shading="gouraud", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="τ(z)")
    ax.axhline(0, c="w", lw=0.7, ls="--")
    plot_eigenvalues(points, ax, shown, crowding=0.05 * np.ptp(x))
    if len(named):
        ax.plot(named.real, named.imag, "*", c="k", mec="w", mew=0.5, ms=11, label="named rate")
    ax.set(
        xlabel=plain(f"Frequency ({frequency_unit(unit)})"),
        ylabel=plain(f"Growth rate ({rate_unit(unit)})"),
    )
    ax.legend(fontsize="x-small", frameon=True)
    return ax


def _axis(values: np.ndarray, size: float) -> np.ndarray:
    margin = MARGIN * max(np.ptp(values), MARGIN * size)
    return np.linspace(values.min() - margin, values.max() + margin, GRID)
