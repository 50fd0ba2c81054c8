"""Propose limit cycles, from the learned step's long runs or from a measured run that settles.

Near the cycle a state's phase is that of the nearest point on it. If the cycle is real, the
training paths end near it, and their phase advances at one rate, which gives the period.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.signal import argrelmin
from scipy.spatial import KDTree
from scipy.special import stdtrit

from koopspec.attractors.evidence import STAYING_FRACTION
from koopspec.attractors.runs import NEAR, TAIL_STEPS, group_runs
from koopspec.attractors.step import Step
from koopspec.rates.exponents import LEAST_VARIANCE_FRACTION, Exponent
from koopspec.rates.proposals import Candidate, Proposal
from koopspec.snapshots.order import Order
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums

ORBIT_POINTS = 2000
"""The points at which an orbit is tabulated. A phase is known to half of their spacing."""
COMPARED_TIMES = 50
"""The times at which a run is compared with itself a period later."""
CLOSING_TOLERANCE = 0.02
"""How near a run must return to itself, as a fraction of the cycle's RMS size."""
FEWEST_SAMPLES_PER_TURN = 4
"""A spline follows an oscillation only if it has more samples than this in each turn."""
CONVERGENCE_RATIO = 0.2
"""A run settles if its distance from its last turn, a sixth before its end, is under this fraction
of that a third before its end. For a ring-down the ratio is 0.35 to 0.5."""
GATHERING_FRACTION = 0.2
"""The fraction of the runs that must end at a cycle, beyond twice those that start there."""
ENOUGH_GATHERING_RUNS = 9
"""So many such runs are enough, however small a fraction they are."""
MOST_PERIODS = 10
"""The longest lag over which the advance of the phase is measured, in periods."""
FEWEST_PERIODS = 1 / 8
"""The shortest such lag. Over less, an uneven pace along the cycle would decide the result."""
PHASE_TOLERANCE = 0.1
"""The median radians by which the measured phases may miss a steady advance."""
FREQUENCY_TOLERANCE = 0.05
"""The fraction by which the measured frequency may differ from the orbit's own."""
JACKKNIFE_BLOCKS = 10
"""The blocks of pairs whose scatter gives the frequency's standard error."""


@dataclass(frozen=True, eq=False)
class Orbit:
    """A closed curve, in the coordinates of `Step.features`."""

    period: float
    """In steps."""
    points: np.ndarray
    """(ORBIT_POINTS, features), evenly spread in time over one period."""

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @property
    def rms_size(self) -> float:
        return float(np.linalg.norm(self.points.std(axis=0)))

    def distances(self, features: np.ndarray) -> np.ndarray:
        return self.tree.query(features)[0]


def propose_limit_cycles(step: Step, tails: np.ndarray, data: Pairs) -> list[Proposal]:
    """Return a proposal for each closed orbit that the data go round, the most precise first.

    The orbits are those of `tails`, the ends of the step's long runs, and of the data themselves.
    """
    orbits = [_closed_orbit(step.features(group[0])) for group in group_runs(step, tails)]
    orbits.append(_orbit_reached_by_data(step.features(data.x), data.order))
    proposals = []
    for orbit in filter(None, orbits):
        if exponent := _measure_exponent(orbit, step, data):
            proposals.append(_phase_proposal(orbit, exponent, step))
    return sorted(proposals, key=lambda proposal: proposal.exponent.half_width.imag)


def _closed_orbit(run: np.ndarray) -> Orbit | None:
    """Return the orbit of a run (steps, features) up to its first return to itself, if any."""
    size = np.sqrt(run.var(axis=0).sum())
    if size < NEAR:  # It has settled at an equilibrium.
        return None
    spline = CubicSpline(np.arange(len(run)), run)

    def mismatch(lag: float) -> float:
        """Return the RMS distance between the run and itself `lag` steps later, over its size."""
        times = np.linspace(0, len(run) - 1 - lag, COMPARED_TIMES)
        return np.linalg.norm(spline(times + lag) - spline(times)) / np.sqrt(len(times)) / size

    longest_lag = len(run) * 3 // 4  # A quarter of the run is left to compare.
    mismatches = np.array([mismatch(lag) for lag in range(longest_lag)])
    for lag in argrelmin(mismatches)[0]:
        best = minimize_scalar(mismatch, bounds=(lag - 1, lag + 1), options={"xatol": 1e-7})
        if best.fun < CLOSING_TOLERANCE:
            orbit = Orbit(best.x, spline(np.arange(ORBIT_POINTS) * best.x / ORBIT_POINTS))
            return orbit if _has_true_period(orbit) else None
    return None


def _has_true_period(orbit: Orbit) -> bool:
    """Return whether the orbit's fundamental has power, and its strongest harmonic is resolved.

    Two tones, or samples too far apart to trace one, may also close after many turns.
    """
    powers = (np.abs(np.fft.rfft(orbit.points, axis=0)[1:]) ** 2).sum(axis=1)
    strongest_harmonic = 1 + powers.argmax()
    if strongest_harmonic > 1 and orbit.period <= FEWEST_SAMPLES_PER_TURN * strongest_harmonic:
        return False
    return bool(powers[0] > LEAST_VARIANCE_FRACTION * powers.sum())


def _orbit_reached_by_data(features: np.ndarray, order: Order) -> Orbit | None:
    """Return the orbit on which the longest measured run settles, if the runs gather there.

    `features` are the standardised first states of the pairs, and `order` places each in its run,
    an unbroken stretch of the data. The orbit is the last turn of the longest run. The result is
    None unless that run converges on it, and clearly more runs end near it than start there.
    """
    # `ahead` counts the steps from a pair to the end of its run.
    length = order.ahead.max()
    rows = order.later(np.arange(length)[::-1], np.full(length, order.ahead.argmax()))
    backwards = features[rows]
    sixth = length // 6
    if sixth <= FEWEST_SAMPLES_PER_TURN:  # The last sixth is too short to hold a turn.
        return None
    orbit = _closed_orbit(backwards[: min(sixth, TAIL_STEPS)])
    if orbit is None:
        orbit = _closed_orbit(backwards[: min(2 * sixth, TAIL_STEPS)])
    if orbit is None:
        return None

    # The distances are means over one turn, a sixth and a third of the run before its end.
    turn = int(orbit.period)
    late_distance = orbit.distances(backwards[sixth:][:turn]).mean()
    earlier_distance = orbit.distances(backwards[2 * sixth :][:turn]).mean()
    # Either the run is already on the orbit, to half the tolerance by which that closes, or its
    # distance is shrinking fast.
    has_arrived = late_distance < CLOSING_TOLERANCE / 2 * orbit.rms_size
    is_converging = late_distance < CONVERGENCE_RATIO * earlier_distance
    if not (has_arrived or is_converging):
        return None

    first_distances = orbit.distances(features[order.position == 0])
    last_distances = orbit.distances(features[order.ahead == 1])
    if not len(first_distances) or not _runs_gather(first_distances, last_distances):
        return None
    return Orbit(orbit.period, orbit.points[::-1])  # It was traced backwards in time.


def _settled_radius(last_distances: np.ndarray) -> float:
    """Return the distance from an orbit within which the runs that have reached it end."""
    arrived = last_distances[last_distances < NEAR]
    if not len(arrived):
        return NEAR
    # Three medians cover the scatter of noise. Without noise, the table's spacing sets a floor.
    return min(NEAR, 3 * np.median(arrived) + 1e-3)


def _runs_gather(first_distances: np.ndarray, last_distances: np.ndarray) -> bool:
    """Return whether clearly more runs end at an orbit than start there.

    Orbits of a conservative system pass near any closed curve, but do not gather at it.
    """
    radius = _settled_radius(last_distances)
    started = np.sum(first_distances < radius)
    ended = np.sum(last_distances < radius)
    needed_excess = min(GATHERING_FRACTION * len(last_distances), ENOUGH_GATHERING_RUNS)
    return bool(ended >= 2 * started + needed_excess)


def _measure_exponent(orbit: Orbit, step: Step, data: Pairs) -> Exponent | None:
    """Return iω for the frequency ω at which the data go round the orbit, or None if they do not.

    ω is in radians a step. A state's phase is that of the nearest of the orbit's points, which are
    evenly spread in time. The growth rate is 0. Its half-width is the rate of growth that the
    data's distance from the orbit could hide.
    """
    order = data.order
    x_distances, x_points = orbit.tree.query(step.features(data.x))
    y_distances, y_points = orbit.tree.query(step.features(data.y))
    # `position` counts from the start of a pair's run, and `ahead` the steps to its end.
    first_distances = x_distances[order.position == 0]
    last_distances = y_distances[order.ahead == 1]
    if len(first_distances):
        runs_stay = np.mean(last_distances < NEAR) >= STAYING_FRACTION
        if not (runs_stay or _runs_gather(first_distances, last_distances)):
            return None

    # A state is on the orbit if it is as near as the settled runs end, or is among the nearest
    # quarter of the states. In neither case may it be farther off than `NEAR`.
    lower_quartile = np.quantile(x_distances, 0.25)
    radius = min(NEAR, max(_settled_radius(last_distances), lower_quartile))
    is_on_orbit = x_distances <= radius
    if not is_on_orbit.any():
        return None
    # The phase may settle later than the distance does, so long runs give only their second half.
    always_kept_steps = 2 * orbit.period  # A run's last two periods are kept in any case.
    is_on_orbit &= order.ahead <= max(np.median(order.ahead[is_on_orbit]), always_kept_steps)
    # The lag is one that half of those states can be followed for, up to `MOST_PERIODS`.
    lag = max(1, int(min(MOST_PERIODS * orbit.period, np.median(order.ahead[is_on_orbit]))))
    starts, ends = order.apart_by(lag - 1)  # So y[ends] comes `lag` steps after x[starts].
    is_kept = is_on_orbit[starts] & (y_distances[ends] <= radius)
    starts, ends = starts[is_kept], ends[is_kept]
    fewest_starts = 2 * JACKKNIFE_BLOCKS  # This gives each block of the jackknife two.
    # States that are fewer than `order.apart` steps apart share samples, and so their noise.
    if lag < max(FEWEST_PERIODS * orbit.period, order.apart) or len(starts) < fewest_starts:
        return None

    phase_advances = 2 * np.pi * (y_points[ends] - x_points[starts]) / ORBIT_POINTS
    measured = _measure_frequency(phase_advances, lag, 2 * np.pi / orbit.period)
    if measured is None:
        return None
    frequency, frequency_half_width = measured
    growth_half_width = np.median(x_distances[starts] + y_distances[ends]) / orbit.rms_size / lag
    return Exponent(1j * frequency, complex(growth_half_width, frequency_half_width))


def _measure_frequency(
    phase_advances: np.ndarray, lag: int, expected: float
) -> tuple[float, float] | None:
    """Return the angular frequency and its half-width, from advances of the phase over `lag` steps.

    The advances are known only up to whole turns, which the `expected` frequency counts. Return
    None if they scatter, or if they disagree with it.
    """
    errors = np.angle(np.exp(1j * (phase_advances - expected * lag)))
    offset = np.median(errors)
    scatter = np.median(np.abs(errors - offset))
    if scatter > PHASE_TOLERANCE or abs(offset) > FREQUENCY_TOLERANCE * expected * lag:
        return None
    blocks = np.array_split(errors, JACKKNIFE_BLOCKS)
    sums, counts = jackknife_sums(np.array([[block.sum(), len(block)] for block in blocks])).T
    sampling_error = stdtrit(JACKKNIFE_BLOCKS - 1, 0.975) * jackknife_error(sums / counts)[0]
    rounding_error = np.pi / ORBIT_POINTS
    return expected + offset / lag, (sampling_error + abs(offset) + rounding_error) / lag


def _phase_proposal(orbit: Orbit, exponent: Exponent, step: Step) -> Proposal:
    """Return the exponent with exp(i·phase) as its function, which holds near the orbit."""

    def phase_factor(states: np.ndarray) -> np.ndarray:
        _, nearest_points = orbit.tree.query(step.features(states))
        return np.exp(2j * np.pi * nearest_points / ORBIT_POINTS)

    def is_near(states: np.ndarray) -> np.ndarray:
        return orbit.distances(step.features(states)) < NEAR

    candidate = Candidate(
        lambda paths: paths.signal(phase_factor), exponent.value, variance_fraction=1.0
    )
    return Proposal(exponent, candidate, domain=is_near)
