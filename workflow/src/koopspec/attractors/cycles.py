"""A limit cycle of the learned step, with its asymptotic phase and its amplitude function.

Near the cycle K(θ), the phase of a state x is θ + Z(θ)·(x − K(θ)), and its amplitude is
I(θ)·(x − K(θ)). Z is the phase response curve and I the amplitude response curve. Any other state
is carried that near by the step, and the time that this took is taken back out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.spatial import KDTree

from koopspec.attractors.averages import strongest_frequency
from koopspec.attractors.refinement import half_width
from koopspec.attractors.step import NUDGE, Step
from koopspec.snapshots.angles import embed, recover, wrap

POINTS = 4096
HARMONICS = 128
PHASES_PER_HARMONIC = 6
CLOSED = 0.01
"""How far a run's states may lie from one closed curve, as a share of its RMS size."""
MOST_LOOPS = 12
"""The loops after which an orbit may close, as those of a doubled period or a burst do."""
PERIODIC = 0.05
"""The share by which an amplitude response may differ from one turn to the next."""
LANDED = 3e-3
"""The distance within which the linear formulas hold. Their error in the phase is its square."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """Its curves are tabulated at evenly spread phases from 0, where the first coordinate peaks."""

    frequency: float
    """The radians that the phase gains in a step."""
    exponent: float
    """The slowest Floquet exponent after the 0, for one step."""
    states: np.ndarray
    phase_response: np.ndarray
    phase_response_error: np.ndarray
    amplitude_response: np.ndarray | None
    """None unless the slowest multiplier is real and positive. The responses are per standard
    deviation of the coordinates that vary."""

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
        """exp(i·phase) and the amplitude, as (M, 2). Both are 0 where the run never arrives.

        With `anchors`, each state runs as long as its anchor does and lands at the same point, so
        that the values are smooth enough to differentiate.
        """
        cycle = self.cycle
        steps, places, ends = self._landings(states if anchors is None else anchors)
        if anchors is not None:
            ends = self._carried(states, steps)
        arrived = np.flatnonzero(steps >= 0)
        steps, places = steps[arrived], places[arrived]
        offsets = self.step.offsets(ends[arrived], cycle.states[places])
        phases = cycle.phases[places] + np.vecdot(cycle.phase_response[places], offsets)
        values = np.zeros((len(states), 2), complex)
        values[arrived, 0] = np.exp(1j * (phases - steps * cycle.frequency))
        if cycle.amplitude_response is not None:
            amplitudes = np.vecdot(cycle.amplitude_response[places], offsets)
            values[arrived, 1] = amplitudes * np.exp(np.minimum(-steps * cycle.exponent, 500))
        return values

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.step.features(self.cycle.states))

    @np.errstate(over="ignore", invalid="ignore")
    def _landings(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each state: its steps to the cycle or −1, the point that it lands at, and its end."""
        steps = np.full(len(states), -1)
        places = np.zeros(len(states), int)
        ends = states.copy()
        waiting = np.arange(len(states))
        for count in range(self.patience):
            features = self.step.features(ends[waiting])
            is_finite = np.isfinite(features).all(axis=1)
            waiting = waiting[is_finite]
            distances, nearest = self._tree.query(features[is_finite], distance_upper_bound=LANDED)
            has_landed = np.isfinite(distances)
            steps[waiting[has_landed]] = count
            places[waiting[has_landed]] = nearest[has_landed]
            waiting = waiting[~has_landed]
            if not len(waiting):
                break
            ends[waiting] = self.step(ends[waiting])
        return steps, places, ends

    def _carried(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        ends = states.copy()
        for count in range(steps.max(initial=0)):
            ends[steps > count] = self.step(ends[steps > count])
        return ends


def closing_frequency(features: np.ndarray, tolerance: float = CLOSED) -> float | None:
    """The frequency at which a run (steps, ·) goes round one closed curve, if it does.

    Sorted by the right phase its states jump least, and each lies between its two neighbours.
    """
    candidates = strongest_frequency(features) / np.arange(1, MOST_LOOPS + 1)
    phases = np.outer(candidates, np.arange(len(features))) % (2 * np.pi)
    orders = np.argsort(phases, axis=1)
    best = int(np.argmin([np.sum(np.diff(features[order], axis=0) ** 2) for order in orders]))
    curve = features[orders[best]]
    gaps = np.diff(phases[best, orders[best]])[:, None] + 1e-300
    between = curve[:-2] + gaps[:-1] / (gaps[:-1] + gaps[1:]) * (curve[2:] - curve[:-2])
    miss = np.mean((curve[1:-1] - between) ** 2) / curve.var(axis=0).mean()
    return float(candidates[best]) if miss < tolerance**2 else None


class FourierSeries:
    """Fits periodic curves to values at the phases of a run.

    A slight penalty on curvature fills the gaps where the run repeats only a few phases, as it
    does if the period is a whole number of steps.
    """

    def __init__(self, phases: np.ndarray) -> None:
        self._highest = min(HARMONICS, len(phases) // PHASES_PER_HARMONIC)
        orders = np.arange(-self._highest, self._highest + 1)
        design = np.exp(1j * np.outer(phases, orders))
        gram = design.conj().T @ design / len(phases) + np.diag(1e-12 * orders**4.0 + 1e-14)
        self._solver = np.linalg.solve(gram, design.conj().T / len(phases))

    def __call__(self, values: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The curve through `values` (steps, ·), at these phases."""
        coefficients = self._solver @ values
        turns = np.exp(1j * phases)[:, None]
        return (polyval(turns, coefficients, tensor=False) / turns**self._highest).real


class Curve:
    """The closed curve that a run (steps, d) goes round, as a function of the run's phase."""

    def __init__(self, step: Step, run: np.ndarray, frequency: float) -> None:
        self.periods = step.periods
        self.start = run[:1]
        self.run_phases = frequency * np.arange(len(run))
        # The rest of the run is for the adjoint, which runs backwards and first has to converge.
        self.kept = 2 * len(run) // 3
        self.embedded = embed(run[: self.kept], step.periods)
        self.series = FourierSeries(self.run_phases[: self.kept])
        # The table begins where the first coordinate peaks or, if it is an angle that winds, wraps.
        grid = 2 * np.pi * np.arange(POINTS) / POINTS
        self.grid = grid + grid[self(grid)[:, 0].argmax()]

    def __call__(self, phases: np.ndarray) -> np.ndarray:
        states = recover(self.series(self.embedded, phases)[None], self.start, self.periods)[0]
        return wrap(states, self.periods)


def bare_cycle(step: Step, run: np.ndarray, frequency: float) -> Cycle:
    """A cycle of which only the curve is known, from a measured run."""
    curve = Curve(step, run, frequency)
    unknown = np.full((POINTS, len(step.varying)), np.nan)
    return Cycle(frequency, np.nan, curve(curve.grid), unknown, unknown, None)


def cycle_along(
    step: Step, run: np.ndarray, jacobians: np.ndarray, frequency: float, exponent: float
) -> tuple[Cycle, np.ndarray]:
    """The cycle that a run (steps, d) goes round, and the phase response along that run.

    `jacobians` (steps, d, d) are those of the step along it, and on a first axis then those of the
    resampled steps, whose scatter gives the error of the phase response.
    """
    curve = Curve(step, run, frequency)
    kept, series, grid, run_phases = curve.kept, curve.series, curve.grid, curve.run_phases
    tangents = step.offsets(curve(run_phases + NUDGE), curve(run_phases)) / NUDGE
    responses = _phase_responses(jacobians, tangents)
    curves = np.array([series(response[:kept], grid) for response in responses])
    amplitude = _amplitude_response(jacobians[0], tangents, responses[0], exponent)[:kept]
    misfit = np.linalg.norm(series(amplitude, run_phases[:kept]) - amplitude)
    is_periodic = misfit < PERIODIC * np.linalg.norm(amplitude)
    cycle = Cycle(
        frequency,
        exponent,
        curve(grid),
        curves[0],
        half_width(curves),
        _standard_scale(series(amplitude, grid), step, curve(grid)) if is_periodic else None,
    )
    return cycle, responses[0]


def _phase_responses(jacobians: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    """The solutions of the adjoint equation Zₖ = Jₖᵀ·Zₖ₊₁, scaled so that Z·dK/dθ = 1."""
    responses = np.empty(jacobians.shape[:3])
    response = np.broadcast_to(tangents[-1], responses[:, 0].shape)
    for k in reversed(range(len(tangents))):
        response = (response[:, None] @ jacobians[:, k])[:, 0]
        responses[:, k] = response = response / (response @ tangents[k])[:, None]
    return responses


@np.errstate(over="ignore", invalid="ignore")
def _amplitude_response(
    jacobians: np.ndarray, tangents: np.ndarray, phase_response: np.ndarray, exponent: float
) -> np.ndarray:
    """The solution of Iₖ = exp(−exponent)·Jₖᵀ·Iₖ₊₁ that is orthogonal to the cycle."""
    responses = np.empty(tangents.shape)
    response = np.random.default_rng(0).normal(size=tangents.shape[1])
    for k in reversed(range(len(tangents))):
        response = response @ jacobians[k] * np.exp(-exponent)
        responses[k] = response = response - (response @ tangents[k]) * phase_response[k]
    return responses


def _standard_scale(response: np.ndarray, step: Step, states: np.ndarray) -> np.ndarray:
    """With unit RMS length, and the sign that makes the amplitude positive outside the cycle."""
    outward = step.offsets(states, states.mean(axis=0))
    sign = 1 if np.vdot(response, outward) >= 0 else -1
    return sign * response / np.sqrt((response**2).sum(axis=1).mean())
