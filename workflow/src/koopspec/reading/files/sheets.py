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

MEMORY_PER_BYTE = 8.0
"""The bytes of memory that reading a workbook takes for each byte of its unpacked XML."""

MIN_TABLE_NUMBERS = 10
"""A sheet with fewer numbers is taken for notes, unless no other sheet has more."""

Sheet = list[list[str]]
"""The text of each cell, row by row. The rows may differ in length."""


def read_sheet(content: bytes, name: str | None) -> tuple[list[Row], list[str]]:
    """Return the rows of one sheet, without its empty columns, and notes on the other sheets.

    It is the sheet that is named, or else the only visible one that holds a table of numbers.
    """
    try:
        sheets, all_titles = _load_sheets(content, name)
    except InputError:  # It is a ValueError, which the next clause would reword.
        raise
    except (zipfile.BadZipFile, InvalidFileException, KeyError, ValueError, SyntaxError) as error:
        raise InputError(f"it is not a whole xlsx workbook ({error}). Save it again.") from None

    counts = {title: _count_numbers(sheet) for title, sheet in sheets.items()}
    # A sheet with few numbers is taken for notes, unless no other sheet has more.
    enough = min(MIN_TABLE_NUMBERS, max(counts.values(), default=0))
    table_titles = [title for title, count in counts.items() if count >= enough]
    if len(table_titles) != 1:
        raise InputError(f"choose one of its sheets with --sheet: {', '.join(all_titles)}.")
    (chosen,) = table_titles

    notes = []
    if len(all_titles) > 1:
        notes.append(f"The sheet {chosen} was read.")
        notes += not_read(f"the sheet {title}" for title in all_titles if title != chosen)
    return _without_empty_columns(sheets[chosen]), notes


def _load_sheets(content: bytes, name: str | None) -> tuple[dict[str, Sheet], list[str]]:
    """Return the named sheet or else all visible ones, by title, and the titles of all sheets."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked_size = sum(member.file_size for member in archive.infolist())
    check_memory(MEMORY_PER_BYTE * unpacked_size, "It", "save it as .npy")
    sheets = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Styles that it does not know.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            if sheet.title == name or (name is None and sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # Some programs state them wrongly.
                sheets[sheet.title] = [list(map(_as_text, row)) for row in sheet.values]
    return sheets, book.sheetnames


def _as_text(value: object) -> str:
    """Return a cell's value as a text file would hold it, with no digit lost."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float):
        return f"{value:.17e}"  # A form that no decimal comma elsewhere can make ambiguous.
    return "" if value is None else str(value).strip()


def _count_numbers(sheet: Sheet) -> int:
    """Return how many cells begin with a digit, after any minus sign."""
    return sum(cell.lstrip("-")[:1].isdigit() for row in sheet for cell in row)


def _without_empty_columns(sheet: Sheet) -> list[Row]:
    """Return the rows, numbered from 1, each with a cell for every column that holds anything."""
    filled_columns = sorted({column for row in sheet for column, cell in enumerate(row) if cell})
    rows = []
    for number, row in enumerate(sheet, 1):
        cells = [row[column] if column < len(row) else "" for column in filled_columns]
        rows.append(Row(number, cells))
    return rows
