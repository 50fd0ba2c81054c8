"""What `analyze --forecast` starts from, and the table that it gives."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.errors import InputError
from koopspec.model import Model
from koopspec.reading.pairing import inputs_last
from koopspec.reading.record import Record
from koopspec.snapshots.layout import Layout


class ForecastStart(NamedTuple):
    """The end of a record, from which a forecast goes on."""

    row: int
    """The position in the record of the last sample that is used."""
    history: np.ndarray
    """That sample and the delays before it, oldest first: (delays + 1, columns)."""
    inputs: np.ndarray | None
    """For a driven record, the inputs from the start of the history to the end of the forecast."""


def forecast_start(record: Record, layout: Layout, steps: int) -> ForecastStart:
    """Return the row from which a forecast of `steps` steps starts, its history, and its inputs.

    The row is the last trajectory's last with no missing value. The history is that sample and the
    `layout.delays` before it. A driven record also gives its inputs, from the start of the history
    to the end of the forecast, in which each step is `layout.lag` rows. A gap in the history is
    refused, and so is a driven record that lacks the inputs to come.
    """
    table = inputs_last(record).values
    measured = table[:, : layout.width]
    is_whole = np.isfinite(measured).all(axis=1) & (record.runs == record.runs[-1])
    last = len(is_whole) - 1 - int(is_whole[::-1].argmax())
    first = last - layout.delays
    future_rows = steps * layout.lag if layout.inputs else 0
    end = last + 1 + future_rows
    if first < 0 or not is_whole[first : last + 1].all() or record.after_gap[first + 1 : end].any():
        raise InputError(
            f"--forecast starts from the record's last {layout.delays + 1} samples, and those "
            "have a gap. End the file before it, or ask for fewer --delays."
        )
    history = measured[first : last + 1]
    if not layout.inputs:
        return ForecastStart(last, history, None)
    inputs = table[first:end, layout.width :]
    # Without feedthrough, the last row's input acts only after the forecast.
    needed_inputs = inputs if layout.feedthrough else inputs[:-1]
    if end > len(table) or np.isnan(needed_inputs).any():
        raise InputError(
            f"--forecast needs the inputs of its {steps} steps. Add {future_rows} rows to "
            "the end of the file that give the inputs, and leave the other columns empty."
        )
    return ForecastStart(last, history, inputs)


def forecast_table(
    model: Model, record: Record, steps: int, latest: xr.DataArray | None
) -> pd.DataFrame:
    """Return a row for each step ahead: its time, and each column's forecast with its band.

    `latest` holds the last samples where the state is PCs. Warnings about the forecast are not
    raised, but listed in the table's `attrs["warnings"]`.
    """
    layout = model.layout
    if latest is None:
        start = forecast_start(record, layout, steps)
    else:
        start = ForecastStart(latest.attrs.get("row", len(record) - 1), latest.values, None)
    with warnings.catch_warnings(action="ignore"):
        forecast = model.forecast(start.history, steps, start.inputs)

    lead_times = model.dt * np.arange(1, steps + 1)
    if layout.unit == record.unit:
        times = record.zoned(record.stamps(record.times[start.row] + lead_times, record.runs[-1]))
    else:  # The state is monthly means of a record with shorter steps.
        assert latest is not None
        times = np.datetime64(latest.attrs["month"]) + lead_times.astype("timedelta64[M]")
    table = pd.DataFrame(_columns_with_bands(forecast, layout.names))
    table.insert(0, "time", times, allow_duplicates=True)

    cautions = []
    if start.row < len(record) - 1 and not layout.inputs:
        row_in_file = record.rows[start.row] + 1
        cautions.append(f"The forecast starts from row {row_in_file}, the last that is whole.")
    if forecast.attrs["warnings"]:
        cautions.append(forecast.attrs["warnings"])
    table.attrs["warnings"] = cautions
    return table


def _columns_with_bands(forecast: Any, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return NAME, NAME_low and NAME_high for each name, with more underscores if one is taken."""
    separator = "_"
    while any(f"{name}{separator}{end}" in names for name in names for end in ("low", "high")):
        separator += "_"
    columns = {}
    for position, name in enumerate(names):
        columns[name] = forecast["mean"].values[:, position]
        for end in ("low", "high"):
            columns[f"{name}{separator}{end}"] = forecast[end].values[:, position]
    return columns
