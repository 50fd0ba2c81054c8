"""Tell what a cell of text holds, and parse a column of cells as numbers, dates or times of day."""

import re

import numpy as np

from koopspec.reading.tables.columns import TIME_OF_DAY, Column, Options
from koopspec.reading.tables.dates import (
    CLOCK,
    is_date,
    note_on_dates,
    parse_clocks,
    parse_dates,
    zone_of,
)
from koopspec.reading.tables.numbers import evident_mark, is_missing, marks_of, parse_numbers

SAMPLE_ROWS = 300
"""About so many rows, evenly spread, decide a table's layout and types. All would be slow."""

FLAGGED_NUMBER = re.compile(r"([+-]?\d+(?:[.,]\d+)?) +[A-Z]")
"""A logger marks an event by a letter after a number, as in "71 M"."""

MAX_FLAGGED_FRACTION = 0.05
"""If fewer of a column's cells than this end in a letter, the letters cannot be units."""


def is_datum(cell: str) -> bool:
    """Return whether the cell holds a number, a date or a time of day."""
    return bool(marks_of(cell) or is_date(cell) or CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Return whether the cell holds a datum or marks a missing one."""
    return is_missing(cell) or is_datum(cell)


def typed_column(
    name: str,
    unit: str,
    cells: list[str],
    lines: np.ndarray,
    table_mark: str | None,
    options: Options,
) -> Column:
    """Return the cells as numbers, dates or times of day if half are such, or else as text.

    A cell that is unlike the rest becomes the column's `fault`: a message that is raised only if
    the column is used.

    Args:
        name: The column's name.
        unit: The unit that the header gives it. Only numbers keep it.
        cells: Its text, a cell for each row.
        lines: Each row's line in the file, for messages.
        table_mark: The decimal mark of the whole table, in case this column does not show one.
        options: The user's settings for missing values, decimals and dates.
    """
    stride = max(1, len(cells) // SAMPLE_ROWS)
    sample = [cell for cell in cells[::stride] if not is_missing(cell, options.missing)]
    # `marks_of` gives the decimal marks under which a cell is a number, and none for other text.
    number_count = sum(bool(marks_of(cell)) for cell in sample)
    date_count = sum(map(is_date, sample))
    clock_count = sum(bool(CLOCK.fullmatch(cell)) for cell in sample)
    largest_count = max(number_count, date_count, clock_count)

    if 2 * largest_count < len(sample):
        return Column(name, np.array(cells, dtype=object))
    if number_count == largest_count:
        mark = options.decimal or evident_mark(sample) or table_mark
        with_commas = [cell for cell in sample if "," in cell]
        if mark is None and with_commas:
            fault = (
                f"in column {name}, the comma of {with_commas[0]} may mark decimals or thousands. "
                "Say which with --decimal , or --decimal ."
            )
            values, _ = parse_numbers(cells, ",", options.missing)
            return Column(name, values, fault)
        return _number_column(name, unit, cells, lines, mark or ".", options)
    if date_count == largest_count:
        return _date_column(name, cells, lines, options)
    return _clock_column(name, cells, lines, options)


def _number_column(
    name: str, unit: str, cells: list[str], lines: np.ndarray, mark: str, options: Options
) -> Column:
    """Return the cells as numbers with this decimal mark. A few may carry a logger's flag."""
    values, bad_rows = parse_numbers(cells, mark, options.missing)
    if not bad_rows:
        return Column(name, values, unit=unit)

    matches = [FLAGGED_NUMBER.fullmatch(cells[row]) for row in bad_rows]
    if all(matches) and len(bad_rows) < MAX_FLAGGED_FRACTION * len(cells):
        without_flags = [match[1] for match in matches if match]
        values[bad_rows], _ = parse_numbers(without_flags, mark, ())
        note = f"In {name}, {len(bad_rows)} numbers such as {cells[bad_rows[0]]} lost their flag."
        return Column(name, values, unit=unit, note=note)
    return Column(name, values, _describe_fault(name, "number", cells, lines, bad_rows[0]), unit)


def _date_column(name: str, cells: list[str], lines: np.ndarray, options: Options) -> Column:
    """Return the cells as dates in UTC."""
    dates = parse_dates(cells, options.date_order)
    if bad_rows := _unparsed_rows(cells, dates, options):
        return Column(name, dates, _describe_fault(name, "date", cells, lines, bad_rows[0]))
    return Column(name, dates, note=note_on_dates(cells, dates), zone=zone_of(cells))


def _clock_column(name: str, cells: list[str], lines: np.ndarray, options: Options) -> Column:
    """Return the cells as seconds since midnight."""
    seconds = parse_clocks(cells)
    fault = None
    if bad_rows := _unparsed_rows(cells, seconds, options):
        fault = _describe_fault(name, "time of day", cells, lines, bad_rows[0])
    return Column(name, seconds, fault, TIME_OF_DAY)


def _unparsed_rows(cells: list[str], values: np.ndarray, options: Options) -> list[int]:
    """Return the rows that gave no value, although their cells do not mark a missing one."""
    empty_rows = np.flatnonzero(np.isnan(values)).tolist()
    return [row for row in empty_rows if not is_missing(cells[row], options.missing)]


def _describe_fault(name: str, kind: str, cells: list[str], lines: np.ndarray, row: int) -> str:
    return (
        f"line {lines[row]} has {cells[row]!r} in column {name}, which is not a {kind} "
        "like the rest. Correct it, or declare it with --missing."
    )
