"""How a model forecasts, chosen without the test part; and its errors, measured on that part."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from koopspec.data.snapshots import Snapshots
from koopspec.dictionaries.angles import Periods, wrap
from koopspec.models.forecasting.committee import linear_step
from koopspec.models.forecasting.novelty import LEVEL, Novelty
from koopspec.models.forecasting.runs import ByCommittee, Runner, Trials

STRIDES = (1, 2, 4, 8, 0)
RUNS, STEPS = 500, 128
"""Of the free runs on which errors are measured."""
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


def choose_stride(runner_with: Callable[[int], Runner], data: Snapshots, periods: Periods) -> int:
    """How often to lift afresh. The mean of logarithms lets every lead count alike."""
    trials = Trials.of(data, periods, RUNS // 5, STEPS // 2)
    spread = _spread(data, trials.periods)
    errors = [_rms(trials.misses(trials.run(runner_with(each))) / spread) for each in STRIDES]
    return STRIDES[int(np.argmin(np.log(np.add(errors, 1e-12)).mean(axis=1)))]


def measure_skill(
    runner: Runner, train: Snapshots, test: Snapshots, periods: Periods
) -> tuple[Skill, Novelty]:
    layout, trials = train.layout, Trials.of(test, periods, RUNS, STEPS)
    samples = wrap(
        np.vstack([train.x[:, : layout.width], train.y[:, : layout.width]]), trials.periods
    )
    linear = ByCommittee(layout, linear_step(train, periods))
    paths = (trials.run(runner), trials.run(linear), samples.mean(axis=0))
    misses = [trials.misses(path) for path in paths]
    spread = _spread(train, trials.periods)
    novelty = Novelty.of(train, periods, trials.states, np.linalg.norm(misses[0] / spread, axis=2))

    def quantiles(runs: Trials, errors: np.ndarray) -> np.ndarray:
        return _quantiles(errors / novelty.factors(runs.states, periods, errors.shape[1]))

    margins = quantiles(trials, misses[0])
    # Runs that overlap err together, and a quantile of few errors is itself in doubt.
    apart = np.maximum(len(test) / np.arange(1, len(margins) + 1), 3)
    margins *= (stdtrit(apart, (1 + LEVEL) / 2) / ndtri((1 + LEVEL) / 2))[:, None]
    # The held-out end of a transient is its quietest part, so no band is narrower than the fit's.
    fitted = Trials.of(train, periods, RUNS // 2, len(margins))
    own = quantiles(fitted, fitted.misses(fitted.run(runner)))
    margins[: len(own)] = np.maximum(margins[: len(own)], own)
    inputs = train.inputs[:, : layout.inputs]
    ranges = [np.append(pick(samples, axis=0), pick(inputs, axis=0)) for pick in (np.min, np.max)]
    errors = np.array([_rms(each / spread) for each in misses])
    return Skill(margins, errors, np.array(ranges)), novelty


def _quantiles(misses: np.ndarray) -> np.ndarray:
    """By lead and column. Sorting puts the NaN last."""
    counts = np.isfinite(misses).sum(axis=0, keepdims=True)
    ranks = np.minimum(np.ceil(LEVEL * (counts + 1)).astype(int), counts) - 1
    return np.take_along_axis(np.sort(misses, axis=0), ranks, axis=0)[0]


def _spread(data: Snapshots, periods: Periods) -> np.ndarray:
    samples = wrap(data.x[:, : data.layout.width], periods)
    return np.where(np.ptp(samples, axis=0) > 0, samples.std(axis=0), np.inf)


def _rms(misses: np.ndarray) -> np.ndarray:
    return np.sqrt(np.nanmean(np.minimum(misses, 1e100) ** 2, axis=(0, 2)))
