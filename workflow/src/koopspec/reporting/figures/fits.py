"""The figures of an experiment's fitted dictionaries."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.models.model import Model
from koopspec.models.ranking import ranked
from koopspec.plotting.curves import MEASURES, plot_by_lead, plot_comparison, plot_training
from koopspec.plotting.spectra import (
    add_tau_bar,
    plot_confirmation,
    plot_eigenfunction,
    plot_eigenvalues,
    plot_pseudospectrum,
)
from koopspec.plotting.style import log_scale, plain, with_unit
from koopspec.reporting.figures.canvas import COLUMN_WIDTH, figure, legend_below
from koopspec.reporting.runs import Run, describe_eigenvalue

LEADING = 4


def draw_pseudospectra(
    path: Path, title: str, runs: Sequence[Run], tau: xr.DataArray, part: str
) -> None:
    """A panel for each dictionary, on one colour scale."""
    rows, columns = (2, 2) if len(runs) == 4 else (1, len(runs))
    height = {1: 4.6, 2: 3.7, 3: 2.9, 4: 6.9}[len(runs)]
    with figure(path, title, rows, columns, height, sharex=True, sharey=True) as (canvas, axes):
        for ax, run, values in zip(axes.flat, runs, tau.values, strict=True):
            plot_pseudospectrum(tau["re"].values, values, ax, float(tau.min()))
            plot_eigenvalues(run.eigenvalues, ax, run.model if run.shows_model else None)
            trusted = f", {run.model.trusted.sum()} trusted" * run.shows_model
            ax.set_title(f"{run.name}, N = {len(run.eigenvalues)}{trusted}")
            ax.label_outer()
        add_tau_bar(ax, list(axes.flat), f"τ(z) on the {part} data")
        legend_below(canvas)


def draw_variance(path: Path, title: str, model: Model, both: xr.DataArray) -> None:
    """The plain pseudospectrum, and beside it the one without the dynamics' variance."""
    with figure(path, title, 1, 2, 3.7, sharey=True) as (canvas, axes):
        for ax, values, name in zip(axes[0], both.values, ("plain", "variance-aware"), strict=True):
            plot_pseudospectrum(both["re"].values, values, ax, float(both.min()))
            plot_eigenvalues(model.eigenvalues, ax, model).set_title(name)
            ax.label_outer()
        add_tau_bar(ax, list(axes.flat), "τ(z) on the test data")
        legend_below(canvas)


def draw_confirmation(path: Path, title: str, model: Model, unit: str) -> None:
    chosen, test = ranked(model.table()).index[:LEADING], model.confirmation
    if test is None or chosen.empty:
        return
    rows = -(-len(chosen) // 2)
    with figure(path, title, rows, 2, 0.7 + 1.9 * rows) as (canvas, axes):
        for ax, index in zip(axes.flat, chosen, strict=False):
            value = model.eigenvalues[index]
            plot_confirmation(test, index, value, model.dt, unit, ax)
            outcome = "confirmed" if test.confirmed[index] else "not confirmed"
            ax.set_title(plain(f"{describe_eigenvalue(value, model.dt, unit)}: {outcome}"))
        legend_below(canvas)


def draw_eigenfunctions(
    path: Path, title: str, run: Run, names: Sequence[str], unit: str, coordinates: int
) -> None:
    """The leading eigenfunctions, over the first `coordinates`, or with 0 along the data."""
    chosen = ranked(run.model.table()).index[:LEADING]
    if chosen.empty:
        return
    count = None if coordinates else _samples_to_show(run.eigenvalues[chosen[0]])
    x = run.states[:count, :coordinates].copy()
    for index in set(run.periodic) & set(range(coordinates)):
        x[:, index] = np.angle(np.exp(1j * x[:, index]))
    rows, columns = (-(-len(chosen) // 2), 2) if coordinates else (len(chosen), 1)
    height = 0.6 + rows * (1.15, 1.8, 2.5)[coordinates]
    with figure(path, title, rows, columns, height, sharex=True) as (canvas, axes):
        for ax, index in zip(axes.flat, chosen, strict=False):
            plot_eigenfunction(x, run.eigenfunctions[:count, index], ax)
            ax.set_title(plain(run.describe_pair(index, unit)))
            ax.set(**dict(zip(("xlabel", "ylabel"), map(plain, names[:coordinates]), strict=False)))
        if not coordinates:
            ax.set_xlabel("Sample of the training data")
        if coordinates < 2:
            legend_below(canvas)


def draw_training(path: Path, title: str, runs: Sequence[Run]) -> None:
    """A row for each trained dictionary."""
    trained = [run for run in runs if len(run.history)]
    if not trained:
        return
    benchmark = next((run.scores for run in runs if run.name == "benchmark"), {})
    with figure(path, title, len(trained), 3, 0.6 + 2.0 * len(trained)) as (canvas, axes):
        for row, run in zip(axes, trained, strict=True):
            for ax, measure in zip(row, MEASURES, strict=True):
                plot_training(run.history, measure, run.name, benchmark.get(measure), ax)
        legend_below(canvas)


def draw_forecasts(path: Path, title: str, runs: Sequence[Run], name: str, unit: str) -> None:
    """Held-out error by lead, and one forecast of the first coordinate."""
    last, dt, lead = runs[-1], runs[-1].model.dt, with_unit("Lead", unit or "time")
    lines = {run.name: (run, 0) for run in runs if run.name != "untrained"}
    lines |= {"persistence": (last, 1), "linear": (last, 2)}
    with figure(path, title, 1, 2, 2.9) as (canvas, axes):
        (errors, example), truth = axes[0], last.example_forecast[3]
        plot_by_lead({k: run.state_errors[row] for k, (run, row) in lines.items()}, dt, errors)
        errors.set(xlabel=lead, ylabel="RMS error / standard deviation", title="All test data")
        log_scale(errors)
        plot_by_lead({k: run.example_forecast[row] for k, (run, row) in lines.items()}, dt, example)
        example.plot(dt * np.arange(1, len(truth) + 1), truth, "k.", ms=3, label="observed")
        example.set(xlabel=lead, ylabel=plain(name), title="From the first test state")
        legend_below(canvas)


def draw_overview(folder: Path, summary: pd.DataFrame, run: Run) -> None:
    """The two pictures that open the reproduction's report."""
    with figure(folder / "comparison", "", 1, 1, 3.1, COLUMN_WIDTH) as (canvas, axes):
        plot_comparison(summary, axes[0, 0])
        legend_below(canvas, 4)
    with figure(folder / "example", "", 1, 1, 3.1, COLUMN_WIDTH) as (canvas, axes):
        run.model.plot(axes[0, 0]).set_title(f"{run.experiment}: {run.name} dictionary")


def _samples_to_show(eigenvalue: complex) -> int:
    """About fifteen periods of the leading eigenfunction."""
    return int(np.clip(15 * 2 * np.pi / max(abs(np.angle(eigenvalue)), 1e-3), 100, 3000))
