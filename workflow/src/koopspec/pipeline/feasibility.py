"""Whether a record can be searched for modes, and whether a dictionary can be fitted to it."""

import math
from pathlib import Path
from typing import Any

from koopspec.checks.limits import check_dictionary_size, check_memory, check_state_dimension
from koopspec.errors import InputError
from koopspec.forecasting.forecasts import FORECAST_BYTES
from koopspec.modes.finding import check_record
from koopspec.pipeline.forecast_table import forecast_start
from koopspec.pipeline.states import (
    DEFAULT_PCS,
    MOST_COLUMNS,
    State,
    check_enough_pairs,
    check_options_apply,
    choose_state,
    held_out_pairs,
)
from koopspec.reading.record import Record
from koopspec.training.dictionary import split_test, split_validation
from koopspec.training.settings import Training

DEFAULT_FIT = {"dictionary": "shared", "size": None, "delays": None, "lag": 1, "pcs": None}
"""The options that size a fit, as they are when the user gives none."""


def obstacles(paths: list[Path], record: Record, analysis: dict[str, Any]) -> dict[str, str | None]:
    """Return the analysis's `no_modes` and `no_model`: why each cannot be found, or None."""
    return {"no_modes": _why_no_modes(record), "no_model": _why_no_model(paths, record, analysis)}


def _why_no_modes(record: Record) -> str | None:
    try:
        check_record(record)
    except InputError as error:
        return str(error)
    return None


def _why_no_model(paths: list[Path], record: Record, analysis: dict[str, Any]) -> str | None:
    """Return why these data allow no model, or None if they allow one or none is wanted.

    `analysis` holds the options of `analyze`. The obstacle is raised instead if an option needs a
    model, or if the user's options caused it, which shows in that the default ones would allow a
    fit.
    """
    if analysis["dictionary"] == "none":
        return None
    _check_forecast_memory(record, analysis)
    try:
        state = _state_to_fit(paths, record, analysis)
    except InputError as error:
        needs_model = analysis["test"] or analysis["forecast"] or analysis["feedthrough"]
        if needs_model or _can_fit(paths, record, analysis | DEFAULT_FIT):
            raise
        return str(error)

    # The jobs would refuse these too, but only after much work.
    check_options_apply(state, analysis)
    if analysis["test"]:
        held_out_pairs(state, analysis)
    # A state of principal components finds its own start, when they are computed.
    if analysis["forecast"] and not state.pcs:
        forecast_start(record, state.pairs.layout, analysis["forecast"])
    return None


def _check_forecast_memory(record: Record, analysis: dict[str, Any]) -> None:
    columns = min(len(record.names), MOST_COLUMNS) if record.space is None else DEFAULT_PCS
    samples = (analysis["forecast"] or 0) * analysis["lag"]
    needed = FORECAST_BYTES * samples * columns
    check_memory(needed, "This forecast", "ask --forecast for fewer steps")


def _can_fit(paths: list[Path], record: Record, analysis: dict[str, Any]) -> bool:
    try:
        _state_to_fit(paths, record, analysis)
    except InputError:
        return False
    return True


def _state_to_fit(paths: list[Path], record: Record, analysis: dict[str, Any]) -> State:
    """Return the state, once it is sure that the dictionary fits it and its pairs can be split."""
    dictionary = analysis["dictionary"]
    state = choose_state(paths, record, analysis)
    check_state_dimension(state.dimension)
    size = analysis["size"]
    if dictionary == "polynomials":
        size = math.comb(state.dimension + analysis["degree"], state.dimension)
        check_dictionary_size(size)
    check_enough_pairs(state, size)
    training = Training.paper() if dictionary == "ensemble" else Training()
    train, _ = split_test(state.pairs, training, 0)
    if dictionary in ("shared", "ensemble"):
        split_validation(train, training, 0)
    return state
