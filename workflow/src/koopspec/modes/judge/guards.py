"""Reasons not to call a fitted peak a cycle, though it raises the likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.families import Mode
from koopspec.modes.prepare.samples import MIN_CYCLES, NEARLY_FULL_COVERAGE, Channel, Samples

LEAST_RINGING = 1.5
"""Radians that a cycle must turn while it dies by a factor e."""
LEAST_PROMINENCE = 2.0
NEAR_CUT, PROMINENCE_NEAR_CUT = 10.0, 3.0
"""A cycle within this factor of the variance that PCA cut off must be this prominent."""
FAINTEST_TRANSIENT = 1e-4
"""A share of the variance. Any smooth transient is a sum of fainter ones, which mean nothing."""


def is_last_shock(samples: Samples, wave: Wave) -> bool:
    """Whether a growing wave rises out of the noise too late to be seen a few times."""
    growth = 4 * np.pi * wave.exponent.real / wave.exponent.imag  # Of its energy, in a cycle.
    if growth < 0.5:
        return False
    last = wave.channel_gains.sum() * -np.expm1(-growth) / samples.run_counts.sum()
    return bool(1 + np.log(last / 2) / growth < MIN_CYCLES)


def rings(exponent: complex) -> bool:
    return exponent.imag >= LEAST_RINGING * abs(exponent.real)


def stands_out(fit: Fit, wave: Wave) -> bool:
    """Whether a wave is an outlier among the frequencies beside it, whatever the noise model says.

    Those frequencies are measured under the wave's own envelope. Their level and their scatter
    make up for a background that is too low, and for channels that share their noise.
    """
    if len(wave.orders) > 2 or wave.has_fixed_frequency:  # So many lines are not by chance in step.
        return True
    wave = wave.harmonic(int(wave.harmonic_gains.sum(axis=0).argmax()))
    samples, turn = fit.samples, wave.exponent.imag
    if is_brief(samples, wave):
        parts = enumerate(samples.channels)
        share = sum(c.variance_fraction * np.mean(wave.values(samples, j) ** 2) for j, c in parts)
        if share < FAINTEST_TRANSIENT:
            return False
    width = max(samples.resolution, 2 * abs(wave.exponent.real))
    count, power = samples.run_counts.sum(), np.zeros(1)
    for channel, values in zip(samples.channels, fit.whitened, strict=True):
        if wave.exponent.real:
            envelope = np.abs(wave.basis(samples, channel.times)[:, 0])
            values = values * envelope / np.sqrt(np.mean(envelope**2) + 1e-300)
        angles, own = periodogram(
            samples, channel, values, 2 if samples.independent_frequencies < 3e4 else 1
        )
        power = power + own
    # The cube root of a sum of squares is close to Gaussian (Wilson and Hilferty).
    roots, offsets = np.cbrt(power / count), (angles - turn) / width
    sides = [roots[(sign * offsets > 0.7) & (sign * offsets < 9)] for sign in (-1, 1)]
    around, usual = roots[(np.abs(offsets) > 0.7) & (np.abs(offsets) < 16)], 1 - 1 / (9 * count)
    if len(around) < 8:
        return True
    level = max(usual, *(float(np.median(side)) for side in sides if len(side) > 5), 0.0)
    scatter = max(
        level / usual / np.sqrt(9 * count), np.ptp(np.quantile(around, [0.2, 0.8])) / 1.68
    )
    return bool(
        np.cbrt(wave.channel_gains.sum() / count)
        > level - scatter * ndtri(0.3 / samples.effective_trials(turn))
    )


def is_prominent(fit: Fit, index: int) -> bool:
    """Whether the spectrum falls on both sides of a pole. A shoulder or a cliff is no cycle.

    The fitted spectrum must do so and, on a grid, the measured one too.
    """
    samples, pole = fit.samples, fit.noise.poles[index]
    turn, width = pole.imag, max(-pole.real, samples.resolution)
    angles = np.linspace(turn / 4, turn, 200)
    spectra = fit.noise.spectra(np.append(angles, turn + pole.real / 2), samples.gridded)
    peaked = spectra[-2:].max(axis=0) >= LEAST_PROMINENCE * spectra.min(axis=0)
    if samples.coverage < NEARLY_FULL_COVERAGE or not peaked.any():
        return bool(peaked.any())
    power = np.zeros(1)
    for place in np.flatnonzero(peaked):
        channel = samples.channels[place]
        angles, own = periodogram(
            samples, channel, _tapered(samples, channel, fit.residuals[place]), 2
        )
        power = power + own / spectra[-2, place]

    def level(low: float, high: float) -> float:
        band = power[(low <= angles) & (angles <= high)]
        return float(np.median(band)) if band.size else 0.0

    scales = width * np.array([1, 3, 9])
    below = min(level(max(turn - 5 * w, turn / 4), max(turn - 2 * w, turn / 2)) for w in scales)
    above = min(level(turn + 2 * w, turn + 5 * w) for w in scales)
    return level(turn - width, turn + width) > 1.3 * max(below, above)


def first_null(fit: Fit) -> float:
    """The frequency above which peaks are the side lobes of a running mean; else infinity."""
    samples, channel = fit.samples, fit.samples.channels[0]
    if samples.coverage < 0.98 or samples.span < 100:
        return np.inf
    angles, power = periodogram(samples, channel, _tapered(samples, channel, fit.residuals[0]))
    level = np.log(uniform_filter1d(power, 3).clip(1e-300))
    best, surest = np.inf, 5.0
    for width in range(3, min(int(samples.span / 12), 200)):
        nulls = np.arange(1, (width - 1) // 2 + 1) * 2 * np.pi / width
        above = np.minimum(nulls + np.pi / width, np.pi)
        depths = np.interp(above, angles, level) - np.interp(nulls, angles, level)
        sureness = depths[:4].sum() / np.sqrt(len(depths[:4]))
        if depths[:4].min() > 1 and sureness > surest:
            best, surest = nulls[0], sureness
    return float(best)


def is_side_lobe(fit: Fit, pole: complex, null: float) -> bool:
    """Whether a peak lies past the `first_null`, and does not tower over the lobe before it."""
    if pole.imag < null:
        return False
    angles = np.append(np.linspace(0, null, 50), pole.imag)
    spectrum = fit.noise.spectra(angles, fit.samples.gridded)[:, 0]
    return bool(spectrum[-1] < 10 * spectrum[:-1].max())


@dataclass(frozen=True, eq=False)
class Pooled:
    """The spectrum of all channels together, formed when it is first needed."""

    samples: Samples
    variance_weights: np.ndarray

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        samples, total = self.samples, np.zeros(1)
        for channel, energy in zip(samples.channels, self.variance_weights, strict=True):
            angles, power = periodogram(
                samples, channel, _tapered(samples, channel, channel.values), 4
            )
            total = total + energy * power
        return angles, total

    def prominence(self, exponent: complex) -> float:
        """Its height at a mode, over its least at slower frequencies."""
        angles, power = self._spectrum
        power = uniform_filter1d(power, 1 + int(abs(exponent.real) / (angles[1] - angles[0])))
        below = (angles > self.samples.resolution) & (angles <= exponent.imag)
        valley = power[below].min(initial=np.inf)
        return float(np.interp(exponent.imag, angles, power) / max(valley, 1e-100))


def is_phantom(pooled: Pooled, turn: float) -> bool:
    """Whether a slow cycle is an artefact of PCA.

    The k-th component of any smooth, aimless field looks like k/2 cycles of a sinusoid. All
    components together then have a spectrum that only falls, where a true cycle makes a peak.
    """
    count = len(pooled.samples.channels)
    if count < 4 or turn > (count / 2 + 3) * pooled.samples.resolution:
        return False
    return pooled.prominence(1j * turn) < LEAST_PROMINENCE


def is_slice_of_continuum(pooled: Pooled, mode: Mode, cut: float) -> bool:
    """Whether a cycle is only one of many like it, of which PCA has kept some and left the rest.

    Eddies that drift past have a frequency for each size, so a component of theirs has a peak.
    `cut` is the variance of the largest component left out.
    """
    brief = mode.waves and is_brief(pooled.samples, mode.waves[0])  # A taper would hide it.
    if brief or pooled.samples.coverage < NEARLY_FULL_COVERAGE or mode.variance > NEAR_CUT * cut:
        return False
    return pooled.prominence(mode.exponent) < PROMINENCE_NEAR_CUT


def heldout_gain(fit: Fit, wave: Wave, whiteners: list[Whitener]) -> float:
    """The log-likelihood that a wave gains on each half of the times, as fitted on the other.

    A line's halves are the early and the late one. Those of a transient, of a sharp waveform
    and of a record whose variance changes alternate cycle by cycle.
    """
    samples, total = fit.samples, 0.0
    for index, (channel, whitener) in enumerate(zip(samples.channels, whiteners, strict=True)):
        columns = wave.basis(samples, channel.times).view(float)
        white = whitener.whiten(np.column_stack([columns, wave.values(samples, index)]))
        white[:, -1] += fit.whitened[index]
        n = columns.shape[1]
        starts, ends = (
            np.searchsorted(channel.runs, channel.runs, side) for side in ("left", "right")
        )
        late = 2 * np.arange(len(channel.times)) >= starts + ends
        if wave.has_free_rate or n > 4 or whitener.scale is not None:
            late = channel.times * wave.exponent.imag / (2 * np.pi) % 2 >= 1
        halves = [
            channel.gram_matrices(white * half[:, None], len(samples.spans))
            for half in (late, ~late)
        ]
        for seen, unseen in (halves, halves[::-1]):
            explained = np.linalg.solve(seen[:, :n, :n] + 1e-3 * np.eye(n), seen[:, :n, n:])
            strength = (explained * seen[:, :n, n:]).sum(axis=(1, 2), keepdims=True)
            beta = explained * (1 - n / strength.clip(n))  # Where it is absent, none is predicted.
            total += np.sum(beta * (unseen[:, :n, n:] - unseen[:, :n, :n] @ beta / 2))
    return float(total)


def is_brief(samples: Samples, wave: Wave) -> bool:
    return abs(wave.exponent.real) * samples.span > 3


def _tapered(samples: Samples, channel: Channel, values: np.ndarray) -> np.ndarray:
    return values * np.sin(np.pi * channel.times / samples.spans[channel.runs].clip(1)) ** 2
