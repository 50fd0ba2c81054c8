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
"""The principal components of the state in which neighbours are sought. A tree is slow in more."""
MOST_CANDIDATES = 10_000
"""The states among which a neighbour is sought. More are thinned evenly."""
JITTER = 1e-9
"""Standard deviations by which states are moved at random, to break ties between neighbours."""


@dataclass(frozen=True, eq=False)
class Paths:
    """Pairs in such an order that pair t + k follows pair t by k steps, while k < `ahead[t]`."""

    data: Pairs
    ahead: np.ndarray
    """For each pair, the steps from its first state to the end of its path. The last pair has 1."""
    periods: Periods
    apart: int
    """The fewest steps after which two states share no sample, and so no sensor noise."""

    @classmethod
    def of(cls, data: Pairs, periods: Periods, most: int | None = None) -> "Paths":
        """Return the paths of the earliest `most` pairs that have weight, or of all of them.

        With a lag of L samples, each unbroken stretch of the data holds L interleaved paths.
        """
        order = data.order
        rows = order.in_time[data.weights[order.in_time] > 0][:most]
        position = order.position[rows]
        rows = rows[np.lexsort((position, position % order.lag, order.run[rows]))]

        is_last = (np.diff(order.run[rows]) != 0) | (np.diff(order.position[rows]) != order.lag)
        last_pairs = np.append(np.flatnonzero(is_last), len(rows) - 1)
        pairs = np.arange(len(rows))
        last_of_own_path = last_pairs[np.searchsorted(last_pairs, pairs)]
        return cls(data.take(rows), last_of_own_path - pairs + 1, periods, order.apart)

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
        """The time that the pairs cover, in steps. Interleaved paths cover the same time."""
        return len(self) / self.data.order.lag

    def starts(self, steps: int) -> np.ndarray:
        """Return the pairs from whose first state the path goes on for so many steps."""
        return np.flatnonzero(self.ahead >= steps)

    def apart_by(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs that another follows by so many steps, and those others."""
        earlier = self.starts(steps + 1)
        return earlier, earlier + steps

    def independent_windows(self, span: int, spacing: int) -> float:
        """Return how many windows of `span` steps fit in the paths, starting `spacing` steps apart.

        Interleaved paths cover the same time, and count as one.
        """
        first_pairs = np.append(0, self._last_pairs[:-1] + 1)
        lengths = self.ahead[first_pairs]
        lengths = lengths[lengths >= span]
        return float((lengths - span + spacing).sum() / spacing / self.data.order.lag)

    def neighbours(self, rows: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return, for each of the pairs `rows`, the pair of `among` whose state is nearest.

        A neighbour comes from the other half of the time, so that its noise is independent.
        """
        is_late = self.times > np.median(self.times[among])
        found = np.empty_like(rows)
        for half in (is_late, ~is_late):
            candidates = among[~half[among]]
            candidates = candidates[:: 1 + len(candidates) // MOST_CANDIDATES]
            tree = KDTree(self._search_coordinates[candidates])
            is_in_half = half[rows]
            _, nearest = tree.query(self._search_coordinates[rows[is_in_half]])
            found[is_in_half] = candidates[nearest]
        return found

    def signal(self, function: Callable[[np.ndarray], np.ndarray]) -> "Signal":
        """Return the values of a function at both states of each pair.

        The function maps states (M, d) to values (M,) or (M, n). It sees each state once, since a
        pair ends where the next one of its path starts.
        """
        count = len(self)
        values = function(np.vstack([self.data.x, self.data.y[self._last_pairs]]))
        row_of_y = np.arange(1, count + 1)
        row_of_y[self._last_pairs] = count + np.arange(len(self._last_pairs))
        return Signal(before=values[:count], after=values[row_of_y], instrument=values[:count])

    @property
    def _last_pairs(self) -> np.ndarray:
        return np.flatnonzero(self.ahead == 1)

    @cached_property
    def _search_coordinates(self) -> np.ndarray:
        """The standardised states in which neighbours are sought, or their main components."""
        states = standardised(embed(self.data.x, self.periods))
        if states.shape[1] > NEIGHBOUR_DIRECTIONS:
            _, directions = np.linalg.eigh(states.T @ states)  # The largest come last.
            states = states @ directions[:, -NEIGHBOUR_DIRECTIONS:]
        # Repeated states, such as the labels of a chain, must not all choose the same neighbour.
        return states + JITTER * np.random.default_rng(0).normal(size=states.shape)


@dataclass(frozen=True, eq=False)
class Signal:
    """A function φ at the two states of each pair, less what any inputs explain."""

    before: np.ndarray
    after: np.ndarray
    instrument: np.ndarray
    """What each first state tells of φ at later ones. Without inputs, it is φ itself."""

    def column(self, index: int) -> "Signal":
        """Return one function of a signal that holds several."""
        return Signal(self.before[:, index], self.after[:, index], self.instrument[:, index])


class WindowSums:
    """Σ λᵏ⁻¹⁻ʲ·v[t + j] over j < k, for any start t and length k, from one pass over the values v.

    For the one-step defects v = φ(y) − λφ(x), that sum is φ(xₜ₊ₖ) − λᵏφ(xₜ) less the inputs' part.
    """

    def __init__(self, values: np.ndarray, eigenvalue: complex) -> None:
        # A growing λ would overflow over the whole record, so it is moved onto the unit circle.
        # A sum of defects with those weights is still one that nothing earlier can predict.
        self.factor = eigenvalue / max(abs(eigenvalue), 1)
        # The sums from the start of the record obey s[t + 1] = λ·s[t] + v[t].
        self.running_sums = np.append(0, lfilter([1], [1, -self.factor], values))

    def __call__(self, starts: np.ndarray, length: int) -> np.ndarray:
        """Return the sum over the window of `length` values from each of these starts."""
        return self.running_sums[starts + length] - self.factor**length * self.running_sums[starts]
