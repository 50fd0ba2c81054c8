"""Rows of cells from an xlsx workbook."""

import datetime
import io
import warnings
import zipfile

import openpyxl
from openpyxl.utils.exceptions import InvalidFileException

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.reading.omissions import not_read
from koopspec.reading.tables.cells import Row


def read_sheet(content: bytes, name: str | None, notes: list[str]) -> list[Row]:
    """The sheet that is named, or else the only visible one that holds a table of numbers."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_memory(8.0 * unpacked, "It", "save it as .npy")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # Styles that it does not know.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.title == name or (name is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()  # Some programs state them wrongly.
                    sheets[sheet.title] = [list(map(_text, row)) for row in sheet.values]
    except InputError:
        raise
    except (zipfile.BadZipFile, InvalidFileException, KeyError, ValueError, SyntaxError) as error:
        raise InputError(f"it is not a whole xlsx workbook ({error}). Save it again.") from None
    sizes = {
        title: sum(cell.lstrip("-")[:1].isdigit() for row in rows for cell in row)
        for title, rows in sheets.items()
    }
    tables = [title for title, size in sizes.items() if size >= min(10, max(sizes.values()))]
    if len(tables) != 1:
        raise InputError(f"choose one of its sheets with --sheet: {', '.join(book.sheetnames)}.")
    if len(book.sheetnames) > 1:
        notes.append(f"The sheet {tables[0]} was read.")
        notes += not_read(f"the sheet {title}" for title in book.sheetnames if title != tables[0])
    rows = sheets[tables[0]]
    used = sorted({j for row in rows for j, cell in enumerate(row) if cell})
    return [
        Row(number + 1, [row[j] if j < len(row) else "" for j in used])
        for number, row in enumerate(rows)
    ]


def _text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float):
        return f"{value:.17e}"  # A form that no decimal comma elsewhere can make ambiguous.
    return "" if value is None else str(value).strip()
