"""The paper's measures of a dictionary, and measures of forecasts on held-out data."""

from collections.abc import Callable

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.dictionaries.angles import Periods, wrap
from koopspec.spectral.eigenpairs import spectrum_of
from koopspec.spectral.factor import Factor
from koopspec.training.settings import Training

MOST_STARTS = 5000
Forecaster = Callable[[np.ndarray, int], np.ndarray]


def paper_measures(factor: Factor, training: Training) -> dict[str, float]:
    """The loss, κ and the lifted forecast error, with K fitted on the pairs that measure it.

    They are NaN where those pairs are too few to fit K.
    """
    if factor.pairs <= factor.size:
        return dict.fromkeys(("loss", "condition_number", "forecast_error"), np.nan)
    spectrum = spectrum_of(factor, training.ridge, training.ridge_candidates)
    excess = max(np.log(spectrum.condition_number / training.condition_threshold), 0.0)
    penalty = training.penalty_weight * excess if training.penalty_weight else 0.0
    return {
        "loss": float(np.mean(spectrum.residuals**2) + penalty),
        "condition_number": spectrum.condition_number,
        "forecast_error": factor.forecast_error(spectrum.matrix),
    }


def forecast_errors(
    predict: Forecaster, test: Snapshots, steps: int, periods: Periods
) -> np.ndarray:
    """The state's RMS error at leads 1 to `steps`, in standard deviations of each coordinate.

    Only the newest sample of a delay state counts, and angles differ by the shorter way round. A
    lead that no test trajectory reaches gives NaN.
    """
    width = test.layout.width
    periods = {index: period for index, period in periods.items() if index < width}
    starts = np.arange(0, len(test), -(-len(test) // MOST_STARTS))
    forecasts = predict(test.x[starts], steps)[:, :, :width]
    truth = test.y[:, :width]
    spread = wrap(truth, periods).std(axis=0)
    varying = np.ptp(truth, axis=0) > 0
    errors = np.full(steps, np.nan)
    for lead in range(steps):
        ends = test.order.later(lead)[starts]
        valid = ends >= 0
        if valid.any() and varying.any():
            misses = wrap(forecasts[valid, lead] - truth[ends[valid]], periods)
            errors[lead] = np.sqrt(np.mean((misses[:, varying] / spread[varying]) ** 2))
    return errors


def persistence(states: np.ndarray, steps: int) -> np.ndarray:
    """The forecast that nothing changes."""
    return np.broadcast_to(states[:, None], (len(states), steps, states.shape[1]))
