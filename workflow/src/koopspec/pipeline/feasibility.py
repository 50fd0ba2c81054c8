"""Whether a record can be searched for modes, and whether a dictionary can be fitted to it."""

import math
from pathlib import Path
from typing import Any

from koopspec.checks.limits import check_dictionary_size, check_memory, check_state_dimension
from koopspec.errors import InputError
from koopspec.forecasting.forecasts import FORECAST_BYTES
from koopspec.modes.finding import check_record
from koopspec.pipeline.forecast_table import ending_of
from koopspec.pipeline.states import (
    USUAL_PCS,
    WIDE,
    State,
    check_enough,
    check_heeded,
    choose_state,
    held_out_pairs,
)
from koopspec.reading.record import Record
from koopspec.training.dictionary import split_test, split_validation
from koopspec.training.settings import Training

UNSET = {"dictionary": "shared", "size": None, "delays": None, "lag": 1, "pcs": None}


def obstacles(paths: list[Path], record: Record, analysis: dict[str, Any]) -> dict[str, str | None]:
    """`no_modes` and `no_model`. An obstacle that only the user's options raise is an error."""
    found: dict[str, str | None] = {"no_modes": None, "no_model": None}
    try:
        check_record(record)
    except InputError as error:
        found["no_modes"] = str(error)
    if analysis["dictionary"] == "none":
        return found
    columns = min(len(record.names), WIDE) if record.space is None else USUAL_PCS
    size = FORECAST_BYTES * (analysis["forecast"] or 0) * analysis["lag"] * columns
    check_memory(size, "This forecast", "ask --forecast for fewer steps")
    state = _fitting_state(paths, record, analysis)
    if isinstance(state, State):
        check_heeded(state, analysis)
        if analysis["test"]:
            held_out_pairs(state, analysis)
        if analysis["forecast"] and not state.pcs:
            ending_of(record, state.pairs.layout, analysis["forecast"])
    elif (
        analysis["test"]
        or analysis["forecast"]
        or analysis["feedthrough"]
        or isinstance(_fitting_state(paths, record, analysis | UNSET), State)
    ):
        raise state
    else:
        found["no_model"] = str(state)
    return found


def _fitting_state(
    paths: list[Path], record: Record, analysis: dict[str, Any]
) -> State | InputError:
    dictionary, size = analysis["dictionary"], analysis["size"]
    try:
        state = choose_state(paths, record, analysis)
        check_state_dimension(state.dimension)
        if dictionary == "polynomials":
            size = math.comb(state.dimension + analysis["degree"], state.dimension)
            check_dictionary_size(size)
        check_enough(state, size)
        training = Training.paper() if dictionary == "ensemble" else Training()
        train, _ = split_test(state.pairs, training, 0)
        if dictionary in ("shared", "ensemble"):
            split_validation(train, training, 0)
    except InputError as error:
        return error
    return state
