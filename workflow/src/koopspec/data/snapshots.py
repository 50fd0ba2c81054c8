"""Snapshot pairs (x, y = F(x)), and how trajectories become them."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from koopspec.arrays import as_real, as_weights
from koopspec.data.driving import beside, inputs_last, warn_of_idle_inputs, with_inputs
from koopspec.data.inputs import (
    as_members,
    is_labelled,
    looks_like_frames,
    record_of_labelled,
    stack_note,
    warn_of_cautions,
)
from koopspec.data.layout import Layout
from koopspec.data.order import Order, infer_order
from koopspec.errors import InputError, check_count, check_number
from koopspec.limits import MAX_STATE_DIMENSION, check_memory, check_state_dimension
from koopspec.records import Record
from koopspec.tables.columns import Options
from koopspec.tables.frames import numbered


class Snapshots:
    """M pairs of states, each a time `dt` apart.

    Args:
        x: The earlier states, of shape (M, d).
        y: The later states, of the same shape.
        weights: Quadrature weights, of shape (M,). They are 1/M unless given.
        dt: The time from x to y, in your unit.
        trajectory: A label for each pair. Splits and bootstraps keep a trajectory together.
            Without labels, pairs that share a state belong together, in whatever order they come.
        delays: How many earlier samples each state holds, newest first.

    >>> series = np.arange(10.0) ** 2
    >>> Snapshots(series[:-2], series[2:], dt=0.2)
    Snapshots(8 pairs, dimension 1, dt=0.2)
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        weights: Any = None,
        dt: float = 1.0,
        trajectory: Any = None,
        *,
        delays: int = 0,
    ) -> None:
        self.x, self.y = _states(x, "x"), _states(y, "y")
        if self.x.shape != self.y.shape:
            raise InputError(f"x and y must share a shape, not {self.x.shape} and {self.y.shape}.")
        check_number("dt", dt)
        check_count("delays", delays, 0)
        self.weights = as_weights(weights, len(self.x))
        self.dt = float(dt)
        self.delays = int(delays)
        self.inputs = np.empty((len(self.x), 0))
        """What drives each pair, if `from_trajectories` was given inputs."""
        self._labels = None if trajectory is None else _labels(trajectory, len(self.x))

    @classmethod
    def from_trajectories(
        cls,
        paths: Any,
        dt: float | None = None,
        delays: int = 0,
        lag: int = 1,
        *,
        inputs: Any = None,
        feedthrough: bool = False,
    ) -> "Snapshots":
        """Pairs from records in time. Pairs that span a NaN are dropped, with a warning.

        Args:
            paths: An array (time,), (time, d) or (n, time, d), a Series, DataFrame or DataArray,
                or a list of trajectories. A field's cells become the coordinates of the state.
            dt: The time between samples. It is 1 unless given, or told by the data's own times.
            delays: How many earlier samples to add to each state, newest first.
            lag: Pair samples this many apart, so that the result's `dt` is lag·dt.
            inputs: What drives the system: arrays with the times of `paths`, or names of its
                columns. Sample t + 1 depends on the inputs up to t. Past inputs join the state.
            feedthrough: Whether sample t + 1 depends on the input at t + 1 too.

        >>> Snapshots.from_trajectories(np.arange(10.0), dt=0.1, delays=2, lag=3)
        Snapshots(5 pairs, dimension 3, dt=0.3)
        """
        check_count("delays", delays, 0)
        check_count("lag", lag)
        if dt is not None:
            check_number("dt", dt)
        if feedthrough and inputs is None:
            raise InputError("feedthrough has no effect without inputs. Give those, or drop it.")
        members = as_members(paths)
        if all(map(is_labelled, members)):
            record = _as_table(record_of_labelled(members, Options(dt=dt), guess=False))
            warn_of_cautions(record)
            if inputs is not None:
                sources = [record_of_labelled([m], Options(), guess=False).rows for m in members]
                record = with_inputs(record, inputs, sources)
            snapshots, dropped = pair_record(record, delays, lag, bool(feedthrough))
        else:
            arrays = _trajectories(members)
            width = arrays[0].shape[1]
            arrays = arrays if inputs is None else beside(arrays, inputs)
            layout = Layout(
                width, int(delays), int(lag), arrays[0].shape[1] - width, bool(feedthrough)
            )
            snapshots, dropped = pair_up(arrays, dt or 1.0, layout)
        if dropped:
            warnings.warn(f"Dropped {dropped} pairs that touch missing values.", stacklevel=2)
        return snapshots

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Snapshots({len(self)} pairs, dimension {self.dimension}, dt={self.dt:g})"

    @property
    def dimension(self) -> int:
        return self.x.shape[1]

    @cached_property
    def order(self) -> Order:
        """Where each pair lies in time. Whatever knows it sets it; otherwise it is inferred."""
        delays = self.delays if self.dimension % (self.delays + 1) == 0 else 0
        order = infer_order(self.x, self.y, delays, self._labels)
        return replace(order, reach=max(order.reach, self.delays))

    @cached_property
    def layout(self) -> Layout:
        """What the coordinates are. Whatever knows it sets it."""
        layout = Layout.of_states(self.dimension, self.delays)
        for lag in range(1, layout.delays + 1):
            if np.array_equal(self.y[:, lag * layout.width :], self.x[:, : -lag * layout.width]):
                return replace(layout, lag=lag, shifts=True)
        return layout

    @property
    def trajectory(self) -> np.ndarray:
        """For each pair, the number of its trajectory, from 0."""
        return self.order.trajectory

    def take(self, rows: np.ndarray | slice) -> "Snapshots":
        """Some of the pairs, with their weights scaled to keep the total."""
        weights = self.weights[rows]
        if not weights.any():
            raise InputError(
                f"All {len(weights)} pairs of a part that is set aside, to fit or to test, have "
                "zero weight. Drop the pairs without weight."
            )
        weights = weights * (self.weights.sum() / weights.sum())
        part = Snapshots(self.x[rows], self.y[rows], weights, self.dt, delays=self.delays)
        part.order, part.layout, part.inputs = self.order.take(rows), self.layout, self.inputs[rows]
        return part

    def chunks(self, size: int) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self), size))


def pair_record(
    record: Record, delays: int, lag: int = 1, feedthrough: bool = False
) -> tuple[Snapshots, int]:
    """Snapshots that know the record's names and unit, and the pairs lost to missing values."""
    record = inputs_last(record)
    count = len(set(record.inputs))
    width = record.values.shape[1] - count
    names = tuple(record.names) if record.space is None else ()
    layout = Layout(
        width, int(delays), int(lag), count, feedthrough, names[:width], names[width:], record.unit
    )
    return pair_up(record.paths, record.step, layout)


def pair_up(paths: Sequence[np.ndarray], dt: float, layout: Layout) -> tuple[Snapshots, int]:
    """Snapshots from arrays (time, width + inputs), and the pairs lost to missing values."""
    dimension, delays, lag = layout.dimension, layout.delays, layout.lag
    check_state_dimension(dimension)
    # The pairs, and the copies that splitting them makes.
    check_memory(6 * 8 * dimension * sum(map(len, paths)), "These snapshots", "use fewer delays")
    samples = np.concatenate(paths)
    if np.isinf(samples).any():
        row = int(np.isinf(samples).any(axis=1).argmax())
        raise InputError(f"Sample {row} of the data is infinite. Mark it as missing, with NaN.")
    span = delays + lag + 1  # The samples that a pair spans, from `first` on.
    first = np.arange(max(len(samples) - span + 1, 0))
    path = np.repeat(np.arange(len(paths)), [len(each) for each in paths])
    missing = np.concatenate([[0], np.cumsum(np.isnan(samples).any(axis=1))])
    within = first[path[first] == path[first + span - 1]]
    whole = within[missing[within + span] == missing[within]]
    if whole.size == 0:
        raise InputError(
            f"No trajectory has {span} samples in a row, which one pair with {delays} delays and a "
            f"lag of {lag} needs. Give longer trajectories, fewer delays or a shorter lag; time "
            "runs along the first axis."
        )
    x, y = (layout.states(samples, whole + delays + step) for step in (0, lag))
    data = Snapshots(x, y, dt=lag * dt, delays=delays)
    data.layout, data.inputs = layout, layout.driving(samples, whole + delays)
    if layout.inputs:
        names = layout.input_names or numbered("u", layout.inputs)
        warn_of_idle_inputs(x[:, : layout.measured], data.inputs, names)
    run = np.concatenate([[0], np.cumsum(np.diff(whole) > 1)])
    data.order = Order(run, run, whole - whole[np.searchsorted(run, run)], lag, delays)
    return data, len(within) - len(whole)


def _as_table(record: Record) -> Record:
    """A field's cells as columns, but for those that are always missing."""
    if record.space is None:
        return record
    if record.space.size > 10 * MAX_STATE_DIMENSION:
        check_state_dimension(record.space.size)
    values = as_real(np.asarray(record.values), "The field").reshape(len(record), -1)
    empty = np.isnan(values).all(axis=0)
    cautions = [f"Left out {empty.sum()} cells that are always missing."] if empty.any() else []
    if empty.all():
        raise InputError("Every cell of the field is missing. Choose a region with data.")
    return replace(record, values=values[:, ~empty], cautions=[*record.cautions, *cautions])


def _labels(trajectory: Any, count: int) -> np.ndarray:
    labels = np.asarray(trajectory)
    if labels.shape != (count,) or pd.isna(labels).any():
        raise InputError(f"trajectory must hold a label for each of the {count} pairs.")
    return pd.factorize(labels)[0]


def _states(values: Any, name: str) -> np.ndarray:
    states = as_real(values, name)
    if states.ndim == 1:
        states = states[:, None]
    if states.ndim != 2 or states.size == 0:
        raise InputError(f"{name} must have shape (pairs, dimension), not {states.shape}.")
    if not np.isfinite(states).all():
        row = int((~np.isfinite(states)).any(axis=1).argmax())
        raise InputError(f"{name} holds NaN or infinity in row {row}. Drop such pairs.")
    return np.ascontiguousarray(states)


def _trajectories(members: list[Any]) -> list[np.ndarray]:
    arrays = [as_real(member, "A trajectory") for member in members]
    if len(arrays) == 1 and arrays[0].ndim == 3 and looks_like_frames(arrays[0]):
        warnings.warn(stack_note(arrays[0].shape), stacklevel=3)
    arrays = [path for array in arrays for path in (array if array.ndim == 3 else [array])]
    arrays = [path[:, None] if path.ndim == 1 else path for path in arrays]
    if not arrays or any(path.ndim != 2 or path.shape[1] == 0 for path in arrays):
        raise InputError("A trajectory must have shape (time,) or (time, d).")
    widths = sorted({path.shape[1] for path in arrays})
    if len(widths) > 1:
        raise InputError(f"Trajectories must share their number of columns, but have {widths}.")
    if widths[0] > sum(map(len, arrays)) > 0:
        raise InputError(
            f"A trajectory of shape {arrays[0].shape} has more columns than samples. If time runs "
            "along its second axis, transpose it. If it is wide data, use find_modes or `koopspec "
            "analyze`, which reduce it by PCA."
        )
    return arrays
