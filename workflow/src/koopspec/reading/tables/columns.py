"""The form that every reader gives: a table of named, typed columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Options:
    """What the user has settled about their files. The rest is worked out."""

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
    """Numbers with NaN, dates with NaT, or text. `fault` is raised only if the column is used."""

    name: str
    values: np.ndarray
    fault: str | None = None
    unit: str = ""
    note: str = ""
    """What a reader should be told if the column is used."""
    zone: Any = None
    """Dates are in UTC, and this is the time zone that they came in."""
    clocked: bool = False
    """Whether the type of the times gave `unit`, as that of durations does, and no mere name."""
    counted: bool = False
    """Whether they are row numbers, so that any that is skipped is a gap."""
    guessed: bool = False
    """Whether the name may be no more than a word of a comment."""

    @property
    def is_number(self) -> bool:
        return self.values.dtype.kind == "f"

    @property
    def is_date(self) -> bool:
        return self.values.dtype.kind == "M"


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    columns: list[Column]
    lines: np.ndarray
    """Each row's number in the file, for messages."""
    notes: list[str] = field(default_factory=list)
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
    """That of the times or of `dt`, if the file states it apart from the columns."""


def unique_names(names: Sequence[str]) -> list[str]:
    """A blank name becomes `column N`, and a repeated one gains .1, .2, … as in pandas."""
    seen: Counter[str] = Counter()
    result: dict[str, None] = {}
    for position, given in enumerate(names):
        base = name = " ".join(given.split()) or f"column {position + 1}"
        while name in result:
            seen[base] += 1
            name = f"{base}.{seen[base]}"
        result[name] = None
    return list(result)
