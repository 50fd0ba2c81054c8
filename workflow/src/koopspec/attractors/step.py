"""The learned step as a map of states, with its long runs and its Jacobians."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from koopspec.forecasting.runs import Runner
from koopspec.snapshots.angles import Periods, embed, wrap
from koopspec.snapshots.scaling import Scaler

DIFFERENCE_STEP = 1e-5
"""The standard deviations of a central difference, which leaves an error of about 1e-10."""


def spread_of(scaler: Scaler, periods: Periods) -> np.ndarray:
    """Return each coordinate's standard deviation or, for an angle, one radian in its units."""
    dimension = len(scaler.spread) - len(periods)  # The scaler also holds each angle's sine.
    spread = scaler.spread[:dimension].copy()
    spread[list(periods)] = np.array(list(periods.values())) / (2 * np.pi)
    return spread


@dataclass(frozen=True, eq=False)
class Step:
    """The free motion of a forecaster, in the units of the data."""

    runner: Runner
    scaler: Scaler
    """It standardises the states, with each angle as a cosine and a sine."""
    periods: Periods

    @classmethod
    def of(cls, runner: Runner, states: np.ndarray, periods: Periods) -> "Step":
        return cls(runner, Scaler.of(embed(states, periods)), periods)

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return next(self.states_after(states, 1))

    def states_after(self, states: np.ndarray, steps: int) -> Iterator[np.ndarray]:
        """Yield the states (M, d) after each of so many steps."""
        no_inputs = np.empty((len(states), steps, 0))
        return self.runner(states, no_inputs)

    @np.errstate(over="ignore", invalid="ignore")
    def run(self, states: np.ndarray, steps: int, skipped: int = 0) -> np.ndarray:
        """Return so many later states of each run, as (runs, steps, d), after `skipped` others."""
        path = self.states_after(states, skipped + steps)
        return np.stack(list(islice(path, skipped, None)), axis=1)

    def features(self, states: np.ndarray) -> np.ndarray:
        """Return the coordinates in which distances are measured. The data have unit RMS length."""
        return self.scaler(embed(states, self.periods)) / np.sqrt(len(self.scaler.spread))

    @property
    def spread(self) -> np.ndarray:
        return spread_of(self.scaler, self.periods)

    @property
    def varying(self) -> np.ndarray:
        """The coordinates that are not constant in the data. Tangent vectors have only these."""
        return np.flatnonzero(self.scaler.varying[: len(self.spread)])

    def offsets(self, states: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Return the tangent vectors, in standard deviations, from each origin to its state."""
        return (wrap(states - origins, self.periods) / self.spread)[..., self.varying]

    def jacobians(self, states: np.ndarray) -> np.ndarray:
        """Return the matrices that carry a tangent vector one step on from each state."""

        def standardised_step(states: np.ndarray) -> np.ndarray:
            return (self(states) / self.spread)[:, self.varying]

        return self.derivatives(standardised_step, states)

    def derivatives(
        self, function: Callable[[np.ndarray], np.ndarray], states: np.ndarray
    ) -> np.ndarray:
        """Return a function's central differences at these states, per standard deviation.

        They have the shape of its values, and then an axis for the coordinates that vary.
        """
        shifts = DIFFERENCE_STEP * np.diag(self.spread)[self.varying]
        differences = [function(states + shift) - function(states - shift) for shift in shifts]
        return np.stack(differences, axis=-1) / (2 * DIFFERENCE_STEP)
