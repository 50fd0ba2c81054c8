"""Find the header and the data among rows of text cells, and give each column a type."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopspec.checks.limits import FEWEST_SAMPLES
from koopspec.errors import InputError
from koopspec.reading.tables.columns import Column, Options, Table, unique_names
from koopspec.reading.tables.dates import (
    CLOCK,
    is_date,
    note_on_dates,
    parse_clocks,
    parse_dates,
    zone_of,
)
from koopspec.reading.tables.headers import declared_names, header_among, is_rule
from koopspec.reading.tables.numbers import evident_mark, is_missing, marks_of, parse_numbers

SAMPLE_ROWS = 300
LONGEST_PREAMBLE = 200
FLAGGED, FEW = re.compile(r"([+-]?\d+(?:[.,]\d+)?) +[A-Z]"), 0.05
"""A logger marks an event by a letter after a number. So few of them cannot be units."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_value(cell: str) -> bool:
    return is_missing(cell) or is_datum(cell)


def is_datum(cell: str) -> bool:
    return bool(marks_of(cell) or is_date(cell) or CLOCK.fullmatch(cell))


def table_of(
    source: str,
    rows: list[Row],
    comments: list[Row],
    options: Options,
    notes: list[str],
    aligned: bool = True,
) -> Table:
    """`aligned` is False where white space separates the cells, so that none can be empty."""
    if options.transpose:
        width = max((len(row.cells) for row in rows), default=0)
        grid = zip(*(row.cells + [""] * (width - len(row.cells)) for row in rows), strict=True)
        rows = [Row(number + 1, list(cells)) for number, cells in enumerate(grid)]
    top = next((k for k, row in enumerate(rows) if any(map(is_datum, row.cells))), 0)
    rows = [row for row in rows[:top] if not is_rule(row.cells)] + rows[top:]
    filled = [row for row in rows if any(row.cells)]
    sample = filled[len(filled) // 4 :: max(1, len(filled) // SAMPLE_ROWS)]
    if not any(is_datum(cell) for row in sample for cell in row.cells):
        raise InputError("it holds no rows of numbers. Check the file, and --delimiter.")
    width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    labelled = not any(is_datum(row.cells[0]) for row in filled)
    looks_across = labelled or len(filled) < FEWEST_SAMPLES
    if width > max(len(filled), 20) and looks_across and not (options.transpose or options.field):
        raise InputError(
            f"it has {len(filled)} rows and {width} columns. If time runs across, add --transpose."
        )
    valued = [
        j
        for j in range(width)
        if _mostly_data([row.cells[j] for row in sample if j < len(row.cells)])
    ]

    def is_data(row: Row) -> bool:
        cells = [row.cells[j] for j in valued if j < len(row.cells)]
        present = [cell for cell in cells if not is_missing(cell, options.missing)]
        return (
            all(map(is_datum, present))
            and bool(present or any(cells))
            and 2 * len(row.cells) > width
        )

    first, last = _extent(rows, is_data, width)
    cautions = []
    if width == 1 and (preamble := _preamble(rows[:last], options)) > first:
        first = preamble
        cautions.append(
            f"The lines above line {rows[first].line} were skipped, as an instrument's preamble. "
            "--skip sets how many."
        )
    above = [row for row in rows[:first] if any(row.cells)]
    header, units = header_among([row.cells for row in above], width, loose=not aligned)
    guessed = not header
    if guessed:  # NumPy writes the names in a comment.
        remarks = [r for r in comments if r.line < rows[first].line and not is_rule(r.cells)]
        # A line may be split in two ways, of which that with a cell for each column counts.
        fitting = {line: cells for line, cells in remarks if len(cells) == width}
        nearest = sorted({row.line for row in remarks})[-3:]
        header, units = header_among([fitting[k] for k in nearest if k in fitting], width, True)
        if declared := declared_names([row.cells for row in remarks], width):
            header, units = declared, []
    if skipped := [
        row.line for row in (*above, *rows[last:]) if any(row.cells) and row.cells is not header
    ]:
        notes.append(f"Lines that are not data were skipped: {', '.join(map(str, skipped[:8]))}.")
    body = [row for row in rows[first:last] if row.cells != header and row.cells != units]
    width = max(width, len(header))
    for line, cells in body:
        if any(cells[width:]) or (len(cells) < width and not aligned):
            raise InputError(
                f"line {line} has {len(cells)} fields, and the others {width}. Correct it, or set "
                "--delimiter."
            )
    cells_by_column = [
        [row.cells[j] if j < len(row.cells) else "" for row in body] for j in range(width)
    ]
    if len(header) == width - 1 and not any(cells_by_column[-1]):
        header = [*header, ""]
    elif len(header) == width - 1:  # R leaves row names unnamed; a date and a time share a name.
        clocks = [j for j, cells in enumerate(cells_by_column) if CLOCK.fullmatch(cells[0])]
        place = clocks[0] if clocks else 0
        header = [*header[:place], "", *header[place:]]
    lines = np.array([row.line for row in body])
    names = unique_names(header or [""] * width)
    mark = evident_mark(cell for row in sample for cell in row.cells)
    units = units if len(units) == width else [""] * width
    units = ["samples" if unit.lower() == "sequence" else unit for unit in units]
    columns = [
        replace(
            typed_column(name, unit.strip("()[]"), cells, lines, mark, options), guessed=guessed
        )
        for name, unit, cells in zip(names, units, cells_by_column, strict=True)
    ]
    # NOAA PSL's tables open with their first and last year, and close with their fill value.
    spans_years = len(above) == 1 and [len(cell) for cell in above[0].cells] == [4, 4]
    fill = [row.cells[0] for row in rows[last : last + spans_years] if len(row.cells) == 1]
    return Table(source, columns, lines, notes, cautions=cautions, fill=fill)


def _mostly_data(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_datum, present)) > len(present)


def _preamble(rows: list[Row], options: Options) -> int:
    """How many rows over one column of numbers are mostly something else. One bad cell is none."""
    head = [row.cells[0] for row in rows[: min(LONGEST_PREAMBLE, len(rows) // 2)] if row.cells]
    others = np.array([not (marks_of(c) or is_missing(c, options.missing)) for c in head], bool)
    counts = np.cumsum(others)
    ends = np.flatnonzero(others & (counts >= 3) & (2 * counts > np.arange(len(head)) + 1))
    return int(ends[-1]) + 1 if len(ends) and not others[-1] else 0


def _extent(rows: list[Row], is_data: Callable[[Row], bool], width: int) -> tuple[int, int]:
    """The slice of rows between the header and any footer."""

    def is_spoilt(index: int) -> bool:
        """A row of data with a bad cell, which must be reported and not skipped."""
        cells = rows[index].cells
        if len(cells) != width or 2 * sum(map(is_datum, cells)) < width:
            return False
        # With a word in front it is a total or a remark, unless it comes right under the header.
        over = rows[index - 1].cells if index else []
        under_header = len(over) == width and all(over) and not any(map(is_datum, over))
        return is_datum(cells[0]) or under_header

    first = next((index for index, row in enumerate(rows) if is_data(row)), None)
    if first is None:
        raise InputError("no row holds only numbers and dates. Check --delimiter and --missing.")
    numbered = [*map(str, range(width))]  # The names that pandas gives to unnamed columns.
    if width > 1 and rows[0].cells in (numbered, ["", *numbered[:-1]]):
        first = int(any("." in cell for row in rows[1:20] for cell in row.cells))
    else:
        while first > 0 and is_spoilt(first - 1):
            first -= 1
    last = len(rows)
    while last > first + 1 and not is_data(rows[last - 1]) and not is_spoilt(last - 1):
        last -= 1
    return first, last


def typed_column(
    name: str,
    unit: str,
    cells: list[str],
    lines: np.ndarray,
    table_mark: str | None,
    options: Options,
) -> Column:
    """The cells as numbers, dates, times of day or text, whichever most of them are."""
    sample = [
        cell
        for cell in cells[:: max(1, len(cells) // SAMPLE_ROWS)]
        if not is_missing(cell, options.missing)
    ]
    counts = {
        "number": sum(bool(marks_of(cell)) for cell in sample),
        "date": sum(map(is_date, sample)),
        "time of day": sum(bool(CLOCK.fullmatch(cell)) for cell in sample),
    }
    kind = max(counts, key=lambda key: counts[key])
    if 2 * counts[kind] < len(sample):
        return Column(name, np.array(cells, dtype=object))
    if kind == "number":
        mark = options.decimal or evident_mark(sample) or table_mark
        if mark is None and (grouped := next((cell for cell in sample if "," in cell), None)):
            fault = (
                f"in column {name}, the comma of {grouped} may mark decimals or thousands. Say "
                "which with --decimal , or --decimal ."
            )
            return Column(name, parse_numbers(cells, ",", options.missing)[0], fault)
        values, wrong = parse_numbers(cells, mark or ".", options.missing)
        flagged = [FLAGGED.fullmatch(cells[row]) for row in wrong]
        if wrong and all(flagged) and len(wrong) < FEW * len(cells):
            values[wrong] = parse_numbers([m[1] for m in flagged if m], mark or ".", ())[0]
            note = f"In {name}, {len(wrong)} numbers such as {cells[wrong[0]]} lost their flag."
            return Column(name, values, unit=unit, note=note)
    else:
        values = parse_dates(cells, options.date_order) if kind == "date" else parse_clocks(cells)
        wrong = [
            row
            for row in np.flatnonzero(np.isnan(values)).tolist()
            if not is_missing(cells[row], options.missing)
        ]
        unit = "" if kind == "date" else "clock"
    if not wrong and kind == "date":
        return Column(name, values, note=note_on_dates(cells, values), zone=zone_of(cells))
    if not wrong:
        return Column(name, values, unit=unit)
    fault = (
        f"line {lines[wrong[0]]} has {cells[wrong[0]]!r} in column {name}, which is not a {kind} "
        "like the rest. Correct it, or declare it with --missing."
    )
    return Column(name, values, fault, unit)
