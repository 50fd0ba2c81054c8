"""Find a system's attractors or conserved quantities, and the function of each rate that it has."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.attractors.finding import MOST_COORDINATES, find_attractors
from koopspec.attractors.results import Attractors
from koopspec.attractors.step import Step
from koopspec.environment.random_streams import Use, stream_for
from koopspec.forecasting.forecaster import Forecaster
from koopspec.forecasting.learned_step import STEPS, learned_step
from koopspec.forecasting.noise import describe_noise, is_driven_by_noise
from koopspec.forecasting.runs import StepModelRunner
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.operator import Koopman
from koopspec.principal.heldout import NotFound
from koopspec.principal.lags import LaggedPairs
from koopspec.principal.learning import Learner
from koopspec.principal.results import CYCLE_KINDS, NO_BASIN, Eigenfunction, Principal
from koopspec.principal.sets import labelled_states
from koopspec.principal.slow import learn_slow_coordinates
from koopspec.rates.exponents import Exponent, Exponents, combination_formulas
from koopspec.rates.finding import most_coherent_signal
from koopspec.snapshots.angles import embed
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.training.settings import RunOptions

MOST_PHASES = 3
"""The fundamental frequencies that get a phase. Each takes a network."""
MOST_AMPLITUDES = 3
"""The equilibria that get an amplitude function. Each takes a network."""
MOST_CYCLE_TEST_PAIRS = 6000
"""The held-out pairs that test a cycle's functions. Each of their states takes a run."""
MOST_LABELLED_RUNS = 6000
"""The runs of the step that the classifier of basins learns from, at the default training."""
FEWEST_LABELLED_RUNS = 200
"""A shorter training takes fewer of them, down to this many."""
TRANSIENT_CONTRACTION = 0.5
"""The fraction of the state's variance that a transient leaves after one decay time, at most."""
SHOWN_STATES = 4000
"""The most states that are kept for pictures, both in the sample and along the path."""
FEWEST_SHOWN_STEPS = 400
"""The steps of the pictured path, unless a slow cycle needs more."""
SHOWN_TURNS = 6
"""The turns of the slowest cycle that the pictured path covers."""
KIND_ORDER = ["phase", "amplitude", "invariant", "slow"]
"""The order of the functions in a result, after the indicators of basins."""
NOISE_DRIVES = "No attractor or conserved quantity was looked for, since noise drives the motion."
DRIVEN = (
    "The system is driven, so no eigenfunction was looked for. An eigenfunction belongs to the "
    "free motion, which these data do not show. Record the system with its inputs held fixed, and "
    "fit that."
)


def principal_exponents(exponents: Exponents) -> list[Exponent]:
    """Return the exponents that have a principal eigenfunction.

    They are those of cycles and of decays, and the slowest of each stable equilibrium.
    """
    rates = [_with_lasting_growth_zeroed(exponent) for exponent in exponents.accepted()]

    def is_principal(rate: Exponent) -> bool:
        if rate.equilibrium is None:
            return bool(rate.value) and rate.growth_rate <= 0
        largest_growth_rate = max(
            other.growth_rate
            for other in rates
            if other.equilibrium is not None and np.array_equal(other.equilibrium, rate.equilibrium)
        )
        return rate.growth_rate < 0 and rate.growth_rate == largest_growth_rate

    return [rate for rate in rates if is_principal(rate)]


def _with_lasting_growth_zeroed(exponent: Exponent) -> Exponent:
    """Return the exponent with a growth rate of exactly 0, if it cannot be told from that.

    Under noise that is done only to a positive one, since a phase that diffuses has a small
    negative one.
    """
    is_lasting = exponent.growth_rate > 0 if exponent.is_noise_driven else exponent.is_neutral
    return replace(exponent, value=1j * exponent.value.imag) if is_lasting else exponent


def find_principal(
    train: Pairs,
    test: Pairs,
    koopman: Koopman,
    forecaster: Forecaster,
    rates: Sequence[Exponent],
    steps: int,
    seed: int,
    run: RunOptions,
    periods: dict[int, float] | None = None,
    rates_are_given: bool = False,
) -> Principal:
    """Return the attractors and functions that pass on `test`, with a note on each that does not.

    The functions are Koopman eigenfunctions: phases of cycles, amplitudes of decays, conserved
    quantities, and the slow coordinates of a random system. A rate is noise-driven if noise keeps
    its motion up, and is a transient if the motion dies away.

    Args:
        forecaster: Its network is the learned step. If it has none, one is trained.
        rates: The exponents whose eigenfunctions are looked for.
        steps: The length of each network's training.
        periods: The angles, if the dictionary does not know of them all.
        rates_are_given: Whether the rates are the user's, and so are kept as they are.
    """
    angles = koopman.periods if periods is None else periods
    rng = stream_for(Use.ATTRACTOR_SEARCH, seed)
    # This is the result without any findings. Its `states` and its `run` are for pictures.
    empty = Principal(
        functions=[],
        sets=[],
        scaler=Scaler.of(embed(train.x, angles)),
        periods=angles,
        layout=train.layout,
        dt=train.dt,
        notes=[],
        states=rng.permutation(train.x[train.weights > 0])[:SHOWN_STATES],
        run=_shown_path(test, rates, is_preferred=np.ones(len(test), bool)),
    )
    if train.layout.inputs:
        return replace(empty, notes=[DRIVEN])

    training = LaggedPairs(train, empty.features, angles)
    held_out = LaggedPairs(test, empty.features, angles)
    rates = [_with_cause_of_decay(rate, training) for rate in rates]
    search = Search(empty, Learner(training, held_out, steps, seed, run), rates, rates_are_given)
    with threadpool_limits(1, "blas"):
        if rates:
            are_noise_driven = [rate.is_noise_driven for rate in rates]
        else:
            are_noise_driven = [is_driven_by_noise(training.paths)]
        if all(are_noise_driven):
            search.notes.append(NOISE_DRIVES)
        else:
            search.find_attractors(forecaster, rng)
        # `search.dynamics` holds the attractors, if any were confirmed.
        if not search.dynamics and not any(are_noise_driven):
            search.find_invariants()
        search.find_phases(koopman)
        search.find_amplitudes()
        if not search.dynamics and not search.transients:
            search.find_slow_coordinates()
    return search.result()


@dataclass(eq=False)
class Search:
    """The steps of `find_principal`, and what they have found so far."""

    empty: Principal
    """The result without any findings, which knows the features, the angles and the units."""
    learner: Learner
    rates: list[Exponent]
    rates_are_given: bool
    dynamics: Attractors | None = None
    functions: list[Eigenfunction] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def decays(self) -> list[Exponent]:
        """The rates that decay, the slowest first."""
        decays = [rate for rate in self.rates if rate.growth_rate]
        return sorted(decays, key=lambda rate: -rate.growth_rate)

    @property
    def transients(self) -> list[Exponent]:
        """The decays in which the motion itself dies away, the slowest first."""
        return [rate for rate in self.decays if not rate.is_noise_driven]

    @property
    def phases(self) -> list[Eigenfunction]:
        return [function for function in self.functions if function.kind == "phase"]

    def result(self) -> Principal:
        """Return the findings, with a pictured path from the first phase's basin if it has one."""

        def rank(function: Eigenfunction) -> int:
            return -1 if function.is_indicator else KIND_ORDER.index(function.kind)

        test = self.learner.test
        shown_basin = self.phases[0].basin if self.phases else NO_BASIN
        return replace(
            self.empty,
            run=_shown_path(test.data, self.rates, self.learner.labels(test.x) == shown_basin),
            functions=sorted(self.functions, key=rank),
            sets=self.learner.sets,
            dynamics=self.dynamics,
            notes=list(dict.fromkeys([*self.learner.notes, *self.notes])),
        )

    def find_attractors(self, forecaster: Forecaster, rng: np.random.Generator) -> None:
        """Find the attractors, their basins if they are several, and each cycle's functions.

        They are kept in `dynamics` and `functions`, and `notes` says why any is missing. A limit
        cycle's phase and amplitude have the cycle's own exponents, and are skipped if the user gave
        the rates.
        """
        train, test = self.learner.train.data, self.learner.test.data
        if train.dimension > MOST_COORDINATES:
            self.notes.append(
                f"No attractor was looked for, since the state has over {MOST_COORDINATES} "
                "coordinates. Use fewer delays, or principal components."
            )
            return
        step_model = self._learned_step(forecaster)
        dynamics, notes = find_attractors(
            step_model, train, test, self.empty.scaler, self.empty.periods
        )
        self.notes += notes
        if not dynamics.items:
            self.notes.append("No attractor was found that the held-out paths confirm.")
            return
        self.dynamics = dynamics
        if len(dynamics.items) > 1:
            self._find_basins(dynamics, step_model, rng)
        if not self.rates_are_given:
            for basin in dynamics.cycle_functions:
                self._confirm_cycle_functions(dynamics, basin)

    def find_invariants(self) -> None:
        slowest = max((rate.growth_rate for rate in self.transients), default=-np.inf)
        with self._noting_failure("conserved quantity"):
            self.functions += self.learner.learn_invariants(slowest)

    def find_phases(self, koopman: Koopman) -> None:
        """Learn a phase for each lasting cycle among the rates.

        A frequency is skipped if it is a combination of stronger ones, or of those whose phase a
        limit cycle has already given.
        """
        known = [Exponent(phase.exponent, 0j) for phase in self.phases]
        oscillations = [rate for rate in self.rates if rate.angular_frequency]
        lasting = [rate for rate in oscillations if rate.is_noise_driven or not rate.growth_rate]
        if not (lasting or known):
            self.notes.append("No phase was looked for, since no rate is that of a lasting cycle.")
        formulas = combination_formulas(known + lasting)[len(known) :]
        fundamentals = [
            rate for rate, formula in zip(lasting, formulas, strict=True) if not formula
        ]
        for rate in fundamentals[:MOST_PHASES]:
            self._find_phase(rate, koopman)

    def find_amplitudes(self) -> None:
        """Learn the amplitude function of the slowest transient in each equilibrium's basin."""
        for basin, rate in list(self._slowest_transients().items())[:MOST_AMPLITUDES]:
            timescales = self.empty.timescales(rate.value, "amplitude")
            may_refine = rate.equilibrium is None and not self.rates_are_given
            with self._noting_failure(f"amplitude function with {timescales}"):
                amplitude = self.learner.learn_deterministic("amplitude", rate, may_refine, basin)
                self.functions.append(amplitude)

    def find_slow_coordinates(self) -> None:
        """Learn the functions of a random system's relaxations, and its metastable sets.

        Where nothing at all was found, the slowest relaxation may be too slow for a rate.
        """
        relaxations = [
            rate for rate in self.decays if rate.is_noise_driven and not rate.angular_frequency
        ]
        is_nothing_known = not (self.rates or self.functions or self.rates_are_given)
        if not (relaxations or is_nothing_known):
            self.notes.append(
                "No amplitude function or slow coordinate was looked for, since no rate is that of "
                "a stable equilibrium or of a random system's relaxation."
            )
            return
        with self._noting_failure("slow coordinate"):
            self.functions += learn_slow_coordinates(
                self.learner, relaxations, self.rates_are_given
            )

    @contextmanager
    def _noting_failure(self, sought: str) -> Iterator[None]:
        """Turn a `NotFound` in the block into a note on what was sought."""
        try:
            yield
        except NotFound as reason:
            self.notes.append(f"No {sought} was found: {reason}.")

    def _learned_step(self, forecaster: Forecaster) -> StepModel:
        """Return the forecaster's step or a new one, and note any noise that a new one found."""
        learner = self.learner
        run = learner.run.named("-step")
        step_model = learned_step(
            forecaster, learner.train.data, self.empty.periods, learner.steps, learner.seed, run
        )
        if step_model is not forecaster.step:
            self.notes += describe_noise(step_model)
        return step_model

    def _find_basins(
        self, dynamics: Attractors, step_model: StepModel, rng: np.random.Generator
    ) -> None:
        """Learn the basins from runs of the step, labelled by the attractors that they reach."""
        train = self.learner.train.data
        # The step before its refinement is quicker, and as good for this.
        step = Step(
            StepModelRunner(train.layout, step_model), self.empty.scaler, self.empty.periods
        )
        in_proportion = MOST_LABELLED_RUNS * self.learner.steps // STEPS
        run_count = min(MOST_LABELLED_RUNS, FEWEST_LABELLED_RUNS + in_proportion)
        states, labels = labelled_states(step, dynamics, train, rng, run_count)
        features = self.empty.features(states)
        with self._noting_failure("indicator of a basin"):
            self.functions += self.learner.learn_basins(features, labels, len(dynamics.items))

    def _confirm_cycle_functions(self, dynamics: Attractors, basin: int) -> None:
        """Test a limit cycle's phase and amplitude on the earliest held-out pairs in its basin."""
        test = self.learner.test
        in_time = test.data.order.in_time
        rows = in_time[self.learner.labels(test.x[in_time]) == basin][:MOST_CYCLE_TEST_PAIRS]
        if len(rows) < 2:
            self.notes.append(f"No held-out path lies in the learned basin of attractor {basin}.")
            return
        pairs = test.data.take(np.sort(rows))
        values = LaggedPairs(pairs, dynamics.cycle_functions[basin], self.empty.periods)
        attractor = dynamics.items[basin]
        for kind in CYCLE_KINDS:
            with self._noting_failure(f"{kind} function of attractor {basin}"):
                function = self.learner.confirm_cycle_function(kind, attractor, basin, values)
                self.functions.append(function)

    def _find_phase(self, rate: Exponent, koopman: Koopman) -> None:
        """Learn the phase of one cycle: once if noise drives it, and else in each likely basin."""
        sought = f"phase with {self.empty.timescales(rate.value)}"
        if rate.is_noise_driven:
            target = most_coherent_signal(koopman, self.learner.train.paths, rate.value)
            with self._noting_failure(sought):
                self.functions.append(self.learner.learn_noisy_phase(rate, target))
            return
        may_refine = not self.rates_are_given
        for basin in self._basins_that_may_oscillate_at(rate):
            with self._noting_failure(sought):
                phase = self.learner.learn_deterministic("phase", rate, may_refine, basin)
                self.functions.append(phase)

    def _basins_that_may_oscillate_at(self, rate: Exponent) -> list[int]:
        """Return the basins in which to look for this rate's phase, or `NO_BASIN` if none is known.

        A basin has the number of its attractor. They are the basins of every torus and chaotic
        attractor, and that of the cycle nearest in frequency, unless that cycle's phase response
        curve has already given it a phase function.
        """
        if not self.dynamics:
            return [NO_BASIN]
        frequency_gaps = {}
        others = []
        for basin, attractor in enumerate(self.dynamics.items):
            if attractor.kind == "cycle":
                frequency_gaps[basin] = abs(attractor.frequency - rate.value.imag)
            elif attractor.kind in ("torus", "chaotic"):
                others.append(basin)
        if not frequency_gaps:
            return others
        nearest_cycle = min(frequency_gaps, key=lambda basin: frequency_gaps[basin])
        has_phase = any(
            phase.is_from_cycle for phase in self.phases if phase.basin == nearest_cycle
        )
        return others if has_phase else [nearest_cycle, *others]

    def _slowest_transients(self) -> dict[int, Exponent]:
        """Return the slowest transient of each basin, which must be an equilibrium's unless given.

        An equilibrium's own exponent is preferred to one that was measured on the whole state.
        """
        attractors = self.dynamics.items if self.dynamics else []
        slowest: dict[int, Exponent] = {}
        for rate in sorted(self.transients, key=lambda rate: rate.equilibrium is None):
            if not attractors:
                slowest.setdefault(NO_BASIN, rate)
                continue
            if len(attractors) == 1:
                basin = 0
            elif rate.equilibrium is not None:
                basin = int(self.learner.labels(self.empty.features(rate.equilibrium[None]))[0])
            else:  # Nothing says which of several basins it belongs to.
                continue
            if self.rates_are_given or attractors[basin].kind == "equilibrium":
                slowest.setdefault(basin, rate)
        return slowest


def _shown_path(test: Pairs, rates: Sequence[Exponent], is_preferred: np.ndarray) -> np.ndarray:
    """Return the start of the longest held-out path, from a preferred pair if there is one."""
    frequencies = [rate.value.imag for rate in rates if rate.angular_frequency]
    steps_for_turns = [SHOWN_TURNS * 2 * np.pi / frequency for frequency in frequencies]
    steps = int(np.clip(max(steps_for_turns, default=0), FEWEST_SHOWN_STEPS, SHOWN_STATES))
    best_first = np.lexsort((-test.order.ahead, ~is_preferred))
    rows = test.order.chains(best_first[:1], steps)[0]
    return test.x[rows[rows >= 0]]


def _with_cause_of_decay(rate: Exponent, training: LaggedPairs) -> Exponent:
    """Return a decay marked as noise-driven, if the state's variance does not shrink with it.

    A rate that the user gave does not say whether the motion dies out or noise renews it.
    """
    if rate.is_noise_driven or rate.equilibrium is not None or not rate.growth_rate:
        return rate
    lag = int(np.clip(-1 / rate.growth_rate, 1, training.longest_lag))
    before, after, _ = training.across(np.asarray, lag)
    most_left_by_transient = TRANSIENT_CONTRACTION ** (-lag * rate.growth_rate)
    keeps_variance = after.var(axis=0).sum() >= most_left_by_transient * before.var(axis=0).sum()
    return replace(rate, is_noise_driven=bool(keeps_variance))
