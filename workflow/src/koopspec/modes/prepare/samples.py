"""The series that the search works on, with time counted in steps from each run's start."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from koopspec.errors import InputError

MOST_TRIALS, TRIALS_A_SAMPLE = 200_000, 1500
"""Independent frequencies that a search of sparse times may try: in all, and for each sample."""
SPARSE = 1000
"""Samples in a run up to which uneven times are searched far beyond their usual step."""
DENSE = 0.25
SAME = 0.995
"""The overlap at the samples' times from which two frequencies cannot be told apart."""
MIN_CYCLES = 2.75
SMALL = 8_000
"""Samples up to which even unlikely alternatives are fitted, and the noise after every change."""
LONG = 100_000
"""Samples from which memory counts for more than time."""
NEARLY_FULL_COVERAGE = 0.9
"""The coverage below which gaps put too many aliases in a periodogram to take it as it is."""
NOISE_FLOOR = 1e-8
"""The least noise, as a share of a channel's variance. A simulation has none of its own."""


@dataclass(frozen=True, eq=False)
class Channel:
    """The samples that one series has, by run and then by time."""

    times: np.ndarray
    runs: np.ndarray
    values: np.ndarray
    error_variances: np.ndarray | None = None
    """Squared error bars, with a median of 1."""
    variance_fraction: float = 1.0
    """Of the variance that all channels hold."""
    zero_level: float = np.nan
    """What 0 of the record's own values has become, if the channel is one plain series."""

    def take(self, rows: np.ndarray) -> "Channel":
        bars = None if self.error_variances is None else self.error_variances[rows]
        return replace(
            self,
            times=self.times[rows],
            runs=self.runs[rows],
            values=self.values[rows],
            error_variances=bars,
        )

    @cached_property
    def separated_times(self) -> np.ndarray:
        """Times with the runs so far apart that no noise remembers one in the next."""
        return self.times + self.runs * (1e3 * (self.times.max() + 1))

    @cached_property
    def runs_by_length(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each length of run: those runs, and their rows as a matrix."""
        runs, starts, lengths = np.unique(self.runs, return_index=True, return_counts=True)
        return [
            (runs[lengths == length], starts[lengths == length, None] + np.arange(length))
            for length in np.unique(lengths)
        ]

    @cached_property
    def run_count(self) -> int:
        return sum(len(runs) for runs, _ in self.runs_by_length)

    @cached_property
    def noise_floor(self) -> float:
        t = self.times / self.times.max()
        detrended = self.values - np.polyval(np.polyfit(t, self.values, 1), t)
        return NOISE_FLOOR * max(float(detrended.var()), 1e-8)

    def gram_matrices(
        self, left: np.ndarray, runs: int, right: np.ndarray | None = None
    ) -> np.ndarray:
        """Each run's leftᵀ·right, as (runs, j, k). Unless given, right is left."""
        right = left if right is None else right
        if runs == 1:
            return (left.T @ right)[None]
        result = np.zeros((runs, left.shape[1], right.shape[1]))
        for members, rows in self.runs_by_length:
            result[members] = left[rows].mT @ right[rows]
        return result


@dataclass(frozen=True, eq=False)
class Samples:
    """Channels of unit variance, taken to have independent noise and common exponents."""

    channels: list[Channel]
    spans: np.ndarray
    """The length of each run."""
    gridded: bool
    """Whether all times are whole steps."""
    max_frequency: float
    """The highest angular frequency that is searched."""
    band: tuple[float, float] = (0.0, np.inf)
    """The angular frequencies within which a cycle's own must lie."""
    constant_variance: bool = False
    """Whether the noise is taken to have one variance at all times."""
    run_starts: np.ndarray | None = None
    """When each run began, if they were timed by one clock."""

    @property
    def has_error_bars(self) -> bool:
        return self.channels[0].error_variances is not None

    @cached_property
    def span(self) -> float:
        return float(self.spans.max())

    @property
    def resolution(self) -> float:
        """The angular frequency that makes one more cycle in the longest run."""
        return 2 * np.pi / self.span

    @property
    def independent_frequencies(self) -> float:
        return self.max_frequency / self.resolution

    def effective_trials(self, turn: float) -> float:
        """One over the prior chance of a frequency, by which each octave is as likely.

        On a grid that is mixed, one to three, with a prior by which each frequency is.
        """
        low, high = max(self.band[0], self.resolution), min(self.band[1], self.max_frequency)
        width = max(turn, low, 20 * self.resolution) * np.log(max(high / low, 1.001))
        width = 4 / (1 / width + 3 / max(high - low, 1e-9)) if self.gridded else width
        return float(max(width / self.resolution, 3.0))

    def cycles_seen(self, turn: float) -> float:
        """In all runs together, so long as one of them holds most of a cycle."""
        cycles = self.spans * turn / (2 * np.pi)
        return float(cycles.sum() if cycles.max() > 0.9 else cycles.max())

    @cached_property
    def is_sparse(self) -> bool:
        """Whether the times are few and uneven, or miss most steps, so that aliases abound."""
        few = not self.gridded and self.size < SPARSE * self.run_counts.sum()
        return bool(few or self.size < DENSE * len(self.channels) * self.spans.sum())

    def on_common_clock(self, values: np.ndarray) -> "Samples":
        """Values at the times of the one channel, as one run on the runs' common clock."""
        assert self.run_starts is not None
        (channel,) = self.channels
        t = channel.times + self.run_starts[channel.runs]
        one = replace(channel, times=t, runs=0 * channel.runs, values=values).take(np.argsort(t))
        return replace(self, channels=[one], spans=np.array([t.max()]), run_starts=None)

    def head(self, count: int) -> "Samples":
        """No more than the first samples of a long record."""
        if len(self.spans) > 1 or len(self.channels[0].times) <= count:
            return self
        end = self.channels[0].times[count - 1]
        channels = [each.take(np.flatnonzero(each.times <= end)) for each in self.channels]
        return replace(self, channels=channels, spans=np.array([end]))

    @cached_property
    def run_counts(self) -> np.ndarray:
        """For each channel, the runs that it has."""
        return np.array([channel.run_count for channel in self.channels])

    @cached_property
    def size(self) -> int:
        return sum(len(channel.times) for channel in self.channels)

    @cached_property
    def coverage(self) -> float:
        """The share of the grid that has a sample."""
        full = len(self.channels) * (self.spans + 1).sum()
        return self.size / full if self.gridded else 0.0

    @cached_property
    def interior_coverage(self) -> float:
        """The same, from each channel's own first sample in a run to its last."""
        stacks = (
            each.times[rows[:, [0, -1]]]
            for each in self.channels
            for _, rows in each.runs_by_length
        )
        return self.size / sum(float(np.sum(np.diff(ends) + 1)) for ends in stacks)


def find_grid(times: np.ndarray, runs: np.ndarray) -> tuple[float, bool]:
    """A step for times since their run's start, and whether all are whole multiples of it."""
    steps = np.diff(times)[np.diff(runs) == 0]
    typical = float(np.median(steps[steps > 0]))
    if not steps.all():
        return typical, False
    least = float(np.median(steps[steps < 1.5 * np.quantile(steps, 0.02)]))
    for guess in (typical, least, least / 2, least / 3):
        near = np.abs(steps / guess - 1) < 0.25
        counts = np.rint(np.diff(times, prepend=0) / (steps[near].mean() if near.any() else guess))
        counts[np.diff(runs, prepend=-1) != 0] = 0
        places = np.cumsum(counts)
        places -= places[np.searchsorted(runs, runs)]
        if (np.diff(places)[np.diff(runs) == 0] < 1).any():
            continue
        step = float(places @ times / (places @ places))
        if np.abs(times / step - places).max() < 0.13 and places.max() < 30 * len(times):
            return step, True
    return typical, False


def highest_frequency(t: np.ndarray, runs: np.ndarray) -> float:
    """Uneven times tell frequencies apart far beyond the Nyquist rate of their usual step, 1."""
    steps, count = np.diff(t)[np.diff(runs) == 0], len(t) / (runs[-1] + 1)
    most = MOST_TRIALS / (runs[-1] + 1)
    if count > SPARSE:
        wanted = np.pi * max(1 / np.quantile(steps[steps > 0], 0.1), 50 * count / t.max())
        return float(min(wanted, 2 * np.pi * max(most, len(t) / 2) / t.max()))
    top = 2 * np.pi * min(most, TRIALS_A_SAMPLE * count) / t.max()
    # Times that lie on a grid after all, however fine, repeat each frequency beyond its rate.
    shortest = np.unique(steps[steps > np.pi / top].round(9))[:3]
    for grid in np.sort(np.divide.outer(shortest, np.arange(1, 32)), axis=None)[::-1]:
        if np.mean(np.cos(2 * np.pi * steps / grid)) > SAME:
            return float(min(top, np.pi / grid))
    return float(top)


def within(samples: Samples, step: float, periods: Any) -> Samples:
    """Searched only at these periods. At uneven times they may be shorter than it would try."""
    if periods is None:
        return samples
    try:
        shortest, longest = map(float, periods)
    except (TypeError, ValueError):
        shortest = longest = np.nan
    if not 0 < shortest < longest:
        raise InputError(f"periods must be (shortest, longest), both above 0, not {periods!r}.")
    low, high = 2 * np.pi * step / longest, 2 * np.pi * step / shortest
    reach = (
        np.pi
        if samples.gridded
        else max(samples.max_frequency, 10 * MOST_TRIALS * samples.resolution)
    )
    if low >= reach or high <= 1.5 * samples.resolution or (high > reach and not samples.gridded):
        raise InputError(
            f"These times can show periods from {2 * np.pi * step / reach:.3g} to "
            f"{samples.span * step / 2:.3g}. Give periods within that, in the unit of the times."
        )
    top = reach if samples.gridded else np.clip(samples.max_frequency, high, max(8 * high, np.pi))
    return replace(samples, max_frequency=float(top), band=(low, high))


def exponential(exponent: complex, t: np.ndarray) -> np.ndarray:
    """exp(exponent·t). At many whole times, a product of two short tables is faster."""
    if len(t) > 2000:
        whole = t.astype(np.intp)
        first, last = whole.min(), whole.max()
        if last - first < 2 * len(t) and np.array_equal(whole, t):
            coarse = np.exp(exponent * np.arange(first, last + 1, 16))
            return np.outer(coarse, np.exp(exponent * np.arange(16))).ravel()[whole - first]
    return np.exp(exponent * t)


TINY = 1e-300
"""Added to a divisor, or to the argument of a logarithm, that may be exactly 0."""
