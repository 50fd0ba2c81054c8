"""Find a system's attractors or conserved quantities, and the function of each rate that it has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.attractors.finding import MOST_COORDINATES, find_attractors
from koopspec.attractors.results import Attractors
from koopspec.attractors.step import Step
from koopspec.forecasting.forecaster import Forecaster
from koopspec.forecasting.learned_step import STEPS, learned_step
from koopspec.forecasting.noise import describe_noise, is_driven_by_noise
from koopspec.forecasting.runs import ByStepModel
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.operator import Koopman
from koopspec.principal.lags import Lags
from koopspec.principal.learning import Learner, NotFound
from koopspec.principal.results import CYCLE_KINDS, Eigenfunction, Principal
from koopspec.principal.sets import FEWEST_RUNS, LABELLED_RUNS, labelled_states
from koopspec.rates.exponents import Exponent, Exponents, combination_formulas
from koopspec.rates.finding import most_coherent_signal
from koopspec.snapshots.angles import embed
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.training.settings import RunOptions

MOST_PHASES = 3
MOST_AMPLITUDES = 3
MOST_RUN_FROM = 6000
"""The held-out pairs that judge a cycle's functions. Each of their states takes a run."""
CONTRACTION = 0.5
"""The share of the state's variance that a transient leaves after one decay time, at most."""
SHOWN_STATES = 4000
SHOWN_STEPS = 400
SHOWN_TURNS = 6
KINDS = ["phase", "amplitude", "invariant", "slow"]
NOISE_DRIVES = "No attractor or conserved quantity was looked for, since noise drives the motion."
DRIVEN = (
    "The system is driven, so none were looked for. An eigenfunction belongs to the free motion, "
    "which these data do not show: record the system with its inputs held fixed, and fit that."
)


def rates_of(claims: Exponents) -> list[Exponent]:
    """The rates that have a principal eigenfunction: cycles, decays, and an equilibrium's slowest.

    A growth rate becomes 0 if it cannot be told from that. Under noise it does only if it is
    positive, since a phase that diffuses has a small negative one.
    """
    named = []
    for claim in claims.accepted():
        is_lasting = claim.value.real > 0 if claim.is_noise_driven else claim.is_neutral
        if is_lasting:
            claim = replace(claim, value=1j * claim.value.imag)
        named.append(claim)

    def is_wanted(claim: Exponent) -> bool:
        if claim.equilibrium is None:
            return bool(claim.value) and claim.value.real <= 0
        own = [other for other in named if np.array_equal(other.equilibrium, claim.equilibrium)]  # type: ignore[arg-type]
        return 0 > claim.value.real == max(other.value.real for other in own)

    return list(filter(is_wanted, named))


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
    exact: bool = False,
) -> Principal:
    """What passes the held-out test, and a note on each thing that was looked for in vain.

    Args:
        forecaster: Its network is the learned step. If it has none, one is trained.
        steps: The length of each network's training.
        periods: The angles, if the dictionary does not know of them all.
        exact: Whether the rates are the user's, and so are kept as they are.
    """
    angles = koopman.periods if periods is None else periods
    rng = np.random.default_rng([seed, 0, 7])
    states = rng.permutation(train.x[train.weights > 0])[:SHOWN_STATES]
    scaler = Scaler.of(embed(train.x, angles))
    path = _shown_path(test, rates, np.ones(len(test), bool))
    blank = Principal([], [], scaler, angles, train.layout, train.dt, [DRIVEN], states, path)
    if train.layout.inputs:
        return blank
    training, held_out = (Lags(part, blank.features, angles) for part in (train, test))
    rates = [_with_its_cause(rate, training) for rate in rates]
    search = Search(blank, Learner(training, held_out, steps, seed, run), rates, exact)
    with threadpool_limits(1, "blas"):
        are_random = [rate.is_noise_driven for rate in rates] or [
            is_driven_by_noise(training.paths)
        ]
        if all(are_random):
            search.notes.append(NOISE_DRIVES)
        else:
            search.attractors(forecaster, rng)
        if not search.dynamics and not any(are_random):
            search.invariants()
        search.phases(koopman)
        search.decays()
    return search.result()


@dataclass(eq=False)
class Search:
    """The steps of `find_principal`, and what they have found so far."""

    blank: Principal
    learner: Learner
    rates: list[Exponent]
    exact: bool
    dynamics: Attractors | None = None
    functions: list[Eigenfunction] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def result(self) -> Principal:
        def rank(function: Eigenfunction) -> int:
            return -1 if function.is_indicator else KINDS.index(function.kind)

        test = self.learner.test
        basins = [function.basin for function in self.functions if function.kind == "phase"]
        is_shown = np.isin(self.learner.labels(test.x), basins[:1])
        return replace(
            self.blank,
            run=_shown_path(test.data, self.rates, is_shown),
            functions=sorted(self.functions, key=rank),
            sets=self.learner.sets,
            dynamics=self.dynamics,
            notes=list(dict.fromkeys([*self.learner.notes, *self.notes])),
        )

    def attractors(self, forecaster: Forecaster, rng: np.random.Generator) -> None:
        """The attractors, their basins if they are several, and the functions of each cycle."""
        train, test, blank = self.learner.train.data, self.learner.test.data, self.blank
        if train.dimension > MOST_COORDINATES:
            self.notes.append(
                f"No attractor was looked for, since the state has over {MOST_COORDINATES} "
                "coordinates. Use fewer delays, or principal components."
            )
            return
        step_model = self._learned_step(forecaster)
        dynamics, notes = find_attractors(step_model, train, test, blank.scaler, blank.periods)
        self.notes += notes
        if not dynamics.items:
            self.notes.append("No attractor was found that the held-out paths bear out.")
            return
        self.dynamics = dynamics
        if len(dynamics.items) > 1:
            # The step before its refinement is quicker, and as good for this.
            step = Step(ByStepModel(train.layout, step_model), blank.scaler, blank.periods)
            runs = min(LABELLED_RUNS, FEWEST_RUNS + LABELLED_RUNS * self.learner.steps // STEPS)
            states, labels = labelled_states(step, dynamics, train, rng, runs)
            arguments = blank.features(states), labels, len(dynamics.items)
            self._attempt("indicator of a basin", self.learner.basins, *arguments)
        for basin in () if self.exact else dynamics.cycle_functions:
            self._cycle_functions(dynamics, basin)

    def invariants(self) -> None:
        slowest = max((rate.value.real for rate in self._transients), default=-np.inf)
        self._attempt("conserved quantity", self.learner.invariants, slowest)

    def phases(self, koopman: Koopman) -> None:
        """A network for each lasting cycle among the rates, unless an attractor gave its phase."""
        known = [
            Exponent(function.exponent, 0j)
            for function in self.functions
            if function.kind == "phase"
        ]
        lasting = [
            r for r in self.rates if r.value.imag and (r.is_noise_driven or not r.value.real)
        ]
        if not (lasting or known):
            self.notes.append("No phase was looked for, since no rate is that of a lasting cycle.")
        texts = combination_formulas([*known, *lasting])[len(known) :]
        fundamentals = [rate for rate, text in zip(lasting, texts, strict=True) if not text]
        for rate in fundamentals[:MOST_PHASES]:
            what = f"phase with {self.blank.timescales(rate.value)}"
            if rate.is_noise_driven:
                target = most_coherent_signal(koopman, self.learner.train.paths, rate.value)
                self._attempt(what, self.learner.noisy_phase, rate, target)
                continue
            for basin in self._basins_that_may_turn_at(rate):
                self._attempt(what, self.learner.at_exponent, "phase", rate, not self.exact, basin)

    def decays(self) -> None:
        """The amplitude function of each equilibrium, or a random system's slow coordinates."""
        for basin, rate in self._slowest_by_basin():
            what = f"amplitude function with {self.blank.timescales(rate.value, 'amplitude')}"
            may_refine = rate.equilibrium is None and not self.exact
            self._attempt(what, self.learner.at_exponent, "amplitude", rate, may_refine, basin)
        if self._transients or self.dynamics:
            return
        relaxations = [
            rate for rate in self._decays if rate.is_noise_driven and not rate.value.imag
        ]
        if relaxations or not (self.rates or self.functions or self.exact):
            self._attempt("slow coordinate", self.learner.slow, relaxations, self.exact)
        else:
            self.notes.append(
                "No amplitude function or slow coordinate was looked for, since no rate is that of "
                "a stable equilibrium or of a random system's relaxation."
            )

    @property
    def _decays(self) -> list[Exponent]:
        """The slowest first."""
        decays = [rate for rate in self.rates if rate.value.real]
        return sorted(decays, key=lambda rate: -rate.value.real)

    @property
    def _transients(self) -> list[Exponent]:
        return [rate for rate in self._decays if not rate.is_noise_driven]

    def _attempt(
        self, what: str, search: Callable[..., list[Eigenfunction]], *arguments: Any
    ) -> None:
        try:
            self.functions += search(*arguments)
        except NotFound as reason:
            self.notes.append(f"No {what} was found: {reason}.")

    def _learned_step(self, forecaster: Forecaster) -> StepModel:
        learner, periods = self.learner, self.blank.periods
        run = learner.run.named("-step")
        step = learned_step(
            forecaster, learner.train.data, periods, learner.steps, learner.seed, run
        )
        if step is not forecaster.step:
            self.notes += describe_noise(step)
        return step

    def _cycle_functions(self, dynamics: Attractors, basin: int) -> None:
        test = self.learner.test
        in_time = test.data.order.in_time
        rows = in_time[self.learner.labels(test.x[in_time]) == basin][:MOST_RUN_FROM]
        if len(rows) < 2:
            self.notes.append(f"No held-out path lies in the learned basin of attractor {basin}.")
            return
        earliest = test.data.take(np.sort(rows))
        values = Lags(earliest, dynamics.cycle_functions[basin], self.blank.periods)
        for kind in CYCLE_KINDS:
            arguments = kind, dynamics.items[basin], basin, values
            self._attempt(
                f"{kind} function of attractor {basin}", self.learner.on_cycle, *arguments
            )

    def _basins_that_may_turn_at(self, rate: Exponent) -> list[int]:
        """The attractors that move and still lack a phase, or −1 for all states if none is known.

        Of several cycles, it is the one nearest in frequency.
        """
        if not self.dynamics:
            return [-1]
        items = self.dynamics.items
        done = {f.basin for f in self.functions if f.kind == "phase" and not f.layers}
        cycles = [number for number, item in enumerate(items) if item.kind == "cycle"]
        cycles.sort(key=lambda number: abs(items[number].frequency - rate.value.imag))
        others = [number for number, item in enumerate(items) if item.kind in ("torus", "chaotic")]
        return [number for number in (*cycles[:1], *others) if number not in done]

    def _slowest_by_basin(self) -> list[tuple[int, Exponent]]:
        """An equilibrium's exponent comes before one that was measured on the whole state."""
        items = self.dynamics.items if self.dynamics else []
        chosen: dict[int, Exponent] = {}
        for rate in sorted(self._transients, key=lambda rate: rate.equilibrium is None):
            if len(items) < 2:
                basin = len(items) - 1
            elif rate.equilibrium is not None:
                basin = int(self.learner.labels(self.blank.features(rate.equilibrium[None]))[0])
            else:
                continue
            if basin < 0 or self.exact or items[basin].kind == "equilibrium":
                chosen.setdefault(basin, rate)
        return list(chosen.items())[:MOST_AMPLITUDES]


def _shown_path(test: Pairs, rates: Sequence[Exponent], is_preferred: np.ndarray) -> np.ndarray:
    """The longest held-out path from a preferred pair, for a few turns of the slowest cycle."""
    turns = [SHOWN_TURNS * 2 * np.pi / rate.value.imag for rate in rates if rate.value.imag]
    steps = int(np.clip(max(turns, default=0), SHOWN_STEPS, SHOWN_STATES))
    rows = test.order.chains(np.lexsort((-test.order.ahead, ~is_preferred))[:1], steps)[0]
    return test.x[rows[rows >= 0]]


def _with_its_cause(rate: Exponent, lags: Lags) -> Exponent:
    """A decay is noise's unless the motion itself dies out. A given rate does not say which."""
    if rate.is_noise_driven or rate.equilibrium is not None or not rate.value.real:
        return rate
    lag = int(np.clip(-1 / rate.value.real, 1, lags.longest))
    before, after, _ = lags.values(np.asarray, lag)
    left = CONTRACTION ** (-lag * rate.value.real)
    return replace(
        rate, is_noise_driven=bool(after.var(axis=0).sum() >= left * before.var(axis=0).sum())
    )
