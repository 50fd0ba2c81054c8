"""Learn one kind of principal eigenfunction, and judge it on held-out trajectories."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import eigh

from koopspec.principal.lags import Function, Lags
from koopspec.principal.results import RIDGE, SCORES, Eigenfunction, Layers, outputs_of
from koopspec.principal.sets import metastable_sets
from koopspec.training.settings import RunOptions

LONG_RESIDUAL = 0.3
"""At the long lag. A function that is no eigenfunction has 0.6 to 1.4 there."""
DRIFT = 0.1
"""How far an invariant may change beyond its noise, as a share of how far the state has moved."""
SWITCHES = 0.02
"""The share of held-out paths that may leave their basin. Paths near a boundary do."""
PERIODS, DECAY_TIMES = 10, 2
"""How long the long lag need be."""
SLOW_FUNCTIONS = 5
CORRELATION_SLACK = 0.15
"""How far a slow function's held-out autocorrelation may miss λᵏ, at one decay time and at two."""


class NotFound(Exception):
    """Why a function that was looked for is left out."""


@dataclass(eq=False)
class Learner:
    train: Lags
    test: Lags
    steps: int
    seed: int
    run: RunOptions
    sets: Layers = field(default_factory=list)

    def at_exponent(
        self, kind: str, exponent: complex, doubt: float, basin: int = -1
    ) -> list[Eigenfunction]:
        """A phase or an amplitude function, on one basin or everywhere.

        `doubt` is how far its frequency may move, in radians a step.
        """
        train, test = (self._within(lags, basin) for lags in (self.train, self.test))
        scale = 2 * np.pi / exponent.imag if kind == "phase" else 1 / abs(exponent.real)
        enough = math.ceil(scale * (PERIODS if kind == "phase" else DECAY_TIMES))
        # Paths that end far from the attractor leave many functions with this eigenvalue.
        if train.longest < scale * (0.5 if kind == "phase" else 1) or test.longest < scale / 4:
            raise NotFound("the paths are too short to determine it")
        longest = min(train.longest, 2 * enough)
        function = self._minimised(kind, exponent, train, longest, basin, doubt)
        if exponent.imag and doubt:
            expected = np.exp(function.exponent * longest)
            drift = np.angle(train.correlation(self._of(function), longest) / expected)
            function = replace(function, exponent=function.exponent + 1j * drift / longest)
        function = self._scored(function, test, min(test.longest, enough))
        if not function.scores["long_residual"] < LONG_RESIDUAL:
            raise NotFound(failure_of(function))
        return [function]

    def invariant(self) -> tuple[Eigenfunction, bool]:
        """The function that changes least along the paths, and whether held-out paths keep it."""
        function = self._minimised("invariant", 0j, self.train, self.train.longest, -1, 0)
        function = self._scored(function, self.test, lag := self.test.longest)
        long = function.scores["long_residual"]
        noise = self.test.residual(self._of(function), 0, min(self.test.order.apart, lag))
        before, after, _ = self.test.values(np.asarray, lag)
        moved = np.sqrt(np.mean((after - before) ** 2))
        drift = np.sqrt(max(long**2 - noise**2, 0)) if lag > 1 else long
        return function, bool(long < LONG_RESIDUAL and drift < DRIFT * min(moved, 1))

    def basins(self, features: np.ndarray, labels: np.ndarray) -> list[Eigenfunction]:
        """The membership of each basin but the first. It sets `sets`."""
        from koopspec.principal.networks import classifier_loss

        count, lag = labels.max() + 1, self.test.longest
        sets = self._trained("basins", classifier_loss(features, labels), [features], count, 2)[0]
        before, after, _ = self.test.values(lambda x: outputs_of(sets, x).argmax(axis=1), lag)
        if len(np.unique(before)) < count:
            raise NotFound("the held-out paths do not visit each of the forecast's attractors")
        if (share := np.mean(before != after)) > SWITCHES:
            raise NotFound(f"{share:.0%} of held-out paths cross the forecast's basin boundaries")
        self.sets = sets
        members = (Eigenfunction("invariant", 0j, [], basin) for basin in range(1, count))
        return [self._scored(function, self.test, lag) for function in members]

    def slow(self, exponent: complex) -> list[Eigenfunction]:
        """The slowest relaxations of a random system. Any metastable sets go into `sets`."""
        from koopspec.principal.networks import slowness_loss

        train, apart = self.train, self.train.order.apart
        lag = int(np.clip(-0.5 / exponent.real, min(apart, train.longest), train.longest))
        layers = self._trained("slow", slowness_loss(train, lag), [train.x], SLOW_FUNCTIONS)[0]
        before, after, rows = train.values(partial(outputs_of, layers), min(apart, lag))
        weights = train.data.weights[rows]
        centre, gram = np.average(before, 0, weights), np.cov(before.T, aweights=weights)
        change = np.cov((after - before).T, aweights=weights)
        ridge = np.diag(RIDGE * gram.diagonal())
        halves, basis = eigh(change / 2 + ridge, gram + ridge)
        layers[-1][-1] -= centre
        layers[-1] = layers[-1] @ basis
        times = -min(apart, lag) / np.log((1 - halves).clip(1e-3, 1 - 1e-9))
        functions: list[Eigenfunction] = []
        with suppress(NotFound):  # Each is resolved less well than the one before.
            for column, time in zip(layers[-1].T[:-1], times, strict=False):
                own = [*layers[:-1], np.column_stack([column, 0 * column])]
                functions.append(self._relaxation(own, time))
        if not functions:
            raise NotFound("its held-out autocorrelation does not decay at one rate")
        count = len(functions)
        values = ((before - centre) @ basis)[weights > 0, :count]
        if (matrix := metastable_sets(values, times[: count + 1])) is not None:
            last = layers[-1][:, :count] @ matrix[:-1]
            last[-1] += matrix[-1]
            self.sets = [*layers[:-1], last]
        return functions

    def _relaxation(self, layers: Layers, time: float) -> Eigenfunction:
        """The Chapman–Kolmogorov test, of a rate that is measured between two lags."""
        function, apart = Eigenfunction("slow", 0j, layers), self.train.order.apart
        lag = min(apart + math.ceil(time / 2), self.train.longest)
        near, far = (self.train.correlation(self._of(function), k).real for k in (apart, lag))
        if time < apart or lag <= apart or not 0 < far < near:
            raise NotFound
        rate = np.log(far / near) / (lag - apart)
        lags = [int(np.clip(-n / rate, 1, self.test.longest)) for n in (1, DECAY_TIMES)]
        for k in lags:
            expected = near * np.exp(rate * (k - apart))
            if abs(self.test.correlation(self._of(function), k) - expected) > CORRELATION_SLACK:
                raise NotFound
        return self._scored(replace(function, exponent=complex(rate)), self.test, lags[0])

    def _minimised(
        self, kind: str, exponent: complex, lags: Lags, longest: int, basin: int, doubt: float
    ) -> Eigenfunction:
        """With unit RMS on the training data, and real and positive where it is largest."""
        from koopspec.principal.networks import residual_loss

        loss = residual_loss(lags, exponent, longest, doubt * longest)
        arrays = [lags.x, lags.y, np.array(exponent)]
        layers, detuning = self._trained(kind, loss, arrays, 2, 1 + (kind == "phase"))
        last = layers[-1] @ np.array([1, 1j * bool(exponent.imag)])
        values = outputs_of([*layers[:-1], last[:, None]], lags.x[:: 1 + len(lags.x) // 5000])[:, 0]
        mean = 0 if exponent else values.mean()
        last[-1], values = last[-1] - mean, values - mean
        last /= np.sqrt(np.mean(np.abs(values) ** 2)) * np.sign(values[np.abs(values).argmax()])
        layers[-1] = np.column_stack([last.real, last.imag])
        return Eigenfunction(kind, exponent + 1j * doubt * np.sin(detuning), layers, basin)

    def _trained(
        self, name: str, loss: Any, arrays: Any, outputs: int, length: int = 1
    ) -> tuple[Layers, float]:
        from koopspec.principal.networks import trained

        run = self.run.named(f"-{name}")
        return trained(loss, arrays, outputs, length * self.steps, self.seed, run)

    def _scored(self, function: Eigenfunction, test: Lags, lag: int) -> Eigenfunction:
        values, exponent = self._of(function), function.exponent
        step, size = test.residuals(values, exponent, 1), np.exp(exponent.real)
        residual, upper = size * step.values[0], size * step.upper(0.95, self.seed)[0]
        # Noise makes all of a slow function's change, so that is relative to its size at the start.
        long = test.residual(values, exponent, lag) * (size**lag if function.kind == "slow" else 1)
        scores = dict(zip(SCORES, (residual, upper, long, lag), strict=True))
        return replace(function, scores=scores)

    def _of(self, function: Eigenfunction) -> Function:
        return partial(function, sets=self.sets)

    def _within(self, lags: Lags, basin: int) -> Lags:
        if basin < 0:
            return lags
        rows = np.flatnonzero(outputs_of(self.sets, lags.x).argmax(axis=1) == basin)
        return Lags(lags.data.take(rows), lags.features)


def failure_of(function: Eigenfunction) -> str:
    scores = function.scores
    return (
        f"the best function has a held-out residual of {scores['long_residual']:.2g} over "
        f"{scores['lag']:.0f} steps"
    )
