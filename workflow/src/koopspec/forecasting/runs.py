"""Free runs, in which each forecast becomes the next state, and their errors against the data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods, angles_within, wrap
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler

MOST_VALUES = 4_000_000
"""The numbers in a set of trials. Wide states get fewer runs, so that the memory stays bounded."""
FEWEST_RUNS = 8
"""That limit never leaves fewer runs than this."""
MANY_STRETCHES = 10
"""With fewer unbroken stretches, trials cover half of one, so that they can have many starts."""
LONGEST_QUANTILE = 0.99
"""Trials are no longer than this quantile of the steps that follow a start in the data."""
HUGE_ERROR = 1e100
"""The error of a run that overflowed. Its square is still finite."""

Runner = Callable[[np.ndarray, np.ndarray], Iterator[np.ndarray]]
"""Takes states (n, d) and inputs (n, steps, ·), and yields the states after each step."""


@dataclass(frozen=True, eq=False)
class StepModelRunner:
    """The `Runner` that applies a step model again and again."""

    layout: Layout
    step: StepModel

    def __call__(self, states: np.ndarray, driving: np.ndarray) -> Iterator[np.ndarray]:
        for inputs in driving.swapaxes(0, 1):
            states = self.layout.advance(states, self.step(states, inputs), inputs)
            yield states


@np.errstate(over="ignore", invalid="ignore")
def free_run(runner: Runner, states: np.ndarray, driving: np.ndarray, width: int) -> np.ndarray:
    """Return the newest sample after each step, as (n, steps, width), and NaN after an overflow."""
    path = np.empty((*driving.shape[:2], width))
    for step, advanced in enumerate(runner(states, driving)):
        path[:, step] = advanced[:, :width]
    path[~np.isfinite(path)] = np.nan
    return path


def is_within_range(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, allowance: float, angles: Periods
) -> np.ndarray:
    """Return whether each row of values (..., columns) lies between `low` and `high`, or nearly.

    A value may lie outside by `allowance` times its column's range, and an angle by any amount.
    NaN is never within range.
    """
    # The last two terms let a constant column be off by rounding.
    room = allowance * (high - low) + 1e-6 * np.maximum(np.abs(low), np.abs(high)) + 1e-12
    room[list(angles)] = np.inf
    return np.asarray(((values >= low - room) & (values <= high + room)).all(axis=-1))


@dataclass(frozen=True, eq=False)
class Trials:
    """Stretches of the data, against which free runs from their first states are compared."""

    states: np.ndarray
    """The first state of each run, as (n, d)."""
    driving: np.ndarray
    """The inputs of each step, as (n, steps, ·)."""
    truth: np.ndarray
    """The newest sample after each step, as (n, steps, width), and NaN where the data end."""
    periods: Periods

    @classmethod
    def of(
        cls, data: Pairs, periods: Periods, runs: int, steps: int, whole: bool = False
    ) -> "Trials":
        """Return up to `runs` trials of up to `steps` steps, from starts spread evenly in time.

        A trial is a stretch of the data, with which a forecast from its first state is compared.
        Half of the starts are chosen among those that can be followed all the way. Where the data
        hold few unbroken stretches, a trial covers at most half of one, so that there can be many
        starts, unless `whole` is set.
        """
        order = data.order
        width = data.layout.width
        candidates = order.in_time[data.weights[order.in_time] > 0]

        # `ahead` counts the steps from a pair to the end of its unbroken stretch.
        longest = np.quantile(order.ahead[candidates], LONGEST_QUANTILE, method="higher")
        stretches = order.run.max() + 1
        if stretches < MANY_STRETCHES and not whole:
            longest = (longest + 1) // 2
        steps = int(min(steps, longest))
        runs_within_memory = max(MOST_VALUES // (steps * width), FEWEST_RUNS)
        runs = min(runs, runs_within_memory)

        full_length = candidates[order.ahead[candidates] >= steps]
        starts = np.union1d(
            _evenly_spaced(candidates, runs // 2), _evenly_spaced(full_length, runs // 2)
        )
        return cls.along(data, periods, starts, steps, width)

    @classmethod
    def along(
        cls, data: Pairs, periods: Periods, starts: np.ndarray, steps: int, width: int
    ) -> "Trials":
        """Return the trials from these pairs, for `steps` steps or until the last of them ends.

        The truth is the first `width` coordinates of each state.
        """
        chains = data.order.chains(starts, steps)
        chains = chains[:, (chains >= 0).any(axis=0)]
        truth = np.where(chains[..., None] >= 0, data.y[:, :width][chains], np.nan)
        return cls(data.x[starts], data.inputs[chains], truth, angles_within(periods, width))

    @property
    def steps(self) -> int:
        return self.truth.shape[1]

    def run(self, runner: Runner) -> np.ndarray:
        """Return the runner's forecast of `truth`."""
        return free_run(runner, self.states, self.driving, self.truth.shape[2])

    def absolute_errors(self, path: np.ndarray) -> np.ndarray:
        """Return |path − truth|. It is huge where a run overflowed, and NaN where the data end."""
        errors = np.abs(wrap(path - self.truth, self.periods))
        return np.where(np.isnan(self.truth), np.nan, np.fmin(errors, HUGE_ERROR))

    def errors(self, path: np.ndarray, scaler: Scaler) -> np.ndarray:
        """Return the RMS error at each lead, in standard deviations.

        Constant coordinates are left out, unless all of them are constant.
        """
        counted = scaler.varying | ~scaler.varying.any()
        relative = (self.absolute_errors(path) / scaler.spread)[..., counted]
        return np.sqrt(np.nanmean(np.minimum(relative, HUGE_ERROR) ** 2, axis=(0, 2)))


def sample_scaler(data: Pairs, periods: Periods) -> Scaler:
    """Return the scaler of a state's newest sample, in whose units forecast errors are measured."""
    width = data.layout.width
    return Scaler.of(wrap(data.x[:, :width], angles_within(periods, width)))


def _evenly_spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]
