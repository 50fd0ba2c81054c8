"""Where the next mode may be: the peaks of the power that a fit leaves unexplained."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammaincc

from koopspec.modes.fit.fisher_scoring import max_pole_frequency
from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import pole_penalty
from koopspec.modes.fit.periodograms import fine_padding, periodogram

Band = tuple[float, float]
"""The lowest and the highest of a range of frequencies."""

MAX_DRIVEN_FREQUENCY = 2 * np.pi
"""One cycle in a usual step. Beyond that, uneven times cannot follow a phase that wanders."""

MIN_PEAK_RESOLUTIONS = 1.2
"""The fewest cycles in the record at which a peak is looked for. The trend takes slower ones."""

FITTED_LINE_REACH = 0.4
"""In resolutions. A peak so near to a fitted harmonic cannot be told from it."""

LEVEL_BLOCK = 16
"""The resolutions over which the local level of the power is measured."""

MAX_LEVEL = 10
"""A higher level is more than a misfit of the background, and is left to show as a peak."""

NEIGHBOURHOOD = 12
"""The resolutions to either side of a frequency that count as near it."""

MIN_FREQUENCY_IN_WIDTHS = 0.8
"""A broad peak must lie this many of its widths above 0, or it is red noise."""

SHARP_PEAK_RATIO = 30.0
"""A peak over the median power near it. Noise reaches this once in a billion frequencies."""

STRONG_LINE_FRACTION = 0.05
"""A line with this fraction of the variance can bend the fitted background towards itself."""

DOMINANT_LINE_RATIO = 5.0
"""How far above its flanks such a line must stand to be seen with no model of the noise."""

DOMINANT_LINE_CYCLES = 3
"""It must also be seen more often than this, so that it has a flank on its slow side."""

FLANK_RESOLUTIONS = 5
"""The width of each flank, which starts one resolution from the peak."""


class Peak(NamedTuple):
    frequency: float
    gain: float
    """A rough estimate of the log-likelihood that fitting it would gain."""


@dataclass(frozen=True, eq=False)
class ResidualSpectrum:
    """The periodogram of each channel's whitened residual. Its mean is 1 where the fit is right."""

    fit: Fit
    frequencies: np.ndarray
    powers: np.ndarray
    """(channels, frequencies), averaged over the runs."""
    padding: int
    """About how many frequencies there are to each resolution."""

    @classmethod
    def of(cls, fit: Fit, series: Sequence[np.ndarray] | None = None) -> "ResidualSpectrum":
        """Return the spectrum of the whitened residuals, or of other `series` at their times."""
        samples = fit.samples
        padding = fine_padding(samples)
        powers = []
        for channel, values in zip(samples.channels, series or fit.whitened, strict=True):
            frequencies, power = periodogram(samples, channel, values, padding)
            powers.append(power / channel.run_count)
        return cls(fit, frequencies, np.array(powers), padding)

    @cached_property
    def levels(self) -> np.ndarray:
        """Return, at each frequency, the factor by which the fitted background is plainly too low.

        It is the median power in blocks, if that is above 1, so no single peak moves it.
        """
        count = len(self.frequencies)
        block_length = LEVEL_BLOCK * self.padding
        padded = np.pad(self.powers.mean(axis=0), (0, -count % block_length), "reflect")
        medians = np.median(padded.reshape(-1, block_length), axis=1)
        return np.repeat(medians.clip(1, MAX_LEVEL), block_length)[:count]

    def searchable(self, excluded: Sequence[Band] = (), within: Band | None = None) -> np.ndarray:
        """Return a mask of the frequencies in the samples' band and `within`, less `excluded`."""
        samples = self.fit.samples
        low, high = within or (0, np.inf)
        low = max(low, MIN_PEAK_RESOLUTIONS * samples.resolution, samples.band[0])
        high = min(high, samples.band[1])
        mask = (self.frequencies >= low) & (self.frequencies <= high)
        for band in excluded:
            start, end = np.searchsorted(self.frequencies, band)
            mask[start:end] = False
        return mask

    def highest_peaks(
        self, excluded: Sequence[Band], within: Band | None = None, count: int = 1
    ) -> list[Peak]:
        """Return up to `count` narrow peaks, the highest first, away from the fitted harmonics.

        They are measured against the local level. But `within` a band, where the caller suspects a
        broad peak of being lines, that level is theirs, and is not divided out.
        """
        reach = FITTED_LINE_REACH * self.fit.samples.resolution
        fitted = [
            (frequency - reach, frequency + reach)
            for wave in self.fit.waves
            for frequency in wave.angular_frequencies
        ]
        gains = self._gains(self.powers if within else self.powers / self.levels, bins=1)
        gains *= self.searchable([*excluded, *fitted], within)
        is_local_maximum = gains == maximum_filter1d(gains, self.padding + 1)
        peaks = np.flatnonzero(is_local_maximum & (gains > 0))
        highest = peaks[np.argsort(-gains[peaks], kind="stable")[:count]]
        return [Peak(float(self.frequencies[peak]), float(gains[peak])) for peak in highest]

    def broad_peak(self, excluded: Sequence[Band]) -> tuple[complex, float]:
        """Return the pole of the best broad peak, and its rough gain in log-likelihood: 0 if none.

        The pole is −half-width + i·frequency, outside the `excluded` bands. The power is averaged
        over windows of 3, 6, 12, … resolutions (2π / span), and is compared with the windows on
        either side. The peak that wins is the one whose gain most exceeds its penalty.
        """
        samples = self.fit.samples
        end = np.searchsorted(self.frequencies, MAX_DRIVEN_FREQUENCY)
        two_per_resolution = slice(0, end, self.padding // 2)
        frequencies = self.frequencies[two_per_resolution]
        powers = self.powers[:, two_per_resolution]
        searchable = self.searchable(excluded)[two_per_resolution]
        # The widest window, of 3·2^(count − 1) resolutions, is at most a quarter of the range. A
        # range of under 12 resolutions still gets the narrowest window.
        range_in_resolutions = max(len(frequencies) / 2, 12)
        window_count = int(np.log2(range_in_resolutions / 6))

        best_pole = -1 + 1j  # A placeholder, for when there is no peak.
        best_gain = 0.0
        best_net_gain = -np.inf
        for doublings in range(window_count):
            window = 3 * 2**doublings
            width = window * samples.resolution
            gains = self._gains_over_flanks(powers, window)
            gains *= searchable & (frequencies > MIN_FREQUENCY_IN_WIDTHS * width)
            frequency = min(frequencies[gains.argmax()], max_pole_frequency(samples))
            pole = complex(-width / 3, frequency)  # The window spans about three decay rates.
            net_gain = gains.max() - pole_penalty(samples, pole)
            if gains.max() > 0 and net_gain > best_net_gain:
                best_pole = pole
                best_gain = float(gains.max())
                best_net_gain = net_gain
        return best_pole, best_gain

    def is_sharp(self, frequency: float) -> bool:
        """Return whether a peak towers over its neighbours, as that of no driven mode does."""
        distances = np.abs(self.frequencies - frequency) / self.fit.samples.resolution
        on_peak = self.powers[:, distances.argmin()].mean()
        nearby = self.powers[:, distances < NEIGHBOURHOOD].mean(axis=0)
        return bool(on_peak > SHARP_PEAK_RATIO * np.median(nearby))

    def false_alarm(self) -> tuple[float, float]:
        """Return the highest peak's frequency, and the probability of one as high in noise alone.

        The power, summed over runs and channels, has a gamma distribution. The expected number of
        times that it rises through a level gives the probability, after Baluev (2008).
        """
        samples = self.fit.samples
        summed_power = samples.run_counts @ self.powers * self.searchable()
        frequency = float(self.frequencies[summed_power.argmax()])
        height = summed_power.max()
        term_count = samples.run_counts.sum()
        trials = samples.effective_trials(frequency) * np.sqrt(max(height - term_count, 1))
        upcrossings = trials * gammaincc(term_count, height)
        return frequency, float(-np.expm1(-upcrossings))

    def mean_power_near(self, frequency: float) -> np.ndarray:
        """Return each channel's mean power near a frequency, or near its alias on a grid."""
        samples = self.fit.samples
        if samples.gridded:
            frequency = abs((frequency + np.pi) % (2 * np.pi) - np.pi)
        frequency = min(frequency, self.frequencies[-1])
        is_near = np.abs(self.frequencies - frequency) < NEIGHBOURHOOD * samples.resolution
        return self.powers[:, is_near].mean(axis=1)

    def _gains_over_flanks(self, powers: np.ndarray, window: int) -> np.ndarray:
        """Return the gain of a peak `window` resolutions wide, at each frequency of `powers`.

        The powers come two to a resolution. A window's mean is compared with the higher of the two
        windows beside it: a peak stands above both, and a background that fits badly does not.
        """
        samples = self.fit.samples
        points = 2 * window
        means = uniform_filter1d(powers, points + 1, mode="mirror")
        padded = np.pad(means, np.array([(0, 0), (points, points)]), "reflect")
        below, above = padded[:, : -2 * points], padded[:, 2 * points :]
        flanks = np.maximum(below, above).clip(1)
        # With fewer samples than frequencies, the values of a periodogram are not independent.
        run_length = samples.size / len(samples.channels) / len(samples.spans)
        independent_bins = window * min(1.0, run_length / samples.independent_frequencies)
        return self._gains(means / flanks, independent_bins)

    def _gains(self, mean_powers: np.ndarray, bins: float) -> np.ndarray:
        """Return Whittle's gain from raising the spectrum from 1 to `mean_powers`, in so many bins.

        It is P − 1 − log P for each bin of each run, and is summed over the channels.
        """
        raised = mean_powers.clip(1)
        return (bins * self.fit.samples.run_counts) @ (raised - 1 - np.log(raised))


def dominant_line(fit: Fit) -> float | None:
    """Return the frequency of the strongest line that is plain to see in the residual, if any.

    It uses no model of the noise: the line must hold much variance, and stand far above its flanks.
    """
    spectrum = ResidualSpectrum.of(fit, fit.residuals)
    # A sinusoid of variance v in n samples has the power n·v / 2.
    to_variance = [
        2 * channel.variance_fraction * channel.run_count / len(channel.times)
        for channel in fit.samples.channels
    ]
    # This is the fraction of the record's variance that a sinusoid at each frequency would hold.
    fractions = np.array(to_variance) @ spectrum.powers * spectrum.searchable()

    per_resolution = spectrum.padding  # The bins in one resolution, a cycle over the record.
    is_local_maximum = fractions == maximum_filter1d(fractions, 2 * per_resolution + 1)
    peaks = np.flatnonzero(is_local_maximum & (fractions > STRONG_LINE_FRACTION))
    peaks = peaks[peaks > DOMINANT_LINE_CYCLES * per_resolution]
    flank_length = FLANK_RESOLUTIONS * per_resolution
    for peak in sorted(peaks, key=lambda index: -fractions[index]):
        below = fractions[: peak - per_resolution][-flank_length:]
        above = fractions[peak + per_resolution :][:flank_length]
        flank_level = max(np.median(flank) for flank in (below, above) if flank.size)
        if fractions[peak] > DOMINANT_LINE_RATIO * flank_level:
            return float(spectrum.frequencies[peak])
    return None
