"""A record as snapshot pairs, with its inputs set apart. This imports no xarray."""

from dataclasses import replace

import numpy as np

from koopspec.checks.limits import MOST_DELAYS
from koopspec.errors import InputError
from koopspec.reading.record import Record
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs, pair_up


def inputs_last(record: Record) -> Record:
    """The record with its inputs as its last columns."""
    if absent := [name for name in record.inputs if name not in record.names]:
        raise InputError(
            f"inputs names {absent[0]!r}, but the columns are: {', '.join(record.names)}."
        )
    names = [name for name in record.names if name not in record.inputs]
    if not names:
        raise InputError("Every column is an input, so nothing is measured. Name fewer inputs.")
    if not record.inputs:
        return record
    names += dict.fromkeys(record.inputs)
    return replace(record, values=record.values[:, [*map(record.names.index, names)]], names=names)


def pair_record(
    record: Record,
    delays: int | None,
    lag: int = 1,
    feedthrough: bool = False,
    most: int = MOST_DELAYS,
) -> tuple[Pairs, int]:
    """Snapshots that know the record's names and unit, and the pairs lost to missing values."""
    record = inputs_last(record)
    count = len(set(record.inputs))
    width = record.values.shape[1] - count
    names = tuple(record.names) if record.space is None else ()
    layout = Layout(
        width, 0, int(lag), count, feedthrough, names[:width], names[width:], record.unit
    )
    if delays is None:
        from koopspec.forecasting.delays import choose_delays

        periods = {j: 2 * np.pi for j, name in enumerate(names[:width]) if name in record.periodic}
        delays = choose_delays(record.paths, layout, periods, most)
    return pair_up(record.paths, record.step, replace(layout, delays=int(delays)))


def snapshots_of(
    record: Record,
    delays: int | None,
    lag: int = 1,
    feedthrough: bool = False,
    most: int = MOST_DELAYS,
) -> tuple[Pairs, int]:
    """The pairs, and how many are lost to gaps and missing values.

    Unless given, the delays are chosen from the data, up to `most`.
    """
    record.step  # noqa: B018  Uneven times are the first thing to be told of.
    missing = np.isnan(np.concatenate(record.paths)).sum(axis=0)
    if len(missing) > 1 and 2 * missing.max() > len(record):
        raise InputError(
            f"Column {record.names[missing.argmax()]} is missing in {missing.max()} of "
            f"{len(record)} rows, and a pair needs every column. Choose the others with --columns."
        )
    data = pair_record(record, delays, lag, feedthrough, most)[0]
    return data, int((np.bincount(record.runs) - data.delays - lag).clip(0).sum()) - len(data)
