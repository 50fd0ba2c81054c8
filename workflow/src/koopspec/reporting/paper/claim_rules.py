"""Ratios over seeds with their 95% intervals, and the rules that turn one into a verdict."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri, stdtrit

HOLDS = "holds"
FAILS = "does not hold"
UNTESTED = "not tested"
SEED_FACTOR = 2.0
"""The factor by which one seed's ratio of two measures often misses the mean of many."""
TINY = 1e-300


@dataclass(frozen=True)
class Ratio:
    """`ours` over `other`. One seed gives no interval, and then both its ends are NaN."""

    ours: float
    other: float
    low: float = math.nan
    high: float = math.nan

    @property
    def value(self) -> float:
        return self.ours / self.other


@dataclass(frozen=True)
class Rule:
    """A statement holds if its ratio lies strictly between these bounds."""

    least: float
    most: float

    def holds(self, ratio: Ratio) -> bool:
        return self.least < ratio.value < self.most

    def is_settled(self, ratio: Ratio) -> bool:
        """Whether every value in the ratio's interval would give the same verdict."""
        low, high = ratio.low, ratio.high
        if math.isnan(low):
            low, high = ratio.value / SEED_FACTOR, ratio.value * SEED_FACTOR
        return not any(low < bound < high for bound in (self.least, self.most))

    def __str__(self) -> str:
        return f"between {self.least:g} and {self.most:g}" if self.least else f"under {self.most:g}"


LOWER = Rule(0, 1)
MUCH_LOWER = Rule(0, 0.8)
"""For the paper's "sharply" and "substantially"."""
COMPARABLE = Rule(0.8, 1.25)


def paired_ratio(ours: np.ndarray, other: np.ndarray) -> Ratio:
    """The ratio of geometric means, with Student's interval from the seeds' log ratios."""
    our_logs = np.log(ours.clip(TINY))
    other_logs = np.log(other.clip(TINY))
    means = math.exp(our_logs.mean()), math.exp(other_logs.mean())
    if len(ours) == 1:
        return Ratio(*means)
    error = (our_logs - other_logs).std(ddof=1) / math.sqrt(len(ours))
    return _with_interval(*means, error, len(ours))


def ratio_of_means(ours: np.ndarray, published: float, deviation: float, runs: int) -> Ratio:
    """Our mean over a published mean of so many `runs`. The interval allows for the error of both.

    Where the paper gives no deviation, its runs are taken to vary as ours do.
    """
    if len(ours) == 1 or not ours.any():
        return Ratio(float(ours[0]), published)
    our_spread = ours.std(ddof=1) / ours.mean()
    published_spread = deviation / published if deviation else our_spread
    error = math.hypot(our_spread / math.sqrt(len(ours)), published_spread / math.sqrt(runs))
    return _with_interval(float(ours.mean()), published, error, len(ours))


def ratio_of_deviations(ours: np.ndarray, published: float, runs: int) -> Ratio:
    """Our standard deviation over a published one, with the interval of Fisher's F."""
    deviation = float(ours.std(ddof=1))
    high, low = deviation / published / np.sqrt(fdtri(len(ours) - 1, runs - 1, [0.025, 0.975]))
    return Ratio(deviation, published, float(low), float(high))


def _with_interval(ours: float, other: float, log_error: float, seeds: int) -> Ratio:
    factor = math.exp(stdtrit(seeds - 1, 0.975) * log_error)
    return Ratio(ours, other, ours / other / factor, ours / other * factor)
