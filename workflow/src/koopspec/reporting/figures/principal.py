"""The figures of principal eigenfunctions."""

from pathlib import Path

import numpy as np

from koopspec.eigenfunctions import PrincipalEigenfunctions
from koopspec.plotting.orbits import plot_orbit, plot_phase_response
from koopspec.plotting.style import BLUE, plain, with_unit
from koopspec.reporting.figures.canvas import COLUMN_WIDTH, figure, legend_below

MOST_PANELS = 4
MOST_TURNS = 6
MOST_CURVES = 4


def draw_principal(folder: Path, found: PrincipalEigenfunctions) -> None:
    """One panel shows all the basins. Beyond two dimensions, each function is shown in time too."""
    functions, run = found.result.functions, found.result.run
    if found.result.dynamics and (cycles := list(found.result.dynamics.cycles)):
        _draw_orbits(folder / "orbit", found, cycles[:MOST_PANELS])
    rows = [row for row, function in enumerate(functions) if not (row and function.is_indicator)]
    rows = rows[:MOST_PANELS]
    if not rows:
        return
    columns, height = min(len(rows), 2), 2.2 if run.shape[1] == 1 else 3.2
    lines = -(-len(rows) // columns)
    with figure(folder / "levels", "", lines, columns, height * lines, COLUMN_WIDTH * columns) as (
        _,
        axes,
    ):
        for ax, row in zip(axes.flat, rows, strict=False):
            found.plot(row, ax)
    with figure(folder / "card", "", 1, 1, 2.9, COLUMN_WIDTH) as (_, axes):
        found.plot(0, axes[0, 0])
    phases = [row for row in rows if functions[row].kind == "phase"]
    if phases:
        _draw_phase(folder / "phase", found, phases[0])
    rows = [row for row in rows if row not in phases[:1]]
    if run.shape[1] <= 2 or not rows:
        return
    steps, unit = np.arange(len(run)), found.result.layout.unit
    with figure(folder / "along", "", len(rows), 1, 0.7 + 1.5 * len(rows), sharex=True) as (
        canvas,
        axes,
    ):
        for ax, row in zip(axes.flat, rows, strict=True):
            values, times = found(run)[:, row], found.result.dt * steps
            ax.plot(times, values.real, "k.", ms=3, mew=0, label="Re φ on the run")
            ax.plot(
                times,
                (values[0] * np.exp(functions[row].exponent * steps)).real,
                c=BLUE,
                lw=0.8,
                label="Re λᵏφ(start)",
            )
            ax.set_title(plain(found.titles()[row]))
        ax.set_xlabel(with_unit("Time", unit))
        legend_below(canvas)


def _draw_orbits(path: Path, found: PrincipalEigenfunctions, cycles: list[int]) -> None:
    """For each cycle, a row with its orbit beside the response curves of the first coordinates."""
    count = min(found.result.layout.width, MOST_CURVES)
    height = max(3.0, 1.1 * count) * len(cycles)
    with figure(path, "", count * len(cycles), 2, height) as (canvas, axes):
        grid = axes[0, 0].get_gridspec()
        for place, number in enumerate(cycles):
            orbit, rows = found.orbit(number), slice(place * count, (place + 1) * count)
            has_response = bool(orbit["phase_response"].notnull().any())
            ax = plot_orbit(orbit, canvas.add_subplot(grid[rows, 0 if has_response else slice(2)]))
            if len(found.result.attractors) > 1:
                ax.set_title(f"Attractor {number}")
            if not has_response:
                continue
            for coordinate, ax in enumerate(axes[rows, 1]):
                plot_phase_response(orbit.isel(coordinate=coordinate), ax)
                ax.tick_params(labelbottom=coordinate == count - 1)
            ax.set_xlabel("Phase")


def _draw_phase(path: Path, found: PrincipalEigenfunctions, row: int) -> None:
    """A held-out run of the first measurement, coloured by its phase, above that phase."""
    result, layout = found.result, found.result.layout
    period = 2 * np.pi / result.functions[row].exponent.imag
    run = result.run[: int(MOST_TURNS * period)]
    times, phase = result.dt * np.arange(len(run)), np.angle(result.values(run)[:, row])
    colours = {"c": phase, "cmap": "twilight", "vmin": -np.pi, "vmax": np.pi, "lw": 0, "s": 7}
    with figure(path, "", 2, 1, 3.2, COLUMN_WIDTH, sharex=True) as (_, axes):
        measured, turning = axes.flat
        measured.plot(times, run[:, 0], c="0.6", lw=0.5, zorder=0)
        measured.scatter(times, run[:, 0], **colours)
        measured.set_ylabel(plain(layout.names[0] if layout.names else "x1"))
        turning.plot(times, phase, "k.", ms=2.5, mew=0)
        turning.set_yticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
        turning.set(xlabel=with_unit("Time", layout.unit), ylabel="Phase")
