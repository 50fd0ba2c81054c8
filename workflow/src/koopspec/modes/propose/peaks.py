"""Where the next mode may be: the peaks of the power that a fit leaves unexplained."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from koopspec.modes.fit.fits import Fit, pole_cost
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.regression import Wave, optimise
from koopspec.modes.prepare.samples import NEARLY_FULL

Band = tuple[float, float]
RIVAL_GAIN = 4.6
"""An alias within this log-likelihood of the best has odds of over 1 in 100."""
LOUD, SHARP = 0.05, 5.0
"""A line with this share of the variance, and this far above its flanks, is plain to see."""


@dataclass(frozen=True, eq=False)
class Excess:
    """The periodogram of each channel's whitened residual, which is 1 where all is explained."""

    fit: Fit
    angles: np.ndarray
    powers: np.ndarray
    """(channels, angles)"""
    padding: int

    @classmethod
    def of(cls, fit: Fit, series: Sequence[np.ndarray] | None = None) -> "Excess":
        samples = fit.samples
        padding = 4 if samples.trials < 30_000 else 2
        powers = []
        for channel, values in zip(samples.channels, series or fit.whitened, strict=True):
            angles, power = periodogram(samples, channel, values, padding)
            powers.append(power / channel.run_count)
        return cls(fit, angles, np.array(powers), padding)

    def above(self, share: float) -> "Excess":
        """Without the peaks that, as lines, would hold less than this share of the variance."""
        samples = self.fit.samples
        coarse = np.geomspace(samples.resolution, samples.top, 2000)
        spectra = self.fit.noise.spectra(coarse, samples.gridded).T
        held = sum(
            2 * channel.share * power * np.interp(self.angles, coarse, spectrum) / len(channel.t)
            for channel, power, spectrum in zip(samples.channels, self.powers, spectra, strict=True)
        )
        return replace(self, powers=np.where(held > share, self.powers, self.powers.clip(max=1)))

    def _surprise(self, means: np.ndarray, bins: float) -> np.ndarray:
        """The log-likelihood gained by raising the spectrum to `means`, over `bins` frequencies."""
        runs = np.array([channel.run_count for channel in self.fit.samples.channels])
        means = means.clip(1)
        return bins * runs @ (means - 1 - np.log(means))

    @cached_property
    def _levels(self) -> np.ndarray:
        """Where the background plainly reads too low, by how much. No single peak moves this."""
        block = 16 * self.padding
        pooled = np.pad(self.powers.mean(axis=0), (0, -len(self.angles) % block), "reflect")
        medians = np.median(pooled.reshape(-1, block), axis=1)
        return np.repeat(medians.clip(1, 10), block)[: len(self.angles)]

    def _open(self, closed: Sequence[Band], within: Band | None = None) -> np.ndarray:
        low, high = within or (0, np.inf)
        low = max(low, 1.2 * self.fit.samples.resolution)
        mask = (self.angles >= low) & (self.angles <= high)
        for start, end in closed:
            mask[slice(*np.searchsorted(self.angles, (start, end)))] = False
        return mask

    def lines(
        self, closed: Sequence[Band], within: Band | None = None, count: int = 1
    ) -> list[tuple[float, float]]:
        """The frequencies of the highest peaks, each with its rough gain."""
        half = 0.4 * self.fit.samples.resolution
        taken = [(w.exponent.imag - half, w.exponent.imag + half) for w in self.fit.waves]
        gains = self._surprise(self.powers / (1 if within else self._levels), 1)
        gains *= self._open([*closed, *taken], within)
        peaks = []
        for _ in range(count):
            if gains[best := int(gains.argmax())] > 0:
                peaks.append((float(self.angles[best]), float(gains[best])))
                gains[max(best - self.padding, 0) : best + self.padding + 1] = 0
        return peaks

    def broad_peak(self, closed: Sequence[Band]) -> tuple[complex, float]:
        """The exponent that the highest running mean suggests, and its rough gain."""
        samples, stride = self.fit.samples, self.padding // 2
        angles, mask = self.angles[::stride], self._open(closed)[::stride]
        best, gain, merit = -1 + 1j, 0.0, -np.inf
        for bins in 3 * 2 ** np.arange(max(1, int(np.log2(max(samples.trials, 12) / 6)))):
            width = bins * samples.resolution
            means = uniform_filter1d(self.powers[:, ::stride], 2 * bins + 1, mode="mirror")
            dof = bins * min(1.0, samples.size / len(means) / len(samples.spans) / samples.trials)
            # A peak stands above both its flanks, where a background that fits badly does not.
            wide = np.pad(means, np.array([(0, 0), (2 * bins, 2 * bins)]), "reflect")
            flanks = np.maximum(wide[:, : -4 * bins], wide[:, 4 * bins :]).clip(1)
            gains = self._surprise(means / flanks, dof) * (mask & (angles > 0.8 * width))
            pole = complex(-width / 3, min(angles[gains.argmax()], samples.top * (1 - 1e-6)))
            if gains.max() > 0 and gains.max() - pole_cost(samples, pole) > merit:
                best, gain, merit = pole, gains.max(), gains.max() - pole_cost(samples, pole)
        return best, float(gain)

    def around(self, turn: float) -> np.ndarray:
        """Each channel's mean excess near a frequency."""
        near = np.abs(self.angles - turn) < 12 * self.fit.samples.resolution
        return self.powers[:, near].mean(axis=1)


def loudest_line(fit: Fit) -> Wave | None:
    """A line that is plain to see in the residual, with no model of the noise."""
    samples = fit.samples
    if samples.coverage <= NEARLY_FULL:  # Its aliases would be as plain.
        return None
    plain = Excess.of(fit, fit.residuals)
    weights = np.array([2 * each.share * each.run_count / len(each.t) for each in samples.channels])
    shares, bin_ = weights @ plain.powers, plain.padding
    peaks = np.flatnonzero((shares > LOUD) & (shares == maximum_filter1d(shares, 2 * bin_ + 1)))
    for peak in sorted(peaks[peaks > 3 * bin_], key=lambda each: -shares[each]):
        flanks = shares[: peak - bin_][-5 * bin_ :], shares[peak + bin_ :][: 5 * bin_]
        if shares[peak] > SHARP * max(np.median(flank) for flank in flanks if flank.size):
            return Wave(1j * plain.angles[peak])
    return None


def best_line(
    excess: Excess, closed: Sequence[Band], within: Band | None = None
) -> tuple[Wave, float] | None:
    """A wave to try, and its rough gain. Where gaps make aliases, the likelihood chooses."""
    fit, samples = excess.fit, excess.fit.samples
    if samples.coverage > NEARLY_FULL or samples.size > 200_000:
        peaks = excess.lines(closed, within)
        return (Wave(1j * peaks[0][0]), peaks[0][1]) if peaks else None
    # Whitening across uneven gaps blurs a line's phase, so the plain residual proposes too.
    plain = []
    for channel, residual in zip(samples.channels, fit.residuals, strict=True):
        weighted = residual if channel.bars is None else residual / (channel.bars + 1)
        plain.append(weighted / (weighted.std() or 1.0))
    peaks = excess.lines(closed, within, 3) + Excess.of(fit, plain).lines(closed, within, 3)
    whiteners, targets = fit.whiteners, fit.targets([])
    trials = [
        optimise(samples, whiteners, targets, [Wave(1j * turn)], fit.degree, 3).waves[0]
        for turn in dict(peaks)
    ]
    trials.sort(key=lambda wave: -wave.gains.sum())
    if not trials:
        return None
    best, gain = trials[0], float(trials[0].gains.sum())
    rivals = [
        wave.exponent.imag
        for wave in trials
        if abs(wave.exponent - best.exponent) > samples.resolution / 2
        and wave.gains.sum() > gain - RIVAL_GAIN
    ]
    runs = sum(channel.run_count for channel in samples.channels)
    rough = gain - runs * (1 + np.log(max(gain / runs, 1)))
    return replace(best, rival=rivals[0] if rivals else None), rough
