"""The model of what is random in a record: a background with no peak, and noise-driven modes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from koopspec.modes.fit.kernels import Kernels, Whitener, oscillator_kernels
from koopspec.modes.fit.variances import VarianceProfile
from koopspec.modes.prepare.samples import Channel, Samples

MIN_DRIVEN_DAMPING = 2.5
"""The least decay rate of a driven cycle, times the span. What keeps its phase longer is a wave."""

KERNELS_PER_POLE = 2
"""An oscillator's position and its velocity."""


@dataclass(frozen=True, eq=False)
class Noise:
    """An independent Gaussian process in each channel. They share kernels, but not weights."""

    background: Kernels
    poles: np.ndarray
    """The complex exponents of the driven modes. One that is real is red noise."""
    kernel_weights: np.ndarray
    """(channels, kernels), none negative: those of the background, and then two for each pole."""
    standard_errors: np.ndarray
    """(poles, 2): those of the angular frequency, and of the decay rate's logarithm."""
    fixed_poles: tuple[complex, ...] = ()
    """The poles that were measured better than a spectrum can, and that fitting does not move."""
    variance_profile: tuple[VarianceProfile | None, ...] = ()
    """For each channel, None if its variance is constant. It is empty until the noise is fitted."""

    @cached_property
    def kernels(self) -> Kernels:
        return self.background + oscillator_kernels(self.poles)

    @property
    def penalty(self) -> float:
        """Return the log-likelihood that the changes of variance had to gain."""
        return sum(profile.penalty for profile in self.variance_profile if profile)

    def kernels_of_pole(self, pole_index: int) -> slice:
        """Return the columns of `kernel_weights` that belong to a pole."""
        first = len(self.background) + KERNELS_PER_POLE * pole_index
        return slice(first, first + KERNELS_PER_POLE)

    def with_pole(self, exponent: complex) -> "Noise":
        """Return this noise with one more pole, which has no weight until it is fitted."""
        return replace(
            self,
            poles=np.append(self.poles, exponent),
            kernel_weights=np.pad(self.kernel_weights, [(0, 0), (0, KERNELS_PER_POLE)]),
            standard_errors=np.vstack([self.standard_errors, [np.inf, np.inf]]),
        )

    def without_pole(self, pole_index: int) -> "Noise":
        """Return this noise without a pole. The other weights stay as they are."""
        return replace(
            self,
            poles=np.delete(self.poles, pole_index),
            kernel_weights=np.delete(self.kernel_weights, self.kernels_of_pole(pole_index), axis=1),
            standard_errors=np.delete(self.standard_errors, pole_index, axis=0),
        )

    def without_poles(self, mask: np.ndarray) -> "Noise":
        """Return this noise without the poles of a mask: this very object, if it holds none."""
        noise = self
        for pole_index in np.flatnonzero(mask)[::-1]:
            noise = noise.without_pole(pole_index)
        return noise

    def spectra(self, frequencies: np.ndarray, gridded: bool) -> np.ndarray:
        """Return the power spectra, as (frequencies, channels)."""
        return self.kernels.spectra(frequencies, gridded) @ self.kernel_weights.T

    def whiteners(self, samples: Samples) -> list[Whitener]:
        """Return the factorised covariance of each channel."""
        channels = enumerate(samples.channels)
        return [self.whitener(samples, index, channel) for index, channel in channels]

    def whitener(self, samples: Samples, index: int, channel: Channel) -> Whitener:
        """Return the factorised covariance of channel `index`, of which `channel` may be a part."""
        profile = self._profile(index)
        scale = profile.noise_scale(samples, channel.times, channel.runs) if profile else None
        return Whitener(channel, self.kernels, self.kernel_weights[index], scale)

    def scale(
        self, samples: Samples, index: int, times: np.ndarray, run: np.ndarray | int
    ) -> np.ndarray:
        """Return the factor on the standard deviation of channel `index` at these times."""
        profile = self._profile(index)
        return profile.noise_scale(samples, times, run) if profile else np.ones(len(times))

    def _profile(self, index: int) -> VarianceProfile | None:
        return self.variance_profile[index] if self.variance_profile else None
