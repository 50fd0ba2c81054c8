"""Conserved quantities: the smoothest functions that do not change along the paths.

They are sought among combinations of many random units, where the search is an eigenproblem.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import solve_triangular

from koopspec.principal.lags import Lags
from koopspec.principal.results import Layers, outputs_of
from koopspec.spectral.factor import triangle_of

UNITS = 600
GENTLEST, SHARPEST = 0.2, 6.0
"""The range of the RMS input of a unit."""
MOST_PAIRS = 10_000
RIDGE = 1e-11
"""The weight of a function's squared coefficients, beside its squared change. Any function of an
invariant is one too, and this selects the smoothest."""
CANDIDATES = 30
PROBES = 1000
NUDGE = 1e-4
INDEPENDENT = 0.2
"""The share of its gradient, and of its values, that the earlier invariants must leave open."""
DEGREE = 4
"""That of the polynomials in the earlier invariants which may explain a new one."""


def independent_invariants(lags: Lags, rng: np.random.Generator) -> Iterator[Layers]:
    """Networks for the functions that change least, each independent of those before it."""
    layer, coefficients = _slowest_combinations(lags, rng)
    features = lags.x[rng.integers(len(lags.x), size=PROBES)]
    values = outputs_of([layer, coefficients], features)
    nudged = [features + NUDGE * direction for direction in np.eye(features.shape[1])]
    gradients = np.stack([outputs_of([layer, coefficients], x) - values for x in nudged], axis=1)
    chosen: list[int] = []
    for index in range(values.shape[1]):
        if not chosen or _is_independent(index, chosen, values, gradients):
            chosen.append(index)
            yield [layer, np.column_stack([coefficients[:, index], np.zeros(len(coefficients))])]


def _slowest_combinations(lags: Lags, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A layer of random units, and their combinations of least change for their variance."""
    count = int(np.clip(2 * len(lags.x), 2 * UNITS, MOST_PAIRS))
    both = lags.sample(count, lags.longest, rng)[0].astype(float)
    # Most laws are sums of terms in a few coordinates each, so most units see only a few.
    is_constant = np.ptp(both, axis=0)[:, None] == 0
    ranks = (rng.random((both.shape[1], UNITS)) + is_constant).argsort(axis=0).argsort(axis=0)
    seen = rng.choice([1, 2, 2, both.shape[1]], UNITS)
    directions = rng.normal(size=ranks.shape) * (ranks < seen) * ~is_constant
    gains = np.geomspace(GENTLEST, SHARPEST, UNITS)
    slopes = directions * gains / ((both @ directions).std(axis=0) + 1e-300)
    bends = both[rng.integers(len(both), size=UNITS)]
    layer = np.vstack([slopes, -np.vecdot(bends, slopes.T)])
    # Sharp units are made dear, so that a polynomial is preferred wherever one will do.
    scales = np.vstack([np.diag(1 / gains / (1 + gains**2)), np.zeros(UNITS)]) / np.sqrt(UNITS)
    before, after = np.split(outputs_of([layer, scales], both) / np.sqrt(count), 2)
    cost = triangle_of(np.vstack([after - before, np.sqrt(RIDGE) * np.eye(UNITS)]))
    spread = triangle_of(before - before.mean(axis=0))
    _, _, right = np.linalg.svd(solve_triangular(cost, spread.T, trans="T").T)
    combinations = solve_triangular(cost, right[:CANDIDATES].T)
    return layer, scales @ (combinations / np.linalg.norm(spread @ combinations, axis=0))


def _is_independent(
    index: int, earlier: list[int], values: np.ndarray, gradients: np.ndarray
) -> bool:
    """Whether the earlier functions determine neither this one's gradient nor its values.

    The gradient settles it where the data fill a volume. Where they lie on a surface, a gradient
    across it is arbitrary, and the values settle it.
    """
    own = gradients[:, :, index]
    triangles = triangle_of(gradients[:, :, [*earlier, index]])
    sines = np.abs(triangles[:, -1, -1]) / (np.linalg.norm(own, axis=1) + 1e-300)
    factors = np.column_stack([np.ones(len(values)), values[:, earlier]]).T
    terms = np.prod(list(combinations_with_replacement(factors, DEGREE)), axis=1).T
    left = values[:, index] - terms @ np.linalg.lstsq(terms, values[:, index])[0]
    return bool(min(np.median(sines), left.std() / values[:, index].std()) > INDEPENDENT)
