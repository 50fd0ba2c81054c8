"""The figures of a record's modes, from the excerpt that `reporting.excerpts` makes."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from koopspec.modes.words import life_of
from koopspec.plotting.records import plot_fold, plot_forecast, plot_reconstruction, plot_spectrum
from koopspec.plotting.style import plain, with_unit
from koopspec.quantities.phrases import period_text
from koopspec.quantities.units import SINGULAR
from koopspec.reporting.figures.canvas import COLUMN_WIDTH, figure, legend_below
from koopspec.reporting.figures.fields import draw_cycle, draw_fields, draw_shapes

FEWEST_CELLS = 21
"""Fewer columns than this make no picture in space."""


def draw_modes(folder: Path, shown: xr.Dataset, table: pd.DataFrame, unit: str) -> None:
    _draw_record(folder / "record", shown)
    with figure(folder / "spectrum", "", 1, 1, 2.9, COLUMN_WIDTH) as (_, axes):
        plot_spectrum(shown, table, unit, axes[0, 0])
    if "fold" in shown:
        with figure(folder / "fold", "", 1, 1, 2.9, COLUMN_WIDTH) as (_, axes):
            leading = table[table["kind"] != "decay"].iloc[0]
            phase, samples, waveform = shown["fold"].values
            ax = plot_fold(phase, samples, waveform, axes[0, 0])
            ax.set(
                xlabel=plain(f"Phase in the cycle of {period_text(leading, unit)}"),
                ylabel=plain(shown.attrs["names"][0][:40]),
            )
    if "track" in shown:
        _draw_track(folder, shown, unit, table[table["kind"] != "decay"].iloc[0]["kind"])
    _draw_outlook(folder / "outlook", shown)
    if "shapes" in shown:
        _draw_space(folder, shown, table, unit)


def _draw_record(path: Path, shown: xr.Dataset) -> None:
    about = shown.attrs
    with figure(path, "", len(about["names"]), 1, 2.9, COLUMN_WIDTH, sharex=True) as (_, axes):
        for index, (ax, name) in enumerate(zip(axes.flat, about["names"], strict=True)):
            own = shown.isel(series=index)
            x, observed, fitted = (own[key].values for key in ("x", "observed", "fitted"))
            plot_reconstruction(x, observed, fitted, ax, about["sparse"])
            ax.set_ylabel(plain(name[: 40 // len(axes)]))
        _label_time(ax, shown, "" if about["whole"] else ": the start of the record")
        axes[0, 0].legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=2, markerscale=2, borderaxespad=0.1
        )


def _draw_track(folder: Path, shown: xr.Dataset, unit: str, kind: str) -> None:
    times, amplitude, period, rate = shown["track"].values
    per = f"1/{SINGULAR.get(unit, unit)}" if unit else ""
    labels = "Amplitude", with_unit("Period", unit), with_unit("Growth rate", per)
    with figure(folder / "track", "", 1, 3, 2.4, sharex=True) as (_, axes):
        for ax, values, label in zip(axes.flat, (amplitude, period, rate), labels, strict=True):
            ax.plot(times, values)
            ax.set_ylabel(label)
            _label_time(ax, shown)
    if kind == "damped":
        fall, turn = slice(amplitude.argmax(), None), 2 * np.pi / period
        curves = {
            with_unit("Frequency", per): 1 / period,
            "Damping ratio": -rate / np.hypot(rate, turn),
        }
        with figure(folder / "backbone", "", 1, 2, 2.6, sharex=True) as (_, axes):
            for ax, (label, values) in zip(axes.flat, curves.items(), strict=True):
                ax.plot(amplitude[fall], values[fall])
                ax.set(xlabel="Amplitude", ylabel=label)


def _draw_outlook(path: Path, shown: xr.Dataset) -> None:
    names = shown.attrs["names"]
    with figure(path, "", len(names), 1, 1.3 + 1.2 * len(names), sharex=True) as (canvas, axes):
        for index, (ax, name) in enumerate(zip(axes.flat, names, strict=True)):
            own = shown.isel(series=index)
            past = own["recent_x"].values, own["recent"].values
            plot_forecast(past, own["ahead_x"].values, own["ahead"].values, ax)
            ax.set_ylabel(plain(name[:32]))
        _label_time(ax, shown)
        legend_below(canvas)


def _label_time(ax: Axes, shown: xr.Dataset, remark: str = "") -> None:
    about = shown.attrs
    if about["dated"]:
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    label = "Date" if about["dated"] else with_unit("Time", about["unit"])
    which = ", in the longest trajectory" if about["trajectories"] > 1 else ""
    ax.set_xlabel(label + (remark or which))


def _draw_space(folder: Path, shown: xr.Dataset, table: pd.DataFrame, unit: str) -> None:
    names = {f"space_{name}": name for name in shown.attrs["space"]}
    shapes, frames = (shown[key].rename(names) for key in ("shapes", "frames"))
    rows = [row for _, row in table[: len(shapes)].iterrows()]
    captions = [
        f"decay in {life_of(row, unit)}" if row["kind"] == "decay" else period_text(row, unit)
        for row in rows
    ]
    draw_shapes(folder / "shapes", shapes, captions)
    if shapes[0].size < FEWEST_CELLS:
        return
    if cycles := [index for index, row in enumerate(rows) if row["kind"] != "decay"]:
        draw_cycle(folder / "cycle", shapes[cycles[0]], f"One cycle of {captions[cycles[0]]}")
    low, high = np.nanquantile(frames.values, [0.002, 0.998])
    limits = (low, high) if high > low else (low - 1, high + 1)
    draw_fields(folder / "frame", "", frames, ("record", "trend and modes"), "", limits, "viridis")
