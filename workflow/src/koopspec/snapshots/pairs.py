"""Snapshot pairs (x, y = F(x)), and how arrays of trajectories become them."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from koopspec.checks.arrays import as_real, as_weights
from koopspec.checks.limits import check_memory, check_state_dimension
from koopspec.errors import InputError, check_count, check_number
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.order import Order, infer_order
from koopspec.snapshots.scaling import standardised

COPIED = 1e-6
"""The share of its variance that an input must have beyond what the state tells of it."""


class Pairs:
    """M pairs of states, each a time `dt` apart. `Snapshots` documents the arguments."""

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
        if not delays and _lie_across(self.x, self.y, weights, trajectory):
            raise InputError(transposed_pairs(self.x.shape))
        self.weights = as_weights(weights, len(self.x))
        self.dt = float(dt)
        self.delays = int(delays)
        self.inputs = np.empty((len(self.x), 0))
        """What drives each pair, if `from_trajectories` was given inputs."""
        self._labels = None if trajectory is None else _labels(trajectory, len(self.x))

    @classmethod
    def like(cls, pairs: "Pairs") -> Self:
        """The same pairs, as an instance of this class."""
        result = cls.__new__(cls)
        vars(result).update(vars(pairs))
        return result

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

    def take(self, rows: np.ndarray | slice) -> Self:
        """Some of the pairs, with their weights scaled to keep the total."""
        weights = self.weights[rows]
        if not weights.any():
            raise InputError(
                f"All {len(weights)} pairs of a part that is set aside, to fit or to test, have "
                "zero weight. Drop the pairs without weight."
            )
        weights = weights * (self.weights.sum() / weights.sum())
        part = type(self)(self.x[rows], self.y[rows], weights, self.dt, delays=self.delays)
        part.order, part.layout, part.inputs = self.order.take(rows), self.layout, self.inputs[rows]
        return part

    @property
    def arrays(self) -> list[np.ndarray]:
        return [self.x, self.y, self.weights, self.inputs]

    def chunks(self, size: int) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self), size))


def pair_up(paths: Sequence[np.ndarray], dt: float, layout: Layout) -> tuple[Pairs, int]:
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
    data = Pairs(x, y, dt=lag * dt, delays=delays)
    data.layout, data.inputs = layout, layout.driving(samples, whole + delays)
    if layout.inputs:
        for caution in idle_inputs(x[:, : layout.measured], data.inputs, layout.input_labels):
            warnings.warn(caution, stacklevel=3)
    run = np.concatenate([[0], np.cumsum(np.diff(whole) > 1)])
    data.order = Order(run, run, whole - whole[np.searchsorted(run, run)], lag, delays)
    return data, len(within) - len(whole)


def transposed_pairs(shape: tuple[int, ...]) -> str:
    """What to tell a user whose x and y may be (d, M), as the literature on DMD writes them."""
    return (
        f"x and y have shape {shape}, which is {shape[0]} pairs of dimension {shape[1]}. If each "
        "column is a snapshot, transpose both to (pairs, dimension)."
    )


def _lie_across(x: np.ndarray, y: np.ndarray, weights: Any, trajectory: Any) -> bool:
    """Whether the columns are the pairs: there is a weight or a label for each of them, or they
    follow one another in time where the rows do not.
    """
    count, dimension = x.shape
    if dimension <= count:
        return False
    if weights is not None or trajectory is not None:
        return dimension in (np.size(weights), np.size(trajectory))
    rows_follow = (x == y[0]).all(axis=1).any()
    return not rows_follow and np.array_equal(x[:, 1:], y[:, :-1])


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


def idle_inputs(states: np.ndarray, driving: np.ndarray, names: Sequence[str]) -> list[str]:
    """Warnings. `states` holds the samples alone: a smooth input may follow from its own past."""
    rows = slice(None, None, 1 + len(states) // 20_000)
    known, inputs = standardised(states[rows]), standardised(driving[rows])
    unexplained = inputs - known @ np.linalg.lstsq(known, inputs)[0]
    cautions = []
    for column, name in enumerate(names):
        if np.ptp(driving[:, column]) == 0:
            cause = "never varies"
        elif unexplained[:, column].var() < COPIED * inputs[:, column].var():
            cause = "follows from the state, as under pure feedback"
        else:
            continue
        cautions.append(
            f"The input {name} {cause}, so its effect cannot be told from the system's own "
            "motion. Record the system while that input is varied freely."
        )
    return cautions
