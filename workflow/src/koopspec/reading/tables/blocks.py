"""Find the table in what a program or an instrument wrote: among its settings and its messages."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise, takewhile

from koopspec.reading.tables.cells import LONGEST_PREAMBLE, Row, is_datum, is_value, table_of
from koopspec.reading.tables.clocks import find_time
from koopspec.reading.tables.columns import Options, Table
from koopspec.reading.tables.numbers import marks_of, parse_numbers
from koopspec.reading.tables.segments import with_segments

SAMPLED, LONG = 7, 50_000
"""A file of over LONG lines is searched only if one line in SAMPLED shows words between rows."""
LENGTH = re.compile(r"(?i)samples:?")
STEP = re.compile(r"(?i)(?:delta[_ ]?[xt]|dt|x ?increment|sampl(?:e|ing)[_ ]interval):?")


def table_among(
    source: str, rows: list[Row], comments: list[Row], options: Options, aligned: bool
) -> Table:
    """The rows of numbers under the heading that has the most of them, however often it recurs."""
    kept = rows if options.transpose else _under_heading(rows, aligned)
    skipped = f"{len(rows) - len(kept)} lines around the table were skipped."
    notes = [skipped] if kept != rows else []
    table = table_of(source, kept, comments, options, notes, aligned)
    above = [*takewhile(lambda row: row.line < table.lines[0], rows)]
    if not (step := _stated(STEP, above)):
        return table
    table = replace(table, dt=step, notes=[*table.notes, f"The file states a step of {step:g}."])
    if find_time(table.columns, None, guess=True)[0]:
        return table
    return with_segments(table, int(_stated(LENGTH, above)), options)


def _stated(key: re.Pattern[str], rows: list[Row]) -> float:
    """The positive number after that key, or 0."""
    cells = (c[1] for _, c in rows if len(c) > 1 and key.fullmatch(c[0]) and marks_of(c[1]))
    cell = next(cells, "0")
    return max(float(parse_numbers([cell], "," if "," in cell else ".", ())[0][0]), 0.0)


def _under_heading(rows: list[Row], aligned: bool) -> list[Row]:
    if len(rows) < 3 or (rows[-1].cells[0] if aligned else len(rows) > LONG and _is_plain(rows)):
        return rows
    numeric = [_is_numeric(row.cells) for row in rows]
    starts = [k for k in range(1, len(rows)) if numeric[k] and not numeric[k - 1]]
    starts = [k for k in starts if _heads(rows[k - 1].cells, rows[k].cells)]
    sizes = Counter[tuple[str, ...]]()
    for start, end in pairwise([*starts, len(rows)]):
        sizes[tuple(rows[start - 1].cells)] += sum(numeric[start:end])
    if not sizes:
        return rows
    heading = [*sizes.most_common(1)[0][0]]
    first, *later = (k for k in starts if rows[k - 1].cells == heading)
    if not aligned and (later or 2 * sum(numeric) < len(rows)):  # A log, with runs between words.
        width = len(rows[first].cells)
        if any(numeric[k] and len(rows[k].cells) == width for k in range(first)):
            return rows
        body = [k for k in range(first, len(rows)) if numeric[k]]
        # A run that carries on begins by repeating the last step.
        again = {
            b for a, b in pairwise(body) if b in later and rows[a].cells[0] == rows[b].cells[0]
        }
        return [rows[k] for k in (first - 1, *body) if k not in again]
    if rows[first].cells[0]:
        return rows
    return [row for row in rows[:first] if not _is_setting(row.cells)] + rows[first:]


def _is_setting(cells: list[str]) -> bool:
    return not is_value(cells[0]) and any(map(is_datum, cells))


def _is_plain(rows: list[Row]) -> bool:
    return all(is_value(row.cells[0]) for row in rows[LONGEST_PREAMBLE::SAMPLED])


def _is_numeric(cells: list[str]) -> bool:
    return is_value(cells[0]) and 2 * sum(map(is_datum, cells[:20])) > len(cells[:20])


def _heads(names: list[str], values: list[str]) -> bool:
    return len(values) > 1 and 0 <= len(names) - len(values) <= 1 and not any(map(is_value, names))
