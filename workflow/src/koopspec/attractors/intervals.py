"""Give an attractor's exponents and frequency their 95% intervals.

The step's own error is the scatter of its draws, which are other steps that fit the data as well.
Their Jacobians are taken along the step's own run.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from koopspec.attractors.averages import (
    birkhoff_weights,
    log_stretches,
    lyapunov_exponents,
    mean_stretches,
)
from koopspec.attractors.cycles import cycle_with_responses
from koopspec.attractors.kinds import LEAST_DISSIPATION, MOST_EXPONENTS
from koopspec.attractors.refinement import Refinement, half_width_from_draws
from koopspec.attractors.results import Attractor
from koopspec.attractors.step import Step

RUNS_PER_BATCH = 12
"""The runs on a chaotic attractor that are made at a time."""
CHAOTIC_PRECISION = 0.02
"""Batches are added until the largest exponent's sampling error is under this fraction of it."""

DrawErrors = Callable[[np.ndarray], np.ndarray]
"""Gives each draw's next state less the step's at M states, as tangent vectors (draws, M, ·)."""


def with_intervals(
    attractor: Attractor,
    step: Step,
    refinement: Refinement,
    other_states: np.ndarray,
    is_approached: bool,
) -> Attractor:
    """Return the attractor with its intervals and, if it is a limit cycle, its response curves.

    The 95% intervals of its Lyapunov exponents and of its frequency come from the scatter of the
    draws in `refinement`, which are other steps that fit the data as well as `step`.

    Args:
        other_states: States on it, from which more runs start if it is chaotic.
        is_approached: Whether held-out paths are seen to approach it.
    """

    def draw_errors(states: np.ndarray) -> np.ndarray:
        """Return each draw's next state less the step's, in standard deviations."""
        return (refinement.errors(states) / step.spread)[..., step.varying]

    own_jacobians = step.jacobians(attractor.states)
    draw_jacobians = own_jacobians + step.derivatives(draw_errors, attractor.states)
    jacobians = np.concatenate([own_jacobians[None], draw_jacobians])
    exponents = _exponents_of_each_model(attractor, jacobians, is_approached)
    exponents[:, attractor.exponents == 0] = 0  # A neutral direction is neutral in every draw.
    half_widths = half_width_from_draws(exponents)
    attractor = replace(attractor, exponents=exponents[0], half_widths=half_widths)

    if attractor.kind == "chaotic":
        return _averaged_over_runs(attractor, step, other_states)
    if attractor.kind == "torus":
        return _with_rough_frequency_interval(attractor, step, draw_errors)
    is_limit_cycle = attractor.exponents[0] == 0  # A map's cycle has no neutral direction.
    if is_limit_cycle:
        return _with_response_curves(attractor, step, jacobians, draw_errors)
    return attractor


def _exponents_of_each_model(
    attractor: Attractor, jacobians: np.ndarray, is_approached: bool
) -> np.ndarray:
    """Return the exponents of the step and then of each draw, as (1 + draws, exponents).

    Unless paths are seen to approach the attractor, the data hardly show the directions across it.
    The step's errors there may all have one sign, so they are not allowed to cancel along the run.
    """
    if attractor.kind == "equilibrium":
        moduli = np.abs(np.linalg.eigvals(jacobians[:, 0])) + 1e-300
        return -np.sort(-np.log(moduli))[:, :MOST_EXPONENTS]
    stretches = log_stretches(jacobians, MOST_EXPONENTS)
    exponents = mean_stretches(stretches)
    if is_approached:
        return exponents
    without_cancelling = exponents[0] + np.abs(stretches - stretches[:, :1]).mean(axis=0)
    # Sampling can put a chaotic flow's 0 a little below 0, and that direction is not across it.
    is_across = attractor.exponents < -LEAST_DISSIPATION * max(attractor.exponents[0], 0)
    return np.where(is_across, without_cancelling, exponents)


def _averaged_over_runs(attractor: Attractor, step: Step, starts: np.ndarray) -> Attractor:
    """Return a chaotic attractor with the mean exponents of many runs, and their sampling error."""
    run_length = len(attractor.states)
    exponents = attractor.exponents[None]
    for batch in np.array_split(starts, len(starts) // RUNS_PER_BATCH + 1):
        runs = step.run(batch, run_length)
        finite_runs = runs[np.isfinite(runs).all(axis=(1, 2))]
        jacobians = np.array([step.jacobians(run) for run in finite_runs])
        exponents = np.vstack([exponents, lyapunov_exponents(jacobians, MOST_EXPONENTS)])
        standard_errors = exponents.std(axis=0, ddof=1) / np.sqrt(len(exponents))
        sampling_errors = stdtrit(len(exponents) - 1, 0.975) * standard_errors
        if sampling_errors[0] < CHAOTIC_PRECISION * exponents[:, 0].mean():
            break
    # A run of n steps leaves a bias of the order of 1/n, which more runs do not shrink.
    half_widths = np.sqrt(attractor.half_widths**2 + sampling_errors**2 + 1 / run_length**2)
    return replace(attractor, exponents=exponents.mean(axis=0), half_widths=half_widths)


def _with_rough_frequency_interval(
    attractor: Attractor, step: Step, draw_errors: DrawErrors
) -> Attractor:
    """Return a torus with an interval for its frequency.

    It has no response curve, so each draw's errors count in full, as a fraction of the motion.
    """
    run = attractor.states
    motion = np.linalg.norm(step.offsets(run[1:], run[:-1]))
    shifts = attractor.frequency * np.linalg.norm(draw_errors(run[:-1]), axis=(1, 2)) / motion
    return replace(attractor, frequency_half_width=_half_width_of_shifts(shifts))


def _with_response_curves(
    attractor: Attractor, step: Step, jacobians: np.ndarray, draw_errors: DrawErrors
) -> Attractor:
    """Return a limit cycle with its curves, and with an interval for its frequency.

    An error of the step moves the frequency by its mean product with the phase response.
    """
    run = attractor.states
    floquet_exponent = attractor.exponents[1] if len(attractor.exponents) > 1 else np.nan
    cycle, response = cycle_with_responses(
        step, run, jacobians, attractor.frequency, floquet_exponent
    )
    shifts = np.vecdot(draw_errors(run[:-1]), response[1:]) @ birkhoff_weights(len(run) - 1)
    return replace(attractor, cycle=cycle, frequency_half_width=_half_width_of_shifts(shifts))


def _half_width_of_shifts(shifts: np.ndarray) -> float:
    """Return half the 95% interval of a number that each draw moves by one of these shifts."""
    return float(half_width_from_draws(np.append(0, shifts)))
