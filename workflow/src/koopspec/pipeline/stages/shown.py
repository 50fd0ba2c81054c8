"""What figures need of a fit, worked out beside it so that drawing them needs no torch."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.runs import ByStepModel, Trials
from koopspec.koopman.linear import expansion_of, is_stationary, predicted
from koopspec.koopman.operator import Koopman
from koopspec.model import Model
from koopspec.snapshots.angles import Periods, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.factor import Factor
from koopspec.spectral.measures import FINEST

LEADS = 24
MOST_STARTS = 5000
SHOWN_STATES = 3000
SHOWN_STEPS = 400
ANGLES = np.linspace(0, np.pi, 1500)


def shown_fit(
    model: Koopman, history: pd.DataFrame, data: Pairs, factor: Factor, conservative: bool
) -> dict[str, Any]:
    # Few trajectories are best seen as a stretch of time, and many as a sample of states.
    stride = -(-len(data) // SHOWN_STATES) if data.trajectory[-1] >= 9 else 1
    states = data.x[::stride][:SHOWN_STATES]
    values = (model.functions(states) @ model.eigenvectors).astype(np.complex64)
    return {
        **(_measures(model, states) if conservative else {}),
        "shown_factor": (("shown_row", "shown_column"), factor.triangle),
        "shown_eigenvalues": ("shown_pair", model.eigenvalues),
        "shown_residuals": ("shown_pair", model.residuals),
        "shown_states": (("shown_state", "coordinate"), states),
        "shown_eigenfunctions": (("shown_state", "shown_pair"), values),
        "shown_history": (("shown_epoch", "shown_measure"), history.to_numpy(float)),
    }


def prediction_errors(model: Model, train: Pairs, test: Pairs, periods: Periods) -> np.ndarray:
    """By lead: those of `predict`, of persistence and of a linear model, and the bound or NaN."""
    width, starts = train.layout.width, np.arange(0, len(test), -(-len(test) // MOST_STARTS))
    trials = Trials.along(test, periods, starts, LEADS, width)
    usual = replace(trials, driving=0 * trials.driving + train.inputs.mean(axis=0))
    paths = (
        predicted(model.koopman, trials.states, trials.truth.shape[1])[..., :width],
        trials.states[:, None, :width],
        usual.run(ByStepModel(train.layout, LeastSquares(train, periods).linear())),
    )
    scaler, errors = Scaler.of(wrap(test.y[:, :width], trials.periods)), np.full((4, LEADS), np.nan)
    errors[:3, : trials.truth.shape[1]] = [trials.errors(path, scaler) for path in paths]
    if is_stationary(model.koopman) and not train.layout.inputs and scaler.varying.any():
        relative = (model.error_bound(LEADS)[:, :width] / scaler.spread)[:, scaler.varying]
        errors[3] = np.sqrt(np.mean(relative.clip(max=1e9) ** 2, axis=1))
    return errors


def example_run(model: Model, test: Pairs, periods: Periods) -> np.ndarray:
    """The longest held-out run of the first coordinate: truth, forecast, linear model, margin."""
    layout = test.layout
    forecaster = model.forecaster
    start = test.order.ahead.argmax(0, keepdims=True)
    assert forecaster.fallback
    trials = Trials.along(test, periods, start, SHOWN_STEPS, layout.width)
    ours = forecaster.run(model.koopman, trials.states, trials.driving)[0]
    margins = forecaster.margins(model.koopman.periods, trials.states, ours.shape[1])
    linear = trials.run(ByStepModel(layout, forecaster.fallback))
    return np.array([trials.truth, ours, linear, margins])[:, 0, :, 0]


def _measures(model: Koopman, states: np.ndarray) -> dict[str, Any]:
    """The last coordinate's measure and, if it is a band, wave packets at three quantiles."""
    expansion = expansion_of(model, model.layout.width - 1)
    density, angles = expansion.measure(ANGLES, None), np.abs(np.angle(expansion.eigenvalues))
    found: dict[str, Any] = {"shown_measure_density": ("shown_angle", density)}
    chosen = np.quantile(
        angles, [0.15, 0.5, 0.85], weights=abs(expansion.amplitudes) ** 2, method="inverted_cdf"
    )
    if np.ptp(chosen) > 2 * FINEST:
        packets = (model.functions(states) @ expansion.packet(chosen, None)).astype(np.complex64)
        return found | {
            "shown_packet_angles": ("shown_packet", chosen),
            "shown_packets": (("shown_state", "shown_packet"), packets),
        }
    return found
