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
    """How a record was given, without its values. The fields' names are stored."""

    kind: str = "record"
    """An "array", a "list" or a "stack" of arrays, a "series", a "frame", a "labelled" DataArray,
    or a "record" for anything else."""
    shapes: list[tuple[int, ...]] = field(default_factory=list)
    """The shape of each trajectory's array, or of the one DataArray."""
    labels: tuple[Any, ...] = ()
    """A Series' index and name, a DataFrame's index and columns, or a DataArray's coordinates,
    dimensions, name and attributes."""
    notes: list[str] = field(default_factory=list)
    """Sentences on how its axes were read."""

    @classmethod
    def of(cls, given: Any) -> "Form":
        """Return the form of a Series, a DataFrame or a DataArray, or else the default one."""
        if isinstance(given, pd.Series):
            return cls("series", labels=(given.index, given.name))
        if isinstance(given, pd.DataFrame):
            return cls("frame", labels=(given.index, given.columns))
        if isinstance(given, xr.DataArray):
            coordinates = given.coords.to_dataset().compute()
            return cls(
                "labelled", [given.shape], (coordinates, given.dims, given.name, given.attrs)
            )
        return cls()

    def around(self, record: Record, values: np.ndarray) -> Any:
        """Return values, one for each of the record's, laid out as the record was given.

        Where reading changed the shape too much for that, they come as `to_dataarray` gives them.
        """
        if self.kind in ("array", "list", "stack"):
            return self._as_arrays(record, values)
        if self.kind in ("series", "frame"):
            index, _ = self.labels
            if record.rows.max() < len(index):
                return self._as_pandas(record, values)
        if self.kind == "labelled" and np.prod(self.shapes[0]) == values.size:
            return self._as_dataarray(record, values)
        return to_dataarray(record, values)

    def _as_arrays(self, record: Record, values: np.ndarray) -> Any:
        """Return the values as one array, or as a list or a stack of one for each trajectory."""
        ends = np.cumsum([shape[0] for shape in self.shapes])
        parts = np.split(_in_source_order(record, values, ends[-1]), ends[:-1])
        paths = [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]
        if self.kind == "list":
            return paths
        return np.stack(paths) if self.kind == "stack" else paths[0]

    def _as_pandas(self, record: Record, values: np.ndarray) -> pd.Series | pd.DataFrame:
        """Return the values with the given index, and the given labels of the record's columns."""
        index, names = self.labels
        rows = _in_source_order(record, values, len(index))
        if self.kind == "series":
            return pd.Series(rows[:, 0], index, name=names)
        labels_by_text = {str(label): label for label in names}
        return pd.DataFrame(rows, index, [labels_by_text.get(name, name) for name in record.names])

    def _as_dataarray(self, record: Record, values: np.ndarray) -> xr.DataArray:
        """Return the values with the given dimensions, coordinates, name and attributes."""
        coordinates, dims, name, attrs = self.labels
        blank = np.broadcast_to(np.nan, self.shapes[0])
        template = xr.DataArray(blank, coordinates.coords, dims, name, attrs)
        time = time_dimension(template, field=record.space is not None)
        leading_dims = [time]
        if template.sizes[time] < len(record):  # Trajectories lie along another dimension.
            for dim in template.dims:
                if dim != time and template.sizes[dim] == record.trajectories:
                    leading_dims = [dim, time]
                    break
        ordered = template.transpose(*leading_dims, ...)
        rows = _in_source_order(record, values, len(record)).reshape(ordered.shape)
        return ordered.copy(deep=False, data=rows).transpose(*template.dims)


def at_other_times(template: Any, record: Record, values: np.ndarray, times: Column) -> Any:
    """Return values (time, ...) at new times: in pandas if `template` is, or else in xarray."""
    stamps = replace(record, zone=times.zone).zoned(times.values)
    if isinstance(template, pd.Series):
        return pd.Series(values[:, 0], stamps, name=template.name)
    if isinstance(template, pd.DataFrame):
        return pd.DataFrame(values, stamps, record.names)
    return frames_of(record, values, times.values)


def to_dataarray(record: Record, values: Any = None) -> xr.DataArray:
    """Return the record, or other values at its times, as a DataArray with `time` first."""
    stamps = record.times if record.dates is None else record.dates
    result = frames_of(record, record.values if values is None else values, stamps)
    if record.trajectories > 1:
        result = result.assign_coords(trajectory=("time", record.runs))
    if record.errors is not None and values is None:
        result = result.assign_coords(error=(result.dims, record.errors))
    return result


def frames_of(record: Record, values: Any, stamps: np.ndarray) -> xr.DataArray:
    """Return values (time, ...) at these times, labelled by the record's columns or its space."""
    attrs = {}
    if record.dates is None and record.unit:
        attrs["units"] = record.unit
        if record.clocked:
            attrs["standard_name"] = "time"
    if record.dates is not None and record.zone:
        attrs["time_zone"] = name_of_zone(record.zone)
    return over_space(record, values, "time").assign_coords(time=("time", stamps, attrs))


def over_space(record: Record, values: Any, leading: str) -> xr.DataArray:
    """Return values (leading, ...), labelled by the record's columns or its space."""
    if record.space is None:
        return xr.DataArray(values, {"variable": record.names}, (leading, "variable"))
    space = record.space
    if leading in (*space.dims, *space.coords):
        space = space.rename({leading: f"space_{leading}"})
    return xr.DataArray(values, space.coords, (leading, *space.dims), record.names[0], space.attrs)


def _in_source_order(record: Record, values: np.ndarray, count: int) -> np.ndarray:
    """Return the values at the `count` rows of the source, with NaN at those that were left out."""
    if np.array_equal(record.rows, np.arange(count)):
        return values
    rows = np.full((count, *values.shape[1:]), np.nan, values.dtype)
    rows[record.rows] = values
    return rows
