"""The list of records: what each is, who made it, and where it is published."""

import tomllib
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from koopspec.errors import InputError


@dataclass(frozen=True, repr=False)
class Source:
    """What `describe` returns. It prints what a record is, its credit and its licence.

    Attributes:
        name: The name that `fetch` takes.
        summary: One line on what the record is.
        credit: Whom to credit for the data.
        licence: What is known of its licence. That of the repository which holds the file may not
            be that of the data.
        file: The file's path within the cache, or within the folder `KOOPSPEC_TEST_DATA`.
        url: The address from which it is downloaded.
        sha256: The SHA-256 hash that the file must have.

    >>> describe("sloshing").file
    'systems/sloshing.mat'
    """

    name: str
    summary: str
    credit: str
    licence: str
    file: str
    url: str
    sha256: str

    def __repr__(self) -> str:
        return (
            f"{self.name}: {self.summary}\n"
            f"Credit: {self.credit}\n"
            f"Licence: {self.licence}\n"
            f"Source: {self.url}"
        )


def names() -> list[str]:
    """Return the names of the records that `fetch` offers, in alphabetical order.

    >>> "sloshing" in names()
    True
    """
    return sorted(catalogue())


def describe(name: str) -> Source:
    """Return what a record is, with its credit, its licence and its address, without fetching it.

    Args:
        name: One of `names()`.

    >>> print(describe("tide"))  # doctest: +ELLIPSIS
    tide: The water level at a tide gauge, every six minutes for 78 days
    Credit: NOAA CO-OPS
    Licence: A work of the US government
    Source: https://.../data/Example.csv
    """
    if isinstance(name, str) and name in catalogue():
        return catalogue()[name]
    suggestions = _names_like(str(name))
    hint = f" Did you mean {' or '.join(map(repr, suggestions))}?" if suggestions else ""
    raise InputError(f"There is no record {name!r}.{hint} ks.datasets.names() lists them all.")


@cache
def catalogue() -> dict[str, Source]:
    """Return every record's source, by name."""
    entries = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return {name: Source(name, **fields) for name, fields in entries.items()}


def _names_like(unknown: str) -> list[str]:
    """Return the names that have `unknown` as one of their words, or else those spelt like it."""
    wanted = unknown.lower()
    with_word = [name for name in names() if wanted in name.split("_")]
    return with_word or get_close_matches(wanted, names())
