"""Find the header and the data among rows of text cells, and make a table of them."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopspec.checks.limits import FEWEST_SAMPLES
from koopspec.errors import InputError
from koopspec.reading.tables.cell_types import SAMPLE_ROWS, is_datum, typed_column
from koopspec.reading.tables.cell_types import is_value as is_value
from koopspec.reading.tables.columns import Options, Table, unique_names
from koopspec.reading.tables.dates import CLOCK
from koopspec.reading.tables.headers import (
    HEADER_ROWS,
    Header,
    declared_names,
    find_header,
    is_rule,
)
from koopspec.reading.tables.numbers import evident_mark, is_missing, marks_of

LONGEST_PREAMBLE = 200
"""The lines of settings that an instrument may write above its data."""

SHORTEST_PREAMBLE = 3
"""Fewer lines of words among one column of numbers are bad cells, which must be reported."""

WIDE_TABLE_COLUMNS = 20
"""A table of more columns than this, and than it has rows, may have time running across."""

MAX_LISTED_LINES = 8
"""A note lists no more skipped lines than this, so that it stays readable."""

ROWS_SEARCHED_FOR_DECIMALS = 20
"""If so many leading rows hold no decimal point, the data may well begin with 0, 1, 2, …"""


class Row(NamedTuple):
    """A line of a file, split into cells."""

    line: int
    """Its number in the file, from 1."""
    cells: list[str]


def table_of(
    source: str,
    rows: list[Row],
    comments: list[Row],
    options: Options,
    notes: list[str],
    aligned: bool = True,
) -> Table:
    """Return the table in these rows, with named and typed columns, less titles and footers.

    Args:
        source: The file's name, for messages.
        rows: Its lines that are not comments.
        comments: Its comments, which may name the columns. One may be listed twice, split in
            different ways.
        options: The user's settings.
        notes: The table's notes so far, to which this adds.
        aligned: False where white space separates the cells, so that none can be empty.
    """
    if options.transpose:
        rows = _transposed(rows)
    rows = _without_leading_rules(rows)
    filled_rows = [row for row in rows if any(row.cells)]
    sample = _sample_of_data(filled_rows)
    width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    _check_time_runs_down(filled_rows, width, options)

    start, stop = _data_range(rows, sample, width, options)
    cautions = []
    if width == 1:
        # In a single column, a number among an instrument's settings would pass for data.
        preamble_length = _preamble_length(rows[:stop], options)
        if preamble_length > start:
            start = preamble_length
            cautions.append(
                f"The lines above line {rows[start].line} were skipped, as an instrument's "
                "preamble. --skip sets how many."
            )
    above = [row for row in rows[:start] if any(row.cells)]
    below = rows[stop:]

    header = find_header([row.cells for row in above], width, may_be_prose=not aligned)
    names_are_guessed = not header.names
    if names_are_guessed:
        header = _header_in_comments(comments, rows[start].line, width)
    notes += _note_on_skipped([*above, *below], header)

    # Files that were joined end to end repeat their header.
    body = [row for row in rows[start:stop] if row.cells not in (header.names, header.units)]
    lines = np.array([row.line for row in body])
    width = max(width, len(header.names))  # The header may name more columns than most rows have.
    cells_by_column = _split_into_columns(body, width, aligned)
    names = _column_names(header, cells_by_column)
    units = _column_units(header, width)
    mark = evident_mark(cell for row in sample for cell in row.cells)
    columns = []
    for name, unit, cells in zip(names, units, cells_by_column, strict=True):
        column = typed_column(name, unit, cells, lines, mark, options)
        columns.append(replace(column, name_is_guessed=names_are_guessed))
    fill = _stated_fill_values(above, below)
    return Table(source, columns, lines, notes, cautions=cautions, fill=fill)


def _transposed(rows: list[Row]) -> list[Row]:
    """Return the columns as rows, numbered from 1. Short rows are first padded with blanks."""
    width = max((len(row.cells) for row in rows), default=0)
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    columns = zip(*padded, strict=True)
    return [Row(number, list(cells)) for number, cells in enumerate(columns, start=1)]


def _without_leading_rules(rows: list[Row]) -> list[Row]:
    """Drop the lines of dashes above the first datum. Below it, dashes are missing values."""
    first = next((index for index, row in enumerate(rows) if any(map(is_datum, row.cells))), 0)
    return [row for row in rows[:first] if not is_rule(row.cells)] + rows[first:]


def _sample_of_data(rows: list[Row]) -> list[Row]:
    """Return rows from all over the table, but for its first quarter, which may be a preamble."""
    stride = max(1, len(rows) // SAMPLE_ROWS)
    sample = rows[len(rows) // 4 :: stride]
    if not any(is_datum(cell) for row in sample for cell in row.cells):
        raise InputError("it holds no rows of numbers. Check the file, and --delimiter.")
    return sample


def _check_time_runs_down(rows: list[Row], width: int, options: Options) -> None:
    """Refuse a wide table whose rows are very few, or all begin with a label."""
    if options.transpose or options.field or width <= max(len(rows), WIDE_TABLE_COLUMNS):
        return
    rows_are_labelled = not any(is_datum(row.cells[0]) for row in rows)
    if rows_are_labelled or len(rows) < FEWEST_SAMPLES:
        raise InputError(
            f"it has {len(rows)} rows and {width} columns. If time runs across, add --transpose."
        )


def _data_range(
    rows: list[Row], sample: list[Row], width: int, options: Options
) -> tuple[int, int]:
    """Return the start and the stop of the slice of rows between the header and any footer.

    `sample` holds rows from within the table, and `width` is their usual number of cells. A row is
    data if it has over half that many, with numbers, dates or missing values wherever the sample
    mostly has data. A row at either end that is data but for a bad cell is kept, to be reported.
    """
    data_columns = [column for column in range(width) if _is_mostly_data(sample, column)]

    def is_data(row: Row) -> bool:
        cells = [row.cells[column] for column in data_columns if column < len(row.cells)]
        present = [cell for cell in cells if not is_missing(cell, options.missing)]
        is_blank = not present and not any(cells)
        return all(map(is_datum, present)) and not is_blank and 2 * len(row.cells) > width

    start = next((index for index, row in enumerate(rows) if is_data(row)), None)
    if start is None:
        raise InputError("no row holds only numbers and dates. Check --delimiter and --missing.")
    if _numbers_the_columns(rows[0].cells, width):
        # A first row 0, 1, 2, … is pandas' header if decimals follow. Otherwise it may be data.
        next_rows = rows[1:ROWS_SEARCHED_FOR_DECIMALS]
        has_decimals = any("." in cell for row in next_rows for cell in row.cells)
        start = 1 if has_decimals else 0
    else:
        while start > 0 and _is_faulty_data(rows, start - 1, width):
            start -= 1

    stop = len(rows)
    while stop > start + 1:
        if is_data(rows[stop - 1]) or _is_faulty_data(rows, stop - 1, width):
            break
        stop -= 1
    return start, stop


def _is_mostly_data(rows: list[Row], column: int) -> bool:
    """Return whether most of that column's cells are data, of those that are not missing."""
    cells = [row.cells[column] for row in rows if column < len(row.cells)]
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_datum, present)) > len(present)


def _numbers_the_columns(cells: list[str], width: int) -> bool:
    """Return whether these are the names 0, 1, 2, … that pandas gives to unnamed columns."""
    numbers = [str(column) for column in range(width)]
    numbers_after_index = ["", *numbers[:-1]]
    return width > 1 and cells in (numbers, numbers_after_index)


def _is_faulty_data(rows: list[Row], index: int, width: int) -> bool:
    """Return whether that row is data with a bad cell, which must be reported and not skipped."""
    cells = rows[index].cells
    if len(cells) != width or 2 * sum(map(is_datum, cells)) < width:
        return False
    # With a word in front it is a total or a remark, unless it comes right under the header.
    previous = rows[index - 1].cells if index else []
    is_under_header = len(previous) == width and all(previous) and not any(map(is_datum, previous))
    return is_datum(cells[0]) or is_under_header


def _preamble_length(rows: list[Row], options: Options) -> int:
    """Return how many rows at the top of one column of numbers are an instrument's preamble.

    That is the longest opening stretch that is mostly words and ends in a word. A preamble may
    hold numbers too, so the first number does not end it.
    """
    searched_rows = rows[: min(LONGEST_PREAMBLE, len(rows) // 2)]
    cells = [row.cells[0] for row in searched_rows if row.cells]
    is_word = np.array(
        [not (marks_of(cell) or is_missing(cell, options.missing)) for cell in cells], bool
    )
    word_counts = np.cumsum(is_word)
    lengths = np.arange(len(cells)) + 1
    could_end = is_word & (word_counts >= SHORTEST_PREAMBLE) & (2 * word_counts > lengths)
    if not could_end.any() or is_word[-1]:
        return 0
    return int(lengths[could_end][-1])


def _header_in_comments(comments: list[Row], first_data_line: int, width: int) -> Header:
    """Return the header that the comments above the data give, where NumPy writes it."""
    above = [row for row in comments if row.line < first_data_line and not is_rule(row.cells)]
    if names := declared_names([row.cells for row in above], width):
        return Header(names, [])
    # A line may be split in two ways, of which that with a cell for each column counts.
    cells_by_line = {row.line: row.cells for row in above if len(row.cells) == width}
    nearest_lines = sorted({row.line for row in above})[-HEADER_ROWS:]
    candidates = [cells_by_line[line] for line in nearest_lines if line in cells_by_line]
    return find_header(candidates, width, may_be_prose=True)


def _note_on_skipped(rows: list[Row], header: Header) -> list[str]:
    """Return a note that lists these rows, but for blank ones and the names, if any are left."""
    lines = [str(row.line) for row in rows if any(row.cells) and row.cells is not header.names]
    if not lines:
        return []
    return [f"Lines that are not data were skipped: {', '.join(lines[:MAX_LISTED_LINES])}."]


def _split_into_columns(rows: list[Row], width: int, aligned: bool) -> list[list[str]]:
    """Return the cells of each column. Only `aligned` rows may be short, and end in blanks."""
    for line, cells in rows:
        if any(cells[width:]) or (len(cells) < width and not aligned):
            raise InputError(
                f"line {line} has {len(cells)} fields, and the others {width}. Correct it, or set "
                "--delimiter."
            )
    return [
        [row.cells[column] if column < len(row.cells) else "" for row in rows]
        for column in range(width)
    ]


def _column_names(header: Header, cells_by_column: list[list[str]]) -> list[str]:
    """Return a distinct name for each column, even if the header is absent or one name short."""
    width = len(cells_by_column)
    names = list(header.names)
    if len(names) == width - 1:
        names.insert(_unnamed_position(cells_by_column), "")
    return unique_names(names or [""] * width)


def _unnamed_position(cells_by_column: list[list[str]]) -> int:
    """Return the position of the column that has no name, where the header is one name short."""
    if not any(cells_by_column[-1]):
        return len(cells_by_column) - 1  # Each row ends in a delimiter.
    for position, cells in enumerate(cells_by_column):
        if CLOCK.fullmatch(cells[0]):
            return position  # A date and a time of day share one name.
    return 0  # R leaves its row names unnamed.


def _column_units(header: Header, width: int) -> list[str]:
    """Return each column's unit without brackets, or blanks unless the header has one for each."""
    if len(header.units) != width:
        return [""] * width
    # An oscilloscope gives the unit of its sample numbers as "Sequence".
    return [
        "samples" if unit.lower() == "sequence" else unit.strip("()[]") for unit in header.units
    ]


def _stated_fill_values(above: list[Row], below: list[Row]) -> list[str]:
    """Return the fill value of a table of NOAA PSL, or nothing for any other.

    Such a table opens with its first and last year, and closes with its fill value.
    """
    opens_with_years = len(above) == 1 and [len(cell) for cell in above[0].cells] == [4, 4]
    if opens_with_years and below and len(below[0].cells) == 1:
        return list(below[0].cells)
    return []
