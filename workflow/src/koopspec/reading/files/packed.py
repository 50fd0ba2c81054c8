"""The one table inside a .gz or .zip file."""

import gzip
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from koopspec.errors import InputError
from koopspec.reading.omissions import not_read

MOST_BYTES = 2**28
"""What a packed table may hold once unpacked."""
TABLES = (".csv", ".tsv", ".txt", ".dat", ".data", ".tab", ".asc", ".xlsx", ".xlsm")


def unpack(path: Path, notes: list[str]) -> tuple[str, bytes]:
    """The table's name, and its content. Nothing is written to disk."""
    try:
        if path.suffix.lower() == ".gz":
            with gzip.open(path) as file:
                return path.stem, _bounded(file)  # type: ignore[arg-type]
        with zipfile.ZipFile(path) as archive:
            name = _only_table(archive)
            members = (member.filename for member in archive.infolist() if not member.is_dir())
            notes += not_read(member for member in members if member != name)
            with archive.open(name) as member:
                return name, _bounded(member)
    except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error) as error:
        raise InputError(f"it is cut off or damaged ({error}). Pack it again.") from None
    except (RuntimeError, NotImplementedError) as error:  # A password, or a rare method.
        raise InputError(f"it cannot be unpacked ({error}). Unpack it yourself.") from None


def _only_table(archive: zipfile.ZipFile) -> str:
    members = {PurePosixPath(m.filename): m.filename for m in archive.infolist() if not m.is_dir()}
    visible = [m for m in members if m.name[0] != "." and m.parts[0] != "__MACOSX"]
    tables = [
        member
        for member in visible
        if member.suffix.lower() in TABLES and member.stem.lower() not in ("readme", "license")
    ] or visible
    if len(tables) != 1:
        listed = ", ".join(map(str, tables[:8])) or "nothing"
        raise InputError(f"it must hold one table, but holds {listed}. Unpack it, and name one.")
    return members[tables[0]]


def _bounded(file: IO[bytes]) -> bytes:
    content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise InputError(
            f"it unpacks to over {MOST_BYTES // 2**20} MB, the limit for a packed table. Unpack "
            "it yourself, or save it as .npy."
        )
    return content
