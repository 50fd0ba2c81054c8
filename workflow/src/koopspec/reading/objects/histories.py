"""What users pass to a model, histories and states, in the order of its coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.checks.arrays import as_real
from koopspec.errors import InputError
from koopspec.quantities.units import SECONDS
from koopspec.quantities.zones import zone_named
from koopspec.reading.objects.dataarrays import axes_of
from koopspec.reading.objects.intake import is_labelled, record_of_labelled
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Options
from koopspec.reading.tables.frames import time_column
from koopspec.reading.tables.time_names import is_time_name
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.matching import positions_of, same_step

FORECAST_DIMS = ("trajectory", "time", "variable")
"""The dimensions of a forecast, before any that the history lacked are dropped."""

SPACING_TOLERANCE = 0.1
"""The samples of one state may be this fraction off their step, as calendar months are."""


@dataclass(frozen=True, eq=False)
class History:
    """The samples that a forecast starts from, and the way to label that forecast."""

    samples: np.ndarray
    """(n, time, width), oldest first."""
    label: Callable[[np.ndarray], xr.DataArray]
    """Lays out the steps that follow, (n, steps, width), as the history was."""


def history_of(given: Any, layout: Layout, dt: float) -> History:
    """Return an array, or a pandas or xarray object, as the history of a model of this layout.

    `dt` is the model's step, of `layout.lag` samples.
    """
    if hasattr(given, "data_vars"):
        given = given.to_dataarray().transpose(..., "variable")
    if hasattr(given, "dims"):
        return _history_of_dataarray(given, layout, dt)
    if is_labelled(given):
        return _history_of_frame(given, layout, dt)
    return _history_of_array(given, layout, dt)


def as_states(given: Any, layout: Layout, dt: float) -> np.ndarray:
    """Return states (M, d). Labelled columns go by their names, and samples by their times."""
    dimension = layout.dimension
    if is_labelled(given) and not hasattr(given, "data_vars") and given.ndim in (1, 2):
        table = given.to_pandas() if hasattr(given, "dims") else given
        given = _states_by_labels(table, layout, dt)
    states = as_real(given, "x")
    if states.ndim < 2:
        states = states.reshape(-1, 1) if dimension == 1 else states.reshape(1, -1)
    if states.ndim != 2 or states.shape[1] != dimension or len(states) == 0:
        hint = ""
        if layout.delays:
            hint += f": the sample and {layout.delays} before it, newest first"
        if layout.memory:
            hint += ", then the past inputs likewise"
        raise InputError(f"x must have shape (M, {dimension}){hint}. It has {states.shape}.")
    if not np.isfinite(states).all():
        raise InputError("x holds NaN or infinity. Drop those rows.")
    return np.ascontiguousarray(states)


def _states_by_labels(given: pd.Series | pd.DataFrame, layout: Layout, dt: float) -> Any:
    """Return the states that a pandas object holds, or the object itself if its labels say nothing.

    Where a state is one sample, columns are put in the model's order. Where it holds delays, a
    table of samples in time gives the state at every time that has enough samples before it.
    `layout.width` counts the numbers in one sample, and `layout.dimension` those in a state.
    """
    index = given.index
    if given.ndim == 1 and layout.names and set(layout.names) <= set(map(str, index)):
        given = given.to_frame().T.infer_objects()  # One row of a DataFrame.
    frame = pd.DataFrame(given)
    if layout.dimension == layout.width:
        if given.ndim == 1 or not layout.names:
            return given
        return frame.iloc[:, positions_of([str(name) for name in frame], layout, "x")]

    has_default_index = index.dtype.kind in "iu" and index.name is None and index.min() == 0
    is_plain_vector = has_default_index and frame.shape[1] == 1
    if layout.inputs or frame.shape[1] == layout.dimension or is_plain_vector:
        return given  # It is taken to hold whole states already.
    samples = history_of(given, layout, dt).samples
    rows = np.arange(layout.delays, samples.shape[1])
    return layout.states(samples, rows).reshape(-1, layout.dimension)


def _history_of_array(given: Any, layout: Layout, dt: float) -> History:
    """Return the history in an array (time,), (time, width) or (n, time, width), from time 0.

    A history is the samples that a forecast starts from. Its `label` turns the forecast, of shape
    (n, steps, width), into a DataArray without the dimensions that the array lacked. `dt` is the
    model's step, which lasts `layout.lag` samples.
    """
    values = as_real(given, "history")
    if values.ndim < 2:
        samples = values.reshape(1, -1, 1)
        absent_dims = ["trajectory", "variable"]
    elif values.ndim == 2:
        samples = values[None]
        absent_dims = ["trajectory"]
    else:
        samples = values
        absent_dims = []
    if samples.ndim != 3 or samples.shape[2] != layout.width or not len(samples):
        raise InputError(
            f"history must have shape (time, {layout.width}) or (n, time, {layout.width}), oldest "
            f"first. It has {values.shape}."
        )
    steps_so_far = (samples.shape[1] - 1) / layout.lag

    def label(forecast: np.ndarray) -> xr.DataArray:
        times = dt * (steps_so_far + np.arange(1, forecast.shape[1] + 1))
        result = xr.DataArray(forecast, {"time": times}, FORECAST_DIMS)
        if layout.names:
            result = result.assign_coords(variable=list(layout.names))
        return result.isel(dict.fromkeys(absent_dims, 0), drop=True)

    return History(samples, label)


def _history_of_frame(given: pd.Series | pd.DataFrame, layout: Layout, dt: float) -> History:
    """Return the history in a pandas object. Trajectories are cut to the shortest one's length.

    A history is the samples that a forecast starts from. Its `label` turns the forecast, of shape
    (n, steps, width), into a DataArray with the object's order of columns, and times that carry on
    from its own. `dt` is the model's step.
    """
    record = _record_of(given, layout)
    columns = positions_of(record.names, layout, "history")
    runs = range(record.trajectories)
    paths = [record.values[record.runs == run] for run in runs]
    length = min(map(len, paths))
    samples = np.array([path[-length:, columns] for path in paths])
    step = _forecast_step(record, layout, dt)

    def label(forecast: np.ndarray) -> xr.DataArray:
        given_order = np.argsort(columns)
        names = [record.names[column] for column in columns[given_order]]
        result = xr.DataArray(forecast[..., given_order], {"variable": names}, FORECAST_DIMS)
        times = [_times_after(record, run, step, forecast.shape[1]) for run in runs]
        if all(np.array_equal(run_times, times[0]) for run_times in times):
            result = result.assign_coords(time=record.zoned(times[0]))
        else:  # The trajectories end at different times, so they share no coordinate of time.
            result = result.assign_coords(times=(("trajectory", "time"), np.array(times)))
        if len(runs) == 1:
            result = result.isel(trajectory=0)
        return result.isel(variable=0, drop=True) if given.ndim == 1 else result

    return History(samples, label)


def _history_of_dataarray(given: xr.DataArray, layout: Layout, dt: float) -> History:
    """Return the history in a DataArray, whose cells or named columns make up a sample.

    A history is the samples that a forecast starts from. Its `label` turns the forecast, of shape
    (n, steps, width), into a DataArray like the given one at later times, with NaN in the cells
    that the model does not hold. `dt` is the model's step.
    """
    time, trajectory_dims = axes_of(given, Options())
    index = _time_index(given, time)
    # A Series of row numbers has its times read, sorted and checked as any table's are.
    record = _record_of(pd.Series(np.arange(len(index), dtype=float), index), layout)
    ordered = given.transpose(*trajectory_dims, time, ...).isel({time: record.rows})
    count = int(np.prod(ordered.shape[: len(trajectory_dims)]))
    cells = as_real(ordered.values, "history").reshape(count, len(record), -1)
    columns = _cells_of_state(ordered, cells, layout)
    step = _forecast_step(record, layout, dt)

    def label(forecast: np.ndarray) -> xr.DataArray:
        steps = forecast.shape[1]
        values = np.full((count, steps, cells.shape[2]), np.nan)
        values[..., columns] = forecast
        times = record.zoned(_times_after(record, run=0, step=step, count=steps))
        if hasattr(index, "calendar"):  # The dates are cftime's, as a climate model's are.
            times = _as_model_dates(times, record, index)
        along_time = [name for name, coord in ordered.coords.items() if time in coord.dims]
        template = ordered.drop_vars(along_time).isel({time: np.zeros(steps, int)})
        result = template.copy(data=values.reshape(template.shape)).assign_coords({time: times})
        return result.transpose(*given.dims)

    return History(cells[..., columns], label)


def _time_index(given: xr.DataArray, time: Any) -> pd.Index:
    """Return the coordinate of that dimension in its own time zone, or else row numbers."""
    if time not in given.coords:
        return pd.RangeIndex(given.sizes[time])
    index = given[time].to_index()
    if zone := given[time].attrs.get("time_zone"):
        index = pd.DatetimeIndex(index, tz="UTC").tz_convert(zone_named(zone))
    return index.rename("time")


def _cells_of_state(ordered: xr.DataArray, cells: np.ndarray, layout: Layout) -> np.ndarray:
    """Return where the model's coordinates stand in `cells`, the values as (n, time, cells)."""
    labels = ordered[ordered.dims[-1]]
    if len(labels) == cells.shape[2] and labels.dtype.kind in "OUST":
        return positions_of([str(name) for name in labels.values], layout, "history")
    # A field's cells that are always missing are no part of the state.
    present = np.flatnonzero(np.isfinite(cells).any(axis=(0, 1)))
    return present[positions_of([""] * len(present), replace(layout, names=()), "history")]


def _as_model_dates(times: np.ndarray, record: Record, index: Any) -> list[Any]:
    """Return times after the record's end as dates in the calendar of its CFTimeIndex."""
    last = index[record.rows[-1:]]
    elapsed = times - record.times[-1]
    if record.unit not in ("months", "years"):
        return [(last + pd.Timedelta(days=days))[0] for days in elapsed]
    month_counts = 12 * elapsed if record.unit == "years" else elapsed
    within_month = last[0] - last[0].replace(day=1)
    return [(last.shift(round(months), "MS") + within_month)[0] for months in month_counts]


def _record_of(given: pd.Series | pd.DataFrame, layout: Layout) -> Record:
    """Return a pandas object as a record, even if it has only one sample.

    `layout` holds the names of the model's columns, which are never taken for the time of a lone
    sample, and its unit of time, which serves if that sample states none.
    """
    frame = pd.DataFrame(given)
    if len(frame) > 1:
        return record_of_labelled([given], Options(), guess=False)

    # One sample has no step by which to know its times, so they are known by name or type.
    time_names = []
    for name in frame:
        looks_like_time = frame[name].dtype.kind in "Mm" or is_time_name(str(name))
        if looks_like_time and str(name) not in layout.names:
            time_names.append(name)
    stamps = pd.Series(frame[time_names[0]] if time_names else frame.index)
    time = time_column(stamps)
    measured = frame.drop(columns=time_names).select_dtypes("number")
    return Record(
        values=measured.to_numpy(float),
        names=[str(name) for name in measured],
        times=time.values if time.is_number else np.zeros(1),
        unit=time.unit or layout.unit,
        dt=None,
        runs=np.zeros(1, int),
        after_gap=np.zeros(1, bool),
        rows=np.zeros(1, int),
        dates=time.values if time.is_date and layout.unit in SECONDS else None,
        zone=getattr(stamps.dtype, "tz", None),
    )


def _forecast_step(record: Record, layout: Layout, dt: float) -> float:
    """Return the model's step in the record's unit, after checking that its last samples fit it."""
    if record.unit in SECONDS and layout.unit in SECONDS:
        step = dt * SECONDS[layout.unit] / SECONDS[record.unit]
        _check_spacing(record, layout.delays, step / layout.lag)
        return step
    spacing = dt / layout.lag if _times_are_comparable(record, layout, dt) else record.dt
    _check_spacing(record, layout.delays, spacing)
    if record.dt and not same_step(record.dt * layout.lag, dt):
        # Times with a unit, or whole numbers, are labels that the model was fitted without.
        are_labels = bool(record.unit) or float(record.dt).is_integer()
        if are_labels:
            return record.dt * layout.lag
    return dt


def _times_are_comparable(record: Record, layout: Layout, dt: float) -> bool:
    """Return whether the record's times are plain numbers on the scale of the model's step."""
    model_only_counts = layout.unit == "samples" or (not layout.names and dt == layout.lag)
    if model_only_counts or record.unit == "samples" or record.dates is not None:
        return False
    return layout.unit in (record.unit, "")


def _check_spacing(record: Record, delays: int, spacing: float | None) -> None:
    """Raise unless the samples of each trajectory's last state are `spacing` apart, or even."""
    if not delays or len(record) <= delays:
        return
    last_rows = np.flatnonzero(np.diff(record.runs, append=-1))
    state_rows = (last_rows[:, None] - np.arange(delays, -1, -1)).clip(0)
    steps = np.diff(record.times[state_rows])
    expected = spacing or np.median(steps)
    if not np.allclose(steps, expected, rtol=SPACING_TOLERANCE):
        apart = f"{expected:g} {record.unit}".strip()
        raise InputError(
            f"The last {delays + 1} samples of history must be {apart} apart, as "
            f"those that were fitted, but are up to {steps.max():g} apart. Fill "
            "the gap, or end the history before it."
        )


def _times_after(record: Record, run: int, step: float, count: int) -> np.ndarray:
    """Return the times, or the dates, of so many steps after that trajectory's end."""
    end = record.times[record.runs == run][-1]
    return record.stamps(end + step * np.arange(1, count + 1), run)
