"""A limit cycle of the learned step, with its asymptotic phase and its amplitude function.

Near the cycle K(θ), the phase of a state x is θ + Z(θ)·(x − K(θ)), and its amplitude is
I(θ)·(x − K(θ)). Z is the phase response curve and I the amplitude response curve. Any other state
is carried that near by the step, and the time that this took is taken back out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from koopspec.attractors.curves import TABLE_POINTS, ClosedCurve
from koopspec.attractors.refinement import half_width_from_draws
from koopspec.attractors.step import DIFFERENCE_STEP, Step

PERIODICITY_TOLERANCE = 0.05
"""The fraction by which an amplitude response may differ from a periodic curve."""
LINEAR_RADIUS = 3e-3
"""The distance within which the linear formulas hold. Their error in the phase is its square."""
MOST_LOG_GROWTH = 500
"""The cap on the logarithm of an amplitude's growth back along its run, against overflow."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """A limit cycle's curves, at evenly spread phases from 0, where the first coordinate peaks.

    The fields' names are those in the store. The responses are (phases, varying coordinates), per
    standard deviation of each.
    """

    frequency: float
    """The radians that the phase gains in a step."""
    exponent: float
    """The slowest Floquet exponent after the 0, for one step."""
    states: np.ndarray
    """K(θ), as (phases, d)."""
    phase_response: np.ndarray
    """Z(θ). It is NaN for a cycle that only the data show."""
    phase_response_error: np.ndarray
    """Half the 95% interval of Z(θ)."""
    amplitude_response: np.ndarray | None
    """I(θ), or None unless the slowest multiplier is real and positive."""

    @property
    def phases(self) -> np.ndarray:
        return 2 * np.pi * np.arange(len(self.states)) / len(self.states)


@dataclass(frozen=True, eq=False)
class CycleFunctions:
    """The phase and the amplitude of any state, from runs of at most `patience` steps."""

    step: Step
    cycle: Cycle
    patience: int

    def __call__(self, states: np.ndarray, anchors: np.ndarray | None = None) -> np.ndarray:
        """Return exp(i·phase) and the amplitude, as (M, 2). Both are 0 where the run never arrives.

        Each state is run until it is close to the limit cycle. There, its phase and its amplitude
        are linear in its offset from the nearest point of the cycle, with the response curves as
        gradients.

        With `anchors`, each state runs as long as its anchor does and is compared with the same
        point of the cycle, so that the values are smooth enough to differentiate.
        """
        cycle = self.cycle
        if anchors is None:
            step_counts, points, ends = self._run_to_cycle(states)
        else:
            step_counts, points, _ = self._run_to_cycle(anchors)
            ends = self._advance(states, step_counts)
        arrived = np.flatnonzero(step_counts >= 0)  # A run that never arrives has the count −1.
        step_counts = step_counts[arrived]
        points = points[arrived]
        offsets = self.step.offsets(ends[arrived], cycle.states[points])

        # Each step of the run added `frequency` radians to the phase, and multiplied the amplitude
        # by exp(`exponent`). Both are undone, to give the values at its start.
        phase_factors = np.zeros(len(states), complex)
        final_phases = cycle.phases[points] + np.vecdot(cycle.phase_response[points], offsets)
        phase_factors[arrived] = np.exp(1j * (final_phases - step_counts * cycle.frequency))
        amplitudes = np.zeros(len(states))
        if cycle.amplitude_response is not None:
            final_amplitudes = np.vecdot(cycle.amplitude_response[points], offsets)
            log_growths = np.minimum(-step_counts * cycle.exponent, MOST_LOG_GROWTH)
            amplitudes[arrived] = final_amplitudes * np.exp(log_growths)
        return np.column_stack([phase_factors, amplitudes])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.step.features(self.cycle.states))

    @np.errstate(over="ignore", invalid="ignore")
    def _run_to_cycle(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Run each state until it is within `LINEAR_RADIUS` of the cycle.

        Return the steps that this took, or −1 if it never arrived; the index of the cycle's nearest
        point; and the state at which the run ended.
        """
        step_counts = np.full(len(states), -1)
        points = np.zeros(len(states), int)
        ends = states.copy()
        running = np.arange(len(states))
        for count in range(self.patience):
            features = self.step.features(ends[running])
            is_finite = np.isfinite(features).all(axis=1)
            running = running[is_finite]
            distances, nearest = self._tree.query(
                features[is_finite], distance_upper_bound=LINEAR_RADIUS
            )
            has_arrived = np.isfinite(distances)
            step_counts[running[has_arrived]] = count
            points[running[has_arrived]] = nearest[has_arrived]
            running = running[~has_arrived]
            if not len(running):
                break
            ends[running] = self.step(ends[running])
        return step_counts, points, ends

    def _advance(self, states: np.ndarray, step_counts: np.ndarray) -> np.ndarray:
        """Return each state after its own number of steps."""
        ends = states.copy()
        for count in range(step_counts.max(initial=0)):
            is_running = step_counts > count
            ends[is_running] = self.step(ends[is_running])
        return ends


def cycle_without_responses(step: Step, run: np.ndarray, frequency: float) -> Cycle:
    """Return the cycle that a measured run goes round. Only its states are known."""
    curve = ClosedCurve(step, run, frequency)
    unknown = np.full((TABLE_POINTS, len(step.varying)), np.nan)
    return Cycle(frequency, np.nan, curve(curve.table_phases), unknown, unknown, None)


def cycle_with_responses(
    step: Step, run: np.ndarray, jacobians: np.ndarray, frequency: float, exponent: float
) -> tuple[Cycle, np.ndarray]:
    """Return the cycle that a run (steps, d) goes round, and the phase response along that run.

    The phase response is the gradient of the asymptotic phase, and the amplitude response is that
    of the slowest decaying coordinate across the cycle. The cycle holds both at evenly spread
    phases.

    `jacobians` (1 + draws, steps, d, d) are those of the step along the run, and then those of its
    draws: other steps that fit the data as well, whose scatter gives the error of the phase
    response. `exponent` is the slowest Floquet exponent after the 0. It and the angular `frequency`
    are for one step.
    """
    curve = ClosedCurve(step, run, frequency)
    states = curve(curve.table_phases)
    slightly_later = curve(curve.run_phases + DIFFERENCE_STEP)
    tangents = step.offsets(slightly_later, curve(curve.run_phases)) / DIFFERENCE_STEP

    phase_responses = _phase_responses(jacobians, tangents)
    phase_tables = np.array(
        [curve.interpolate(response, curve.table_phases) for response in phase_responses]
    )
    amplitude_response = _amplitude_response(jacobians[0], tangents, phase_responses[0], exponent)
    amplitude_table = None
    # It is not periodic if the slowest Floquet multiplier is negative or complex.
    if _is_periodic(amplitude_response, curve):
        amplitude_table = curve.interpolate(amplitude_response, curve.table_phases)
        amplitude_table = _normalised(amplitude_table, step, states)
    errors = half_width_from_draws(phase_tables)
    cycle = Cycle(frequency, exponent, states, phase_tables[0], errors, amplitude_table)
    return cycle, phase_responses[0]


def _phase_responses(jacobians: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    """Return the solutions of the adjoint equation Zₖ = Jₖᵀ·Zₖ₊₁, scaled so that Z·dK/dθ = 1.

    `jacobians` are (models, steps, d, d), `tangents` (steps, d), and the result (models, steps, d).
    """
    responses = np.empty(jacobians.shape[:3])
    response = np.broadcast_to(tangents[-1], responses[:, 0].shape)
    for k in reversed(range(len(tangents))):
        response = (response[:, None] @ jacobians[:, k])[:, 0]
        response = response / (response @ tangents[k])[:, None]
        responses[:, k] = response
    return responses


@np.errstate(over="ignore", invalid="ignore")
def _amplitude_response(
    jacobians: np.ndarray, tangents: np.ndarray, phase_response: np.ndarray, exponent: float
) -> np.ndarray:
    """Return the solution of Iₖ = exp(−exponent)·Jₖᵀ·Iₖ₊₁ that is orthogonal to the cycle."""
    responses = np.empty(tangents.shape)
    response = np.random.default_rng(0).normal(size=tangents.shape[1])
    for k in reversed(range(len(tangents))):
        response = response @ jacobians[k] * np.exp(-exponent)
        # Any part along the phase response would outgrow the rest, so it is projected out.
        response = response - (response @ tangents[k]) * phase_response[k]
        responses[k] = response
    return responses


def _is_periodic(response: np.ndarray, curve: ClosedCurve) -> bool:
    """Return whether a response along the run is a function of the phase alone.

    An amplitude response is not, if its multiplier is negative or complex.
    """
    values = response[: curve.fitted_steps]
    fitted = curve.interpolate(response, curve.run_phases[: curve.fitted_steps])
    return bool(np.linalg.norm(fitted - values) < PERIODICITY_TOLERANCE * np.linalg.norm(values))


def _normalised(response: np.ndarray, step: Step, states: np.ndarray) -> np.ndarray:
    """Return an amplitude response of unit RMS length, which is positive outside the cycle."""
    outward = step.offsets(states, states.mean(axis=0))
    sign = 1 if np.vdot(response, outward) >= 0 else -1
    return sign * response / np.sqrt((response**2).sum(axis=1).mean())
