"""The lag test of each eigenpair of K, with its autocorrelation and an interval for log λ."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from koopspec.dictionaries.functions import Functions
from koopspec.koopman.lag_test import LONGEST_LAG, LagTest
from koopspec.koopman.lifting import combined, lifted_chunks
from koopspec.koopman.paths import Paths, Signal
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups, group_counts

MOST_VALUES = 4_000_000
"""The values of eigenfunctions that are held at once. Of a larger test part, the start is used."""
FEWEST_PAIRS = 5000
"""That limit never leaves fewer pairs than this."""
SHORTEST_REACH = 2
"""The steps for which pairs must follow one another. One step says no more than the residual."""
SPACED_LAGS = 14
"""The lags, spaced geometrically, at which the autocorrelation is measured besides the first."""
MOST_GROUPS = 40
"""The groups of pairs that the bootstrap draws. Few groups are long, and so nearly independent."""
RESAMPLES = 400
"""The bootstrap's resamples, which give a standard error to about 4%."""
UPPER_TAIL = 0.975
"""The quantile at the upper end of a 95% interval."""
CONSTANT_VARIATION = 1e-7
"""The relative variation below which a function is the constant, which needs no test."""
LEAST_OBSERVED_DECAY = 0.2
"""A decay that was followed for under this fraction of its time may be the dictionary's error."""
LARGEST_LOG_GROWTH = 50
"""The logarithm at which a growing |λᵏ| is held, so that it does not overflow."""


@dataclass(frozen=True, eq=False)
class Confirmation:
    """What held-out runs of several steps say of each eigenpair. Stores keep these names."""

    lags: np.ndarray
    """The steps k over which the autocorrelation was measured."""
    correlations: np.ndarray
    """ρₖ = Σ conj(φₜ)·φₜ₊ₖ / Σ |φₜ|², as (lags, eigenpairs). For a true eigenpair it is λᵏ."""
    errors: np.ndarray
    """The standard error of ρₖ − λᵏ."""
    reach: np.ndarray
    """The longest lag at which each eigenpair was judged."""
    confirmed: np.ndarray
    """Whether each eigenpair passed the lag test."""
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
    """Return the test of each eigenpair over several steps of the held-out pairs.

    An eigenfunction φ has the autocorrelation ρₖ = λᵏ at a lag of k steps. The result holds ρₖ, the
    standard error of ρₖ − λᵏ, whether each eigenpair passed, and the 95% half-widths of log λ.

    `fitted_pairs` is the number of pairs that gave the eigenvalues. The result is None where the
    held-out pairs do not follow one another for long enough.
    """
    most_pairs = max(MOST_VALUES // len(eigenvalues), FEWEST_PAIRS)
    paths = Paths.of(test, functions.dictionary.periods, most_pairs)
    lags = _lags(paths)
    # States that are fewer than `paths.apart` steps apart share samples, and so their noise.
    if lags[-1] < max(paths.apart, SHORTEST_REACH):
        return None

    # Of a conjugate pair only the first is evaluated, and the second shares its column.
    is_conjugate = _is_conjugate_of_previous(functions, eigenvectors, test)
    is_evaluated = ~is_conjugate
    column = np.cumsum(is_evaluated) - 1
    phi_x, phi_y = _eigenfunction_values(functions, eigenvectors[:, is_evaluated], paths.data)
    samples, group_count = _bootstrap_correlations(paths, phi_x, phi_y, lags, seed)
    samples = np.where(is_conjugate, samples[..., column].conj(), samples[..., column])
    # The shape is (lags, samples, eigenpairs), and sample 0 is the data themselves.
    correlations = samples[:, 0]
    resampled = samples[:, 1:]

    # λ is ρ₁ on the training data, so its error is that of ρ₁ here, scaled to their size. The error
    # of log λ is that over λ.
    exponents = np.log(np.where(eigenvalues == 0, 1e-300, eigenvalues))
    at_one_step = resampled[0]
    ratios = at_one_step * np.exp(-1j * exponents.imag) / np.abs(eigenvalues).clip(1e-12)
    exponent_errors = np.sqrt(len(paths) / fitted_pairs) * np.std(
        [ratios.real, ratios.imag], axis=1
    )
    half_widths = stdtrit(group_count - 1, UPPER_TAIL) * exponent_errors

    confirmed, reach = _run_lag_tests(
        LagTest(paths, len(eigenvalues)),
        phi_x,
        phi_y,
        exponents[is_evaluated],
        half_widths[:, is_evaluated],
        lags[-1],
    )

    steps = lags[:, None]
    log_moduli = (steps * exponents.real).clip(max=LARGEST_LOG_GROWTH)
    powers = np.exp(log_moduli + 1j * steps * exponents.imag)
    # An error δ in log λ changes λᵏ by about kδ·λᵏ.
    errors_of_powers = steps * np.abs(powers) * np.hypot(*exponent_errors)
    return Confirmation(
        lags=lags,
        correlations=correlations,
        errors=np.hypot(resampled.std(axis=1), errors_of_powers),
        reach=reach[column],
        confirmed=confirmed[column],
        margins=_widened_by_bias(half_widths, exponents, lags, correlations, powers),
    )


def _lags(paths: Paths) -> np.ndarray:
    """Return rising lags, from 1 to the longest that half of the pairs can be followed for."""
    median_ahead = np.quantile(paths.ahead, 0.5, method="higher")
    longest = int(min(median_ahead, max(LONGEST_LAG, paths.apart)))
    spaced = np.geomspace(1, longest, SPACED_LAGS).round().astype(int)
    lags = np.unique([1, 2, 3, 4, paths.apart, *spaced])
    return lags[lags <= longest]


def _is_conjugate_of_previous(
    functions: Functions, eigenvectors: np.ndarray, data: Pairs
) -> np.ndarray:
    """Return whether each eigenfunction is the complex conjugate of the one before it."""
    if np.iscomplexobj(functions(data.x[:2])):
        return np.zeros(eigenvectors.shape[1], bool)
    return np.append(False, (eigenvectors[:, 1:] == eigenvectors[:, :-1].conj()).all(axis=0))


def _eigenfunction_values(
    functions: Functions, eigenvectors: np.ndarray, data: Pairs
) -> tuple[np.ndarray, np.ndarray]:
    """Return φ(x) and φ(y), each as (pairs, eigenfunctions)."""
    phi_x, phi_y = [], []
    for _, psi_x, psi_y in lifted_chunks(functions, data):
        phi_x.append(combined(psi_x, eigenvectors))
        phi_y.append(combined(psi_y, eigenvectors))
    return np.concatenate(phi_x), np.concatenate(phi_y)


def _bootstrap_correlations(
    paths: Paths, phi_x: np.ndarray, phi_y: np.ndarray, lags: np.ndarray, seed: int
) -> tuple[np.ndarray, int]:
    """Return ρₖ as (lags, samples, functions), and the number of groups that were resampled.

    ρₖ = Σ conj(φₜ)·φₜ₊ₖ / Σ |φₜ|² is the autocorrelation at a lag of k steps. `phi_x` and `phi_y`
    (pairs, functions) hold φ at the two states of each pair. Sample 0 is the data themselves, and
    the others are the bootstrap's resamples.
    """
    groups = bootstrap_groups(paths.data, MOST_GROUPS)
    group_count = groups.max() + 1
    resamples = group_counts(group_count, RESAMPLES, np.random.default_rng(seed))
    draws = np.vstack([np.ones(group_count), resamples])  # How often each group is drawn.
    conjugates = phi_x.conj()
    squares = phi_x.real**2 + phi_x.imag**2

    correlations = []
    for lag in lags:
        # Pair t + lag − 1 ends `lag` steps after pair t starts, if the path goes on that far.
        count = len(paths) - lag + 1
        weights = np.where(paths.ahead >= lag, paths.data.weights, 0.0)[:count]
        entries = (groups[:count], np.arange(count))
        sum_by_group = csr_array((weights, entries), shape=(group_count, count))
        products = sum_by_group @ (conjugates[:count] * phi_y[lag - 1 :])
        norms = sum_by_group @ squares[:count]
        correlations.append((draws @ products) / (draws @ norms).clip(1e-300))
    return np.array(correlations), group_count


def _run_lag_tests(
    lag_test: LagTest,
    phi_x: np.ndarray,
    phi_y: np.ndarray,
    exponents: np.ndarray,
    half_widths: np.ndarray,
    longest_lag: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each eigenfunction passes, and the longest lag at which it was judged.

    The test is that φ(xₜ₊ₖ) follows λᵏφ(xₜ). `exponents` are log λ, and `half_widths` (2,
    functions) are those of their real and imaginary parts. A constant function passes untested, as
    far as `longest_lag`.
    """
    confirmed = np.ones(len(exponents), bool)
    reach = np.full(len(exponents), longest_lag)
    for index, exponent in enumerate(exponents):
        # The test makes many passes, which are faster over contiguous copies.
        before = phi_x[:, index].copy()
        after = phi_y[:, index].copy()
        if before.std() > CONSTANT_VARIATION * abs(before.mean()):
            uncertainty = complex(*half_widths[:, index])
            outcome = lag_test(Signal(before, after, instrument=before), exponent, uncertainty)
            confirmed[index] = outcome.passed
            reach[index] = max(outcome.lag, 1)
    return confirmed, reach


def _widened_by_bias(
    half_widths: np.ndarray,
    exponents: np.ndarray,
    lags: np.ndarray,
    correlations: np.ndarray,
    powers: np.ndarray,
) -> np.ndarray:
    """Return the half-widths of log λ, as (2, eigenpairs), with the bias of a one-step fit added.

    The rows are for the growth rate and the angular frequency. The bias is log(ρₖ / λᵏ) / k, at the
    longest lag k within one decay time. `correlations` holds the autocorrelations ρₖ, and `powers`
    holds λᵏ, both as (lags, eigenpairs). Where the lags cover too little of a decay to see it, the
    interval of its rate reaches to 0.
    """
    rates = np.abs(exponents.real)
    lags_within_decay = np.count_nonzero(rates * lags[:, None] <= 1, axis=0)
    chosen = np.maximum(lags_within_decay - 1, 0)
    eigenpairs = np.arange(len(exponents))
    ratios = correlations[chosen, eigenpairs] / powers[chosen, eigenpairs]
    bias = np.array([np.log(np.abs(ratios).clip(1e-12)), np.angle(ratios)]) / lags[chosen]

    of_rates, of_frequencies = np.hypot(half_widths, bias)
    is_unobserved = rates * lags[-1] < LEAST_OBSERVED_DECAY
    of_rates = np.where(is_unobserved, np.maximum(of_rates, rates), of_rates)
    return np.array([of_rates, of_frequencies])
