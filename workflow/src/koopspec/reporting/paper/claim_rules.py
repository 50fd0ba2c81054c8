"""Ratios over seeds with their 95% intervals, and the rules that turn one into a verdict."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri, stdtrit

HOLDS = "holds"
FAILS = "does not hold"
UNTESTED = "not tested"
"""The three values of the column `verdict` of claims.csv."""
SEED_FACTOR = 2.0
"""The factor by which one seed's ratio of two measures often misses the mean of many."""
LOWER_QUANTILE = 0.025
"""The lower end of a 95% interval."""
UPPER_QUANTILE = 0.975
"""The upper end of a 95% interval."""
TINY = 1e-300
"""It gives a measure of 0 a finite logarithm."""


@dataclass(frozen=True)
class Ratio:
    """`ours` over `other`, with a 95% interval. One seed gives none, and then its ends are NaN."""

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

    lower_bound: float
    upper_bound: float

    def holds(self, ratio: Ratio) -> bool:
        return self.lower_bound < ratio.value < self.upper_bound

    def is_settled(self, ratio: Ratio) -> bool:
        """Return whether every value in the ratio's interval would give the same verdict.

        The ratio of a single seed is taken to be uncertain by `SEED_FACTOR`.
        """
        low, high = ratio.low, ratio.high
        if math.isnan(low):
            low, high = ratio.value / SEED_FACTOR, ratio.value * SEED_FACTOR
        return not any(low < bound < high for bound in (self.lower_bound, self.upper_bound))

    def __str__(self) -> str:
        if self.lower_bound:
            return f"between {self.lower_bound:g} and {self.upper_bound:g}"
        return f"under {self.upper_bound:g}"


LOWER = Rule(0, 1)
"""For the paper's "lowers", "improves" and "better"."""
MUCH_LOWER = Rule(0, 0.8)
"""For the paper's "sharply" and "substantially"."""
COMPARABLE = Rule(0.8, 1.25)
"""For the paper's "comparable": neither measure is much lower than the other."""


def paired_ratio(ours: np.ndarray, other: np.ndarray) -> Ratio:
    """Return the ratio of geometric means over seeds, with Student's interval from the log ratios.

    The two arrays hold the same seeds in the same order.
    """
    our_logs = np.log(ours.clip(TINY))
    other_logs = np.log(other.clip(TINY))
    our_mean = math.exp(our_logs.mean())
    other_mean = math.exp(other_logs.mean())
    seeds = len(ours)
    if seeds == 1:
        return Ratio(our_mean, other_mean)
    log_error = (our_logs - other_logs).std(ddof=1) / math.sqrt(seeds)
    return _with_students_interval(our_mean, other_mean, log_error, seeds)


def ratio_of_means(ours: np.ndarray, published: float, deviation: float, runs: int) -> Ratio:
    """Return our mean over a published mean of so many `runs`, with the error of both.

    Where the paper gives no `deviation`, its runs are taken to vary as ours do.
    """
    seeds = len(ours)
    if seeds == 1 or not ours.any():
        return Ratio(float(ours[0]), published)
    our_variation = ours.std(ddof=1) / ours.mean()
    published_variation = deviation / published if deviation else our_variation
    # To first order, the error of a logarithm is the relative error.
    log_error = math.hypot(our_variation / math.sqrt(seeds), published_variation / math.sqrt(runs))
    return _with_students_interval(float(ours.mean()), published, log_error, seeds)


def ratio_of_deviations(ours: np.ndarray, published: float, runs: int) -> Ratio:
    """Return our standard deviation over a published one, with the interval of Fisher's F."""
    deviation = float(ours.std(ddof=1))
    f_quantiles = fdtri(len(ours) - 1, runs - 1, [LOWER_QUANTILE, UPPER_QUANTILE])
    high, low = deviation / published / np.sqrt(f_quantiles)
    return Ratio(deviation, published, float(low), float(high))


def _with_students_interval(ours: float, other: float, log_error: float, seeds: int) -> Ratio:
    """Return the ratio with its interval, given the standard error of its logarithm."""
    factor = math.exp(stdtrit(seeds - 1, UPPER_QUANTILE) * log_error)
    return Ratio(ours, other, ours / other / factor, ours / other * factor)
