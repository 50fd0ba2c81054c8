"""The figures of a record's modes, from the excerpt that `reporting.excerpts` makes."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator

from koopspec.modes.words import lifetime_of_row
from koopspec.plotting.records import plot_fold, plot_forecast, plot_reconstruction, plot_spectrum
from koopspec.plotting.style import add_legend_above, escape_math, use_date_ticks, with_unit
from koopspec.quantities.phrases import period_text
from koopspec.quantities.units import SINGULAR
from koopspec.reporting.figures.canvas import (
    COLUMN_HEIGHT,
    COLUMN_WIDTH,
    add_legend_below,
    saved_figure,
    saved_panel,
)
from koopspec.reporting.figures.fields import draw_cycle, draw_fields, draw_shapes

FEWEST_CELLS = 21
"""Fewer columns than this make no picture in space."""
LONGEST_LABEL = 40
"""The characters of a series' name that fit along a figure of `COLUMN_HEIGHT`."""
LONGEST_FORECAST_LABEL = 32
"""The characters that fit along a panel of the forecast."""


def draw_modes(folder: Path, excerpt: xr.Dataset, table: pd.DataFrame, unit: str) -> None:
    """Draw every figure that an excerpt has the data for. `table` is that of the modes."""
    cycles = table[table["kind"] != "decay"]
    _draw_record(folder / "record", excerpt)
    with saved_panel(folder / "spectrum") as ax:
        plot_spectrum(excerpt, table, unit, ax)
    if "fold" in excerpt:
        _draw_fold(folder / "fold", excerpt, period_text(cycles.iloc[0], unit))
    if "track" in excerpt:
        _draw_track(folder / "track", excerpt, unit)
        if cycles["kind"].iloc[0] == "damped":
            _draw_backbone(folder / "backbone", excerpt, unit)
    _draw_forecast(folder / "outlook", excerpt)
    if "shapes" in excerpt:
        _draw_in_space(folder, excerpt, table, unit)


def _draw_record(path: Path, excerpt: xr.Dataset) -> None:
    """Draw each series of the excerpt with its reconstruction, one above the other."""
    names = excerpt.attrs["names"]
    with saved_figure(
        path, rows=len(names), height=COLUMN_HEIGHT, width=COLUMN_WIDTH, sharex=True
    ) as (_, axes):
        for index, (ax, name) in enumerate(zip(axes.flat, names, strict=True)):
            series = excerpt.isel(series=index)
            observed, fitted = series["observed"].values, series["fitted"].values
            plot_reconstruction(series["x"].values, observed, fitted, ax, excerpt.attrs["sparse"])
            ax.set_ylabel(escape_math(name[: LONGEST_LABEL // len(names)]))
        _label_time_axis(axes[-1, 0], excerpt, is_only_the_start=not excerpt.attrs["whole"])
        add_legend_above(axes[0, 0], columns=2, markerscale=2)


def _draw_fold(path: Path, excerpt: xr.Dataset, period: str) -> None:
    """Draw the first series against the phase of the leading cycle, whose `period` is text."""
    phase, samples, waveform = excerpt["fold"].values
    with saved_panel(path) as ax:
        plot_fold(phase, samples, waveform, ax)
        ax.set_xlabel(escape_math(f"Phase in the cycle of {period}"))
        ax.set_ylabel(escape_math(excerpt.attrs["names"][0][:LONGEST_LABEL]))


def _draw_track(path: Path, excerpt: xr.Dataset, unit: str) -> None:
    """Draw the leading cycle's amplitude, period and growth rate against time."""
    times, amplitude, period, growth_rate = excerpt["track"].values
    curves = {
        "Amplitude": amplitude,
        with_unit("Period", unit): period,
        with_unit("Growth rate", _inverse_of(unit)): growth_rate,
    }
    with saved_figure(path, columns=3, height=2.4, sharex=True) as (_, axes):
        for ax, (label, values) in zip(axes.flat, curves.items(), strict=True):
            ax.plot(times, values)
            ax.set_ylabel(label)
            _label_time_axis(ax, excerpt)


def _draw_backbone(path: Path, excerpt: xr.Dataset, unit: str) -> None:
    """Draw a ring-down's frequency and damping ratio against its amplitude, from its peak on."""
    _, amplitude, period, growth_rate = excerpt["track"].values
    angular_frequency = 2 * np.pi / period
    curves = {
        with_unit("Frequency", _inverse_of(unit)): 1 / period,
        "Damping ratio": -growth_rate / np.hypot(growth_rate, angular_frequency),
    }
    peak = amplitude.argmax()
    with saved_figure(path, columns=2, height=2.6, sharex=True) as (_, axes):
        for ax, (label, values) in zip(axes.flat, curves.items(), strict=True):
            ax.plot(amplitude[peak:], values[peak:])
            ax.set(xlabel="Amplitude", ylabel=label)


def _inverse_of(unit: str) -> str:
    return f"1/{SINGULAR.get(unit, unit)}" if unit else ""


def _draw_forecast(path: Path, excerpt: xr.Dataset) -> None:
    """Draw the end of each series and its forecast, one above the other."""
    names = excerpt.attrs["names"]
    rows = len(names)
    with saved_figure(path, rows=rows, height=1.3 + 1.2 * rows, sharex=True) as (figure, axes):
        for index, (ax, name) in enumerate(zip(axes.flat, names, strict=True)):
            series = excerpt.isel(series=index)
            past_times = series["recent_x"].values
            past = series["recent"].values
            plot_forecast(past_times, past, series["ahead_x"].values, series["ahead"].values, ax)
            ax.set_ylabel(escape_math(name[:LONGEST_FORECAST_LABEL]))
        _label_time_axis(axes[-1, 0], excerpt)
        add_legend_below(figure)


def _label_time_axis(ax: Axes, excerpt: xr.Dataset, is_only_the_start: bool = False) -> None:
    """Label the x axis with dates or times, and say if it shows only a part of the record."""
    if excerpt.attrs["dated"]:
        use_date_ticks(ax, AutoDateLocator(minticks=3, maxticks=7))
        label = "Date"
    else:
        label = with_unit("Time", excerpt.attrs["unit"])
    if is_only_the_start:
        label += ": the start of the record"
    elif excerpt.attrs["trajectories"] > 1:
        label += ", in the longest trajectory"
    ax.set_xlabel(label)


def _draw_in_space(folder: Path, excerpt: xr.Dataset, table: pd.DataFrame, unit: str) -> None:
    """Draw the leading modes' shapes. A field also gets a film of a cycle, and a sample frame."""
    original_names = {f"space_{name}": name for name in excerpt.attrs["space"]}
    shapes = excerpt["shapes"].rename(original_names)
    frames = excerpt["frames"].rename(original_names)
    modes = table.head(len(shapes))
    captions = [_caption_of(mode, unit) for _, mode in modes.iterrows()]
    draw_shapes(folder / "shapes", shapes, captions)
    if shapes[0].size < FEWEST_CELLS:
        return

    cycles = np.flatnonzero(modes["kind"] != "decay")
    if len(cycles):
        strongest = cycles[0]
        draw_cycle(folder / "cycle", shapes[strongest], f"One cycle of {captions[strongest]}")

    low, high = np.nanquantile(frames.values, [0.002, 0.998])
    limits = (low, high) if high > low else (low - 1, high + 1)
    draw_fields(folder / "frame", "", frames, ("record", "trend and modes"), "", limits, "viridis")


def _caption_of(mode: pd.Series, unit: str) -> str:
    """Return a cycle's period, or a decay's lifetime, as text."""
    if mode["kind"] == "decay":
        return f"decay in {lifetime_of_row(mode, unit)}"
    return period_text(mode, unit)
