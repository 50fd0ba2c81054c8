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
"""A description names at most this many columns, so that it stays readable."""
LONGEST_UNIT_SYMBOL = 3
"""A longer unit is a word, which has a singular: "1 month", but "1 ms"."""


def read_options(options: dict[str, Any]) -> ReadOptions:
    return ReadOptions(**{field.name: options[field.name] for field in fields(ReadOptions)})


def read_files(options: dict[str, Any]) -> tuple[list[Path], Record]:
    """Return the files that the options name, and the record that they hold."""
    paths = find_files(options["files"])
    return paths, read_record(paths, read_options(options))


def source_of(paths: list[Path]) -> str:
    """Return a name for the files in titles: that of the first, and how many more there are."""
    name = os.fsencode(paths[0].name).decode("utf-8", "replace")
    return f"{name} and {len(paths) - 1} more" if len(paths) > 1 else name


def describe(record: Record) -> list[str]:
    """Return lines that say what the record holds, and then the reader's notes and warnings."""
    gaps = f"Gaps: {record.gaps}"
    if record.space is None:
        lines = [f"Columns: {_column_names(record)}", f"Rows: {len(record)}"]
        gaps += f", and {np.isnan(record.values).any(axis=1).sum()} rows with missing values"
    else:
        axes = " × ".join(f"{size} {name}" for name, size in record.space.sizes.items())
        lines = [f"Field: {record.names[0]}, on {axes}", f"Snapshots: {len(record)}"]
    lines += [
        f"Trajectories: {record.trajectories}",
        f"Time: {_time_span(record)}",
        f"Time step: {_time_step(record)}",
        gaps,
    ]
    if record.periodic:
        lines.append(f"Angles, in radians: {', '.join(record.periodic)}")
    return [*lines, *record.notes, *record.cautions]


def _column_names(record: Record) -> str:
    named = ", ".join(record.names[:NAMED_COLUMNS])
    unnamed = len(record.names) - NAMED_COLUMNS
    return f"{named} and {unnamed} more" if unnamed > 0 else named


def _time_span(record: Record) -> str:
    if record.dates is None:
        return f"{record.times.min():.10g} to {record.times.max():.10g}"
    ends = np.array([record.dates.min(), record.dates.max()], "datetime64[s]")
    return " to ".join(np.datetime_as_string(ends, "auto"))


def _time_step(record: Record) -> str:
    """Return the time step with its unit or, if the steps are uneven, their median."""
    unit = record.unit
    if record.dt is None:
        within_trajectory = np.diff(record.runs) == 0
        median = np.median(np.diff(record.times)[within_trajectory])
        return f"uneven, with a median of {median:.3g} {unit}".strip()
    if record.dt == 1 and len(unit) > LONGEST_UNIT_SYMBOL:
        unit = unit.removesuffix("s")
    return f"{record.dt:g} {unit}".strip()
