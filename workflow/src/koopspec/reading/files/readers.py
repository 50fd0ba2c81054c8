"""Read a user's files, of any format, into a record.

A reader that needs a heavy library is imported only when a file calls for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.checks.limits import MAX_STATE_DIMENSION
from koopspec.errors import InputError
from koopspec.reading.files.arrays import read_numpy
from koopspec.reading.files.named import read_arrays
from koopspec.reading.files.paths import NETCDF_SUFFIXES, is_zarr
from koopspec.reading.files.table_files import read_table_file
from koopspec.reading.gridded.regions import FIELD_OPTIONS, Region
from koopspec.reading.objects.wide import as_asked
from koopspec.reading.omissions import with_notes
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Options, Table
from koopspec.reading.tables.roles import NONE
from koopspec.reading.tables.series import join_tables, naming, without_idle_columns

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")

# The kinds of source, in the words that messages use.
TEXT = "text"
WORKBOOK = "a workbook"
ARRAYS = "arrays"
LABELLED = "labelled data"
GRID = "a field on latitude and longitude"

COMMON_OPTIONS = frozenset(
    {"columns", "time", "trajectory", "dt", "periodic", "missing", "errors", "field", "inputs"}
)
"""The options that have an effect on every kind of source but a grid."""

EFFECTIVE_OPTIONS = {
    TEXT: {*COMMON_OPTIONS, "encoding", "delimiter", "decimal", "date_order", "transpose", "skip"},
    WORKBOOK: {*COMMON_OPTIONS, "sheet", "skip", "decimal", "date_order", "transpose"},
    ARRAYS: {*COMMON_OPTIONS, "variable", "transpose"},
    LABELLED: {*COMMON_OPTIONS, "variable"},
    GRID: {*FIELD_OPTIONS, "field"},
}
"""The options that have an effect on each kind of source."""

MAX_NARROW_COLUMNS = 20
"""A table of up to so many columns is not taken for a field, however few rows it has."""

MONTHLY_FRACTION = 0.6
"""Monthly files have more months per step than this. Two steps a month would give 0.5."""


@dataclass(frozen=True)
class ReadOptions(Options):
    """The options for tables and arrays, together with those of `open_field`."""

    region: Region | None = None
    start: str | None = None
    end: str | None = None
    max_missing_days: int = 0
    allow_gaps: bool = False

    def check_used(self, kinds: set[str]) -> None:
        """Refuse an option that is set, and has no effect on any source of these kinds."""
        effective = set.union(*(EFFECTIVE_OPTIONS[kind] for kind in kinds))
        for option in fields(self):
            if option.name in effective:
                continue
            value = getattr(self, option.name)
            if value and value != option.default:
                flag = "--" + option.name.replace("_", "-")
                raise InputError(f"{flag} has no effect on {min(kinds)}. Drop it.")


def read_record(paths: Sequence[Path], options: ReadOptions) -> Record:
    """Return the one record that the files hold together."""
    try:
        if options.time != NONE and holds_grid(paths[0]):
            return _read_grids(paths, options)
        return _read_files(paths, options)
    except MemoryError:
        raise InputError(
            f"{paths[0]} does not fit in the memory that may be used here. Give less of it."
        ) from None


def tidied(record: Record, options: Options) -> Record:
    """Return a table's record as a field if it is wide, or else without its idle columns."""
    if record.space is not None:
        return record
    max_columns = max(MAX_NARROW_COLUMNS, min(len(record), MAX_STATE_DIMENSION))
    is_wide = len(record.names) > max_columns
    if (is_wide or options.field) and not record.inputs:
        return as_asked(record, replace(options, field=True))
    return without_idle_columns(record)


def holds_grid(path: Path) -> bool:
    """Return whether the file holds a field on time, latitude and longitude alone."""
    if not _is_dataset(path) or _is_plain_zarr(path):
        return False
    from koopspec.reading.gridded.cf import is_gridded
    from koopspec.reading.gridded.netcdf import open_raw

    with open_raw(path) as dataset:
        return is_gridded(dataset)


def open_monthly(paths: Sequence[Path], options: ReadOptions) -> Any:
    """Return the DataArray of monthly means that `open_field` gives under these options."""
    from koopspec.reading.gridded.fields import open_field

    return open_field(paths, **{name: getattr(options, name) for name in FIELD_OPTIONS})


def _read_grids(paths: Sequence[Path], options: ReadOptions) -> Record:
    """Return the record of files that hold a field on latitude and longitude.

    It has monthly means if the files are monthly or an option speaks of months. Otherwise it has
    every step.
    """
    from koopspec.reading.gridded.datasets import read_steps

    options.check_used({GRID})
    if options.start or options.end or options.max_missing_days or options.allow_gaps:
        file_fields = [open_monthly(paths, options)]
    else:
        # Where files overlap the later one wins, and final data should replace preliminary data.
        preliminary_first = sorted(paths, key=lambda path: "preliminary" not in path.name)
        file_fields = [
            read_steps(path, options.region, options.variable) for path in preliminary_first
        ]
        if _are_monthly(file_fields):
            file_fields = [open_monthly(paths, options)]
    return _join_fields(paths[0], file_fields, Options(), options.time)


def _are_monthly(file_fields: list[Any]) -> bool:
    """Return whether the DataArrays have about one step a month, and two months in a row."""
    dates = [field["time"].dt for field in file_fields]
    months = np.concatenate([12 * date.year + date.month for date in dates])
    distinct_months = np.unique(months)
    has_consecutive_months = 1 in np.diff(distinct_months)
    return len(distinct_months) > MONTHLY_FRACTION * len(months) and has_consecutive_months


def _read_files(paths: Sequence[Path], options: ReadOptions) -> Record:
    """Return one record from the files' tables, or from their fields."""
    parts = []
    kinds = set()
    for path in paths:
        with naming(str(path)):
            kind, file_parts = _read_file(path, options)
        parts += file_parts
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
    return _join_fields(paths[0], parts, options, options.time)


def _join_fields(
    first_path: Path, file_fields: list[Any], options: Options, time_name: str | None
) -> Record:
    """Return the DataArrays end to end, with a note on the first file's other variables."""
    from koopspec.reading.gridded.datasets import join_fields, unread_variables

    with naming(str(first_path)):
        record = join_fields(str(first_path), file_fields, options)
    return with_notes(record, unread_variables(first_path, record.names, time_name))


def _read_file(path: Path, options: Options) -> tuple[str, list[Any]]:
    """Return the file's kind of source, and its tables, or its field as a record or a DataArray.

    The kind is a phrase such as "a workbook", which decides what options apply. A plain Zarr store
    has no named dimensions, and a dataset is NetCDF or Zarr that has them.
    """
    suffix = path.suffix.lower()
    if _is_plain_zarr(path):
        from koopspec.reading.files.zarrs import read_zarr

        return ARRAYS, [read_arrays(str(path), read_zarr(path), options)]
    if _is_dataset(path):
        from koopspec.reading.gridded.datasets import read_dataset

        return LABELLED, [read_dataset(path, options)]
    if suffix in HDF5_SUFFIXES:
        from koopspec.reading.files.hdf5.reader import read_hdf5

        return ARRAYS, read_hdf5(path, options)
    if suffix == ".mat":
        from koopspec.reading.files.matlab import read_matlab

        return ARRAYS, [read_matlab(path, options)]
    if suffix == ".wav":
        from koopspec.reading.files.wav import read_wav

        return ARRAYS, [read_wav(path, options)]
    if suffix in (".npy", ".npz"):
        return ARRAYS, [read_arrays(str(path), read_numpy(path), options)]
    table, is_workbook = read_table_file(path, options)
    return (WORKBOOK if is_workbook else TEXT), [table]


def _is_dataset(path: Path) -> bool:
    """Return whether the path is a Zarr store, or a NetCDF file, which may be named as HDF5."""
    if path.suffix.lower() in HDF5_SUFFIXES and path.is_file():
        from koopspec.reading.files.hdf5.reader import is_netcdf

        return is_netcdf(path)
    return is_zarr(path) or path.suffix.lower() in NETCDF_SUFFIXES


def _is_plain_zarr(path: Path) -> bool:
    """Return whether the path is a Zarr store that xarray cannot open."""
    if not is_zarr(path):
        return False
    from koopspec.reading.files.zarrs import is_plain

    return is_plain(path)
