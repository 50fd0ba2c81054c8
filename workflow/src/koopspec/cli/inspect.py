"""`koopspec inspect`: how files are read."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.errors import InputError
from koopspec.pipeline.config import Reading
from koopspec.pipeline.layers import validate
from koopspec.pipeline.records import NAMED_COLUMNS, describe, read_files
from koopspec.pipeline.states import check_options_apply, choose_state
from koopspec.reading.files.pairs import read_pairs
from koopspec.reading.record import Record


def inspect(options: Namespace) -> int:
    """Print what the files hold, and which state a dictionary would be fitted on."""
    settings = validate(Reading, given_options(options, Reading)).model_dump()
    # A file of ready-made snapshot pairs is used as it is, so there is no state to choose.
    if pairs := read_pairs(settings["files"], settings["dt"]):
        print(f"Pairs: {len(pairs)}, with weights, of states with {pairs.dimension} coordinates")
        return 0
    paths, record = read_files(settings)
    lines = describe(record)
    try:
        # Choosing the delays takes a while, so it is left to `analyze`.
        state = choose_state(paths, record, settings | {"delays": settings["delays"] or 0})
    except InputError as error:
        lines.append(f"No dictionary can be fitted: {error}")
    else:
        check_options_apply(state, settings)
        lines += state.describe()
        if settings["delays"] is None and not state.pcs:
            lines.append("analyze chooses the delays from the data, unless --delays gives them.")
    lines += _describe_columns(record) if record.space is None else _describe_field(record)
    print(*lines, sep="\n")
    return 0


def given_options(options: Namespace, section: Any) -> dict[str, Any]:
    """Return the options that the user set, of those that a config section takes."""
    return {
        key: value
        for key, value in vars(options).items()
        if key in section.model_fields and value is not None
    }


def _describe_columns(record: Record) -> list[str]:
    """Return a blank line, and a table of the first columns' statistics."""
    frame = pd.DataFrame(record.values, columns=record.names).iloc[:, :NAMED_COLUMNS]
    table = pd.DataFrame(
        {
            "mean": frame.mean(),
            "std": frame.std(ddof=0),
            "min": frame.min(),
            "max": frame.max(),
            "missing": frame.isna().sum(),
        }
    )
    return ["", table.to_string(float_format="{:.6g}".format)]


def _describe_field(record: Record) -> list[str]:
    """Return lines with the range of each numeric axis, and the first snapshot's statistics."""
    axes = [
        f"{name}: {axis.values[0]:g} to {axis.values[-1]:g}"
        for name, axis in record.space.coords.items()
        if axis.ndim == 1 and axis.dtype.kind in "fiu"
    ]
    first = np.asarray(record.values[0])
    present = first[np.isfinite(first)]
    statistics = "no values"
    if present.size:
        statistics = f"mean {present.mean():.6g}, std {present.std():.6g}"
    return [*axes, f"First snapshot: {present.size} cells with data, {statistics}"]
