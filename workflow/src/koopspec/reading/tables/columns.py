"""The form that every reader gives: a table of named, typed columns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

UNNAMED = re.compile(r"column \d+")
"""The name that `unique_names` gives to a column that has none."""

TIME_OF_DAY = "clock"
"""The unit of a column of times of day, whose values are seconds since midnight."""

NAME_JOINER = " + "
"""A time that is made of several columns has all their names, as in "year + month"."""


@dataclass(frozen=True)
class Options:
    """What the user has settled about their files. The rest is worked out.

    Each field is the flag of the same name of `koopspec inspect` or `koopspec analyze`.
    """

    columns: Sequence[str] | None = None
    time: str | None = None
    trajectory: str | None = None
    dt: float | None = None
    periodic: Sequence[str] = ()
    variable: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: Sequence[str] = ()
    transpose: bool = False
    errors: Sequence[str] | None = None
    field: bool = False
    skip: int | None = None
    inputs: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Column:
    """A named column of numbers, dates or text. Columns compare by identity."""

    name: str
    values: np.ndarray
    """Floats with NaN where one is missing, dates with NaT, or strings."""
    fault: str | None = None
    """What is wrong with its cells. That is an error only if the column is used."""
    unit: str = ""
    note: str = ""
    """What a reader should be told if the column is used."""
    zone: Any = None
    """Dates are in UTC, and this is the time zone that they came in."""
    clocked: bool = False
    """Whether the type of the times gave `unit`, as that of durations does, and no mere name."""
    counted: bool = False
    """Whether the values are row numbers, so that any that is skipped is a gap."""
    name_is_guessed: bool = False
    """Whether the name may be no more than a word of a comment."""

    @property
    def is_number(self) -> bool:
        return self.values.dtype.kind == "f"

    @property
    def is_date(self) -> bool:
        return self.values.dtype.kind == "M"

    @property
    def is_whole(self) -> bool:
        """Whether its numbers are all whole, or missing."""
        return not np.nan_to_num(self.values % 1).any()

    @property
    def source_names(self) -> list[str]:
        """The names of the columns that it was joined from, or else its own."""
        return self.name.split(NAME_JOINER)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length, before any is known to be the time or a measurement."""

    source: str
    """The name of the file or the object, for messages."""
    columns: list[Column]
    lines: np.ndarray
    """Each row's number in the file, for messages."""
    notes: list[str] = field(default_factory=list)
    """Sentences on how it was read."""
    dt: float | None = None
    """A time step that the file states by itself."""
    cautions: list[str] = field(default_factory=list)
    """The notes that tell of something changed or left out."""
    fill: Sequence[str] = ()
    """Numbers that the file itself declares to mean missing."""
    roles: dict[str, Any] = field(default_factory=dict)
    """Fields of `Options` that the source settles by itself, as named dimensions do."""
    index: np.ndarray | None = None
    """A DataFrame's index, as numbers."""
    unit: str = ""
    """The unit of the times or of `dt`, if the file states it apart from the columns."""


def unique_names(names: Sequence[str]) -> list[str]:
    """Return distinct names: a blank becomes `column N`, and a repeat gains .1, .2 as in pandas."""
    repeat_counts: Counter[str] = Counter()
    taken: dict[str, None] = {}  # A set that keeps its order.
    for position, given in enumerate(names, start=1):
        stem = " ".join(given.split()) or f"column {position}"
        name = stem
        while name in taken:
            repeat_counts[stem] += 1
            name = f"{stem}.{repeat_counts[stem]}"
        taken[name] = None
    return list(taken)


def joined_name(columns: Iterable[Column]) -> str:
    """Return the name of a time that is made of these columns."""
    return NAME_JOINER.join(column.name for column in columns)


def first_fault(columns: Iterable[Column]) -> str | None:
    """Return the fault of the first of these columns that has one."""
    return next((column.fault for column in columns if column.fault), None)
