"""Pictures of a record: its spectrum, its reconstruction and its forecast."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from koopspec.plotting.style import (
    BLUE,
    GREEN,
    ORANGE,
    RED,
    add_legend_above,
    axes_or_new,
    use_log_scale,
    with_unit,
)
from koopspec.quantities.units import convenient_unit

CYCLE_MARKERS = {"sustained": ("o", BLUE), "damped": ("s", ORANGE), "growing": ("^", RED)}
"""The marker and the colour of each kind of cycle."""
PEAK_HALF_WIDTH = 2
"""A cycle's peak is looked for within so many frequencies of the spectrum on either side."""
MOST_LABELS = 4
"""More periods than this, written over a spectrum, would clutter it."""
LABEL_WIDTH = 0.11
"""The fraction of the axis that a period's label takes, within which no other is written."""
SHARP_INTERVAL = 0.01
"""A period whose interval is narrower than this fraction of it gets four figures, and not two."""
OUTLIER_FACTOR = 10
"""Samples that span so many times the range of their bulk would flatten the picture."""


def plot_spectrum(
    spectrum: xr.Dataset, table: pd.DataFrame, unit: str, ax: Axes | None = None
) -> Axes:
    """Draw a record's spectral density against the period, and mark each cycle of the table.

    `spectrum` holds the `density` and the noise's `background`, by rising `frequency`.
    """
    ax = axes_or_new(ax)
    cycles = table[table["kind"] != "decay"]
    periods = 1 / spectrum["frequency"].values
    density = spectrum["density"].values
    # A marker floats just above its peak, on the logarithmic axis.
    marker_heights = 2 * _peak_heights(cycles["period"].to_numpy(), periods, density)

    typical_period = cycles["period"].iloc[0] if len(cycles) else np.median(periods)
    factor, unit = convenient_unit(typical_period, unit)
    periods = factor * periods
    cycles = cycles.assign(
        period=factor * cycles["period"],
        period_low=factor * cycles["period_low"],
        period_high=factor * cycles["period_high"],
        height=marker_heights,
    )

    ax.plot(periods, density, c="0.35", lw=0.6, label="record")
    if spectrum["background"].notnull().any():
        ax.plot(periods, spectrum["background"], "--", c=GREEN, lw=0.9, label="noise")
    longest, shortest = periods[0], periods[-1]
    _mark_cycles(cycles, longest, ax)
    _label_periods(cycles, log_axis_length=np.log(longest / shortest), ax=ax)

    ax.set(xlabel=with_unit("Period", unit), ylabel="Spectral density")
    # Leave out the deepest troughs, and leave room above for the markers and their labels.
    peak = density.max()
    ax.set_ylim(max(np.quantile(density, 0.02) / 3, 1e-10 * peak), 30 * peak)
    use_log_scale(ax)
    use_log_scale(ax, "x")
    add_legend_above(ax, columns=3, fontsize="small")
    return ax


def _peak_heights(
    cycle_periods: np.ndarray, periods: np.ndarray, density: np.ndarray
) -> np.ndarray:
    """Return the highest density near each cycle's period."""
    heights = []
    for period in cycle_periods:
        nearest = np.abs(np.log(period / periods)).argmin()
        nearby = slice(max(nearest - PEAK_HALF_WIDTH, 0), nearest + PEAK_HALF_WIDTH + 1)
        heights.append(density[nearby].max())
    return np.array(heights)


def _mark_cycles(cycles: pd.DataFrame, longest_period: float, ax: Axes) -> None:
    """Draw a marker at each cycle's `period` and `height`, on a bar that spans its interval."""
    for kind, (marker, colour) in CYCLE_MARKERS.items():
        rows = cycles[cycles["kind"] == kind]
        if rows.empty:
            continue
        high = np.minimum(rows["period_high"], longest_period)
        ax.hlines(rows["height"], rows["period_low"], high, colour, lw=1)
        ax.plot(rows["period"], rows["height"], marker, c=colour, ms=4, label=f"{kind} cycle")


def _label_periods(cycles: pd.DataFrame, log_axis_length: float, ax: Axes) -> None:
    """Write the period over the first few cycles that have room, fundamentals before harmonics."""
    is_harmonic = cycles["harmonic_of"].notna().to_numpy()
    labelled_periods: list[float] = []
    for _, cycle in cycles.iloc[np.argsort(is_harmonic, kind="stable")].iterrows():
        period = cycle["period"]
        distances = np.abs(np.log(np.divide(labelled_periods, period)))
        has_room = (distances > LABEL_WIDTH * log_axis_length).all()
        if not has_room or len(labelled_periods) == MOST_LABELS:
            continue
        labelled_periods.append(period)
        is_sharp = cycle["period_high"] - cycle["period_low"] < SHARP_INTERVAL * period
        rounded = float(f"{period:.4g}" if is_sharp else f"{period:.2g}")
        position = (period, cycle["height"])
        ax.annotate(f"{rounded:g}", position, (0, 4), textcoords="offset points", ha="center")


def plot_reconstruction(
    times: np.ndarray, observed: np.ndarray, fitted: np.ndarray, ax: Axes, sparse: bool = False
) -> Axes:
    """Draw a series as dots, and its trend and modes as a line through them.

    Samples that are `sparse` lie cycles apart, so their fitted values are crosses, and no line.
    """
    marker_size = float(np.clip(40 / np.sqrt(len(times)), 1.2, 4))
    ax.plot(times, observed, ".", c="0.45", ms=marker_size, mew=0, label="record", rasterized=True)
    style = "+" if sparse else "-"
    ax.plot(times, fitted, style, c=BLUE, lw=0.8, ms=marker_size, mew=0.5, label="trend and modes")
    _crop_outliers(ax, observed, fitted)
    return ax


def plot_fold(phase: np.ndarray, samples: np.ndarray, waveform: np.ndarray, ax: Axes) -> Axes:
    """Draw samples and their waveform against the `phase`, which rises from 0 to 1.

    One and a half cycles are shown, so that no feature is cut in two.
    """
    marker_size = float(np.clip(50 / np.sqrt(len(phase)), 1.2, 5))
    phase = np.append(phase, phase + 1)
    samples = np.tile(samples, 2)
    waveform = np.tile(waveform, 2)
    ax.plot(phase, samples, ".", c="0.55", ms=marker_size, mew=0, label="samples", rasterized=True)
    ax.plot(phase, waveform, c=BLUE, lw=1.3, label="waveform")
    ax.set_xlim(0, 1.5)
    _crop_outliers(ax, samples, waveform)
    add_legend_above(ax, columns=2, markerscale=2)
    return ax


def _crop_outliers(ax: Axes, samples: np.ndarray, curve: np.ndarray) -> None:
    """Limit the y axis to the curve and the bulk of the samples, if a few lie far outside them.

    Such a sample is often a placeholder, such as a magnitude of 100.
    """
    if not np.isfinite(samples).any():
        return
    bulk = np.append(np.nanquantile(samples, [0.03, 0.97]), curve)
    low, high = np.nanmin(bulk), np.nanmax(bulk)
    bulk_range = high - low
    full_range = np.nanmax(samples) - np.nanmin(samples)
    if bulk_range > 0 and full_range > OUTLIER_FACTOR * bulk_range:
        ax.set_ylim(low - bulk_range / 2, high + bulk_range / 2)


def plot_forecast(
    past_times: np.ndarray, past: np.ndarray, times: np.ndarray, forecast: np.ndarray, ax: Axes
) -> Axes:
    """Draw the latest samples, and then a forecast whose rows are its mean, low and high."""
    mean, low, high = forecast
    ax.plot(past_times, past, ".", c="0.35", ms=3, mew=0, label="record", rasterized=True)
    ax.fill_between(times, low, high, color=BLUE, alpha=0.18, lw=0, label="95% band")
    ax.plot(times, mean, c=BLUE, label="forecast")
    return ax
