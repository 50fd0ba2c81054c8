"""How a model forecasts, chosen without the test part; and its errors, measured on that part."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from koopspec.forecasting.committee import Committee, linear_step
from koopspec.forecasting.novelty import LEVEL, Novelty
from koopspec.forecasting.runs import ByCommittee, ByDictionary, Runner, Trials, sample_scaler
from koopspec.koopman.operator import Koopman
from koopspec.snapshots.angles import Periods, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.stores.variables import result_of, variables_of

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


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The stores of versions 0.1 and 0.2 lack `skill` and `novelty`."""

    network: Committee | None
    stride: int
    """Without a network, how often the dictionary lifts its own forecast afresh."""
    skill: Skill | None = None
    novelty: Novelty | None = None

    def runner(self, koopman: Koopman) -> Runner:
        if self.network:
            return ByCommittee(koopman.layout, self.network)
        return ByDictionary(koopman, self.stride)

    def margins(self, periods: Periods, states: np.ndarray, steps: int) -> np.ndarray:
        """Half the width of the bands from these starts, (n, steps, width); NaN without bands."""
        if not (self.skill and self.novelty):
            return np.array(np.nan)
        return self.skill.margins_for(steps, self.novelty.factors(states, periods, steps))

    def to_dataset(self) -> xr.Dataset:
        dataset = self.network.to_dataset() if self.network else xr.Dataset()
        variables = variables_of("skill", self.skill) | variables_of("novelty", self.novelty)
        return dataset.assign(variables).assign_attrs(stride=self.stride)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Forecaster":
        measured = result_of(Skill, "skill", dataset), result_of(Novelty, "novelty", dataset)
        return cls(Committee.from_dataset(dataset), dataset.attrs.get("stride", 1), *measured)


def fit_forecaster(
    koopman: Koopman, network: Committee | None, train: Pairs, test: Pairs
) -> Forecaster:
    """The test part measures the forecast's errors, and has no say in how it is made."""
    plain = Forecaster(network, 1 if network else _best_stride(koopman, train))
    skill, novelty = measure_skill(plain.runner(koopman), train, test, koopman.periods)
    return replace(plain, skill=skill, novelty=novelty)


def _best_stride(koopman: Koopman, data: Pairs) -> int:
    """The mean of logarithms lets every lead count alike."""
    trials = Trials.of(data, koopman.periods, RUNS // 5, STEPS // 2)
    scaler = sample_scaler(data, koopman.periods)
    errors = [trials.errors(trials.run(ByDictionary(koopman, each)), scaler) for each in STRIDES]
    return STRIDES[int(np.argmin(np.log(np.add(errors, 1e-12)).mean(axis=1)))]


def measure_skill(
    runner: Runner, train: Pairs, test: Pairs, periods: Periods
) -> tuple[Skill, Novelty]:
    layout, trials = train.layout, Trials.of(test, periods, RUNS, STEPS)
    samples = wrap(
        np.vstack([train.x[:, : layout.width], train.y[:, : layout.width]]), trials.periods
    )
    linear = ByCommittee(layout, linear_step(train, periods))
    paths = (trials.run(runner), trials.run(linear), samples.mean(axis=0))
    misses, scaler = trials.misses(paths[0]), sample_scaler(train, periods)
    distances = np.linalg.norm(misses / scaler.spread, axis=2)
    novelty = Novelty.of(train, periods, trials.states, distances)

    def quantiles(runs: Trials, errors: np.ndarray) -> np.ndarray:
        return _quantiles(errors / novelty.factors(runs.states, periods, errors.shape[1]))

    margins = quantiles(trials, misses)
    # Runs that overlap err together, and a quantile of few errors is itself in doubt.
    apart = np.maximum(len(test) / np.arange(1, len(margins) + 1), 3)
    margins *= (stdtrit(apart, (1 + LEVEL) / 2) / ndtri((1 + LEVEL) / 2))[:, None]
    # The held-out end of a transient is its quietest part, so no band is narrower than the fit's.
    fitted = Trials.of(train, periods, RUNS // 2, len(margins))
    own = quantiles(fitted, fitted.misses(fitted.run(runner)))
    margins[: len(own)] = np.maximum(margins[: len(own)], own)
    inputs = train.inputs[:, : layout.inputs]
    ranges = [np.append(pick(samples, axis=0), pick(inputs, axis=0)) for pick in (np.min, np.max)]
    errors = np.array([trials.errors(path, scaler) for path in paths])
    return Skill(margins, errors, np.array(ranges)), novelty


def _quantiles(misses: np.ndarray) -> np.ndarray:
    """By lead and column. Sorting puts the NaN last."""
    counts = np.isfinite(misses).sum(axis=0, keepdims=True)
    ranks = np.minimum(np.ceil(LEVEL * (counts + 1)).astype(int), counts) - 1
    return np.take_along_axis(np.sort(misses, axis=0), ranks, axis=0)[0]
