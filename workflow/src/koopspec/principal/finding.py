"""Decide which principal eigenfunctions a system may have, and keep those that hold."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.forecasting.runs import Runner
from koopspec.principal.lags import Lags
from koopspec.principal.learning import Learner, NotFound, failure_of
from koopspec.principal.results import Eigenfunction, Principal
from koopspec.principal.sets import (
    LABELLED_RUNS,
    PROBES,
    explained_by,
    forecast_attractors,
    labelled_states,
)
from koopspec.snapshots.angles import Periods, embed
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.snapshots.splits import MANY_TRAJECTORIES, has_many_trajectories
from koopspec.training.settings import RunOptions

STEPS = 1200
MOST_PHASES, MOST_AMPLITUDES = 3, 3
HIGHEST_ORDER = (20, 4)
"""The largest multiples by which one frequency, and several, explain another."""
DISCRETE = 0.9
"""The share of an invariant's variance that lies between basins. An energy's is 0.8 or less."""
CONTRACTION = 0.5
"""The share of the state's variance that a transient leaves after one decay time, at most."""
SHOWN_STATES, SHOWN_STEPS = 4000, 400
DRIVEN = (
    "The system is driven, so none were looked for. An eigenfunction belongs to the free motion, "
    "which these data do not show: record the system with its inputs held fixed, and fit that."
)


class Rate(NamedTuple):
    exponent: complex
    """For one step, with a real part of zero if it is sustained."""
    margin: float = 0.0
    """That of its imaginary part."""
    state: np.ndarray | None = None
    """The equilibrium that it belongs to, if any."""


def rates_of(exponents: np.ndarray, margins: np.ndarray, states: np.ndarray) -> list[Rate]:
    """From the arrays of a model's claims. An equilibrium gives its slowest exponent, if stable."""
    steady = np.abs(exponents.real) <= margins.real + 1e-9 * np.abs(exponents)
    exponents, rates = np.where(steady, 1j * exponents.imag, exponents), []
    for exponent, margin, state in zip(exponents, margins, states, strict=True):
        if np.isnan(state).all():
            rates.append(Rate(exponent, margin.imag))
        elif 0 > exponent.real == exponents[(states == state).all(axis=1)].real.max():
            rates.append(Rate(exponent, margin.imag, state))
    return [rate for rate in rates if rate.exponent and rate.exponent.real <= 0]


def find_principal(
    train: Pairs,
    test: Pairs,
    periods: Periods,
    runner: Runner,
    rates: list[Rate],
    steps: int,
    seed: int,
    run: RunOptions,
) -> Principal:
    """`runner` carries paths on to their attractors, and `steps` is each network's training."""
    scaler, rng = Scaler.of(embed(train.x, periods)), np.random.default_rng([seed, 0, 7])
    states = rng.permutation(train.x[train.weights > 0])[:SHOWN_STATES]
    rows = test.order.chains(test.order.ahead.argmax(0, keepdims=True), SHOWN_STEPS)[0]
    path = test.x[rows[rows >= 0]]
    blank = Principal([], [], scaler, periods, train.layout, train.dt, [DRIVEN], states, path)
    if train.layout.inputs:
        return blank
    learner = Learner(Lags(train, blank.features), Lags(test, blank.features), steps, seed, run)
    functions, notes = [], []

    def attempt(what: str, search: Callable[..., list[Eigenfunction]], *arguments: Any) -> None:
        try:
            functions.extend(search(*arguments))
        except NotFound as reason:
            notes.append(f"No {what} was found: {reason}.")

    decays = sorted((r for r in rates if r.exponent.real), key=lambda r: -r.exponent.real)
    transients = [r for r in decays if r.state is not None or _dies_out(learner.train, r.exponent)]
    relaxations = [r for r in decays if not r.exponent.imag and not transients]
    turns = _fundamentals([rate for rate in rates if not rate.exponent.real])
    with threadpool_limits(1, "blas"):
        if not relaxations:
            what = "conserved quantity or basin"
            attempt(what, _invariants, learner, runner, rng, bool(transients))
        for rate in turns:
            what = f"phase with a period of {2 * np.pi * train.dt / rate.exponent.imag:.4g}"
            attempt(what, learner.at_exponent, "phase", rate.exponent, rate.margin)
        for basin, rate in _slowest_by_basin(transients, replace(blank, sets=learner.sets)):
            what = f"amplitude function with a decay time of {-train.dt / rate.exponent.real:.3g}"
            doubt = rate.margin if rate.state is None else 0.0
            attempt(what, learner.at_exponent, "amplitude", rate.exponent, doubt, basin)
        if relaxations:
            attempt("slow coordinate", learner.slow, relaxations[0].exponent)
    if not turns:
        notes.append("No phase was looked for, since no rate is that of a sustained cycle.")
    if not transients and not relaxations:
        notes.append(
            "No amplitude function or slow coordinate was looked for, since no rate is that of a "
            "stable equilibrium or of a random system's relaxation."
        )
    kinds = ["phase", "amplitude", "invariant", "slow"]
    functions.sort(key=lambda each: -1 if not each.layers else kinds.index(each.kind))
    return replace(blank, functions=functions, sets=learner.sets, notes=[*dict.fromkeys(notes)])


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
    function, holds = learner.invariant()
    if len(groups) > 1:
        # A conservative system's forecast drifts in the long run, to attractors that are not there.
        states, labels = labelled(PROBES)
        if not holds or explained_by(labels, function(states, []).real) > DISCRETE:
            return learner.basins(*labelled(runs))
    if not holds:
        raise NotFound(failure_of(function))
    return [function]


def _fundamentals(cycles: list[Rate]) -> list[Rate]:
    """The frequencies, strongest first, that are no sums of multiples of the others."""

    def explained(rate: Rate, others: list[Rate]) -> bool:
        most = HIGHEST_ORDER[len(others) > 1]
        orders = np.array([*product(range(-most, most + 1), repeat=len(others))])
        gaps = orders @ [each.exponent.imag for each in others] - rate.exponent.imag
        slack = np.abs(orders) @ [each.margin for each in others] + rate.margin
        return bool((np.abs(np.angle(np.exp(1j * gaps))) < slack + 1e-3 * rate.exponent.imag).any())

    kept: list[Rate] = []
    for rate in cycles:
        lower = [each for each in cycles if each.exponent.imag < 0.6 * rate.exponent.imag]
        groups = [[each] for each in (*lower, *kept)] + ([kept] if len(kept) > 1 else [])
        if len(kept) < MOST_PHASES and not any(explained(rate, group) for group in groups):
            kept.append(rate)
    return kept


def _slowest_by_basin(rates: list[Rate], found: Principal) -> list[tuple[int, Rate]]:
    """An equilibrium's exponent comes before one that was measured on the whole state."""
    chosen: dict[int, Rate] = {}
    for rate in sorted(rates, key=lambda each: each.state is None):
        if not found.sets:
            chosen.setdefault(-1, rate)
        elif rate.state is not None:
            chosen.setdefault(int(found.labels(rate.state[None])[0]), rate)
    return list(chosen.items())[:MOST_AMPLITUDES]


def _dies_out(lags: Lags, exponent: complex) -> bool:
    """Whether the motion itself decays. If not, noise keeps it up."""
    lag = int(np.clip(-1 / exponent.real, 1, lags.longest))
    before, after, _ = lags.values(np.asarray, lag)
    return bool(
        after.var(axis=0).sum() < before.var(axis=0).sum() * CONTRACTION ** (-lag * exponent.real)
    )
