"""The standardised series that the search works on.

A channel is one series, and a run is one trajectory. Time is counted in steps from the start of
each run, and every frequency is angular, in radians a step.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

SHORT = 8_000
"""Up to so many samples, the noise is fitted in full after every change, and a search may restart.

Beyond it, that would take minutes, and the noise's spectrum changes little from fit to fit.
"""

LONG = 100_000
"""From so many samples, memory counts for more than time."""

MIN_CYCLES = 2.75
"""A cycle must be seen about three times. Slow noise often looks like one or two."""

NEARLY_FULL_COVERAGE = 0.9
"""Below this coverage, gaps put too many aliases in a periodogram for it to be taken as it is."""

SPARSE_RUN_LENGTH = 1000
"""Uneven runs with fewer samples are sparse, and are searched far beyond their usual step."""

SPARSE_COVERAGE = 0.25
"""A record that has samples at less than this fraction of its steps is sparse too."""

MOST_OF_A_CYCLE = 0.9
"""Unless some run covers this much of a cycle, pieces of it in several runs do not add up."""

FLAT_PRIOR_RESOLUTIONS = 20
"""Below so many resolutions the prior on a frequency is flat, so as not to favour slow noise."""

MIN_TRIALS = 3.0
"""However narrow the searched band is, a frequency counts as the best of at least so many."""

NOISE_FLOOR = 1e-8
"""The least noise, as a fraction of a channel's variance. A simulation has none of its own."""

RUN_SEPARATION = 1e3
"""The gap between runs that are laid end to end, in spans. No kernel remembers so far back."""

MIN_TIMES_FOR_TABLES = 2000
"""With more times than this, `exponential` is faster by tables."""

FINE_TABLE_LENGTH = 16
"""The length of the shorter of its two tables."""

TINY = 1e-300
"""Added to a divisor, or to the argument of a logarithm, that may be exactly 0."""


@dataclass(frozen=True, eq=False)
class Channel:
    """The samples that one series has, ordered by run and then by time."""

    times: np.ndarray
    runs: np.ndarray
    """The index of each sample's run."""
    values: np.ndarray
    error_variances: np.ndarray | None = None
    """The squared error bars, scaled to a median of 1."""
    variance_fraction: float = 1.0
    """This channel's part of the variance that all channels hold."""
    zero_level: float = np.nan
    """The value that stands for 0 in the record's units, if the record is one series in one run."""

    def take(self, rows: np.ndarray) -> "Channel":
        """Return the channel with only these samples."""
        error_variances = None if self.error_variances is None else self.error_variances[rows]
        return replace(
            self,
            times=self.times[rows],
            runs=self.runs[rows],
            values=self.values[rows],
            error_variances=error_variances,
        )

    @cached_property
    def separated_times(self) -> np.ndarray:
        """Return rising times, with the runs so far apart that their noise is independent."""
        return self.times + self.runs * (RUN_SEPARATION * (self.times.max() + 1))

    @cached_property
    def runs_by_length(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return, for each length of run, those runs and their rows as a matrix (runs, length).

        Runs of one length can then be worked on together, with no loop over them.
        """
        runs, first_rows, lengths = np.unique(self.runs, return_index=True, return_counts=True)
        groups = []
        for length in np.unique(lengths):
            in_group = lengths == length
            groups.append((runs[in_group], first_rows[in_group, None] + np.arange(length)))
        return groups

    @cached_property
    def run_count(self) -> int:
        """Return the number of runs in which this channel has a sample."""
        return sum(len(runs) for runs, _ in self.runs_by_length)

    @cached_property
    def noise_floor(self) -> float:
        """Return the least variance of white noise, relative to what a straight line leaves."""
        relative_times = self.times / self.times.max()
        line = np.polyval(np.polyfit(relative_times, self.values, 1), relative_times)
        return NOISE_FLOOR * max(float((self.values - line).var()), NOISE_FLOOR)

    def gram_matrices(
        self, left: np.ndarray, run_count: int, right: np.ndarray | None = None
    ) -> np.ndarray:
        """Return leftᵀ·right over each run's rows, as (runs, j, k). Unless given, right is left."""
        right = left if right is None else right
        if run_count == 1:
            return (left.T @ right)[None]
        products = np.zeros((run_count, left.shape[1], right.shape[1]))
        for runs, rows in self.runs_by_length:
            products[runs] = left[rows].mT @ right[rows]
        return products


@dataclass(frozen=True, eq=False)
class Samples:
    """Channels of variance 1, which are taken to have independent noise and common exponents."""

    channels: list[Channel]
    spans: np.ndarray
    """The duration of each run."""
    gridded: bool
    """Whether all times are whole steps. There may still be gaps."""
    max_frequency: float
    """The highest frequency that is searched, for a fundamental or a harmonic: π on a grid."""
    band: tuple[float, float] = (0.0, np.inf)
    """The lowest and the highest frequency that a fundamental may have."""
    constant_variance: bool = False
    """Whether the noise must have one variance at all times."""
    run_starts: np.ndarray | None = None
    """When each run began, if the times are uneven and the runs were timed by one clock."""

    @property
    def has_error_bars(self) -> bool:
        return self.channels[0].error_variances is not None

    @cached_property
    def size(self) -> int:
        """Return the number of samples in all channels together."""
        return sum(len(channel.times) for channel in self.channels)

    @property
    def is_short(self) -> bool:
        return self.size <= SHORT

    @cached_property
    def run_counts(self) -> np.ndarray:
        """Return the number of runs that each channel has samples in."""
        return np.array([channel.run_count for channel in self.channels])

    @cached_property
    def span(self) -> float:
        """Return the duration of the longest run."""
        return float(self.spans.max())

    @property
    def resolution(self) -> float:
        """Return the Rayleigh resolution: the frequency of one cycle in the longest run."""
        return 2 * np.pi / self.span

    @property
    def independent_frequencies(self) -> float:
        """Return the number of resolutions up to the highest frequency."""
        return self.max_frequency / self.resolution

    @cached_property
    def coverage(self) -> float:
        """Return the fraction of the grid that has a sample, or 0 if the times are uneven."""
        if not self.gridded:
            return 0.0
        return self.size / (len(self.channels) * (self.spans + 1).sum())

    @cached_property
    def interior_coverage(self) -> float:
        """Return the coverage between each channel's own first and last sample in each run."""
        step_count = 0.0
        for channel in self.channels:
            for _, rows in channel.runs_by_length:
                durations = channel.times[rows[:, -1]] - channel.times[rows[:, 0]]
                step_count += float(np.sum(durations + 1))
        return self.size / step_count

    @cached_property
    def is_sparse(self) -> bool:
        """Return whether the times are few and uneven, or miss most steps, so aliases abound."""
        few_and_uneven = not self.gridded and self.size < SPARSE_RUN_LENGTH * self.run_counts.sum()
        mostly_gaps = self.size < SPARSE_COVERAGE * len(self.channels) * self.spans.sum()
        return bool(few_and_uneven or mostly_gaps)

    def effective_trials(self, frequency: float) -> float:
        """Return one over the prior probability that a cycle lies in a frequency's resolution.

        The prior is log-uniform over the searched band. On a grid, it is a mixture of one part of
        that and three parts of a uniform prior.
        """
        low = max(self.band[0], self.resolution)
        high = min(self.band[1], self.max_frequency)
        log_range = np.log(max(high / low, 1.001))
        inverse_density = max(frequency, low, FLAT_PRIOR_RESOLUTIONS * self.resolution) * log_range
        if self.gridded:
            inverse_density = 4 / (1 / inverse_density + 3 / max(high - low, 1e-9))
        return float(max(inverse_density / self.resolution, MIN_TRIALS))

    def cycles_seen(self, frequency: float) -> float:
        """Return the cycles in all runs, or only in the longest if that holds less than one."""
        cycles = self.spans * frequency / (2 * np.pi)
        return float(cycles.sum() if cycles.max() > MOST_OF_A_CYCLE else cycles.max())

    def on_common_clock(self, values: np.ndarray) -> "Samples":
        """Return `values`, at the times of the only channel, as one run on the runs' own clock."""
        assert self.run_starts is not None
        (channel,) = self.channels
        times = channel.times + self.run_starts[channel.runs]
        joined = replace(channel, times=times, runs=np.zeros_like(channel.runs), values=values)
        in_order = joined.take(np.argsort(times))
        return replace(self, channels=[in_order], spans=np.array([times.max()]), run_starts=None)

    def head(self, count: int) -> "Samples":
        """Return the record up to the first channel's `count`-th sample.

        It is this very object if there are no more samples than that, or if there are several runs.
        """
        if len(self.spans) > 1 or len(self.channels[0].times) <= count:
            return self
        end = self.channels[0].times[count - 1]
        channels = [channel.take(np.flatnonzero(channel.times <= end)) for channel in self.channels]
        return replace(self, channels=channels, spans=np.array([end]))


def exponential(exponent: complex, times: np.ndarray) -> np.ndarray:
    """Return exp(exponent·times).

    For many whole times with few gaps, it is the product of a coarse table and a fine one, since a
    multiplication is much cheaper than a complex exponential.
    """
    if len(times) > MIN_TIMES_FOR_TABLES:
        whole_times = times.astype(np.intp)
        first, last = whole_times.min(), whole_times.max()
        is_mostly_filled = last - first < 2 * len(times)
        if is_mostly_filled and np.array_equal(whole_times, times):
            coarse = np.exp(exponent * np.arange(first, last + 1, FINE_TABLE_LENGTH))
            fine = np.exp(exponent * np.arange(FINE_TABLE_LENGTH))
            return np.outer(coarse, fine).ravel()[whole_times - first]
    return np.exp(exponent * times)
