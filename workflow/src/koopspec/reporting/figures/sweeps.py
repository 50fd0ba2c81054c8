"""The figures of a sweep: how the rates move, and how good the fits are."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from koopspec.plotting.curves import plot_branch, plot_sweep
from koopspec.plotting.style import BLUE, ORANGE, RED, plain
from koopspec.quantities.units import frequency_unit, rate_unit
from koopspec.reporting.branches import branches_of, crossings_of
from koopspec.reporting.figures.canvas import figure, legend_below
from koopspec.reporting.tables import SWEEP_MEASURES

LOOKS = {"equilibrium": ("equilibrium", BLUE), "eigenvalue": ("cycle or decay", ORANGE)}


def draw_sweep(path: Path, table: pd.DataFrame, keys: Sequence[str]) -> None:
    """Against the first key, with a line for each dictionary and each choice of the others."""
    with figure(path, path.stem, 1, 3, 3.2) as (canvas, axes):
        for ax, (column, label) in zip(axes[0], SWEEP_MEASURES.items(), strict=False):
            plot_sweep(table, keys, column, ax).set_ylabel(label)
        legend_below(canvas, 2)


def draw_rates(path: Path, title: str, rates: pd.DataFrame, keys: Sequence[str]) -> None:
    """Growth rates and frequencies against the first key, with a line for each branch."""
    key, unit = keys[0], next(iter(rates["unit"]), "")
    with figure(path, title, 1, 2, 3.0, sharex=True) as (canvas, axes):
        growth, frequency = axes[0]
        growth.axhline(0, c="0.6", lw=0.5)
        if rates.empty:
            growth.set_title("No fit names a rate")
        for branch in branches_of(rates, keys):
            label, colour = LOOKS[branch["source"].iloc[0]]
            estimates = branch[["growth_rate", "growth_rate_low", "growth_rate_high"]]
            plot_branch(branch[key], estimates, label, colour, growth)
            if branch["period"].notna().all():
                estimates = 1 / branch[["period", "period_high", "period_low"]]
                plot_branch(branch[key], estimates, label, colour, frequency)
            for crossing in crossings_of(branch, key):
                growth.plot(crossing, 0, "x", c=RED, ms=8, mew=1.5, label="change of stability")
        growth.set(xlabel=plain(key), ylabel=plain(f"Growth rate ({rate_unit(unit)})"))
        frequency.set(xlabel=plain(key), ylabel=plain(f"Frequency ({frequency_unit(unit)})"))
        if len(rates):
            legend_below(canvas)
