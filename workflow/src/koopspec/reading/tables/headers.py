"""Tell the names and the units of columns from the other lines above a table."""

import re
from collections.abc import Sequence
from itertools import pairwise

from koopspec.reading.tables.clocks import CALENDAR, may_name_a_time

UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%]?|.*[°/^²µ].*|[kmnch]?(?:[smgVAWNJKCFhd]|Hz|Pa|bar)|dB|(?i:deg.*|units?|"
    r"utc|y{2,4}.*|yr|mo|dy|hr|mn|a\.?u\.?|rad|psu|ppm|rpm|min|sec|sequence|celsius|"
    r"kelvin|(?:second|minute|hour|day|month|year|meter|metre|volt|amp(?:ere)?|watt)s?)"
)
DECLARES = re.compile(r"(?i)(?:! )?(?:fields|columns|variables)(?::| ?=)?")
TIME_WORD = re.compile(r"(?i)(time|date|t\b|year\b|yr\b)")
RULE = re.compile(r"[-=_~+:*| ]{2,}|[-=]|\d+[sdnSDN]")
"""Dashes under a name, or its width and type as an RDB file gives them."""
PROSE = re.compile(
    r"(?i:\b(?:the|of|by|from|and|for|with|is|are|was|were|this|these)\b|\w (?:in|at|on|to) \w)"
    r"|[a-z]{3}[.!]$|^\w+: |^[A-Z][a-z]{2,}(?: [a-z]{3,}){2,}$"
)

Cells = list[str]


def is_rule(cells: Cells) -> bool:
    filled = [cell for cell in cells if cell]
    return any(len(cell) > 1 for cell in filled) and all(map(RULE.fullmatch, filled))


def header_among(rows: Sequence[Cells], width: int, loose: bool) -> tuple[Cells, Cells]:
    """The names and the units, either of which may be empty.

    The rows are `loose` if any sentence might have split into as many cells as they have.
    """

    def fits(cells: Cells) -> bool:
        used = len(cells) - next((k for k, cell in enumerate(cells[::-1]) if cell), 0)
        return width - 1 <= len(cells) and used <= max(width, len(cells) * (width > 1))

    def names_columns(cells: Cells) -> bool:
        filled = 2 * sum(map(bool, cells)) > width or (width == 2 and cells[0] == "")
        return filled and not (loose and _is_prose(cells))

    candidates = [cells for cells in rows[-3:] if any(cells) and fits(cells)]
    for upper, lower in pairwise(candidates):
        # A logger may put a row of statistics under the units, and leave the time's cell empty.
        last = lower is candidates[-1] or not candidates[-1][0]
        if last and names_columns(upper) and _are_units(upper, lower, width):
            return upper, lower
    return next(filter(names_columns, candidates[::-1]), []), []


def declared_names(remarks: Sequence[Cells], width: int) -> Cells:
    """Those that comments list after a keyword."""
    for cells in remarks:
        if len(cells) > width and DECLARES.fullmatch(" ".join(cells[:-width])):
            return cells[-width:]
    return []


def _is_prose(cells: Cells) -> bool:
    timed = TIME_WORD.match(cells[0]) or may_name_a_time(cells[0])
    return not timed and bool(PROSE.search(" ".join(cells)))


def _are_units(upper: Cells, lower: Cells, width: int) -> bool:
    timed = TIME_WORD.match(lower[0]) and not re.fullmatch(CALENDAR["year"], upper[0], re.I)
    if len(upper) != len(lower) or upper[0].endswith(":") or timed:
        return False
    return 2 * sum(bool(UNIT.fullmatch(cell)) for cell in lower[:width]) >= len(lower[:width])
