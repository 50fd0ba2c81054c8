"""Notes that name what a file holds and was not read."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Table

MOST_NAMED = 30
"""A longer list ends with a count, so that a note stays readable."""
Part = TypeVar("Part", bound=Table | Record)


def listing(names: Iterable[object]) -> str:
    """The names, with commas between them."""
    words = [str(name) for name in names]
    more = f" and {len(words) - MOST_NAMED} more" if len(words) > MOST_NAMED else ""
    return ", ".join(words[:MOST_NAMED]) + more


def not_read(names: Iterable[object], reason: str = "", remedy: str = "") -> list[str]:
    """One note that lists the names, or no note if there are none."""
    if not (listed := listing(names)):
        return []
    opening = f"Not read, as {reason}" if reason else "Not read"
    return [f"{opening}: {listed}. {remedy}".strip()]


def with_notes(part: Part, notes: Sequence[str] = (), cautions: Sequence[str] = ()) -> Part:
    """The table or record, with these notes and cautions before its own."""
    return replace(part, notes=[*notes, *part.notes], cautions=[*cautions, *part.cautions])
