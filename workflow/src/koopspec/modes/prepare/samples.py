"""The series that the search works on, with time counted in steps from each run's start."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

MOST_TRIALS = 200_000
"""Independent frequencies that a search of uneven times may try, unless there are more samples."""
SMALL = 8_000
"""Samples up to which even unlikely alternatives are fitted, and the noise after every change."""
LONG = 100_000
"""Samples from which memory counts for more than time."""
NEARLY_FULL = 0.9
"""The coverage below which gaps put too many aliases in a periodogram to take it as it is."""
FLOOR = 1e-8
"""The least noise, as a share of a channel's variance. A simulation has none of its own."""


@dataclass(frozen=True, eq=False)
class Channel:
    """The samples that one series has, by run and then by time."""

    t: np.ndarray
    run: np.ndarray
    y: np.ndarray
    bars: np.ndarray | None = None
    """Squared error bars, with a mean of 1."""
    share: float = 1.0
    """Of the variance that all channels hold."""

    def take(self, rows: np.ndarray) -> "Channel":
        bars = None if self.bars is None else self.bars[rows]
        return replace(self, t=self.t[rows], run=self.run[rows], y=self.y[rows], bars=bars)

    @cached_property
    def clock(self) -> np.ndarray:
        """Times with the runs so far apart that no noise remembers one in the next."""
        return self.t + self.run * (1e3 * (self.t.max() + 1))

    @cached_property
    def stacks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each length of run: those runs, and their rows as a matrix."""
        runs, starts, lengths = np.unique(self.run, return_index=True, return_counts=True)
        return [
            (runs[lengths == length], starts[lengths == length, None] + np.arange(length))
            for length in np.unique(lengths)
        ]

    @cached_property
    def run_count(self) -> int:
        return sum(len(runs) for runs, _ in self.stacks)

    @cached_property
    def floor(self) -> float:
        t = self.t / self.t.max()
        detrended = self.y - np.polyval(np.polyfit(t, self.y, 1), t)
        return FLOOR * max(float(detrended.var()), 1e-8)

    def grams(self, columns: np.ndarray, runs: int) -> np.ndarray:
        """Each run's columnsᵀ·columns, as (runs, k, k)."""
        if runs == 1:
            return (columns.T @ columns)[None]
        result = np.zeros((runs, columns.shape[1], columns.shape[1]))
        for members, rows in self.stacks:
            block = columns[rows]
            result[members] = block.mT @ block
        return result


@dataclass(frozen=True, eq=False)
class Samples:
    """Channels of unit variance, taken to have independent noise and common exponents."""

    channels: list[Channel]
    spans: np.ndarray
    """The length of each run."""
    gridded: bool
    """Whether all times are whole steps."""
    top: float
    """The highest angular frequency that is searched."""

    @cached_property
    def span(self) -> float:
        return float(self.spans.max())

    @property
    def resolution(self) -> float:
        """The angular frequency that makes one more cycle in the longest run."""
        return 2 * np.pi / self.span

    @property
    def trials(self) -> float:
        return self.top / self.resolution

    @cached_property
    def size(self) -> int:
        return sum(len(channel.t) for channel in self.channels)

    @cached_property
    def coverage(self) -> float:
        """The share of the grid that has a sample."""
        full = len(self.channels) * (self.spans + 1).sum()
        return self.size / full if self.gridded else 0.0

    @cached_property
    def fullness(self) -> float:
        """The same, from each channel's own first sample in a run to its last."""
        stacks = (each.t[rows[:, [0, -1]]] for each in self.channels for _, rows in each.stacks)
        return self.size / sum(float(np.sum(np.diff(ends) + 1)) for ends in stacks)


def find_grid(times: np.ndarray, runs: np.ndarray) -> tuple[float, bool]:
    """A step for times since their run's start, and whether all are whole multiples of it."""
    steps = np.diff(times)[np.diff(runs) == 0]
    typical = float(np.median(steps))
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
    closest = np.quantile(np.diff(t)[np.diff(runs) == 0], 0.1)
    affordable = 2 * np.pi * max(MOST_TRIALS / (runs[-1] + 1), len(t) / 2) / t.max()
    wanted = np.pi * max(1 / closest, 50 * len(t) / (runs[-1] + 1) / t.max())
    return float(min(wanted, affordable))


def exponential(exponent: complex, t: np.ndarray) -> np.ndarray:
    """exp(exponent·t). At many whole times, a product of two short tables is faster."""
    if len(t) > 2000:
        whole = t.astype(np.intp)
        first, last = whole.min(), whole.max()
        if last - first < 2 * len(t) and np.array_equal(whole, t):
            coarse = np.exp(exponent * np.arange(first, last + 1, 16))
            return np.outer(coarse, np.exp(exponent * np.arange(16))).ravel()[whole - first]
    return np.exp(exponent * t)
