"""Split the rows of a LabVIEW measurement file into segments, each under a header of tagged rows.

A position is the index of a cell in its row, from 0.
"""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

from koopspec.reading.omissions import not_read
from koopspec.reading.tables.cells import Row, is_value
from koopspec.reading.tables.columns import unique_names
from koopspec.reading.tables.numbers import marks_of

X_VALUE = "X_Value"
"""The name of a column of times. The row that begins with it is the last of a header."""

START_OF_SPECIAL = "***Start_Special***"
END_OF_SPECIAL = "***End_Special***"

PLAIN_NUMBER = re.compile(r"[+-]?\d*[.,]?\d*(?:[eE][+-]?\d+)?")
"""A number without separators of thousands, which `Decimal` reads once its mark is a point."""


@dataclass(frozen=True, eq=False)
class Segment:
    """One header, and the rows up to the next."""

    tags: dict[str, list[str]]
    """The cells of each row of the header, which stand above the columns that they describe."""
    heading: list[str]
    """The names of the columns."""
    rows: list[Row] = field(default_factory=list)

    @cached_property
    def width(self) -> int:
        """The number of columns, without that of comments."""
        last_named = max(position for position, name in enumerate(self.heading) if name)
        return last_named if self.heading[last_named] == "Comment" else last_named + 1

    @cached_property
    def channels(self) -> dict[str, int]:
        """The position of each channel, by its name."""
        positions = [
            position for position in range(self.width) if self.heading[position] != X_VALUE
        ]
        names = unique_names([self.heading[position] for position in positions])
        return dict(zip(names, positions, strict=True))

    @property
    def x_positions(self) -> list[int]:
        """The positions of the columns of times. Each serves the channels up to the next."""
        return [position for position in range(self.width) if self.heading[position] == X_VALUE]

    def cells(self, position: int) -> list[str]:
        """Return one column's cells, with an empty one for each row that is too short."""
        return [row.cells[position] if position < len(row.cells) else "" for row in self.rows]

    def tag(self, name: str, position: int) -> str:
        """Return what the header states for the channel at this position, or an empty string."""
        cells = self.tags.get(name, [])
        return cells[position] if position < len(cells) else ""

    def number(self, name: str, position: int) -> Decimal:
        """Return the number that a tag states, with its written digits, or 0 if it states none."""
        cell = self.tag(name, position)
        if marks_of(cell) and PLAIN_NUMBER.fullmatch(cell):
            return Decimal(cell.replace(",", "."))
        return Decimal(0)


def split_segments(rows: list[Row]) -> tuple[list[Segment], list[str], list[str]]:
    """Return the segments that hold data, and the notes and the cautions on all else in the file.

    A segment is a header and the rows of data under it. A header is tagged rows, which begin with a
    word such as Delta_X, and then a heading, which begins with X_Value and names the columns.
    Tagged rows that are followed by data or by the end of the file, and no heading, are strays.
    """
    rows, special_lines = _without_special_blocks(rows)
    segments: list[Segment] = []
    pending_tags: dict[str, Row] = {}
    stray_rows: list[Row] = []
    for row in rows:
        first_cell = row.cells[0]
        if first_cell == X_VALUE:
            # A header states only what has changed since the one before it.
            inherited = segments[-1].tags if segments else {}
            stated = {tag: tagged_row.cells for tag, tagged_row in pending_tags.items()}
            segments.append(Segment(inherited | stated, row.cells))
            pending_tags = {}
        elif not is_value(first_cell):
            pending_tags[first_cell] = row
        elif segments and any(row.cells):
            segments[-1].rows.append(row)
            stray_rows += pending_tags.values()
            pending_tags = {}
    stray_rows += pending_tags.values()

    notes = [
        *not_read(f"the special block on line {line}" for line in special_lines),
        *not_read(f"the comment on line {line}" for line in _comment_lines(segments)),
    ]
    stray_lines = [row.line for row in stray_rows]
    cautions = not_read(stray_lines, "these lines are neither data nor part of a whole header")
    return [segment for segment in segments if segment.rows and segment.channels], notes, cautions


def _without_special_blocks(rows: list[Row]) -> tuple[list[Row], list[int]]:
    """Return the rows outside the special blocks, and the line on which each block begins."""
    ordinary_rows = []
    start_lines = []
    in_block = False
    for row in rows:
        if in_block:
            in_block = row.cells[0] != END_OF_SPECIAL
        elif row.cells[0] == START_OF_SPECIAL:
            in_block = True
            start_lines.append(row.line)
        else:
            ordinary_rows.append(row)
    return ordinary_rows, start_lines


def _comment_lines(segments: list[Segment]) -> list[int]:
    """Return the lines of the rows that hold anything after their last channel."""
    lines = []
    for segment in segments:
        lines += [row.line for row in segment.rows if any(row.cells[segment.width :])]
    return lines
