"""The rules by which a run's numbers give a verdict on a claim."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from koopspec.reporting.tables import number

HOLDS, FAILS, UNTESTED = "holds", "does not hold", "not tested"
UNSETTLED = "cannot settle this"
AROUND = 0.2
"""The share by which a value may differ from a published one in any case, as rounding does."""
SUBSTANTIAL = 0.8
"""The ratio below which one number is substantially, or sharply, less than another."""
SEED_FACTOR = 2.0
"""The factor by which one seed's ratio of two measures often misses the mean of many."""


class Verdict(NamedTuple):
    measured: str
    verdict: str
    note: str


def agrees(values: np.ndarray, mean: float, deviation: float, random: bool = True) -> Verdict:
    """Whether the mean over seeds is the published one."""
    count, ours = len(values), values.mean()
    spread = values.std(ddof=1) if count > 1 else np.nan
    error = spread / np.sqrt(count) if count > 1 else AROUND * ours * random
    allowed, gap = max(AROUND * mean, 2 * deviation), abs(ours - mean)
    rule = f"The mean must be within {number(allowed)}: two published deviations, or {AROUND:.0%}."
    doubt = _doubt(count, abs(gap - allowed) < error * _critical(count))
    return Verdict(number(ours, spread), HOLDS if gap <= allowed else FAILS, rule + doubt)


def lower(ours: np.ndarray, other: np.ndarray, ratio: float = 1.0) -> Verdict:
    """Whether `ours` is below `ratio` times `other`, paired by seed."""
    logs, count = np.log(ours.clip(1e-300)) - np.log(other.clip(1e-300)), len(ours)
    error = logs.std(ddof=1) / np.sqrt(count) if count > 1 else np.log(SEED_FACTOR) / 2
    margin = logs.mean() - np.log(ratio)
    measured = " against ".join(
        number(np.exp(np.log(e.clip(1e-300)).mean())) for e in (ours, other)
    )
    rule = f"The ratio of the geometric means over seeds must be under {ratio:g}."
    doubt = _doubt(count, abs(margin) < error * _critical(count))
    return Verdict(measured, HOLDS if margin < 0 else FAILS, rule + doubt)


def among(values: np.ndarray, published: float) -> Verdict:
    """Whether the published value of one run is typical of ours."""
    logs, count = np.log(values.clip(1e-300)), len(values)
    reach = max(2 * logs.std(ddof=1) if count > 1 else 0, np.log(SEED_FACTOR) / 2)
    holds = abs(np.log(published) - logs.mean()) <= reach
    rule = f"It must be within a factor {np.exp(reach):.2g} of ours: two deviations, or √2."
    measured = number(values.mean(), values.std(ddof=1) if count > 1 else np.nan)
    return Verdict(measured, HOLDS if holds else FAILS, rule + _doubt(count, count == 1))


def count_of(claims: pd.DataFrame) -> str:
    counts = claims["verdict"].value_counts().reindex([HOLDS, FAILS, UNTESTED], fill_value=0)
    unsettled = claims["note"].str.contains(UNSETTLED).sum()
    return (
        f"Of the paper's {len(claims)} checkable claims, {counts[HOLDS]} hold, {counts[FAILS]} "
        f"do not hold, and {counts[UNTESTED]} were not tested."
        + (f" {unsettled} of the verdicts need more seeds to be sure." if unsettled else "")
    )


def _critical(count: int) -> float:
    return float(stdtrit(count - 1, 0.975)) if count > 1 else 2.0


def _doubt(count: int, close: bool) -> str:
    return f" {'One seed' if count == 1 else f'{count} seeds'} {UNSETTLED}." if close else ""


def within_factor(spread: np.ndarray, published: float, count: int) -> Verdict:
    """Whether a standard deviation over seeds is the published one. Such estimates are rough."""
    holds = abs(np.log(spread[0] / published + 1e-300)) < np.log(SEED_FACTOR)
    rule = f"It must be within a factor {SEED_FACTOR:g}." + _doubt(count, count < 10)
    return Verdict(number(spread[0]), HOLDS if holds else FAILS, rule)


def rounds_to(share: np.ndarray, published: float) -> Verdict:
    holds = abs(share[0] - published) <= 0.05
    return Verdict(f"{share[0]:.1%}", HOLDS if holds else FAILS, "It must be within 5 points.")
