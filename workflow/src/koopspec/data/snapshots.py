"""Snapshot pairs (x, y = F(x)), and how trajectories become them."""

import warnings
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from koopspec.arrays import as_real, as_weights
from koopspec.errors import InputError, check_count, check_number
from koopspec.limits import check_memory, check_state_dimension


class Snapshots:
    """M pairs of states, one time step `dt` apart, with quadrature weights (1/M unless given).

    `x` and `y` have shape (M, d). A pair whose x is the y of the pair before it continues that
    pair's trajectory; splits and bootstraps keep trajectories together. `delays` says that the
    states are delay coordinates, so that pairs up to that many steps apart share samples.
    """

    def __init__(
        self, x: Any, y: Any, weights: Any = None, dt: float = 1.0, *, delays: int = 0
    ) -> None:
        self.x, self.y = _states(x, "x"), _states(y, "y")
        if self.x.shape != self.y.shape:
            raise InputError(f"x and y must share a shape, not {self.x.shape} and {self.y.shape}.")
        check_number("dt", dt)
        check_count("delays", delays, 0)
        self.weights = as_weights(weights, len(self.x))
        self.dt = float(dt)
        self.delays = int(delays)

    @classmethod
    def from_trajectories(cls, paths: Any, dt: float | None = None, delays: int = 0) -> "Snapshots":
        """Pairs from an array (time,), (time, d) or (n, time, d), or from a list of trajectories.

        With `delays`, a state is the sample and that many before it, newest first. Pairs that
        touch a NaN are dropped, with a warning that counts them. `dt` is 1 unless given, or
        unless the times of a DataFrame or DataArray tell it.
        """
        check_count("delays", delays, 0)
        snapshots, dropped = pair_up(*_trajectories(paths, dt), delays)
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

    @property
    def trajectory(self) -> np.ndarray:
        """For each pair, the number of its unbroken run of pairs, from 0."""
        breaks = (self.x[1:] != self.y[:-1]).any(axis=1)
        return np.concatenate([[0], np.cumsum(breaks)])

    def take(self, rows: np.ndarray | slice) -> "Snapshots":
        """Some of the pairs, with their weights scaled to keep the total."""
        weights = self.weights[rows]
        if weights.any():
            weights = weights * (self.weights.sum() / weights.sum())
        return Snapshots(self.x[rows], self.y[rows], weights, self.dt, delays=self.delays)

    def chunks(self, size: int) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self), size))


def pair_up(paths: Sequence[np.ndarray], dt: float, delays: int) -> tuple[Snapshots, int]:
    """Snapshots from (time, d) arrays, and the number of pairs lost to missing values."""
    dimension = paths[0].shape[1] * (delays + 1)
    check_state_dimension(dimension)
    # The pairs, and the copies that splitting them makes.
    check_memory(6 * 8 * dimension * sum(map(len, paths)), "These snapshots", "use fewer delays")
    samples = np.concatenate(paths)
    if np.isinf(samples).any():
        row = int(np.isinf(samples).any(axis=1).argmax())
        raise InputError(f"Sample {row} of the data is infinite. Mark it as missing, with NaN.")
    # A pair spans delays + 2 samples, from `first` on.
    span = delays + 2
    first = np.arange(max(len(samples) - span + 1, 0))
    path = np.repeat(np.arange(len(paths)), [len(each) for each in paths])
    missing = np.concatenate([[0], np.cumsum(np.isnan(samples).any(axis=1))])
    within = first[path[first] == path[first + span - 1]]
    whole = within[missing[within + span] == missing[within]]
    if whole.size == 0:
        raise InputError(
            f"No trajectory has {span} samples in a row, which one pair with {delays} delays "
            "needs. Give longer trajectories or fewer delays; time runs along the first axis."
        )
    rows = whole[:, None] + np.arange(delays, -1, -1)
    x, y = (samples[rows + step].reshape(-1, dimension) for step in (0, 1))
    return Snapshots(x, y, dt=dt, delays=delays), len(within) - len(whole)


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


def _trajectories(paths: Any, dt: float | None) -> tuple[list[np.ndarray], float]:
    members = [paths]
    if isinstance(paths, list | tuple) and paths and not np.isscalar(paths[0]):
        nested = all(isinstance(row, list | tuple) and len(row) == len(paths[0]) for row in paths)
        members = [paths] if nested else list(paths)
    if all(hasattr(member, "iloc") or hasattr(member, "dims") for member in members):
        # Loaded by name: the readers of tables are slow to import, and no part of a fit's hash.
        arrays, dt = import_module("koopspec.data.tables.frames").labelled_paths(members, dt)
    else:
        arrays = [as_real(member, "A trajectory") for member in members]
    arrays = [path for array in arrays for path in (array if array.ndim == 3 else [array])]
    arrays = [path[:, None] if path.ndim == 1 else path for path in arrays]
    if not arrays or any(path.ndim != 2 or path.shape[1] == 0 for path in arrays):
        raise InputError("A trajectory must have shape (time,) or (time, d).")
    widths = sorted({path.shape[1] for path in arrays})
    if len(widths) > 1:
        raise InputError(f"Trajectories must share their number of columns, but have {widths}.")
    if widths[0] > sum(map(len, arrays)) > 0:
        raise InputError(
            f"A trajectory of shape {arrays[0].shape} has more columns than samples. Time must "
            "be the first axis: transpose it."
        )
    return arrays, 1.0 if dt is None else dt
