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


@dataclass(frozen=True, eq=False)
class History:
    samples: np.ndarray
    """(n, time, width), oldest first."""
    label: Callable[[np.ndarray], xr.DataArray]
    """Lays out the steps that follow, (n, steps, width), as the history was."""


def history_of(given: Any, layout: Layout, dt: float) -> History:
    """`dt` is the model's step, of `layout.lag` samples."""
    if hasattr(given, "data_vars"):
        given = given.to_dataarray().transpose(..., "variable")
    if hasattr(given, "dims"):
        return _of_dataarray(given, layout, dt)
    return _of_frame(given, layout, dt) if is_labelled(given) else _of_array(given, layout, dt)


def _of_array(given: Any, layout: Layout, dt: float) -> History:
    values = as_real(given, "history")
    samples = values.reshape(1, -1, 1) if values.ndim < 2 else values[(None,) * (3 - values.ndim)]
    if samples.ndim != 3 or samples.shape[2] != layout.width or not len(samples):
        raise InputError(
            f"history must have shape (time, {layout.width}) or (n, time, {layout.width}), oldest "
            f"first. It has {values.shape}."
        )

    def label(ahead: np.ndarray) -> xr.DataArray:
        times = dt * ((samples.shape[1] - 1) / layout.lag + np.arange(1, ahead.shape[1] + 1))
        whole = xr.DataArray(ahead, {"time": times}, ("trajectory", "time", "variable"))
        whole = whole.assign_coords(variable=list(layout.names)) if layout.names else whole
        return whole.isel(
            dict.fromkeys(["trajectory", "variable"][: 3 - values.ndim], 0), drop=True
        )

    return History(samples, label)


def _of_frame(given: Any, layout: Layout, dt: float) -> History:
    record = _record_of(given, layout)
    columns = positions_of(record.names, layout, "history")
    runs = range(record.trajectories)
    ends = [np.flatnonzero(record.runs == run) for run in runs]
    length = min(map(len, ends))
    samples = np.array([record.values[rows[-length:]][:, columns] for rows in ends])
    following = _clock(record, layout, dt)

    def label(ahead: np.ndarray) -> xr.DataArray:
        order = np.argsort(columns)
        whole = xr.DataArray(
            ahead[..., order],
            {"variable": [record.names[columns[each]] for each in order]},
            ("trajectory", "time", "variable"),
        )
        times = [following(ahead.shape[1], run) for run in runs]
        whole = whole.assign_coords(time=record.zoned(times[0]))
        if any(not np.array_equal(each, times[0]) for each in times):
            whole = whole.drop_vars("time").assign_coords(times=(whole.dims[:2], np.array(times)))
        whole = whole if len(runs) > 1 else whole.isel(trajectory=0)
        return whole.isel(variable=0, drop=True) if given.ndim == 1 else whole

    return History(samples, label)


def _of_dataarray(given: xr.DataArray, layout: Layout, dt: float) -> History:
    time, members = axes_of(given, Options())
    ordered = given.transpose(*members, time, ...)
    index = ordered[time].to_index() if time in given.coords else pd.RangeIndex(given.sizes[time])
    if zone := given[time].attrs.get("time_zone"):
        index = pd.DatetimeIndex(index, tz="UTC").tz_convert(zone_named(zone))
    numbers = pd.Series(
        np.arange(len(index), dtype=float), index.rename("time" if time in given.coords else None)
    )
    record = _record_of(numbers, layout)
    ordered = ordered.isel({time: record.rows})
    count = int(np.prod(ordered.shape[: len(members)]))
    cells = as_real(ordered.values, "history").reshape(count, len(record), -1)
    last = ordered[ordered.dims[-1]]
    if len(last) == cells.shape[2] and last.dtype.kind in "OUST":
        columns = positions_of([str(name) for name in last.values], layout, "history")
    else:  # A field's cells that are always missing are no part of the state.
        present = np.flatnonzero(np.isfinite(cells).any(axis=(0, 1)))
        columns = present[positions_of([""] * len(present), replace(layout, names=()), "history")]
    following = _clock(record, layout, dt)

    def label(ahead: np.ndarray) -> xr.DataArray:
        steps = ahead.shape[1]
        values = np.full((count, steps, cells.shape[2]), np.nan)
        values[..., columns] = ahead
        along = [name for name, each in ordered.coords.items() if time in each.dims]
        blank = ordered.drop_vars(along).isel({time: np.zeros(steps, int)})
        times = record.zoned(following(steps, 0))
        if hasattr(index, "calendar"):
            monthly = record.unit in ("months", "years")
            passed = (times - record.times[-1]) * (12 if record.unit == "years" else 1)
            end = index[record.rows[-1:]]
            times = [
                (
                    end.shift(round(each), "MS") + (end[0] - end[0].replace(day=1))
                    if monthly
                    else end + pd.Timedelta(days=each)
                )[0]
                for each in passed
            ]
        result = blank.copy(data=values.reshape(blank.shape)).assign_coords({time: times})
        return result.transpose(*given.dims)

    return History(cells[..., columns], label)


def _record_of(given: pd.Series | pd.DataFrame, layout: Layout) -> Record:
    if len(frame := pd.DataFrame(given)) > 1:
        return record_of_labelled([given], Options(), False)
    # One sample has no step by which to know its times, so they are known by name or type.
    timed = [k for k in frame if frame[k].dtype.kind in "Mm" or is_time_name(str(k))]
    timed = [name for name in timed if str(name) not in layout.names]
    stamps = pd.Series(frame[timed[0]] if timed else frame.index)
    column, numbers = time_column(stamps), frame.drop(columns=timed).select_dtypes("number")
    known = column.values.dtype.kind == "f"
    return Record(
        numbers.to_numpy(float),
        [str(name) for name in numbers],
        column.values if known else np.zeros(1),
        column.unit or layout.unit,
        None,
        runs=np.zeros(1, int),
        after_gap=np.zeros(1, bool),
        rows=np.zeros(1, int),
        dates=column.values if column.is_date and layout.unit in SECONDS else None,
        zone=getattr(stamps.dtype, "tz", None),
    )


def _clock(record: Record, layout: Layout, dt: float) -> Callable[[int, int], np.ndarray]:
    """The times of so many steps after a trajectory's end, once its own are found in order."""
    known = record.unit in SECONDS and layout.unit in SECONDS
    step = dt * SECONDS[layout.unit] / SECONDS[record.unit] if known else dt
    ends = np.flatnonzero(np.diff(record.runs, append=-1))
    if layout.delays:
        recent = np.diff(record.times[(ends[:, None] - np.arange(layout.delays, -1, -1)).clip(0)])
        # Numbers are compared unless one side only counts its samples.
        timed = "samples" not in (record.unit, layout.unit) and (layout.names or dt != layout.lag)
        timed = timed and record.dates is None and (layout.unit == record.unit or not layout.unit)
        usual = step / layout.lag if known or timed else record.dt or np.median(recent)
        if len(record) > layout.delays and not np.allclose(recent, usual, 0.1):
            apart = f"{usual:g} {record.unit}".strip()
            raise InputError(
                f"The last {layout.delays + 1} samples of history must be {apart} apart, as "
                f"those that were fitted, but are up to {recent.max():g} apart. Fill "
                "the gap, or end the history before it."
            )
    counted = not record.unit and record.dt is not None and float(record.dt).is_integer()
    if (
        record.dt
        and not known
        and not same_step(record.dt * layout.lag, dt)
        and (record.unit or counted)
    ):
        step = record.dt * layout.lag  # The model was fitted without these labels.

    def following(steps: int, run: int) -> np.ndarray:
        return record.stamps(record.times[ends[run]] + step * np.arange(1, steps + 1), run)

    return following


def as_states(given: Any, layout: Layout, dt: float) -> np.ndarray:
    """(M, d). Labelled columns go by their names, and labelled samples by their times."""
    dimension = layout.dimension
    if is_labelled(given) and not hasattr(given, "data_vars") and given.ndim in (1, 2):
        given = _by_labels(given.to_pandas() if hasattr(given, "dims") else given, layout, dt)
    states = as_real(given, "x")
    if states.ndim < 2:
        states = states.reshape(-1, 1) if dimension == 1 else states.reshape(1, -1)
    if states.ndim != 2 or states.shape[1] != dimension or len(states) == 0:
        hint = f": the sample and {layout.delays} before it, newest first" if layout.delays else ""
        hint += ", then the past inputs likewise" if layout.memory else ""
        raise InputError(f"x must have shape (M, {dimension}){hint}. It has {states.shape}.")
    if not np.isfinite(states).all():
        raise InputError("x holds NaN or infinity. Drop those rows.")
    return np.ascontiguousarray(states)


def _by_labels(given: pd.Series | pd.DataFrame, layout: Layout, dt: float) -> Any:
    index = given.index
    if given.ndim == 1 and layout.names and set(layout.names) <= set(map(str, index)):
        given = given.to_frame().T.infer_objects()
    frame = pd.DataFrame(given)
    if layout.dimension == layout.width:
        if given.ndim == 1 or not layout.names:
            return given
        return frame.iloc[:, positions_of([str(name) for name in frame], layout, "x")]
    numbered = index.dtype.kind in "iu" and index.name is None and index.min() == 0
    if layout.inputs or frame.shape[1] == layout.dimension or (numbered and frame.shape[1] == 1):
        return given
    samples = history_of(given, layout, dt).samples
    return layout.states(samples, np.arange(layout.delays, samples.shape[1])).reshape(
        -1, layout.dimension
    )
