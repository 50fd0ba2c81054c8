"""Read the table in a text file or a workbook, either of which may be packed."""

from pathlib import Path

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.reading.files.grace import is_grace, read_grace
from koopspec.reading.files.labview import labview_delimiter, read_labview
from koopspec.reading.files.lammps import is_lammps_log, read_lammps
from koopspec.reading.files.packed import unpack
from koopspec.reading.files.paths import NETCDF_SUFFIXES
from koopspec.reading.files.text import given_delimiter, read_lines, rows_of
from koopspec.reading.omissions import with_notes
from koopspec.reading.tables.blocks import table_among
from koopspec.reading.tables.cells import table_of
from koopspec.reading.tables.columns import Options, Table

PACKED_SUFFIXES = (".gz", ".zip")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
PICKLE_SUFFIXES = (".pkl", ".pickle", ".pt", ".pth", ".joblib")

UNSUPPORTED_SUFFIXES = (".xls", ".ods", ".parquet", ".json", ".tar", ".tgz", ".bz2", ".xz", ".7z")
"""Common formats that are refused by name. A file with any other suffix is tried as text."""

MEMORY_PER_BYTE = 25.0
"""The bytes of memory that reading a table takes for each byte of the file."""

MEMORY_PER_LINE = 350.0
"""The further bytes that each line of a text takes."""


def read_table_file(path: Path, options: Options) -> tuple[Table, bool]:
    """Return the file's table, and whether it came from a workbook rather than from text."""
    suffix = path.suffix.lower()
    content = None
    notes: list[str] = []
    if suffix in PACKED_SUFFIXES:
        name, content, notes = unpack(path)
        suffix = Path(name).suffix.lower()
        if suffix in (".npy", ".npz", ".mat", *PACKED_SUFFIXES, *NETCDF_SUFFIXES):
            raise InputError(f"only tables are read packed, and it holds {name}. Unpack it.")
    _check_format(suffix)
    size = len(content) if content else path.stat().st_size
    check_memory(MEMORY_PER_BYTE * size, "It", "save it as .npy")
    if content is None:
        content = path.read_bytes()

    is_workbook = suffix in WORKBOOK_SUFFIXES
    read = _read_workbook if is_workbook else _read_text
    return with_notes(read(str(path), content, options), notes), is_workbook


def _check_format(suffix: str) -> None:
    """Refuse a pickle, or a format that has no reader."""
    remedy = "Save it as CSV, xlsx, .npz or NetCDF."
    if suffix in PICKLE_SUFFIXES:
        raise InputError(f"it is a pickle, which koopspec never loads. {remedy}")
    if suffix in UNSUPPORTED_SUFFIXES:
        raise InputError(f"koopspec does not read this format. {remedy}")


def _read_workbook(source: str, content: bytes, options: Options) -> Table:
    """Return the table on one sheet of an xlsx workbook."""
    from koopspec.reading.files.sheets import read_sheet

    rows, notes = read_sheet(content, options.sheet)
    return with_notes(table_of(source, rows[options.skip :], [], options, []), notes)


def _read_text(source: str, content: bytes, options: Options) -> Table:
    """Return the table in the bytes of a text file."""
    line_count = max(content.count(b"\n"), content.count(b"\r"))
    memory = MEMORY_PER_BYTE * len(content) + MEMORY_PER_LINE * line_count
    check_memory(memory, "It", "save it as .npy")
    lines, cautions = read_lines(content, options)
    return with_notes(_table_in_lines(source, lines, options), cautions=cautions)


def _table_in_lines(source: str, lines: list[str], options: Options) -> Table:
    """Return the table as LabVIEW, LAMMPS or Grace writes it, or else as any delimited text."""
    if not options.transpose:
        if delimiter := labview_delimiter(lines):
            return read_labview(source, lines, given_delimiter(options) or delimiter, options)
        if is_lammps_log(lines):
            return read_lammps(source, lines, options)
        if is_grace(lines):
            return read_grace(source, lines, options)
    rows, comments, delimiter = rows_of(lines, options)
    return table_among(source, rows, comments, options, aligned=delimiter != " ")
