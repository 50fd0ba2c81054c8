"""From a history and its inputs to a mean and a band, and the warnings of runs that stray."""

import warnings

import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.forecasting.forecaster import Forecaster
from koopspec.forecasting.regression import LARGEST_STABLE_RADIUS
from koopspec.forecasting.runs import is_within_range
from koopspec.forecasting.skill import Skill
from koopspec.koopman.operator import Koopman
from koopspec.snapshots.angles import angles_within
from koopspec.snapshots.layout import Layout

FORECAST_BYTES = 160.0
"""The memory that a forecast takes for each of its numbers, with its band and its labels."""
FAR = 1.0
"""How many times the data's own range a forecast may lie outside it without a warning."""
FAR_WITHOUT_RANGE = 10.0
"""The same for an earlier version's model, which knows only a few states and not their range."""
EXTREME_INPUT = 0.1
"""The same for an input. New samples of the same kind exceed the old extremes by a little."""
NEGLIGIBLE_BAND = 1e-6
"""A band narrower than this fraction of the data's range needs no warning, even if it grows."""


def forecast_of(
    koopman: Koopman, forecaster: Forecaster, samples: np.ndarray, steps: int, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the mean and the band's half-width, each (n, steps, width), and any warnings.

    `samples` are the history, (n, time, width), and `inputs` run on from its first sample.
    """
    layout = koopman.layout
    skill = forecaster.skill
    count, _, width = samples.shape
    numbers = count * steps * layout.lag * (width + layout.inputs)
    check_memory(FORECAST_BYTES * numbers, "This forecast", "ask for fewer steps")
    states, driving = _starts_and_driving(layout, samples, inputs, steps)
    mean, fell_back = forecaster.run(koopman, states, driving)

    cautions = []
    is_linear_anyway = forecaster.step is not None and not forecaster.step.has_network
    if fell_back.any() and not is_linear_anyway:
        first_step = fell_back.any(axis=0).argmax() + 1
        cautions.append(
            f"At step {first_step} the run or its input leaves the data that were fitted, so from "
            "there on the forecast falls back on the linear model. Fit on data that cover those "
            "states."
        )
    cautions += _warnings_of_straying(koopman, skill, states[:, None, :width], "The history ends")
    cautions += _warnings_of_straying(koopman, skill, mean, "The forecast runs")
    cautions += _warnings_of_bands(skill, layout, steps, driving)
    return mean, forecaster.margins(koopman.periods, states, steps), cautions


def warn_of_growth(koopman: Koopman, skill: Skill | None, path: np.ndarray) -> None:
    """Warn the caller of `Model.predict` if a growing eigenvalue takes its path from the data."""
    largest = np.abs(koopman.eigenvalues[0])
    if largest <= LARGEST_STABLE_RADIUS:
        return
    step = _first_stray(koopman, skill, path)
    # A path that is far off from its first step started there, and did not grow.
    if step is not None and step > 1:
        warnings.warn(
            f"From step {step} the prediction lies far outside the data: K has a growing "
            f"eigenvalue, of modulus {largest:.4g}. Use forecast, which checks itself against "
            "held-out data, or ask for fewer steps.",
            stacklevel=3,
        )


def _first_stray(koopman: Koopman, skill: Skill | None, path: np.ndarray) -> int | None:
    """Return the first step, from 1, at which any of the paths (n, steps, ·) is far from the data.

    The result is None if they all stay near.
    """
    width = koopman.layout.width
    if skill:
        low, high = skill.ranges[:, :width]
        allowance = FAR
    else:
        known = np.vstack([koopman.probe_states[:, :width], koopman.readout.offset[:width]])
        high = np.abs(known).max(axis=0)
        low = -high
        allowance = FAR_WITHOUT_RANGE
    angles = angles_within(koopman.periods, width)
    all_inside = is_within_range(path[..., :width], low, high, allowance, angles).all(axis=0)
    return None if all_inside.all() else int(all_inside.argmin()) + 1


def _starts_and_driving(
    layout: Layout, samples: np.ndarray, inputs: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the state at the end of each history, (n, d), and the inputs of each step from there.

    A history that is too short, or that has gaps where it is used, is refused.
    """
    count, length, width = samples.shape
    needed = layout.delays + 1
    if length < needed:
        raise InputError(
            f"history has {length} samples, and a model with {layout.delays} delays needs "
            f"{needed}. Give more, oldest first."
        )
    # A table (n, time, samples and inputs) from the oldest sample in the state. Future samples
    # stay 0, and are never read.
    inputs = inputs[:, length - needed :]
    table = np.zeros((count, inputs.shape[1], width + layout.inputs))
    table[:, :needed, :width] = samples[:, -needed:]
    table[..., width:] = inputs
    # These rows hold the newest sample at the start of each step, which is `lag` samples long.
    step_rows = layout.delays + layout.lag * np.arange(steps)
    states = layout.states(table, step_rows[:1])[:, 0]
    driving = layout.driving(table, step_rows)
    if not (np.isfinite(states).all() and np.isfinite(driving).all()):
        raise InputError(
            f"The last {needed} samples of history, or the inputs from there on, hold "
            "NaN or infinity. Fill them, or end the history before them."
        )
    return states, driving


def _warnings_of_straying(
    koopman: Koopman, skill: Skill | None, path: np.ndarray, opening: str
) -> list[str]:
    """Return a warning that begins with `opening` if the path lies far outside the data."""
    step = _first_stray(koopman, skill, path)
    if step is None:
        return []
    when = f" from step {step}" if path.shape[1] > 1 else ""
    return [
        f"{opening} far outside the data that were fitted{when}, where neither the model nor its "
        "band was tested. Ask for fewer steps, or fit on data that cover those states."
    ]


def _warnings_of_bands(
    skill: Skill | None, layout: Layout, steps: int, driving: np.ndarray
) -> list[str]:
    """Return a warning for each way in which the forecast goes beyond what its band measured.

    `skill` holds the band's half-width at each measured lead, and the range of each column in the
    fitted data. `driving` holds the inputs of each step of the forecast.
    """
    if skill is None:
        return [
            "This model was stored by an earlier version, which measured no forecast errors, so it "
            "has no bands: low and high are NaN. Fit it again to get them."
        ]
    cautions = []
    sample_ranges, input_ranges = np.hsplit(skill.ranges, [layout.width])

    measured_steps = len(skill.margins)
    is_wide = skill.margins_for(steps)[-1] > NEGLIGIBLE_BAND * np.ptp(sample_ranges, axis=0)
    if steps > measured_steps and (skill.is_growing & is_wide).any():
        cautions.append(
            f"The forecast's errors were measured for {measured_steps} steps, and were still "
            "growing. Beyond those its band is extrapolated."
        )

    for column, (low, high) in enumerate(input_ranges.T):
        # A step of several samples has a set of inputs for each, side by side.
        values = driving[..., column :: layout.inputs]
        room = EXTREME_INPUT * (high - low)
        if values.min() < low - room or values.max() > high + room:
            name = layout.input_labels[column]
            cautions.append(
                f"The input {name} runs from {values.min():.4g} to {values.max():.4g}, outside the "
                f"range that was fitted, {low:.4g} to {high:.4g}. The band does not allow for that."
            )
    return cautions
