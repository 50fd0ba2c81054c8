"""Read a user's files, of any format, into a record."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.data.inputs import as_asked
from koopspec.errors import InputError
from koopspec.io.arrays import read_matlab, read_numpy
from koopspec.io.gridded.regions import FIELD_OPTIONS, Region
from koopspec.io.named import read_arrays
from koopspec.io.packed import unpack
from koopspec.io.paths import NETCDF_SUFFIXES, is_zarr
from koopspec.io.text import read_rows
from koopspec.limits import MAX_STATE_DIMENSION, check_memory
from koopspec.records import Record
from koopspec.tables.cells import table_of
from koopspec.tables.columns import Options, Table
from koopspec.tables.series import join_tables, naming, without_idle_columns

REFUSED = {
    **dict.fromkeys(
        (".pkl", ".pickle", ".pt", ".pth", ".joblib"), "it is a pickle, which koopspec never loads"
    ),
    **dict.fromkeys(
        (".xls", ".ods", ".parquet", ".json", ".tar", ".tgz", ".bz2", ".xz", ".7z"),
        "koopspec does not read this format",
    ),
}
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
    if holds_grid(paths[0]):
        options.check_used({GRID})
        return _read_grid(paths, options)
    parts, kinds = [], set()
    for path in paths:
        with naming(str(path)):
            kind, part = _read_file(path, options)
        parts.append(part)
        kinds.add(kind)
    options.check_used(kinds)
    if all(isinstance(part, Table) for part in parts):
        return tidied(join_tables(parts, options), options)
    if options.missing:
        raise InputError("--missing is for tables. Mark a field's missing cells with NaN.")
    if len(parts) == 1 and isinstance(parts[0], Record):
        return parts[0]
    if any(isinstance(part, Table | Record) for part in parts):
        raise InputError("Only NetCDF and Zarr fields can be joined in time. Give one array.")
    from koopspec.io.gridded.datasets import join_fields

    with naming(str(paths[0])):
        return join_fields(str(paths[0]), parts, options)


def tidied(record: Record, options: Options) -> Record:
    """A table without its idle columns or, if it is wide, as a field."""
    if record.space is not None:
        return record
    wide = len(record.names) > max(20, min(len(record), MAX_STATE_DIMENSION))
    if (wide or options.field) and not record.inputs:
        return as_asked(record, replace(options, field=True))
    return without_idle_columns(record)


def is_dataset(path: Path) -> bool:
    return is_zarr(path) or path.suffix.lower() in NETCDF_SUFFIXES


def holds_grid(path: Path) -> bool:
    """Whether the file is a field on time, latitude and longitude alone."""
    if not is_dataset(path) or _is_bare_array(path):
        return False
    from koopspec.io.gridded.cf import is_gridded
    from koopspec.io.gridded.netcdf import open_raw

    with open_raw(path) as dataset:
        return is_gridded(dataset)


def open_monthly(paths: Sequence[Path], options: ReadOptions) -> Any:
    from koopspec.io.gridded.fields import open_field

    return open_field(paths, **{key: getattr(options, key) for key in FIELD_OPTIONS})


def _read_grid(paths: Sequence[Path], options: ReadOptions) -> Record:
    """Monthly means if the files are monthly or an option speaks of months; else every step."""
    from koopspec.io.gridded.datasets import join_fields, read_steps

    monthly = options.start or options.end or options.max_missing_days or options.allow_gaps
    if not monthly:
        ranked = sorted(paths, key=lambda path: "preliminary" not in path.name)
        steps = [read_steps(path, options.region, options.variable) for path in ranked]
        stamps = [stamp for each in steps for stamp in each["time"].values]
        months = sorted({str(stamp)[:7] for stamp in stamps})
        numbers = [12 * int(month[:4]) + int(month[5:]) for month in months]
        monthly = len(months) > 0.6 * len(stamps) and 1 in np.diff(numbers)
    if monthly:
        steps = [open_monthly(paths, options)]
    with naming(str(paths[0])):
        return join_fields(str(paths[0]), steps, Options())


def _read_file(path: Path, options: Options) -> tuple[str, Any]:
    """The kind of source, and its table, or its field as a record or a DataArray."""
    source, suffix = str(path), path.suffix.lower()
    if _is_bare_array(path):
        import dask.array as da

        return "arrays", read_arrays(source, {"x": da.from_zarr(source)}, options)
    if is_dataset(path):
        from koopspec.io.gridded.datasets import read_dataset

        return "labelled data", read_dataset(path, options)
    if suffix in (".npy", ".npz", ".mat"):
        arrays = (read_matlab if suffix == ".mat" else read_numpy)(path)
        return "arrays", read_arrays(source, arrays, options)
    content = None
    if suffix in (".gz", ".zip"):
        name, content = unpack(path)
        suffix = Path(name).suffix.lower()
        if suffix in (".npy", ".npz", ".mat", ".gz", ".zip", *NETCDF_SUFFIXES):
            raise InputError(f"only tables are read packed, and it holds {name}. Unpack it.")
    if suffix in REFUSED:
        raise InputError(f"{REFUSED[suffix]}. Save it as CSV, xlsx, .npz or NetCDF.")
    check_memory(25.0 * len(content or b"") or 25.0 * path.stat().st_size, "It", "save it as .npy")
    content = path.read_bytes() if content is None else content
    notes: list[str] = []
    if suffix in (".xlsx", ".xlsm"):
        from koopspec.io.sheets import read_sheet

        rows = read_sheet(content, options.sheet, notes)
        return "a workbook", table_of(source, rows, [], options, notes)
    rows, comments, delimiter = read_rows(content, options, notes)
    return "text", table_of(source, rows, comments, options, notes, aligned=delimiter != " ")


def _is_bare_array(path: Path) -> bool:
    metadata = path / "zarr.json"
    return (path / ".zarray").is_file() or (
        metadata.is_file() and b'"group"' not in metadata.read_bytes()
    )
