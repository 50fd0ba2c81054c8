"""Pairs of states of one trajectory at any lag, to train on and to test on."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from koopspec.koopman.heldout import Residuals
from koopspec.koopman.paths import Paths, Signal
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups

MOST_EVALUATED = 20_000
"""The pairs at one lag on which a function is evaluated. More are thinned evenly."""
MOST_ALONG_PATHS = 100_000
"""The earliest pairs, along which a function is put to the lag test."""

Function = Callable[[np.ndarray], np.ndarray]
"""A function of the features (M, ·) of states."""


class LaggedPairs:
    """The features of each pair's two states, and of the states that follow at longer lags."""

    def __init__(self, data: Pairs, features: Function, periods: Periods) -> None:
        self.data = data
        self.order = data.order
        self.features = features
        self.periods = periods
        self.x, self.y = features(data.x), features(data.y)
        # In this order, the pairs that can be followed for any given lag come first.
        self._longest_first = np.argsort(-self.order.ahead, kind="stable")
        self._negated_steps_ahead = -self.order.ahead[self._longest_first]
        self._cumulative_weights = np.cumsum(data.weights[self._longest_first])

    @cached_property
    def paths(self) -> Paths:
        return Paths.of(self.data, self.periods, MOST_ALONG_PATHS)

    def signal(self, function: Function) -> Signal:
        """Return the function's values along `paths`."""
        features = self._features_along_paths
        before = function(features.before)
        return Signal(before, function(features.after), before)

    @cached_property
    def _features_along_paths(self) -> Signal:
        return self.paths.signal(self.features)

    @property
    def longest_lag(self) -> int:
        """The steps for which a tenth of the pairs can be followed."""
        lag = int(np.quantile(self.order.ahead[self.data.weights > 0], 0.9))
        starts, _ = self.order.apart_by(lag - 1)
        return lag if len(starts) else 1

    def sample(
        self, count: int, longest: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the features of random pairs of states, and the lag of each pair, in float32.

        The features are (2·count, ·), with all the earlier states before all the later ones. The
        lags are log-uniform from 1 to `longest`, and the starts are drawn by their weights.
        """
        lags = np.exp(rng.uniform(0, np.log(longest + 1), count)).astype(int)
        eligible_counts = np.searchsorted(self._negated_steps_ahead, -lags, "right")
        eligible_weights = self._cumulative_weights[eligible_counts - 1]
        drawn = np.searchsorted(self._cumulative_weights, eligible_weights * rng.random(count))
        starts = self._longest_first[drawn]
        ends = self.order.later(lags - 1, starts)
        # Where the pair at that lag is missing, the start's own step takes its place.
        is_missing = ends < 0
        ends = np.where(is_missing, starts, ends)
        lags = np.where(is_missing, 1, lags)
        features = np.vstack([self.x[starts], self.y[ends]])
        return features.astype(np.float32), lags.astype(np.float32)

    def across(self, function: Function, lag: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the function before this lag, the function after it, and the starting pairs."""
        starts, ends = self.order.apart_by(lag - 1)
        stride = 1 + len(starts) // MOST_EVALUATED
        starts, ends = starts[::stride], ends[::stride]
        return function(self.x[starts]), function(self.y[ends]), starts

    def residuals(self, function: Function, exponent: complex, lag: int) -> Residuals:
        """Return the sums of |φ(xₜ₊ₖ) − λᵏφ(xₜ)|² and |λᵏφ(xₜ)|² over each group of the bootstrap.

        For λ = 1 the second is taken about φ's mean, since any constant is conserved.
        """
        before, after, starts = self.across(function, lag)
        weights = self.data.weights[starts]
        groups = bootstrap_groups(self.data)[starts]
        expected = np.exp(exponent * lag) * before
        mean = 0 if exponent else np.average(before, weights=weights + 1e-300)
        defects = np.bincount(groups, weights * np.abs(after - expected) ** 2)
        norms = np.bincount(groups, weights * np.abs(expected - mean) ** 2)
        return Residuals(defects[:, None], norms[:, None])

    def residual(self, function: Function, exponent: complex, lag: int) -> float:
        return float(self.residuals(function, exponent, lag).values[0])

    def correlation(self, function: Function, lag: int) -> complex:
        """Return Σ conj(φₜ)·φₜ₊ₖ / Σ |φₜ|², which is λᵏ for an eigenfunction."""
        before, after, starts = self.across(function, lag)
        weighted = self.data.weights[starts] * before.conj()
        return complex(weighted @ after / (weighted @ before + 1e-300))
