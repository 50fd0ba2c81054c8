"""The one way out: values laid out and labelled as a record was given."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.quantities.zones import name_of_zone
from koopspec.reading.objects.dataarrays import time_dimension
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Column


@dataclass(frozen=True, eq=False)
class Form:
    """How a record was given, without its values."""

    kind: str = "record"
    shapes: list[tuple[int, ...]] = field(default_factory=list)
    labels: tuple[Any, ...] = ()
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, given: Any) -> "Form":
        if isinstance(given, pd.Series):
            return cls("series", labels=(given.index, given.name))
        if isinstance(given, pd.DataFrame):
            return cls("frame", labels=(given.index, given.columns))
        if isinstance(given, xr.DataArray):
            return cls(
                "labelled",
                [given.shape],
                (given.coords.to_dataset().compute(), given.dims, given.name, given.attrs),
            )
        return cls()

    def around(self, record: Record, values: np.ndarray) -> Any:
        """Values in the record's order, laid out as it was given."""
        if self.kind in ("array", "list", "stack"):
            ends = np.cumsum([shape[0] for shape in self.shapes])
            parts = np.split(_in_source_order(record, values, ends[-1]), ends[:-1])
            parts = [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]
            return (
                parts
                if self.kind == "list"
                else np.stack(parts)
                if self.kind == "stack"
                else parts[0]
            )
        if self.kind in ("series", "frame") and record.rows.max() < len(self.labels[0]):
            index, names = self.labels
            rows = _in_source_order(record, values, len(index))
            if self.kind == "series":
                return pd.Series(rows[:, 0], index, name=names)
            labels = {str(label): label for label in names}
            return pd.DataFrame(rows, index, [labels.get(name, name) for name in record.names])
        if self.kind == "labelled" and np.prod(self.shapes[0]) == values.size:
            axes, *about = self.labels
            given = xr.DataArray(np.broadcast_to(np.nan, self.shapes[0]), axes.coords, *about)
            time, runs = time_dimension(given, field=record.space is not None), record.trajectories
            others = [dim for dim in given.dims if dim != time]
            stacked = given.sizes[time] < len(record)
            members = [dim for dim in others if stacked and given.sizes[dim] == runs][:1]
            ordered = given.transpose(*members, time, ...)
            rows = _in_source_order(record, values, len(record)).reshape(ordered.shape)
            return ordered.copy(deep=False, data=rows).transpose(*given.dims)
        return to_dataarray(record, values)


def at_other_times(sample: Any, record: Record, values: np.ndarray, times: Column) -> Any:
    """Values (time, ...) at new times, of the type that `sample`, a laid-out result, has."""
    stamps = replace(record, zone=times.zone).zoned(times.values)
    if isinstance(sample, pd.Series):
        return pd.Series(values[:, 0], stamps, name=sample.name)
    if isinstance(sample, pd.DataFrame):
        return pd.DataFrame(values, stamps, record.names)
    return frames_of(record, values, times.values)


def _in_source_order(record: Record, values: np.ndarray, count: int) -> np.ndarray:
    if np.array_equal(record.rows, np.arange(count)):
        return values
    rows = np.full((count, *values.shape[1:]), np.nan, values.dtype)
    rows[record.rows] = values
    return rows


def to_dataarray(record: Record, values: Any = None) -> xr.DataArray:
    """The record, or other values at its times, with `time` first."""
    stamps = record.times if record.dates is None else record.dates
    result = frames_of(record, record.values if values is None else values, stamps)
    if record.trajectories > 1:
        result = result.assign_coords(trajectory=("time", record.runs))
    if record.errors is not None and values is None:
        result = result.assign_coords(error=(result.dims, record.errors))
    return result


def frames_of(record: Record, values: Any, stamps: np.ndarray) -> xr.DataArray:
    """Values (time, ...) with the record's columns, or with its coordinates in space."""
    about = {"units": record.unit} if record.unit and record.dates is None else {}
    about |= {"standard_name": "time"} if about and record.clocked else {}
    about |= (
        {"time_zone": name_of_zone(record.zone)} if record.zone and record.dates is not None else {}
    )
    return over_space(record, values, "time").assign_coords(time=("time", stamps, about))


def over_space(record: Record, values: Any, leading: str) -> xr.DataArray:
    if record.space is None:
        return xr.DataArray(values, {"variable": record.names}, (leading, "variable"))
    space = record.space
    if leading in (*space.dims, *space.coords):
        space = space.rename({leading: f"space_{leading}"})
    return xr.DataArray(values, space.coords, (leading, *space.dims), record.names[0], space.attrs)
