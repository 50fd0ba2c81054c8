"""A cycle as a phase and a waveform."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from koopspec.modes.fit.glides import Glide
from koopspec.modes.prepare.samples import Samples, exponential

LARGEST_GROWTH = 40.0
"""Factors of e beyond which an envelope is not carried on, lest it overflow."""


class ExternalEvidence(NamedTuple):
    """What another view of the record has established of a cycle."""

    frequency_half_width: float
    evidence: float
    is_separate_cycle: bool
    modulated_fraction: float = 0.0
    """For a cycle in the noise's variance, the share of that variance which it modulates."""


@dataclass(frozen=True, eq=False)
class Wave:
    """Re Σ amplitudeₖ·exp(σs + ikθ), with θ = ωs + warp, and s the time since its origin."""

    exponent: complex
    """σ + iω"""
    has_free_rate: bool = False
    """Whether its rate is fitted, and not held at 0."""
    orders: np.ndarray = field(default_factory=lambda: np.ones(1, int))
    """The k of its harmonics, rising."""
    amplitudes: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0), complex))
    """(channels, runs, orders)"""
    harmonic_gains: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    """(channels, orders): the log-likelihood that would be lost without each, at this noise."""
    standard_errors: tuple[float, float] = (np.inf, np.inf)
    """Standard errors of the angular frequency and of the rate."""
    rate_gain: float = 0.0
    """The log-likelihood that freeing its rate promises."""
    overlap_penalty: float = 0.0
    """Its share of what it costs that the waves can stand in for one another."""
    alias_frequency: float | None = None
    """An alias of its frequency that fits almost as well."""
    warp: np.ndarray | None = None
    """(2, knots): times, and how far the phase is then ahead of a steady one."""
    external_evidence: ExternalEvidence | None = None
    glide: Glide | None = None
    """Its exp(g) multiplies the cycle, and exp(kg) the k-th harmonic, as in a normal form."""

    @property
    def channel_gains(self) -> np.ndarray:
        return self.harmonic_gains.sum(axis=1)

    @property
    def angular_frequencies(self) -> np.ndarray:
        return self.exponent.imag * self.orders

    @property
    def has_fixed_frequency(self) -> bool:
        """Whether its frequency is known better than the regression can tell."""
        return self.warp is not None or bool(self.external_evidence or self.glide)

    def origin(self, samples: Samples) -> float:
        return samples.span if self.exponent.real > 0 else 0.0

    def phase(self, samples: Samples, t: np.ndarray) -> np.ndarray:
        steady = self.exponent.imag * (t - self.origin(samples))
        if self.glide:
            return steady + self.glide(t).imag
        return steady if self.warp is None else steady + np.interp(t, *self.warp)

    def basis(self, samples: Samples, t: np.ndarray) -> np.ndarray:
        """(times, orders)"""
        since = t - self.origin(samples)
        if self.warp is None and not self.glide and len(self.orders) == 1:
            return exponential(complex(self.exponent.real, self.angular_frequencies[0]), since)[
                :, None
            ]
        rows = np.empty((len(self.orders), len(t)), complex)
        step = np.exp(1j * self.phase(samples, t))
        power = np.exp(self.exponent.real * since)
        order = 0
        if self.glide:
            step = step * np.exp(self.glide(t).real.clip(max=LARGEST_GROWTH))
        for row, wanted in zip(rows, self.orders, strict=True):
            for _ in range(wanted - order):
                power = power * step
            row[:], order = power, wanted
        return np.ascontiguousarray(rows.T)

    def values(self, samples: Samples, index: int, weights: np.ndarray | int = 1) -> np.ndarray:
        """At a channel's times. With the `weights` ik, it is the derivative by the phase."""
        channel, amplitudes = samples.channels[index], self.amplitudes[index] * weights
        columns = self.basis(samples, channel.times)
        if len(amplitudes) == 1:
            return (columns @ amplitudes[0]).real
        return np.einsum("nk,nk->n", columns, amplitudes[channel.runs]).real

    def select_harmonics(self, chosen: np.ndarray | list[int], divisor: int = 1) -> "Wave":
        """Some of its harmonics, as a cycle that is `divisor` times as fast."""
        return replace(
            self,
            exponent=complex(self.exponent.real, divisor * self.exponent.imag),
            orders=self.orders[chosen] // divisor,
            amplitudes=self.amplitudes[..., chosen],
            harmonic_gains=self.harmonic_gains[:, chosen],
            standard_errors=(divisor * self.standard_errors[0], self.standard_errors[1]),
            alias_frequency=self.alias_frequency and divisor * self.alias_frequency,
            warp=None if self.warp is None else self.warp * [[1], [divisor]],
            glide=self.glide
            and replace(self.glide, coefficients=divisor * self.glide.coefficients),
        )

    def harmonic(self, place: int) -> "Wave":
        return self.select_harmonics([place], int(self.orders[place]))

    def harmonic_variances(self, variance_weights: np.ndarray) -> np.ndarray:
        """Each harmonic's variance at the origin."""
        return variance_weights @ np.mean(np.abs(self.amplitudes) ** 2, axis=1) / 2
