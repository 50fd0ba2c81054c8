"""Learn phases, amplitudes, conserved quantities and basins, and test each on held-out data.

`networks` imports torch, so it is imported only where a network is trained.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from koopspec.attractors.results import Attractor
from koopspec.environment.random_streams import Use, stream_for
from koopspec.koopman.lag_test import Failure, LagTest
from koopspec.koopman.paths import Paths
from koopspec.principal.heldout import (
    NotFound,
    require_eigenfunction,
    require_passed,
    scores_of,
    with_scores,
)
from koopspec.principal.invariants import independent_invariants
from koopspec.principal.lags import LaggedPairs
from koopspec.principal.results import (
    CYCLE_KINDS,
    NO_BASIN,
    Eigenfunction,
    Layers,
    network_outputs,
    set_labels,
)
from koopspec.rates.exponents import Exponent
from koopspec.rates.proposals import WIDEST_RATE_INTERVAL
from koopspec.snapshots.splits import MANY_TRAJECTORIES, has_many_trajectories
from koopspec.training.settings import RunOptions

if TYPE_CHECKING:
    from koopspec.principal.networks import Loss

LONG_LAG_PERIODS = 10
"""The long lag at which a phase is scored, in periods."""
LONG_LAG_DECAY_TIMES = 2
"""The long lag at which an amplitude function is scored, in decay times."""
MOST_INVARIANTS = 6
"""The conserved quantities that are looked for, however large the state."""
MOST_DRIFT = 0.1
"""How far an invariant may change beyond its noise, as a fraction of how far the state moves."""
MOST_BASIN_CHANGES = 0.02
"""The fraction of held-out paths that may leave their basin. Paths near a boundary do."""
NORMALISING_STATES = 5000
"""The states on which a function's scale is measured."""


@dataclass(eq=False)
class Learner:
    """Learns functions on `train`. A method raises `NotFound` if its result fails on `test`."""

    train: LaggedPairs
    test: LaggedPairs
    steps: int
    """The length of a network's training."""
    seed: int
    run: RunOptions
    sets: Layers = field(default_factory=list)
    """The classifier of basins or of metastable sets, once one has been learned."""
    notes: list[str] = field(default_factory=list)
    """Cautions about the functions that were found."""

    def labels(self, features: np.ndarray) -> np.ndarray:
        return set_labels(self.sets, features)

    def train_network(
        self, name: str, loss: "Loss", arrays: list[np.ndarray], outputs: int, effort: int = 1
    ) -> tuple[Layers, float]:
        """Return the layers and the detuning of a network that is trained for `effort`·`steps`.

        `arrays` are what the loss reads, with the features first. `name` labels its checkpoint.
        """
        from koopspec.principal.networks import trained

        run = self.run.named(f"-{name}")
        return trained(loss, arrays, outputs, effort * self.steps, self.seed, run)

    def learn_deterministic(
        self, kind: str, rate: Exponent, may_refine: bool, basin: int
    ) -> Eigenfunction:
        """Return the "phase" or the "amplitude" function with this exponent, on one basin or all.

        It is a network φ, trained so that φ(xₜ₊ₖ) = λᵏφ(xₜ), where `rate` is log λ for one step.
        With `may_refine`, its frequency may move within the rate's interval. `NotFound` is raised
        if the paths are too short, or if it fails on held-out data.
        """
        train = self._within_basin(self.train, basin)
        test = self._within_basin(self.test, basin)
        # The timescale is a period or a decay time, in steps. The function is scored at `long_lag`.
        if kind == "phase":
            timescale = 2 * np.pi / rate.value.imag
            long_lag = math.ceil(timescale * LONG_LAG_PERIODS)
            needed_training_steps = timescale / 2
        else:
            timescale = 1 / abs(rate.growth_rate)
            long_lag = math.ceil(timescale * LONG_LAG_DECAY_TIMES)
            needed_training_steps = timescale
        needed_test_steps = timescale / 4
        # Paths that end far from the attractor leave many functions with this eigenvalue.
        if train.longest_lag < needed_training_steps or test.longest_lag < needed_test_steps:
            raise NotFound("the paths are too short to determine it")

        # Training reaches twice as far as the scoring does, if the paths are that long.
        training_lag = min(train.longest_lag, 2 * long_lag)
        tolerance = rate.half_width.imag if may_refine else 0.0
        function = self._minimise_residual(kind, rate.value, tolerance, train, training_lag)
        if rate.angular_frequency and tolerance:
            function = _with_measured_frequency(function, train, training_lag)
        function = replace(function, basin=basin)
        require_eigenfunction(function, test)
        return with_scores(function, test, min(test.longest_lag, long_lag), self.seed)

    def learn_noisy_phase(self, rate: Exponent, target: np.ndarray) -> Eigenfunction:
        """Return the function that passed as a noisy cycle, copied into a network of its own.

        `target` holds its values along the training paths. A residual could not train it, since
        at a long lag that is near 1 however right the function is.
        """
        from koopspec.principal.networks import regression_loss

        features = self.train.features(self.train.paths.data.x)
        target = target / np.sqrt(np.mean(np.abs(target) ** 2))
        values = np.column_stack([target.real, target.imag])
        loss = regression_loss(features, values)
        layers, _ = self.train_network("phase", loss, [features, values], outputs=2)
        function = _normalised(Eigenfunction("phase", rate.value, layers), self.train)
        require_eigenfunction(function, self.test, rate.half_width)
        period = round(2 * np.pi / rate.value.imag)
        lag = min(period, self.test.longest_lag)
        return with_scores(function, self.test, lag, self.seed, is_noise_driven=True)

    def confirm_cycle_function(
        self, kind: str, attractor: Attractor, basin: int, test: LaggedPairs
    ) -> Eigenfunction:
        """Return a limit cycle's "phase" or "amplitude" function, which needs only to be tested.

        Both come from the cycle's response curves, so no network is trained. The features of `test`
        are their values, as the two columns that `CycleFunctions` gives. `NotFound` is raised if
        the function is undetermined, or fails the test.
        """
        assert attractor.cycle is not None
        if kind == "phase":
            exponent = 1j * attractor.frequency
            half_width = 1j * attractor.frequency_half_width
            long_lag = LONG_LAG_PERIODS * 2 * np.pi / attractor.frequency
        else:
            if attractor.cycle.amplitude_response is None:
                raise NotFound("the slowest Floquet multiplier is unknown, negative or complex")
            # The first Floquet exponent is the 0 along the cycle.
            exponent = complex(attractor.exponents[1])
            half_width = attractor.half_widths[1]
            if half_width > -WIDEST_RATE_INTERVAL * exponent.real:
                raise NotFound.because_of(Failure.UNRESOLVED)
            long_lag = LONG_LAG_DECAY_TIMES / -exponent.real

        def function(cycle_values: np.ndarray) -> np.ndarray:
            return cycle_values[:, CYCLE_KINDS.index(kind)]

        signal = test.signal(function)
        # An amplitude is infinite at the edge of its basin, so its largest values are not tested.
        domain = _is_of_usual_size(signal.before, test.paths) if kind == "amplitude" else None
        require_passed(LagTest(test.paths, domain=domain)(signal, exponent, half_width))
        lag = min(test.longest_lag, math.ceil(long_lag))
        scores = scores_of(function, exponent, test, lag, self.seed)
        return Eigenfunction(kind, exponent, [], basin, scores)

    def learn_invariants(self, slowest_growth_rate: float) -> list[Eigenfunction]:
        """Return independent conserved quantities, up to the first that held-out paths change.

        `slowest_growth_rate` is that of the slowest transient, which must not pass for one. It is
        −∞ if there is no transient.
        """
        if not has_many_trajectories(np.bincount(self.train.data.trajectory)):
            raise NotFound(f"that needs at least {MANY_TRAJECTORIES} trajectories")
        # A state of d coordinates that moves has at most d − 1 independent conserved quantities.
        most = np.clip(self.train.data.dimension - 1, 1, MOST_INVARIANTS)
        candidates = independent_invariants(self.train, stream_for(Use.INVARIANTS, self.seed))
        functions: list[Eigenfunction] = []
        for layers in islice(candidates, most):
            function = _normalised(Eigenfunction("invariant", 0j, layers), self.train)
            function = with_scores(function, self.test, self.test.longest_lag, self.seed)
            try:
                _require_conserved(function, self.test, slowest_growth_rate)
            except NotFound:
                if not functions:
                    raise
                break
            functions.append(function)
        return functions

    def learn_basins(
        self, features: np.ndarray, labels: np.ndarray, basin_count: int
    ) -> list[Eigenfunction]:
        """Train `sets` on labelled states, and return the indicator of each basin but the first.

        `sets` is the classifier of basins, and `labels` are the attractors that the states reach.
        An indicator is an eigenfunction with λ = 1, and the first is 1 less the sum of the others.
        The classifier is kept even if its basins are too rough to give indicators.
        """
        from koopspec.principal.networks import classifier_loss

        features = features.astype(np.float32)
        loss = classifier_loss(features, labels)
        # The classifier is trained for twice the usual number of steps.
        self.sets, _ = self.train_network("basins", loss, [features], basin_count, effort=2)
        lag = self.test.longest_lag
        before, after, _ = self.test.across(self.labels, lag)
        changed_fraction = np.mean(before != after)
        if changed_fraction > MOST_BASIN_CHANGES:
            raise NotFound(
                f"{changed_fraction:.0%} of held-out paths cross the learned boundaries, so the "
                "basins are only approximate"
            )

        def indicator(basin: int) -> Eigenfunction:
            def values(features: np.ndarray) -> np.ndarray:
                return (self.labels(features) == basin).astype(float)

            scores = scores_of(values, 0j, self.test, lag, self.seed)
            return Eigenfunction("invariant", 0j, [], basin, scores)

        return [indicator(basin) for basin in range(1, basin_count)]

    def _minimise_residual(
        self, kind: str, exponent: complex, tolerance: float, train: LaggedPairs, longest_lag: int
    ) -> Eigenfunction:
        """Return the function of least residual, whose frequency may move by up to `tolerance`."""
        from koopspec.principal.networks import residual_loss

        loss = residual_loss(train, exponent, longest_lag, tolerance * longest_lag)
        arrays = [train.x, train.y, np.array(exponent)]
        effort = 2 if kind == "phase" else 1
        layers, detuning = self.train_network(kind, loss, arrays, outputs=2, effort=effort)
        refined = exponent + 1j * tolerance * np.sin(detuning)
        return _normalised(Eigenfunction(kind, refined, layers), train)

    def _within_basin(self, lags: LaggedPairs, basin: int) -> LaggedPairs:
        """Return the pairs that start in this basin."""
        if basin == NO_BASIN or not self.sets:
            return lags
        rows = np.flatnonzero(self.labels(lags.x) == basin)
        if len(rows) < 2:
            raise NotFound.because_of(Failure.TOO_SHORT)
        return LaggedPairs(lags.data.take(rows), lags.features, lags.periods)


def _with_measured_frequency(
    function: Eigenfunction, train: LaggedPairs, lag: int
) -> Eigenfunction:
    """Return the function with the frequency at which it turns over this lag, on average."""
    drift = np.angle(train.correlation(function, lag) / np.exp(function.exponent * lag))
    return replace(function, exponent=function.exponent + 1j * drift / lag)


def _require_conserved(
    function: Eigenfunction, test: LaggedPairs, slowest_growth_rate: float
) -> None:
    """Raise `NotFound` unless a scored function changes far less than the state over the long lag.

    It must also change far less than the slowest transient would.
    """
    require_eigenfunction(function, test)
    lag = test.longest_lag
    drift = function.scores["long_residual"]
    if lag > 1:  # What it changes by between the first states that share no sample is noise.
        noise = test.residual(function, 0, min(test.order.apart, lag))
        drift = np.sqrt(max(drift**2 - noise**2, 0))
    before, after, _ = test.across(np.asarray, lag)
    state_change = np.sqrt(np.mean((after - before) ** 2))
    transient_change = -np.expm1(slowest_growth_rate * lag)
    if not drift < MOST_DRIFT * min(state_change, transient_change):
        raise NotFound(
            f"the best function changes by {drift:.2g} where the state moves by {state_change:.2g}"
        )


def _is_of_usual_size(amplitudes: np.ndarray, paths: Paths) -> np.ndarray:
    """Return where an amplitude is no larger than the median run's largest.

    An amplitude function is infinite at the edge of its basin, so the rest would rule its test.
    """
    runs = paths.data.order.run
    largest_by_run = np.zeros(runs.max() + 1)
    np.maximum.at(largest_by_run, runs, np.abs(amplitudes))
    return np.abs(amplitudes) <= np.median(largest_by_run)


def _normalised(function: Eigenfunction, lags: LaggedPairs) -> Eigenfunction:
    """Return the function with unit RMS on these data, and real and positive where it is largest.

    One with a real exponent loses its imaginary part, and an invariant also loses its mean.
    """
    *hidden, last = function.layers
    # The last layer becomes one complex column, whose last entry is the bias.
    column = last @ np.array([1, 1j if function.exponent.imag else 0j])
    features = lags.x[:: 1 + len(lags.x) // NORMALISING_STATES]
    values = network_outputs([*hidden, column[:, None]], features)[:, 0]
    if not function.exponent:
        column[-1] -= values.mean()
        values = values - values.mean()
    column /= np.sqrt(np.mean(np.abs(values) ** 2)) * np.sign(values[np.abs(values).argmax()])
    return replace(function, layers=[*hidden, np.column_stack([column.real, column.imag])])
