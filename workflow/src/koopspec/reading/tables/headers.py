"""Tell the names and the units of columns from the other lines above a table."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from koopspec.reading.tables.time_names import CALENDAR_NAMES, may_name_a_time

HEADER_ROWS = 3
"""The header lies within so many rows of the data: names, units, and a logger's statistics."""

UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%]?|.*[°/^²µ].*|[kmnch]?(?:[smgVAWNJKCFhd]|Hz|Pa|bar)|dB|(?i:deg.*|units?|"
    r"utc|y{2,4}.*|yr|mo|dy|hr|mn|a\.?u\.?|rad|psu|ppm|rpm|min|sec|sequence|celsius|"
    r"kelvin|(?:second|minute|hour|day|month|year|meter|metre|volt|amp(?:ere)?|watt)s?)"
)
"""A cell of a row of units: a blank, anything in brackets, or a common symbol or name."""

NAMES_KEYWORD = re.compile(r"(?i)(?:! )?(?:fields|columns|variables)(?::| ?=)?")
"""The word after which a comment lists the columns, as in "#! FIELDS time phi"."""

TIME_WORD = re.compile(r"(?i)(time|date|t\b|year\b|yr\b)")
"""A row that begins so is likely to hold names."""

RULE = re.compile(r"[-=_~+:*| ]{2,}|[-=]|\d+[sdnSDN]")
"""Dashes under a name, or its width and type as an RDB file gives them."""

PROSE = re.compile(
    r"(?i:\b(?:the|of|by|from|and|for|with|is|are|was|were|this|these)\b|\w (?:in|at|on|to) \w)"
    r"|[a-z]{3}[.!]$|^\w+: |^[A-Z][a-z]{2,}(?: [a-z]{3,}){2,}$"
)
"""The signs of a sentence: small words, a full stop, "Key: value", or one capital in front."""


class Header(NamedTuple):
    """The rows that describe a table's columns. Either is empty if the table has none."""

    names: list[str]
    units: list[str]


def is_rule(cells: list[str]) -> bool:
    """Return whether the row only underlines the header."""
    filled = [cell for cell in cells if cell]
    return any(len(cell) > 1 for cell in filled) and all(map(RULE.fullmatch, filled))


def find_header(rows: Sequence[list[str]], width: int, may_be_prose: bool) -> Header:
    """Return the header among the last of the rows above a table of `width` columns.

    It is a row of names over a row of units if there is such a pair, and otherwise the lowest row
    that could be names. Set `may_be_prose` if a sentence could have split into a cell for each
    column, as it does at white space.
    """

    def could_be_names(cells: list[str]) -> bool:
        is_mostly_filled = 2 * sum(map(bool, cells)) > width
        is_unnamed_index_and_name = width == 2 and cells[0] == ""
        if may_be_prose and _is_prose(cells):
            return False
        return is_mostly_filled or is_unnamed_index_and_name

    candidates = [cells for cells in rows[-HEADER_ROWS:] if _fits_width(cells, width)]
    for upper, lower in pairwise(candidates):
        # A logger may put a row of statistics under the units, and leave the time's cell empty.
        ends_header = lower is candidates[-1] or not candidates[-1][0]
        if ends_header and could_be_names(upper) and _are_names_and_units(upper, lower, width):
            return Header(upper, lower)
    for cells in reversed(candidates):
        if could_be_names(cells):
            return Header(cells, [])
    return Header([], [])


def declared_names(comments: Sequence[list[str]], width: int) -> list[str]:
    """Return the `width` names that a comment lists after a keyword such as "Fields:", if any."""
    for cells in comments:
        if len(cells) > width and NAMES_KEYWORD.fullmatch(" ".join(cells[:-width])):
            return cells[-width:]
    return []


def _fits_width(cells: list[str], width: int) -> bool:
    """Return whether a row could head `width` columns: it may be one short, or have extra cells."""
    if not any(cells) or len(cells) < width - 1:
        return False
    # Over a single column, a row of several cells is a title.
    return width > 1 or not any(cells[1:])


def _is_prose(cells: list[str]) -> bool:
    """Return whether the row reads as a sentence, and does not begin with the name of a time."""
    begins_with_time = TIME_WORD.match(cells[0]) or may_name_a_time(cells[0])
    return not begins_with_time and bool(PROSE.search(" ".join(cells)))


def _are_names_and_units(upper: list[str], lower: list[str], width: int) -> bool:
    """Return whether the lower row holds the units of the upper: half its cells look like units."""
    if len(upper) != len(lower) or upper[0].endswith(":"):
        return False
    # A row that begins with a time holds the names, but "yr" under "YY" is a unit.
    if TIME_WORD.match(lower[0]) and not CALENDAR_NAMES["year"].fullmatch(upper[0]):
        return False
    cells = lower[:width]
    return 2 * sum(bool(UNIT.fullmatch(cell)) for cell in cells) >= len(cells)
