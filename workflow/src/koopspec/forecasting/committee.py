"""A step that small networks of its own forecast, on top of the best linear one."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from koopspec.snapshots.angles import Periods, angles_within, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.snapshots.splits import interleaved
from koopspec.stores.variables import array_of, variables_of
from koopspec.training.unrolled import Problem, change_of, features_of

ROUNDS = 4
"""How many stretches of a record each fold has."""
WEAKEST = 1e-3
"""Standard deviations below which a direction of the state is not scaled up any further."""
EXACT = 1e-7
"""Standard deviations within which a linear step leaves nothing for single precision to learn."""


@dataclass(frozen=True, eq=False)
class Committee:
    """The mean of its members' steps. With no layers it is the linear model."""

    centre: np.ndarray
    spread: np.ndarray
    """Of the state's coordinates and then of the step's inputs. Angles become radians."""
    angles: np.ndarray
    measured: int
    matrices: list[np.ndarray]
    """Those of `change_of`, each with a leading axis of members."""

    def __call__(self, states: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """The fresh coordinates of the next states."""
        change = change_of(self.matrices, self.features(states, driving))
        fresh = change.shape[2]
        return states[:, :fresh] + change.sum(axis=0) * (self.spread[:fresh] / len(change))

    def to_dataset(self) -> xr.Dataset:
        arrays = {name: values for name, values in vars(self).items() if name != "matrices"}
        arrays |= {f"layer_{depth}": matrix for depth, matrix in enumerate(self.matrices)}
        return xr.Dataset(variables_of("step", SimpleNamespace(**arrays)))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Committee | None":
        names = sorted(str(name) for name in dataset if str(name).startswith("step_layer_"))
        if not names:
            return None
        arrays = (array_of(dataset, f"step_{name}") for name in ("centre", "spread", "angles"))
        layers = [array_of(dataset, name) for name in names]
        return cls(*arrays, measured=int(dataset["step_measured"]), matrices=layers)  # type: ignore[misc]

    def features(self, states: np.ndarray, driving: np.ndarray) -> np.ndarray:
        standard = (np.concatenate([states, driving], axis=1) - self.centre) / self.spread
        return features_of(standard[:, : self.measured], standard[:, self.measured :], self.angles)


def linear_step(data: Pairs, periods: Periods) -> Committee:
    """Least squares from the state and the inputs to the next sample: AR, or ARX."""
    return _linear(data, periods)[0]


def train_step(data: Pairs, periods: Periods, steps: int, seed: int) -> Committee:
    from koopspec.training.free_runs import size_for, train_committee

    step, problem = _linear(data, periods)
    count = size_for(len(data)).folds
    if problem.scale.max() < EXACT or len(data) < count * ROUNDS:
        return step
    kept = np.flatnonzero(data.weights)
    if len(kept) < len(data):
        return train_step(data.take(kept), periods, steps, seed)
    with threadpool_limits(1):  # The matrices are too small to share.
        folds = interleaved(data, count, ROUNDS)
        matrices = train_committee(problem, data.order.later(1), folds, steps, seed)
    return replace(step, matrices=matrices)


def _linear(data: Pairs, periods: Periods) -> tuple[Committee, Problem]:
    """The linear step, and what it leaves for a network to learn."""
    layout, raw = data.layout, np.hstack([data.x, data.inputs])
    periods = angles_within(periods, layout.measured)
    # A sample keeps its scale as it moves back through the state.
    scaler = Scaler.of(raw)
    centre, spread = scaler.centre, scaler.spread
    for values in (centre, spread):
        values[: layout.measured] = np.tile(values[: layout.width], layout.delays + 1)
    centre[list(periods)], spread[list(periods)] = 0, np.array([*periods.values()]) / (2 * np.pi)
    angles, standard = np.array([*periods], int), (raw - centre) / spread
    states, given = np.split(standard, [layout.measured], axis=1)
    states = wrap(states, dict.fromkeys(periods, 2 * np.pi))
    features = features_of(states, given, angles)
    changes = wrap(data.y - data.x, periods)[:, : layout.fresh] / spread[: layout.fresh]
    weights = data.weights / data.weights.sum()
    mean = np.append(weights @ features[:, :-1], 0)
    centred = np.sqrt(weights)[:, None] * (features - mean)
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    kept = singular > 1e-9 * singular[0]
    axes = right[kept].T
    axes[-1] -= mean @ axes  # So that they act on the features as they are.
    linear = axes / singular[kept] @ (left[:, kept].T @ (np.sqrt(weights)[:, None] * changes))
    scale = np.sqrt(weights @ (changes - features @ linear) ** 2)
    whiten = axes / singular[kept].clip(WEAKEST)
    problem = Problem(
        states, given, changes, angles, linear, whiten, scale.clip(0.01 * scale.max())
    )
    return Committee(centre, spread, angles, layout.measured, [linear[None]]), problem
