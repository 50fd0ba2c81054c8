"""Pictures of lines: training, errors by lead, sweeps, and the comparison with the paper."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from koopspec.plotting.style import BLUE, COLOURS, ORANGE, colour_of, escape_math, use_log_scale

TRAINING_MEASURES = {
    "loss": "Loss",
    "condition_number": "κ of the raw outputs",
    "forecast_error": "Forecast error",
}
"""The measures that training records at each epoch, with their axis labels."""
BASELINE_DASHES = {"persistence": ":", "linear": "--", "bound": "-."}
"""Baselines have broken lines, which tell them from the dictionaries in black and white too."""
ENSO_STYLES = {"shared": "o-", "linear": "--", "persistence": ":"}
"""The forecasts of El Niño that do not have a plain line."""
ENSO_LABELS = {
    "lim": "linear inverse model",
    "linear": "linear: shared without its network",
    "benchmark": "paper: benchmark",
    "trained": "paper: trained",
}
"""The forecasts of El Niño whose names in the tables would not explain themselves in a legend."""
LOG_SWEEP_FACTOR = 8
"""A swept parameter whose positive values span this factor gets a logarithmic axis."""


def plot_training(
    history: pd.DataFrame, measure: str, dictionary: str, benchmark: float | None, ax: Axes
) -> Axes:
    """Draw one of the `TRAINING_MEASURES` by epoch, with any fixed dictionary's value as a line."""
    # The paper calls the data on which its networks stop early the test data.
    held_out = "test" if dictionary == "trained" else "validation"
    epochs = history["epoch"]
    ax.plot(epochs, history[f"train_{measure}"], c="0.7", lw=0.7, label="train")
    ax.plot(epochs, history[f"validation_{measure}"], c=colour_of(dictionary), label=held_out)
    if benchmark is not None:
        ax.axhline(benchmark, c=COLOURS["benchmark"], ls="--", label="fixed dictionary")
    ax.set(xlabel="Epoch", ylabel=TRAINING_MEASURES[measure], title=dictionary)
    ax.locator_params(axis="x", integer=True, nbins=5)
    use_log_scale(ax)
    return ax


def plot_errors_by_lead(errors: dict[str, np.ndarray], dt: float, ax: Axes) -> Axes:
    """Draw each named forecaster's errors, which start one step ahead, unless all are missing."""
    for name, values in errors.items():
        if np.isfinite(values).any():
            dashes = BASELINE_DASHES.get(name, "-")
            ax.plot(_leads(len(values), dt), values, c=colour_of(name), ls=dashes, label=name)
    return ax


def plot_free_run(run: np.ndarray, dt: float, ax: Axes) -> Axes:
    """Draw a forecast in its band, beside the truth and a linear model's forecast.

    The rows of `run` are the truth, the forecast, the linear forecast and the band's half-width.
    """
    truth, forecast, linear_forecast, half_width = run
    leads = _leads(len(truth), dt)
    low, high = forecast - half_width, forecast + half_width
    ax.fill_between(leads, low, high, color=BLUE, alpha=0.18, lw=0, label="95% band")
    ax.plot(leads, linear_forecast, c=ORANGE, lw=0.7, label="linear model")
    ax.plot(leads, forecast, c=BLUE, label="forecast")
    ax.plot(leads, truth, "k.", ms=2.5, mew=0, label="held-out truth")
    # The truth sets the limits, since a forecast may blow up.
    margin = 0.4 * np.ptp(truth) or 1.0
    ax.set_ylim(truth.min() - margin, truth.max() + margin)
    return ax


def plot_run_errors(run: np.ndarray, dt: float, ax: Axes) -> Axes:
    """Draw the errors of the two forecasts of `plot_free_run`, with the band around 0."""
    truth, forecast, linear_forecast, half_width = run
    leads = _leads(len(truth), dt)
    ax.fill_between(leads, -half_width, half_width, color=BLUE, alpha=0.18, lw=0)
    ax.plot(leads, linear_forecast - truth, c=ORANGE, lw=0.7)
    ax.plot(leads, forecast - truth, c=BLUE, lw=0.9)
    # A forecast that blows up would flatten everything else.
    largest_shown = 2 * np.ptp(truth)
    if 0 < largest_shown < np.abs(ax.get_ylim()).max():
        ax.set_ylim(-largest_shown, largest_shown)
    return ax


def _leads(steps: int, dt: float) -> np.ndarray:
    return dt * np.arange(1, steps + 1)


def plot_skill(skill: pd.DataFrame, column: str, label: str, ax: Axes) -> Axes:
    """Draw one column of El Niño's scores against the lead, with a line for each model.

    The shared model's ratio to the linear inverse model also gets its interval.
    """
    for model in skill["model"].unique():
        rows = skill[skill["model"] == model]
        style = ENSO_STYLES.get(model, "-")
        name = ENSO_LABELS.get(model, model)
        ax.plot(rows["lead"], rows[column], style, c=COLOURS[model], ms=2.5, label=name)
        if model == "shared" and column == "ratio_to_lim":
            ax.fill_between(rows["lead"], rows["ratio_low"], rows["ratio_high"], alpha=0.15, lw=0)
    ax.set(xlabel="Lead (months)", ylabel=label)
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_comparison(summary: pd.DataFrame, ax: Axes) -> Axes:
    """Draw each dictionary's loss in a row for each experiment, with the published one as a ring.

    `summary` has a row of means over seeds for each experiment and dictionary. The loss is the
    eigenpairs' mean squared residual, plus a penalty on the dictionary's condition number κ. A bar
    from the former to the loss shows that penalty.
    """
    heights = {name: height for height, name in enumerate(summary["experiment"].unique())}
    # Leave out the networks before training, and the fixed dictionary of the authors' code.
    shown = summary[~summary["dictionary"].isin(["untrained", "as_published"])]
    for dictionary, rows in shown.groupby("dictionary", sort=False):
        y = rows["experiment"].map(heights)
        colour = colour_of(str(dictionary))
        ax.plot(rows["loss_mean"], y, "o", c=colour, ms=4, label=dictionary)
        ax.hlines(y, rows["mean_squared_residual_mean"], rows["loss_mean"], colour, lw=1)
        ax.plot(rows["loss_published"], y, "o", mfc="none", mec=colour, ms=9)
    if summary["loss_published"].notna().any():
        ax.plot([], [], "o", mfc="none", mec="k", ms=8, label="published")
    ax.set_yticks(list(heights.values()), list(heights))
    ax.set_ylim(len(heights) - 0.5, -0.5)  # The first experiment is at the top.
    ax.set_xlabel("Loss (dot). A bar spans its κ penalty, down to the mean squared residual.")
    ax.grid(axis="y", c="0.92")
    use_log_scale(ax, "x")
    return ax


def plot_sweep(table: pd.DataFrame, keys: Sequence[str], measure: str, ax: Axes) -> Axes:
    """Draw a measure's median and range over seeds against the first of a sweep's keys.

    A sweep repeats a fit for several values of the settings `keys`, and `table` has a row for each
    fit. Each dictionary, with each choice of the other keys, has a line of its own.
    """
    parameter, *other_keys = keys
    values = table[parameter]
    is_numeric = values.dtype.kind in "if" and values.notna().all()
    table = table.assign(x=values if is_numeric else _as_labels(values))
    table = table.astype(dict.fromkeys(other_keys, str))

    lines = table.groupby(["dictionary", *other_keys], sort=False, dropna=False)
    for (dictionary, *other_values), rows in lines:
        by_value = rows.groupby("x", sort=is_numeric)[measure].agg(["min", "median", "max"])
        label = _sweep_label(str(dictionary), dict(zip(other_keys, other_values, strict=True)))
        (line,) = ax.plot(by_value.index, by_value["median"], "o-", ms=3, label=label)
        low, high = by_value["min"], by_value["max"]
        ax.fill_between(by_value.index, low, high, color=line.get_color(), alpha=0.15, lw=0)

    # Positive values that span a wide enough factor get a logarithmic axis.
    if is_numeric and 0 < LOG_SWEEP_FACTOR * values.min() <= values.max():
        use_log_scale(ax, "x")
    is_count = measure == "trusted"  # The number of trusted eigenpairs.
    if not is_count and (table[measure] > 0).any():
        use_log_scale(ax)
    ax.set_xlabel(escape_math(parameter))
    return ax


def _sweep_label(dictionary: str, settings: dict[str, object]) -> str:
    """Return a line's label, such as "trained, patience = 50", with the last part of each key."""
    parts = [f"{key.split('.')[-1]} = {value}" for key, value in settings.items()]
    return escape_math(", ".join([dictionary, *parts]))


def plot_branch(
    parameters: pd.Series, estimates: pd.DataFrame, label: str, colour: str, ax: Axes
) -> Axes:
    """Draw estimates against a parameter's values. Their columns are the estimate, low and high."""
    x = parameters if parameters.dtype.kind in "if" else _as_labels(parameters)
    estimate, low, high = estimates.to_numpy(float).T
    ax.plot(x, estimate, "o-", c=colour, ms=3, label=label)
    ax.vlines(x, low, high, colour, lw=0.8)
    return ax


def _as_labels(values: pd.Series) -> pd.Series:
    return values.map(lambda value: escape_math(str(value)))
