"""Free runs: each forecast becomes the next state."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods, angles_within, wrap
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler

MOST_VALUES, FEWEST_RUNS = 4_000_000, 8
"""Wide states get fewer runs, so that the memory stays in proportion to the data."""

Runner = Callable[[np.ndarray, np.ndarray], Iterator[np.ndarray]]
"""From states (n, d) and inputs (n, steps, ·) to the states after each step."""


@dataclass(frozen=True, eq=False)
class ByStepModel:
    layout: Layout
    step: StepModel

    def __call__(self, states: np.ndarray, driving: np.ndarray) -> Iterator[np.ndarray]:
        for inputs in driving.swapaxes(0, 1):
            yield (states := self.layout.advance(states, self.step(states, inputs), inputs))


@np.errstate(over="ignore", invalid="ignore")
def free_run(runner: Runner, states: np.ndarray, driving: np.ndarray, width: int) -> np.ndarray:
    """The newest samples, (n, steps, width). They are NaN once a run has overflowed."""
    path = np.empty((*driving.shape[:2], width))
    for step, each in enumerate(runner(states, driving)):
        path[:, step] = each[:, :width]
    path[~np.isfinite(path)] = np.nan
    return path


@dataclass(frozen=True, eq=False)
class Trials:
    """Runs that the data hold, against which forecasts are tried."""

    states: np.ndarray
    driving: np.ndarray
    truth: np.ndarray
    """(n, steps, width), and NaN beyond the end of a run."""
    periods: Periods

    @classmethod
    def of(
        cls, data: Pairs, periods: Periods, runs: int, steps: int, whole: bool = False
    ) -> "Trials":
        """From evenly spread starts, of which half can be followed all the way.

        Where the data hold few runs, that is half of their length unless `whole` is set.
        """
        order, width = data.order, data.layout.width
        starts = order.in_time[data.weights[order.in_time] > 0]
        longest = np.quantile(order.ahead[starts], 0.99, method="higher")
        steps = int(min(steps, longest if order.run.max() >= 9 or whole else (longest + 1) // 2))
        runs = min(runs, max(MOST_VALUES // (steps * width), FEWEST_RUNS))
        pools = (starts, starts[order.ahead[starts] >= steps])
        spread = [p[np.linspace(0, len(p) - 1, min(len(p), runs // 2)).astype(int)] for p in pools]
        return cls.along(data, periods, np.union1d(*spread), steps, width)

    @classmethod
    def along(
        cls, data: Pairs, periods: Periods, starts: np.ndarray, steps: int, width: int
    ) -> "Trials":
        chains = data.order.chains(starts, steps)
        chains = chains[:, (chains >= 0).any(axis=0)]
        truth = np.where(chains[..., None] >= 0, data.y[:, :width][chains], np.nan)
        angles = angles_within(periods, width)
        return cls(data.x[starts], data.inputs[chains], truth, angles)

    def run(self, runner: Runner) -> np.ndarray:
        return free_run(runner, self.states, self.driving, self.truth.shape[2])

    def misses(self, path: np.ndarray) -> np.ndarray:
        """Absolute errors. They are huge where a forecast overflowed, and NaN without a truth."""
        misses = np.abs(wrap(path - self.truth, self.periods))
        return np.where(np.isnan(self.truth), np.nan, np.fmin(misses, 1e100))

    def errors(self, path: np.ndarray, scaler: Scaler) -> np.ndarray:
        """The RMS error at each lead, in standard deviations, over the coordinates that vary."""
        relative = (self.misses(path) / scaler.spread)[..., scaler.varying | ~scaler.varying.any()]
        return np.sqrt(np.nanmean(np.minimum(relative, 1e100) ** 2, axis=(0, 2)))


def sample_scaler(data: Pairs, periods: Periods) -> Scaler:
    """That of a state's newest sample, in which forecast errors are measured."""
    width = data.layout.width
    return Scaler.of(wrap(data.x[:, :width], angles_within(periods, width)))
