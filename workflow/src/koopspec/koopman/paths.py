"""Snapshot pairs laid end to end in time, and functions of the state along them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter
from scipy.spatial import KDTree

from koopspec.snapshots.angles import Periods, embed
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import standardised

NEIGHBOUR_DIRECTIONS = 8
"""The principal components of the state in which neighbours are sought."""
MOST_CANDIDATES = 10_000


@dataclass(frozen=True, eq=False)
class Paths:
    """Pairs in such an order that pair t + k follows pair t by k steps, while k < `ahead[t]`."""

    data: Pairs
    ahead: np.ndarray
    periods: Periods
    apart: int
    """The fewest steps after which two states share no sample, and so no sensor noise."""

    @classmethod
    def of(cls, data: Pairs, periods: Periods, most: int | None = None) -> "Paths":
        """The earliest `most` pairs that have weight."""
        order = data.order
        rows = order.in_time[data.weights[order.in_time] > 0][:most]
        position, run = order.position[rows], order.run[rows]
        ranked = np.lexsort((position, position % order.lag, run))
        is_last = (np.diff(run[ranked]) != 0) | (np.diff(position[ranked]) != order.lag)
        lasts = np.append(np.flatnonzero(is_last), len(rows) - 1)
        places = np.arange(len(rows))
        ahead = lasts[np.searchsorted(lasts, places)] - places + 1
        return cls(data.take(rows[ranked]), ahead, periods, order.apart)

    def __len__(self) -> int:
        return len(self.ahead)

    @cached_property
    def longest(self) -> int:
        """The steps for which a quarter of the pairs can be followed."""
        return int(np.quantile(self.ahead, 0.75))

    @cached_property
    def times(self) -> np.ndarray:
        """Each pair's rank in time."""
        return np.argsort(self.data.order.in_time)

    @property
    def duration(self) -> float:
        """In steps. With a lag of several samples, as many paths run through the same time."""
        return len(self) / self.data.order.lag

    def starts(self, steps: int) -> np.ndarray:
        """The pairs from whose first state the path goes on for so many steps."""
        return np.flatnonzero(self.ahead >= steps)

    def apart_by(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """The pairs that another follows by so many steps, and those others."""
        early = self.starts(steps + 1)
        return early, early + steps

    def independent_windows(self, reach: int, length: int) -> float:
        """How many stretches of this `length` fit side by side, in paths of this `reach`."""
        firsts = np.append(0, np.flatnonzero(self.ahead == 1)[:-1] + 1)
        lengths = self.ahead[firsts][self.ahead[firsts] >= reach]
        return float((lengths - reach + length).sum() / length / self.data.order.lag)

    def neighbours(self, rows: np.ndarray, among: np.ndarray) -> np.ndarray:
        """For each of these pairs, the nearest in state from the other half of the time."""
        times = self.times
        middle = np.median(times[among])
        found = np.empty_like(rows)
        for is_late in (False, True):
            candidates = among[(times[among] > middle) != is_late]
            candidates = candidates[:: 1 + len(candidates) // MOST_CANDIDATES]
            own = (times[rows] > middle) == is_late
            nearest = KDTree(self._coordinates[candidates]).query(self._coordinates[rows[own]])[1]
            found[own] = candidates[nearest]
        return found

    def signal(self, function: Callable[[np.ndarray], np.ndarray]) -> "Signal":
        """A function from states (M, d) to values (M,) or (M, n). It sees each state once."""
        lasts = np.flatnonzero(self.ahead == 1)
        values = function(np.vstack([self.data.x, self.data.y[lasts]]))
        following = np.arange(1, len(self) + 1)
        following[lasts] = len(self) + np.arange(len(lasts))
        return Signal(values[: len(self)], values[following], values[: len(self)])

    @cached_property
    def _coordinates(self) -> np.ndarray:
        states = standardised(embed(self.data.x, self.periods))
        if states.shape[1] > NEIGHBOUR_DIRECTIONS:
            states = states @ np.linalg.eigh(states.T @ states)[1][:, -NEIGHBOUR_DIRECTIONS:]
        # Repeated states, such as the labels of a chain, must not all choose the same neighbour.
        return states + 1e-9 * np.random.default_rng(0).normal(size=states.shape)


@dataclass(frozen=True, eq=False)
class Signal:
    """A function φ at the two states of each pair, less what any inputs explain."""

    before: np.ndarray
    after: np.ndarray
    instrument: np.ndarray
    """What each first state tells of φ at later ones. Without inputs, it is φ itself."""

    def column(self, index: int) -> "Signal":
        return Signal(self.before[:, index], self.after[:, index], self.instrument[:, index])


class WindowSums:
    """Σ λᵏ⁻¹⁻ʲ·v[t + j] over j < k, for any start t and length k, from one pass over v.

    For the one-step defects v = φ(y) − λφ(x), that sum is φ(xₜ₊ₖ) − λᵏφ(xₜ) less the inputs' part.
    """

    def __init__(self, values: np.ndarray, eigenvalue: complex) -> None:
        # A growing λ would overflow over the whole record. Without its growth the sums stay valid.
        self.factor = eigenvalue / max(abs(eigenvalue), 1)
        self.filtered = np.append(0, lfilter([1], [1, -self.factor], values))

    def __call__(self, starts: np.ndarray, length: int) -> np.ndarray:
        return self.filtered[starts + length] - self.factor**length * self.filtered[starts]
