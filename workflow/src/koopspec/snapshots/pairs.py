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
from koopspec.snapshots.order import Order
from koopspec.snapshots.order_inference import infer_order
from koopspec.snapshots.scaling import standardised

PAIR_COPIES = 6
"""The arrays of states that must fit in memory: x and y, and the copies that splits make."""

MIN_FREE_VARIANCE = 1e-6
"""The fraction of an input's variance that a regression on the state must leave unexplained."""

MAX_REGRESSION_ROWS = 20_000
"""That regression needs no more pairs than this, so a longer record is thinned."""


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
        """Check and keep M pairs of states: each row of `y` comes a time `dt` after that of `x`.

        `weights` are the pairs' quadrature weights, and `trajectory` labels the trajectory of each.
        `delays` is how many earlier samples a state holds, beside its newest.
        """
        self.x, self.y = _as_states(x, "x"), _as_states(y, "y")
        if self.x.shape != self.y.shape:
            raise InputError(f"x and y must share a shape, not {self.x.shape} and {self.y.shape}.")
        check_number("dt", dt)
        check_count("delays", delays, 0)
        if not delays and _looks_transposed(self.x, self.y, weights, trajectory):
            raise InputError(transposed_pairs(self.x.shape))
        self.weights = as_weights(weights, len(self.x))
        self.dt = float(dt)
        self.delays = int(delays)
        self.inputs = np.empty((len(self.x), 0))
        """What drives each pair, if `from_trajectories` was given inputs."""
        self._labels = None if trajectory is None else _as_labels(trajectory, len(self.x))

    @classmethod
    def like(cls, pairs: "Pairs") -> Self:
        """Return the same pairs as an instance of this class, sharing their arrays."""
        result = cls.__new__(cls)
        vars(result).update(vars(pairs))
        return result

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Snapshots({len(self)} pairs, dimension {self.dimension}, dt={self.dt:g})"

    @property
    def dimension(self) -> int:
        """The number of coordinates in a state."""
        return self.x.shape[1]

    @cached_property
    def order(self) -> Order:
        """Where each pair lies in time. It is inferred from the states, unless it has been set."""
        delays = self.delays if self.dimension % (self.delays + 1) == 0 else 0
        order = infer_order(self.x, self.y, delays, self._labels)
        return replace(order, reach=max(order.reach, self.delays))

    @cached_property
    def layout(self) -> Layout:
        """What the coordinates of a state are. It is inferred, unless it has been set."""
        layout = Layout.of_states(self.dimension, self.delays)
        for lag in range(1, layout.delays + 1):
            # A step of `lag` samples moves the newer samples of x that far back in y.
            shift = lag * layout.width
            if np.array_equal(self.y[:, shift:], self.x[:, :-shift]):
                return replace(layout, lag=lag, shifts=True)
        return layout

    @property
    def trajectory(self) -> np.ndarray:
        """For each pair, the number of its trajectory, from 0."""
        return self.order.trajectory

    def take(self, rows: np.ndarray | slice) -> Self:
        """Return the pairs in these rows, with their weights scaled to keep the total."""
        weights = self.weights[rows]
        if not weights.any():
            raise InputError(
                f"All {len(weights)} pairs of a part that is set aside, to fit or to test, have "
                "zero weight. Drop the pairs without weight."
            )
        weights = weights * (self.weights.sum() / weights.sum())
        part = type(self)(self.x[rows], self.y[rows], weights, self.dt, delays=self.delays)
        part.order = self.order.take(rows)
        part.layout = self.layout
        part.inputs = self.inputs[rows]
        return part

    @property
    def arrays(self) -> list[np.ndarray]:
        """The arrays that have a row for each pair: x, y, the weights and the inputs."""
        return [self.x, self.y, self.weights, self.inputs]

    def chunks(self, size: int) -> Iterator[slice]:
        """Return slices that cover the pairs, `size` at a time."""
        return (slice(start, start + size) for start in range(0, len(self), size))


def pair_up(paths: Sequence[np.ndarray], dt: float, layout: Layout) -> tuple[Pairs, int]:
    """Return the pairs within these paths, and the number that are lost to missing values.

    Each path is (time, width + inputs), with `dt` between its samples and NaN where one is
    missing. Each stretch of pairs without a gap becomes a trajectory.
    """
    check_state_dimension(layout.dimension)
    path_lengths = [len(path) for path in paths]
    needed_bytes = PAIR_COPIES * 8 * layout.dimension * sum(path_lengths)
    check_memory(needed_bytes, "These snapshots", "use fewer delays")
    samples = np.concatenate(paths)
    if np.isinf(samples).any():
        row = int(np.isinf(samples).any(axis=1).argmax())
        raise InputError(f"Sample {row} of the data is infinite. Mark it as missing, with NaN.")

    span = layout.delays + layout.lag + 1  # From the oldest sample of x to the newest of y.
    oldest_rows, lost_count = _complete_windows(samples, path_lengths, span)
    if oldest_rows.size == 0:
        raise InputError(
            f"No trajectory has {span} samples in a row, which one pair with {layout.delays} "
            f"delays and a lag of {layout.lag} needs. Give longer trajectories, fewer delays or a "
            "shorter lag; time runs along the first axis."
        )
    rows = oldest_rows + layout.delays
    x, y = layout.states(samples, rows), layout.states(samples, rows + layout.lag)
    pairs = Pairs(x, y, dt=layout.lag * dt, delays=layout.delays)
    pairs.layout = layout
    pairs.inputs = layout.driving(samples, rows)
    pairs.order = _order_of_rows(rows, layout)
    if layout.inputs:
        for caution in idle_inputs(x[:, : layout.measured], pairs.inputs, layout.input_labels):
            warnings.warn(caution, stacklevel=3)
    return pairs, lost_count


def _complete_windows(
    samples: np.ndarray, path_lengths: list[int], span: int
) -> tuple[np.ndarray, int]:
    """Return the first row of each window of `span` samples within one path that has no NaN.

    `samples` holds the paths end to end. The second result counts the windows that do have a NaN.
    """
    path_of_row = np.repeat(np.arange(len(path_lengths)), path_lengths)
    starts = np.arange(max(len(samples) - span + 1, 0))
    starts = starts[path_of_row[starts] == path_of_row[starts + span - 1]]
    missing_before = np.concatenate([[0], np.cumsum(np.isnan(samples).any(axis=1))])
    complete = starts[missing_before[starts + span] == missing_before[starts]]
    return complete, len(starts) - len(complete)


def _order_of_rows(rows: np.ndarray, layout: Layout) -> Order:
    """Return the order of the pairs that start at these ascending rows. A gap begins a new run."""
    run = np.concatenate([[0], np.cumsum(np.diff(rows) > 1)])
    position = rows - rows[np.searchsorted(run, run)]
    return Order(trajectory=run, run=run, position=position, lag=layout.lag, reach=layout.delays)


def transposed_pairs(shape: tuple[int, ...]) -> str:
    """Return advice for a user whose x and y may be (d, M), as papers on DMD write them."""
    return (
        f"x and y have shape {shape}, which is {shape[0]} pairs of dimension {shape[1]}. If each "
        "column is a snapshot, transpose both to (pairs, dimension)."
    )


def _looks_transposed(x: np.ndarray, y: np.ndarray, weights: Any, trajectory: Any) -> bool:
    """Return whether the columns of wide arrays are the pairs, and not their rows.

    They are if there is a weight or a label for each column, or if the columns follow one another
    in time and the rows do not.
    """
    count, dimension = x.shape
    if dimension <= count:
        return False
    if weights is not None or trajectory is not None:
        return dimension in (np.size(weights), np.size(trajectory))
    rows_follow = (x == y[0]).all(axis=1).any()
    columns_follow = np.array_equal(x[:, 1:], y[:, :-1])
    return columns_follow and not rows_follow


def _as_labels(trajectory: Any, count: int) -> np.ndarray:
    """Return a user's labels of trajectories, checked and numbered from 0."""
    labels = np.asarray(trajectory)
    if labels.shape != (count,) or pd.isna(labels).any():
        raise InputError(f"trajectory must hold a label for each of the {count} pairs.")
    return pd.factorize(labels)[0]


def _as_states(values: Any, name: str) -> np.ndarray:
    """Return a user's states as a finite, contiguous array (pairs, dimension), or raise."""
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
    """Return a warning for each input that is constant, or is a linear function of the state.

    `driving` holds the inputs that act on the step from each state, with those of `names` as its
    first columns. `states` must hold the measured samples without past inputs, since a smooth input
    may follow from its own past.
    """
    stride = 1 + len(states) // MAX_REGRESSION_ROWS
    regressors = standardised(states[::stride])
    inputs = standardised(driving[::stride])
    unexplained = inputs - regressors @ np.linalg.lstsq(regressors, inputs)[0]
    cautions = []
    for column, name in enumerate(names):
        if np.ptp(driving[:, column]) == 0:
            cause = "never varies"
        elif unexplained[:, column].var() < MIN_FREE_VARIANCE * inputs[:, column].var():
            cause = "follows from the state, as under pure feedback"
        else:
            continue
        cautions.append(
            f"The input {name} {cause}, so its effect cannot be told from the system's own "
            "motion. Record the system while that input is varied freely."
        )
    return cautions
