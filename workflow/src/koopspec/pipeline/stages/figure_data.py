"""What figures need of a fit, worked out beside it so that drawing them needs no torch."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.runs import StepModelRunner, Trials
from koopspec.koopman.linear import expansion_of, is_stationary, predicted
from koopspec.koopman.operator import Koopman
from koopspec.model import Model
from koopspec.snapshots.angles import Periods, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.factor import Factor
from koopspec.spectral.measures import FINEST

LEADS = 24
"""The errors of predictions are shown up to this many steps ahead."""
MOST_STARTS = 5000
"""More held-out starts would take longer, and hardly change the errors."""
SHOWN_STATES = 3000
"""Eigenfunctions are stored at no more states than a picture can show."""
SHOWN_STEPS = 400
"""The most steps of the one forecast that is drawn."""
MANY_TRAJECTORIES = 10
"""So many are best seen as a sample of states, and fewer as one stretch of time."""
LARGEST_BOUND = 1e9
"""In standard deviations. A larger bound says nothing more, and its square could overflow."""
ANGLES = np.linspace(0, np.pi, 1500)
"""Where the spectral measure is evaluated."""
PACKET_QUANTILES = (0.15, 0.5, 0.85)
"""The quantiles of the spectral measure at which wave packets are drawn."""


def figure_variables(
    koopman: Koopman, history: pd.DataFrame, data: Pairs, factor: Factor, conservative: bool
) -> dict[str, Any]:
    """Return the store's `shown_` variables: the spectrum, eigenfunctions and training history."""
    trajectory_count = data.trajectory[-1] + 1
    stride = math.ceil(len(data) / SHOWN_STATES) if trajectory_count >= MANY_TRAJECTORIES else 1
    states = data.x[::stride][:SHOWN_STATES]
    eigenfunctions = (koopman.functions(states) @ koopman.eigenvectors).astype(np.complex64)
    variables = _measure_variables(koopman, states) if conservative else {}
    return variables | {
        "shown_factor": (("shown_row", "shown_column"), factor.triangle),
        "shown_eigenvalues": ("shown_pair", koopman.eigenvalues),
        "shown_residuals": ("shown_pair", koopman.residuals),
        "shown_states": (("shown_state", "coordinate"), states),
        "shown_eigenfunctions": (("shown_state", "shown_pair"), eigenfunctions),
        "shown_history": (("shown_epoch", "shown_measure"), history.to_numpy(float)),
    }


def prediction_errors(model: Model, train: Pairs, test: Pairs, periods: Periods) -> np.ndarray:
    """Return held-out RMS errors by lead, (4, `LEADS`), in standard deviations of the state.

    The rows are for `Model.predict`, for persistence, for a linear model, and the bound on the
    first of them. An entry is NaN beyond the longest held-out run, or where no bound holds.
    """
    width = train.layout.width
    starts = np.arange(0, len(test), math.ceil(len(test) / MOST_STARTS))
    trials = Trials.along(test, periods, starts, LEADS, width)
    leads = trials.truth.shape[1]
    scaler = Scaler.of(wrap(test.y[:, :width], trials.periods))

    by_koopman = predicted(model.koopman, trials.states, leads)[..., :width]
    by_persistence = trials.states[:, None, :width]
    # `predict` is told no inputs, so the linear model gets only their mean.
    with_mean_inputs = replace(trials, driving=0 * trials.driving + train.inputs.mean(axis=0))
    linear_model = StepModelRunner(train.layout, LeastSquares(train, periods).linear())
    by_linear_model = with_mean_inputs.run(linear_model)
    errors = np.full((3, LEADS), np.nan)
    for row, paths in enumerate((by_koopman, by_persistence, by_linear_model)):
        errors[row, :leads] = trials.errors(paths, scaler)

    bound = np.full(LEADS, np.nan)
    # The bound holds only on stationary data without inputs. Like the errors, it is an RMS over the
    # coordinates that vary.
    if is_stationary(model.koopman) and not train.layout.inputs and scaler.varying.any():
        relative = (model.error_bound(LEADS)[:, :width] / scaler.spread)[:, scaler.varying]
        bound = np.sqrt(np.mean(relative.clip(max=LARGEST_BOUND) ** 2, axis=1))
    return np.vstack([errors, bound])


def example_run(model: Model, test: Pairs, periods: Periods) -> np.ndarray:
    """Return the first coordinate along the longest held-out run, (4, steps).

    The rows are the truth, the forecast, a linear model's forecast, and the band's half-width.
    """
    forecaster = model.forecaster
    assert forecaster.fallback
    start = test.order.ahead.argmax(0, keepdims=True)
    trials = Trials.along(test, periods, start, SHOWN_STEPS, test.layout.width)
    forecast = forecaster.run(model.koopman, trials.states, trials.driving)[0]
    half_widths = forecaster.margins(model.koopman.periods, trials.states, forecast.shape[1])
    linear = trials.run(StepModelRunner(test.layout, forecaster.fallback))
    # Each has the axes (start, step, coordinate).
    return np.array([paths[0, :, 0] for paths in (trials.truth, forecast, linear, half_widths)])


def _measure_variables(koopman: Koopman, states: np.ndarray) -> dict[str, Any]:
    """Return the last coordinate's spectral measure and, if it is a band, three wave packets."""
    expansion = expansion_of(koopman, koopman.layout.width - 1)
    density = expansion.measure(ANGLES, None)
    variables: dict[str, Any] = {"shown_measure_density": ("shown_angle", density)}
    packet_angles = np.quantile(
        np.abs(np.angle(expansion.eigenvalues)),
        PACKET_QUANTILES,
        weights=abs(expansion.amplitudes) ** 2,
        method="inverted_cdf",
    )
    is_band = np.ptp(packet_angles) > 2 * FINEST  # It is wider than one smoothed line.
    if is_band:
        packets = koopman.functions(states) @ expansion.packet(packet_angles, None)
        variables["shown_packet_angles"] = ("shown_packet", packet_angles)
        variables["shown_packets"] = (("shown_state", "shown_packet"), packets.astype(np.complex64))
    return variables
