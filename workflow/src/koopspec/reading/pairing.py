"""Snapshot pairs from a record, with the choices that the command line makes by itself."""

import numpy as np

from koopspec.errors import InputError
from koopspec.reading.record import Record
from koopspec.reading.snapshots import pair_record
from koopspec.snapshots.pairs import Pairs
from koopspec.spectral.correlations import autocorrelations

USUAL_DELAYS = 30
DRIVEN_DELAYS = 5
MOST_DELAYS = 250
MOST_VALUES = 20_000_000
"""Of all the states together, beyond which no more than the usual delays are taken."""


def snapshots_of(
    record: Record,
    delays: int | None,
    lag: int = 1,
    feedthrough: bool = False,
    most: int = MOST_DELAYS,
) -> tuple[Pairs, int]:
    """The pairs, and how many are lost to gaps and missing values.

    Unless told, one column, or a driven system, gets up to `most` delays.
    """
    record.step  # noqa: B018  Uneven times are the first thing to be told of.
    missing = np.isnan(np.concatenate(record.paths)).sum(axis=0)
    if len(missing) > 1 and 2 * missing.max() > len(record):
        raise InputError(
            f"Column {record.names[missing.argmax()]} is missing in {missing.max()} of "
            f"{len(record)} rows, and a pair needs every column. Choose the others with --columns."
        )
    if delays is None:
        delays = min(_default_delays(record), most)
    data = pair_record(record, delays, lag, feedthrough)[0]
    return data, int((np.bincount(record.runs) - delays - lag).clip(0).sum()) - len(data)


def _default_delays(record: Record) -> int:
    """Enough to span the record's time scale, as far as its length allows."""
    measured = [j for j, name in enumerate(record.names) if name not in record.inputs]
    if len(measured) > 1 and not record.inputs:
        return 0
    series = np.concatenate([np.append(path[:, measured[0]], np.nan) for path in record.paths])
    lengths = np.diff(np.flatnonzero(np.isnan(np.append(np.nan, series)))) - 1
    total, typical = lengths.sum(), np.average(lengths, weights=lengths + 1e-9)
    if record.inputs:
        return int(max(1, min(DRIVEN_DELAYS, total / 25, typical / 3)))
    usual = min(USUAL_DELAYS, total / 25)
    spanning = min(_time_scale(series), total / 10, MOST_VALUES / (total + 1))
    return int(max(1, min(max(usual, spanning), typical / 3)))


def _time_scale(series: np.ndarray) -> int:
    """Four times the lag at which the autocorrelation first vanishes: a sinusoid's period."""
    known = np.flatnonzero(np.isfinite(series[: 2**20]))
    if len(known) < 3:
        return 0
    level = np.zeros(known[-1] + 1)
    level[known] = series[known] - np.polynomial.Polynomial.fit(known, series[known], 1)(known)
    crossings = np.flatnonzero(autocorrelations(level) <= 0)
    return 4 * int(crossings[0]) if len(crossings) else 0
