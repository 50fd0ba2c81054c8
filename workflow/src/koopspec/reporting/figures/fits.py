"""The figures of an experiment's fitted dictionaries."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.koopman.ranking import ranked
from koopspec.model import Model
from koopspec.plotting.curves import (
    TRAINING_MEASURES,
    plot_comparison,
    plot_errors_by_lead,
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
from koopspec.plotting.style import escape_math, use_log_scale, with_unit
from koopspec.reporting.figures.canvas import add_legend_below, rows_for, saved_figure, saved_panel
from koopspec.reporting.runs import Run, eigenvalue_text
from koopspec.snapshots.angles import wrap

LEADING_MODES = 4
"""The modes, from the top of a model's ranked table, that get a panel each."""
SQUARE_PANEL_HEIGHTS = {1: 4.1, 2: 3.2, 3: 2.4}
"""The inches that a row of square panels needs, by the number of columns."""
EIGENFUNCTION_HEIGHTS = {0: 1.15, 1: 1.8, 2: 2.5}
"""The inches that a row of eigenfunctions needs, by the coordinates that they are drawn over."""
SHOWN_PERIODS = 15
"""The periods of an eigenfunction that can be told apart along the page's width."""


def draw_pseudospectra(
    path: Path, title: str, runs: Sequence[Run], tau: xr.DataArray, split_name: str
) -> None:
    """Draw each dictionary's eigenvalues over its pseudospectrum, all on one colour scale.

    τ(z) is the least residual that any function of a dictionary has at z, and `tau` is (dictionary,
    im, re). `split_name` is "training" or "test", the data that it is from.
    """
    fills_a_square = len(runs) == 4
    columns = 2 if fills_a_square else min(len(runs), 3)
    rows = rows_for(len(runs), columns)
    height = 0.5 + rows * SQUARE_PANEL_HEIGHTS[columns]
    with saved_figure(
        path, title, rows=rows, columns=columns, height=height, sharex=True, sharey=True
    ) as (figure, axes):
        for ax, run, run_tau in zip(axes.flat, runs, tau.values, strict=False):
            plot_pseudospectrum(tau["re"].values, run_tau, ax, least=float(tau.min()))
            plot_eigenvalues(run.eigenvalues, ax, _table_if_shown(run))
            heading = f"{run.name}, N = {len(run.eigenvalues)}"
            # The count is the model's, so it is left out where the eigenvalues are another fit's.
            if run.shows_model:
                heading += f", {run.model.trusted.sum()} trusted"
            ax.set_title(heading)
            ax.label_outer()
        add_tau_bar(ax, list(axes.flat), f"τ(z) on the {split_name} data")
        add_legend_below(figure)


def draw_variance(path: Path, title: str, model: Model, tau: xr.DataArray) -> None:
    """Draw the plain pseudospectrum, and beside it the one without the dynamics' variance.

    τ is (2, im, re), and holds the two in that order.
    """
    headings = ("plain", "variance-aware")
    with saved_figure(path, title, columns=2, height=3.7, sharey=True) as (figure, axes):
        for ax, panel_tau, heading in zip(axes.flat, tau.values, headings, strict=True):
            plot_pseudospectrum(tau["re"].values, panel_tau, ax, least=float(tau.min()))
            plot_eigenvalues(model.eigenvalues, ax, model.table())
            ax.set_title(heading)
            ax.label_outer()
        add_tau_bar(ax, list(axes.flat), "τ(z) on the test data")
        add_legend_below(figure)


def draw_confirmation(path: Path, title: str, model: Model, unit: str) -> None:
    """Draw the leading eigenfunctions' autocorrelations against λᵏ, if the model was tested so.

    A true eigenfunction with the eigenvalue λ has the autocorrelation λᵏ at a lag of k steps. An
    eigenpair is "confirmed" if held-out data agree with that.
    """
    leading = _leading_modes(model)
    test = model.confirmation
    if test is None or leading.empty:
        return
    rows = rows_for(len(leading), columns=2)
    with saved_figure(path, title, rows=rows, columns=2, height=0.7 + 1.9 * rows) as (figure, axes):
        for ax, index in zip(axes.flat, leading, strict=False):
            eigenvalue = model.eigenvalues[index]
            plot_confirmation(
                lags=test.lags,
                autocorrelations=test.correlations[:, index],
                standard_errors=test.errors[:, index],
                last_judged_lag=test.reach[index],
                eigenvalue=eigenvalue,
                dt=model.dt,
                unit=unit,
                ax=ax,
            )
            outcome = "confirmed" if test.confirmed[index] else "not confirmed"
            ax.set_title(f"λ = {eigenvalue_text(eigenvalue)}: {outcome}")
        add_legend_below(figure)


def draw_eigenfunctions(
    path: Path, title: str, run: Run, names: Sequence[str], coordinates: int
) -> None:
    """Draw the leading eigenfunctions over the first one or two `coordinates` of the state.

    With 0 coordinates they are drawn along the first samples of the training data.
    """
    leading = _leading_modes(run.model)
    if leading.empty:
        return
    if coordinates:
        samples = len(run.states)
        columns = 2
    else:
        samples = _samples_to_show(run.eigenvalues[leading[0]])
        columns = 1
    states = _wrapped_states(run)[:samples, :coordinates]
    axis_labels = dict(
        zip(("xlabel", "ylabel"), map(escape_math, names[:coordinates]), strict=False)
    )
    rows = rows_for(len(leading), columns)
    height = 0.6 + rows * EIGENFUNCTION_HEIGHTS[coordinates]
    with saved_figure(
        path,
        title,
        rows=rows,
        columns=columns,
        height=height,
        sharex=True,
    ) as (figure, axes):
        for ax, index in zip(axes.flat, leading, strict=False):
            plot_eigenfunction(states, run.eigenfunctions[:samples, index], ax)
            ax.set(title=run.describe_pair(index), **axis_labels)
        if not coordinates:
            ax.set_xlabel("Sample of the training data")
        are_curves = coordinates < 2
        if are_curves:
            add_legend_below(figure)


def draw_training(path: Path, title: str, runs: Sequence[Run]) -> None:
    """Draw a row of curves by epoch for each dictionary that was trained, if any was."""
    trained = [run for run in runs if len(run.history)]
    if not trained:
        return
    losses = {run.name: run.scores.get("loss") for run in runs}
    reference_lines = {"loss": losses.get("benchmark")}
    rows = len(trained)
    with saved_figure(path, title, rows=rows, columns=3, height=0.6 + 2.0 * rows) as (figure, axes):
        for row, run in zip(axes, trained, strict=True):
            best_epoch = run.history["best"].argmax() + 1
            for ax, measure in zip(row, TRAINING_MEASURES, strict=True):
                plot_training(run.history, measure, run.name, reference_lines.get(measure), ax)
                ax.axvline(best_epoch, c="k", ls=":", lw=0.7, label="best epoch")
        add_legend_below(figure)


def draw_forecasts(path: Path, title: str, runs: Sequence[Run], unit: str) -> None:
    """Draw the held-out errors by lead: of `forecast` on the left, and of `predict` on the right.

    The baselines, and the bound on `predict`, are those of the last run.
    """
    shown = [run for run in runs if run.name != "untrained"]
    forecast_errors = _forecast_errors(shown, runs[-1])
    panels = {"forecast": forecast_errors, "predict": _prediction_errors(shown, runs[-1])}
    with saved_figure(path, title, columns=2, height=2.9, sharey=True) as (figure, axes):
        left, right = axes.flat
        for ax, (method, errors) in zip(axes.flat, panels.items(), strict=True):
            plot_errors_by_lead(errors, runs[-1].model.dt, ax)
            ax.set(xlabel=with_unit("Lead", unit or "time"), title=method)
        # Errors under rounding, or of over ten times the data's spread, would only waste the axis.
        smallest = np.nanmin([np.nanmin(errors) for errors in forecast_errors.values()])
        right.set_ylim(max(smallest / 2, 1e-16), 10)
        use_log_scale(right)
        left.set_ylabel("RMS error / standard deviation")
        add_legend_below(figure, columns=7)


def _forecast_errors(runs: Sequence[Run], with_baselines: Run) -> dict[str, np.ndarray]:
    """Return the errors of each run's free forecast by lead, and one run's baselines, by name."""
    errors = {}
    for run in runs:
        if run.model.skill:
            errors[run.name], _, _ = run.model.skill.errors
    assert with_baselines.model.skill is not None
    _, linear, mean = with_baselines.model.skill.errors
    return errors | {"linear": linear, "mean": mean}


def _prediction_errors(runs: Sequence[Run], with_baselines: Run) -> dict[str, np.ndarray]:
    """Return the errors of each run's powers of K by lead, and one run's baselines, by name."""
    errors = {}
    for run in runs:
        errors[run.name], _, _, _ = run.state_errors
    _, persistence, linear, bound = with_baselines.state_errors
    return errors | {"persistence": persistence, "linear": linear, "bound": bound}


def draw_run(path: Path, title: str, run: Run, coordinate_name: str, unit: str) -> None:
    """Draw one coordinate's free forecast beside the held-out truth, and under it their errors."""
    grid: dict[str, Any] = {"sharex": True, "height_ratios": [2, 1]}
    with saved_figure(path, title, rows=2, height=3.4, **grid) as (figure, axes):
        upper, lower = axes.flat
        plot_free_run(run.example_run, run.model.dt, upper)
        upper.set_ylabel(escape_math(coordinate_name))
        plot_run_errors(run.example_run, run.model.dt, lower)
        lower.set(xlabel=with_unit("Lead", unit or "time"), ylabel="Error")
        add_legend_below(figure)


def draw_measure(folder: Path, title: str, run: Run, names: Sequence[str]) -> None:
    """Draw the last coordinate's spectral measure, and any wave packets over the phase plane."""
    angles = run.measure.get("packet_angles", np.empty(0))
    with saved_figure(folder / "measure", title, height=2.4) as (_, axes):
        ax = plot_measure(run.measure["measure_density"], run.model.dt, angles, axes[0, 0])
        ax.set_ylabel(escape_math(f"Spectral measure of {names[-1]}"))
    has_phase_plane = len(names) == 2
    if len(angles) and has_phase_plane:
        frequencies = angles / run.model.dt
        packets = run.measure["packets"].T
        states = _wrapped_states(run)
        draw_functions_by_frequency(folder / "packets", title, states, packets, frequencies, names)


def draw_functions_by_frequency(
    path: Path,
    title: str,
    states: np.ndarray,
    functions: np.ndarray,
    angular_frequencies: np.ndarray,
    names: Sequence[str],
) -> None:
    """Draw a row of functions (frequencies, M) over states (M, d) of one or two coordinates."""
    is_plane = states.shape[1] == 2
    columns = len(angular_frequencies)
    with saved_figure(path, title, columns=columns, height=2.3, sharey=is_plane) as (_, axes):
        for ax, frequency, values in zip(axes.flat, angular_frequencies, functions, strict=True):
            plot_eigenfunction(states, values, ax)
            ax.set(title=f"ω = {frequency:.3g}", xlabel=escape_math(names[0]))
        if is_plane:
            axes[0, 0].set_ylabel(escape_math(names[1]))


def draw_card(path: Path, run: Run, tau: xr.DataArray, split: str) -> None:
    """Draw the picture that stands for an experiment: its eigenvalues over τ on this `split`."""
    with saved_panel(path) as ax:
        plot_overview(
            tau["re"].values, tau.values, split, run.eigenvalues, _table_if_shown(run), ax
        )


def draw_comparison(path: Path, summary: pd.DataFrame) -> None:
    """Draw the loss of every dictionary in summary.csv, beside any published value."""
    with saved_figure(path, height=2.3) as (figure, axes):
        plot_comparison(summary, axes[0, 0])
        add_legend_below(figure, columns=4)


def _leading_modes(model: Model) -> pd.Index:
    """Return the indices of a model's most reliable eigenpairs, one for each conjugate pair."""
    return ranked(model.table()).index[:LEADING_MODES]


def _table_if_shown(run: Run) -> pd.DataFrame | None:
    """Return the model's table, unless the run's figures show the eigenvalues of another fit."""
    return run.model.table() if run.shows_model else None


def _wrapped_states(run: Run) -> np.ndarray:
    """Return the run's sample of states, with each angle brought within one turn."""
    return wrap(run.states, dict.fromkeys(run.periodic, 2 * np.pi))


def _samples_to_show(eigenvalue: complex) -> int:
    """Return the samples in `SHOWN_PERIODS` periods of an eigenvalue, but from 100 to 3000."""
    angle = max(abs(np.angle(eigenvalue)), 1e-3)  # A real eigenvalue has no period.
    return int(np.clip(SHOWN_PERIODS * 2 * np.pi / angle, 100, 3000))
