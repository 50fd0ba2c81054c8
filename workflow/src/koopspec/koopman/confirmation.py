"""Each eigenpair of K under the test over several steps, and its autocorrelation for pictures."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from koopspec.dictionaries.functions import Functions
from koopspec.koopman.lag_test import LONGEST_LAG, LagTest
from koopspec.koopman.lifting import combined, lifted
from koopspec.koopman.paths import Paths, Signal
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups, group_counts

GROUPS = 40
RESAMPLES = 400
MOST_VALUES = 4_000_000
"""Of eigenfunctions, held at once. A larger test part is used only so far."""
CONSTANT = 1e-7
"""The relative variation below which a function is the constant, which needs no test."""
UNWATCHED = 0.2
"""A decay that was followed for under this part of its time may be the dictionary's error."""


@dataclass(frozen=True, eq=False)
class Confirmation:
    lags: np.ndarray
    correlations: np.ndarray
    """ρₖ = Σ conj(φₜ)·φₜ₊ₖ / Σ |φₜ|², as (lags, eigenpairs)."""
    errors: np.ndarray
    """The standard error of ρₖ − λᵏ."""
    reach: np.ndarray
    """The longest lag at which each eigenpair was judged."""
    confirmed: np.ndarray
    margins: np.ndarray
    """Half the 95% intervals of the real and of the imaginary part of log λ, as (2, eigenpairs)."""


def confirm(
    functions: Functions,
    eigenvalues: np.ndarray,
    eigenvectors: np.ndarray,
    test: Pairs,
    fitted_pairs: int,
    seed: int,
) -> Confirmation | None:
    """None where the held-out pairs do not follow one another for long enough."""
    most = max(MOST_VALUES // len(eigenvalues), 5000)
    paths = Paths.of(test, functions.dictionary.periods, most)
    lags = _lags(paths)
    if lags[-1] < max(paths.apart, 2):
        return None
    # Of a real dictionary's conjugate pair, the second is the mirror image of the first.
    is_mirror = np.append(False, (eigenvectors[:, 1:] == eigenvectors[:, :-1].conj()).all(axis=0))
    is_mirror &= not np.iscomplexobj(functions(test.x[:2]))
    original = np.cumsum(~is_mirror) - 1
    vectors = eigenvectors[:, ~is_mirror]
    chunks = [
        (combined(x, vectors), combined(y, vectors)) for _, x, y in lifted(functions, paths.data)
    ]
    before, after = (np.concatenate(parts) for parts in zip(*chunks, strict=True))

    exponents = np.log(np.where(eigenvalues == 0, 1e-300, eigenvalues))
    sampled, groups = _resampled_correlations(paths, before, after, lags, seed)
    sampled = np.where(is_mirror, sampled[..., original].conj(), sampled[..., original])
    # λ is ρ₁ on the training data, so its error is that of ρ₁ here, scaled to their size.
    relative = sampled[0, 1:] * np.exp(-1j * exponents.imag) / np.abs(eigenvalues).clip(1e-12)
    errors = np.sqrt(len(paths) / fitted_pairs) * np.std([relative.real, relative.imag], axis=1)
    half_widths = stdtrit(groups - 1, 0.975) * errors

    lag_test = LagTest(paths, len(eigenvalues))
    confirmed, reach = np.ones(len(vectors.T), bool), np.full(len(vectors.T), lags[-1])
    for place, index in enumerate(np.flatnonzero(~is_mirror)):
        signal = Signal(before[:, place].copy(), after[:, place].copy(), before[:, place].copy())
        if signal.before.std() > CONSTANT * abs(signal.before.mean()):
            outcome = lag_test(signal, exponents[index], complex(*half_widths[:, index]))
            confirmed[place], reach[place] = outcome.passed, max(outcome.lag, 1)

    steps = lags[:, None]
    predicted = np.exp((steps * exponents.real).clip(max=50) + 1j * steps * exponents.imag)
    spread = np.hypot(sampled[:, 1:].std(axis=1), steps * np.abs(predicted) * np.hypot(*errors))
    margins = _with_bias(half_widths, exponents, lags, sampled[:, 0], predicted)
    return Confirmation(lags, sampled[:, 0], spread, reach[original], confirmed[original], margins)


def _resampled_correlations(
    paths: Paths, before: np.ndarray, after: np.ndarray, lags: np.ndarray, seed: int
) -> tuple[np.ndarray, int]:
    """ρₖ as (lags, the data and then each resample, functions), and the groups that were drawn."""
    group, places = bootstrap_groups(paths.data, GROUPS), np.arange(len(paths))
    count = group.max() + 1
    draws = np.vstack([np.ones(count), group_counts(count, RESAMPLES, np.random.default_rng(seed))])
    conjugates, squares = before.conj(), before.real**2 + before.imag**2
    ratios = []
    for lag in lags:
        starts = slice(len(paths) - lag + 1)
        weights = (paths.data.weights * (paths.ahead >= lag))[starts]
        by_group = csr_array((weights, (group[starts], places[starts])), (count, len(weights)))
        products = by_group @ (conjugates[starts] * after[lag - 1 :])
        ratios.append((draws @ products) / (draws @ (by_group @ squares[starts])).clip(1e-300))
    return np.array(ratios), count


def _lags(paths: Paths) -> np.ndarray:
    """From 1 to the longest that half of the pairs can be followed for."""
    ahead = np.quantile(paths.ahead, 0.5, method="higher")
    longest = int(min(ahead, max(LONGEST_LAG, paths.apart)))
    lags = np.unique([1, 2, 3, 4, paths.apart, *np.geomspace(1, longest, 14).round().astype(int)])
    return lags[lags <= longest]


def _with_bias(
    half_widths: np.ndarray,
    exponents: np.ndarray,
    lags: np.ndarray,
    measured: np.ndarray,
    predicted: np.ndarray,
) -> np.ndarray:
    """Wider by the bias of a one-step fit, which ρₖ shows near the decay time."""
    rates, columns = np.abs(exponents.real), np.arange(len(exponents))
    far = (rates * lags[:, None] <= 1).sum(axis=0).clip(1) - 1
    ratio = measured[far, columns] / predicted[far, columns]
    bias = np.array([np.log(np.abs(ratio).clip(1e-12)), np.angle(ratio)]) / lags[far]
    margins = np.hypot(half_widths, bias)
    margins[0] = np.maximum(margins[0], rates * (rates * lags[-1] < UNWATCHED))
    return margins
