"""Tables become trajectories: sorted, cut at gaps, and reduced to the columns that are state."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from koopspec.data.tables.columns import Options, Table
from koopspec.data.tables.numbers import fill_values_in
from koopspec.data.tables.roles import assign_roles, find
from koopspec.data.tables.timing import elapsed, find_step
from koopspec.errors import InputError


@dataclass(frozen=True, eq=False)
class Series:
    """Unbroken stretches of even steps, (time, d) each, with NaN where a value is missing."""

    paths: list[np.ndarray]
    names: list[str]
    periodic: list[str]
    dt: float
    unit: str
    trajectories: int
    notes: list[str]
    cautions: list[str]
    """The notes that tell of something changed or left out."""

    @property
    def rows(self) -> int:
        return sum(map(len, self.paths))

    @property
    def gaps(self) -> int:
        return len(self.paths) - self.trajectories


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the file's name before any error about it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if source in str(error) else f"{source}: {error}") from None


def join_tables(tables: Sequence[Table], options: Options, guess: bool = True) -> Series:
    """With `guess`, fill values count as missing, and columns that add nothing are dropped."""
    parts = []
    for table in tables:
        with naming(table.source):
            parts.append(_series_of(table, options, guess))
    first, paths = parts[0], []
    for table, part in zip(tables, parts, strict=True):
        if sorted(part.names) != sorted(first.names):
            raise InputError(
                f"{tables[0].source} has the columns {', '.join(first.names)}, and {table.source} "
                f"has {', '.join(part.names)}. Choose common ones with --columns."
            )
        if not np.isclose(part.dt, first.dt, 0.01, 0) or part.unit != first.unit:
            raise InputError(
                f"{tables[0].source} has a step of {first.dt:g} {first.unit}, and {table.source} "
                f"of {part.dt:g} {part.unit}. Resample them alike, or analyse them apart."
            )
        order = [part.names.index(name) for name in first.names]
        paths += [path[:, order] for path in part.paths]

    def gathered(kind: str) -> list[str]:
        everywhere = set.intersection(*(set(getattr(part, kind)) for part in parts))
        notes = (
            note if note in everywhere else f"{table.source}: {note}"
            for table, part in zip(tables, parts, strict=True)
            for note in getattr(part, kind)
        )
        return list(dict.fromkeys(notes))

    count = sum(part.trajectories for part in parts)
    joined = replace(
        first,
        paths=paths,
        trajectories=count,
        notes=gathered("notes"),
        cautions=gathered("cautions"),
    )
    return _without_idle_columns(joined) if guess else joined


def _series_of(table: Table, options: Options, guess: bool) -> Series:
    roles = assign_roles(table, options, guess)
    if not roles.state:
        listed = ", ".join(column.name for column in table.columns)
        raise InputError(
            f"none of its columns ({listed}) is a measurement. Name some with --columns."
        )
    notes = [*table.notes, *roles.notes]
    cautions = [f"Left out, as text: {', '.join(roles.ignored)}."] if roles.ignored else []
    values = np.column_stack([column.values for column in roles.state])
    for column, view in zip(roles.state, values.T, strict=True):
        view[np.isin(view, _numbers_among(options.missing))] = np.nan
        if np.isinf(view).any():
            raise InputError(
                f"row {table.lines[np.isinf(view).argmax()]} is infinite in column {column.name}. "
                f"Correct it, or add --missing={view[np.isinf(view)][0]}."
            )
        if guess and (filled := fill_values_in(view)).any():
            cautions.append(
                f"In {column.name}, {view[filled][0]:g} was read as missing ({filled.sum()} times)."
            )
            view[filled] = np.nan

    rows = np.arange(len(values))
    times, unit = elapsed(roles.time) if roles.time else (rows.astype(float), "")
    if undated := int((~np.isfinite(times) & ~np.isnan(values).all(axis=1)).sum()):
        cautions.append(f"{undated} rows without a time were left out.")
    rows = rows[np.isfinite(times)]
    labels = np.zeros(len(values), int)
    if roles.trajectory:
        notes.append(f"Trajectories are told apart by {roles.trajectory.name}.")
        # A label that is written only on a trajectory's first row holds until the next.
        labels = pd.factorize(pd.Series(roles.trajectory.values).replace("", None).ffill())[0]
    groups = [rows[each] for each in pd.Series(rows).groupby(labels[rows]).indices.values()]
    dt, stretches = table.dt or 1.0, groups
    if roles.time:
        groups = _in_order(groups, times, values, table, cautions)
        dt, breaks = find_step([times[group] for group in groups], roles.time.name)
        stretches = [
            part
            for group, cuts in zip(groups, breaks, strict=True)
            for part in np.split(group, cuts)
        ]
        notes.append(f"The time comes from {roles.time.name}.")
    elif not (options.dt or table.dt):
        unit = "samples"
        notes.append("There is no time column, so the step is one sample. --dt sets another.")
    if options.dt and not np.isclose(options.dt, dt, 1e-6, 0):
        if roles.time:
            notes.append(f"--dt replaces the step of {f'{dt:g} {unit}'.strip()} in the file.")
        dt, unit = options.dt, ""
    periodic = [find(table, name, "--periodic").name for name in options.periodic]
    names = [column.name for column in roles.state]
    return Series(
        [values[each] for each in stretches],
        names,
        periodic,
        dt,
        unit,
        len(groups),
        notes,
        cautions,
    )


def _in_order(
    groups: list[np.ndarray],
    times: np.ndarray,
    values: np.ndarray,
    table: Table,
    cautions: list[str],
) -> list[np.ndarray]:
    """Each trajectory's rows by time. A row that is repeated whole counts once."""
    if any((np.diff(times[group]) < 0).any() for group in groups):
        cautions.append("The rows were sorted by time.")
    ordered, repeats = [], 0
    for group in groups:
        rows = group[np.argsort(times[group], kind="stable")]
        again = np.flatnonzero(np.diff(times[rows]) == 0)
        for earlier, later in zip(rows[again], rows[again + 1], strict=True):
            if not np.array_equal(values[earlier], values[later], equal_nan=True):
                raise InputError(
                    f"rows {table.lines[earlier]} and {table.lines[later]} repeat a time with "
                    "different values. If they belong to different runs, name that column with "
                    "--trajectory; otherwise remove one."
                )
        ordered.append(np.delete(rows, again + 1))
        repeats += len(again)
    if repeats:
        cautions.append(f"{repeats} repeated rows were counted once.")
    return ordered


def _without_idle_columns(series: Series) -> Series:
    values = np.concatenate(series.paths)
    kept: dict[int, int] = {}
    cautions = list(series.cautions)
    for j, (name, column) in enumerate(zip(series.names, values.T, strict=True)):
        present, content = column[~np.isnan(column)], hash(column.tobytes())
        if present.size == 0 or np.ptp(present) == 0:
            cautions.append(f"Left out, as {'constant' if present.size else 'empty'}: {name}.")
        elif 2 * present.size < column.size and len(series.names) > 1:
            raise InputError(
                f"Column {name} is missing in {column.size - present.size} of {column.size} rows, "
                "and a pair needs every column. Choose the others with --columns."
            )
        elif content in kept:
            cautions.append(f"Left out, as a duplicate of {series.names[kept[content]]}: {name}.")
        else:
            kept[content] = j
    if not kept:
        raise InputError(
            f"Every column ({', '.join(series.names)}) is constant, so there is no spectrum."
        )
    order = list(kept.values())
    names = [series.names[j] for j in order]
    return replace(
        series, paths=[path[:, order] for path in series.paths], names=names, cautions=cautions
    )


def _numbers_among(words: Sequence[str]) -> np.ndarray:
    return pd.to_numeric(pd.Series(list(words), dtype=object), errors="coerce").to_numpy(float)
