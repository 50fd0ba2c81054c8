"""Propose attractors from the learned step, and keep those that held-out data confirm."""

from dataclasses import replace

import numpy as np

from koopspec.attractors.evidence import evidence_for
from koopspec.attractors.intervals import with_intervals
from koopspec.attractors.kinds import classify_attractor
from koopspec.attractors.measured import measured_cycle
from koopspec.attractors.refinement import Refinement, refine_step
from koopspec.attractors.results import Attractor, Attractors
from koopspec.attractors.runs import SETTLING_STEPS, destinations, group_runs, settled_runs
from koopspec.attractors.step import Step
from koopspec.forecasting.noise import has_sensor_noise
from koopspec.forecasting.runs import StepModelRunner
from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler

LONG_RUNS = 100
"""The runs of the step whose ends propose the attractors."""
MOST_ATTRACTORS = 12
"""The groups of those runs that are examined, which are the largest."""
MOST_COORDINATES = 32
"""Beyond this, the Jacobians along a run take too much time and memory."""
RUN_DISTANCE = 150
"""The standard deviations that a state travels in one run, which is some 25 turns of a cycle."""
LONGEST_RUN = 10_000
"""The most steps in a run, however slowly the state moves."""
MOST_SAMPLED_STATES = 1000
"""The states from which the state's speed, and the attractors' shares, are measured."""
NOT_LEARNED = (
    "The measured paths settle on this cycle, but the learned step's runs do not, so it has no "
    "exponents and no phase response. Paths that start off it in more directions would give those, "
    "and so may fewer coordinates."
)
BIASED = (
    "Noise in the measurements may make the learned step contract too fast, and multiple shooting "
    "could not correct that. So the exponents that contract, and the error of any phase response, "
    "are left out."
)


def find_attractors(
    step_model: StepModel, train: Pairs, test: Pairs, scaler: Scaler, periods: Periods
) -> tuple[Attractors, list[str]]:
    """Return the attractors that `test` confirms, which may be none, and notes on what is left out.

    The learned step is refined by a closer fit, and its long runs are grouped by the set on which
    they end. Each group proposes an attractor. If none is confirmed, a cycle on which the measured
    paths settle takes their place.
    """
    refinement = refine_step(step_model, train)
    step = Step(StepModelRunner(train.layout, refinement.step), scaler, periods)
    run_length = _run_length(step, train)
    # The step before its refinement is quicker, and settles on the same sets.
    quick_step = Step(StepModelRunner(train.layout, step_model), scaler, periods)
    groups = _largest(group_runs(step, settled_runs(quick_step, train, LONG_RUNS, run_length)))
    # A regression on noisy states is biased: its step contracts too fast.
    is_biased = _is_biased(step_model, refinement, train, periods)

    attractors = []
    for attractor, is_approached in _confirmed(groups, step, refinement, test, run_length):
        attractors.append(_without_artefacts(attractor, train, is_biased, is_approached))
    notes = []
    if attractors:
        if is_biased:
            notes.append(BIASED)
        if len(groups) > len(attractors):
            notes.append(
                f"Held-out data do not confirm {len(groups) - len(attractors)} of the "
                f"{len(groups)} sets on which the learned step's runs end, so those are left out."
            )
    elif cycle := measured_cycle(step, train, test, run_length):
        attractors.append(cycle)
        notes.append(NOT_LEARNED)
    # An attractor's share is the fraction of the trajectories whose ends run to it.
    attractors = _with_shares(attractors, step, [train, test], run_length)
    return Attractors(attractors, refinement.step, run_length, train.layout, scaler, periods), notes


def _run_length(step: Step, data: Pairs) -> int:
    """Return the steps in which a state travels `RUN_DISTANCE` at its RMS speed, within limits."""
    states = data.x[:: 1 + len(data) // MOST_SAMPLED_STATES]
    changes = step.features(step(states)) - step.features(states)
    speed = np.sqrt((changes**2).sum(axis=1).mean())
    return int(np.clip(RUN_DISTANCE / (speed + 1e-300), SETTLING_STEPS, LONGEST_RUN))


def _largest(groups: list[np.ndarray]) -> list[np.ndarray]:
    """Return the `MOST_ATTRACTORS` groups with most runs, in their own order."""
    largest = np.argsort([-len(group) for group in groups], kind="stable")[:MOST_ATTRACTORS]
    return [groups[index] for index in np.sort(largest)]


def _confirmed(
    groups: list[np.ndarray], step: Step, refinement: Refinement, test: Pairs, run_length: int
) -> list[tuple[Attractor, bool]]:
    """Return each confirmed attractor with its intervals, and whether held-out paths approach it.

    Each group (runs, steps, d) of settled runs proposes one attractor at most.
    """
    proposed = []
    their_groups = []
    for group in groups:
        if attractor := classify_attractor(step, group[0, -1], run_length):
            proposed.append(attractor)
            their_groups.append(group)
    if not proposed:
        return []
    confirmed = []
    all_evidence = evidence_for(proposed, step, test, run_length)
    for attractor, group, evidence in zip(proposed, their_groups, all_evidence, strict=True):
        if not evidence.confirms:
            continue
        is_approached = evidence.is_approached
        attractor = with_intervals(attractor, step, refinement, group[:, 0], is_approached)
        # Orbits of a conservative system each keep to a set too. So one of several sets, which no
        # path is seen to approach, must have exponents that surely contract.
        if _is_significant(attractor, must_contract=not is_approached and len(proposed) > 1):
            confirmed.append((attractor, is_approached))
    return confirmed


def _is_significant(attractor: Attractor, must_contract: bool) -> bool:
    """Return whether the exponents' intervals show chaos if it is chaotic, or contraction if asked.

    A few orbits of a conservative system each keep to a curve too. So one of several sets, which no
    path is seen to approach, must surely contract in every direction that is not neutral.
    """
    exponents = attractor.exponents
    if attractor.kind == "chaotic":
        return bool(exponents[0] > attractor.half_widths[0])
    upper_bounds = (exponents + attractor.half_widths)[exponents != 0]
    return not must_contract or bool((upper_bounds < 0).all())


def _is_biased(
    step_model: StepModel, refinement: Refinement, data: Pairs, periods: Periods
) -> bool:
    """Return whether the step is a regression on noisy states, which makes it contract too fast.

    Only whole states that follow one another can be tested for that. Others count as noisy unless
    the step's correction gained, as it does on clean data.
    """
    used_multiple_shooting = step_model.noise is not None
    if refinement.is_corrected or used_multiple_shooting:
        return False
    followed_pairs, _ = data.order.apart_by(1)
    is_testable = not data.order.reach and len(followed_pairs) > 0
    return not is_testable or has_sensor_noise(step_model, data, periods)


def _without_artefacts(
    attractor: Attractor, data: Pairs, is_biased: bool, is_approached: bool
) -> Attractor:
    """Return the attractor with NaN for the numbers that belong to the fit and not to the system.

    A step that sensor noise has biased has no valid contracting Lyapunov exponent. Delay states
    have more directions than the system has: of those that contract only the slowest is surely the
    system's, and only if paths were seen to approach.
    """
    if attractor.kind == "chaotic":  # A chaotic flow's 0 is only estimated, and may be negative.
        contracts = attractor.exponents + attractor.half_widths < 0
    else:
        contracts = attractor.exponents < 0
    is_unknown = contracts & is_biased
    if data.order.reach:  # The states hold delays.
        known_count = 1 if is_approached else 0
        is_unknown |= np.cumsum(contracts) > known_count
    cycle = attractor.cycle
    # The exponents are sorted, largest first. A cycle's second is its slowest Floquet exponent.
    is_floquet_exponent_unknown = len(is_unknown) > 1 and is_unknown[1]
    if cycle and is_floquet_exponent_unknown:
        unknown = np.full_like(cycle.phase_response_error, np.nan)
        cycle = replace(cycle, amplitude_response=None, phase_response_error=unknown)
    exponents = np.where(is_unknown, np.nan, attractor.exponents)
    return replace(attractor, exponents=exponents, cycle=cycle)


def _with_shares(
    attractors: list[Attractor], step: Step, parts: list[Pairs], patience: int
) -> list[Attractor]:
    """Return the attractors, each with the fraction of the trajectories' ends that run to it."""
    if not attractors:
        return []
    ends = np.vstack([_last_states(part) for part in parts])
    ends = ends[:: 1 + len(ends) // MOST_SAMPLED_STATES]
    labels = destinations(step, [attractor.states for attractor in attractors], ends, patience)
    return [
        replace(attractor, share=float(np.mean(labels == number)))
        for number, attractor in enumerate(attractors)
    ]


def _last_states(data: Pairs) -> np.ndarray:
    """Return the last state of each trajectory."""
    latest_first = data.order.in_time[::-1]
    _, first_of_each = np.unique(data.trajectory[latest_first], return_index=True)
    return data.y[latest_first[first_of_each]]
