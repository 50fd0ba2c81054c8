"""A limit cycle, and its phase response curve."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from koopspec.plotting.style import BLUE, axes_or_new, escape_math


def plot_orbit(orbit: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a cycle in its first two coordinates, coloured by the phase, with a dot at its start.

    A cycle of one coordinate is drawn against the phase.
    """
    ax = axes_or_new(ax)
    phases = orbit["phase"].values
    states = orbit["state"].values
    names = [escape_math(name) for name in orbit["coordinate"].values]
    if len(names) == 1:
        x, y = phases, states[:, 0]
        ax.set(xlabel="Phase", ylabel=names[0])
    else:
        x, y = states[:, 0], states[:, 1]
        ax.set(xlabel=names[0], ylabel=names[1])
    # From −π to π, as the pictures of level sets colour it.
    signed_phases = np.angle(np.exp(1j * phases))
    dots = ax.scatter(x, y, s=9, c=signed_phases, cmap="twilight", vmin=-np.pi, vmax=np.pi, lw=0)
    ax.plot(x[0], y[0], "wo", mec="k", ms=5)
    ax.figure.colorbar(dots, ax=ax, label="Phase (radians)", ticks=[-3, 0, 3])
    return ax


def plot_phase_response(orbit: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the phase response curve, in its 95% band, of an orbit with one coordinate selected."""
    ax = axes_or_new(ax)
    phases = orbit["phase"]
    response = orbit["phase_response"]
    half_width = orbit["phase_response_error"]
    low, high = response - half_width, response + half_width
    ax.axhline(0, c="0.7", lw=0.5)
    ax.fill_between(phases, low, high, color=BLUE, alpha=0.2, lw=0)
    ax.plot(phases, response, c=BLUE)
    ax.set_xticks([0, np.pi, 2 * np.pi], ["0", "π", "2π"])
    ax.set(xlim=(0, 2 * np.pi), ylabel=f"∂θ/∂{escape_math(orbit['coordinate'].item())}")
    return ax
