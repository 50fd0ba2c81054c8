"""The fitted modes at any times, as values of the record's flat real cells."""

from typing import Any

import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.forecasts import forecast
from koopspec.modes.fit.prediction import deterministic_part, driven_part, residual_drift
from koopspec.modes.judge.mode import Mode
from koopspec.modes.judge.waves import is_trend
from koopspec.modes.prepare.scaling import Scaling

NORMAL_QUANTILE = 1.96
"""Half of a 95% interval, in standard deviations."""

BYTES_PER_VALUE = 16.0
"""A reconstruction and one temporary copy of it, in double precision."""


def reconstruct_cells(
    fit: Fit, scaling: Scaling, modes: list[Mode], record_times: np.ndarray, run: int, cells: Any
) -> np.ndarray:
    """Return the mean, the trend and these modes in one run, as (times, cells).

    `cells` is an index or a slice into the flat real cells.
    """
    times = scaling.to_steps(record_times, run)
    pole_indices = [pole_index for mode in modes for pole_index in mode.poles]
    waves = [wave for mode in modes for wave in mode.waves]
    waves += [wave for wave in fit.waves if is_trend(fit, wave)]

    channels = deterministic_part(fit, waves, times, run)
    has_driven_decay = (fit.noise.poles[pole_indices].imag == 0).any()
    if not has_driven_decay:  # That would follow the drift itself.
        channels += residual_drift(fit, times, run)
    channels += driven_part(fit, pole_indices, times, run)
    return _to_cells(scaling, channels, run, cells)


def forecast_of_cells(
    fit: Fit, scaling: Scaling, steps: int, run: int, cells: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the times of a run's next steps, and the mean and half the 95% band as (steps, cells).

    The channels' errors are independent, and so is what the reduction discarded, so they add up in
    squares.
    """
    reduction = scaling.reduction
    times = fit.samples.spans[run] + np.arange(1.0, steps + 1)
    mean, half_widths = forecast(fit, times, run)
    from_channels = (half_widths * scaling.deviations) ** 2 @ reduction.patterns[:, cells] ** 2
    from_discarded = NORMAL_QUANTILE**2 * reduction.discarded_by_cell[cells]
    return (
        scaling.to_record_times(times, run),
        _to_cells(scaling, mean, run, cells),
        np.sqrt(from_channels + from_discarded),
    )


def _to_cells(scaling: Scaling, channels: np.ndarray, run: int, cells: Any) -> np.ndarray:
    """Return standardised values (times, channels) as (times, cells), in the record's units."""
    reduction = scaling.reduction
    cell_means = reduction.mean[cells]
    needed_bytes = BYTES_PER_VALUE * len(channels) * len(cell_means)
    check_memory(needed_bytes, "This reconstruction", "pass a few times")
    scores = channels * scaling.deviations + scaling.means[:, run]
    return scores.astype(reduction.patterns.dtype) @ reduction.patterns[:, cells] + cell_means
