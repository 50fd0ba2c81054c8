"""The one table inside a .gz or .zip file."""

import gzip
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from koopspec.errors import InputError
from koopspec.reading.omissions import not_read

MAX_UNPACKED_BYTES = 2**28
"""A small archive can unpack to any size, so reading stops here."""

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".data", ".tab", ".asc", ".xlsx", ".xlsm")

MAX_LISTED_MEMBERS = 8
"""An error names no more members than this, so that it stays readable."""


def unpack(path: Path) -> tuple[str, bytes, list[str]]:
    """Return the table's name, its content, and a note on any other members of the archive.

    Nothing is written to disk.
    """
    try:
        if path.suffix.lower() == ".gz":
            with gzip.open(path) as file:
                return path.stem, _read_within_limit(file), []
        with zipfile.ZipFile(path) as archive:
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
            table_name = _only_table(names)
            notes = not_read(name for name in names if name != table_name)
            with archive.open(table_name) as member:
                return table_name, _read_within_limit(member), notes
    except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error) as error:
        raise InputError(f"it is cut off or damaged ({error}). Pack it again.") from None
    except (RuntimeError, NotImplementedError) as error:  # A password, or a rare method.
        raise InputError(f"it cannot be unpacked ({error}). Unpack it yourself.") from None


def _only_table(names: list[str]) -> str:
    """Return the one member that is named like a table or, if none is, the one visible member."""
    name_by_path = {PurePosixPath(name): name for name in names}
    visible = [path for path in name_by_path if not _is_hidden(path)]
    tables = [path for path in visible if _is_named_like_table(path)] or visible
    if len(tables) != 1:
        listed = ", ".join(map(str, tables[:MAX_LISTED_MEMBERS])) or "nothing"
        raise InputError(f"it must hold one table, but holds {listed}. Unpack it, and name one.")
    return name_by_path[tables[0]]


def _is_hidden(path: PurePosixPath) -> bool:
    return path.name.startswith(".") or path.parts[0] == "__MACOSX"


def _is_named_like_table(path: PurePosixPath) -> bool:
    return path.suffix.lower() in TABLE_SUFFIXES and path.stem.lower() not in ("readme", "license")


def _read_within_limit(file: IO[bytes] | gzip.GzipFile) -> bytes:
    """Return the whole content, or refuse it if it passes `MAX_UNPACKED_BYTES`."""
    content = file.read(MAX_UNPACKED_BYTES + 1)
    if len(content) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to over {MAX_UNPACKED_BYTES // 2**20} MB, the limit for a packed table. "
            "Unpack it yourself, or save it as .npy."
        )
    return content
