"""The figures of principal eigenfunctions."""

from pathlib import Path

import numpy as np

from koopspec.eigenfunctions import PrincipalEigenfunctions
from koopspec.plotting.style import BLUE, plain, with_unit
from koopspec.reporting.figures.canvas import COLUMN_WIDTH, figure, legend_below

MOST_PANELS = 4


def draw_principal(folder: Path, found: PrincipalEigenfunctions) -> None:
    """One panel shows all the basins. Beyond two dimensions, each function is shown in time too."""
    functions, run = found.result.functions, found.result.run
    rows = [row for row, each in enumerate(functions) if each.layers or row == 0][:MOST_PANELS]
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
    if run.shape[1] <= 2:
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
