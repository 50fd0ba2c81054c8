"""El Niño's figures. Each title names the source, so that a simulation never passes for data."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.dates import AutoDateLocator

from koopspec.plotting.curves import plot_skill
from koopspec.plotting.records import plot_forecast
from koopspec.plotting.style import use_date_ticks
from koopspec.reporting.figures.canvas import add_legend_below, saved_figure
from koopspec.reporting.figures.fields import colour_limit, draw_fields


def draw_skill(path: Path, source: str, skill: pd.DataFrame) -> None:
    """Draw each model's error and correlation by lead, on the single split of the record."""
    title = f"Niño 3.4 forecasts ({source})"
    with saved_figure(path, title, columns=2, height=3.2) as (figure, axes):
        left, right = axes.flat
        plot_skill(skill, "rmse", "RMSE (°C)", left)
        plot_skill(skill, "correlation", "Correlation", right)
        add_legend_below(figure, columns=4)


def draw_hindcasts(path: Path, source: str, scores: pd.DataFrame) -> None:
    """Draw each model's hindcast error by lead, and its ratio to the linear inverse model's."""
    title = f"Niño 3.4 hindcasts ({source})"
    with saved_figure(path, title, columns=2, height=3.0) as (figure, axes):
        left, right = axes.flat
        plot_skill(scores, "rmse", "RMSE (°C)", left)
        plot_skill(scores, "ratio_to_lim", "RMSE over the linear inverse model's", right)
        add_legend_below(figure, columns=4)


def draw_outlook(path: Path, source: str, recent: np.ndarray, outlook: pd.DataFrame) -> None:
    """Draw the `recent` monthly values of Niño 3.4 and its forecast, if there is one."""
    if outlook.empty:
        return
    future_months = outlook["month"].to_numpy().astype("datetime64[M]")
    past_months = future_months[0] - np.arange(len(recent), 0, -1)
    forecast = outlook[["nino34", "low", "high"]].to_numpy().T
    with saved_figure(path, f"Niño 3.4 forecast ({source})", height=2.8) as (figure, axes):
        ax = plot_forecast(past_months, recent, future_months, forecast, axes[0, 0])
        ax.axhline(0, c="0.6", lw=0.5)
        ax.set_ylabel("Anomaly (°C)")
        use_date_ticks(ax, AutoDateLocator())
        add_legend_below(figure)


def draw_oscillation(path: Path, source: str, mode: xr.Dataset) -> None:
    """Draw maps of El Niño's mode at several phases of its cycle, from the peak onwards."""
    months_after_peak = float(mode["period"]) * mode["phase"].values[1:]
    captions = ["At the peak", *(f"{months:.0f} months later" for months in months_after_peak)]
    limit = colour_limit(mode["maps"])
    draw_fields(path, f"El Niño's mode ({source})", mode["maps"], captions, "°C", (-limit, limit))
