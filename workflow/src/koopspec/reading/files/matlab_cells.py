"""A MATLAB cell array of runs as a table: which cells are times, and which axis is time.

A series is a cell that holds a vector or a matrix of numbers.
"""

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

MAX_WIDTH_PER_ROW = 2
"""A matrix with more columns than this for each of its rows has time running across it."""


@dataclass(frozen=True, eq=False)
class Runs:
    """A cell array with a row for each run."""

    times: list[np.ndarray] | None
    """Each run's times, if its first cell holds them."""
    values: dict[int, list[np.ndarray]]
    """Each run's vector or matrix, by the position of that cell in its row, from 1."""
    notes: list[str]
    cautions: list[str]

    @property
    def first_values(self) -> list[np.ndarray]:
        """The first cell of values in each run."""
        return next(iter(self.values.values()))

    @property
    def are_rising_vectors(self) -> bool:
        """Whether each run is one rising vector, as in a cell array of another's times."""
        return not self.times and len(self.values) == 1 and all(map(_rises, self.first_values))

    def match(self, times: Sequence[np.ndarray]) -> bool:
        """Return whether these vectors are as many, and as long, as the runs."""
        return len(times) == len(self.first_values) and all(map(_fits, times, self.first_values))


def runs_in(name: str, cells: Any) -> Runs | None:
    """Return the runs that a cell array holds, or None if it holds something else.

    Each run is a row of cells, of which the first may hold its times. A series is a cell with a
    vector or a matrix of numbers. A position in the rows is read only if every run has a series
    there, which must be as long as the run's times if it has any.
    """
    if not (isinstance(cells, np.ndarray) and cells.ndim in (1, 2)):
        return None
    if not any(map(_is_series, cells.flat)):
        return None
    rows, cautions = _with_row_for_each_run(name, cells)
    has_series = np.array([any(map(_is_series, row)) for row in rows])
    empty_runs = np.flatnonzero(~has_series) + 1
    cautions += not_read(empty_runs, f"these runs of {name} hold no series")
    rows = rows[has_series]

    columns = {position: list(column) for position, column in enumerate(rows.T, 1)}
    times = columns.pop(1) if _start_with_times(rows) else None
    values = {
        position: column for position, column in columns.items() if _are_values(column, times)
    }
    if not values:
        return None
    if len(values) > 1 and times is None:
        cautions.append(f"Each row of {name} was read as one run, with its cells side by side.")
    unread = [position for position in columns if position not in values]
    notes = not_read(unread, f"these cells of each run in {name} are not series of its length")
    return Runs(times, values, notes, cautions)


def table_of_runs(
    source: str, name: str, runs: Runs, times: list[np.ndarray] | None, options: Options
) -> Table:
    """Return the runs one after another, with the `times` of each if they are known.

    The first values of a run are named x1, x2, … and those in its third cell cell3_1, cell3_2, …
    """
    if times and options.transpose and not any(map(_is_square, runs.first_values)):
        raise InputError(f"the times of {name} tell which axis is time. Drop --transpose.")
    lengths = [len(run_times) for run_times in times] if times else None
    cautions = list(runs.cautions)
    columns: list[Column] = []
    for position, arrays in runs.values.items():
        matrices, caution_on_axes = _with_time_first(name, arrays, lengths, options.transpose)
        cautions += caution_on_axes
        # Without times, the first cell of values sets the lengths that the others must have.
        lengths = lengths or [len(matrix) for matrix in matrices]
        check_table_size("It", sum(lengths), sum(matrix.size for matrix in matrices))
        stem = f"cell{position}_" if columns else "x"
        for number, values in enumerate(np.vstack(matrices).T, 1):
            columns += columns_of(f"{stem}{number}", values)
    if times:
        columns.insert(0, Column("time", np.concatenate(times).astype(float)))
    trajectories = np.repeat(np.arange(len(runs.first_values), dtype=float), lengths or [])
    columns.insert(0, Column("trajectory", trajectories))
    return Table(source, columns, np.arange(len(trajectories)) + 1, runs.notes, cautions=cautions)


def times_beside(
    runs: Runs, vectors: Mapping[str, np.ndarray], cell_arrays: Mapping[str, Runs]
) -> tuple[str, list[np.ndarray]] | tuple[None, None]:
    """Return the name of the first vector or cell array that fits the runs, and each run's times.

    A vector gives the same times to every run. Both results are None if nothing fits.
    """
    run_count = len(runs.first_values)
    candidates = {name: [vector] * run_count for name, vector in vectors.items()}
    candidates |= {name: cell_array.first_values for name, cell_array in cell_arrays.items()}
    for name, times in candidates.items():
        if runs.match(times):
            return name, times
    return None, None


def _with_row_for_each_run(name: str, cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the cell array with a row for each run, and a caution if that took a guess."""
    if cells.ndim == 1:
        return _list_as_rows(name, cells)
    if not _start_with_times(cells) and _start_with_times(cells.T):
        return cells.T, []
    return cells, []


def _list_as_rows(name: str, cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return a list of cells as the one row {t, x, …}, or as a row for each run.

    A caution comes with it where the cells are vectors of one length, and the first of them rises.
    """
    as_one_run = cells[None, :]
    as_many_runs = cells[:, None]
    if not _start_with_times(as_one_run):
        return as_many_runs, []
    first, *others = filter(_is_series, cells)
    if any(other.shape != first.shape for other in others):
        return as_one_run, []
    # Vectors of one length are runs if the first is like the rest, as with curves of growth.
    if _rises_evenly(first):
        # Equal steps are strong evidence of times, unless every other vector has them too.
        are_alike = all(map(_rises_evenly, others))
    else:
        # An uneven rise is weak evidence, which one more vector that never turns back outweighs.
        are_alike = any(map(_is_monotonic, others))
    if are_alike:
        return as_many_runs, [
            f"Each cell of {name} was read as a run, though the first rises as times do. If it "
            "holds the times, save it beside the cell array as t."
        ]
    return as_one_run, [
        f"The first cell of {name} rises, and was read as the times of the others. If it is a "
        "run like them, save the runs as one array of (runs, time, 1)."
    ]


def _start_with_times(rows: np.ndarray) -> bool:
    """Return whether each row that holds any series starts with times."""
    return all(_starts_with_times(row) for row in rows if any(map(_is_series, row)))


def _starts_with_times(row: np.ndarray) -> bool:
    """Return whether the first cell is a rising vector that is as long as a later series."""
    first, *others = row
    return _rises(first) and any(_is_series(cell) and _fits(first, cell) for cell in others)


def _are_values(cells: list[Any], times: list[np.ndarray] | None) -> bool:
    """Return whether each run's cell is a series, which fits the run's times if it has any."""
    if not all(map(_is_series, cells)):
        return False
    return times is None or all(map(_fits, times, cells))


def _with_time_first(
    name: str, arrays: list[np.ndarray], lengths: list[int] | None, transpose: bool
) -> tuple[list[np.ndarray], list[str]]:
    """Return each run as (time, columns), and a caution if the axis of time was a guess.

    The runs must come out equally wide, and of these `lengths` if they are known. If either axis
    would do, time runs down the rows, unless the first run is much wider than it is tall or has
    too few rows. `transpose` reverses that choice.
    """
    time_down = [array.reshape(len(array), -1) for array in arrays]
    time_across = [array.T.reshape(array.shape[-1], -1) for array in arrays]
    possible = [matrices for matrices in (time_down, time_across) if _can_stack(matrices, lengths)]
    if not possible:
        raise InputError(
            f"the runs of {name} differ in their number of columns, or in the lengths of their "
            "parts. Save runs of one kind in a cell array."
        )
    if len(possible) == 1 or arrays[0].ndim == 1:
        return possible[0], []

    rows, columns = arrays[0].shape
    looks_across = columns > MAX_WIDTH_PER_ROW * rows or rows < FEWEST_SAMPLES <= columns
    if transpose:
        return (time_down if looks_across else time_across), []
    matrices = time_across if looks_across else time_down
    length, width = matrices[0].shape
    if width < FEWEST_SAMPLES <= length:  # The other axis is too short to be the time.
        return matrices, []
    return matrices, [
        f"Each run of {name}, {arrays[0].shape}, was read as {length} times of {width} columns. "
        "Add --transpose if time runs along its other axis."
    ]


def _can_stack(matrices: list[np.ndarray], lengths: list[int] | None) -> bool:
    """Return whether the matrices are equally wide, and of these lengths if any are given."""
    widths = {matrix.shape[1] for matrix in matrices}
    return len(widths) == 1 and lengths in (None, [len(matrix) for matrix in matrices])


def _is_series(cell: Any) -> bool:
    is_numeric = isinstance(cell, np.ndarray) and cell.dtype.kind in "biufc"
    return is_numeric and cell.ndim in (1, 2) and cell.size > 1


def _is_square(array: np.ndarray) -> bool:
    return array.ndim == 2 and len(array) == array.shape[1]


def _fits(times: np.ndarray, values: np.ndarray) -> bool:
    return len(times) in values.shape


def _rises(cell: Any) -> bool:
    is_vector = _is_series(cell) and cell.ndim == 1 and cell.dtype.kind != "c"
    return is_vector and bool((cell[1:] > cell[:-1]).all())


def _is_monotonic(vector: np.ndarray) -> bool:
    return _rises(vector) or _rises(vector[::-1])


def _rises_evenly(vector: np.ndarray) -> bool:
    """Return whether the vector rises by a constant step, apart from gaps."""
    if not _rises(vector):
        return False
    step, _ = find_step([vector.astype(float)])
    return step is not None
