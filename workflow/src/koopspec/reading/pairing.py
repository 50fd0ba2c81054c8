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
    """Return the record's snapshot pairs, and the number that are lost to missing values.

    Args:
        record: Evenly spaced samples. Its inputs are the columns that drive the system.
        delays: How many earlier samples each state holds, or None to choose that from the data.
        lag: How many samples apart the two states of a pair are.
        feedthrough: Whether an input acts on the sample of its own time, and not only later ones.
        most: The largest number of delays that may be chosen.
    """
    record = inputs_last(record)
    input_count = len(set(record.inputs))
    width = record.values.shape[1] - input_count
    names = tuple(record.names) if record.space is None else ()  # A field's cells have no names.
    layout = Layout(
        width,
        delays=0,
        lag=int(lag),
        inputs=input_count,
        feedthrough=feedthrough,
        names=names[:width],
        input_names=names[width:],
        unit=record.unit,
    )
    if delays is None:
        from koopspec.forecasting.delays import choose_delays

        # The period of each column that is an angle, by its position.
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
