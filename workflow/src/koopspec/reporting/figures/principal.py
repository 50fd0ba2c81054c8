"""The figures of principal eigenfunctions."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from koopspec.eigenfunctions import PrincipalEigenfunctions
from koopspec.plotting.orbits import plot_orbit, plot_phase_response
from koopspec.plotting.style import BLUE, escape_math, with_unit
from koopspec.reporting.figures.canvas import (
    COLUMN_WIDTH,
    add_legend_below,
    rows_for,
    saved_figure,
    saved_panel,
)

MOST_PANELS = 4
"""The functions, or the cycles, that fit in one figure."""
MOST_PERIODS = 6
"""The periods of a run in which the phase of each sample can still be seen."""
MOST_RESPONSE_CURVES = 4
"""The coordinates whose phase response curves fit beside an orbit."""
PLANE_DIMENSION = 2
"""Level sets show a function in full only up to this dimension."""


def draw_principal(folder: Path, found: PrincipalEigenfunctions) -> None:
    """Draw any limit cycles, the leading functions' level sets, and the first phase in time.

    `found` holds the learned eigenfunctions, such as a cycle's phase and amplitude, and a row is
    the index of one. Each figure is a file in `folder`. If the state has more than two dimensions,
    the other functions are shown in time too.
    """
    result = found.result
    if result.dynamics and result.dynamics.cycles:
        _draw_orbits(folder / "orbit", found, list(result.dynamics.cycles)[:MOST_PANELS])

    rows = _rows_to_draw(found)
    if not rows:
        return
    _draw_levels(folder / "levels", found, rows)
    with saved_panel(folder / "card") as ax:
        found.plot(0, ax)

    phase_rows = [row for row in rows if result.functions[row].kind == "phase"]
    if phase_rows:
        _draw_phase(folder / "phase", found, phase_rows[0])
        rows.remove(phase_rows[0])
    if rows and result.run.shape[1] > PLANE_DIMENSION:
        _draw_along_run(folder / "along", found, rows)


def _rows_to_draw(found: PrincipalEigenfunctions) -> list[int]:
    """Return the rows of the first few functions. A basin's indicator counts only in row 0.

    Its panel shows all the basins, so that the other indicators would only repeat it.
    """
    functions = found.result.functions
    rows = [row for row, function in enumerate(functions) if row == 0 or not function.is_indicator]
    return rows[:MOST_PANELS]


def _draw_levels(path: Path, found: PrincipalEigenfunctions, rows: list[int]) -> None:
    """Draw the level sets of the functions in these rows, two panels abreast."""
    columns = min(len(rows), 2)
    panel_rows = rows_for(len(rows), columns)
    are_curves = found.result.run.shape[1] == 1
    height = (2.2 if are_curves else 3.2) * panel_rows
    with saved_figure(
        path, rows=panel_rows, columns=columns, height=height, width=COLUMN_WIDTH * columns
    ) as (_, axes):
        for ax, row in zip(axes.flat, rows, strict=False):
            found.plot(row, ax)


def _draw_along_run(path: Path, found: PrincipalEigenfunctions, rows: list[int]) -> None:
    """Draw the functions in these rows along a held-out run, beside λᵏ times their first value."""
    result = found.result
    steps = np.arange(len(result.run))
    times = result.dt * steps
    all_values = found(result.run)
    height = 0.7 + 1.5 * len(rows)
    with saved_figure(path, rows=len(rows), height=height, sharex=True) as (figure, axes):
        for ax, row in zip(axes.flat, rows, strict=True):
            values = all_values[:, row]
            predicted = values[0] * np.exp(result.functions[row].exponent * steps)
            ax.plot(times, values.real, "k.", ms=3, mew=0, label="Re φ on the run")
            ax.plot(times, predicted.real, c=BLUE, lw=0.8, label="Re λᵏφ(start)")
            ax.set_title(escape_math(found.titles()[row]))
        ax.set_xlabel(with_unit("Time", result.layout.unit))
        add_legend_below(figure)


def _draw_orbits(path: Path, found: PrincipalEigenfunctions, cycles: list[int]) -> None:
    """Draw each of these attractors' orbits, beside the first coordinates' phase response curves.

    An orbit spans as many rows of the grid as it has curves, and both columns if none is known.
    """
    curves = min(found.result.layout.width, MOST_RESPONSE_CURVES)
    height = max(3.0, 1.1 * curves) * len(cycles)
    with saved_figure(path, rows=curves * len(cycles), columns=2, height=height) as (figure, axes):
        grid = axes[0, 0].get_gridspec()
        for position, attractor in enumerate(cycles):
            orbit = found.orbit(attractor)
            rows = slice(position * curves, (position + 1) * curves)
            has_response = bool(orbit["phase_response"].notnull().any())
            cells = grid[rows, 0] if has_response else grid[rows, :]
            ax = plot_orbit(orbit, figure.add_subplot(cells))
            if len(found.result.attractors) > 1:
                ax.set_title(f"Attractor {attractor}")
            if has_response:
                _plot_response_curves(orbit, axes[rows, 1])


def _plot_response_curves(orbit: xr.Dataset, axes: np.ndarray) -> None:
    """Draw one coordinate's phase response on each of a column of axes, and label the lowest."""
    lowest = axes[-1]
    for coordinate, ax in enumerate(axes):
        plot_phase_response(orbit.isel(coordinate=coordinate), ax)
        ax.tick_params(labelbottom=ax is lowest)
    lowest.set_xlabel("Phase")


def _draw_phase(path: Path, found: PrincipalEigenfunctions, row: int) -> None:
    """Draw a held-out run of the first measurement, coloured by its phase, above that phase."""
    result = found.result
    steps_per_period = 2 * np.pi / result.functions[row].exponent.imag
    run = result.run[: int(MOST_PERIODS * steps_per_period)]
    times = result.dt * np.arange(len(run))
    measurement = run[:, 0]
    name = result.layout.names[0] if result.layout.names else "x1"
    phase = np.angle(result.values(run)[:, row])
    cyclic_colours: dict[str, Any] = {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}
    with saved_figure(path, rows=2, height=3.2, width=COLUMN_WIDTH, sharex=True) as (_, axes):
        upper, lower = axes.flat
        upper.plot(times, measurement, c="0.6", lw=0.5, zorder=0)
        upper.scatter(times, measurement, s=7, c=phase, lw=0, **cyclic_colours)
        upper.set_ylabel(escape_math(name))
        lower.plot(times, phase, "k.", ms=2.5, mew=0)
        lower.set_yticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
        lower.set(xlabel=with_unit("Time", result.layout.unit), ylabel="Phase")
