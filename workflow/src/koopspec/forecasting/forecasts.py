"""`Model.forecast`: from a history and its inputs to a mean and a band, with any warning."""

import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.forecasting.forecaster import Forecaster
from koopspec.forecasting.skill import SETTLED, Skill
from koopspec.koopman.operator import Koopman
from koopspec.snapshots.layout import Layout

FORECAST_BYTES = 160.0
"""The memory that a forecast takes for each of its numbers, with its band and its labels."""
FAR = 1.0
"""How many times the data's own range a forecast may lie outside it, unremarked."""
FAR_WITHOUT_RANGE = 10.0
"""The same for an earlier version's model, which knows only a few states."""
EXTREME_INPUT = 0.1
"""The same for an input. New samples of the same kind exceed the old extremes by a little."""


def forecast_of(
    koopman: Koopman, forecaster: Forecaster, samples: np.ndarray, steps: int, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The mean and half the band, (n, steps, width), and any warnings.

    `samples` are the history, (n, time, width), and `inputs` run on from its first sample.
    """
    layout, skill = koopman.layout, forecaster.skill
    count, length, width = samples.shape
    check_memory(
        FORECAST_BYTES * count * steps * layout.lag * (width + layout.inputs),
        "This forecast",
        "ask for fewer steps",
    )
    if length <= layout.delays:
        raise InputError(
            f"history has {length} samples, and a model with {layout.delays} delays needs "
            f"{layout.delays + 1}. Give more, oldest first."
        )
    driven = inputs[:, length - layout.delays - 1 :]
    table = np.zeros((count, driven.shape[1], width + layout.inputs))
    table[:, : layout.delays + 1, :width] = samples[:, -layout.delays - 1 :]
    table[..., width:] = driven
    rows = layout.delays + layout.lag * np.arange(steps)
    states, driving = layout.states(table, rows[:1])[:, 0], layout.driving(table, rows)
    if not (np.isfinite(states).all() and np.isfinite(driving).all()):
        raise InputError(
            f"The last {layout.delays + 1} samples of history, or the inputs from there on, hold "
            "NaN or infinity. Fill them, or end the history before them."
        )
    mean, left = forecaster.run(koopman, states, driving)
    cautions = [
        *_strays(koopman, skill, states[:, None, :width], "The history ends"),
        *_strays(koopman, skill, mean, "The forecast runs"),
        *(_unmeasured(skill, layout, steps, driving) if skill else [NO_BANDS]),
    ]
    if left.any() and forecaster.method != "linear model":
        cautions.insert(0, FALLBACK.format(left.any(axis=0).argmax() + 1))
    return mean, forecaster.margins(koopman.periods, states, steps), cautions


FALLBACK = (
    "At step {} the run or its input leaves the data that were fitted, so from there on the "
    "forecast falls back on the linear model. Fit on data that cover those states."
)
NO_BANDS = (
    "This model was stored by an earlier version, which measured no forecast errors, so it has no "
    "bands: low and high are NaN. Fit it again to get them."
)


def first_stray(koopman: Koopman, skill: Skill | None, path: np.ndarray) -> int | None:
    """The first step, from 1, at which a path (n, steps, ·) lies far outside the data."""
    width = koopman.layout.width
    if skill:
        (low, high), far = skill.ranges[:, :width], FAR
    else:
        known = np.vstack([koopman.probe_states[:, :width], koopman.readout.offset[:width]])
        size = np.abs(known).max(axis=0)
        low, high, far = -size, size, FAR_WITHOUT_RANGE
    room = far * (high - low) + 1e-6 * np.maximum(np.abs(low), np.abs(high)) + 1e-12
    room[[index for index in koopman.periods if index < width]] = np.inf
    samples = path[..., :width]
    inside = ((samples >= low - room) & (samples <= high + room)).all(axis=(0, 2))
    return None if inside.all() else int(inside.argmin()) + 1


def _strays(koopman: Koopman, skill: Skill | None, path: np.ndarray, what: str) -> list[str]:
    if (step := first_stray(koopman, skill, path)) is None:
        return []
    when = f" from step {step}" if path.shape[1] > 1 else ""
    return [
        f"{what} far outside the data that were fitted{when}, where neither the model nor its "
        "band was tested. Ask for fewer steps, or fit on data that cover those states."
    ]


def _unmeasured(skill: Skill, layout: Layout, steps: int, driving: np.ndarray) -> list[str]:
    cautions, count = [], len(skill.margins)
    matters = skill.margins_for(steps)[-1] > 1e-6 * np.ptp(skill.ranges[:, : layout.width], axis=0)
    if steps > count and ((skill.growth > SETTLED) & matters).any():
        cautions.append(
            f"The forecast's errors were measured for {count} steps, and were still growing. "
            "Beyond those its band is extrapolated."
        )
    for column, (low, high) in enumerate(skill.ranges[:, layout.width :].T):
        values, room = driving[..., column :: layout.inputs], EXTREME_INPUT * (high - low)
        if values.min() < low - room or values.max() > high + room:
            name = layout.input_labels[column]
            cautions.append(
                f"The input {name} runs from {values.min():.4g} to {values.max():.4g}, outside the "
                f"range that was fitted, {low:.4g} to {high:.4g}. The band does not allow for that."
            )
    return cautions
