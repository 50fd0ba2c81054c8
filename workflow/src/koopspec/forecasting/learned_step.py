"""The step model whose long runs propose attractors and refine a spectrum."""

from koopspec.forecasting.forecaster import Forecaster
from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.pairs import Pairs
from koopspec.training.settings import RunOptions

STEPS = 1200
"""The length of a network's training, unless the workflow's settings give another."""


def learned_step(
    forecaster: Forecaster, train: Pairs, periods: Periods, steps: int, seed: int, run: RunOptions
) -> StepModel:
    """Return the forecaster's network, or its linear model if that beat a network.

    Otherwise a network is trained now, for `steps` steps, and only then is torch imported.
    """
    if forecaster.step and (forecaster.step.has_network or forecaster.tried_network):
        return forecaster.step
    from koopspec.forecasting.network import train_step

    return train_step(train, periods, steps, seed, run)
