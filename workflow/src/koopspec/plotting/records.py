"""Pictures of a record: its spectrum, its reconstruction and its forecast."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from koopspec.plotting.style import BLUE, GREEN, ORANGE, RED, given_or_new, log_scale, with_unit
from koopspec.quantities.units import convenient

MARKS = {"sustained": ("o", BLUE), "damped": ("s", ORANGE), "growing": ("^", RED)}
LABELLED = 4


def plot_spectrum(
    spectrum: xr.Dataset, table: pd.DataFrame, unit: str, ax: Axes | None = None
) -> Axes:
    """The density by period, with a mark and an interval for each cycle of the table."""
    ax, cycles = given_or_new(ax), table[table["kind"] != "decay"]
    periods, density = 1 / spectrum["frequency"].values, spectrum["density"].values
    factor, unit = convenient(cycles["period"].iloc[0] if len(cycles) else np.median(periods), unit)
    ax.plot(factor * periods, density, c="0.35", lw=0.6, label="record")
    if spectrum["background"].notnull().any():
        ax.plot(factor * periods, spectrum["background"], "--", c=GREEN, lw=0.9, label="noise")
    nearest = np.abs(np.log(np.divide.outer(cycles["period"].to_numpy(), periods))).argmin(axis=1)
    heights = 2 * np.array([density[max(j - 2, 0) : j + 3].max() for j in nearest])
    for kind, (marker, colour) in MARKS.items():
        if (own := (cycles["kind"] == kind).to_numpy()).any():
            at, low, high = factor * cycles[["period", "period_low", "period_high"]].values[own].T
            ax.hlines(heights[own], low, np.minimum(high, factor * periods[0]), colour, lw=1)
            ax.plot(at, heights[own], marker, c=colour, ms=4, label=f"{kind} cycle")
    named: list[float] = []
    order = np.argsort(cycles["harmonic_of"].notna().to_numpy(), kind="stable")
    for period, height in zip(
        factor * cycles["period"].to_numpy()[order], heights[order], strict=True
    ):
        apart = np.abs(np.log(np.divide(named, period))) > 0.11 * np.log(periods[0] / periods[-1])
        if len(named) < LABELLED and apart.all():
            named.append(period)
            text = f"{period:.4g}" if _is_sharp(cycles, period / factor) else f"{period:.2g}"
            ax.annotate(
                f"{float(text):g}",
                (period, height),
                (0, 4),
                textcoords="offset points",
                ha="center",
            )
    top = density.max()
    ax.set(xlabel=with_unit("Period", unit), ylabel="Spectral density")
    ax.set_ylim(max(np.quantile(density, 0.02) / 3, 1e-10 * top), 30 * top)
    log_scale(ax)
    log_scale(ax, "x")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, fontsize="small", borderaxespad=0.1)
    return ax


def plot_reconstruction(
    x: np.ndarray, observed: np.ndarray, fitted: np.ndarray, ax: Axes, sparse: bool = False
) -> Axes:
    """Samples that are `sparse` lie cycles apart, and no line joins them."""
    size = float(np.clip(40 / np.sqrt(len(x)), 1.2, 4))
    ax.plot(x, observed, ".", c="0.45", ms=size, mew=0, label="record", rasterized=True)
    ax.plot(
        x, fitted, "+" if sparse else "-", c=BLUE, lw=0.8, ms=size, mew=0.5, label="trend and modes"
    )
    _without_outliers(ax, observed, fitted)
    return ax


def plot_fold(phase: np.ndarray, samples: np.ndarray, waveform: np.ndarray, ax: Axes) -> Axes:
    """A turn and a half, so that no feature is cut in two."""
    x, samples, waveform = np.append(phase, phase + 1), np.tile(samples, 2), np.tile(waveform, 2)
    size = float(np.clip(50 / np.sqrt(len(phase)), 1.2, 5))
    ax.plot(x, samples, ".", c="0.55", ms=size, mew=0, label="samples", rasterized=True)
    ax.plot(x, waveform, c=BLUE, lw=1.3, label="waveform")
    ax.set_xlim(0, 1.5)
    _without_outliers(ax, samples, waveform)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, markerscale=2, borderaxespad=0.1)
    return ax


def _without_outliers(ax: Axes, samples: np.ndarray, curve: np.ndarray) -> None:
    """Keep a placeholder, such as a magnitude of 100, from flattening the picture."""
    if np.isfinite(samples).any():
        bulk = np.append(np.nanquantile(samples, [0.03, 0.97]), curve)
        low, high = np.nanmin(bulk), np.nanmax(bulk)
        if np.nanmax(samples) - np.nanmin(samples) > 10 * (high - low) > 0:
            ax.set_ylim(low - (high - low) / 2, high + (high - low) / 2)


def plot_forecast(
    past: tuple[np.ndarray, np.ndarray], times: np.ndarray, bands: np.ndarray, ax: Axes
) -> Axes:
    """`past` holds times and values, and `bands` the rows mean, low and high."""
    ax.plot(*past, ".", c="0.35", ms=3, mew=0, label="record", rasterized=True)
    ax.fill_between(times, bands[1], bands[2], color=BLUE, alpha=0.18, lw=0, label="95% band")
    ax.plot(times, bands[0], c=BLUE, label="forecast")
    return ax


def _is_sharp(cycles: pd.DataFrame, period: float) -> bool:
    """Whether a label of four figures would claim no more than the interval allows."""
    row = cycles.iloc[np.abs(cycles["period"] - period).argmin()]
    return bool(row["period_high"] - row["period_low"] < 0.01 * period)
