"""Conserved quantities: the smoothest functions that do not change along the paths.

They are sought among combinations of many random units, where the search is an eigenproblem.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import solve_triangular

from koopspec.principal.lags import LaggedPairs
from koopspec.principal.results import Layers, network_outputs, real_output
from koopspec.spectral.factor import triangle_of

UNITS = 600
"""The random units that are combined."""
LEAST_GAIN = 0.2
"""The RMS input of the gentlest unit, which is nearly a low polynomial."""
MOST_GAIN = 6.0
"""The RMS input of the sharpest unit, which is nearly a kink."""
MOST_PAIRS = 10_000
"""The pairs of states, at random lags, on which the change is measured."""
RIDGE = 1e-11
"""The weight of a function's squared coefficients, beside its squared change. Any function of an
invariant is one too, and this selects the smoothest."""
CANDIDATES = 30
"""The combinations of least change, among which independent ones are sought."""
TEST_STATES = 1000
"""The states at which their independence is tested."""
DIFFERENCE_STEP = 1e-4
"""The step of the finite differences that give gradients, in standard deviations."""
LEAST_UNEXPLAINED = 0.2
"""The fraction of its gradient, and of its values, that the earlier invariants must leave open."""
DEGREE = 4
"""The degree of the polynomials in the earlier invariants that may explain a new one."""


def independent_invariants(lags: LaggedPairs, rng: np.random.Generator) -> Iterator[Layers]:
    """Yield networks for the functions that change least, each independent of those before it."""
    network = _least_changing_combinations(lags, rng)
    features = lags.x[rng.integers(len(lags.x), size=TEST_STATES)]
    values = network_outputs(network, features)
    # Only the gradients' directions matter, so the differences are not divided by their step.
    differences = [
        network_outputs(network, features + DIFFERENCE_STEP * direction) - values
        for direction in np.eye(features.shape[1])
    ]
    gradients = np.stack(differences, axis=1)
    chosen: list[int] = []
    for index in range(values.shape[1]):
        if not chosen or _is_independent(index, chosen, values, gradients):
            chosen.append(index)
            yield real_output(network, index)


def _least_changing_combinations(lags: LaggedPairs, rng: np.random.Generator) -> Layers:
    """Return a network of random units, whose outputs change least for their unit variance.

    An output c maximises ‖S·c‖ / ‖C·c‖, where SᵀS is the units' covariance, and CᵀC that of their
    changes plus the ridge. So C·c is a leading right singular vector of S·C⁻¹.
    """
    count = int(np.clip(2 * len(lags.x), 2 * UNITS, MOST_PAIRS))
    features, _ = lags.sample(count, lags.longest_lag, rng)
    features = features.astype(float)
    gains = np.geomspace(LEAST_GAIN, MOST_GAIN, UNITS)
    layer = _random_layer(features, gains, rng)
    # Sharp units are scaled down, so that the ridge prefers a polynomial wherever one will do.
    scaling = np.vstack([np.diag(1 / gains / (1 + gains**2)), np.zeros(UNITS)]) / np.sqrt(UNITS)
    before, after = np.split(network_outputs([layer, scaling], features) / np.sqrt(count), 2)

    change = triangle_of(np.vstack([after - before, np.sqrt(RIDGE) * np.eye(UNITS)]))
    spread = triangle_of(before - before.mean(axis=0))
    _, _, right = np.linalg.svd(solve_triangular(change, spread.T, trans="T").T)
    combinations = solve_triangular(change, right[:CANDIDATES].T)
    return [layer, scaling @ (combinations / np.linalg.norm(spread @ combinations, axis=0))]


def _random_layer(features: np.ndarray, gains: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a layer whose units have inputs of these RMS sizes, and each bend at a random state.

    Most conservation laws are sums of terms in a few coordinates each. So a quarter of the units
    read one random coordinate, half read two, and a quarter read all. None reads a constant one.
    """
    dimension = features.shape[1]
    is_constant = np.ptp(features, axis=0)[:, None] == 0
    random_ranks = (rng.random((dimension, UNITS)) + is_constant).argsort(axis=0).argsort(axis=0)
    coordinates_read = rng.choice([1, 2, 2, dimension], UNITS)
    is_read = (random_ranks < coordinates_read) & ~is_constant
    directions = rng.normal(size=(dimension, UNITS)) * is_read
    weights = directions * gains / ((features @ directions).std(axis=0) + 1e-300)
    bends = features[rng.integers(len(features), size=UNITS)]
    return np.vstack([weights, -np.vecdot(bends, weights.T)])


def _is_independent(
    index: int, earlier: list[int], values: np.ndarray, gradients: np.ndarray
) -> bool:
    """Return whether the earlier functions determine neither this one's gradient nor its values.

    `values` are (states, functions), and `gradients` (states, features, functions). The gradient
    settles it where the data fill a volume. Where they lie on a surface, a gradient across it is
    arbitrary, and the values settle it.
    """
    # The last entry of a QR factor is the part of the last column that the others do not span.
    triangles = triangle_of(gradients[:, :, [*earlier, index]])
    sines = np.abs(triangles[:, -1, -1]) / (np.linalg.norm(gradients[:, :, index], axis=1) + 1e-300)

    factors = np.column_stack([np.ones(len(values)), values[:, earlier]]).T
    monomials = np.prod(list(combinations_with_replacement(factors, DEGREE)), axis=1).T
    target = values[:, index]
    residuals = target - monomials @ np.linalg.lstsq(monomials, target)[0]
    return bool(min(np.median(sines), residuals.std() / target.std()) > LEAST_UNEXPLAINED)
