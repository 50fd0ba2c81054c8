"""`Model.forecast`: from a history and its inputs to a mean and a band, with any warning."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from koopspec.arrays import as_real
from koopspec.data.histories import history_of
from koopspec.data.layout import Layout
from koopspec.data.matching import positions_of
from koopspec.errors import InputError, check_count
from koopspec.limits import check_memory
from koopspec.models.fitted import Fitted
from koopspec.models.forecasting.forecaster import SETTLED, Skill
from koopspec.models.forecasting.runs import free_run

FAR = 1.0
"""How many times the data's own range a forecast may lie outside it, unremarked."""
FAR_WITHOUT_RANGE = 10.0
"""The same for an earlier version's model, which knows only a few states."""
EXTREME_INPUT = 0.1
"""The same for an input. New samples of the same kind exceed the old extremes by a little."""


def forecast_of(model: Fitted, history: Any, steps: int, inputs: Any) -> xr.Dataset:
    check_count("steps", steps)
    layout, skill = model.layout, model.skill
    past = history_of(history, layout, model.dt)
    count, length, width = past.samples.shape
    check_memory(48.0 * count * steps * layout.dimension, "This forecast", "ask for fewer steps")
    if length <= layout.delays:
        raise InputError(
            f"history has {length} samples, and a model with {layout.delays} delays needs "
            f"{layout.delays + 1}. Give more, oldest first."
        )
    driven = _inputs(inputs, layout, count, length, steps)[:, length - layout.delays - 1 :]
    table = np.zeros((count, driven.shape[1], width + layout.inputs))
    table[:, : layout.delays + 1, :width], table[..., width:] = (
        past.samples[:, -layout.delays - 1 :],
        driven,
    )
    rows = layout.delays + layout.lag * np.arange(steps)
    states, driving = layout.states(table, rows[:1])[:, 0], layout.driving(table, rows)
    if not (np.isfinite(states).all() and np.isfinite(driving).all()):
        raise InputError(
            f"The last {layout.delays + 1} samples of history, or the inputs from there on, hold "
            "NaN or infinity. Fill them, or end the history before them."
        )
    mean = free_run(model._runner, states, driving, width)
    cautions = [
        *_strays(model, states[:, None, :width], "The history ends"),
        *_strays(model, mean, "The forecast runs"),
        *(_unmeasured(skill, layout, steps, driving) if skill else [NO_BANDS]),
    ]
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
    margins = margins_from(model, states, steps)
    bands = {"mean": mean, "low": mean - margins, "high": mean + margins}
    about = {"measured_steps": len(skill.margins) if skill else 0, "warnings": " ".join(cautions)}
    return xr.Dataset({name: past.label(values) for name, values in bands.items()}, attrs=about)


def margins_from(model: Fitted, states: np.ndarray, steps: int) -> np.ndarray:
    """Half the width of the bands from these starts: (n, steps, width), or NaN if it has none."""
    if not (model.skill and model._novelty):
        return np.array(np.nan)
    factors = model._novelty.factors(states, model._functions.dictionary.periods, steps)
    return model.skill.margins_for(steps, factors)


NO_BANDS = (
    "This model was stored by an earlier version, which measured no forecast errors, so it has no "
    "bands: low and high are NaN. Fit it again to get them."
)


def first_stray(model: Fitted, path: np.ndarray) -> int | None:
    """The first step, from 1, at which a path (n, steps, ·) lies far outside the data."""
    width = model.layout.width
    if model.skill:
        (low, high), far = model.skill.ranges[:, :width], FAR
    else:
        known = np.vstack([model._probe[0][:, :width], model._readout.offset[:width]])
        size = np.abs(known).max(axis=0)
        low, high, far = -size, size, FAR_WITHOUT_RANGE
    room = far * (high - low) + 1e-6 * np.maximum(np.abs(low), np.abs(high)) + 1e-12
    room[[index for index in model._functions.dictionary.periods if index < width]] = np.inf
    inside = ((path[..., :width] >= low - room) & (path[..., :width] <= high + room)).all(
        axis=(0, 2)
    )
    return None if inside.all() else int(inside.argmin()) + 1


def _strays(model: Fitted, path: np.ndarray, what: str) -> list[str]:
    if (step := first_stray(model, path)) is None:
        return []
    when = f" from step {step}" * (path.shape[1] > 1)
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
            name = layout.input_names[column] if layout.input_names else f"u{column + 1}"
            cautions.append(
                f"The input {name} runs from {values.min():.4g} to {values.max():.4g}, outside the "
                f"range that was fitted, {low:.4g} to {high:.4g}. The band does not allow for that."
            )
    return cautions


def _inputs(given: Any, layout: Layout, count: int, length: int, steps: int) -> np.ndarray:
    """(count, samples, inputs). With a lag, a step has `lag` rows, or one that is held."""
    rows = length + steps * layout.lag
    if not layout.inputs:
        if given is not None:
            raise InputError("This model was fitted without inputs. Drop them, or fit with them.")
        return np.empty((count, rows, 0))
    needed = (
        f"inputs needs a row for each of the {length} samples of history and then for each of the "
        f"{steps} steps: shape ({length + steps}, {layout.inputs})"
    )
    if given is None:
        raise InputError(f"This model is driven by inputs, and {needed}. Give them.")
    if hasattr(given, "columns"):
        own = Layout(layout.inputs, names=layout.input_names)
        given = given.iloc[:, positions_of([str(name) for name in given.columns], own, "inputs")]
    values = as_real(given, "inputs")
    if values.ndim == 1 or (layout.inputs == 1 and values.shape[0] == count and values.ndim == 2):
        values = values[..., None]
    values = values[None] if values.ndim == 2 else values
    sizes = [(n, m, layout.inputs) for n in (1, count) for m in (rows, length + steps)]
    if values.shape not in sizes:
        raise InputError(f"{needed}. It has {np.shape(given)}.")
    if values.shape[1] != rows:
        first = length - (not layout.feedthrough)
        held = np.repeat(values[:, first:], layout.lag, axis=1)
        values = np.concatenate([values[:, :first], held], axis=1)[:, :rows]
    return np.broadcast_to(values, (count, rows, layout.inputs))
