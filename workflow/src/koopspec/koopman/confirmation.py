"""The test over several steps: a true eigenfunction's autocorrelation at lag k is λᵏ.

That holds however random the dynamics are, so it judges where a one-step residual is all noise.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from koopspec.dictionaries.functions import Functions
from koopspec.koopman.lifting import combined, lifted
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups, group_counts

GROUPS = 40
RESAMPLES = 400
MOST_VALUES = 4_000_000
"""Of eigenfunctions, held at once. A larger test part is used only so far."""
LONGEST_LAG = 1000
FALSE_ALARMS = 0.02
"""The chance that noise lets any eigenpair of a dictionary pass."""
SLACK = 0.05
"""How far ρₖ may miss λᵏ beyond sampling error: no dictionary holds an eigenfunction exactly."""
WIDEST = 0.5
"""No sampling error excuses more: a test that could not fail confirms nothing."""


@dataclass(frozen=True, eq=False)
class Confirmation:
    lags: np.ndarray
    correlations: np.ndarray
    """ρₖ = Σ conj(φₜ)·φₜ₊ₖ / Σ |φₜ|², as (lags, eigenpairs)."""
    errors: np.ndarray
    """The standard error of ρₖ − λᵏ."""
    reach: np.ndarray
    """The longest lag at which each eigenpair was judged: about its decay time."""
    confirmed: np.ndarray
    margins: np.ndarray
    """Half the 95% intervals of the real and of the imaginary part of log λ, as (2, eigenpairs)."""

    def without(self, spurious: np.ndarray) -> "Confirmation":
        """A spurious eigenvalue deep in the disc dies in a step or two, too soon to miss λᵏ."""
        return replace(self, confirmed=self.confirmed & ~spurious)


def confirm(
    functions: Functions,
    eigenvalues: np.ndarray,
    eigenvectors: np.ndarray,
    test: Pairs,
    fitted_pairs: int,
    seed: int,
) -> Confirmation | None:
    """None where the held-out pairs do not follow one another for long enough."""
    test = test.take(test.order.in_time[: max(MOST_VALUES // len(eigenvalues), 5000)])
    # Delay states that share samples are correlated even in white noise.
    apart = test.order.apart
    lags, group = _lags(test, apart), bootstrap_groups(test, GROUPS)
    if lags[-1] < max(apart, 2):
        return None
    count = group.max() + 1
    draws = np.vstack([np.ones(count), group_counts(count, RESAMPLES, np.random.default_rng(seed))])
    # Of a real dictionary's conjugate pair, one has the conjugate of the other's correlations.
    is_mirror = np.append(False, (eigenvectors[:, 1:] == eigenvectors[:, :-1].conj()).all(axis=0))
    is_mirror &= not np.iscomplexobj(functions(test.x[:2]))
    vectors = eigenvectors[:, ~is_mirror]
    chunks = [(combined(x, vectors), combined(y, vectors)) for _, x, y in lifted(functions, test)]
    before, after = (np.concatenate(each) for each in zip(*chunks, strict=True))

    def with_mirrors(values: np.ndarray) -> np.ndarray:
        spread = values[..., np.cumsum(~is_mirror) - 1]
        return np.where(is_mirror, spread.conj(), spread)

    def correlations(now: np.ndarray, then: np.ndarray, lags: Iterable[int]) -> np.ndarray:
        """(lags, the data themselves and then each resample, eigenpairs)"""
        conjugates, squares = now.conj(), now.real**2 + now.imag**2
        ratios = []
        for lag in lags:
            later = test.order.later(lag - 1)
            weights = test.weights * (later >= 0)
            by_group = csr_array((weights, (group, np.arange(len(test)))), (count, len(test)))
            products = by_group @ (conjugates * then[later])
            ratios.append((draws @ products) / (draws @ (by_group @ squares)).clip(1e-300))
        return with_mirrors(np.array(ratios))

    sampled = correlations(before, after, lags)
    mean = np.average(before, 0, test.weights + 1e-300)
    centred = correlations(before - mean, after - mean, [apart])[0]
    constant = with_mirrors(np.abs(before - mean).max(axis=0) - 1e-7 * np.abs(mean)) < 0
    along = (centred * np.exp(-1j * apart * np.angle(eigenvalues))).real
    needed = stdtrit(count - 1, 1 - FALSE_ALARMS / len(eigenvalues))
    distinct = constant | (along[0] > needed * along[1:].std(axis=0))
    return _judged(eigenvalues, lags, sampled, distinct, len(test) / fitted_pairs, count - 1)


def _lags(test: Pairs, apart: int) -> np.ndarray:
    """From 1 to the longest that half of the pairs can be followed for."""
    order = test.order
    ahead = np.quantile(order.ahead, 0.5, method="higher")
    longest = int(min(ahead, max(LONGEST_LAG, apart)))
    lags = np.unique([1, 2, 3, 4, apart, *np.geomspace(1, longest, 14).round().astype(int)])
    followed = [lag for lag in lags[lags <= longest] if (order.later(lag - 1) >= 0).mean() > 0.3]
    return np.array(followed)


def _judged(
    eigenvalues: np.ndarray,
    lags: np.ndarray,
    sampled: np.ndarray,
    distinct: np.ndarray,
    size_ratio: float,
    freedom: int,
) -> Confirmation:
    """`sampled` is (lags, the data and their resamples, eigenpairs)."""
    logs, k = np.log(np.where(eigenvalues == 0, 1e-300, eigenvalues)), lags[:, None]
    last = (np.abs(logs.real) * k < 1).sum(axis=0).clip(min(2, len(lags) - 1), len(lags) - 1)
    judged, each = k <= lags[last], np.arange(len(logs))
    measured, predicted = sampled[:, 0], np.exp((k * logs.real).clip(max=50) + 1j * k * logs.imag)
    # λ is ρ₁ on the training data, so its error is that of ρ₁ here, scaled to their size.
    relative = sampled[0, 1:] * np.exp(-1j * logs.imag) / np.abs(eigenvalues).clip(1e-12)
    doubt = np.sqrt(size_ratio) * np.array([relative.real.std(axis=0), relative.imag.std(axis=0)])
    errors = np.hypot(sampled[:, 1:].std(axis=1), k * np.abs(predicted) * np.hypot(*doubt))
    scale = np.maximum(np.abs(predicted), 1)
    allowed = np.minimum(stdtrit(freedom, 0.995) * errors + SLACK * scale, WIDEST * scale)
    # An allowance as large as λᵏ itself would pass anything, so ρₖ must also keep its direction.
    keeps = (np.abs(measured - predicted) <= allowed) & (
        ((measured * predicted.conj()).real > 0) | (np.abs(predicted) < 0.3)
    )
    # What ρₖ says of λ near the decay time shows the bias that a one-step fit may have.
    far = (np.abs(logs.real) * k <= 1).sum(axis=0).clip(1) - 1
    ratio = measured[far, each] / predicted[far, each]
    bias = np.array([np.log(np.abs(ratio).clip(1e-12)), np.angle(ratio)]) / lags[far]
    margins = np.hypot(stdtrit(freedom, 0.975) * doubt, bias)
    # A decay that was not watched for a fair part of its time may be the dictionary's error.
    unwatched = np.abs(logs.real) * lags[last] < 0.2
    margins[0] = np.maximum(margins[0], np.abs(logs.real) * unwatched)
    confirmed = distinct & (keeps | ~judged).all(axis=0)
    return Confirmation(lags, measured, errors, lags[last], confirmed, margins)
