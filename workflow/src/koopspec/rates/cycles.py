"""A limit cycle's period: the forecast or a run proposes it, and held-out data test and refine it.

Near the cycle a state's phase is that of the nearest point on it. If the cycle is real, held-out
paths end near it, and their phase advances at one rate.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.signal import argrelmin
from scipy.spatial import KDTree
from scipy.special import stdtrit

from koopspec.forecasting.attractors import NEAR, TAIL_STEPS, attractors, settled_runs
from koopspec.forecasting.runs import Runner
from koopspec.rates.claims import LEAST_SHARE, Claim
from koopspec.snapshots.angles import Periods, embed
from koopspec.snapshots.order import Order
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums
from koopspec.snapshots.scaling import Scaler

PROBES, POINTS, BLOCKS = 40, 2000, 10
CLOSED = 0.02
"""How near a run must return to itself, as a share of the cycle's RMS size."""
TRACED = 4
"""The samples in a turn from which a spline follows it."""
CONVERGING = 0.2
"""A run's distance from its last turn, a sixth before its end, over that a third before. A
ring-down has 0.35 to 0.5."""
PHASE_MISS = 0.1
"""The median radians by which held-out phases may miss a steady advance."""


def limit_cycles(runner: Runner, train: Pairs, test: Pairs, periods: Periods) -> list[Claim]:
    scaler = Scaler.of(embed(train.x, periods))
    tails = scaler(embed(settled_runs(runner, train, PROBES), periods))
    cycles = [_closed_orbit(group[0]) for group in (attractors(tails) if len(tails) else [])]
    x, y = (scaler(embed(each, periods)) for each in (test.x, test.y))
    claims = (_tested(*cycle, x, y, test) for cycle in cycles if cycle)
    if found := [claim for claim in claims if claim]:
        return found
    # A forecast that is slightly unstable in the long run proposes nothing.
    cycle = _reached_orbit(scaler(embed(train.x, periods)), train.order)
    return [claim] if cycle and (claim := _tested(*cycle, x, y, test)) else []


def _reached_orbit(x: np.ndarray, order: Order) -> tuple[float, np.ndarray] | None:
    """The closed orbit on which the longest run ends, if it settles and the others gather there."""
    length = order.ahead.max()
    back = x[order.later(np.arange(length)[::-1], np.full(length, order.ahead.argmax()))]
    sixth = length // 6
    tails = (back[: min(count * sixth, TAIL_STEPS)] for count in (1, 2) if sixth > TRACED)
    if not (cycle := next(filter(None, map(_closed_orbit, tails)), None)):
        return None
    tree, near = KDTree(cycle[1]), NEAR * np.sqrt(x.shape[1])
    late, earlier = (tree.query(back[k * sixth :][: int(cycle[0])])[0].mean() for k in (1, 2))
    settles = late < max(CLOSED / 2 * np.linalg.norm(cycle[1].std(axis=0)), CONVERGING * earlier)
    first, last = (tree.query(x[rows])[0] for rows in (order.position == 0, order.ahead == 1))
    gathers = len(first) and np.mean(last < near) >= _gathered(np.mean(first < near))
    return (cycle[0], cycle[1][::-1]) if settles and gathers else None


def _gathered(share: float) -> float:
    """The share of runs that must end near a cycle, if this share starts there."""
    return 2 * share + 0.2


def _closed_orbit(path: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The steps after which a run first returns to itself, and points evenly spread in time."""
    size, curve = np.sqrt(path.var(axis=0).mean()), CubicSpline(np.arange(len(path)), path)
    if size < NEAR:
        return None

    def miss(lag: float) -> float:
        times = np.linspace(0, len(path) - 1 - lag, 50)
        return np.sqrt(np.mean((curve(times + lag) - curve(times)) ** 2)) / size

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


def _tested(
    period: float, cycle: np.ndarray, x: np.ndarray, y: np.ndarray, test: Pairs
) -> Claim | None:
    tree, order, near = KDTree(cycle), test.order, NEAR * np.sqrt(x.shape[1])
    (starts, before), (ends, after) = tree.query(x), tree.query(y)
    # Orbits of a conservative system pass near any closed curve, but do not gather at it.
    # The held-out end of a single run has no start of its own by which to tell.
    first, last = starts[order.position == 0], ends[order.ahead == 1]
    if len(first) and np.mean(last < near) < min(0.8, _gathered(np.mean(first < near))):
        return None
    settled = 3 * np.median(last[last < near]) + 1e-3 if (last < near).any() else near
    close = min(near, max(settled, np.quantile(starts, 0.25)))
    if not (starts <= close).any():
        return None
    lag = max(1, int(min(10 * period, np.median(order.ahead[starts <= close]))))
    rows, later = order.apart_by(lag - 1)
    kept = (starts[rows] <= close) & (ends[later] <= close)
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
    return Claim(1j * (turn + shift / lag), complex(growth, margin))
