"""A user's files as a record, by the reading keys of the config, and what to say about it."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.reading.files.paths import find_files
from koopspec.reading.files.readers import ReadOptions, read_record
from koopspec.reading.record import Record

NAMED_COLUMNS = 20


def read_options(options: dict[str, Any]) -> ReadOptions:
    return ReadOptions(**{each.name: options[each.name] for each in fields(ReadOptions)})


def read_files(options: dict[str, Any]) -> tuple[list[Path], Record]:
    paths = find_files(options["files"])
    return paths, read_record(paths, read_options(options))


def source_of(paths: list[Path]) -> str:
    name = os.fsencode(paths[0].name).decode("utf-8", "replace")
    return name + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def describe(record: Record) -> list[str]:
    if record.space is None:
        more = len(record.names) - NAMED_COLUMNS
        names = ", ".join(record.names[:NAMED_COLUMNS]) + (f" and {more} more" if more > 0 else "")
        content = [f"Columns: {names}", f"Rows: {len(record)}"]
        incomplete = f", and {np.isnan(record.values).any(axis=1).sum()} rows with missing values"
    else:
        axes = " × ".join(f"{size} {name}" for name, size in record.space.sizes.items())
        content = [f"Field: {record.names[0]}, on {axes}", f"Snapshots: {len(record)}"]
        incomplete = ""
    return [
        *content,
        f"Trajectories: {record.trajectories}",
        f"Time: {_span(record)}",
        f"Time step: {_step(record)}",
        f"Gaps: {record.gaps}{incomplete}",
        *([f"Angles, in radians: {', '.join(record.periodic)}"] if record.periodic else []),
        *record.notes,
        *record.cautions,
    ]


def _span(record: Record) -> str:
    if record.dates is None:
        return f"{record.times.min():.10g} to {record.times.max():.10g}"
    ends = np.array([record.dates.min(), record.dates.max()], "datetime64[s]")
    return " to ".join(np.datetime_as_string(ends, "auto"))


def _step(record: Record) -> str:
    if record.dt is None:
        usual = np.median(np.diff(record.times)[np.diff(record.runs) == 0])
        return f"uneven, with a median of {usual:.3g} {record.unit}".strip()
    in_ones = record.dt == 1 and len(record.unit) > 3  # "1 month", but "1 ms"
    return f"{record.dt:g} {record.unit.removesuffix('s') if in_ones else record.unit}".strip()
