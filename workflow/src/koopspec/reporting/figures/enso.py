"""El Niño's figures. Each title names the source, so that a simulation never passes for data."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from koopspec.plotting.curves import plot_skill
from koopspec.plotting.records import plot_forecast
from koopspec.reporting.figures.canvas import figure, legend_below
from koopspec.reporting.figures.fields import draw_fields


def draw_skill(path: Path, source: str, skill: pd.DataFrame) -> None:
    with figure(path, f"Niño 3.4 forecasts ({source})", 1, 2, 3.2) as (canvas, axes):
        plot_skill(skill, "rmse", "RMSE (°C)", axes[0, 0])
        plot_skill(skill, "correlation", "Correlation", axes[0, 1])
        legend_below(canvas, 4)


def draw_hindcasts(path: Path, source: str, scores: pd.DataFrame) -> None:
    with figure(path, f"Niño 3.4 hindcasts ({source})", 1, 2, 3.0) as (canvas, axes):
        plot_skill(scores, "rmse", "RMSE (°C)", axes[0, 0])
        plot_skill(scores, "ratio_to_lim", "RMSE over the linear inverse model's", axes[0, 1])
        legend_below(canvas, 4)


def draw_prospect(path: Path, source: str, recent: np.ndarray, outlook: pd.DataFrame) -> None:
    if outlook.empty:
        return
    ahead = outlook["month"].to_numpy().astype("datetime64[M]")
    past = ahead[0] - np.arange(len(recent), 0, -1)
    with figure(path, f"Niño 3.4 forecast ({source})", 1, 1, 2.8) as (canvas, axes):
        ax = axes[0, 0]
        plot_forecast((past, recent), ahead, outlook[["nino34", "low", "high"]].to_numpy().T, ax)
        ax.axhline(0, c="0.6", lw=0.5)
        ax.set_ylabel("Anomaly (°C)")
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        legend_below(canvas)


def draw_oscillation(path: Path, source: str, mode: xr.Dataset) -> None:
    months = float(mode["period"]) * mode["phase"].values
    captions = ["At the peak", *(f"{month:.0f} months later" for month in months[1:])]
    top = float(abs(mode["maps"]).quantile(0.998))
    draw_fields(path, f"El Niño's mode ({source})", mode["maps"], captions, "°C", (-top, top))
