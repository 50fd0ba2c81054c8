"""A limit cycle, proposed by the forecast's long runs or by a run of the data that settles.

Near the cycle a state's phase is that of the nearest point on it. If the cycle is real, the
training paths end near it, and their phase advances at one rate, which gives the period.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.signal import argrelmin
from scipy.spatial import KDTree
from scipy.special import stdtrit

from koopspec.attractors.evidence import STAYING
from koopspec.attractors.runs import NEAR, TAIL_STEPS, groups_of
from koopspec.attractors.step import Step
from koopspec.rates.exponents import LEAST_SHARE, Exponent
from koopspec.rates.proposals import Candidate, Proposal
from koopspec.snapshots.order import Order
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums

POINTS = 2000
BLOCKS = 10
CLOSED = 0.02
"""How near a run must return to itself, as a share of the cycle's RMS size."""
TRACED = 4
"""The samples in a turn from which a spline follows it."""
CONVERGING = 0.2
"""A run's distance from its last turn, a sixth before its end, over that a third before. A
ring-down has 0.35 to 0.5."""
GATHERED = 0.2
ENOUGH = 9
"""The runs that must gather at a cycle, beyond twice those that start there: a share of them all,
or so many."""
PHASE_MISS = 0.1
"""The median radians by which phases may miss a steady advance."""


def limit_cycles(step: Step, tails: np.ndarray, data: Pairs) -> list[Proposal]:
    """Those on which the step's settled runs, or the data, close; the best measured first."""
    orbits = [_closed_orbit(step.features(group[0])) for group in groups_of(step, tails)]
    orbits.append(_reached_orbit(step.features(data.x), data.order))
    proposals = (_measured(*orbit, step, data) for orbit in orbits if orbit)
    return sorted(filter(None, proposals), key=lambda proposal: proposal.claim.margin.imag)


def _reached_orbit(x: np.ndarray, order: Order) -> tuple[float, np.ndarray] | None:
    """The closed orbit on which the longest run ends, if it settles and the others gather there."""
    length = order.ahead.max()
    back = x[order.later(np.arange(length)[::-1], np.full(length, order.ahead.argmax()))]
    sixth = length // 6
    tails = (back[: min(count * sixth, TAIL_STEPS)] for count in (1, 2) if sixth > TRACED)
    if not (cycle := next(filter(None, map(_closed_orbit, tails)), None)):
        return None
    tree = KDTree(cycle[1])
    late, earlier = (tree.query(back[k * sixth :][: int(cycle[0])])[0].mean() for k in (1, 2))
    settles = late < max(CLOSED / 2 * np.linalg.norm(cycle[1].std(axis=0)), CONVERGING * earlier)
    first, last = (tree.query(x[rows])[0] for rows in (order.position == 0, order.ahead == 1))
    gathers = len(first) and _gathers(first, last)
    return (cycle[0], cycle[1][::-1]) if settles and gathers else None


def _settled_within(last: np.ndarray) -> float:
    """The distance from a cycle within which the runs that have reached it end."""
    arrived = last[last < NEAR]
    return min(NEAR, 3 * np.median(arrived) + 1e-3) if len(arrived) else NEAR


def _gathers(first: np.ndarray, last: np.ndarray) -> bool:
    """Whether more runs end at a cycle than start there, by their first and last distances.

    Orbits of a conservative system pass near any closed curve, but do not gather at it.
    """
    radius = _settled_within(last)
    started, ended = np.sum(first < radius), np.sum(last < radius)
    return bool(ended >= 2 * started + min(GATHERED * len(last), ENOUGH))


def _closed_orbit(path: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The steps after which a run first returns to itself, and points evenly spread in time."""
    size, curve = np.sqrt(path.var(axis=0).sum()), CubicSpline(np.arange(len(path)), path)
    if size < NEAR:
        return None

    def miss(lag: float) -> float:
        times = np.linspace(0, len(path) - 1 - lag, 50)
        return np.linalg.norm(curve(times + lag) - curve(times)) / np.sqrt(len(times)) / size

    misses = np.array([miss(lag) for lag in range(len(path) * 3 // 4)])
    for lag in argrelmin(misses)[0]:
        best = minimize_scalar(miss, bounds=(lag - 1, lag + 1), options={"xatol": 1e-7})
        if best.fun < CLOSED:
            points = curve(np.arange(POINTS) * best.x / POINTS)
            # Two tones, or samples too far apart to trace one, may close after many turns.
            power = (np.abs(np.fft.rfft(points, axis=0)[1:]) ** 2).sum(axis=1)
            traced = power.argmax() == 0 or best.x > TRACED * (1 + power.argmax())
            return (best.x, points) if traced and power[0] > LEAST_SHARE * power.sum() else None
    return None


def _measured(period: float, cycle: np.ndarray, step: Step, data: Pairs) -> Proposal | None:
    """The orbit's phase, with the frequency at which the data go round it, if they do."""
    tree, order = KDTree(cycle), data.order
    starts, before = tree.query(step.features(data.x))
    ends, after = tree.query(step.features(data.y))
    first, last = starts[order.position == 0], ends[order.ahead == 1]
    if len(first) and np.mean(last < NEAR) < STAYING and not _gathers(first, last):
        return None
    close = min(NEAR, max(_settled_within(last), np.quantile(starts, 0.25)))
    on_cycle = starts <= close
    if not on_cycle.any():
        return None
    # The phase may settle later than the distance does, so long runs give only their second half.
    on_cycle &= order.ahead <= max(np.median(order.ahead[on_cycle]), 2 * period)
    lag = max(1, int(min(10 * period, np.median(order.ahead[on_cycle]))))
    rows, later = order.apart_by(lag - 1)
    kept = on_cycle[rows] & (ends[later] <= close)
    rows, later, turn = rows[kept], later[kept], 2 * np.pi / period
    if lag < max(period / 8, order.apart) or len(rows) < 2 * BLOCKS:
        return None
    advance = 2 * np.pi * (after[later] - before[rows]) / POINTS
    misses = np.angle(np.exp(1j * (advance - turn * lag)))
    shift = np.median(misses)
    if np.median(np.abs(misses - shift)) > PHASE_MISS or abs(shift) > 0.05 * turn * lag:
        return None
    blocks = np.array([[each.sum(), len(each)] for each in np.array_split(misses, BLOCKS)])
    error = jackknife_error(np.divide(*jackknife_sums(blocks).T))[0]
    margin = (stdtrit(BLOCKS - 1, 0.975) * error + abs(shift) + np.pi / POINTS) / lag
    growth = np.median(starts[rows] + ends[later]) / np.linalg.norm(cycle.std(axis=0)) / lag
    claim = Exponent(1j * (turn + shift / lag), complex(growth, margin))

    def phase(states: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * tree.query(step.features(states))[1] / POINTS)

    def is_near(states: np.ndarray) -> np.ndarray:
        return tree.query(step.features(states))[0] < NEAR

    candidate = Candidate(lambda paths: paths.signal(phase), claim.exponent, variance_share=1.0)
    return Proposal(claim, candidate, domain=is_near)
