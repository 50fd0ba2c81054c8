"""Where the next mode may be: the peaks of the power that a fit leaves unexplained."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammaincc

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import pole_penalty
from koopspec.modes.fit.periodograms import periodogram

Band = tuple[float, float]

MAX_DRIVEN_FREQUENCY = 2 * np.pi
"""Radians in a usual step, beyond which uneven times cannot follow a phase that wanders."""
STRONG_LINE_FRACTION, PLAIN = 0.05, 5.0
"""A line with this share of the variance, and this far above its flanks, is plain to see."""
SHARP = 30.0
"""Of a peak over the median beside it. Noise reaches this once in a billion frequencies."""


@dataclass(frozen=True, eq=False)
class ResidualSpectrum:
    """The periodogram of each channel's whitened residual, which is 1 where all is explained."""

    fit: Fit
    frequencies: np.ndarray
    powers: np.ndarray
    """(channels, angles)"""
    padding: int

    @classmethod
    def of(cls, fit: Fit, series: Sequence[np.ndarray] | None = None) -> "ResidualSpectrum":
        samples = fit.samples
        padding = 4 if samples.independent_frequencies < 30_000 else 2
        powers = []
        for channel, values in zip(samples.channels, series or fit.whitened, strict=True):
            angles, power = periodogram(samples, channel, values, padding)
            powers.append(power / channel.run_count)
        return cls(fit, angles, np.array(powers), padding)

    def _surprise(self, means: np.ndarray, bins: float) -> np.ndarray:
        """The log-likelihood gained by raising the spectrum to `means`, over `bins` frequencies."""
        means = means.clip(1)
        return bins * self.fit.samples.run_counts @ (means - 1 - np.log(means))

    @cached_property
    def levels(self) -> np.ndarray:
        """Where the background plainly reads too low, by how much. No single peak moves this."""
        block = 16 * self.padding
        pooled = np.pad(self.powers.mean(axis=0), (0, -len(self.frequencies) % block), "reflect")
        medians = np.median(pooled.reshape(-1, block), axis=1)
        return np.repeat(medians.clip(1, 10), block)[: len(self.frequencies)]

    def open(self, closed: Sequence[Band], within: Band | None = None) -> np.ndarray:
        low, high = within or (0, np.inf)
        samples = self.fit.samples
        low, high = max(low, 1.2 * samples.resolution, samples.band[0]), min(high, samples.band[1])
        mask = (self.frequencies >= low) & (self.frequencies <= high)
        for start, end in closed:
            mask[slice(*np.searchsorted(self.frequencies, (start, end)))] = False
        return mask

    def highest_peaks(
        self, closed: Sequence[Band], within: Band | None = None, count: int = 1
    ) -> list[tuple[float, float]]:
        """The frequencies of the highest peaks, each with its rough gain."""
        half = 0.4 * self.fit.samples.resolution
        taken = [
            (turn - half, turn + half)
            for wave in self.fit.waves
            for turn in wave.angular_frequencies
        ]
        gains = self._surprise(self.powers / (1 if within else self.levels), 1)
        gains *= self.open([*closed, *taken], within)
        peaks = np.flatnonzero((gains > 0) & (gains == maximum_filter1d(gains, self.padding + 1)))
        peaks = peaks[np.argsort(-gains[peaks], kind="stable")[:count]]
        return list(zip(self.frequencies[peaks].tolist(), gains[peaks].tolist(), strict=True))

    def broad_peak(self, closed: Sequence[Band]) -> tuple[complex, float]:
        """The exponent that the highest running mean suggests, and its rough gain."""
        samples, stride = self.fit.samples, self.padding // 2
        chosen = slice(0, np.searchsorted(self.frequencies, MAX_DRIVEN_FREQUENCY), stride)
        angles, mask = self.frequencies[chosen], self.open(closed)[chosen]
        best, gain, merit = -1 + 1j, 0.0, -np.inf
        for bins in 3 * 2 ** np.arange(max(1, int(np.log2(max(len(angles) / 2, 12) / 6)))):
            width = bins * samples.resolution
            means = uniform_filter1d(self.powers[:, chosen], 2 * bins + 1, mode="mirror")
            dof = bins * min(
                1.0,
                samples.size / len(means) / len(samples.spans) / samples.independent_frequencies,
            )
            # A peak stands above both its flanks, where a background that fits badly does not.
            wide = np.pad(means, np.array([(0, 0), (2 * bins, 2 * bins)]), "reflect")
            flanks = np.maximum(wide[:, : -4 * bins], wide[:, 4 * bins :]).clip(1)
            gains = self._surprise(means / flanks, dof) * (mask & (angles > 0.8 * width))
            pole = complex(
                -width / 3, min(angles[gains.argmax()], samples.max_frequency * (1 - 1e-6))
            )
            if gains.max() > 0 and gains.max() - pole_penalty(samples, pole) > merit:
                best, gain, merit = pole, gains.max(), gains.max() - pole_penalty(samples, pole)
        return best, float(gain)

    def is_sharp(self, turn: float) -> bool:
        """Whether a peak towers over its neighbours as that of no driven mode does."""
        offsets = np.abs(self.frequencies - turn) / self.fit.samples.resolution
        around = self.powers[:, offsets < 12].mean(axis=0)
        return bool(self.powers[:, offsets.argmin()].mean() > SHARP * np.median(around))

    def likeliest(self) -> tuple[float, float]:
        """The highest peak's frequency, and how often noise alone has one as high (Baluev)."""
        samples = self.fit.samples
        sums = samples.run_counts @ self.powers * self.open([])
        turn, count = float(self.frequencies[sums.argmax()]), samples.run_counts.sum()
        crossings = samples.effective_trials(turn) * np.sqrt(max(sums.max() - count, 1))
        return turn, float(-np.expm1(-crossings * gammaincc(count, sums.max())))

    def mean_power_near(self, turn: float) -> np.ndarray:
        """Each channel's mean excess near a frequency."""
        turn = min(
            abs((turn + np.pi) % (2 * np.pi) - np.pi) if self.fit.samples.gridded else turn,
            self.frequencies[-1],
        )
        near = np.abs(self.frequencies - turn) < 12 * self.fit.samples.resolution
        return self.powers[:, near].mean(axis=1)


def dominant_line(fit: Fit) -> float | None:
    """The frequency of a line that is plain to see in the residual, with no model of the noise."""
    samples, plain = fit.samples, ResidualSpectrum.of(fit, fit.residuals)
    weights = np.array(
        [2 * each.variance_fraction * each.run_count / len(each.times) for each in samples.channels]
    )
    shares, bin_ = weights @ plain.powers * plain.open([]), plain.padding
    peaks = np.flatnonzero(
        (shares > STRONG_LINE_FRACTION) & (shares == maximum_filter1d(shares, 2 * bin_ + 1))
    )
    for peak in sorted(peaks[peaks > 3 * bin_], key=lambda each: -shares[each]):
        flanks = shares[: peak - bin_][-5 * bin_ :], shares[peak + bin_ :][: 5 * bin_]
        if shares[peak] > PLAIN * max(np.median(flank) for flank in flanks if flank.size):
            return float(plain.frequencies[peak])
    return None
