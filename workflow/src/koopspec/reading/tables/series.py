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
from koopspec.reading.tables.roles import Roles, assign_roles, find
from koopspec.reading.tables.timing import JITTER, elapsed, find_step
from koopspec.reading.tables.years import by_month
from koopspec.snapshots.angles import in_degrees


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the file's name before any error about it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if source in str(error) else f"{source}: {error}") from None


def join_tables(tables: Sequence[Table], options: Options, guess: bool = True) -> Record:
    """Each table holds one trajectory or more. `guess` is that of `assign_roles`."""
    parts = []
    for given in tables:
        with naming(given.source):
            table = by_month(given, options)
            stated = {k: v for k, v in table.roles.items() if getattr(options, k) is None}
            parts.append(_record_of(table, replace(options, **stated), guess))
    if len(parts) == 1:
        return parts[0]
    first, sources = parts[0], [table.source for table in tables]
    parts = [
        _like(first, part, sources[0], name) for name, part in zip(sources, parts, strict=True)
    ]

    def gathered(kind: str) -> list[str]:
        everywhere = set.intersection(*(set(getattr(part, kind)) for part in parts))
        notes = (
            note if note in everywhere else f"{source}: {note}"
            for source, part in zip(sources, parts, strict=True)
            for note in getattr(part, kind)
        )
        return list(dict.fromkeys(notes))

    def joined(name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        return None if any(array is None for array in arrays) else np.concatenate(arrays)

    offsets = np.cumsum([0, *(part.trajectories for part in parts)])
    return replace(
        first,
        **{key: joined(key) for key in ("values", "times", "after_gap", "rows", "dates", "errors")},
        dt=first.dt if all(part.dt for part in parts) else None,
        runs=np.concatenate([p.runs + k for p, k in zip(parts, offsets, strict=False)]),
        notes=gathered("notes"),
        cautions=gathered("cautions"),
    )


def _like(first: Record, part: Record, first_source: str, source: str) -> Record:
    """`part`, with the columns and the time unit of `first`."""
    if sorted(part.names) != sorted(first.names):
        raise InputError(
            f"{first_source} has the columns {', '.join(first.names)}, and {source} has "
            f"{', '.join(part.names)}. Choose common ones with --columns."
        )
    if not (first.dt and part.dt) and {first.unit, part.unit} <= set(SECONDS):
        factor = SECONDS[part.unit] / SECONDS[first.unit]
        part = replace(part, times=part.times * factor, unit=first.unit, dt=None)
    if part.unit != first.unit or (first.dt and part.dt and abs(part.dt / first.dt - 1) > 0.01):
        steps = [quantity(f"{p.dt:g}" if p.dt else "uneven", p.unit) for p in (first, part)]
        raise InputError(
            f"{first_source} has a step of {steps[0]}, and {source} of {steps[1]}. Resample them "
            "alike, or analyse them apart."
        )
    order = [part.names.index(name) for name in first.names]
    errors = None if part.errors is None else part.errors[:, order]
    return replace(part, values=part.values[:, order], errors=errors)


def _record_of(table: Table, options: Options, guess: bool) -> Record:
    roles = with_index(assign_roles(table, options, guess), table, options)
    if not roles.state:
        listed = ", ".join(column.name for column in table.columns)
        raise InputError(
            f"none of its columns ({listed}) is a measurement. Name some with --columns."
        )
    notes, cautions = [*table.notes, *roles.notes], [*table.cautions, *roles.cautions]
    values = _numbers(roles.state, table, options, cautions)
    errors = _numbers(roles.errors, table, options, cautions) if roles.errors else None
    if errors is not None and not (errors[np.isfinite(values)] > 0).all():
        raise InputError(
            "some error bars are missing or not positive. Mend them, or --errors none."
        )

    if options.dt and roles.time and _come_in_batches(roles.time.values):
        notes.append(
            f"The stamps in {roles.time.name} repeat, so --dt and the rows' order tell the time."
        )
        roles = replace(roles, time=None)
    times, unit = elapsed(roles.time) if roles.time else (np.arange(len(values), dtype=float), "")
    unit = unit or table.unit
    if undated := int((~np.isfinite(times) & ~np.isnan(values).all(axis=1)).sum()):
        cautions.append(f"{undated} rows without a time were left out.")
    groups = _trajectories(np.flatnonzero(np.isfinite(times)), roles, notes)
    dt: float | None = table.dt or 1.0
    breaks = [np.empty(0, int) for _ in groups]
    if roles.time:
        groups = _in_order(groups, times, values, table, cautions)
        dt, breaks = find_step([times[group] for group in groups], roles.time.counted)
        notes.append(f"The time comes from {roles.time.name}.")
        if table.dt and dt and not roles.time.is_date and abs(table.dt / dt - 1) > JITTER:
            cautions.append(
                f"The file states a step of {table.dt:g}, but the times in {roles.time.name} are "
                f"{dt:g} apart, and those were taken. With --time none, the stated step is."
            )
    else:
        for group in groups:
            times[group] = np.arange(len(group)) * (table.dt or 1.0)
        if not (options.dt or table.dt):
            unit = "samples"
            notes.append("There is no time column, so the step is one sample. --dt sets another.")
    rows = np.concatenate(groups)
    dates = roles.time.values[rows] if roles.time and roles.time.is_date else None
    if options.dt and dt is None:
        raise InputError("--dt cannot replace uneven times. Drop it, or add --time none.")
    if options.dt and dt and not np.isclose(options.dt, dt, 1e-6, 0):
        if roles.time:
            notes.append(f"--dt replaces the step of {quantity(f'{dt:g}', unit)} in the file.")
        times, dt, unit, dates = times * (options.dt / dt), options.dt, "", None
    gaps = [np.isin(np.arange(len(g)), cuts) for g, cuts in zip(groups, breaks, strict=True)]
    periodic = [find(table, name, "--periodic").name for name in options.periodic]
    pairs = zip(roles.state, values.T, strict=True)
    cautions += in_degrees({column.name: own for column, own in pairs if column.name in periodic})
    return Record(
        values=values[rows],
        names=[column.name for column in roles.state],
        times=times[rows],
        unit=unit,
        dt=dt,
        runs=np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
        after_gap=np.concatenate(gaps),
        rows=rows,
        dates=dates,
        zone=roles.time.zone if roles.time else None,
        clocked=bool(roles.time and unit and (roles.time.is_date or roles.time.clocked)),
        errors=None if errors is None else errors[rows],
        periodic=periodic,
        inputs=[find(table, name, "--inputs").name for name in options.inputs],
        notes=notes,
        cautions=cautions,
    )


def _come_in_batches(stamps: np.ndarray) -> bool:
    return bool((stamps[1:] >= stamps[:-1]).all() and np.mean(stamps[1:] == stamps[:-1]) > 1 / 4)


def _numbers(
    columns: list[Column], table: Table, options: Options, cautions: list[str]
) -> np.ndarray:
    """The columns side by side, with NaN for fill values."""
    values = np.column_stack([column.values for column in columns])
    declared = _numbers_among([*options.missing, *table.fill])
    for column, view in zip(columns, values.T, strict=True):
        view[np.isin(view, declared)] = np.nan
        if np.isinf(view).any():
            raise InputError(
                f"row {table.lines[np.isinf(view).argmax()]} is infinite in column {column.name}. "
                f"Correct it, or add --missing={view[np.isinf(view)][0]}."
            )
        if (filled := fill_values_in(view)).any():
            cautions.append(
                f"In {column.name}, {view[filled][0]:g} was read as missing ({filled.sum()} times)."
            )
            view[filled] = np.nan
    return values


def _trajectories(rows: np.ndarray, roles: Roles, notes: list[str]) -> list[np.ndarray]:
    if len(rows) == 0:
        raise InputError("no row has a time. Check the file, or add --time none.")
    if roles.trajectory is None:
        return [rows]
    notes.append(f"Trajectories are told apart by {roles.trajectory.name}.")
    # A label that is written only on a trajectory's first row holds until the next.
    labels = pd.factorize(pd.Series(roles.trajectory.values).replace("", None).ffill())[0]
    return [rows[each] for each in pd.Series(rows).groupby(labels[rows]).indices.values()]


def _in_order(
    groups: list[np.ndarray],
    times: np.ndarray,
    values: np.ndarray,
    table: Table,
    cautions: list[str],
) -> list[np.ndarray]:
    """Each trajectory's rows by time. A row that is repeated whole counts once.

    Among uneven times, a few that repeat with other values are two measurements at one time.
    """
    if any((np.diff(times[group]) < 0).any() for group in groups):
        cautions.append("The rows were sorted by time.")
    ordered, repeats, twice = [], 0, 0
    for group in groups:
        rows = group[np.argsort(times[group], kind="stable")]
        again = np.flatnonzero(np.diff(times[rows]) == 0)
        earlier, later = values[rows[again]], values[rows[again + 1]]
        same = ((earlier == later) | (np.isnan(earlier) & np.isnan(later))).all(axis=1)
        if len(differing := again[~same]) and (
            3 * len(differing) > len(rows) or find_step([np.unique(times[rows])])[0]
        ):
            first, second = table.lines[rows[differing[0] : differing[0] + 2]]
            raise InputError(
                f"rows {first} and {second} repeat a time with different values. If they belong "
                "to different runs, name that column with --trajectory; if the samples were "
                "stamped in batches, give their step with --dt; otherwise remove one."
            )
        ordered.append(np.delete(rows, again[same] + 1))
        repeats, twice = repeats + int(same.sum()), twice + len(differing)
    if repeats:
        cautions.append(f"{repeats} repeated rows were counted once.")
    if twice:
        cautions.append(f"{twice} of the uneven times have two measurements, and both were kept.")
    return ordered


def without_idle_columns(record: Record) -> Record:
    """Leave out the columns that are empty, constant, or copies of another."""
    kept: dict[int, int] = {}
    cautions = list(record.cautions)
    for j, (name, column) in enumerate(zip(record.names, record.values.T, strict=True)):
        present, content = column[~np.isnan(column)], hash(column.tobytes())
        if name in record.inputs:  # The fit says whether its effect can be told.
            kept[j] = j
        elif present.size == 0 or np.ptp(present) == 0:
            cautions.append(f"Left out, as {'constant' if present.size else 'empty'}: {name}.")
        elif content in kept:
            cautions.append(f"Left out, as a duplicate of {record.names[kept[content]]}: {name}.")
        else:
            kept[content] = j
    if not kept:
        raise InputError(
            f"Every column ({', '.join(record.names[:8])}) is constant, so there is no spectrum. "
            "Choose a measurement that varies."
        )
    order = list(kept.values())
    return replace(
        record,
        values=record.values[:, order],
        errors=None if record.errors is None else record.errors[:, order],
        names=[record.names[j] for j in order],
        cautions=cautions,
    )


def _numbers_among(words: Sequence[str]) -> np.ndarray:
    return pd.to_numeric(pd.Series(list(words), dtype=object), errors="coerce").to_numpy(float)
