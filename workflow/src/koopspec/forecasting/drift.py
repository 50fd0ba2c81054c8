"""Whether a record's level drifts, so that a forecast must not return to the fitted mean.

Folds that take turns cannot tell, since each is forecast by a model that has seen the data on both
sides of it. So two linear models are fitted here on the start of the record, and run on the rest.
"""

from dataclasses import dataclass

import numpy as np

from koopspec.forecasting.delays import PAIRS_PER_COORDINATE
from koopspec.forecasting.regression import LeastSquares, stabilised
from koopspec.forecasting.runs import StepModelRunner, Trials
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import FOLD_RUNS, FOLD_STEPS, TIE, Validation

FITTED_FRACTION = 0.25
"""The part of the record that is fitted. The rest lies far enough off for a slow drift to show."""
LEAST_LATER_FRACTION = 0.25
"""The part that must be left to run on, where a large model takes more of the record to fit."""


@dataclass(frozen=True, eq=False)
class LevelFollower:
    step: StepModel
    """The differenced linear model, fitted on all the training data."""
    gain: float
    """How much lower its score is on the later stretch than that of the model with a fixed mean."""


def level_follower(
    validation: Validation, delays: int | None, separate: bool
) -> LevelFollower | None:
    """Return the differenced linear model of this form, or None unless it forecasts better.

    A differenced model sees only the differences between samples, so its forecast follows a level
    that drifts. It is compared with the plain model, with both fitted on the start of the record
    and run on the rest. `delays` (None for all) and `separate` (each column on its own) are their
    form.

    An angle has no level, and that of a driven system is for its inputs to explain. A record that
    is too short to fit the model on a part of it cannot tell a drift from the errors of that fit.
    """
    data = validation.data
    layout = validation.layout
    if validation.periods or layout.inputs:
        return None

    samples = 1 + (layout.delays if delays is None else delays)
    columns = 1 if separate else layout.width
    coefficients = 1 + samples * columns
    fitted_pairs = max(int(FITTED_FRACTION * len(data)), PAIRS_PER_COORDINATE * coefficients)
    if len(data) - fitted_pairs < LEAST_LATER_FRACTION * len(data):
        return None
    earlier, later = np.split(data.order.in_time, [fitted_pairs])
    regression = LeastSquares(data.take(earlier), {})
    trials = Trials.of(data.take(later), {}, FOLD_RUNS, FOLD_STEPS)

    def later_score(differenced: bool) -> float:
        step = stabilised(regression.linear(delays, separate, differenced), layout)
        return validation.score_on(trials, StepModelRunner(layout, step))

    # A score is the mean logarithm of the forecast errors, so lower is better.
    gain = later_score(differenced=False) - later_score(differenced=True)
    if gain <= TIE:
        return None
    step = validation.regression.linear(delays, separate, differenced=True)
    return LevelFollower(stabilised(step, layout), gain)
