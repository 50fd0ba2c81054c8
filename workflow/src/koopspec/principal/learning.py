"""Learn one kind of principal eigenfunction, and judge it on held-out trajectories."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from koopspec.attractors.results import Attractor
from koopspec.koopman.lag_test import Failure, LagTest, Outcome
from koopspec.koopman.paths import Paths
from koopspec.principal.invariants import independent_invariants
from koopspec.principal.lags import Function, Lags
from koopspec.principal.results import (
    CYCLE_KINDS,
    RIDGE,
    SCORES,
    Eigenfunction,
    Layers,
    labels_of,
    outputs_of,
)
from koopspec.principal.sets import crossings, metastable_sets
from koopspec.rates.estimation import estimate_exponent
from koopspec.rates.exponents import Exponent
from koopspec.rates.proposals import UNIT_ROOT, WIDEST_RATE_INTERVAL, resolution_failure
from koopspec.rates.words import reason_of
from koopspec.snapshots.splits import MANY_TRAJECTORIES, has_many_trajectories
from koopspec.training.settings import RunOptions

DRIFT = 0.1
"""How far an invariant may change beyond its noise, as a share of how far the state has moved."""
SWITCHES = 0.02
"""The share of held-out paths that may leave their basin. Paths near a boundary do."""
PERIODS = 10
DECAY_TIMES = 2
"""How long the long lag need be."""
SLOW_FUNCTIONS = 5
MOST_INVARIANTS = 6
NO_CROSSING = (
    "No crossing between the sets was seen, so the data give no time for one. They may be basins, "
    "or metastable sets that are left more rarely than the record is long."
)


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
    notes: list[str] = field(default_factory=list)

    def at_exponent(
        self, kind: str, rate: Exponent, may_refine: bool, basin: int = -1
    ) -> list[Eigenfunction]:
        """A phase or an amplitude function of deterministic motion, on one basin or everywhere.

        With `may_refine`, its frequency may move within the rate's interval.
        """
        exponent, tolerance = rate.value, rate.half_width.imag * may_refine
        train, test = (self._within(lags, basin) for lags in (self.train, self.test))
        scale = 2 * np.pi / exponent.imag if kind == "phase" else 1 / abs(exponent.real)
        enough = math.ceil(scale * (PERIODS if kind == "phase" else DECAY_TIMES))
        # Paths that end far from the attractor leave many functions with this eigenvalue.
        if train.longest < scale * (0.5 if kind == "phase" else 1) or test.longest < scale / 4:
            raise NotFound("the paths are too short to determine it")
        longest = min(train.longest, 2 * enough)
        function = self._minimised(kind, exponent, train, longest, basin, tolerance)
        if exponent.imag and tolerance:
            expected = np.exp(function.exponent * longest)
            drift = np.angle(train.correlation(function, longest) / expected)
            function = replace(function, exponent=function.exponent + 1j * drift / longest)
        self._require_passing(function, test)
        return [self._scored(function, test, min(test.longest, enough))]

    def noisy_phase(self, rate: Exponent, target: np.ndarray) -> list[Eigenfunction]:
        """The function that passed as a noisy cycle, copied into a network of its own.

        `target` holds its values along the training paths. A residual could not train it, since
        at a long lag that is near 1 however right the function is.
        """
        from koopspec.principal.networks import regression_loss

        features = self.train.features(self.train.paths.data.x)
        target = target / np.sqrt(np.mean(np.abs(target) ** 2))
        values = np.column_stack([target.real, target.imag])
        layers = self._trained("phase", regression_loss(features, values), [features, values], 2)[0]
        function = _normalised(Eigenfunction("phase", rate.value, layers), self.train)
        self._require_passing(function, self.test, rate.half_width)
        period = round(2 * np.pi / rate.value.imag)
        return [self._scored(function, self.test, min(period, self.test.longest), is_noisy=True)]

    def on_cycle(
        self, kind: str, attractor: Attractor, basin: int, test: Lags
    ) -> list[Eigenfunction]:
        """A cycle's phase or amplitude, if it passes. The features of `test` are their values."""
        assert attractor.cycle is not None
        exponent, uncertainty = 1j * attractor.frequency, 1j * attractor.frequency_half_width
        lag = PERIODS * 2 * np.pi / attractor.frequency
        if kind == "amplitude":
            if attractor.cycle.amplitude_response is None:
                raise NotFound("the cycle has no known multiplier that is slowest and positive")
            exponent, uncertainty = complex(attractor.exponents[1]), attractor.half_widths[1]
            if uncertainty > -WIDEST_RATE_INTERVAL * exponent.real:
                raise NotFound(reason_of(Outcome(Failure.UNRESOLVED)))
            lag = DECAY_TIMES / -exponent.real
        values = itemgetter((slice(None), CYCLE_KINDS.index(kind)))
        signal = test.signal(values)
        domain = _of_usual_size(signal.before, test.paths) if kind == "amplitude" else None
        outcome = LagTest(test.paths, domain=domain)(signal, exponent, uncertainty)
        if not outcome.passed:
            raise NotFound(self._failure(outcome))
        scores = self._scores(values, exponent, test, min(test.longest, math.ceil(lag)))
        return [Eigenfunction(kind, exponent, [], basin, scores)]

    def invariants(self, slowest_decay: float) -> list[Eigenfunction]:
        """The independent conserved quantities, up to the first that held-out paths change.

        `slowest_decay` is the growth rate of any transient, which must not pass for one.
        """
        if not has_many_trajectories(np.bincount(self.train.data.trajectory)):
            raise NotFound(f"it takes at least {MANY_TRAJECTORIES} trajectories to show one")
        most = np.clip(self.train.data.dimension - 1, 1, MOST_INVARIANTS)
        candidates = independent_invariants(self.train, np.random.default_rng([self.seed, 0, 8]))
        functions: list[Eigenfunction] = []
        for layers in islice(candidates, most):
            function = _normalised(Eigenfunction("invariant", 0j, layers), self.train)
            function = self._scored(function, self.test, self.test.longest)
            if (failure := self._why_not_conserved(function, slowest_decay)) and not functions:
                raise NotFound(failure)
            if failure:
                break
            functions.append(function)
        return functions

    def _why_not_conserved(self, function: Eigenfunction, slowest_decay: float) -> str | None:
        lag = self.test.longest
        outcome = self._judged(function, self.test)
        if not outcome.passed:
            return self._failure(outcome)
        long = function.scores["long_residual"]
        noise = self.test.residual(function, 0, min(self.test.order.apart, lag))
        before, after, _ = self.test.values(np.asarray, lag)
        moved = np.sqrt(np.mean((after - before) ** 2))
        drift = np.sqrt(max(long**2 - noise**2, 0)) if lag > 1 else long
        if drift < DRIFT * min(moved, -np.expm1(slowest_decay * lag)):
            return None
        return f"the best function changes by {drift:.2g} where the state moves by {moved:.2g}"

    def basins(self, features: np.ndarray, labels: np.ndarray, count: int) -> list[Eigenfunction]:
        """The indicator of each of `count` basins but the first. It sets `sets`."""
        from koopspec.principal.networks import classifier_loss

        features, lag = features.astype(np.float32), self.test.longest
        loss = classifier_loss(features, labels)
        self.sets = self._trained("basins", loss, [features], count, 2)[0]
        before, after, _ = self.test.values(self.labels, lag)
        if (share := np.mean(before != after)) > SWITCHES:
            raise NotFound(
                f"{share:.0%} of held-out paths cross the learned boundaries, so the basins are "
                "only rough"
            )

        def indicator(basin: int) -> Eigenfunction:
            scores = self._scores(lambda x: 1.0 * (self.labels(x) == basin), 0j, self.test, lag)
            return Eigenfunction("invariant", 0j, [], basin, scores)

        return [indicator(basin) for basin in range(1, count)]

    def labels(self, features: np.ndarray) -> np.ndarray:
        return labels_of(self.sets, features)

    def slow(self, rates: list[Exponent], exact: bool) -> list[Eigenfunction]:
        """The slowest relaxations of a random system. Any metastable sets go into `sets`.

        With `exact`, they are those of these rates alone. With no rates, the slowest motion may
        be too slow to measure, and only sets are looked for.
        """
        layers, times = self._slowest_functions(-0.5 / rates[0].value.real if rates else 1)
        outputs = [_slow_output(layers, index, time) for index, time in enumerate(times)]
        functions, failure = [], ""
        for function in outputs[:-1]:
            try:
                functions.append(self._relaxation(function))
            except NotFound as reason:  # Each is resolved less well than the one before.
                failure = str(reason)
                break
        lasting = [function for function in functions if function.kind == "invariant"]
        # Orbits of different energies stay apart too, but nothing relaxes along them.
        if not rates and not (lasting and self._relaxes_at_random(outputs[len(lasting)])):
            raise NotFound("the model names no relaxation of a random system")
        if not functions:
            raise NotFound(failure)
        self._find_sets(layers, times, len(functions))
        if lasting and not self._are_sets_never_left():
            raise NotFound(reason_of(Outcome(Failure.TOO_SLOW)))
        if lasting:
            self.notes.append(NO_CROSSING)
            if len(np.unique(self.labels(self.test.x))) <= len(lasting):
                functions = functions[len(lasting) :]  # Only paths in every set can judge them.
        if not (exact and functions):
            return functions
        return [self._at_given_rate(rate, functions) for rate in rates]

    def _slowest_functions(self, lag: float) -> tuple[Layers, np.ndarray]:
        """A network with orthonormal outputs, slowest first, and a guess at their decay times."""
        from koopspec.principal.networks import slowness_loss

        train = self.train
        apart = min(train.order.apart, train.longest)
        loss = slowness_loss(train, int(np.clip(lag, apart, train.longest)))
        layers = self._trained("slow", loss, [train.x], SLOW_FUNCTIONS)[0]
        before, after, rows = train.values(partial(outputs_of, layers), apart)
        weights = train.data.weights[rows]
        gram = np.cov(before.T, aweights=weights)
        change = np.cov((after - before).T, aweights=weights)
        ridge = np.diag(RIDGE * gram.diagonal())
        halves, basis = eigh(change / 2 + ridge, gram + ridge)
        layers[-1][-1] -= np.average(before, 0, weights)
        layers[-1] = layers[-1] @ basis
        return layers, -apart / np.log((1 - halves).clip(1e-3, 1 - 1e-9))

    def _relaxation(self, function: Eigenfunction) -> Eigenfunction:
        """With its rate measured as the model's are. If that is too slow to measure, it is 0."""
        paths = self.train.paths
        estimate = estimate_exponent(self.train.signal(function), paths, function.exponent)
        if estimate is None:
            raise NotFound(reason_of(Outcome(Failure.NOISE)))
        if abs(estimate.exponent) * paths.duration < UNIT_ROOT:
            lasting = replace(function, kind="invariant", exponent=0j)
            return self._scored(lasting, self.test, self.test.longest)
        if (failure := resolution_failure(estimate, paths)) is not Failure.NONE:
            raise NotFound(reason_of(Outcome(failure)))
        function = replace(function, exponent=estimate.exponent)
        self._require_passing(function, self.test, estimate.half_width)
        lag = int(np.clip(-1 / estimate.exponent.real, 1, self.test.longest))
        return self._scored(function, self.test, lag, is_noisy=True)

    def _relaxes_at_random(self, function: Eigenfunction) -> bool:
        signal = self.train.signal(function)
        outcome = LagTest(self.train.paths).follows(signal, function.exponent, must_be_random=True)
        return outcome.passed

    def _at_given_rate(self, rate: Exponent, functions: list[Eigenfunction]) -> Eigenfunction:
        nearest = min(functions, key=lambda function: abs(function.exponent - rate.value))
        function = replace(nearest, kind="slow", exponent=rate.value)
        self._require_passing(function, self.test)
        return self._scored(function, self.test, int(nearest.scores["lag"]), is_noisy=True)

    def _find_sets(self, layers: Layers, times: np.ndarray, count: int) -> None:
        """From the first `count` outputs of the network of slow functions."""
        values = outputs_of(layers, self.train.x[self.train.data.weights > 0])[:, :count]
        if (matrix := metastable_sets(values, times[: count + 1])) is not None:
            last = layers[-1][:, :count] @ matrix[:-1]
            last[-1] += matrix[-1]
            self.sets = [*layers[:-1], last]

    def _are_sets_never_left(self) -> bool:
        """Whether there are sets, and no path of either part links the cores of them all."""
        if not self.sets:
            return False
        links = sum(
            crossings(outputs_of(self.sets, lags.features(lags.paths.data.x)), lags.paths.ahead)
            for lags in (self.train, self.test)
        )
        return bool(connected_components(links, directed=False)[0] > 1)

    def _judged(self, function: Eigenfunction, test: Lags, uncertainty: complex = 0) -> Outcome:
        return LagTest(test.paths)(test.signal(function), function.exponent, uncertainty)

    def _require_passing(
        self, function: Eigenfunction, test: Lags, uncertainty: complex = 0
    ) -> None:
        outcome = self._judged(function, test, uncertainty)
        if not outcome.passed:
            raise NotFound(self._failure(outcome))

    def _failure(self, outcome: Outcome) -> str:
        return f"on held-out data {reason_of(outcome)}"

    def _minimised(
        self, kind: str, exponent: complex, lags: Lags, longest: int, basin: int, tolerance: float
    ) -> Eigenfunction:
        """The function of least residual, whose frequency may move by `tolerance` in a step."""
        from koopspec.principal.networks import residual_loss

        loss = residual_loss(lags, exponent, longest, tolerance * longest)
        arrays = [lags.x, lags.y, np.array(exponent)]
        layers, detuning = self._trained(kind, loss, arrays, 2, 1 + (kind == "phase"))
        refined = exponent + 1j * tolerance * np.sin(detuning)
        return _normalised(Eigenfunction(kind, refined, layers, basin), lags)

    def _trained(
        self, name: str, loss: Any, arrays: Any, outputs: int, length: int = 1
    ) -> tuple[Layers, float]:
        from koopspec.principal.networks import trained

        run = self.run.named(f"-{name}")
        return trained(loss, arrays, outputs, length * self.steps, self.seed, run)

    def _scored(
        self, function: Eigenfunction, test: Lags, lag: int, is_noisy: bool = False
    ) -> Eigenfunction:
        return replace(
            function, scores=self._scores(function, function.exponent, test, lag, is_noisy)
        )

    def _scores(
        self, values: Function, exponent: complex, test: Lags, lag: int, is_noisy: bool = False
    ) -> dict[str, float]:
        step, size = test.residuals(values, exponent, 1), np.exp(exponent.real)
        residual, upper = size * step.values[0], size * step.upper(0.95, self.seed)[0]
        # Where noise makes all of a function's change, that is relative to its size at the start.
        long = test.residual(values, exponent, lag) * (size**lag if is_noisy else 1)
        return dict(zip(SCORES, (residual, upper, long, lag), strict=True))

    def _within(self, lags: Lags, basin: int) -> Lags:
        """The pairs that start in this basin."""
        if basin < 0 or not self.sets:
            return lags
        rows = np.flatnonzero(self.labels(lags.x) == basin)
        if len(rows) < 2:
            raise NotFound(reason_of(Outcome(Failure.TOO_SHORT)))
        return Lags(lags.data.take(rows), lags.features, lags.periods)


def _of_usual_size(amplitudes: np.ndarray, paths: Paths) -> np.ndarray:
    """Where an amplitude is no larger than on a typical path. It is infinite at a basin's edge."""
    largest = np.zeros(paths.data.order.run.max() + 1)
    np.maximum.at(largest, paths.data.order.run, np.abs(amplitudes))
    return np.abs(amplitudes) <= np.median(largest)


def _slow_output(layers: Layers, index: int, time: float) -> Eigenfunction:
    column = layers[-1][:, index]
    last = np.column_stack([column, 0 * column])
    return Eigenfunction("slow", -1 / time + 0j, [*layers[:-1], last])


def _normalised(function: Eigenfunction, lags: Lags) -> Eigenfunction:
    """With unit RMS on these data, and real and positive where it is largest."""
    *hidden, last = function.layers
    last = last @ np.array([1, 1j * bool(function.exponent.imag)])
    values = outputs_of([*hidden, last[:, None]], lags.x[:: 1 + len(lags.x) // 5000])[:, 0]
    if not function.exponent:
        last[-1] -= values.mean()
        values = values - values.mean()
    last /= np.sqrt(np.mean(np.abs(values) ** 2)) * np.sign(values[np.abs(values).argmax()])
    return replace(function, layers=[*hidden, np.column_stack([last.real, last.imag])])
