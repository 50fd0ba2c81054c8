"""The figures of a sweep: how the rates move, and how good the fits are."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from koopspec.plotting.curves import plot_branch, plot_sweep
from koopspec.plotting.style import BLUE, ORANGE, RED, escape_math, with_unit
from koopspec.quantities.units import frequency_unit, rate_unit
from koopspec.reporting.branches import branches_of, crossings_of
from koopspec.reporting.figures.canvas import add_legend_below, saved_figure
from koopspec.reporting.tables import SWEEP_MEASURES

DRAWN_MEASURES = ("heldout_residual", "condition_number", "trusted")
"""The measures of a sweep's table that get a panel each."""
BRANCH_STYLES = {"equilibrium": ("equilibrium", BLUE), "eigenvalue": ("cycle or decay", ORANGE)}
"""The label and the colour of a branch, by the `source` of its rates."""


def draw_sweep(path: Path, table: pd.DataFrame, keys: Sequence[str]) -> None:
    """Draw the fits' measures against the first of the sweep's keys."""
    with saved_figure(path, path.stem, columns=len(DRAWN_MEASURES), height=3.2) as (figure, axes):
        for ax, measure in zip(axes.flat, DRAWN_MEASURES, strict=True):
            plot_sweep(table, keys, measure, ax)
            ax.set_ylabel(SWEEP_MEASURES[measure])
        add_legend_below(figure, columns=2)


def draw_rates(path: Path, title: str, rates: pd.DataFrame, keys: Sequence[str]) -> None:
    """Draw growth rates and frequencies against the first key, with a line for each branch."""
    parameter = keys[0]
    unit = "" if rates.empty else rates["unit"].iloc[0]
    with saved_figure(path, title, columns=2, height=3.0, sharex=True) as (figure, axes):
        growth_ax, frequency_ax = axes.flat
        growth_ax.axhline(0, c="0.6", lw=0.5)
        for branch in branches_of(rates, keys):
            _plot_branch_on_both(branch, parameter, growth_ax, frequency_ax)
        for ax in axes.flat:
            ax.set_xlabel(escape_math(parameter))
        growth_ax.set_ylabel(with_unit("Growth rate", rate_unit(unit)))
        frequency_ax.set_ylabel(with_unit("Frequency", frequency_unit(unit)))
        if rates.empty:
            growth_ax.set_title("No fit found a rate")
        else:
            add_legend_below(figure)


def _plot_branch_on_both(
    branch: pd.DataFrame, parameter: str, growth_ax: Axes, frequency_ax: Axes
) -> None:
    """Draw a branch's growth rate, with a cross where its sign changes, and any frequency."""
    label, colour = BRANCH_STYLES[branch["source"].iloc[0]]
    growth_rates = branch[["growth_rate", "growth_rate_low", "growth_rate_high"]]
    plot_branch(branch[parameter], growth_rates, label, colour, growth_ax)
    if branch["period"].notna().all():
        # The longest period gives the lowest frequency.
        frequencies = 1 / branch[["period", "period_high", "period_low"]]
        plot_branch(branch[parameter], frequencies, label, colour, frequency_ax)
    for crossing in crossings_of(branch, parameter):
        growth_ax.plot(crossing, 0, "x", c=RED, ms=8, mew=1.5, label="change of stability")
