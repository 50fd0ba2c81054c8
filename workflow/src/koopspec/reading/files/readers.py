"""Read a user's files, of any format, into a record."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.checks.limits import MAX_STATE_DIMENSION, check_memory
from koopspec.errors import InputError
from koopspec.reading.files.arrays import read_numpy
from koopspec.reading.files.grace import is_grace, read_grace
from koopspec.reading.files.labview import labview_delimiter, read_labview
from koopspec.reading.files.lammps import is_lammps_log, read_lammps
from koopspec.reading.files.named import read_arrays
from koopspec.reading.files.packed import unpack
from koopspec.reading.files.paths import NETCDF_SUFFIXES, is_zarr
from koopspec.reading.files.text import given_delimiter, read_lines, rows_of
from koopspec.reading.gridded.regions import FIELD_OPTIONS, Region
from koopspec.reading.objects.wide import as_asked
from koopspec.reading.omissions import with_notes
from koopspec.reading.record import Record
from koopspec.reading.tables.blocks import table_among
from koopspec.reading.tables.cells import table_of
from koopspec.reading.tables.columns import Options, Table
from koopspec.reading.tables.roles import NONE
from koopspec.reading.tables.series import join_tables, naming, without_idle_columns

REFUSED = {
    **dict.fromkeys(
        (".pkl", ".pickle", ".pt", ".pth", ".joblib"), "it is a pickle, which koopspec never loads"
    ),
    **dict.fromkeys(
        (".xls", ".ods", ".parquet", ".json", ".tar", ".tgz", ".bz2", ".xz", ".7z"),
        "koopspec does not read this format",
    ),
}
HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_ANY = {"columns", "time", "trajectory", "dt", "periodic", "missing", "errors", "field", "inputs"}
TAKES = {
    "text": _ANY | {"encoding", "delimiter", "decimal", "date_order", "transpose", "skip"},
    "a workbook": _ANY | {"sheet", "skip", "decimal", "date_order", "transpose"},
    "arrays": _ANY | {"variable", "transpose"},
    "labelled data": _ANY | {"variable"},
    "a field on latitude and longitude": {*FIELD_OPTIONS, "field"},
}
"""The options that have an effect on each kind of source."""
GRID = "a field on latitude and longitude"
BYTE_COST, LINE_COST = 25.0, 350.0
"""The bytes of memory that reading a text takes, for each of its own and for each line."""


@dataclass(frozen=True)
class ReadOptions(Options):
    """With the options of `open_field`."""

    region: Region | None = None
    start: str | None = None
    end: str | None = None
    max_missing_days: int = 0
    allow_gaps: bool = False

    def check_used(self, kinds: set[str]) -> None:
        """Refuse an option that no source of these kinds would heed."""
        taken = set.union(*(TAKES[kind] for kind in kinds))
        for each in fields(self):
            value = getattr(self, each.name)
            if each.name not in taken and value and value != each.default:
                raise InputError(
                    f"--{each.name.replace('_', '-')} has no effect on {min(kinds)}. Drop it."
                )


def read_record(paths: Sequence[Path], options: ReadOptions) -> Record:
    try:
        return _read_record(paths, options)
    except MemoryError:
        raise InputError(
            f"{paths[0]} does not fit in the memory that may be used here. Give less of it."
        ) from None


def _read_record(paths: Sequence[Path], options: ReadOptions) -> Record:
    if options.time != NONE and holds_grid(paths[0]):
        options.check_used({GRID})
        return _read_grid(paths, options)
    parts, kinds = [], set()
    for path in paths:
        with naming(str(path)):
            kind, found = _read_file(path, options)
        parts += found
        kinds.add(kind)
    options.check_used(kinds)
    return _joined(paths, parts, options)


def _joined(paths: Sequence[Path], parts: list[Any], options: ReadOptions) -> Record:
    """One record from the files' tables, or from their fields."""
    if all(isinstance(part, Table) for part in parts):
        return tidied(join_tables(parts, options), options)
    if options.missing:
        raise InputError("--missing is for tables. Mark a field's missing cells with NaN.")
    if len(parts) == 1 and isinstance(parts[0], Record):
        return parts[0]
    if any(isinstance(part, Table | Record) for part in parts):
        raise InputError("Only NetCDF and Zarr fields can be joined in time. Give one array.")
    from koopspec.reading.gridded.datasets import join_fields, unread_variables

    with naming(str(paths[0])):
        record = join_fields(str(paths[0]), parts, options)
    return with_notes(record, unread_variables(paths[0], record.names, options.time))


def tidied(record: Record, options: Options) -> Record:
    """A table without its idle columns or, if it is wide, as a field."""
    if record.space is not None:
        return record
    wide = len(record.names) > max(20, min(len(record), MAX_STATE_DIMENSION))
    if (wide or options.field) and not record.inputs:
        return as_asked(record, replace(options, field=True))
    return without_idle_columns(record)


def is_dataset(path: Path) -> bool:
    """Whether it is a Zarr store or a NetCDF file, which may be named as HDF5."""
    if path.suffix.lower() in HDF5_SUFFIXES and path.is_file():
        from koopspec.reading.files.hdf5.reader import is_netcdf

        return is_netcdf(path)
    return is_zarr(path) or path.suffix.lower() in NETCDF_SUFFIXES


def holds_grid(path: Path) -> bool:
    """Whether the file is a field on time, latitude and longitude alone."""
    if not is_dataset(path) or _is_plain_zarr(path):
        return False
    from koopspec.reading.gridded.cf import is_gridded
    from koopspec.reading.gridded.netcdf import open_raw

    with open_raw(path) as dataset:
        return is_gridded(dataset)


def open_monthly(paths: Sequence[Path], options: ReadOptions) -> Any:
    from koopspec.reading.gridded.fields import open_field

    return open_field(paths, **{key: getattr(options, key) for key in FIELD_OPTIONS})


def _read_grid(paths: Sequence[Path], options: ReadOptions) -> Record:
    """Monthly means if the files are monthly or an option speaks of months; else every step."""
    from koopspec.reading.gridded.datasets import join_fields, read_steps, unread_variables

    monthly = options.start or options.end or options.max_missing_days or options.allow_gaps
    if not monthly:
        ranked = sorted(paths, key=lambda path: "preliminary" not in path.name)
        steps = [read_steps(path, options.region, options.variable) for path in ranked]
        months = np.concatenate([12 * s["time"].dt.year + s["time"].dt.month for s in steps])
        distinct = np.unique(months)
        monthly = len(distinct) > 0.6 * len(months) and 1 in np.diff(distinct)
    if monthly:
        steps = [open_monthly(paths, options)]
    with naming(str(paths[0])):
        record = join_fields(str(paths[0]), steps, Options())
    return with_notes(record, unread_variables(paths[0], record.names, options.time))


def _read_file(path: Path, options: Options) -> tuple[str, list[Any]]:
    """The kind of source, and its tables, or its field as a record or a DataArray."""
    suffix = path.suffix.lower()
    if _is_plain_zarr(path):
        from koopspec.reading.files.zarrs import read_zarr

        return "arrays", [read_arrays(str(path), read_zarr(path), options)]
    if is_dataset(path):
        from koopspec.reading.gridded.datasets import read_dataset

        return "labelled data", [read_dataset(path, options)]
    if suffix in HDF5_SUFFIXES:
        from koopspec.reading.files.hdf5.reader import read_hdf5

        return "arrays", read_hdf5(path, options)
    if suffix == ".mat":
        from koopspec.reading.files.matlab import read_matlab

        return "arrays", [read_matlab(path, options)]
    if suffix == ".wav":
        from koopspec.reading.files.wav import read_wav

        return "arrays", [read_wav(path, options)]
    if suffix in (".npy", ".npz"):
        return "arrays", [read_arrays(str(path), read_numpy(path), options)]
    notes: list[str] = []
    cautions: list[str] = []
    kind, table = _read_table(path, options, notes, cautions)
    return kind, [with_notes(table, notes, cautions)]


def _read_table(
    path: Path, options: Options, notes: list[str], cautions: list[str]
) -> tuple[str, Table]:
    source, suffix, content = str(path), path.suffix.lower(), None
    if suffix in (".gz", ".zip"):
        name, content = unpack(path, notes)
        suffix = Path(name).suffix.lower()
        if suffix in (".npy", ".npz", ".mat", ".gz", ".zip", *NETCDF_SUFFIXES):
            raise InputError(f"only tables are read packed, and it holds {name}. Unpack it.")
    if suffix in REFUSED:
        raise InputError(f"{REFUSED[suffix]}. Save it as CSV, xlsx, .npz or NetCDF.")
    check_memory(BYTE_COST * (len(content or b"") or path.stat().st_size), "It", "save it as .npy")
    content = path.read_bytes() if content is None else content
    if suffix in (".xlsx", ".xlsm"):
        from koopspec.reading.files.sheets import read_sheet

        rows = read_sheet(content, options.sheet, notes)[options.skip :]
        return "a workbook", table_of(source, rows, [], options, [])
    lines = max(content.count(b"\n"), content.count(b"\r"))
    check_memory(BYTE_COST * len(content) + LINE_COST * lines, "It", "save it as .npy")
    return "text", _table_in_text(source, read_lines(content, options, cautions), options)


def _table_in_text(source: str, lines: list[str], options: Options) -> Table:
    """The table of a program that is known by what it writes, or else that of any text."""
    if not options.transpose:
        if delimiter := labview_delimiter(lines):
            return read_labview(source, lines, given_delimiter(options) or delimiter, options)
        if is_lammps_log(lines):
            return read_lammps(source, lines, options)
        if is_grace(lines):
            return read_grace(source, lines, options)
    rows, comments, delimiter = rows_of(lines, options)
    return table_among(source, rows, comments, options, aligned=delimiter != " ")


def _is_plain_zarr(path: Path) -> bool:
    if not is_zarr(path):
        return False
    from koopspec.reading.files.zarrs import is_plain

    return is_plain(path)
