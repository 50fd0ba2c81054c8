"""A forecast's errors on held-out runs, and the bands that follow from them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtri, stdtrit

from koopspec.checks.limits import MOST_DELAYS
from koopspec.forecasting.delays import MOST_PAIRS, with_delays
from koopspec.forecasting.novelty import LEVEL, Novelty
from koopspec.forecasting.runs import ByStepModel, Trials, sample_scaler
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import Validation
from koopspec.snapshots.angles import Periods, angles_within, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler

RUNS, STEPS = 500, 128
LONG_RUNS, LONG_STEPS = 40, 20_000
"""Errors are measured on many short free runs, and beyond those on a few as long as the data."""
SETTLED = 0.25
"""The power of the lead below which an error has stopped growing."""


@dataclass(frozen=True, eq=False)
class Skill:
    margins: np.ndarray
    """(leads, width): half the width of the band, from a familiar start."""
    errors: np.ndarray
    """(3, leads): the held-out RMS errors of the forecast, a linear model and the mean, in
    standard deviations."""
    ranges: np.ndarray
    """(2, width + inputs): the least and the greatest that were fitted."""

    @property
    def useful_steps(self) -> int:
        """For how many steps on end the forecast beats both the mean and a linear model."""
        others = self.errors[1:].min(axis=0)
        return int(np.cumprod(self.errors[0] < (1 - 1e-6) * others - 1e-12).sum())

    @property
    def growth(self) -> np.ndarray:
        """The power of the lead by which each margin grew over the last half of the leads."""
        count, margins = len(self.margins), self.margins.clip(1e-300)
        if count < 2:
            return np.ones(margins.shape[1])
        half = count // 2
        return (np.log(margins[-1]) - np.log(margins[half - 1])).clip(0) / np.log(count / half)

    def margins_for(self, steps: int, factors: np.ndarray | float = 1.0) -> np.ndarray:
        """A margin grows beyond the measured leads, and by `factors`, until it spans the data."""
        count, width = self.margins.shape
        leads = np.arange(count + 1, steps + 1)[:, None] / count
        with np.errstate(over="ignore"):
            grown = self.margins[-1] * leads ** np.where(self.growth > SETTLED, self.growth, 0)
        widest = np.maximum(np.ptp(self.ranges[:, :width], axis=0), self.margins.max(axis=0))
        return np.fmin(np.vstack([self.margins[:steps], np.fmin(grown, widest)]) * factors, widest)


def measure_skill(
    forecast: Callable[[Trials], np.ndarray],
    linear: StepModel,
    train: Pairs,
    test: Pairs,
    periods: Periods,
) -> tuple[Skill, Novelty]:
    scaler, layout = sample_scaler(train, periods), train.layout
    held, fitted = _tiers(test, periods, RUNS), _tiers(train, periods, RUNS // 2)
    paths = [forecast(trials) for trials in held]
    distances = np.linalg.norm(held[0].misses(paths[0]) / scaler.spread, axis=2)
    novelty = Novelty.of(train, periods, held[0].states, distances)

    def quantiles(tiers: list[Trials], runs: Iterable[np.ndarray]) -> np.ndarray:
        misses = [
            trials.misses(path) / novelty.factors(trials.states, periods, path.shape[1])
            for trials, path in zip(tiers, runs, strict=True)
        ]
        return _joined([_quantiles(misses[0]), *map(_pooled_quantiles, misses[1:])])

    margins, own = quantiles(held, paths), quantiles(fitted, map(forecast, fitted))
    # Runs that overlap err together, and a quantile of few errors is itself in doubt.
    for each, data in ((margins, test), (own, train)):
        apart = np.maximum(len(data) / np.arange(1, len(each) + 1), 3)
        each *= (stdtrit(apart, (1 + LEVEL) / 2) / ndtri((1 + LEVEL) / 2))[:, None]
    # The held-out end of a transient is its quietest part, so no band is narrower than the fit's.
    count = max(len(margins), len(own))
    margins = np.maximum(
        *(np.pad(each, [(0, count - len(each)), (0, 0)], "edge") for each in (margins, own))
    )
    rivals = [[t.run(ByStepModel(layout, linear)) for t in held], [scaler.centre] * len(held)]
    errors = np.array([_errors(held, runs, scaler) for runs in (paths, *rivals)])
    longer = _longer_linear(train, test, periods, scaler)[: errors.shape[1]]
    errors[1, : len(longer)] = np.minimum(errors[1, : len(longer)], longer)
    return Skill(margins, errors, ranges_of(train, periods)), novelty


def ranges_of(data: Pairs, periods: Periods) -> np.ndarray:
    layout = data.layout
    samples = np.vstack([data.x[:, : layout.width], data.y[:, : layout.width]])
    parts = wrap(samples, angles_within(periods, layout.width)), data.inputs[:, : layout.inputs]
    return np.array(
        [np.append(*(pick(each, axis=0) for each in parts)) for pick in (np.min, np.max)]
    )


def _longer_linear(train: Pairs, test: Pairs, periods: Periods, scaler: Scaler) -> np.ndarray:
    """The errors of the linear model at its own best order, if that has more delays."""
    held = None if periods else with_delays(test, MOST_DELAYS)
    data = held and with_delays(train.take(train.order.in_time[:MOST_PAIRS]), held.delays)
    if not data or not (held := with_delays(test, data.delays)) or held.delays != data.delays:
        return np.empty(0)
    validation = Validation(data, {})
    runner = ByStepModel(data.layout, validation.regression.linear(*validation.best_linear()))
    tiers = _tiers(held, {}, RUNS)
    return _errors(tiers, [trials.run(runner) for trials in tiers], scaler)


def _tiers(data: Pairs, periods: Periods, runs: int) -> list[Trials]:
    short = Trials.of(data, periods, runs, STEPS)
    long = Trials.of(data, periods, LONG_RUNS, LONG_STEPS, whole=True)
    return [short, long] if long.truth.shape[1] > short.truth.shape[1] else [short]


def _errors(tiers: list[Trials], paths: Sequence[np.ndarray], scaler: Scaler) -> np.ndarray:
    return _joined([trials.errors(path, scaler) for trials, path in zip(tiers, paths, strict=True)])


def _joined(by_tier: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([by_tier[0], by_tier[-1][len(by_tier[0]) :]])


def _pooled_quantiles(misses: np.ndarray) -> np.ndarray:
    """Few runs give no quantile at one lead, so leads that are a tenth apart are taken together."""
    _, leads, width = misses.shape
    edges = np.unique(np.geomspace(1, leads + 1, int(10 * np.log(leads))).round()).astype(int) - 1
    pooled = [_quantiles(misses[:, a:b].reshape(-1, 1, width)) for a, b in pairwise(edges)]
    return np.repeat(np.vstack(pooled), np.diff(edges), axis=0)


def _quantiles(misses: np.ndarray) -> np.ndarray:
    """By lead and column. Sorting puts the NaN last."""
    counts = np.isfinite(misses).sum(axis=0, keepdims=True)
    ranks = np.minimum(np.ceil(LEVEL * (counts + 1)).astype(int), counts) - 1
    return np.take_along_axis(np.sort(misses, axis=0), ranks, axis=0)[0]
