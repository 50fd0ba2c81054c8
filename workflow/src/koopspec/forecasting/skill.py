"""A forecast's errors on held-out runs, and the bands that follow from them.

Errors are measured on many short free runs, and beyond those on a few as long as the data. So a
list of `Trials` here holds the short runs and then, if the data have any, the long ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtri, stdtrit

from koopspec.checks.limits import MOST_DELAYS
from koopspec.forecasting.delays import MOST_PAIRS, with_delays
from koopspec.forecasting.novelty import BAND_LEVEL, Novelty
from koopspec.forecasting.runs import StepModelRunner, Trials, sample_scaler
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import Validation
from koopspec.snapshots.angles import Periods, angles_within, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler

SHORT_RUNS = 500
"""The short runs on the test part: enough for a 95% quantile at each lead."""
SHORT_STEPS = 128
"""The most steps of a short run."""
LONG_RUNS = 40
"""The long runs, which are few because each is slow."""
LONG_STEPS = 20_000
"""The most steps of a long run."""
POOLS_PER_E_FOLD = 10
"""The long runs' errors are pooled over leads that differ by about a tenth."""
FEWEST_DEGREES_OF_FREEDOM = 3
"""With fewer, Student's t has no variance, and would widen a band beyond use."""
SETTLED_GROWTH = 0.25
"""The power of the lead below which an error has stopped growing."""


@dataclass(frozen=True, eq=False)
class Skill:
    """A forecast's measured errors. Stores keep the fields under these names."""

    margins: np.ndarray
    """The band's half-width from a familiar start, as (leads, width), in the data's units."""
    errors: np.ndarray
    """The held-out RMS errors, as (3, leads), in standard deviations. The rows are those of the
    forecast, of a linear model and of the training mean."""
    ranges: np.ndarray
    """The least and the greatest values that were fitted, as (2, width + inputs)."""

    @property
    def useful_steps(self) -> int:
        """For how many steps in a row the forecast beats both a linear model and the mean."""
        forecast, linear, mean = self.errors
        # A lead that is only rounding does not count.
        is_better = forecast < (1 - 1e-6) * np.minimum(linear, mean) - 1e-12
        return int(np.count_nonzero(np.logical_and.accumulate(is_better)))

    @property
    def growth(self) -> np.ndarray:
        """For each column, the power of the lead by which its margin grew over the later leads.

        It is never negative. With one lead only, it is taken to be 1.
        """
        leads, width = self.margins.shape
        if leads == 1:
            return np.ones(width)
        half = leads // 2
        margins = self.margins.clip(1e-300)
        return (np.log(margins[-1]) - np.log(margins[half - 1])).clip(0) / np.log(leads / half)

    @property
    def is_growing(self) -> np.ndarray:
        """For each column, whether its margin was still growing at the last measured lead."""
        return self.growth > SETTLED_GROWTH

    def margins_for(self, steps: int, factors: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the band's half-widths (steps, width), times `factors`.

        Beyond the measured leads, a margin that was still growing goes on by its power law. None
        exceeds the data's range, or the widest measured margin if that is larger.
        """
        leads, width = self.margins.shape
        widest = np.maximum(np.ptp(self.ranges[:, :width], axis=0), self.margins.max(axis=0))
        relative_leads = np.arange(leads + 1, steps + 1)[:, None] / leads
        powers = np.where(self.is_growing, self.growth, 0)
        with np.errstate(over="ignore"):
            extrapolated = np.fmin(self.margins[-1] * relative_leads**powers, widest)
        return np.fmin(np.vstack([self.margins[:steps], extrapolated]) * factors, widest)


def measure_skill(
    forecast: Callable[[Trials], np.ndarray],
    linear: StepModel,
    train: Pairs,
    test: Pairs,
    periods: Periods,
) -> tuple[Skill, Novelty]:
    """Return a forecast's errors and bands, and the law by which an unfamiliar start widens them.

    A trial is a stretch of the data to forecast from its first state, and `forecast` gives the
    paths of a set of trials. The errors are the held-out RMS errors at each lead: of the forecast,
    of the model `linear`, and of the training mean. A start is unfamiliar if it is far from the
    training states.
    """
    scaler = sample_scaler(train, periods)
    test_trials = _short_and_long_trials(test, periods, SHORT_RUNS)
    test_paths = [forecast(trials) for trials in test_trials]
    short_errors = test_trials[0].absolute_errors(test_paths[0]) / scaler.spread
    novelty = Novelty.of(
        train, periods, test_trials[0].states, np.linalg.norm(short_errors, axis=2)
    )

    # The held-out end of a transient is its quietest part, so no band is narrower than the fit's.
    train_trials = _short_and_long_trials(train, periods, SHORT_RUNS // 2)
    train_paths = [forecast(trials) for trials in train_trials]
    margins = _wider_of(
        _margins(test_trials, test_paths, novelty, periods, len(test)),
        _margins(train_trials, train_paths, novelty, periods, len(train)),
    )

    linear_paths = [trials.run(StepModelRunner(train.layout, linear)) for trials in test_trials]
    linear_errors = _rms_errors(test_trials, linear_paths, scaler)
    # The linear model is not held to the user's number of delays, if more serve it better.
    with_more_delays = _errors_with_more_delays(train, test, periods, scaler)
    leads = min(len(linear_errors), len(with_more_delays))
    linear_errors[:leads] = np.minimum(linear_errors[:leads], with_more_delays[:leads])

    forecast_errors = _rms_errors(test_trials, test_paths, scaler)
    mean_errors = _rms_errors(test_trials, [scaler.centre] * len(test_trials), scaler)
    errors = np.array([forecast_errors, linear_errors, mean_errors])
    return Skill(margins, errors, ranges_of(train, periods)), novelty


def ranges_of(data: Pairs, periods: Periods) -> np.ndarray:
    """Return the least and the greatest of each column and input, as (2, width + inputs)."""
    layout = data.layout
    samples = np.vstack([data.x[:, : layout.width], data.y[:, : layout.width]])
    samples = wrap(samples, angles_within(periods, layout.width))
    inputs = data.inputs[:, : layout.inputs]
    low = np.append(samples.min(axis=0), inputs.min(axis=0))
    high = np.append(samples.max(axis=0), inputs.max(axis=0))
    return np.array([low, high])


def _short_and_long_trials(data: Pairs, periods: Periods, short_runs: int) -> list[Trials]:
    short = Trials.of(data, periods, short_runs, SHORT_STEPS)
    long = Trials.of(data, periods, LONG_RUNS, LONG_STEPS, whole=True)
    return [short, long] if long.steps > short.steps else [short]


def _short_then_long(by_lead: list[np.ndarray]) -> np.ndarray:
    """Return the short runs' values at their leads, and after those the long runs', if any."""
    short = by_lead[0]
    longest = by_lead[-1]
    return np.concatenate([short, longest[len(short) :]])


def _rms_errors(
    trial_sets: list[Trials], paths: Sequence[np.ndarray], scaler: Scaler
) -> np.ndarray:
    """Return the RMS error of these paths at each lead, in standard deviations."""
    errors = [trials.errors(path, scaler) for trials, path in zip(trial_sets, paths, strict=True)]
    return _short_then_long(errors)


def _errors_with_more_delays(
    train: Pairs, test: Pairs, periods: Periods, scaler: Scaler
) -> np.ndarray:
    """Return the held-out errors, by lead, of the best linear model on states with more delays.

    The result is empty if there are angles, or if either part has no room for more delays.
    """
    if periods:
        return np.empty(0)
    # Both parts need the same number of delays, so it is the most that both have room for.
    longer_test = with_delays(test, MOST_DELAYS)
    if longer_test is None:
        return np.empty(0)
    longer_train = with_delays(train.take(train.order.in_time[:MOST_PAIRS]), longer_test.delays)
    if longer_train is None:
        return np.empty(0)
    if longer_train.delays < longer_test.delays:
        longer_test = with_delays(test, longer_train.delays)
    if longer_test is None or longer_test.delays != longer_train.delays:
        return np.empty(0)

    validation = Validation(longer_train, {})
    linear = validation.regression.linear(*validation.best_linear_form())
    runner = StepModelRunner(longer_train.layout, linear)
    trial_sets = _short_and_long_trials(longer_test, {}, SHORT_RUNS)
    return _rms_errors(trial_sets, [trials.run(runner) for trials in trial_sets], scaler)


def _margins(
    trial_sets: list[Trials],
    paths: list[np.ndarray],
    novelty: Novelty,
    periods: Periods,
    pairs: int,
) -> np.ndarray:
    """Return the half-widths (leads, width) that hold these paths' errors from a familiar start.

    `trial_sets` are many short stretches of the data, and then any few long ones, and `paths` are
    their forecasts. Each error is divided by the factor that `novelty` gives for its start's
    distance from the training states. `pairs` is the size of the part of the data that the trials
    come from.
    """
    short_errors, *long_errors = (
        trials.absolute_errors(path) / novelty.factors(trials.states, periods, trials.steps)
        for trials, path in zip(trial_sets, paths, strict=True)
    )
    quantiles = _short_then_long([_quantiles(short_errors), *map(_pooled_quantiles, long_errors)])
    # Runs that overlap err together, so only pairs / lead of them are independent. A quantile of
    # so few is itself in doubt, and is widened as Student's t is against the normal distribution.
    leads = np.arange(1, len(quantiles) + 1)
    independent_runs = np.maximum(pairs / leads, FEWEST_DEGREES_OF_FREEDOM)
    upper_tail = (1 + BAND_LEVEL) / 2
    return quantiles * (stdtrit(independent_runs, upper_tail) / ndtri(upper_tail))[:, None]


def _wider_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the larger margin at each lead. The shorter band goes on at its last width."""
    leads = max(len(first), len(second))
    first = np.pad(first, [(0, leads - len(first)), (0, 0)], "edge")
    second = np.pad(second, [(0, leads - len(second)), (0, 0)], "edge")
    return np.maximum(first, second)


def _pooled_quantiles(errors: np.ndarray) -> np.ndarray:
    """Return `_quantiles` with nearby leads taken together, since few runs give none at one."""
    _, leads, width = errors.shape
    count = int(POOLS_PER_E_FOLD * np.log(leads))
    edges = np.unique(np.geomspace(1, leads + 1, count).round()).astype(int) - 1
    pools = (errors[:, start:stop].reshape(-1, 1, width) for start, stop in pairwise(edges))
    return np.repeat(np.vstack([_quantiles(pool) for pool in pools]), np.diff(edges), axis=0)


def _quantiles(errors: np.ndarray) -> np.ndarray:
    """Return the `BAND_LEVEL` quantile over the runs of errors (runs, leads, width), without NaN.

    Of n errors it is the ⌈level·(n + 1)⌉-th smallest, as in conformal prediction, or the largest.
    """
    counts = np.isfinite(errors).sum(axis=0, keepdims=True)
    ranks = np.minimum(np.ceil(BAND_LEVEL * (counts + 1)).astype(int), counts)
    ascending = np.sort(errors, axis=0)  # NaN comes last.
    return np.take_along_axis(ascending, ranks - 1, axis=0)[0]
