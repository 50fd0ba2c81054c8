"""Snapshot pairs from a record, with the choices that the command line makes by itself."""

import numpy as np

from koopspec.data.snapshots import Snapshots, pair_up
from koopspec.errors import InputError
from koopspec.records import Record

MOST_DELAYS = 30


def snapshots_of(record: Record, delays: int | None, lag: int = 1) -> tuple[Snapshots, int]:
    """The pairs, and how many are lost to gaps and missing values. One column gets delays."""
    dt, paths = record.step, record.paths
    missing = np.isnan(np.concatenate(paths)).sum(axis=0)
    if len(missing) > 1 and 2 * missing.max() > len(record):
        raise InputError(
            f"Column {record.names[missing.argmax()]} is missing in {missing.max()} of "
            f"{len(record)} rows, and a pair needs every column. Choose the others with --columns."
        )
    if delays is None:
        delays = _default_delays(paths) if len(missing) == 1 else 0
    data, dropped = pair_up(paths, dt, delays, lag)
    return data, dropped + record.gaps * (delays + lag)


def _default_delays(paths: list[np.ndarray]) -> int:
    """A 25th of the record, but no more than a third of a typical unbroken stretch."""
    edges = (np.flatnonzero(np.isnan([np.nan, *path[:, 0], np.nan])) for path in paths)
    lengths = np.concatenate([np.diff(each) - 1 for each in edges])
    typical = np.average(lengths, weights=lengths)
    return int(max(1, min(MOST_DELAYS, lengths.sum() / 25, typical / 3)))
