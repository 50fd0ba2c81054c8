"""Stationary covariance kernels that are white noise plus exponentials, Re Σ aⱼ·exp(λⱼ|τ|).

The noise is a mixture of such kernels with non-negative weights, so its spectrum is never negative.
celerite2 factorises the mixture's covariance matrix in linear time, at any times.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from celerite2 import driver

from koopspec.modes.prepare.samples import Channel, Samples, exponential

JITTER = 1e-12
"""The white noise in every kernel, which keeps a covariance positive definite despite rounding."""

SLOWEST_RATE = 1.5
"""The slowest background rate, times the span. What is slower looks like the trend."""

FASTEST_GRIDDED_RATE = 1.5
"""The fastest background rate on a grid. Noise that forgets faster is nearly white there."""

FASTEST_UNEVEN_RATE = 20.0
"""The fastest background rate at uneven times, some of which are far closer than a step."""

BLUE_RATES = (3.0, 0.7)
"""The rates of the two high-pass kernels: one rises throughout, and one levels off early."""

LOWEST_CUTOFF = 0.02
"""The lowest cutoff of a low-pass kernel, in radians a step."""

HIGHEST_CUTOFF = 2.5
"""The highest cutoff. Nearer to the Nyquist frequency, π, a spectrum has no room to fall."""

LOWPASS_ORDER = 6
"""The order of the Butterworth kernels, whose spectra fall with twice this power of frequency."""


class Term(NamedTuple):
    """A kernel with at most one exponential."""

    white: float = 0
    error_bars: float = 0
    coefficient: complex = 0
    exponent: complex = -1


@dataclass(frozen=True, eq=False)
class Kernels:
    """A list of kernels to be mixed. In a noise model, the first is white noise."""

    white: np.ndarray
    """(kernels,): the variance of each one's white noise."""
    error_bars: np.ndarray
    """(kernels,): the same, for white noise in proportion to the squared error bars."""
    coefficients: np.ndarray
    """(terms,): the complex aⱼ of all kernels, end to end."""
    exponents: np.ndarray
    """(terms,): the complex λⱼ."""
    kernel_of_term: np.ndarray
    """(terms,): the kernel that each exponential belongs to, in rising order."""

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "Kernels":
        """Return one kernel for each term."""
        table = np.array(terms, complex).reshape(-1, len(Term._fields))
        white, error_bars, coefficients, exponents = table.T
        kernel_of_term = np.arange(len(terms))
        return cls(white.real + JITTER, error_bars.real, coefficients, exponents, kernel_of_term)

    def __len__(self) -> int:
        return len(self.white)

    def __add__(self, other: "Kernels") -> "Kernels":
        """Return the two lists joined."""
        return Kernels(
            np.append(self.white, other.white),
            np.append(self.error_bars, other.error_bars),
            np.append(self.coefficients, other.coefficients),
            np.append(self.exponents, other.exponents),
            np.append(self.kernel_of_term, other.kernel_of_term + len(self)),
        )

    def spectra(self, frequencies: np.ndarray, gridded: bool = True) -> np.ndarray:
        """Return the power spectra, as (frequencies, kernels). White noise of variance 1 has 1.

        On a grid a spectrum is the sum Σ C(k)·exp(ikω), and otherwise the Fourier integral.
        """
        exponents = self.exponents
        if gridded:
            # This is 1 − 2·exp(λ)·cos(ω) + exp(2λ), without its cancellation at small λ and ω.
            half_sines = np.sin(frequencies[:, None] / 2)
            denominator = np.expm1(exponents) ** 2 + 4 * np.exp(exponents) * half_sines**2
            powers = -(self.coefficients * np.expm1(2 * exponents) / denominator).real
        else:
            denominator = exponents**2 + frequencies[:, None] ** 2
            powers = -(2 * self.coefficients * exponents / denominator).real
        if len(exponents) > len(self):
            first_terms = np.searchsorted(self.kernel_of_term, np.arange(len(self)))
            powers = np.add.reduceat(powers, first_terms, axis=1)
        return (self.white + self.error_bars + powers).clip(JITTER)

    def mixture(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients aⱼ and the distinct exponents λⱼ of a weighted sum of kernels.

        Each term slows the factorisation, so those of weight 0 are left out.
        """
        coefficient_of: dict[complex, complex] = {}
        weighted = weights[self.kernel_of_term] * self.coefficients
        for coefficient, exponent in zip(weighted.tolist(), self.exponents, strict=True):
            if coefficient != 0:
                coefficient_of[exponent] = coefficient_of.get(exponent, 0) + coefficient
        coefficients = np.array(list(coefficient_of.values()), complex)
        return coefficients, np.array(list(coefficient_of), complex)


def white_kernels(samples: Samples) -> Kernels:
    """Return white noise, and also noise that follows the error bars if the samples have any."""
    terms = [Term(white=1)]
    if samples.has_error_bars:
        terms.append(Term(error_bars=1))
    return Kernels.of(terms)


def background_kernels(samples: Samples, coarse: bool) -> Kernels:
    """Return kernels whose spectra have no peak: white, red at many time scales, and blue.

    Each term is a covariance Re(coefficient·exp(exponent·|lag|)), plus any white noise. The rates
    are per time step. A `coarse` set has fewer time scales, for the exact likelihood, in which each
    one costs time.
    """
    slowest = SLOWEST_RATE / samples.span
    if samples.gridded:
        fastest = FASTEST_GRIDDED_RATE
    else:
        fastest = min(samples.max_frequency / 2, FASTEST_UNEVEN_RATE)
    if coarse:
        first_order_rates = _geometric_grid(slowest, fastest, ratio=4, max_count=7)
        second_order_rates = _geometric_grid(slowest, fastest, ratio=2.2, max_count=8)
    else:
        first_order_rates = _geometric_grid(slowest, fastest, ratio=2.5, max_count=30)
        second_order_rates = _geometric_grid(slowest, fastest, ratio=1.6, max_count=30)

    # Ornstein–Uhlenbeck processes fall as ω⁻², and second-order Butterworth spectra as ω⁻⁴.
    terms = [Term(coefficient=1, exponent=-rate) for rate in first_order_rates]
    terms += [Term(coefficient=1 - 1j, exponent=rate * (1j - 1)) for rate in second_order_rates]
    if samples.gridded:
        # Blue noise is white noise less just enough red noise to leave no power at frequency 0.
        for rate in BLUE_RATES:
            terms.append(Term(white=1, coefficient=-np.tanh(rate / 2), exponent=-rate))
    return white_kernels(samples) + Kernels.of(terms)


def lowpass_kernels(samples: Samples, chosen: np.ndarray | slice) -> Kernels:
    """Return Butterworth kernels of variance 1, with spectra like 1 / (1 + (ω / cutoff)¹²).

    They fit filtered records and smooth simulations. `chosen` picks from a grid of cutoffs.
    """
    lowest = max(samples.resolution, LOWEST_CUTOFF)
    cutoffs = _geometric_grid(lowest, HIGHEST_CUTOFF, ratio=1.3, max_count=30)[chosen]
    # The poles lie evenly on the left half of a circle. One of each conjugate pair is enough.
    pair_count = LOWPASS_ORDER // 2
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(pair_count) + 0.5) / LOWPASS_ORDER))
    return Kernels(
        white=np.full(len(cutoffs), JITTER),
        error_bars=np.zeros(len(cutoffs)),
        coefficients=np.tile(poles / poles.real.sum(), len(cutoffs)),
        exponents=np.outer(cutoffs, poles).ravel(),
        kernel_of_term=np.repeat(np.arange(len(cutoffs)), pair_count),
    )


def oscillator_kernels(poles: np.ndarray) -> Kernels:
    """Return two kernels for each pole: a noise-driven oscillator's position, and its velocity.

    Both have variance 1. For a real pole, both are the same Ornstein–Uhlenbeck process.
    """
    terms = []
    for pole in poles:
        sine_part = 1j * pole.real / pole.imag if pole.imag else 0
        terms.append(Term(coefficient=1 + sine_part, exponent=pole))
        terms.append(Term(coefficient=1 - sine_part, exponent=pole))
    return Kernels.of(terms)


def _geometric_grid(low: float, high: float, ratio: float, max_count: int) -> np.ndarray:
    """Return values from `low` to `high`, at most `ratio` apart if `max_count` of them allow it."""
    count = int(np.ceil(np.log(max(high / low, 2)) / np.log(ratio))) + 1
    return np.geomspace(low, high, min(count, max_count))


def _semiseparable_form(
    coefficients: np.ndarray, exponents: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return celerite's c, U and V, for which C(tₙ − tₘ) = Σ Uₙ·Vₘ·exp(−c·(tₙ − tₘ)) if tₙ ≥ tₘ.

    The covariance is C(τ) = Re Σ coefficient·exp(exponent·τ). U is `left` and V is `right`, each as
    (times, columns). A real exponent takes one column, and a complex one two, for its cosine and
    its sine.
    """
    column_counts = np.where(exponents.imag == 0, 1, 2)
    left, right = np.empty((2, len(times), column_counts.sum()))
    column = 0
    for coefficient, exponent in zip(coefficients.tolist(), exponents.tolist(), strict=True):
        if exponent.imag:
            # As float pairs, a·exp(iωtₙ) and exp(iωtₘ) have the dot product Re(a·exp(iω(tₙ − tₘ))).
            phasors = exponential(1j * exponent.imag, times)[:, None]
            pair = slice(column, column + 2)
            np.multiply(coefficient, phasors, out=left[:, pair].view(complex))
            right[:, pair].view(complex)[:] = phasors
            column += 2
        else:
            left[:, column] = coefficient.real
            right[:, column] = 1
            column += 1
    return np.repeat(-exponents.real, column_counts), left, right


class Whitener:
    """The factorisation K = L·D·Lᵀ of a mixture's covariance matrix at one channel's times.

    Every method takes columns (samples, k). If the noise's variance changes in time, they are first
    divided by `scale`, its relative standard deviation.

    Attributes:
        variances: The diagonal of D: the variance of each sample, given those before it.
    """

    def __init__(
        self,
        channel: Channel,
        kernels: Kernels,
        weights: np.ndarray,
        scale: np.ndarray | None = None,
    ) -> None:
        coefficients, exponents = kernels.mixture(weights)
        diagonal = np.full(len(channel.times), weights @ kernels.white + coefficients.real.sum())
        if channel.error_variances is not None:
            diagonal += weights @ kernels.error_bars * channel.error_variances
        rates, left, right = _semiseparable_form(coefficients, exponents, channel.times)

        self._is_coloured = len(rates) > 0
        if self._is_coloured:
            # This works in place: the diagonal of K becomes that of D, and V becomes celerite's W.
            driver.factor(channel.separated_times, rates, diagonal, left, right, diagonal, right)
        self._lower_factor = (channel.separated_times, rates, left, right)
        self.variances = diagonal
        self.scale = scale

    @cached_property
    def log_determinant(self) -> float:
        return float(np.log(self.variances).sum())

    def innovations(self, columns: np.ndarray) -> np.ndarray:
        """Return L⁻¹·columns: the error in predicting each sample from those before it."""
        result = np.array(columns, order="C")
        if self.scale is not None:
            result /= self.scale[:, None]
        if self._is_coloured:
            driver.solve_lower(*self._lower_factor, result, result)
        return result

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Return the standardised innovations, which for the noise itself are white."""
        result = self.innovations(columns)
        result /= np.sqrt(self.variances)[:, None]
        return result

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """Return K⁻¹·(columns / scale)."""
        result = self.innovations(columns) / self.variances[:, None]
        if self._is_coloured:
            driver.solve_upper(*self._lower_factor, result, result)
        return result


def posterior_mean(
    kernels: Kernels,
    weights: np.ndarray,
    times: np.ndarray,
    solved: np.ndarray,
    new_times: np.ndarray,
) -> np.ndarray:
    """Return the mean at `new_times` of one component of the noise, given the data y at `times`.

    The component's covariance C is the mixture with these `weights`, less its white noise. With
    `solved` = K⁻¹y, the mean is Σ C(new time − time)·solved.
    """
    coefficients, exponents = kernels.mixture(weights)
    if len(coefficients) == 0:
        return np.zeros(len(new_times))
    order = np.argsort(new_times)
    in_order = new_times[order]
    rates, left, right = _semiseparable_form(coefficients, exponents, times)
    _, new_left, new_right = _semiseparable_form(coefficients, exponents, in_order)

    # The first product adds up the earlier samples, and the second the later ones.
    column = solved[:, None].copy()
    mean = np.zeros((len(new_times), 1))
    mean = driver.general_matmul_lower(in_order, times, rates, new_left, right, column, mean)
    mean = driver.general_matmul_upper(in_order, times, rates, new_right, left, column, mean)
    return mean[np.argsort(order), 0]
