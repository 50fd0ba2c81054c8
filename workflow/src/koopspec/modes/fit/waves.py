"""A deterministic cycle or decay: one complex exponent, with the amplitudes of its harmonics."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from koopspec.modes.fit.glides import Glide
from koopspec.modes.prepare.samples import Samples, exponential

MAX_LOG_GROWTH = 40.0
"""The most factors of e by which an envelope may grow. Its powers would overflow beyond that."""

TRANSIENT_LOG_CHANGE = 3
"""A wave whose amplitude changes by more e-foldings over the record is a transient."""


class ExternalEvidence(NamedTuple):
    """What a search of a transformed record, such as its logarithm, established about a cycle."""

    frequency_half_width: float
    """Half the 95% interval of the angular frequency."""
    evidence: float
    """The log-likelihood that the cycle gained in that search."""
    is_separate_cycle: bool
    """Whether it is a cycle within a slower one, and not merely a harmonic of that."""
    modulated_fraction: float = 0.0
    """For a cycle in the noise's variance, the fraction of that variance which it modulates."""


@dataclass(frozen=True, eq=False)
class Wave:
    """The function Re Σ amplitudeₖ·exp(σs + ikθ), where s is the time since the wave's origin.

    The phase θ is ωs, plus the warp if there is one. A plain exponential has ω = 0. A proposal
    gives only the exponent and the orders; `regression.regress` fills in what depends on the data.
    """

    exponent: complex
    """σ + iω: the growth rate and the fundamental's angular frequency."""
    has_free_rate: bool = False
    """Whether σ is fitted. Otherwise it stays as it is, usually at 0."""
    orders: np.ndarray = field(default_factory=lambda: np.ones(1, int))
    """The k of its harmonics, in rising order."""
    amplitudes: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0), complex))
    """Complex, as (channels, runs, orders)."""
    harmonic_gains: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    """(channels, orders): the log-likelihood lost without each harmonic, under the same noise."""
    standard_errors: tuple[float, float] = (np.inf, np.inf)
    """The standard errors of ω and of σ."""
    rate_gain: float = 0.0
    """The log-likelihood that a score test predicts would be gained by fitting σ."""
    overlap_penalty: float = 0.0
    """Its share of the penalty on waves that are nearly collinear."""
    alias_frequency: float | None = None
    """An alias of ω that fits almost as well, if there is one."""
    warp: np.ndarray | None = None
    """(2, knots): times, and how far the phase is then ahead of a steady one."""
    external_evidence: ExternalEvidence | None = None
    """Set if the cycle was found in a transformed record, whose frequency it then keeps."""
    glide: Glide | None = None
    """A spline g(t). The k-th harmonic is multiplied by exp(kg), as in a normal form."""

    @property
    def angular_frequency(self) -> float:
        return self.exponent.imag

    @property
    def growth_rate(self) -> float:
        return self.exponent.real

    @property
    def angular_frequencies(self) -> np.ndarray:
        """Return the angular frequency of each harmonic."""
        return self.angular_frequency * self.orders

    @property
    def channel_gains(self) -> np.ndarray:
        """Return the log-likelihood that all harmonics together gain in each channel."""
        return self.harmonic_gains.sum(axis=1)

    @property
    def has_fixed_frequency(self) -> bool:
        """Return whether ω was settled elsewhere, so that the regression must not move it."""
        return self.warp is not None or bool(self.external_evidence or self.glide)

    def is_transient(self, samples: Samples) -> bool:
        """Return whether it is strong in only a part of the record, at the start or the end."""
        return abs(self.growth_rate) * samples.span > TRANSIENT_LOG_CHANGE

    def origin(self, samples: Samples) -> float:
        """Return the time at which exp(σs) is 1: the end of the record where it is largest."""
        return samples.span if self.growth_rate > 0 else 0.0

    def phase(self, samples: Samples, times: np.ndarray) -> np.ndarray:
        """Return the fundamental's unwrapped phase, in radians, with any glide or warp."""
        steady_phase = self.angular_frequency * (times - self.origin(samples))
        if self.glide:
            return steady_phase + self.glide(times).imag
        if self.warp is not None:
            knot_times, phase_leads = self.warp
            return steady_phase + np.interp(times, knot_times, phase_leads)
        return steady_phase

    def basis(self, samples: Samples, times: np.ndarray) -> np.ndarray:
        """Return each harmonic at unit amplitude, as complex columns (times, orders).

        Harmonic k is exp(growth_rate·elapsed + ik·phase). A warp or a glide bends the phase away
        from a steady one, and a glide also has an envelope, of which harmonic k takes the k-th
        power. Viewed as floats, these are the cosine and sine columns of a regression.
        """
        elapsed = times - self.origin(samples)
        if self.warp is None and not self.glide and len(self.orders) == 1:
            exponent = complex(self.growth_rate, self.angular_frequencies[0])
            return exponential(exponent, elapsed)[:, None]

        # Each order is the one before it times the fundamental, which is cheaper than an exp.
        fundamental = np.exp(1j * self.phase(samples, times))
        if self.glide:
            fundamental = fundamental * np.exp(self.glide(times).real.clip(max=MAX_LOG_GROWTH))
        harmonics = np.empty((len(self.orders), len(times)), complex)
        current = np.exp(self.growth_rate * elapsed)
        current_order = 0
        for position, order in enumerate(self.orders):
            for _ in range(order - current_order):
                current = current * fundamental
            harmonics[position] = current
            current_order = order
        return np.ascontiguousarray(harmonics.T)

    def values(self, samples: Samples, index: int, weights: np.ndarray | int = 1) -> np.ndarray:
        """Return the fitted wave at the times of channel `index`.

        `weights` multiply the harmonics' amplitudes. With ik, the result is the wave's derivative
        with respect to its phase.
        """
        channel = samples.channels[index]
        amplitudes_by_run = self.amplitudes[index] * weights
        basis = self.basis(samples, channel.times)
        if len(amplitudes_by_run) == 1:
            return (basis @ amplitudes_by_run[0]).real
        return np.einsum("nk,nk->n", basis, amplitudes_by_run[channel.runs]).real

    def select_harmonics(self, chosen: np.ndarray | list[int], divisor: int = 1) -> "Wave":
        """Return the `chosen` harmonics, as a wave whose fundamental is `divisor` times as fast.

        `chosen` is a mask or positions in `orders`. Each chosen order is a multiple of `divisor`.
        """
        frequency_error, rate_error = self.standard_errors
        # A warp and a glide are curves that add to the fundamental's phase, or to its complex
        # logarithm, so they scale as its frequency does.
        warp = self.warp
        if warp is not None:
            warp = warp * [[1], [divisor]]  # The knots' times stay, and their phases are scaled.
        glide = self.glide
        if glide:
            glide = replace(glide, coefficients=divisor * glide.coefficients)
        return replace(
            self,
            exponent=complex(self.growth_rate, divisor * self.angular_frequency),
            orders=self.orders[chosen] // divisor,
            amplitudes=self.amplitudes[..., chosen],
            harmonic_gains=self.harmonic_gains[:, chosen],
            standard_errors=(divisor * frequency_error, rate_error),
            alias_frequency=divisor * self.alias_frequency if self.alias_frequency else None,
            warp=warp,
            glide=glide,
        )

    def harmonic(self, position: int) -> "Wave":
        """Return the harmonic at that position in `orders`, as a sinusoid of its own."""
        return self.select_harmonics([position], int(self.orders[position]))

    def strongest_harmonic(self) -> "Wave":
        """Return the harmonic that gains most log-likelihood, as a sinusoid of its own."""
        return self.harmonic(int(self.harmonic_gains.sum(axis=0).argmax()))

    def harmonic_variances(self, variance_weights: np.ndarray) -> np.ndarray:
        """Return each harmonic's variance at the origin, as a weighted sum over the channels."""
        return variance_weights @ np.mean(np.abs(self.amplitudes) ** 2, axis=1) / 2
