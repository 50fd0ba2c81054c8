"""Noise that is stronger in some runs, or at some times, than at others.

Steady noise would take the wiggles of a noisy stretch for cycles, and misjudge the bands.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from koopspec.modes.prepare.samples import Channel, Samples

STRETCHES, SHORTEST = 20, 15
DOUBT, LEVEL = 5.0, 2.0
"""What a change of variance must gain, as steady noise does once in 600; and each level of it."""
STEEPEST = 12.0
"""Of the variance's logarithm, over the record."""


@dataclass(frozen=True, eq=False)
class VarianceProfile:
    """The logarithm of the noise's variance: a level for each run, a slope, and the rest."""

    levels: np.ndarray
    slope: float
    knots: np.ndarray
    """(2, ·): places, as run + t / 2·span, and the rest there."""
    penalty: float

    def at(self, samples: Samples, t: np.ndarray, run: np.ndarray | int) -> np.ndarray:
        """The factor on the noise. Beyond the record it may grow as long again, but not fade."""
        share, ends = t / samples.span, samples.spans[run] / samples.span
        rest = np.interp(run + share.clip(0, ends) / 2, *self.knots) * (share <= ends)
        trend = self.slope * share.clip(0, ends + (self.slope > 0))
        return np.exp((self.levels[run] + trend + rest) / 2)


def fit_variance_profile(
    samples: Samples, channel: Channel, innovations: np.ndarray
) -> VarianceProfile | None:
    """None if the noise is steady. Its geometric mean is 1, so that no determinant changes."""
    squares, run, share = innovations**2 + 1e-300, channel.runs, channel.times / samples.span
    lengths, count = np.bincount(run, minlength=len(samples.spans)), len(squares)
    parts = (lengths // max(SHORTEST, count // STRETCHES)).clip(1)
    place = np.arange(count) - (np.cumsum(lengths) - lengths)[run]
    stretch = place * parts[run] // lengths[run] + (np.cumsum(parts) - parts)[run]
    sizes = np.bincount(stretch, minlength=parts.sum())
    sums, times = (np.bincount(stretch, each, len(sizes)) for each in (squares, share))
    owners, times, cost = np.repeat(np.arange(len(parts)), parts), times / sizes.clip(1), 0.0

    def misfit(logs: np.ndarray) -> float:
        return float(count * np.log(sums @ np.exp(-logs)) + sizes @ logs) / 2

    levels, slope, rest = np.zeros(len(parts)), 0.0, np.zeros(len(sizes))
    if len(parts) > 1 and lengths.min() >= SHORTEST:
        trial = np.log((np.bincount(owners, sums) / lengths / squares.mean()).clip(1e-6))
        if misfit(rest) - misfit(trial[owners]) > (price := DOUBT + LEVEL * len(parts)):
            levels, cost = trial, price
    if parts.max() > 1:
        logs, bounds = levels[owners], (-STEEPEST, STEEPEST)
        probes = [misfit(logs + each * times) for each in (-0.5, 0, 0.5)]
        if (probes[2] - probes[0]) ** 2 > 2 * DOUBT * np.diff(probes, 2)[0]:
            best = minimize_scalar(
                lambda b: misfit(logs + b * times), bounds=bounds, options={"xatol": 0.02}
            )
            if probes[1] - best.fun > DOUBT:
                slope, cost = float(best.x), cost + DOUBT
        logs = logs + slope * times
        relative = sums * np.exp(-logs)
        trial = np.log((relative / relative.sum() * count + 2) / (sizes + 2))  # Two samples' prior.
        if misfit(logs) - misfit(logs + trial) > (price := DOUBT + LEVEL * len(sizes)):
            rest, cost = trial, cost + price
    if not cost:
        return None
    # Each run's first and last stretch hold out to its ends.
    ends = np.append(np.cumsum(parts) - parts, np.cumsum(parts) - 1)
    places = np.append(owners + times / 2, owners[ends] + np.repeat([-0.1, 0.6], len(parts)))
    knots = np.array([places, np.append(rest, rest[ends])])[:, np.argsort(places)]
    offset = (
        2
        * np.log(VarianceProfile(levels, slope, knots, cost).at(samples, channel.times, run)).mean()
    )
    return VarianceProfile(levels - offset, slope, knots, cost)
