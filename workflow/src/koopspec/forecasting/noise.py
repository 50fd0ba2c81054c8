"""Tell noise in the measurements from noise that drives the system."""

import numpy as np

from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.paths import Paths
from koopspec.quantities.phrases import percent
from koopspec.snapshots.angles import Periods, angles_within, wrap
from koopspec.snapshots.pairs import Pairs

SENSOR_REVERSAL = 0.2
"""The `_reversed_fraction` above which errors are those of a sensor. For sensor noise it is about
a half, and for noise that drives the system it is 0."""
REVERSAL_RIDGE = 0.05
"""The fraction of the squared errors that is added to that ratio's denominator. Where a forecast
hardly depends on the state, as for white noise, the ratio is then near 0 and not 0/0."""
RANDOM_CORRELATION = 0.1
"""The correlation between the errors at neighbouring states, below which they are random."""
MOST_COMPARED = 3000
"""The states whose neighbours are sought. They give that correlation to about 0.02."""


def has_sensor_noise(step: StepModel, data: Pairs, periods: Periods) -> bool:
    """Return whether the step's errors are those of noisy measurements of a whole state.

    It is False for states with delays or past inputs, which multiple shooting cannot use.
    """
    is_one_sample = not data.order.reach and data.layout.dimension == data.layout.width
    return is_one_sample and _reversed_fraction(step, data, periods) > SENSOR_REVERSAL


def is_driven_by_noise(paths: Paths) -> bool:
    """Return whether a linear step's errors are random, and last as sensor noise would not."""
    linear = LeastSquares(paths.data, paths.periods).linear()
    is_reversed = abs(_reversed_fraction(linear, paths.data, paths.periods)) > SENSOR_REVERSAL
    return neighbour_error_correlation(linear, paths) < RANDOM_CORRELATION and not is_reversed


def neighbour_error_correlation(step: StepModel, paths: Paths) -> float:
    """Return the correlation between the step's errors at neighbouring states.

    It is near 0 where the errors are noise, and near 1 where they are the model's own.
    """
    errors = _forecast_errors(step, paths.data.x, paths.data, paths.periods)
    rows = np.arange(len(errors))
    sample = rows[:: 1 + len(rows) // MOST_COMPARED]
    own = errors[sample]
    of_neighbours = errors[paths.neighbours(sample, rows)]
    return float(np.vdot(own, of_neighbours) / (np.vdot(own, own) + 1e-300))


def describe_noise(step: StepModel | None) -> list[str]:
    """Return a sentence on the sensor noise that multiple shooting found, if it was used."""
    if step is None or step.noise is None:
        return []
    least, most = percent(step.noise.min()), percent(step.noise.max())
    size = least if least == most else f"{least} to {most}"
    return [
        f"The measurements hold sensor noise of {size} of each coordinate's spread. The step was "
        "trained by multiple shooting, so that this noise does not bias it."
    ]


def _reversed_fraction(step: StepModel, data: Pairs, periods: Periods) -> float:
    """Return how much of a measurement's effect on the next forecast turns out to be an error.

    Each sample is forecast twice: from the measured state before it, and from the forecast of that
    state. The difference is the measurement's effect. Noise that drives the system really moves the
    state, so the effect is borne out. Sensor noise does not, so the next measurement reverses it.
    The result is minus the slope of the first forecast's error on the effect.
    """
    first, second = data.order.apart_by(1)
    if not len(first):
        return 0.0
    earlier, later = data.take(first), data.take(second)
    forecasts = data.layout.advance(earlier.x, step(earlier.x, earlier.inputs), earlier.inputs)
    errors = _forecast_errors(step, later.x, later, periods)
    effects = _forecast_errors(step, forecasts, later, periods) - errors
    ridge = REVERSAL_RIDGE * np.vdot(errors, errors)
    return float(-np.vdot(effects, errors) / (np.vdot(effects, effects) + ridge))


def _forecast_errors(
    step: StepModel, states: np.ndarray, data: Pairs, periods: Periods
) -> np.ndarray:
    """Return the pairs' ends less their forecasts from `states`, in standard deviations."""
    fresh = data.layout.fresh
    errors = data.y[:, :fresh] - step(states, data.inputs)
    return wrap(errors, angles_within(periods, fresh)) / step.spread[:fresh]
