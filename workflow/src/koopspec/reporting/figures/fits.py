"""The figures of an experiment's fitted dictionaries."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.koopman.ranking import ranked
from koopspec.model import Model
from koopspec.plotting.curves import (
    MEASURES,
    plot_by_lead,
    plot_comparison,
    plot_free_run,
    plot_run_errors,
    plot_training,
)
from koopspec.plotting.spectra import (
    add_tau_bar,
    plot_confirmation,
    plot_eigenfunction,
    plot_eigenvalues,
    plot_measure,
    plot_overview,
    plot_pseudospectrum,
)
from koopspec.plotting.style import log_scale, plain, with_unit
from koopspec.reporting.figures.canvas import COLUMN_WIDTH, figure, legend_below
from koopspec.reporting.runs import Run, eigenvalue_text
from koopspec.snapshots.angles import wrap

LEADING = 4


def draw_pseudospectra(
    path: Path, title: str, runs: Sequence[Run], tau: xr.DataArray, part: str
) -> None:
    """A panel for each dictionary, on one colour scale."""
    columns = 2 if len(runs) == 4 else min(len(runs), 3)
    rows = -(-len(runs) // columns)
    height = 0.5 + rows * (4.1, 3.2, 2.4)[columns - 1]
    with figure(path, title, rows, columns, height, sharex=True, sharey=True) as (canvas, axes):
        for ax, run, values in zip(axes.flat, runs, tau.values, strict=False):
            plot_pseudospectrum(tau["re"].values, values, ax, float(tau.min()))
            plot_eigenvalues(run.eigenvalues, ax, run.model.table() if run.shows_model else None)
            trusted = f", {run.model.trusted.sum()} trusted" if run.shows_model else ""
            ax.set_title(f"{run.name}, N = {len(run.eigenvalues)}{trusted}")
            ax.label_outer()
        add_tau_bar(ax, list(axes.flat), f"τ(z) on the {part} data")
        legend_below(canvas)


def draw_variance(path: Path, title: str, model: Model, both: xr.DataArray) -> None:
    """The plain pseudospectrum, and beside it the one without the dynamics' variance."""
    with figure(path, title, 1, 2, 3.7, sharey=True) as (canvas, axes):
        for ax, values, name in zip(axes[0], both.values, ("plain", "variance-aware"), strict=True):
            plot_pseudospectrum(both["re"].values, values, ax, float(both.min()))
            plot_eigenvalues(model.eigenvalues, ax, model.table()).set_title(name)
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
            measured = test.correlations[:, index], test.errors[:, index], test.reach[index]
            plot_confirmation(test.lags, *measured, value, model.dt, unit, ax)
            outcome = "confirmed" if test.confirmed[index] else "not confirmed"
            ax.set_title(plain(f"λ = {eigenvalue_text(value)}: {outcome}"))
        legend_below(canvas)


def draw_eigenfunctions(
    path: Path, title: str, run: Run, names: Sequence[str], coordinates: int
) -> None:
    """The leading eigenfunctions, over the first `coordinates`, or with 0 along the data."""
    chosen = ranked(run.model.table()).index[:LEADING]
    if chosen.empty:
        return
    count = None if coordinates else _samples_to_show(run.eigenvalues[chosen[0]])
    x = _plane(run)[:count, :coordinates]
    rows, columns = (-(-len(chosen) // 2), 2) if coordinates else (len(chosen), 1)
    height = 0.6 + rows * (1.15, 1.8, 2.5)[coordinates]
    with figure(path, title, rows, columns, height, sharex=True) as (canvas, axes):
        for ax, index in zip(axes.flat, chosen, strict=False):
            plot_eigenfunction(x, run.eigenfunctions[:count, index], ax)
            ax.set_title(plain(run.describe_pair(index)))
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
                line = benchmark.get(measure) if measure == "loss" else None
                plot_training(run.history, measure, run.name, line, ax)
                best = run.history["best"].argmax() + 1
                ax.axvline(best, c="k", ls=":", lw=0.7, label="best epoch")
        legend_below(canvas)


def draw_forecasts(path: Path, title: str, runs: Sequence[Run], unit: str) -> None:
    """Held-out errors by lead: of free runs, and of powers of K under their bound."""
    last, shown = runs[-1], [run for run in runs if run.name != "untrained"]
    skills = {run.name: run.model.skill.errors for run in shown if run.model.skill}
    free = {name: errors[0] for name, errors in skills.items()}
    free |= dict(zip(("linear", "mean"), skills[last.name][1:], strict=True))
    powers = {run.name: run.state_errors[0] for run in shown}
    powers |= dict(zip(("persistence", "linear", "bound"), last.state_errors[1:], strict=True))
    with figure(path, title, 1, 2, 2.9, sharey=True) as (canvas, axes):
        for ax, curves, name in zip(axes[0], (free, powers), ("forecast", "predict"), strict=True):
            plot_by_lead(curves, last.model.dt, ax)
            ax.set(xlabel=with_unit("Lead", unit or "time"), title=name)
        least = np.nanmin([np.nanmin(each) for each in free.values()])
        ax.set_ylim(max(least / 2, 1e-16), 10)
        axes[0, 0].set_ylabel("RMS error / standard deviation")
        log_scale(ax)
        legend_below(canvas, 7)


def draw_run(path: Path, title: str, run: Run, name: str, unit: str) -> None:
    with figure(path, title, 2, 1, 3.4, sharex=True, height_ratios=[2, 1]) as (canvas, axes):
        plot_free_run(run.example_run, run.model.dt, axes[0, 0]).set_ylabel(plain(name))
        ax = plot_run_errors(run.example_run, run.model.dt, axes[1, 0])
        ax.set(xlabel=with_unit("Lead", unit or "time"), ylabel="Error")
        legend_below(canvas)


def draw_measure(folder: Path, title: str, run: Run, names: Sequence[str]) -> None:
    """The last coordinate's spectral measure, and any wave packets over the phase plane."""
    angles, dt = run.measure.get("packet_angles", np.empty(0)), run.model.dt
    with figure(folder / "measure", title, 1, 1, 2.4) as (_, axes):
        plot_measure(run.measure["measure_density"], dt, angles, axes[0, 0])
        axes[0, 0].set_ylabel(plain(f"Spectral measure of {names[-1]}"))
    if len(angles) and len(names) == 2:
        with figure(folder / "packets", title, 1, len(angles), 2.3, sharey=True) as (_, axes):
            for ax, angle, values in zip(axes[0], angles, run.measure["packets"].T, strict=True):
                plot_eigenfunction(_plane(run), values, ax)
                ax.set(title=f"ω = {angle / dt:.3g}", xlabel=plain(names[0]))
            axes[0, 0].set_ylabel(plain(names[1]))


def draw_card(path: Path, run: Run, tau: xr.DataArray, part: str) -> None:
    """The one picture that stands for an experiment."""
    with figure(path, "", 1, 1, 2.9, COLUMN_WIDTH) as (_, axes):
        table = run.model.table() if run.shows_model else None
        plot_overview(tau["re"].values, tau.values, part, run.eigenvalues, table, axes[0, 0])


def draw_comparison(path: Path, summary: pd.DataFrame) -> None:
    with figure(path, "", 1, 1, 2.3) as (canvas, axes):
        plot_comparison(summary, axes[0, 0])
        legend_below(canvas, 4)


def _plane(run: Run) -> np.ndarray:
    return wrap(run.states, dict.fromkeys(run.periodic, 2 * np.pi))


def _samples_to_show(eigenvalue: complex) -> int:
    """About fifteen periods of the leading eigenfunction."""
    return int(np.clip(15 * 2 * np.pi / max(abs(np.angle(eigenvalue)), 1e-3), 100, 3000))
