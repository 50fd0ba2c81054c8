"""Read a user's files, of any format, into snapshots."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from koopspec.data.snapshots import Snapshots, pair_up
from koopspec.data.tables.columns import Options, Table
from koopspec.data.tables.series import Series, join_tables, naming
from koopspec.data.tables.years import by_month
from koopspec.errors import InputError
from koopspec.io.arrays import read_matlab, read_numpy, table_of_arrays
from koopspec.io.paths import NETCDF_SUFFIXES, is_zarr
from koopspec.io.tables.cells import table_of
from koopspec.io.tables.text import read_rows
from koopspec.limits import check_memory

MOST_DELAYS = 30
REFUSED = {
    **dict.fromkeys(
        (".pkl", ".pickle", ".pt", ".pth", ".joblib"), "it is a pickle, which koopspec never loads"
    ),
    **dict.fromkeys(
        (".xls", ".ods", ".parquet", ".json", ".gz", ".zip"), "koopspec does not read this format"
    ),
}


def is_dataset(path: Path) -> bool:
    return is_zarr(path) or path.suffix.lower() in NETCDF_SUFFIXES


def holds_grid(path: Path) -> bool:
    """Whether the file is a field on latitude and longitude, which goes through EOFs."""
    if not is_dataset(path) or _is_bare_array(path):
        return False
    from koopspec.io.gridded.cf import is_gridded
    from koopspec.io.gridded.netcdf import open_raw

    with open_raw(path) as dataset:
        return is_gridded(dataset)


def read_series(paths: Sequence[Path], options: Options) -> Series:
    tables = []
    for path in paths:
        with naming(str(path)):
            tables.append(by_month(_read_table(path, options), options))
    return join_tables(tables, options)


def snapshots_of(series: Series, delays: int | None) -> tuple[Snapshots, int]:
    """The pairs, and how many are lost to gaps and missing values. One column gets delays."""
    if delays is None:
        delays = _default_delays(series) if len(series.names) == 1 else 0
    data, dropped = pair_up(series.paths, series.dt, delays)
    return data, dropped + series.gaps * (delays + 1)


def _default_delays(series: Series) -> int:
    """A 25th of the record, but no more than a third of a typical unbroken stretch."""
    edges = (np.flatnonzero(np.isnan([np.nan, *path[:, 0], np.nan])) for path in series.paths)
    lengths = np.concatenate([np.diff(each) - 1 for each in edges])
    typical = np.average(lengths, weights=lengths)
    return int(max(1, min(MOST_DELAYS, lengths.sum() / 25, typical / 3)))


def _read_table(path: Path, options: Options) -> Table:
    source, suffix = str(path), path.suffix.lower()
    notes: list[str] = []
    if suffix in REFUSED:
        raise InputError(f"{REFUSED[suffix]}. Save it as CSV, xlsx, .npz or NetCDF.")
    if is_dataset(path):
        return _read_dataset(path, options)
    if suffix in (".npy", ".npz", ".mat"):
        return table_of_arrays(
            source, (read_matlab if suffix == ".mat" else read_numpy)(path), options
        )
    if suffix in (".xlsx", ".xlsm"):
        from koopspec.io.tables.sheets import read_sheet

        check_memory(60.0 * path.stat().st_size, "It", "save it as .npy")
        return table_of(source, read_sheet(path, options.sheet, notes), [], options, notes)
    check_memory(25.0 * path.stat().st_size, "It", "save it as .npy")
    rows, comments, delimiter = read_rows(path, options, notes)
    return table_of(source, rows, comments, options, notes, aligned=delimiter != " ")


def _is_bare_array(path: Path) -> bool:
    metadata = path / "zarr.json"
    return (path / ".zarray").is_file() or (
        metadata.is_file() and b'"group"' not in metadata.read_bytes()
    )


def _read_dataset(path: Path, options: Options) -> Table:
    """The series of a NetCDF file or a Zarr store that holds no grid."""
    import zarr

    from koopspec.data.tables.frames import table_of_variables, time_dimension
    from koopspec.io.gridded.cf import find_axis, read_times
    from koopspec.io.gridded.netcdf import open_raw

    if _is_bare_array(path):
        array = zarr.open_array(path, mode="r")
        check_memory(32.0 * array.size, "It", "split it")
        return table_of_arrays(str(path), {"x": np.asarray(array)}, options)
    with open_raw(path) as dataset:
        name = options.time if options.time in dataset.variables else find_axis(dataset, "time")
        if name and dataset[name].ndim == 1:
            (axis,) = dataset[name].dims
            times = dataset[name]
            dated = " since " in str(times.attrs.get("units"))
            stamps = read_times(dataset, name, path)[0] if dated else times.variable
            dataset = dataset.drop_vars([name, times.attrs.get("bounds", name)], errors="ignore")
            dataset = dataset.rename_dims({axis: name} if axis != name else {})
            dataset = dataset.assign_coords(
                {name: (name, np.asarray(stamps), {} if dated else times.attrs)}
            )
        numeric = [
            each for each in dataset.data_vars.values() if each.dtype.kind in "biufc" and each.ndim
        ]
        variables = [each for each in numeric if options.variable in (None, each.name)]
        if not variables:
            names = ", ".join(str(each.name) for each in numeric) or "it has none"
            raise InputError(f"choose one of its numeric variables with --variable: {names}.")
        time = name if name in dataset.dims else time_dimension(max(variables, key=np.size), None)
        variables = [each for each in variables if time in each.dims]
        if not variables:
            raise InputError(f"no chosen variable runs along {time}. Check --variable and --time.")
        check_memory(32.0 * sum(each.size for each in variables), "It", "choose one --variable")
        chosen = replace(options, time=str(time))
        return table_of_variables(str(path), variables, chosen)
