"""Figures of lines: training, forecasts and El Niño skill."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from koopspec.plotting.style import COLOURS, figure, log_scale, plain
from koopspec.reporting.runs import Run

MEASURES = {
    "loss": "Loss",
    "condition_number": "Condition number κ",
    "forecast_error": "Forecast error",
}
ENSO_LABELS = {
    "lim": "linear inverse model",
    "linear": "linear, same inputs as shared",
    "benchmark": "paper: benchmark",
    "trained": "paper: trained",
}


def draw_training(path: Path, title: str, runs: Sequence[Run]) -> None:
    """A row for each trained dictionary, with the benchmark as a line."""
    trained = [run for run in runs if len(run.history)]
    if not trained:
        return
    benchmarks = [run for run in runs if run.name == "benchmark"]
    with figure(path, title, len(trained), 3, 0.6 + 2.0 * len(trained)) as (canvas, axes):
        for row, run in zip(axes, trained, strict=True):
            history, epochs = run.history, run.history["epoch"]
            second = "test" if run.name == "trained" else "validation"  # The paper's word for it.
            for ax, (measure, label) in zip(row, MEASURES.items(), strict=True):
                ax.plot(epochs, history[f"train_{measure}"], c="0.7", lw=0.7, label="train")
                ax.plot(epochs, history[f"validation_{measure}"], c=COLOURS[run.name], label=second)
                for fixed in benchmarks:
                    level = fixed.scores[measure]
                    ax.axhline(level, c=COLOURS["benchmark"], ls="--", label="benchmark")
                ax.axvline(history["best"].argmax() + 1, c="k", ls=":", lw=0.7, label="best epoch")
                ax.set(xlabel="Epoch", ylabel=label, title=run.name)
                ax.locator_params(axis="x", integer=True, nbins=5)
                log_scale(ax)
        lines = {line.get_label(): line for ax in axes.flat for line in ax.lines}
        canvas.legend(handles=lines.values(), loc="outside lower center", ncols=5)


def draw_forecasts(path: Path, title: str, runs: Sequence[Run], name: str, unit: str) -> None:
    """Held-out error by lead, and one forecast of the first coordinate."""
    last = runs[-1]
    lines = [(run.name, run, 0, "-") for run in runs if run.name != "untrained"]
    lines += [("persistence", last, 1, ":"), ("linear", last, 2, "--")]
    lead = plain(f"Lead ({unit})" if unit else "Lead (time)")
    with figure(path, title, 1, 2, 2.9) as (canvas, axes):
        errors, example = axes[0]
        times = last.model.dt * np.arange(
            1, 1 + max(last.state_errors.shape[1], last.example_forecast.shape[1])
        )
        truth = last.example_forecast[3]
        example.plot(times[: len(truth)], truth, "k.", ms=3, label="observed", zorder=5)
        for label, run, row, dashes in lines:
            for ax, values in (
                (errors, run.state_errors[row]),
                (example, run.example_forecast[row]),
            ):
                ax.plot(times[: len(values)], values, c=COLOURS[label], ls=dashes, label=label)
        errors.set(xlabel=lead, ylabel="RMS error / standard deviation", title="All test data")
        log_scale(errors)
        example.set(xlabel=lead, ylabel=plain(name), title="From the first test state")
        canvas.legend(*example.get_legend_handles_labels(), loc="outside lower center", ncols=6)


def draw_enso(path: Path, title: str, skill: pd.DataFrame) -> None:
    with figure(path, title, 1, 2, 3.3) as (canvas, axes):
        for ax, column, label in zip(
            axes[0], ("rmse", "correlation"), ("RMSE (°C)", "Correlation"), strict=True
        ):
            for key, rows in skill.groupby("model", sort=False):
                model = str(key)
                style = {"shared": "o-", "linear": "--", "persistence": ":"}.get(model, "-")
                name = ENSO_LABELS.get(model, model)
                ax.plot(rows["lead"], rows[column], style, c=COLOURS[model], ms=2.5, label=name)
            ax.set(xlabel="Lead (months)", ylabel=label)
            ax.locator_params(axis="x", integer=True)
        axes[0, 0].set_ylim(bottom=0)
        canvas.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
