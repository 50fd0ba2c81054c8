"""Propose the exponents of equilibria that the data come near, from a polynomial around each.

A local fit has a known error, where the Jacobian of a network has none.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtri

from koopspec.koopman.paths import Paths
from koopspec.rates.linearisation import (
    MOST_COORDINATES,
    Flow,
    Linearisation,
    Neighbourhood,
    distances_to_nearest,
    exponents_of,
    has_no_delays,
)
from koopspec.rates.proposals import Proposal
from koopspec.snapshots.angles import wrap
from koopspec.snapshots.resampling import wild_signs
from koopspec.snapshots.scaling import Scaler

DEGREES = (4, 6)
"""The degrees of the polynomials that are tried."""
MOST_TERMS = 70
"""The terms that a polynomial may have, which allows the higher degree only up to the plane."""
PAIRS_PER_TERM = (5, 20, 80)
"""The sizes of the neighbourhoods that are tried. Small ones suit clean data, large ones noisy."""
MOST_STARTS = 12
"""The slowest states from which a search starts."""
START_SPACING = 0.3
"""The least distance between two starts, in standard deviations."""
SAME_EQUILIBRIUM = START_SPACING / 3
"""The distance within which two searches have found the same equilibrium."""
MOST_REFITS = 8
"""How often a search may move its centre and fit again."""
NEWTON_ITERATIONS = 3
"""The iterations of Newton's method on one fitted polynomial."""
FARTHEST_ROOT = 2
"""The radii of its neighbourhood beyond which a polynomial's root means nothing."""
CONVERGED_ROOT = 0.02
"""The radii within which the root must lie from the centre, for a search to end."""
WORST_CONDITION = 1e7
"""Beyond this condition number the data lie on a curve, and say nothing across it."""
VISITED_RADIUS = 0.5
"""The data visit an equilibrium if one of them lies within this fraction of the radius."""
MOST_ERROR_ACROSS_HOLE = 0.1
"""If they only surround it, the fit's residuals times its condition number must be below this."""
BOOTSTRAP_DRAWS = 40
"""The refits whose scatter gives the exponents' standard errors."""
WIDEST_INTERVAL = 0.05
"""The largest half-width that is proposed, as a fraction of the exponent's modulus."""


@dataclass(frozen=True, eq=False)
class _PolynomialFit:
    """A least-squares fit of the state's change, in the coordinates of a neighbourhood."""

    neighbourhood: Neighbourhood
    powers: np.ndarray
    """(terms, d + inputs): the power of each coordinate in each monomial."""
    condition_number: float
    pseudoinverse: np.ndarray
    """That of the design matrix, which turns changes into coefficients."""
    coefficients: np.ndarray
    residuals: np.ndarray
    attenuation: float
    """The most that sensor noise could have shrunk the slopes, were the residuals such noise."""
    root: np.ndarray
    """The offset at which the fitted change is 0. Its inputs are 0."""
    slopes: np.ndarray
    """The polynomial's derivatives at the root."""

    def change(self, offsets: np.ndarray) -> np.ndarray:
        """Return the state's change at offsets from the root, with both in standard deviations."""
        radius = self.neighbourhood.radius
        return radius * _monomials(offsets / radius + self.root, self.powers) @ self.coefficients


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def propose_equilibria(paths: Paths) -> list[Proposal]:
    """Return proposals for the exponents of each equilibrium, the most stable equilibrium first.

    An equilibrium is a root of a local polynomial fit to the state's change in one step. Its
    exponents are log λ for the eigenvalues λ of the step's Jacobian there, one of each conjugate
    pair. A driven system's equilibria are those at its mean input. There are no proposals for a
    state that has delays, or too many coordinates, or a constant one.
    """
    data = paths.data
    points = wrap(np.hstack([data.x, data.inputs]), paths.periods)
    scaler = Scaler.of(points)
    if not has_no_delays(data) or points.shape[1] > MOST_COORDINATES or not scaler.varying.all():
        return []
    changes = wrap(data.y - data.x, paths.periods) / scaler.spread[: data.dimension]
    periods = {index: period / scaler.spread[index] for index, period in paths.periods.items()}
    flow = Flow(scaler(points), changes, periods)
    # These are the polynomial degrees and the numbers of nearest pairs that the data allow.
    fit_sizes = _fit_sizes(flow)
    if not fit_sizes:
        return []

    centres: list[np.ndarray] = []
    by_equilibrium = []
    for start in _search_starts(flow):
        results = [_linearise(flow, start, degree, count, centres) for degree, count in fit_sizes]
        best = min(filter(None, results), key=_worst_relative_error, default=None)
        if best is None:
            continue
        is_precise = best.half_widths < WIDEST_INTERVAL * abs(best.exponents)
        is_wanted = is_precise & (best.exponents.imag >= 0)
        if is_wanted.any():
            centres.append(best.centre)
            by_equilibrium.append(best.proposals(scaler, paths.periods, is_wanted))
    by_equilibrium.sort(key=_largest_growth_rate)
    return [proposal for proposals in by_equilibrium for proposal in proposals]


def _worst_relative_error(linearisation: Linearisation) -> float:
    return np.max(linearisation.half_widths / abs(linearisation.exponents))


def _largest_growth_rate(proposals: list[Proposal]) -> float:
    return max(proposal.exponent.growth_rate for proposal in proposals)


def _fit_sizes(flow: Flow) -> list[tuple[int, int]]:
    """Return each degree to try with each number of pairs, as far as the data allow."""
    available_pairs, coordinates = flow.points.shape
    sizes = []
    for degree, pairs_per_term in product(DEGREES, PAIRS_PER_TERM):
        terms = len(_powers(coordinates, degree))
        if terms <= MOST_TERMS and pairs_per_term * terms <= available_pairs:
            sizes.append((degree, pairs_per_term * terms))
    return sizes


def _search_starts(flow: Flow) -> list[np.ndarray]:
    """Return some of the slowest states, well apart, and then the mean of the slowest quarter.

    States under inputs far from their mean count as faster. Each start has the mean input.
    """
    dimension = flow.changes.shape[1]
    speeds = np.linalg.norm(flow.changes, axis=1)
    input_sizes = np.linalg.norm(flow.points[:, dimension:], axis=1)
    slowest_first = np.argsort(speeds / np.median(speeds) + input_sizes)
    remaining = flow.points[slowest_first[: len(slowest_first) // 4]]
    state_mask = np.arange(flow.points.shape[1]) < dimension
    mean_state = remaining.mean(axis=0) * state_mask
    starts: list[np.ndarray] = []
    while len(remaining) and len(starts) < MOST_STARTS:
        starts.append(remaining[0] * state_mask)
        distances = np.linalg.norm(wrap(remaining - remaining[0], flow.periods), axis=1)
        remaining = remaining[distances > START_SPACING]
    return [*starts, mean_state]


def _linearise(
    flow: Flow, start: np.ndarray, degree: int, pair_count: int, known_centres: list[np.ndarray]
) -> Linearisation | None:
    """Return the linearisation at the equilibrium that a search from `start` reaches.

    The search fits a polynomial to the nearest pairs, moves to its root, and repeats. Return None
    if it fails, or if it ends at a known equilibrium or at one that the data do not determine.
    """
    centre = start
    for _ in range(MOST_REFITS):
        fit = _fit_polynomial(flow.neighbourhood(centre, pair_count), degree)
        if fit is None:
            return None
        # The root is an offset from the centre, in radii of the neighbourhood.
        centre = centre + fit.neighbourhood.radius * fit.root
        if np.linalg.norm(fit.root) < CONVERGED_ROOT:
            break
    else:
        return None
    for known in known_centres:
        if np.linalg.norm(wrap(centre - known, flow.periods)) < SAME_EQUILIBRIUM:
            return None
    if not _is_determined_at_centre(fit):
        return None
    half_widths = _half_widths(fit, degree)
    return Linearisation(centre, fit.neighbourhood.radius, fit.slopes, half_widths, fit.change)


def _fit_polynomial(neighbourhood: Neighbourhood, degree: int) -> _PolynomialFit | None:
    """Return the fit, or None if it is ill-conditioned, mostly noise, or without a root nearby.

    The polynomial maps a state's offset from the neighbourhood's centre to its change in one step,
    both in radii of the neighbourhood. Its root is thus an equilibrium.
    """
    offsets, changes = neighbourhood.offsets, neighbourhood.changes
    powers = _powers(offsets.shape[1], degree)
    design = _monomials(offsets, powers)
    condition_number = np.linalg.cond(design)
    if condition_number > WORST_CONDITION:
        return None
    pseudoinverse = np.linalg.pinv(design)
    coefficients = pseudoinverse @ changes
    residuals = changes - design @ coefficients
    root, slopes = _root_and_slopes(coefficients, powers)
    # Noise in a regressor shrinks its slope by the noise's share of the regressor's variance. The
    # residuals stand in for that noise, and the thinnest direction is the worst case.
    least_variance = np.linalg.eigvalsh(np.atleast_2d(np.cov(offsets.T)))[0]
    attenuation = residuals.var(axis=0).max() / least_variance
    if not np.linalg.norm(root) < FARTHEST_ROOT or attenuation > 1:
        return None
    return _PolynomialFit(
        neighbourhood,
        powers,
        condition_number,
        pseudoinverse,
        coefficients,
        residuals,
        attenuation,
        root,
        slopes,
    )


def _is_determined_at_centre(fit: _PolynomialFit) -> bool:
    """Return whether the data visit the centre, or surround it and are clean enough to interpolate.

    Near a bifurcation paths close in so slowly that they only go round the equilibrium.
    """
    if np.linalg.norm(fit.neighbourhood.offsets, axis=1).min() < VISITED_RADIUS:
        return True
    is_clean = fit.condition_number * fit.residuals.std() < MOST_ERROR_ACROSS_HOLE
    return fit.neighbourhood.surrounds_centre and bool(is_clean)


def _half_widths(fit: _PolynomialFit, degree: int) -> np.ndarray:
    """Return half the 95% interval of each exponent at the fit's root.

    It is 1.96 standard errors of a wild bootstrap, plus two biases: that of the polynomial's
    truncation, and the most that sensor noise could have shrunk the slopes.
    """
    offsets, changes = fit.neighbourhood.offsets, fit.neighbourhood.changes
    exponents = exponents_of(fit.slopes)

    def shifts_under(coefficients: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Return how far each exponent moves if this polynomial takes the fit's place."""
        _, slopes = _root_and_slopes(coefficients, powers)
        return distances_to_nearest(exponents, exponents_of(slopes))

    # The terms of one degree may vanish by symmetry, so both neighbouring degrees are tried.
    truncation_shifts = []
    for other_degree in (degree - 1, degree + 1):
        powers = _powers(offsets.shape[1], other_degree)
        coefficients = np.linalg.lstsq(_monomials(offsets, powers), changes)[0]
        truncation_shifts.append(shifts_under(coefficients, powers))

    squared_shifts = []
    for signs in wild_signs(len(offsets), BOOTSTRAP_DRAWS, np.random.default_rng(0)):
        coefficients = fit.pseudoinverse @ (changes + signs * fit.residuals)
        squared_shifts.append(shifts_under(coefficients, fit.powers) ** 2)
    standard_errors = np.sqrt(np.mean(squared_shifts, axis=0))
    return ndtri(0.975) * standard_errors + np.max(truncation_shifts, axis=0) + fit.attenuation


def _root_and_slopes(coefficients: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the polynomial's root by Newton's method from 0, and its derivatives there.

    The root is (d + inputs,), and only its state moves. The derivatives are (d + inputs, d).
    """
    dimension = coefficients.shape[1]
    identity = np.eye(powers.shape[1], dtype=int)

    def slopes_at(point: np.ndarray) -> np.ndarray:
        # The derivative of xᵖ is p·xᵖ⁻¹, along each coordinate in turn.
        lowered_monomials = np.prod(point ** (powers - identity[:, None]).clip(0), axis=2)
        return (lowered_monomials * powers.T) @ coefficients

    root = np.zeros(powers.shape[1])
    for _ in range(NEWTON_ITERATIONS):
        change = np.prod(root**powers, axis=1) @ coefficients
        root[:dimension] -= np.linalg.lstsq(slopes_at(root)[:dimension].T, change)[0]
        root = root.clip(-FARTHEST_ROOT, FARTHEST_ROOT)
    return root, slopes_at(root)


def _powers(coordinates: int, degree: int) -> np.ndarray:
    """Return the powers of every monomial up to this total degree, as (terms, coordinates)."""
    every = product(range(degree + 1), repeat=coordinates)
    return np.array([powers for powers in every if sum(powers) <= degree])


def _monomials(points: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return np.prod(points[:, None] ** powers, axis=2)
