"""The exponents of equilibria that the data come near, from a polynomial fitted around each.

A local fit has a known error, where the Jacobian of a network has none.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import root
from scipy.special import ndtri

from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.paths import Paths, Signal
from koopspec.rates.exponents import Exponent
from koopspec.rates.proposals import Candidate, Proposal
from koopspec.snapshots.angles import Periods, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import wild_signs
from koopspec.snapshots.scaling import Scaler

MOST_COORDINATES = 4
"""Inputs included. In more, no data are dense enough."""
DEGREES = (4, 6)
MOST_TERMS = 70
"""The higher degree is tried only in the plane, where it has few terms."""
PAIRS_PER_TERM = (5, 20, 80)
"""The neighbourhoods that are tried."""
STARTS, APART = 12, 0.3
"""The slowest states from which a search starts, and the standard deviations between them."""
NEAREST, NUDGE, DOUBT = (20, 5), 0.01, 1.25
"""Around an equilibrium that is never reached: one pair in so many is fitted; the forecaster's
finite difference, in standard deviations; and the factor of safety on the margin."""
DRAWS = 40
CLEAN = 0.1
"""Across a hole in the data, the misses may be this share of the fit's weakest direction."""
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


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The step near an equilibrium, in standard deviations of the state and the inputs."""

    centre: np.ndarray
    radius: float
    """That of the neighbourhood which was fitted."""
    slopes: np.ndarray
    """The change of the state for a unit of each coordinate, the inputs last."""
    half_widths: np.ndarray
    """Those of the 95% intervals of its `exponents`."""
    change: Callable[[np.ndarray], np.ndarray]
    """The whole local model: the state's change at offsets (M, ·) from the centre."""

    @property
    def exponents(self) -> np.ndarray:
        return _exponents(self.slopes)

    def proposals(self, scaler: Scaler, periods: Periods, wanted: np.ndarray) -> list[Proposal]:
        """Each exponent that is `wanted`, with its linear eigenfunction on the neighbourhood."""
        width = self.slopes.shape[1]
        state = wrap(scaler.centre + scaler.spread * self.centre, periods)[:width]
        vectors = np.linalg.eig(np.eye(width) + self.slopes[:width])[1]

        def offsets(states: np.ndarray) -> np.ndarray:
            return wrap(states - state, periods) / scaler.spread[:width]

        def is_near(states: np.ndarray) -> np.ndarray:
            return np.linalg.norm(offsets(states), axis=1) < self.radius

        def proposal(index: int) -> Proposal:
            def signal(paths: Paths) -> Signal:
                inputs = (paths.data.inputs - scaler.centre[width:]) / scaler.spread[width:]
                now, then = offsets(paths.data.x), offsets(paths.data.y)
                near = is_near(paths.data.x)
                points = np.hstack([now, inputs])[near]
                # The inputs and the fitted nonlinear terms are no part of the function's defect.
                then[near] -= self.change(points) - now[near] @ self.slopes[:width]
                then[~near] = now[~near] @ (np.eye(width) + self.slopes[:width])
                before, after = now @ vectors[:, index], then @ vectors[:, index]
                return Signal(before, after, before)

            exponent = complex(self.exponents[index])
            claim = Exponent(exponent, (1 + 1j) * self.half_widths[index], state)
            candidate = Candidate(signal, exponent, variance_share=1.0)
            return Proposal(claim, candidate, False, is_near, most_lag=1 / abs(exponent))

        return [proposal(index) for index in np.flatnonzero(wanted).tolist()]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def equilibria(paths: Paths) -> list[Proposal]:
    """Those at the mean input, the most stable first."""
    data, periods = paths.data, paths.periods
    raw = wrap(np.hstack([data.x, data.inputs]), periods)
    scaler = Scaler.of(raw)
    if not _is_whole_state(data) or raw.shape[1] > MOST_COORDINATES or not scaler.varying.all():
        return []
    turns = {index: period / scaler.spread[index] for index, period in periods.items()}
    flow = Flow(
        scaler(raw), wrap(data.y - data.x, periods) / scaler.spread[: data.dimension], turns
    )
    terms = {degree: len(_powers(raw.shape[1], degree)) for degree in DEGREES}
    sizes = [
        (degree, pairs * count)
        for (degree, count), pairs in product(terms.items(), PAIRS_PER_TERM)
        if count <= MOST_TERMS and pairs * count <= len(raw)
    ]
    centres: list[np.ndarray] = []
    groups = []
    for start in _slowest(flow) if sizes else []:
        fits = list(filter(None, (_settle(flow, start, *size, centres) for size in sizes)))
        if not fits:
            continue
        best = min(fits, key=lambda fit: np.max(fit.half_widths / abs(fit.exponents)))
        wanted = (best.exponents.imag >= 0) & (best.half_widths < WIDEST * abs(best.exponents))
        if wanted.any():
            centres.append(best.centre)
            groups.append(best.proposals(scaler, periods, wanted))
    groups.sort(key=lambda group: max(proposal.claim.exponent.real for proposal in group))
    return [proposal for group in groups for proposal in group]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def encircled(paths: Paths, step: StepModel) -> list[Proposal]:
    """The exponents of an equilibrium that the data go round but never reach, by the forecaster.

    Linear fits to the nearest pairs must bear them out. The margin covers the gap to those, and
    what their change with the amplitude leaves in doubt.
    """
    data = paths.data
    if not _is_whole_state(data) or data.dimension > MOST_COORDINATES:
        return []
    if data.layout.inputs or paths.periods:
        return []
    scaler, units = Scaler.of(data.x), np.eye(data.dimension)

    def change(points: np.ndarray) -> np.ndarray:
        states = scaler.centre + scaler.spread * np.atleast_2d(points)
        return (step(states, np.empty((len(states), 0))) - states) / scaler.spread

    centre = root(lambda point: change(point)[0], np.zeros(len(units)))
    counts = [len(data) // each for each in NEAREST]
    if not centre.success or counts[0] < PAIRS_PER_TERM[1] * len(units):
        return []
    flow = Flow(scaler(data.x), (data.y - data.x) / scaler.spread, {})
    local, squares = [], []
    for count in counts:
        offsets, changes, radius = flow.around(centre.x, count)
        if np.linalg.norm(offsets.mean(axis=0)) > APART:
            return []
        local.append(_exponents(np.linalg.lstsq(offsets, changes)[0]))
        squares.append(radius**2 * np.mean(offsets**2))
    slopes = (change(centre.x + NUDGE * units) - change(centre.x - NUDGE * units)) / (2 * NUDGE)
    values = _exponents(slopes)
    drift = _distances(*local)[np.abs(values[:, None] - local[0]).argmin(axis=1)]
    margins = DOUBT * np.hypot(_distances(values, local[0]), drift * squares[0] / np.ptp(squares))
    found = Linearisation(centre.x, radius, slopes, margins, lambda at: change(centre.x + at))
    return found.proposals(scaler, {}, margins < 2 * WIDEST * values.imag)


def _is_whole_state(data: Pairs) -> bool:
    return data.layout.dimension == data.layout.width and not data.order.reach


def _exponents(slopes: np.ndarray) -> np.ndarray:
    width = slopes.shape[1]
    return np.log(np.linalg.eig(np.eye(width) + slopes[:width])[0].astype(complex))


def _slowest(flow: Flow) -> list[np.ndarray]:
    """Some of the slowest states, well apart, and then the middle of them all."""
    width = flow.changes.shape[1]
    speeds = np.linalg.norm(flow.changes, axis=1)
    unrest = speeds / np.median(speeds) + np.linalg.norm(flow.points[:, width:], axis=1)
    waiting, starts = flow.points[np.argsort(unrest)[: len(unrest) // 4]], list[np.ndarray]()
    is_state = np.arange(waiting.shape[1]) < width
    middle = waiting.mean(axis=0) * is_state
    while len(waiting) and len(starts) < STARTS:
        starts.append(waiting[0] * is_state)
        waiting = waiting[np.linalg.norm(wrap(waiting - waiting[0], flow.periods), axis=1) > APART]
    return [*starts, middle]


def _settle(
    flow: Flow, centre: np.ndarray, degree: int, count: int, known: list[np.ndarray]
) -> Linearisation | None:
    """The equilibrium that Newton's method reaches, with a fresh fit at each step.

    A half-width is 1.96 standard errors of a wild bootstrap, plus the two biases: that of the
    polynomial's truncation, and the most that sensor noise could have shrunk the slopes.
    """
    width, powers = flow.changes.shape[1], _powers(len(centre), degree)
    for _ in range(8):
        offsets, changes, radius = flow.around(centre, count)
        design = np.prod(offsets[:, None] ** powers, axis=2)
        condition = np.linalg.cond(design)
        if condition > 1e7:  # The data lie on a curve, and say nothing across it.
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
    # Near a bifurcation paths close in so slowly that they only go round the equilibrium.
    is_surrounded = (
        np.linalg.norm(offsets.mean(axis=0)) < APART and condition * misses.std() < CLEAN
    )
    if again or not (np.linalg.norm(offsets, axis=1).min() < 0.5 or is_surrounded):
        return None
    slopes = _newton(solver @ changes, powers)[1]
    values = _exponents(slopes)
    # The terms of one degree may vanish by symmetry, so both neighbours tell the truncation.
    others = (_powers(len(centre), degree + change) for change in (-1, 1))
    fits = [
        (np.linalg.lstsq(np.prod(offsets[:, None] ** p, axis=2), changes)[0], p) for p in others
    ]
    truncation = np.max(
        [_distances(values, _exponents(_newton(*each)[1])) for each in fits], axis=0
    )
    signs = wild_signs(count, DRAWS, np.random.default_rng(0))
    draws = [_exponents(_newton(solver @ (changes + sign * misses), powers)[1]) for sign in signs]
    scatter = np.sqrt(np.mean([_distances(values, each) ** 2 for each in draws], axis=0))
    half_widths = ndtri(0.975) * scatter + truncation + shrinking
    moved = np.pad(step, (0, len(centre) - width))

    def change(points: np.ndarray) -> np.ndarray:
        terms = np.prod((points / radius + moved)[:, None] ** powers, axis=2)
        return radius * terms @ (solver @ changes)

    return Linearisation(centre, radius, slopes, half_widths, change)


def _newton(coefficients: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The way from the centre to no change, and the slopes where it ends."""
    width, units = coefficients.shape[1], np.eye(powers.shape[1], dtype=int)

    def slopes(at: np.ndarray) -> np.ndarray:
        lowered = np.prod(at ** (powers - units[:, None]).clip(0), axis=2)
        return (lowered * powers.T) @ coefficients

    at = np.zeros(len(units))
    for _ in range(3):
        at[:width] -= np.linalg.lstsq(
            slopes(at)[:width].T, np.prod(at**powers, axis=1) @ coefficients
        )[0]
        at = at.clip(-2, 2)
    return at[:width], slopes(at)


def _powers(dimension: int, degree: int) -> np.ndarray:
    return np.array([p for p in product(range(degree + 1), repeat=dimension) if sum(p) <= degree])


def _distances(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(values[:, None] - others).min(axis=1)
