"""Learn the function of each rate that the model names, and any conserved quantity or basins."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.forecasting.runs import Runner
from koopspec.koopman.operator import Koopman
from koopspec.principal.lags import Lags
from koopspec.principal.learning import Learner, NotFound
from koopspec.principal.results import Eigenfunction, Principal
from koopspec.principal.sets import (
    LABELLED_RUNS,
    PROBES,
    explained_by,
    forecast_attractors,
    labelled_states,
)
from koopspec.rates.claims import Claim, Claims
from koopspec.rates.finding import most_coherent_signal
from koopspec.snapshots.angles import embed
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.snapshots.splits import MANY_TRAJECTORIES, has_many_trajectories
from koopspec.training.settings import RunOptions

STEPS = 1200
MOST_PHASES = 3
MOST_AMPLITUDES = 3
HIGHEST_ORDER = (20, 4)
"""The largest multiples by which one frequency, and several, explain another."""
DISCRETE = 0.9
"""The share of an invariant's variance that lies between basins. An energy's is 0.8 or less."""
CONTRACTION = 0.5
"""The share of the state's variance that a transient leaves after one decay time, at most."""
SHOWN_STATES = 4000
SHOWN_STEPS = 400
SHOWN_TURNS = 6
KINDS = ["phase", "amplitude", "invariant", "slow"]
INVARIANT = "conserved quantity or basin"
DRIVEN = (
    "The system is driven, so none were looked for. An eigenfunction belongs to the free motion, "
    "which these data do not show: record the system with its inputs held fixed, and fit that."
)


def rates_of(claims: Claims) -> list[Claim]:
    """The rates that have a principal eigenfunction: cycles, decays, and an equilibrium's slowest.

    A growth rate that cannot be told from 0 becomes 0, unless noise drives the motion.
    """
    named = []
    for claim in claims.named():
        is_steady = abs(claim.exponent.real) <= claim.margin.real + 1e-9 * abs(claim.exponent)
        if claim.exponent.real > 0 if claim.is_noisy else is_steady:
            claim = replace(claim, exponent=1j * claim.exponent.imag)
        named.append(claim)

    def is_wanted(claim: Claim) -> bool:
        if claim.state is None:
            return bool(claim.exponent) and claim.exponent.real <= 0
        own = [other for other in named if np.array_equal(other.state, claim.state)]  # type: ignore[arg-type]
        return 0 > claim.exponent.real == max(other.exponent.real for other in own)

    return list(filter(is_wanted, named))


def find_principal(
    train: Pairs,
    test: Pairs,
    koopman: Koopman,
    runner: Runner,
    rates: Sequence[Claim],
    steps: int,
    seed: int,
    run: RunOptions,
    periods: dict[int, float] | None = None,
    exact: bool = False,
) -> Principal:
    """The functions that pass the held-out test, and a note on each that was looked for in vain.

    Args:
        runner: Carries paths on to their attractors.
        steps: The length of each network's training.
        periods: The angles, if the dictionary does not know of them all.
        exact: Whether the rates are the user's, and so are kept as they are.
    """
    angles = koopman.periods if periods is None else periods
    rng = np.random.default_rng([seed, 0, 7])
    states = rng.permutation(train.x[train.weights > 0])[:SHOWN_STATES]
    turns = [SHOWN_TURNS * 2 * np.pi / rate.exponent.imag for rate in rates if rate.exponent.imag]
    shown = int(np.clip(max(turns, default=0), SHOWN_STEPS, SHOWN_STATES))
    rows = test.order.chains(test.order.ahead.argmax(0, keepdims=True), shown)[0]
    scaler, path = Scaler.of(embed(train.x, angles)), test.x[rows[rows >= 0]]
    blank = Principal([], [], scaler, angles, train.layout, train.dt, [DRIVEN], states, path)
    if train.layout.inputs:
        return blank
    training, held_out = (Lags(part, blank.features, angles) for part in (train, test))
    learner = Learner(training, held_out, steps, seed, run)
    functions: list[Eigenfunction] = []
    failures: dict[str, str] = {}

    def attempt(what: str, search: Callable[..., list[Eigenfunction]], *arguments: Any) -> None:
        try:
            functions.extend(search(*arguments))
        except NotFound as reason:
            failures[what] = f"No {what} was found: {reason}."

    rates = [_with_its_cause(rate, learner.train) for rate in rates]
    decays = sorted((r for r in rates if r.exponent.real), key=lambda rate: -rate.exponent.real)
    transients = [rate for rate in decays if not rate.is_noisy]
    relaxations = [r for r in decays if r.is_noisy and not r.exponent.imag and not transients]
    cycles = _fundamentals(
        [r for r in rates if r.exponent.imag and (r.is_noisy or not r.exponent.real)]
    )
    with threadpool_limits(1, "blas"):
        if not any(rate.is_noisy for rate in rates):
            attempt(INVARIANT, _invariants, learner, runner, rng, bool(transients))
        for rate in cycles:
            what = f"phase with {blank.timescales(rate.exponent)}"
            if rate.is_noisy:
                target = most_coherent_signal(koopman, learner.train.paths, rate.exponent)
                attempt(what, learner.noisy_phase, rate, target)
            else:
                attempt(what, learner.at_exponent, "phase", rate, not exact)
        for basin, rate in _slowest_by_basin(transients, replace(blank, sets=learner.sets)):
            what = f"amplitude function with {blank.timescales(rate.exponent, 'amplitude')}"
            attempt(
                what,
                learner.at_exponent,
                "amplitude",
                rate,
                rate.state is None and not exact,
                basin,
            )
        seeks_slow = bool(relaxations) or not (rates or functions or exact)
        if seeks_slow:
            attempt("slow coordinate", learner.slow, relaxations, exact)
    if learner.sets:
        failures.pop(INVARIANT, None)
    notes = list(failures.values())
    if not cycles:
        notes.append("No phase was looked for, since no rate is that of a lasting cycle.")
    if not transients and not seeks_slow:
        notes.append(
            "No amplitude function or slow coordinate was looked for, since no rate is that of a "
            "stable equilibrium or of a random system's relaxation."
        )
    functions.sort(key=lambda function: KINDS.index(function.kind) if function.layers else -1)
    notes = list(dict.fromkeys([*learner.notes, *notes]))
    return replace(blank, functions=functions, sets=learner.sets, notes=notes)


def _invariants(
    learner: Learner, runner: Runner, rng: np.random.Generator, decaying: bool
) -> list[Eigenfunction]:
    """The basins of the forecast's attractors, or else a conserved quantity."""
    train = learner.train
    if not has_many_trajectories(np.bincount(train.data.trajectory)):
        raise NotFound(f"it takes at least {MANY_TRAJECTORIES} trajectories to show one")
    groups = forecast_attractors(runner, train.data, train.features)
    labelled = partial(labelled_states, runner, groups, train.data, train.features, rng)
    # As many runs as the training can draw on.
    runs = min(LABELLED_RUNS, PROBES + LABELLED_RUNS * learner.steps // STEPS)
    if len(groups) > 1 and decaying:
        return learner.basins(*labelled(runs))
    if decaying:
        raise NotFound("the forecast finds one attractor, and a decay conserves nothing")
    function, failure = learner.invariant()
    if len(groups) > 1:
        # A conservative system's forecast drifts in the long run, to attractors that are not there.
        states, labels = labelled(PROBES)
        if failure or explained_by(labels, function(states, []).real) > DISCRETE:
            return learner.basins(*labelled(runs))
    if failure:
        raise NotFound(failure)
    return [function]


def _fundamentals(cycles: list[Claim]) -> list[Claim]:
    """The frequencies, strongest first, that are no sums of multiples of the others."""

    def explained(rate: Claim, others: list[Claim]) -> bool:
        most = HIGHEST_ORDER[len(others) > 1]
        orders = np.array([*product(range(-most, most + 1), repeat=len(others))])
        gaps = orders @ [other.exponent.imag for other in others] - rate.exponent.imag
        slack = np.abs(orders) @ [other.margin.imag for other in others] + rate.margin.imag
        return bool((np.abs(np.angle(np.exp(1j * gaps))) < slack + 1e-3 * rate.exponent.imag).any())

    kept: list[Claim] = []
    for rate in cycles:
        lower = [other for other in cycles if other.exponent.imag < 0.6 * rate.exponent.imag]
        groups = [[other] for other in (*lower, *kept)] + ([kept] if len(kept) > 1 else [])
        # The model names a noisy cycle without its harmonics already.
        is_new = rate.is_noisy or not any(explained(rate, group) for group in groups)
        if len(kept) < MOST_PHASES and is_new:
            kept.append(rate)
    return kept


def _slowest_by_basin(rates: list[Claim], found: Principal) -> list[tuple[int, Claim]]:
    """An equilibrium's exponent comes before one that was measured on the whole state."""
    chosen: dict[int, Claim] = {}
    for rate in sorted(rates, key=lambda rate: rate.state is None):
        if not found.sets:
            chosen.setdefault(-1, rate)
        elif rate.state is not None:
            chosen.setdefault(int(found.labels(rate.state[None])[0]), rate)
    return list(chosen.items())[:MOST_AMPLITUDES]


def _with_its_cause(rate: Claim, lags: Lags) -> Claim:
    """A decay is noise's unless the motion itself dies out. A given rate does not say which."""
    if rate.is_noisy or rate.state is not None or not rate.exponent.real:
        return rate
    lag = int(np.clip(-1 / rate.exponent.real, 1, lags.longest))
    before, after, _ = lags.values(np.asarray, lag)
    left = CONTRACTION ** (-lag * rate.exponent.real)
    return replace(rate, is_noisy=bool(after.var(axis=0).sum() >= left * before.var(axis=0).sum()))
