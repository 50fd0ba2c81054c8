"""Pairs of states of one trajectory at any lag, to train on and to judge by."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from koopspec.koopman.heldout import Residuals
from koopspec.koopman.paths import Paths, Signal
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups

MOST_JUDGED = 20_000
MOST_FOLLOWED = 100_000

Function = Callable[[np.ndarray], np.ndarray]
"""Of features (M, ·)."""


class Lags:
    """The features of each pair's two states, and the pairs that follow it."""

    def __init__(self, data: Pairs, features: Function, periods: Periods) -> None:
        self.periods = periods
        self.data, self.order, self.features = data, data.order, features
        self.x, self.y = features(data.x), features(data.y)
        self._ranked = np.argsort(-self.order.ahead, kind="stable")
        self._reach = -self.order.ahead[self._ranked]
        self._weights = np.cumsum(data.weights[self._ranked])

    @cached_property
    def paths(self) -> Paths:
        return Paths.of(self.data, self.periods, MOST_FOLLOWED)

    def signal(self, function: Function) -> Signal:
        """The function along `paths`."""
        features = self._features_along_paths
        before = function(features.before)
        return Signal(before, function(features.after), before)

    @cached_property
    def _features_along_paths(self) -> Signal:
        return self.paths.signal(self.features)

    @property
    def longest(self) -> int:
        """The steps for which a tenth of the pairs can be followed."""
        lag = int(np.quantile(self.order.ahead[self.data.weights > 0], 0.9))
        return lag if len(self.order.apart_by(lag - 1)[0]) else 1

    def sample(self, count: int, longest: int, rng: np.random.Generator) -> list[np.ndarray]:
        """The earlier and then the later features, by their weights, and their log-uniform lags."""
        steps = np.exp(rng.uniform(0, np.log(longest + 1), count)).astype(int)
        totals = self._weights[np.searchsorted(self._reach, -steps, "right") - 1]
        rows = self._ranked[np.searchsorted(self._weights, totals * rng.random(count))]
        ends = self.order.later(steps - 1, rows)
        both = np.vstack([self.x[rows], self.y[np.where(ends < 0, rows, ends)]])
        return [each.astype(np.float32) for each in (both, np.where(ends < 0, 1, steps))]

    def values(self, function: Function, lag: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The function before and after this lag, and the pairs from which it starts."""
        rows, ends = self.order.apart_by(lag - 1)
        rows, ends = (each[:: 1 + len(each) // MOST_JUDGED] for each in (rows, ends))
        return function(self.x[rows]), function(self.y[ends]), rows

    def residuals(self, function: Function, exponent: complex, lag: int) -> Residuals:
        """Of φ(xₜ₊ₖ) − λᵏφ(xₜ), relative to λᵏφ(xₜ), or for λ = 1 to the deviation of φ."""
        before, after, rows = self.values(function, lag)
        weights, group = self.data.weights[rows], bootstrap_groups(self.data)[rows]
        expected = np.exp(exponent * lag) * before
        mean = 0 if exponent else np.average(before, weights=weights + 1e-300)
        squares = (weights * np.abs(each) ** 2 for each in (after - expected, expected - mean))
        return Residuals(*(np.bincount(group, each)[:, None] for each in squares))

    def residual(self, function: Function, exponent: complex, lag: int) -> float:
        return float(self.residuals(function, exponent, lag).values[0])

    def correlation(self, function: Function, lag: int) -> complex:
        """Σ conj(φₜ)·φₜ₊ₖ / Σ |φₜ|², which is λᵏ for an eigenfunction."""
        before, after, rows = self.values(function, lag)
        weighted = self.data.weights[rows] * before.conj()
        return complex(weighted @ after / (weighted @ before + 1e-300))
