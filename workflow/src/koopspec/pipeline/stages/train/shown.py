"""What figures need of a fit, worked out beside it so that drawing them needs no torch."""

import warnings
from typing import Any

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.dictionaries.angles import Periods, wrap
from koopspec.models.forecasting.committee import linear_step
from koopspec.models.forecasting.forecasts import margins_from
from koopspec.models.forecasting.runs import ByCommittee, Trials, free_run
from koopspec.models.judgement.scores import forecast_errors, persistence
from koopspec.models.linear import expansion_of, is_stationary
from koopspec.models.model import Model
from koopspec.spectral.factor import Factor
from koopspec.spectral.measures import FINEST

LEADS = 24
SHOWN_STATES = 3000
SHOWN_STEPS = 400
ANGLES = np.linspace(0, np.pi, 1500)


def shown_fit(model: Model, data: Snapshots, factor: Factor, conservative: bool) -> dict[str, Any]:
    # Few trajectories are best seen as a stretch of time, and many as a sample of states.
    stride = -(-len(data) // SHOWN_STATES) if data.trajectory[-1] >= 9 else 1
    states = data.x[::stride][:SHOWN_STATES]
    values = model.eigenfunctions(states).astype(np.complex64)
    return {
        **(_measures(model, states) if conservative else {}),
        "shown_factor": (("shown_row", "shown_column"), factor.triangle),
        "shown_eigenvalues": ("shown_pair", model.eigenvalues),
        "shown_residuals": ("shown_pair", model.residuals),
        "shown_states": (("shown_state", "coordinate"), states),
        "shown_eigenfunctions": (("shown_state", "shown_pair"), values),
        "shown_history": (("shown_epoch", "shown_measure"), model.history.to_numpy(float)),
    }


def prediction_errors(
    model: Model, train: Snapshots, test: Snapshots, periods: Periods
) -> np.ndarray:
    """By lead: those of `predict`, of persistence and of a linear model, and the bound or NaN."""
    runner, width = ByCommittee(train.layout, linear_step(train, periods)), train.layout.width

    def linear(states: np.ndarray, steps: int) -> np.ndarray:
        usual = np.broadcast_to(
            train.inputs.mean(axis=0), (len(states), steps, train.inputs.shape[1])
        )
        return free_run(runner, states, usual, width)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "From step")  # The errors tell of it.
        errors = [
            forecast_errors(each, test, LEADS, periods)
            for each in (model.predict, persistence, linear)
        ]
    bound, truth = np.full(LEADS, np.nan), wrap(test.y, periods)[:, :width]
    if (
        is_stationary(model)
        and not train.layout.inputs
        and (varying := np.ptp(truth, axis=0) > 0).any()
    ):
        relative = model.error_bound(LEADS)[:, :width][:, varying] / truth.std(axis=0)[varying]
        bound = np.sqrt(np.mean(relative.clip(max=1e9) ** 2, axis=1))
    return np.array([*errors, bound])


def example_run(model: Model, train: Snapshots, test: Snapshots, periods: Periods) -> np.ndarray:
    """The longest held-out run of the first coordinate: truth, forecast, linear model, margin."""
    trials = Trials.along(
        test, periods, test.order.ahead.argmax(0, keepdims=True), SHOWN_STEPS, train.layout.width
    )
    linear = ByCommittee(train.layout, linear_step(train, periods))
    paths = [
        each[0, :, 0] for each in (trials.truth, trials.run(model._runner), trials.run(linear))
    ]
    return np.array([*paths, margins_from(model, trials.states, len(paths[0]))[0, :, 0]])


def _measures(model: Model, states: np.ndarray) -> dict[str, Any]:
    """The last coordinate's measure and, if it is a band, wave packets at three quantiles."""
    expansion = expansion_of(model, model.layout.width - 1)
    density, angles = expansion.measure(ANGLES, None), np.abs(np.angle(expansion.eigenvalues))
    found: dict[str, Any] = {"shown_measure_density": ("shown_angle", density)}
    chosen = np.quantile(
        angles, [0.15, 0.5, 0.85], weights=abs(expansion.amplitudes) ** 2, method="inverted_cdf"
    )
    if np.ptp(chosen) > 2 * FINEST:
        packets = (model.lift(states) @ expansion.packet(chosen, None)).astype(np.complex64)
        return found | {
            "shown_packet_angles": ("shown_packet", chosen),
            "shown_packets": (("shown_state", "shown_packet"), packets),
        }
    return found
