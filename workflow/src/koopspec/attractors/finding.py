"""Propose attractors from the learned step, and keep those that held-out data bear out."""

from dataclasses import replace

import numpy as np

from koopspec.attractors.evidence import evidence_for
from koopspec.attractors.kinds import Surveyor
from koopspec.attractors.measured import measured_cycle
from koopspec.attractors.refinement import Refinement, refine
from koopspec.attractors.results import Attractor, Attractors
from koopspec.attractors.runs import SETTLING_STEPS, destinations, group_runs, settled_runs
from koopspec.attractors.step import Step
from koopspec.forecasting.noise import has_sensor_noise
from koopspec.forecasting.runs import ByStepModel
from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler

PROBES = 100
MOST_ATTRACTORS = 12
MOST_COORDINATES = 32
"""Beyond this, the Jacobians along a run take too much time and memory."""
RADIANS = 150
LONGEST = 10_000
"""A run lasts while the state moves so many standard deviations, and so many steps at most."""
MOST_STARTS = 1000
NOT_LEARNED = (
    "The measured paths settle on this cycle, but the learned step's runs do not, so it has no "
    "exponents and no phase response. Paths that start off it in more directions would give those, "
    "and so may fewer coordinates."
)
BIASED = (
    "Noise in the measurements may make the learned step contract too fast, and multiple shooting "
    "could not mend that. So the exponents that contract, and the error of any phase response, "
    "are left out."
)


def find_attractors(
    step_model: StepModel, train: Pairs, test: Pairs, scaler: Scaler, periods: Periods
) -> tuple[Attractors, list[str]]:
    """The attractors, which may be none, and notes on what is left out."""
    refinement = refine(step_model, train)
    step = Step(ByStepModel(train.layout, refinement.step), scaler, periods)
    length = _run_length(step, train)
    surveyor = Surveyor(step, refinement, length)
    # The step before its refinement is quicker, and settles on the same sets.
    quick = Step(ByStepModel(train.layout, step_model), scaler, periods)
    groups = group_runs(step, settled_runs(quick, train, PROBES, length))
    largest = np.argsort([-len(group) for group in groups], kind="stable")[:MOST_ATTRACTORS]
    groups = [groups[index] for index in np.sort(largest)]
    proposals = [(surveyor.propose(group[0, -1]), group[:, 0]) for group in groups]
    proposed = [(attractor, starts) for attractor, starts in proposals if attractor]
    evidence = evidence_for([pair[0] for pair in proposed], step, test, length) if proposed else []
    is_biased = _is_biased(step_model, refinement, train, periods)
    items = []
    for (attractor, starts), own in zip(proposed, evidence, strict=True):
        if not own.bears_out:
            continue
        measured = surveyor.measure(attractor, starts, own.is_approached)
        if _is_sure(measured, own.is_approached or len(proposed) == 1):
            items.append(_as_far_as_known(measured, train, is_biased, own.is_approached))
    notes = [BIASED] if items and is_biased else []
    if items and len(groups) > len(items):
        notes.append(
            f"Held-out data do not bear out {len(groups) - len(items)} of the {len(groups)} sets "
            "on which the learned step's runs end, so those are left out."
        )
    if not items and (cycle := measured_cycle(step, train, test, length)):
        items, notes = [cycle], [NOT_LEARNED]
    items = _with_shares(items, step, [train, test], length)
    return Attractors(items, refinement.step, length, train.layout, scaler, periods), notes


def _run_length(step: Step, data: Pairs) -> int:
    states = data.x[:: 1 + len(data) // MOST_STARTS]
    speed = np.sqrt(((step.features(step(states)) - step.features(states)) ** 2).sum(axis=1).mean())
    return int(np.clip(RADIANS / (speed + 1e-300), SETTLING_STEPS, LONGEST))


def _is_biased(
    step_model: StepModel, refinement: Refinement, data: Pairs, periods: Periods
) -> bool:
    """Whether the step is a regression on noisy states.

    Only whole states that follow one another can be tested for that. Others count as noisy unless
    the step's correction gained, as it does on clean data.
    """
    if refinement.is_corrected or step_model.noise is not None:
        return False
    is_testable = not data.order.reach and len(data.order.apart_by(1)[0]) > 0
    return not is_testable or has_sensor_noise(step_model, data, periods)


def _is_sure(attractor: Attractor, is_evident: bool) -> bool:
    """Whether the intervals leave its kind standing.

    A few orbits of a conservative system each keep to a curve too. So unless paths approach it, or
    it is the only one, it must surely attract.
    """
    exponents, half_widths = attractor.exponents, attractor.half_widths
    if attractor.kind == "chaotic":
        return bool(exponents[0] > half_widths[0])
    return is_evident or bool((exponents + half_widths)[exponents != 0].max(initial=-1) < 0)


def _as_far_as_known(
    attractor: Attractor, data: Pairs, is_biased: bool, is_approached: bool
) -> Attractor:
    """Without the numbers that belong to the fit and not to the system.

    Delay states have more directions than the system has. Of those that contract only the slowest
    is surely the system's, and only if paths were seen to approach.
    """
    contracts = attractor.exponents + attractor.half_widths * (attractor.kind == "chaotic") < 0
    is_unknown = contracts & is_biased
    if data.order.reach:
        known_count = 1 if is_approached else 0
        is_unknown |= np.cumsum(contracts) > known_count
    cycle = attractor.cycle
    if cycle and is_unknown[1:2].any():
        unknown = np.full_like(cycle.phase_response_error, np.nan)
        cycle = replace(cycle, amplitude_response=None, phase_response_error=unknown)
    exponents = np.where(is_unknown, np.nan, attractor.exponents)
    return replace(attractor, exponents=exponents, cycle=cycle)


def _with_shares(
    attractors: list[Attractor], step: Step, parts: list[Pairs], patience: int
) -> list[Attractor]:
    """With the share of the trajectories whose last states the step carries to each."""
    if not attractors:
        return []
    lasts = []
    for part in parts:
        backwards = part.order.in_time[::-1]
        lasts.append(part.y[backwards[np.unique(part.trajectory[backwards], return_index=True)[1]]])
    starts = np.vstack(lasts)
    starts = starts[:: 1 + len(starts) // MOST_STARTS]
    labels = destinations(step, [attractor.states for attractor in attractors], starts, patience)
    return [
        replace(attractor, share=float(np.mean(labels == number)))
        for number, attractor in enumerate(attractors)
    ]
