"""Find the table in what a program or an instrument wrote: among its settings and its messages."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise, takewhile

from koopspec.reading.tables.cell_types import is_datum, is_value
from koopspec.reading.tables.cells import LONGEST_PREAMBLE, Row, table_of
from koopspec.reading.tables.clocks import find_time
from koopspec.reading.tables.columns import Options, Table
from koopspec.reading.tables.numbers import marks_of, parse_numbers
from koopspec.reading.tables.segments import with_segments

MIN_ROWS = 3
"""Fewer rows cannot hold a heading, data and anything else."""

LONG_FILE_ROWS = 50_000
"""Searching a longer file is slow, and is done only if a sample shows words between its rows."""

SAMPLE_STRIDE = 7
"""That sample takes one row in so many."""

CELLS_INSPECTED = 20
"""So many leading cells are enough to tell a row of numbers from a message."""

LENGTH_KEY = re.compile(r"(?i)samples:?")
"""The setting that states the samples in each segment of a recording."""

STEP_KEY = re.compile(r"(?i)(?:delta[_ ]?[xt]|dt|x ?increment|sampl(?:e|ing)[_ ]interval):?")
"""The setting that states the time step."""


def table_among(
    source: str, rows: list[Row], comments: list[Row], options: Options, aligned: bool
) -> Table:
    """Return the table among a file's settings and messages, with any time step that they state.

    `rows` are the file's lines that are not `comments`, and `aligned` is False where white space
    separates their cells. If the settings state a step and a number of samples, and no column
    tells the time, the rows may be split into trajectories of that length.
    """
    kept = rows if options.transpose else _rows_of_main_table(rows, aligned)
    notes = []
    if kept != rows:
        notes.append(f"{len(rows) - len(kept)} lines around the table were skipped.")
    table = table_of(source, kept, comments, options, notes, aligned)

    settings = list(takewhile(lambda row: row.line < table.lines[0], rows))
    step = _stated_number(STEP_KEY, settings)
    if not step:
        return table
    table = replace(table, dt=step, notes=[*table.notes, f"The file states a step of {step:g}."])
    time, _ = find_time(table.columns, None, guess=True)
    if time:
        return table
    return with_segments(table, int(_stated_number(LENGTH_KEY, settings)), options)


def _stated_number(key: re.Pattern[str], rows: list[Row]) -> float:
    """Return the first number that follows that key, or 0 if there is none or it is negative."""
    for _, cells in rows:
        if len(cells) > 1 and key.fullmatch(cells[0]) and marks_of(cells[1]):
            mark = "," if "," in cells[1] else "."
            numbers, _ = parse_numbers([cells[1]], mark, ())
            return max(float(numbers[0]), 0.0)
    return 0.0


def _rows_of_main_table(rows: list[Row], aligned: bool) -> list[Row]:
    """Return the rows without the messages and the settings that would pass for data.

    Two kinds of file have those: a program's log, where blocks of numbers lie between messages,
    and an instrument's export, whose first column is empty below the settings. The rows of any
    other file come back as they are. `aligned` is False where white space separates the cells, as
    it does in a log.
    """
    if not _is_worth_searching(rows, aligned):
        return rows
    is_numeric = [_is_numeric(row.cells) for row in rows]
    # The first row of each block of numbers under the heading that has the most rows.
    starts = _starts_under_main_heading(rows, is_numeric)
    if not starts:
        return rows

    is_mostly_words = 2 * sum(is_numeric) < len(rows)
    if not aligned and (len(starts) > 1 or is_mostly_words):
        return _rows_of_log(rows, is_numeric, starts)
    first = starts[0]
    if rows[first].cells[0]:  # The first column is not empty, so it is no instrument's export.
        return rows
    return [row for row in rows[:first] if not _is_setting(row.cells)] + rows[first:]


def _is_worth_searching(rows: list[Row], aligned: bool) -> bool:
    """Return whether a quick look leaves it open that the file is a log or an export."""
    if len(rows) < MIN_ROWS:
        return False
    if aligned:
        return not rows[-1].cells[0]
    if len(rows) <= LONG_FILE_ROWS:
        return True
    return not all(is_value(row.cells[0]) for row in rows[LONGEST_PREAMBLE::SAMPLE_STRIDE])


def _starts_under_main_heading(rows: list[Row], is_numeric: list[bool]) -> list[int]:
    """Return the first row of each block of numbers under the heading that has the most rows."""
    heading_by_start = {}
    for index, (above, row) in enumerate(pairwise(rows), start=1):
        begins_block = is_numeric[index] and not is_numeric[index - 1]
        if begins_block and _is_heading_of(above.cells, row.cells):
            heading_by_start[index] = tuple(above.cells)
    if not heading_by_start:
        return []

    row_counts = Counter[tuple[str, ...]]()
    for start, stop in pairwise([*heading_by_start, len(rows)]):
        row_counts[heading_by_start[start]] += sum(is_numeric[start:stop])
    main_heading, _ = row_counts.most_common(1)[0]
    return [start for start, heading in heading_by_start.items() if heading == main_heading]


def _rows_of_log(rows: list[Row], is_numeric: list[bool], starts: list[int]) -> list[Row]:
    """Return a log's first heading and every row of numbers below it. Blocks begin at `starts`.

    If rows of the same width come before that heading, it heads no table, and all rows are kept.
    """
    first = starts[0]
    width = len(rows[first].cells)
    if any(is_numeric[index] and len(rows[index].cells) == width for index in range(first)):
        return rows
    numeric_indices = [index for index in range(first, len(rows)) if is_numeric[index]]
    kept = [rows[first - 1], rows[first]]
    for previous, index in pairwise(numeric_indices):
        # A run that carries on begins by repeating the last step.
        repeats_step = index in starts and rows[index].cells[0] == rows[previous].cells[0]
        if not repeats_step:
            kept.append(rows[index])
    return kept


def _is_setting(cells: list[str]) -> bool:
    """Return whether the row is a word followed by some datum."""
    return not is_value(cells[0]) and any(map(is_datum, cells))


def _is_numeric(cells: list[str]) -> bool:
    """Return whether the row begins with a value and is mostly data."""
    leading = cells[:CELLS_INSPECTED]
    return is_value(cells[0]) and 2 * sum(map(is_datum, leading)) > len(leading)


def _is_heading_of(names: list[str], values: list[str]) -> bool:
    """Return whether `names` is only words, one for each of several values, or one more."""
    spare_names = len(names) - len(values)
    return len(values) > 1 and spare_names in (0, 1) and not any(map(is_value, names))
