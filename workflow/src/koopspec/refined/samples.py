"""Small samples of the snapshot pairs, since every state of them takes a run of the step."""

from dataclasses import dataclass

import numpy as np

from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups


@dataclass(frozen=True, eq=False)
class Sample:
    """Some pairs of one part of the data. The fields' names are those in the store."""

    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    """They sum to 1."""
    groups: np.ndarray
    """Each pair's unit of resampling, numbered from 0 without gaps."""

    @classmethod
    def at_random(cls, data: Pairs, count: int, rng: np.random.Generator) -> "Sample":
        """Return up to `count` of the pairs that have weight, drawn without replacement."""
        rows = np.sort(rng.permutation(np.flatnonzero(data.weights))[:count])
        _, groups = np.unique(bootstrap_groups(data)[rows], return_inverse=True)
        weights = data.weights[rows]
        return cls(data.x[rows], data.y[rows], weights / weights.sum(), groups)

    @classmethod
    def evenly_spread(cls, data: Pairs, count: int) -> "Sample":
        """Return up to `count` pairs at even times. Each group weighs what it does in the data."""
        in_time = data.order.in_time
        usable = in_time[data.weights[in_time] > 0]
        rows = usable[np.unique(np.linspace(0, len(usable) - 1, count).astype(int))]
        all_groups = bootstrap_groups(data)
        sampled_groups, groups = np.unique(all_groups[rows], return_inverse=True)
        whole_weights = np.bincount(all_groups, data.weights)[sampled_groups]
        sampled_weights = np.bincount(groups, data.weights[rows])
        weights = data.weights[rows] * (whole_weights / sampled_weights)[groups]
        return cls(data.x[rows], data.y[rows], weights / weights.sum(), groups)

    @property
    def group_count(self) -> int:
        return self.groups.max() + 1

    def both_states(self, rows: np.ndarray) -> np.ndarray:
        """Return the first states of these pairs, followed by their second states."""
        return np.vstack([self.x[rows], self.y[rows]])

    def group_sums(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the weighted sums over each group, as (groups, n), of values (n, rows)."""
        is_member = self.groups[rows] == np.arange(self.group_count)[:, None]
        return (is_member * self.weights[rows]) @ values.T
