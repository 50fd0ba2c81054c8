"""Pictures of lines: training, errors by lead, and the comparison with the paper."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from koopspec.plotting.style import BLUE, COLOURS, ORANGE, colour_of, log_scale, plain

MEASURES = {
    "loss": "Loss",
    "condition_number": "κ of the raw outputs",
    "forecast_error": "Forecast error",
}
ENSO_LABELS = {
    "lim": "linear inverse model",
    "linear": "linear: shared without its network",
    "benchmark": "paper: benchmark",
    "trained": "paper: trained",
}


def plot_training(
    history: pd.DataFrame, measure: str, name: str, benchmark: float | None, ax: Axes
) -> Axes:
    """One measure by epoch, for the dictionary `name`, with any benchmark's as a line."""
    second = "test" if name == "trained" else "validation"  # The paper's word for it.
    ax.plot(history["epoch"], history[f"train_{measure}"], c="0.7", lw=0.7, label="train")
    ax.plot(history["epoch"], history[f"validation_{measure}"], c=colour_of(name), label=second)
    if benchmark is not None:
        ax.axhline(benchmark, c=COLOURS["benchmark"], ls="--", label="fixed dictionary")
    ax.set(xlabel="Epoch", ylabel=MEASURES[measure], title=name)
    ax.locator_params(axis="x", integer=True, nbins=5)
    log_scale(ax)
    return ax


def plot_by_lead(curves: dict[str, np.ndarray], dt: float, ax: Axes) -> Axes:
    """A line for each forecaster, from one step ahead."""
    for name, values in curves.items():
        dashes = {"persistence": ":", "linear": "--", "bound": "-."}.get(name, "-")
        if np.isfinite(values).any():
            ax.plot(
                dt * np.arange(1, len(values) + 1), values, c=colour_of(name), ls=dashes, label=name
            )
    return ax


def plot_free_run(rows: np.ndarray, dt: float, ax: Axes) -> Axes:
    """The rows are the truth, the forecast, a linear model's, and the margin of the band."""
    (truth, mean, linear, margin), leads = rows, dt * np.arange(1, rows.shape[1] + 1)
    ax.fill_between(
        leads, mean - margin, mean + margin, color=BLUE, alpha=0.18, lw=0, label="95% band"
    )
    ax.plot(leads, linear, c=ORANGE, lw=0.7, label="linear model")
    ax.plot(leads, mean, c=BLUE, label="forecast")
    ax.plot(leads, truth, "k.", ms=2.5, mew=0, label="held-out truth")
    room = 0.4 * np.ptp(truth) or 1.0
    ax.set_ylim(truth.min() - room, truth.max() + room)
    return ax


def plot_run_errors(rows: np.ndarray, dt: float, ax: Axes) -> Axes:
    """The rows are those of `plot_free_run`."""
    (truth, mean, linear, margin), leads = rows, dt * np.arange(1, rows.shape[1] + 1)
    ax.fill_between(leads, -margin, margin, color=BLUE, alpha=0.18, lw=0)
    ax.plot(leads, linear - truth, c=ORANGE, lw=0.7)
    ax.plot(leads, mean - truth, c=BLUE, lw=0.9)
    if 0 < (most := 2 * np.ptp(truth)) < np.abs(ax.get_ylim()).max():
        ax.set_ylim(-most, most)
    return ax


def plot_skill(skill: pd.DataFrame, column: str, label: str, ax: Axes) -> Axes:
    """One column of a table by model and lead. The ratio of `shared` gets its interval."""
    for key, rows in skill.groupby("model", sort=False):
        model = str(key)
        style = {"shared": "o-", "linear": "--", "persistence": ":"}.get(model, "-")
        name, colour = ENSO_LABELS.get(model, model), COLOURS[model]
        ax.plot(rows["lead"], rows[column], style, c=colour, ms=2.5, label=name)
        if (model, column) == ("shared", "ratio_to_lim"):
            ax.fill_between(rows["lead"], rows["ratio_low"], rows["ratio_high"], alpha=0.15, lw=0)
    ax.set(xlabel="Lead (months)", ylabel=label)
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_comparison(summary: pd.DataFrame, ax: Axes) -> Axes:
    """Each dictionary's loss by experiment, with the published value as a ring."""
    places = {name: place for place, name in enumerate(summary["experiment"].unique())}
    for key, rows in summary[~summary["dictionary"].isin(["untrained", "as_published"])].groupby(
        "dictionary", sort=False
    ):
        y, colour = rows["experiment"].map(places), colour_of(str(key))
        ax.plot(rows["loss_mean"], y, "o", c=colour, ms=4, label=key)
        ax.hlines(y, rows["mean_squared_residual_mean"], rows["loss_mean"], colour, lw=1)
        ax.plot(rows["loss_published"], y, "o", mfc="none", mec=colour, ms=9)
    if summary["loss_published"].notna().any():
        ax.plot([], [], "o", mfc="none", mec="k", ms=8, label="published")
    ax.set_yticks(list(places.values()), list(places))
    ax.set(
        xlabel="Loss. A bar is its κ penalty, and ends at the mean squared residual.",
        ylim=(len(places) - 0.5, -0.5),
    )
    ax.grid(axis="y", c="0.92")
    log_scale(ax, "x")
    return ax


def plot_sweep(table: pd.DataFrame, keys: Sequence[str], column: str, ax: Axes) -> Axes:
    """The median and the range over seeds, against the first key."""
    first = table[keys[0]]
    numeric = first.dtype.kind in "if" and first.notna().all()
    table = table.assign(x=first if numeric else first.map(lambda value: plain(str(value))))
    lines = table.astype(dict.fromkeys(keys[1:], str)).groupby(
        ["dictionary", *keys[1:]], sort=False, dropna=False
    )
    for (name, *values), rows in lines:
        spread = rows.groupby("x", sort=numeric)[column].agg(["min", "median", "max"])
        label = [
            str(name),
            *(f"{k.split('.')[-1]} = {v}" for k, v in zip(keys[1:], values, strict=True)),
        ]
        (line,) = ax.plot(spread.index, spread["median"], "o-", ms=3, label=plain(", ".join(label)))
        ax.fill_between(
            spread.index, spread["min"], spread["max"], color=line.get_color(), alpha=0.15, lw=0
        )
    if numeric and 0 < 8 * first.min() <= first.max():
        log_scale(ax, "x")
    if column != "trusted" and (table[column] > 0).any():
        log_scale(ax)
    ax.set_xlabel(plain(keys[0]))
    return ax


def plot_branch(
    values: pd.Series, estimates: pd.DataFrame, label: str, colour: str, ax: Axes
) -> Axes:
    """A line through the first column of the estimates, with bars from the second to the third."""
    x = values if values.dtype.kind in "if" else values.map(lambda value: plain(str(value)))
    middle, low, high = estimates.to_numpy(float).T
    ax.plot(x, middle, "o-", c=colour, ms=3, label=label)
    ax.vlines(x, low, high, colour, lw=0.8)
    return ax
