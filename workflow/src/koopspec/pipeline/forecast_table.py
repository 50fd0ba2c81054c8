"""What `analyze --forecast` starts from, and the table that it gives."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.errors import InputError
from koopspec.model import Model
from koopspec.reading.pairing import inputs_last
from koopspec.reading.record import Record
from koopspec.snapshots.layout import Layout


def ending_of(
    record: Record, layout: Layout, steps: int
) -> tuple[int, np.ndarray, np.ndarray | None]:
    """The last trajectory's last whole sample, by its row; the history up to it; and its inputs."""
    table = inputs_last(record).values
    whole = np.isfinite(table[:, : layout.width]).all(axis=1) & (record.runs == record.runs[-1])
    last = len(whole) - 1 - int(whole[::-1].argmax())
    first, end = last - layout.delays, last + 1 + steps * layout.lag * bool(layout.inputs)
    if first < 0 or not whole[first : last + 1].all() or record.after_gap[first + 1 : end].any():
        raise InputError(
            f"--forecast starts from the record's last {layout.delays + 1} samples, and those "
            "have a gap. End the file before it, or ask for fewer --delays."
        )
    inputs = table[first:end, layout.width :] if layout.inputs else None
    if inputs is not None and (end > len(table) or np.isnan(inputs[:-1]).any()):
        raise InputError(
            f"--forecast needs the inputs of its {steps} steps. Add {steps * layout.lag} rows to "
            "the end of the file that give the inputs, and leave the other columns empty."
        )
    return last, table[first : last + 1, : layout.width], inputs


def outlook(model: Model, record: Record, steps: int, latest: xr.DataArray | None) -> pd.DataFrame:
    """A row for each step. `latest` holds the last samples where the state is PCs."""
    layout, inputs = model.layout, None
    if latest is None:
        last, history, inputs = ending_of(record, layout, steps)
    else:
        last, history = latest.attrs.get("row", len(record) - 1), latest.values
    with warnings.catch_warnings(action="ignore"):  # They are kept with the table.
        found, ahead = model.forecast(history, steps, inputs), model.dt * np.arange(1, steps + 1)
    if layout.unit == record.unit:
        times = record.zoned(record.stamps(record.times[last] + ahead, record.runs[-1]))
    else:  # Monthly means of shorter steps.
        assert latest is not None
        times = np.datetime64(latest.attrs["month"]) + ahead.astype("timedelta64[M]")
    link = "_"
    while {f"{n}{link}{end}" for n in layout.names for end in ("low", "high")} & {*layout.names}:
        link += "_"  # A column already has a band's name.
    columns = {
        name if band == "mean" else f"{name}{link}{band}": found[band].values[:, place]
        for place, name in enumerate(layout.names)
        for band in ("mean", "low", "high")
    }
    table = pd.DataFrame(columns)
    cautions = table.attrs["warnings"] = []
    if last < len(record) - 1 and not layout.inputs:
        row = record.rows[last] + 1
        cautions.append(f"The forecast starts from row {row}, the last that is whole.")
    cautions.extend(filter(None, [found.attrs["warnings"]]))
    table.insert(0, "time", times, allow_duplicates=True)
    return table
