"""A limit cycle, and its phase response curve."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from koopspec.plotting.style import BLUE, given_or_new, plain


def plot_orbit(orbit: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Its first two coordinates, or else its only one in time, coloured by the phase."""
    ax = given_or_new(ax)
    phases, states = orbit["phase"].values, orbit["state"].values
    names = [plain(name) for name in orbit["coordinate"].values]
    if len(names) == 1:
        states, names = np.column_stack([phases, states]), ["Phase", *names]
    signed = np.angle(np.exp(1j * phases))
    x, y = states.T[:2]
    dots = ax.scatter(x, y, 9, signed, cmap="twilight", vmin=-np.pi, vmax=np.pi, lw=0)
    ax.plot(x[0], y[0], "wo", mec="k", ms=5)
    ax.figure.colorbar(dots, ax=ax, label="Phase (radians)", ticks=[-3, 0, 3])
    ax.set(xlabel=names[0], ylabel=names[1])
    return ax


def plot_phase_response(orbit: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The curve of an orbit with one coordinate selected, within its 95% band."""
    ax = given_or_new(ax)
    phases, curve, error = orbit["phase"], orbit["phase_response"], orbit["phase_response_error"]
    ax.axhline(0, c="0.7", lw=0.5)
    ax.fill_between(phases, curve - error, curve + error, color=BLUE, alpha=0.2, lw=0)
    ax.plot(phases, curve, c=BLUE)
    ax.set_xticks([0, np.pi, 2 * np.pi], ["0", "π", "2π"])
    ax.set(xlim=(0, 2 * np.pi), ylabel=f"∂θ/∂{plain(orbit['coordinate'].item())}")
    return ax
