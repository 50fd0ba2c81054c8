"""Checks against false cycles that principal component analysis (PCA) makes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from koopspec.modes.fit.periodograms import periodogram, tapered
from koopspec.modes.judge.mode import Mode
from koopspec.modes.judge.peaks import MIN_PROMINENCE
from koopspec.modes.prepare.samples import NEARLY_FULL_COVERAGE, Samples
from koopspec.modes.propose.rotations import Rotation

MIN_PHANTOM_CHANNELS = 4
"""Fewer components cannot make the three cycles that a mode needs."""

PHANTOM_MARGIN = 3
"""The k-th component makes about k/2 cycles. So many more are allowed for."""

NEAR_TRUNCATION = 10.0
"""A cycle is near the truncation if it has under this multiple of a discarded variance."""

MIN_PROMINENCE_NEAR_TRUNCATION = 3.0
"""Such a cycle must stand this far above the valley on its slow side."""

MIN_POWER = 1e-100
"""A floor on that valley, which a simulation can leave at 0."""


@dataclass(frozen=True, eq=False)
class TotalSpectrum:
    """The periodogram of all channels together, which no rotation of them changes."""

    samples: Samples
    variance_weights: np.ndarray

    @cached_property
    def _periodogram(self) -> tuple[np.ndarray, np.ndarray]:
        total = np.zeros(1)
        for channel, weight in zip(self.samples.channels, self.variance_weights, strict=True):
            values = tapered(self.samples, channel, channel.values)
            frequencies, power = periodogram(self.samples, channel, values, 4)
            total = total + weight * power
        return frequencies, total

    def prominence(self, exponent: complex) -> float:
        """Return the power at a mode over the least at any slower frequency.

        The periodogram is first averaged over the mode's own width.
        """
        frequencies, power = self._periodogram
        spacing = frequencies[1] - frequencies[0]
        power = uniform_filter1d(power, 1 + int(abs(exponent.real) / spacing))
        is_slower = (self.samples.resolution < frequencies) & (frequencies <= exponent.imag)
        valley = power[is_slower].min(initial=np.inf)
        return float(np.interp(exponent.imag, frequencies, power) / max(valley, MIN_POWER))


def without_pca_artefacts(
    modes: list[Mode],
    samples: Samples,
    rotations: list[Rotation],
    variance_weights: np.ndarray,
    largest_discarded: float,
) -> list[Mode]:
    """Return the modes that neither PCA's rotation nor its truncation can account for.

    There are three kinds of artefact. A mode may be weaker than what was discarded at one
    frequency. A slow phantom is only the sinusoidal shape that the components of any smooth field
    have. A slice of a continuum is one of many like cycles, of which PCA happened to keep some.

    `rotations` are oscillations in which one channel was shown to lead another, which rules out a
    phantom. `largest_discarded` is the variance of the largest component that was left out.
    """
    spectrum = TotalSpectrum(samples, variance_weights)

    def is_artefact(mode: Mode) -> bool:
        if is_below_truncation(samples, mode, largest_discarded):
            return True
        if mode.kind == "decay":
            return False
        is_rotation = any(rotation.matches(mode.exponent) for rotation in rotations)
        if not is_rotation and is_phantom_oscillation(spectrum, mode):
            return True
        return is_slice_of_continuum(spectrum, mode, largest_discarded)

    return [mode for mode in modes if not is_artefact(mode)]


def is_below_truncation(samples: Samples, mode: Mode, largest_discarded: float) -> bool:
    """Return whether a mode has less variance than a discarded component has at one frequency."""
    return mode.variance <= largest_discarded / samples.independent_frequencies


def is_phantom_oscillation(spectrum: TotalSpectrum, mode: Mode) -> bool:
    """Return whether a slow cycle is only the shape of a principal component.

    The k-th component of any smooth, aimless field looks like k/2 cycles of a sinusoid. All
    components together then have a spectrum that only falls, where a true cycle makes a peak.
    """
    channel_count = len(spectrum.samples.channels)
    cycles = mode.angular_frequency / spectrum.samples.resolution
    if channel_count < MIN_PHANTOM_CHANNELS or cycles > channel_count / 2 + PHANTOM_MARGIN:
        return False
    return spectrum.prominence(1j * mode.angular_frequency) < MIN_PROMINENCE


def is_slice_of_continuum(spectrum: TotalSpectrum, mode: Mode, largest_discarded: float) -> bool:
    """Return whether a cycle is one of many like it, of which PCA kept some and left the rest.

    Eddies that drift past have a frequency for each size, so each of their components has a peak.
    """
    samples = spectrum.samples
    if mode.waves and mode.waves[0].is_transient(samples):  # The taper would hide it.
        return False
    if samples.coverage < NEARLY_FULL_COVERAGE:
        return False
    if mode.variance > NEAR_TRUNCATION * largest_discarded:
        return False
    return spectrum.prominence(mode.exponent) < MIN_PROMINENCE_NEAR_TRUNCATION
