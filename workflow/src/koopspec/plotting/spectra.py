"""Figures of pseudospectra and eigenfunctions."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.patches import Circle

from koopspec.plotting.style import figure, plain
from koopspec.reporting.runs import Run
from koopspec.reporting.verdict import ranked

LEVELS = (0.03, 0.1, 0.3)


def draw_pseudospectra(
    path: Path, title: str, runs: Sequence[Run], tau: xr.DataArray, part: str
) -> None:
    """A panel for each dictionary, on one colour scale."""
    rows, columns = (2, 2) if len(runs) == 4 else (1, len(runs))
    height = {1: 5.2, 2: 3.7, 3: 2.9, 4: 6.9}[len(runs)]
    scale = LogNorm(min(0.1, max(float(tau.min()), 0.01)), 1.0)
    with figure(path, title, rows, columns, height, sharex=True, sharey=True) as (canvas, axes):
        for ax, run, values in zip(axes.flat, runs, tau.values, strict=True):
            grid = (tau["re"].values, tau["im"].values, values.clip(1e-12))
            mesh = ax.pcolormesh(
                *grid, norm=scale, cmap="viridis_r", shading="gouraud", rasterized=True
            )
            ax.contour(*grid, LEVELS, colors="k", linewidths=0.35)
            ax.add_patch(Circle((0, 0), 1, fill=False, color="w", lw=0.7, ls="--"))
            points = run.eigenvalues
            ax.plot(points.real, points.imag, "x", c="#E8000B", ms=3.5, mew=0.8, label="eigenvalue")
            name = f"{run.name}, N = {len(points)}"
            if run.shows_model:
                trusted, label = points[run.model.trusted], "trusted on held-out data"
                ax.plot(trusted.real, trusted.imag, "wo", mec="k", ms=4.5, mew=0.7, label=label)
                name += f", {len(trusted)} trusted"
            limits = (grid[0][0], grid[0][-1])
            ax.set(
                title=name, xlabel="Re z", ylabel="Im z", aspect="equal", xlim=limits, ylim=limits
            )
            ax.label_outer()
        bar = canvas.colorbar(
            mesh, ax=axes, extend="both", shrink=0.7, label=f"τ(z) on the {part} data"
        )
        bar.ax.hlines(LEVELS, 0, 1, colors="k", linewidths=0.5)
        canvas.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)


def draw_eigenfunctions(
    path: Path,
    title: str,
    run: Run,
    names: Sequence[str],
    unit: str,
    periodic: Sequence[int],
    planar: bool,
) -> None:
    """The leading eigenfunctions: over two coordinates if `planar`, else along the data."""
    chosen = ranked(run.model.table()).index[:4]
    if chosen.empty:
        return
    x = run.states[:, :2].copy()
    for index in set(periodic) & {0, 1}:
        x[:, index] = np.angle(np.exp(1j * x[:, index]))
    rows, columns = (-(-len(chosen) // 2), 2) if planar else (len(chosen), 1)
    height = 0.6 + rows * (2.5 if planar else 1.15)
    with figure(path, title, rows, columns, height, sharex=True) as (canvas, axes):
        for ax, index in zip(axes.flat, chosen, strict=False):
            values = run.eigenfunctions[:, index]
            ax.set_title(plain(run.describe_pair(index, unit)))
            if planar:
                limit = np.quantile(np.abs(values), 0.99)
                dots = ax.scatter(*x.T, 4, values.real, cmap="coolwarm", lw=0, rasterized=True)
                dots.set_clim(-limit, limit)
                canvas.colorbar(dots, ax=ax, label="Re φ")
                ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
            else:
                shown = values[: _samples_to_show(run.eigenvalues[chosen[0]])]
                ax.plot(shown.real, c="#0072B2", lw=0.8, label="Re φ")
                ax.plot(np.abs(shown), c="k", lw=0.8, label="|φ|")
        for ax in axes.flat[len(chosen) :]:
            ax.set_visible(False)
        if not planar:
            axes[-1, 0].set_xlabel("Sample of the training data")
            canvas.legend(
                *axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2
            )


def _samples_to_show(eigenvalue: complex) -> int:
    """About fifteen periods of the leading eigenfunction."""
    return int(np.clip(15 * 2 * np.pi / max(abs(np.angle(eigenvalue)), 1e-3), 100, 3000))
