"""Tell noise in the measurements from noise that drives the system."""

import numpy as np

from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.paths import Paths
from koopspec.quantities.phrases import percent
from koopspec.snapshots.angles import Periods, angles_within, wrap
from koopspec.snapshots.pairs import Pairs

UNDONE = 0.2
"""The share of an error that the next measurement must undo. For sensor noise it is about a half,
and for noise that drives the system it is 0."""
FAINT = 0.05
SHARED = 0.1
"""The correlation between the errors at neighbouring states, below which they are random."""
MOST_COMPARED = 3000


def has_sensor_noise(step: StepModel, data: Pairs, periods: Periods) -> bool:
    """Whether the state is whole, and the step's errors are those of noisy measurements."""
    is_whole = not data.order.reach and data.layout.dimension == data.layout.width
    return is_whole and _undone_share(step, data, periods) > UNDONE


def is_driven_by_noise(paths: Paths) -> bool:
    """Whether what a linear step misses is random, and is not undone as sensor noise would be."""
    linear = LeastSquares(paths.data, paths.periods).linear()
    is_undone = abs(_undone_share(linear, paths.data, paths.periods)) > UNDONE
    return shared_error(linear, paths) < SHARED and not is_undone


def shared_error(step: StepModel, paths: Paths) -> float:
    """The correlation between the step's errors at neighbouring states. For noise it is 0."""
    errors = _errors(step, paths.data.x, paths.data, paths.periods)
    rows = np.arange(len(errors))
    sample = rows[:: 1 + len(rows) // MOST_COMPARED]
    shared = np.vdot(errors[sample], errors[paths.neighbours(sample, rows)])
    return float(shared / (np.vdot(errors[sample], errors[sample]) + 1e-300))


def _undone_share(step: StepModel, data: Pairs, periods: Periods) -> float:
    """A measurement that is off moves the next forecast. This share of that move is in error."""
    first, second = data.order.apart_by(1)
    if not len(first):
        return 0.0
    later, earlier = data.take(second), data.take(first)
    forecasts = data.layout.advance(earlier.x, step(earlier.x, earlier.inputs), earlier.inputs)
    errors = _errors(step, later.x, later, periods)
    moves = _errors(step, forecasts, later, periods) - errors
    # Where the forecast hardly depends on the state, as for white noise, nothing is undone.
    return float(
        -np.vdot(moves, errors) / (np.vdot(moves, moves) + FAINT * np.vdot(errors, errors))
    )


def _errors(step: StepModel, states: np.ndarray, data: Pairs, periods: Periods) -> np.ndarray:
    """Those of forecasts of the pairs' ends from these states, in standard deviations."""
    fresh = data.layout.fresh
    errors = data.y[:, :fresh] - step(states, data.inputs)
    return wrap(errors, angles_within(periods, fresh)) / step.spread[:fresh]


def describe_noise(step: StepModel | None) -> list[str]:
    """A sentence on the sensor noise that multiple shooting found, if it was used."""
    if step is None or step.noise is None:
        return []
    shares = " to ".join(dict.fromkeys(map(percent, (step.noise.min(), step.noise.max()))))
    return [
        f"The measurements hold sensor noise of {shares} of each coordinate's spread. The step was "
        "trained by multiple shooting, so that this noise does not bias it."
    ]
