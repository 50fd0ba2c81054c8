"""A MATLAB cell array of runs as a table: which cells are times, and which axis is time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopspec.checks.limits import FEWEST_SAMPLES
from koopspec.errors import InputError
from koopspec.reading.omissions import not_read
from koopspec.reading.tables.columns import Column, Options, Table
from koopspec.reading.tables.frames import check_table_size, columns_of
from koopspec.reading.tables.timing import find_step


@dataclass(frozen=True, eq=False)
class Runs:
    """A cell array with a row for each run."""

    times: list[np.ndarray] | None
    values: dict[int, list[np.ndarray]]
    """By the place in a row, from 1: each run's vector or matrix."""
    notes: list[str]
    cautions: list[str]

    @property
    def first(self) -> list[np.ndarray]:
        return next(iter(self.values.values()))

    @property
    def only_rise(self) -> bool:
        """Whether each run is one rising vector, as in a cell array of another's times."""
        return not self.times and len(self.values) == 1 and all(map(_rises, self.first))

    def fit(self, times: Sequence[np.ndarray]) -> bool:
        """Whether these are as many, and as long, as the runs."""
        return len(times) == len(self.first) and all(map(_fits, times, self.first))


def runs_in(name: str, cell: Any) -> Runs | None:
    """The runs that a cell array holds, or None if it holds something else."""
    if not (isinstance(cell, np.ndarray) and cell.ndim in (1, 2)):
        return None
    if not any(map(_is_series, cell.flat)):
        return None
    cautions: list[str] = []
    if cell.ndim == 1:
        cell, cautions = _as_rows(name, cell)
    elif not _start_with_times(cell) and _start_with_times(cell.T):
        cell = cell.T
    filled = np.array([any(map(_is_series, row)) for row in cell])
    cautions += not_read(np.flatnonzero(~filled) + 1, f"these runs of {name} hold no series")
    cell = cell[filled]
    timed = _start_with_times(cell)
    values = {
        place: list(column)
        for place, column in enumerate(cell.T, 1)
        if place > timed
        and all(map(_is_series, column))
        and (not timed or all(map(_fits, cell[:, 0], column)))
    }
    if not values:
        return None
    if len(values) > 1 and not timed:
        cautions.append(f"Each row of {name} was read as one run, with its cells side by side.")
    others = [place for place in range(1 + timed, cell.shape[1] + 1) if place not in values]
    notes = not_read(others, f"these cells of each run in {name} are not series of its length")
    return Runs(list(cell[:, 0]) if timed else None, values, notes, cautions)


def table_of_runs(
    source: str, name: str, runs: Runs, times: list[np.ndarray] | None, options: Options
) -> Table:
    """The runs one after another, with the `times` of each if they are known.

    The first values of a run are named x1, x2, … and those in its third cell cell3_1, cell3_2, …
    """
    if times and options.transpose and not any(map(_is_square, runs.first)):
        raise InputError(f"the times of {name} tell which axis is time. Drop --transpose.")
    lengths = [len(stamps) for stamps in times] if times else None
    cautions = list(runs.cautions)
    columns: list[Column] = []
    for place, arrays in runs.values.items():
        blocks, doubts = _with_time_first(name, arrays, lengths, options.transpose)
        cautions += doubts
        lengths = lengths or [len(block) for block in blocks]
        check_table_size("It", sum(lengths), sum(block.size for block in blocks))
        stem = f"cell{place}_" if columns else "x"
        for number, values in enumerate(np.vstack(blocks).T, 1):
            columns += columns_of(f"{stem}{number}", values)
    if times:
        columns.insert(0, Column("time", np.concatenate(times).astype(float)))
    labels = np.repeat(np.arange(len(runs.first), dtype=float), lengths or [])
    columns.insert(0, Column("trajectory", labels))
    return Table(source, columns, np.arange(len(labels)) + 1, runs.notes, cautions=cautions)


def times_beside(
    runs: Runs, vectors: Mapping[str, np.ndarray], cells: Mapping[str, Runs]
) -> tuple[str, list[np.ndarray]] | None:
    """The name and each run's times, of the first of these vectors or cell arrays that fits."""
    candidates = {name: [vector] * len(runs.first) for name, vector in vectors.items()}
    candidates |= {name: cell.first for name, cell in cells.items()}
    return next(((name, times) for name, times in candidates.items() if runs.fit(times)), None)


def _as_rows(name: str, cell: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A list of cells as the one row {t, x, …} or as a row for each run, and any doubt of it."""
    as_one_run = cell[None, :]
    as_many_runs = cell[:, None]
    if not _start_with_times(as_one_run):
        return as_many_runs, []
    first, *others = filter(_is_series, cell)
    if any(other.shape != first.shape for other in others):
        return as_one_run, []
    # Vectors of one length are runs if the first is like the rest, as with curves of growth.
    alike = all(map(_is_even, others)) if _is_even(first) else any(map(_is_monotonic, others))
    if alike:
        return as_many_runs, [
            f"Each cell of {name} was read as a run, though the first rises as times do. If it "
            "holds the times, save it beside the cell array as t."
        ]
    return as_one_run, [
        f"The first cell of {name} rises, and was read as the times of the others. If it is a "
        "run like them, save the runs as one array of (runs, time, 1)."
    ]


def _start_with_times(rows: np.ndarray) -> bool:
    """Whether each row that holds any series starts with rising times that fit a later cell."""
    return all(
        _rises(row[0]) and any(_is_series(cell) and _fits(row[0], cell) for cell in row[1:])
        for row in rows
        if any(map(_is_series, row))
    )


def _with_time_first(
    name: str, arrays: list[np.ndarray], lengths: list[int] | None, transpose: bool
) -> tuple[list[np.ndarray], list[str]]:
    """Each run as (time, columns), and a caution if the shapes leave the axis of time in doubt."""
    readings = {
        "rows": [array.reshape(len(array), -1) for array in arrays],
        "columns": [array.T.reshape(array.shape[-1], -1) for array in arrays],
    }
    possible = [
        axis
        for axis, blocks in readings.items()
        if len({block.shape[1] for block in blocks}) == 1
        and lengths in (None, [len(block) for block in blocks])
    ]
    if not possible:
        raise InputError(
            f"the runs of {name} differ in their number of columns, or in the lengths of their "
            "parts. Save runs of one kind in a cell array."
        )
    if len(possible) == 1 or arrays[0].ndim == 1:
        return readings[possible[0]], []
    # Time runs down the rows, as in any matrix, unless it is far longer than it is tall.
    rows, columns = arrays[0].shape
    across = columns > 2 * rows or rows < FEWEST_SAMPLES <= columns
    blocks = readings["columns" if across != transpose else "rows"]
    length, width = blocks[0].shape
    if transpose or width < FEWEST_SAMPLES <= length:
        return blocks, []
    return blocks, [
        f"Each run of {name}, {arrays[0].shape}, was read as {length} times of {width} columns. "
        "Add --transpose if time runs along its other axis."
    ]


def _is_series(cell: Any) -> bool:
    numeric = isinstance(cell, np.ndarray) and cell.dtype.kind in "biufc"
    return numeric and cell.ndim in (1, 2) and cell.size > 1


def _is_square(array: np.ndarray) -> bool:
    return array.ndim == 2 and len(array) == array.shape[1]


def _fits(times: np.ndarray, values: np.ndarray) -> bool:
    return len(times) in values.shape


def _rises(cell: Any) -> bool:
    is_vector = _is_series(cell) and cell.ndim == 1 and cell.dtype.kind != "c"
    return is_vector and bool((cell[1:] > cell[:-1]).all())


def _is_monotonic(vector: np.ndarray) -> bool:
    return _rises(vector) or _rises(vector[::-1])


def _is_even(vector: np.ndarray) -> bool:
    return _rises(vector) and find_step([vector.astype(float)])[0] is not None
