"""Tables become a record: sorted, marked at gaps, and reduced to the columns that are state."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.errors import InputError
from koopspec.quantities.units import SECONDS, quantity
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Column, Options, Table
from koopspec.reading.tables.indexes import with_index
from koopspec.reading.tables.numbers import fill_values_in
from koopspec.reading.tables.roles import assign_roles, find_column
from koopspec.reading.tables.sampling import find_sampling
from koopspec.reading.tables.years import as_monthly_series
from koopspec.snapshots.angles import in_degrees

STEP_TOLERANCE = 0.01
"""Tables may be joined if their steps agree to this fraction, as those of rounded times do."""

MAX_LISTED_COLUMNS = 8
"""A message lists no more columns than this, so that it stays readable."""


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the file's name before any error about it, unless the error has it already."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if source in str(error) else f"{source}: {error}") from None


def join_tables(tables: Sequence[Table], options: Options, guess: bool = True) -> Record:
    """Return one record of these tables, each of which holds one trajectory or more.

    The user's options override the roles that a table states. `guess` is that of `assign_roles`.
    """
    records = []
    for given in tables:
        with naming(given.source):
            table = as_monthly_series(given, options)
            stated_roles = {
                role: name for role, name in table.roles.items() if getattr(options, role) is None
            }
            records.append(_record_of(table, replace(options, **stated_roles), guess))
    if len(records) == 1:
        return records[0]
    return _concatenate(records, [table.source for table in tables])


def without_idle_columns(record: Record) -> Record:
    """Return the record without the columns that are empty, constant, or copies of another."""
    kept = []
    names_by_content: dict[int, str] = {}
    cautions = list(record.cautions)
    for position, (name, values) in enumerate(zip(record.names, record.values.T, strict=True)):
        present = values[~np.isnan(values)]
        content = hash(values.tobytes())
        if name in record.inputs:  # The fit itself reports an input whose effect it cannot tell.
            kept.append(position)
        elif present.size == 0:
            cautions.append(f"Left out, as empty: {name}.")
        elif np.ptp(present) == 0:
            cautions.append(f"Left out, as constant: {name}.")
        elif content in names_by_content:
            cautions.append(f"Left out, as a duplicate of {names_by_content[content]}: {name}.")
        else:
            names_by_content[content] = name
            kept.append(position)
    if not kept:
        raise InputError(
            f"Every column ({', '.join(record.names[:MAX_LISTED_COLUMNS])}) is constant, so there "
            "is no spectrum. Choose a measurement that varies."
        )
    return replace(_select_columns(record, kept), cautions=cautions)


def _record_of(table: Table, options: Options, guess: bool) -> Record:
    """Return the record of one table: its state, by trajectory and then by time.

    The state is the columns that are analysed. With `guess`, a column that only counts evenly may
    be the time. The record is `clocked` if its unit of time comes from dates or durations, and not
    from a name.
    """
    roles = with_index(assign_roles(table, options, guess), table, options)
    if not roles.state:
        listed = ", ".join(column.name for column in table.columns)
        raise InputError(
            f"none of its columns ({listed}) is a measurement. Name some with --columns."
        )
    values, value_cautions = _stack_columns(roles.state, table, options)
    cautions = [*table.cautions, *roles.cautions, *value_cautions]
    errors = None
    if roles.errors:
        errors, error_cautions = _stack_columns(roles.errors, table, options)
        cautions += error_cautions
        if not (errors[np.isfinite(values)] > 0).all():
            raise InputError(
                "some error bars are missing or not positive. Mend them, or --errors none."
            )

    sampling = find_sampling(table, roles, values, options)
    cautions += sampling.cautions
    time = sampling.time
    rows = np.concatenate(sampling.rows_by_run)
    run_lengths = [len(run_rows) for run_rows in sampling.rows_by_run]

    names = [column.name for column in roles.state]
    periodic = [find_column(table, name, "--periodic").name for name in options.periodic]
    angles = {name: values[:, index] for index, name in enumerate(names) if name in periodic}
    cautions += in_degrees(angles)  # Angles should be in radians.
    return Record(
        values=values[rows],
        names=names,
        times=sampling.times[rows],
        unit=sampling.unit,
        dt=sampling.dt,
        runs=np.repeat(np.arange(len(run_lengths)), run_lengths),
        after_gap=sampling.after_gap,
        rows=rows,
        dates=None if sampling.dates is None else sampling.dates[rows],
        zone=time.zone if time else None,
        clocked=bool(time and sampling.unit and (time.is_date or time.clocked)),
        errors=None if errors is None else errors[rows],
        periodic=periodic,
        inputs=[find_column(table, name, "--inputs").name for name in options.inputs],
        notes=[*table.notes, *roles.notes, *sampling.notes],
        cautions=cautions,
    )


def _stack_columns(
    columns: list[Column], table: Table, options: Options
) -> tuple[np.ndarray, list[str]]:
    """Return the columns side by side with NaN for fill values, and cautions on undeclared ones.

    A fill value is a number that stands for a missing one. The file or --missing may declare some.
    Conventional ones, such as −999, are also taken if they lie far from the other values.
    """
    matrix = np.column_stack([column.values for column in columns])
    declared_texts = pd.Series([*options.missing, *table.fill], dtype=object)
    declared = pd.to_numeric(declared_texts, errors="coerce").to_numpy(float)
    cautions = []
    for column, values in zip(columns, matrix.T, strict=True):  # `values` is a view of `matrix`.
        values[np.isin(values, declared)] = np.nan
        if np.isinf(values).any():
            row = np.isinf(values).argmax()
            raise InputError(
                f"row {table.lines[row]} is infinite in column {column.name}. "
                f"Correct it, or add --missing={values[row]}."
            )
        is_fill = fill_values_in(values)
        if is_fill.any():
            example = values[is_fill][0]
            cautions.append(
                f"In {column.name}, {example:g} was read as missing ({is_fill.sum()} times)."
            )
            values[is_fill] = np.nan
    return matrix, cautions


def _concatenate(records: list[Record], sources: list[str]) -> Record:
    """Return the records one after another, with the columns and the time unit of the first."""
    first = records[0]
    records = [
        _conform(record, source, first, sources[0])
        for record, source in zip(records, sources, strict=True)
    ]
    runs = []
    run_count = 0
    for record in records:
        runs.append(record.runs + run_count)
        run_count += record.trajectories

    def joined(field: str) -> Any:
        arrays = [getattr(record, field) for record in records]
        return None if any(array is None for array in arrays) else np.concatenate(arrays)

    return replace(
        first,
        values=joined("values"),
        times=joined("times"),
        dt=first.dt if all(record.dt for record in records) else None,
        runs=np.concatenate(runs),
        after_gap=joined("after_gap"),
        rows=joined("rows"),
        dates=joined("dates"),
        errors=joined("errors"),
        notes=_merge_notes([record.notes for record in records], sources),
        cautions=_merge_notes([record.cautions for record in records], sources),
    )


def _conform(record: Record, source: str, first: Record, first_source: str) -> Record:
    """Return the record with the order of columns and the time unit of `first`, or raise."""
    if sorted(record.names) != sorted(first.names):
        raise InputError(
            f"{first_source} has the columns {', '.join(first.names)}, and {source} has "
            f"{', '.join(record.names)}. Choose common ones with --columns."
        )
    # The unit of uneven dates is only a matter of their median step, so it may be converted.
    are_both_even = first.dt and record.dt
    if not are_both_even and first.unit in SECONDS and record.unit in SECONDS:
        factor = SECONDS[record.unit] / SECONDS[first.unit]
        record = replace(record, times=record.times * factor, unit=first.unit, dt=None)

    steps_differ = first.dt and record.dt and abs(record.dt / first.dt - 1) > STEP_TOLERANCE
    if record.unit != first.unit or steps_differ:
        raise InputError(
            f"{first_source} has a step of {_describe_step(first)}, and {source} of "
            f"{_describe_step(record)}. Resample them alike, or analyse them apart."
        )
    return _select_columns(record, [record.names.index(name) for name in first.names])


def _describe_step(record: Record) -> str:
    return quantity(f"{record.dt:g}" if record.dt else "uneven", record.unit)


def _select_columns(record: Record, positions: list[int]) -> Record:
    """Return the record with only these columns and their error bars, in this order."""
    return replace(
        record,
        values=record.values[:, positions],
        errors=None if record.errors is None else record.errors[:, positions],
        names=[record.names[position] for position in positions],
    )


def _merge_notes(notes_by_source: list[list[str]], sources: list[str]) -> list[str]:
    """Return each note once, after the name of its source unless it holds for all of them."""
    common = set.intersection(*map(set, notes_by_source))
    merged = []
    for source, notes in zip(sources, notes_by_source, strict=True):
        merged += [note if note in common else f"{source}: {note}" for note in notes]
    return list(dict.fromkeys(merged))
