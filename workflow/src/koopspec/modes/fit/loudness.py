"""Noise that is louder at some times, or in some runs, than in others.

The search takes the noise to be steady, so it mistakes the wiggles of a loud stretch for cycles.
Runs are brought to one level of noise, and each mode is weighed again, with every stretch counted
by its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from koopspec.modes.fit.fits import Fit, revise, wave_cost
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.regression import Wave
from koopspec.modes.prepare.samples import FLOOR, Channel, Samples

STRETCHES = 20
SHORTEST = 15
UNSTEADY = 1.4
"""Of `Loudness.unevenness`. Steady noise gives about 1 + 2 / SHORTEST at most."""
BEYOND_DOUBT = 8
"""A transient that gains so many times its cost, after the discount, is not loud noise."""
CROWD, FAINT_GAIN = 3, 300


@dataclass(frozen=True, eq=False)
class Loudness:
    unevenness: np.ndarray
    """For each channel, by what factor that cuts the number of samples that count."""

    @classmethod
    def of(cls, fit: Fit) -> "Loudness":
        levels = map(_levels, fit.samples.channels, fit.whitened)
        return cls(np.array([np.mean(each**2) for each in levels]))

    def discount(self, weights: np.ndarray) -> float:
        """What to divide a mode's evidence by, given its strength in each channel."""
        mean = float(np.average(self.unevenness, weights=weights + 1e-300))
        return mean if mean > UNSTEADY else 1.0

    def refutes(self, fit: Fit, wave: Wave, whiteners: list[Whitener]) -> bool:
        """Whether a wave owes its place to the loud stretches."""
        if (discount := self.discount(wave.gains)) == 1:
            return False
        samples, gains = fit.samples, []
        doubtful = wave.gains.sum() / discount < BEYOND_DOUBT * wave_cost(samples, wave)
        if doubtful and _is_transient(samples, wave) and _is_loud_noise(fit, wave):
            return True
        # Close waves can cancel in the quiet stretches, so none of them is taken as given.
        near = [
            each
            for each in fit.waves
            if abs(each.exponent.imag - wave.exponent.imag) < 4 * samples.resolution
        ]
        # Waves that were fitted to a loud stretch make it seem quieter than it is.
        alike = [each for each in fit.waves if each.gains.sum() < 3 * wave.gains.sum()]
        for index, channel in enumerate(samples.channels):
            columns = wave.at(samples, channel.t)[:, None].view(float)
            sums = [sum(each.values(samples, index) for each in group) for group in (near, alike)]
            white = whiteners[index].whiten(np.column_stack([columns, *sums]))
            white[:, 2:] += fit.whitened[index][:, None]
            gains.append(_evened_gain(samples, channel, white[:, :3], white[:, 3]))
        cost = wave_cost(samples, replace(wave, gains=np.array(gains)))
        return bool(sum(gains) < min(cost, 0.7 * wave.gains.sum()))


def _is_transient(samples: Samples, wave: Wave) -> bool:
    return bool(wave.exponent.imag) and abs(wave.exponent.real) * samples.span > 2


def _is_loud_noise(fit: Fit, wave: Wave) -> bool:
    """Whether a transient is lost in the noise as that is without it, and without its like.

    Several of them can take up so much of a loud stretch that the rest seems quiet and white.
    """
    samples, gains = fit.samples, []
    alike = [each for each in fit.waves if each.gains.sum() < 3 * wave.gains.sum()]
    bare = revise(fit, drop=[each for each in alike if _is_transient(samples, each)], lazy=False)
    for channel, whitener, values in zip(
        samples.channels, bare.whiteners, bare.whitened, strict=True
    ):
        columns = whitener.whiten(wave.at(samples, channel.t)[:, None].view(float))
        gains.append(_evened_gain(samples, channel, np.column_stack([columns, values]), values))
    return bool(sum(gains) < wave_cost(samples, replace(wave, gains=np.array(gains))))


def _evened_gain(samples: Samples, channel: Channel, white: np.ndarray, noise: np.ndarray) -> float:
    """What two columns gain on a third, with each stretch weighed by the loudness of `noise`."""
    gram = channel.grams(white / np.sqrt(_levels(channel, noise))[:, None], len(samples.spans))
    beta = np.linalg.solve(gram[:, :2, :2] + 1e-3 * np.eye(2), gram[:, :2, 2:])
    return float(np.sum(beta * gram[:, :2, 2:]) / 2)


def crowds_an_end(samples: Samples, waves: list[Wave]) -> bool:
    """Whether many faint transients lie at one end. Together they can mimic any loud stretch."""
    most = FAINT_GAIN * sum(channel.run_count for channel in samples.channels)
    faint = [wave for wave in waves if wave.exponent.imag and wave.gains.sum() < most]
    changes = np.array([wave.exponent.real * samples.span for wave in faint])
    return bool(max(np.sum(changes > 2), np.sum(changes < -2)) >= CROWD)


def run_scales(fit: Fit) -> np.ndarray | None:
    """What to divide each run by to even out the noise; None if it is even, or next to nothing."""
    channels, runs = fit.samples.channels, len(fit.samples.spans)
    run = np.concatenate([channel.run for channel in channels])
    squares, counts = np.concatenate(fit.whitened) ** 2, np.bincount(run, minlength=runs)
    if counts.min() < SHORTEST or max(map(np.var, fit.residuals)) < 100 * FLOOR:
        return None
    levels = (np.bincount(run, squares) / counts / squares.mean()).clip(1e-6)
    if np.mean(levels[run] ** 2) < UNSTEADY:
        return None
    values = np.concatenate([channel.y for channel in channels])
    return np.sqrt(levels * np.mean(values**2 / levels[run]))


def _levels(channel: Channel, whitened: np.ndarray) -> np.ndarray:
    """Mean squares over stretches within runs, each with two samples' worth of the whole's."""
    lengths = np.bincount(channel.run)
    counts = (lengths // max(SHORTEST, len(whitened) // STRETCHES)).clip(1)
    place = np.arange(len(whitened)) - (np.cumsum(lengths) - lengths)[channel.run]
    stretch = place * counts[channel.run] // lengths[channel.run]
    stretch += (np.cumsum(counts) - counts)[channel.run]
    squares = whitened**2 / (np.mean(whitened**2) + 1e-300)
    return ((np.bincount(stretch, squares) + 2) / (np.bincount(stretch) + 2))[stretch]
