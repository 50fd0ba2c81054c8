"""The exponents of equilibria that the data come near, from a polynomial fitted around each.

A local fit has a known error, where the Jacobian of a network has none.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import root

from koopspec.forecasting.committee import Committee
from koopspec.rates.claims import Claim
from koopspec.rates.signals import Timeline
from koopspec.snapshots.angles import Periods, wrap
from koopspec.snapshots.resampling import wild_signs
from koopspec.snapshots.scaling import Scaler

MOST_COORDINATES = 4
"""Inputs included. In more, no data are dense enough."""
DEGREE = 4
PAIRS_PER_TERM = (5, 20, 80)
"""The neighbourhoods that are tried."""
STARTS, APART = 12, 0.3
"""The slowest states from which a search starts, and the standard deviations between them."""
NEAREST, NUDGE, DOUBT = (20, 5), 0.01, 1.25
"""Around an equilibrium that is never reached: one pair in so many is fitted; the forecaster's
finite difference, in standard deviations; and the factor of safety on the margin."""
DRAWS = 40
WIDEST = 0.05
"""The largest margin, as a share of the exponent."""


@dataclass(frozen=True, eq=False)
class Flow:
    """States and inputs in standard deviations, with each state's change in one step."""

    points: np.ndarray
    changes: np.ndarray
    periods: Periods

    def around(self, centre: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
        """The nearest points, from `centre` and over the radius; their changes; the radius."""
        offsets = wrap(self.points - centre, self.periods)
        distances = np.linalg.norm(offsets, axis=1)
        rows = np.argpartition(distances, count - 1)[:count]
        radius = distances[rows].max() + 1e-300
        return offsets[rows] / radius, self.changes[rows] / radius, radius


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def equilibria(line: Timeline, periods: Periods) -> list[Claim]:
    """Those at the mean input, the most stable first."""
    width, raw = line.x.shape[1], wrap(np.hstack([line.x, line.inputs]), periods)
    scaler = Scaler.of(raw)
    if raw.shape[1] > MOST_COORDINATES or not scaler.varying.all():
        return []
    mean, spread = scaler.centre, scaler.spread
    turns = {index: period / spread[index] for index, period in periods.items()}
    flow = Flow(scaler(raw), wrap(line.y - line.x, periods) / spread[:width], turns)
    terms = len(_powers(raw.shape[1], DEGREE))
    counts = [each * terms for each in PAIRS_PER_TERM if each * terms <= len(raw)]
    found: list[tuple[np.ndarray, list[Claim]]] = []
    for start in _slowest(flow) if counts else []:
        known = [centre for centre, _ in found]
        tries = [each for count in counts if (each := _settle(flow, start, count, known))]
        if tries:
            centre, values, margins = min(tries, key=lambda each: np.max(each[2] / abs(each[1])))
            state = wrap(mean + spread * centre, periods)[:width]
            pairs = zip(values, margins, strict=True)
            own = [
                Claim(s, (1 + 1j) * m, state)
                for s, m in pairs
                if s.imag >= 0 and m < WIDEST * abs(s)
            ]
            found += [(centre, own)] if own else []
    groups = sorted((own for _, own in found), key=lambda own: max(c.exponent.real for c in own))
    return [claim for own in groups for claim in own]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def encircled(line: Timeline, step: Committee) -> list[Claim]:
    """The exponents of an equilibrium that the data go round but never reach, by the forecaster.

    Linear fits to the nearest pairs must bear them out. The margin covers the gap to those, and
    what their change with the amplitude leaves in doubt.
    """
    scaler, units = Scaler.of(line.x), np.eye(line.x.shape[1])

    def change(points: np.ndarray) -> np.ndarray:
        states = scaler.centre + scaler.spread * np.atleast_2d(points)
        return (step(states, np.empty((len(states), 0))) - states) / scaler.spread

    centre = root(lambda point: change(point)[0], np.zeros(len(units)))
    counts = [len(line.x) // each for each in NEAREST]
    if not centre.success or counts[0] < PAIRS_PER_TERM[1] * len(units):
        return []
    flow, local, squares = Flow(scaler(line.x), (line.y - line.x) / scaler.spread, {}), [], []
    for count in counts:
        offsets, changes, radius = flow.around(centre.x, count)
        if np.linalg.norm(offsets.mean(axis=0)) > APART:
            return []
        local.append(_exponents(np.linalg.lstsq(offsets, changes)[0]))
        squares.append(radius**2 * np.mean(offsets**2))
    values = _exponents(
        (change(centre.x + NUDGE * units) - change(centre.x - NUDGE * units)) / (2 * NUDGE)
    )
    drift = _distances(*local)[np.abs(values[:, None] - local[0]).argmin(axis=1)]
    margins = np.hypot(_distances(values, local[0]), drift * squares[0] / np.ptp(squares))
    state = scaler.centre + scaler.spread * centre.x
    pairs = zip(values, DOUBT * margins, strict=True)
    return [Claim(s, (1 + 1j) * m, state) for s, m in pairs if m < 2 * WIDEST * s.imag]


def _exponents(slopes: np.ndarray) -> np.ndarray:
    return np.log(np.linalg.eigvals(np.eye(len(slopes)) + slopes).astype(complex))


def _slowest(flow: Flow) -> list[np.ndarray]:
    width = flow.changes.shape[1]
    speeds = np.linalg.norm(flow.changes, axis=1)
    unrest = speeds / np.median(speeds) + np.linalg.norm(flow.points[:, width:], axis=1)
    waiting, starts = flow.points[np.argsort(unrest)[: len(unrest) // 4]], list[np.ndarray]()
    while len(waiting) and len(starts) < STARTS:
        starts.append(waiting[0] * (np.arange(waiting.shape[1]) < width))
        waiting = waiting[np.linalg.norm(wrap(waiting - waiting[0], flow.periods), axis=1) > APART]
    return starts


def _settle(
    flow: Flow, centre: np.ndarray, count: int, known: list[np.ndarray]
) -> tuple[np.ndarray, ...] | None:
    """Newton's method, with a fresh fit at each step: the state, its exponents, their margins."""
    width, powers = flow.changes.shape[1], _powers(len(centre), DEGREE)
    for _ in range(8):
        offsets, changes, radius = flow.around(centre, count)
        design = np.prod(offsets[:, None] ** powers, axis=2)
        if np.linalg.cond(design) > 1e7:  # The data lie on a curve, and say nothing across it.
            return None
        solver = np.linalg.pinv(design)
        step, misses = _newton(solver @ changes, powers)[0], changes - design @ (solver @ changes)
        # Were the misses sensor noise, they would shrink the Jacobian by its share of the spread.
        spread = np.linalg.eigvalsh(np.atleast_2d(np.cov(offsets.T)))[0]
        if not np.linalg.norm(step) < 2 or (shrinking := misses.var(axis=0).max() / spread) > 1:
            return None
        centre = centre + radius * np.pad(step, (0, len(centre) - width))
        if np.linalg.norm(step) < 0.02:
            break
    else:
        return None
    again = any(np.linalg.norm(wrap(centre - each, flow.periods)) < APART / 3 for each in known)
    if again or np.linalg.norm(offsets, axis=1).min() > 0.5:
        return None
    values = _newton(solver @ changes, powers)[1]
    # The terms of one degree may vanish by symmetry, so both neighbours tell the truncation.
    others = (_powers(len(centre), DEGREE + change) for change in (-1, 1))
    fits = [
        (np.linalg.lstsq(np.prod(offsets[:, None] ** p, axis=2), changes)[0], p) for p in others
    ]
    truncation = np.max([_distances(values, _newton(*each)[1]) for each in fits], axis=0)
    signs = wild_signs(count, DRAWS, np.random.default_rng(0))
    draws = [_newton(solver @ (changes + sign * misses), powers)[1] for sign in signs]
    scatter = np.sqrt(np.mean([_distances(values, each) ** 2 for each in draws], axis=0))
    return centre, values, 3 * scatter + 2 * truncation + 2 * shrinking


def _newton(coefficients: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The way from the centre to no change, and the exponents where it ends."""
    width, units = coefficients.shape[1], np.eye(powers.shape[1], dtype=int)

    def slopes(at: np.ndarray) -> np.ndarray:
        lowered = np.prod(at ** (powers - units[:width, None]).clip(0), axis=2)
        return (lowered * powers.T[:width]) @ coefficients

    at = np.zeros(len(units))
    for _ in range(3):
        at[:width] -= np.linalg.lstsq(slopes(at).T, np.prod(at**powers, axis=1) @ coefficients)[0]
        at = at.clip(-2, 2)
    return at[:width], _exponents(slopes(at))


def _powers(dimension: int, degree: int) -> np.ndarray:
    return np.array([p for p in product(range(degree + 1), repeat=dimension) if sum(p) <= degree])


def _distances(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(values[:, None] - others).min(axis=1)
