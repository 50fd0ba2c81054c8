"""As much of a record and its modes as figures show, small whatever the record's size."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from koopspec.modes.results import Modes
from koopspec.reading.objects.forms import over_space
from koopspec.reading.record import Record

MOST_SHAPES = 4
"""The modes whose shapes fit on one page."""
MOST_CYCLES = 60
"""More cycles than this, side by side, merge into a band."""
MOST_POINTS = 5000
"""More points than this along one axis add nothing to a picture."""
MOST_PIXELS = 400
"""The cells along each side of a map that a panel can resolve."""
SHORT_RECORD = 1000
"""A record with fewer samples is shown whole, however many cycles it holds."""
FEWEST_SHOWN = 30
"""If the first cycles hold no more samples than this, the whole record is shown instead."""
SPARSE_SAMPLES_PER_CYCLE = 5
"""Uneven samples that are fewer than this to a cycle do not trace it, and no line joins them."""
FORECAST_CYCLES = 3
"""The forecast covers so many periods of the leading cycle."""
FEWEST_FORECAST_STEPS = 8
"""Enough to show a curve."""
MOST_FORECAST_STEPS = 2000
"""This bounds the forecast's cost."""
EARLIEST_DATE = np.datetime64("0002")
"""Matplotlib's dates start in the year 1, and an axis needs a margin before the first."""

Variables = dict[str, tuple[Any, np.ndarray]]
"""The dimensions and the values of a dataset's variables, by name."""


@dataclass(frozen=True, eq=False)
class _Trajectory:
    """The one trajectory of a record that the figures show."""

    record: Record
    number: int
    rows: np.ndarray
    """Its samples, as rows of the record."""
    is_dated: bool
    """Whether its time axis shows dates."""

    @classmethod
    def longest_of(cls, record: Record) -> "_Trajectory":
        number = int(np.bincount(record.runs).argmax())
        is_dated = record.dates is not None and record.dates.min() > EARLIEST_DATE
        return cls(record, number, np.flatnonzero(record.runs == number), bool(is_dated))

    @property
    def elapsed(self) -> np.ndarray:
        """The time of each sample since the first."""
        times = self.record.times[self.rows]
        return times - times[0]

    def on_axis(self, times: np.ndarray) -> np.ndarray:
        """Return times as the figures' axis takes them: as days since 1970, if it shows dates."""
        if self.is_dated:
            return _days_since_1970(self.record.stamps(times, self.number))
        return times


def excerpt(modes: Modes, values: Any) -> xr.Dataset:
    """Return what the figures of a record's modes show. `values` are the record's.

    It holds the spectrum, and a few series of the longest trajectory with their reconstruction and
    forecast. If there is a cycle, it holds the leading one's `fold`, which is the samples against
    its phase. If that cycle glides in frequency, its `track` gives its amplitude and period through
    time. Several columns or a field add `shapes` and `frames`. Times are numbers: days since 1970
    where the attribute `dated` is set.

    The attribute `sparse` says that the samples are uneven and too few to trace the cycle, and
    `whole` that those shown reach the trajectory's end.
    """
    record = modes.record
    trajectory = _Trajectory.longest_of(record)
    table = modes.table()
    cycles = table[table["kind"] != "decay"]
    period = np.inf
    if len(cycles):
        # From the table's unit of time to that of the record's own times.
        period = cycles["period"].iloc[0] * modes.scaling.step / modes.step

    is_sparse = _is_sparse(trajectory, period)
    shown_rows = _rows_to_show(trajectory, period, is_sparse)
    variables = _reconstruction(modes, trajectory, shown_rows)
    variables |= _forecast(modes, trajectory, _forecast_steps(trajectory, period))
    if len(cycles):
        leading_cycle = int(cycles.index[0])
        variables |= _fold(modes, leading_cycle)
        if modes.columns["glides"][leading_cycle]:
            variables |= _track(modes, trajectory, leading_cycle)

    # The rows that are shown are thinned to `MOST_POINTS`, which can skip this many at the end.
    lost_to_thinning = len(trajectory.rows) // MOST_POINTS
    attributes = {
        "names": [_series_name(record, cell) for cell in modes.cells],
        "unit": record.unit,
        "dated": trajectory.is_dated,
        "sparse": is_sparse,
        "whole": bool(shown_rows[-1] >= trajectory.rows[-1] - lost_to_thinning),
        "trajectories": record.trajectories,
    }
    spatial = _shapes_and_frames(modes, trajectory, values)
    dataset = modes.spectrum().assign(variables).merge(spatial)
    return dataset.assign_attrs(attributes | spatial.attrs)


def _is_sparse(trajectory: _Trajectory, period: float) -> bool:
    """Return whether the samples are uneven, and too few to trace a cycle of this period."""
    samples_needed = SPARSE_SAMPLES_PER_CYCLE * trajectory.elapsed[-1] / period
    return bool(trajectory.record.dt is None and len(trajectory.rows) < samples_needed)


def _rows_to_show(trajectory: _Trajectory, period: float, is_sparse: bool) -> np.ndarray:
    """Return the rows of the first `MOST_CYCLES` cycles, or all rows if short or sparse."""
    rows = trajectory.rows
    if is_sparse or len(rows) < SHORT_RECORD:
        return _thinned(rows)
    first_cycles = rows[trajectory.elapsed <= MOST_CYCLES * period]
    return _thinned(first_cycles if len(first_cycles) > FEWEST_SHOWN else rows)


def _reconstruction(modes: Modes, trajectory: _Trajectory, rows: np.ndarray) -> Variables:
    """Return the observed and the fitted series at these rows, in the order of the time axis."""
    times = modes.record.times[rows]
    axis = trajectory.on_axis(times)
    order = np.argsort(axis)
    fitted = modes.cells_at(times, trajectory.number, modes.cells)
    return {
        "x": ("sample", axis[order]),
        "observed": (("sample", "series"), modes.observed[rows][order]),
        "fitted": (("sample", "series"), fitted[order]),
    }


def _forecast_steps(trajectory: _Trajectory, period: float) -> int:
    """Return the steps in `FORECAST_CYCLES` periods or, without a cycle, in a sixth of the record.

    They are at most a third as many as the samples, unless that is under `FEWEST_FORECAST_STEPS`.
    """
    elapsed = trajectory.elapsed
    horizon = FORECAST_CYCLES * period if np.isfinite(period) else elapsed[-1] / 6
    wanted = horizon / np.median(np.diff(elapsed))
    allowed = np.clip(len(elapsed) // 3, FEWEST_FORECAST_STEPS, MOST_FORECAST_STEPS)
    return int(np.clip(wanted, FEWEST_FORECAST_STEPS, allowed))


def _forecast(modes: Modes, trajectory: _Trajectory, steps: int) -> Variables:
    """Return the forecast with its band, and the samples from twice as long before it."""
    times = modes.record.times
    future_times, mean, half_width = modes.forecast_cells(steps, trajectory.number, modes.cells)
    horizon = future_times[-1] - future_times[0]
    is_recent = times[trajectory.rows] >= future_times[0] - 2 * horizon
    recent_rows = _thinned(trajectory.rows[is_recent])
    bands = np.array([mean, mean - half_width, mean + half_width])
    return {
        "recent_x": ("recent_sample", trajectory.on_axis(times[recent_rows])),
        "recent": (("recent_sample", "series"), modes.observed[recent_rows]),
        "ahead_x": ("step", trajectory.on_axis(future_times)),
        "ahead": (("band", "step", "series"), bands),
    }


def _fold(modes: Modes, cycle: int) -> Variables:
    """Return the first series folded on a cycle, as rows of phases, samples and waveform."""
    fold = modes.fold(cycle)
    if "variable" in fold.dims:
        fold = fold.isel(variable=modes.cells[0])
    fold = fold.isel(phase=_thinned(np.arange(fold.sizes["phase"])))
    curves = np.array([fold["phase"], fold["samples"], fold["waveform"]])
    return {"fold": (("curve", "phase"), curves)}


def _track(modes: Modes, trajectory: _Trajectory, cycle: int) -> Variables:
    """Return a cycle through time, as rows of times, amplitudes, periods and growth rates."""
    track = modes.track(cycle)
    times = track["time"].values
    if trajectory.is_dated:
        times = _days_since_1970(times)
    elif modes.record.dates is not None:  # These dates are too early for an axis.
        times = np.arange(len(times))
    curves = np.array([times, track["amplitude"], track["period"], track["growth_rate"]])
    return {"track": (("quantity", "moment"), curves)}


def _days_since_1970(dates: np.ndarray) -> np.ndarray:
    return (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def _series_name(record: Record, cell: int) -> str:
    """Return the label of a column, or of the cell that stands for a field."""
    if record.space is None:
        return record.names[cell]
    name = f"{record.names[0]}, where the mode is strongest"
    if record.values.dtype.kind != "c":
        return name
    # The cells of a complex field alternate between real and imaginary parts.
    return f"Im {name}" if cell % 2 else f"Re {name}"


def _thinned(rows: np.ndarray) -> np.ndarray:
    """Return evenly spaced rows, `MOST_POINTS` at most."""
    stride = max(1, math.ceil(len(rows) / MOST_POINTS))
    return rows[::stride]


def _shapes_and_frames(modes: Modes, trajectory: _Trajectory, values: Any) -> xr.Dataset:
    """Return the leading modes' `shapes`, and as `frames` a middle frame and its reconstruction.

    A shape is a mode's complex amplitude in each cell, and a frame is all the cells at one time.
    Both are cut to a line or a plane through the first shape's peak, whose dimensions the attribute
    `space` names. A single series, or a record without modes, gives an empty dataset.
    """
    record = modes.record
    cell_count = np.prod(record.values.shape[1:])
    if not len(modes) or cell_count <= 1:
        return xr.Dataset()
    rows = trajectory.rows
    # `observed` is (times, cells), for the cells that pictures show. The first must have a value.
    measured_rows = rows[np.isfinite(modes.observed[rows, 0])]
    middle = len(measured_rows) // 2
    middle_row = measured_rows[middle : middle + 1]
    frames = np.concatenate([np.asarray(values[middle_row]), modes.at_rows(middle_row)]).real
    shapes = modes.shapes[:MOST_SHAPES]
    dataset = xr.Dataset({"shapes": shapes, "frames": over_space(record, frames, "rendering")})

    cut = _cut_through_peak(shapes[0])
    dataset = dataset.isel(cut, drop=True).reset_coords(drop=True).drop_attrs()
    kept_dims = [str(dim) for dim, indexer in cut.items() if isinstance(indexer, slice)]
    # The prefix keeps a user's dimension from clashing with one of the excerpt's own.
    dataset = dataset.rename({dim: f"space_{dim}" for dim in kept_dims})
    return dataset.assign_attrs(space=kept_dims)


def _cut_through_peak(shape: xr.DataArray) -> dict[Any, Any]:
    """Return an indexer for each dimension, which together cut a line or a plane from a shape.

    The two longest dimensions get slices that thin them. Any other, and any of length 1, gets the
    index at which the shape is largest.
    """
    peak = np.unravel_index(np.nanargmax(np.abs(shape.values)), shape.shape)
    cut: dict[Any, Any] = dict(zip(shape.dims, peak, strict=True))
    two_longest = sorted(shape.dims, key=lambda dim: shape.sizes[dim])[-2:]
    kept_dims = [dim for dim in two_longest if shape.sizes[dim] > 1]
    most_cells = MOST_PIXELS if len(kept_dims) > 1 else MOST_POINTS
    for dim in kept_dims:
        cut[dim] = slice(None, None, math.ceil(shape.sizes[dim] / most_cells))
    return cut
