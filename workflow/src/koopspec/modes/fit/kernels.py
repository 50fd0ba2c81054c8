"""Covariances that are sums of exponentials, C(τ) = Re Σ aⱼ·exp(λⱼ|τ|), plus white noise.

celerite2 factorises their matrices in linear time, at any times.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from celerite2 import driver

from koopspec.modes.prepare.samples import Channel, Samples, exponential

JITTER = 1e-12
"""White noise that every shape brings, as a share of its variance, against rounding."""


@dataclass(frozen=True, eq=False)
class Kernels:
    """Covariances to be mixed with non-negative amounts. The first is white noise."""

    white: np.ndarray
    error_bars: np.ndarray
    """White noise in proportion to the squared error bars."""
    coefficients: np.ndarray
    exponents: np.ndarray
    kernel_of_term: np.ndarray
    """For each term, the shape that it belongs to, in rising order."""

    @classmethod
    def of(cls, rows: Sequence[tuple[float, float, complex, complex]]) -> "Kernels":
        """Shapes of one term each."""
        white, barred, weights, exponents = np.array(rows, complex).reshape(-1, 4).T
        return cls(white.real + JITTER, barred.real, weights, exponents, np.arange(len(rows)))

    def __len__(self) -> int:
        return len(self.white)

    def __add__(self, other: "Kernels") -> "Kernels":
        after = vars(other) | {"kernel_of_term": other.kernel_of_term + len(self)}
        return Kernels(*(np.append(part, after[key]) for key, part in vars(self).items()))

    def spectra(self, angles: np.ndarray, gridded: bool = True) -> np.ndarray:
        """(angles, shapes), scaled so that white noise of variance 1 has the spectrum 1."""
        rates = self.exponents
        if gridded:  # Σ C(k)·exp(ikθ), in a form that keeps its accuracy for slow shapes.
            below = np.expm1(rates) ** 2 + 4 * np.exp(rates) * np.sin(angles[:, None] / 2) ** 2
            terms = (self.coefficients * np.expm1(2 * rates) / below).real
        else:
            terms = (2 * self.coefficients * rates / (rates**2 + angles[:, None] ** 2)).real
        if len(rates) > len(self):
            terms = np.add.reduceat(
                terms, np.searchsorted(self.kernel_of_term, np.arange(len(self))), 1
            )
        return (self.white + self.error_bars - terms).clip(JITTER)


def white_kernels(samples: Samples) -> Kernels:
    """White noise, and noise that follows the error bars if there are any."""
    barred = samples.channels[0].error_variances is not None
    return Kernels.of([(1, 0, 0, -1), (0, 1, 0, -1)][: 1 + barred])


def background(samples: Samples, coarse: bool) -> Kernels:
    """Spectra with no peak: white; red at many time scales, gentle and steep; and blue."""
    slowest, fastest = (
        1.5 / samples.span,
        1.5 if samples.gridded else min(samples.max_frequency / 2, 20.0),
    )
    gentle = _ladder(slowest, fastest, *((4, 7) if coarse else (2.5, 30)))
    steep = _ladder(slowest, fastest, *((2.2, 8) if coarse else (1.6, 30)))
    rows: list[tuple[float, float, complex, complex]] = [(0, 0, 1, -rate) for rate in gentle]
    rows += [(0, 0, 1 - 1j, rate * (1j - 1)) for rate in steep]
    if samples.gridded:
        rows += [(1, 0, -np.tanh(rate / 2), -rate) for rate in (3.0, 0.7)]
    return white_kernels(samples) + Kernels.of(rows)


def lowpass_kernels(samples: Samples, chosen: np.ndarray | slice) -> Kernels:
    """Butterworth's spectra 1 / (1 + (ω/edge)¹²), for filtered records and smooth simulations."""
    edges = _ladder(max(samples.resolution, 0.02), 2.5, 1.3, 30)[chosen]
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(3) + 0.5) / 6))
    return Kernels(
        np.full(len(edges), JITTER),
        np.zeros(len(edges)),
        np.tile(poles / poles.real.sum(), len(edges)),
        np.outer(edges, poles).ravel(),
        np.repeat(np.arange(len(edges)), len(poles)),
    )


def _ladder(low: float, high: float, ratio: float, most: int) -> np.ndarray:
    count = int(np.ceil(np.log(max(high / low, 2)) / np.log(ratio))) + 1
    return np.geomspace(low, high, min(count, most))


def driven(exponents: np.ndarray) -> Kernels:
    """Two shapes for each noise-driven mode: an oscillator's position, and its velocity."""
    rows: list[tuple[float, float, complex, complex]] = []
    for exponent in exponents:
        tilt = 1j * exponent.real / exponent.imag if exponent.imag else 0
        rows += [(0, 0, 1 + tilt, exponent), (0, 0, 1 - tilt, exponent)]
    return Kernels.of(rows)


def merged(shapes: Kernels, kernel_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mixture's weights aⱼ and its distinct exponents λⱼ."""
    terms: dict[complex, complex] = {}
    weights = kernel_weights[shapes.kernel_of_term] * shapes.coefficients
    for weight, exponent in zip(weights.tolist(), shapes.exponents, strict=True):
        if weight:
            terms[exponent] = terms.get(exponent, 0) + weight
    return np.array(list(terms.values()), complex), np.array(list(terms), complex)


def generators(
    weights: np.ndarray, exponents: np.ndarray, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """celerite's c, U and V: C(tₙ − tₘ) = Σ Uₙ·Vₘ·exp(−c·(tₙ − tₘ)) for tₙ ≥ tₘ."""
    widths = np.where(exponents.imag == 0, 1, 2)
    left, right = np.empty((2, len(t), widths.sum()))
    place = 0
    for weight, exponent in zip(weights.tolist(), exponents.tolist(), strict=True):
        if exponent.imag:
            turns = exponential(1j * exponent.imag, t)[:, None]
            np.multiply(weight, turns, out=left[:, place : place + 2].view(complex))
            right[:, place : place + 2].view(complex)[:] = turns
        else:
            left[:, place], right[:, place] = weight.real, 1
        place += 2 if exponent.imag else 1
    return np.repeat(-exponents.real, widths), left, right


class Whitener:
    """The Cholesky factor of a mixture's covariance K at a channel's times.

    Columns are first divided by `scale`, the noise's standard deviation there.
    """

    def __init__(
        self,
        channel: Channel,
        shapes: Kernels,
        kernel_weights: np.ndarray,
        scale: np.ndarray | None = None,
    ) -> None:
        self.scale = scale
        weights, exponents = merged(shapes, kernel_weights)
        self.separated_times = channel.separated_times
        self.variances = np.full(
            len(channel.times), kernel_weights @ shapes.white + weights.real.sum()
        )
        if channel.error_variances is not None:
            self.variances += kernel_weights @ shapes.error_bars * channel.error_variances
        self.rates, self.left, self.right = generators(weights, exponents, channel.times)
        if len(weights):  # In place: V becomes W, and the diagonal the innovations' variances.
            diagonal, right = self.variances, self.right
            driver.factor(
                self.separated_times, self.rates, diagonal, self.left, right, diagonal, right
            )

    @cached_property
    def log_determinant(self) -> float:
        return float(np.log(self.variances).sum())

    def innovations(self, columns: np.ndarray) -> np.ndarray:
        """What each sample adds to those before it, for columns (n, k)."""
        result = np.array(columns, order="C")
        if self.scale is not None:
            result /= self.scale[:, None]
        if len(self.rates):
            driver.solve_lower(
                self.separated_times, self.rates, self.left, self.right, result, result
            )
        return result

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        result = self.innovations(columns)
        result /= np.sqrt(self.variances)[:, None]
        return result

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """K⁻¹·columns."""
        result = self.innovations(columns) / self.variances[:, None]
        if len(self.rates):
            driver.solve_upper(
                self.separated_times, self.rates, self.left, self.right, result, result
            )
        return result


def smooth(
    weights: np.ndarray, exponents: np.ndarray, t: np.ndarray, solved: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Σ C(at − t)·solved: with solved = K⁻¹y, the mean of the part with covariance C, given y."""
    if len(weights) == 0:
        return np.zeros(len(at))
    order = np.argsort(at)
    rates, left, right = generators(weights, exponents, t)
    _, new_left, new_right = generators(weights, exponents, at[order])
    column, result = solved[:, None].copy(), np.zeros((len(at), 1))
    result = driver.general_matmul_lower(at[order], t, rates, new_left, right, column, result)
    result = driver.general_matmul_upper(at[order], t, rates, new_right, left, column, result)
    return result[np.argsort(order), 0]
