"""An HDF5 file as a table or a field, or as a table for each run."""

import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.reading.files.hdf5.contents import Array, Contents, contents_of
from koopspec.reading.files.hdf5.selection import labels_for, matching_paths, signals_under
from koopspec.reading.files.hdf5.steps import (
    Step,
    names_a_step,
    stated_unit,
    steps_of,
    unit_of_times,
)
from koopspec.reading.files.named import is_axis, read_arrays
from koopspec.reading.omissions import listing, not_read, with_notes
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Options, Table
from koopspec.reading.tables.frames import numbered

NETCDF_ATTRIBUTES = ("_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates")
"""The attributes that only the NetCDF library writes."""

MEMORY_PER_VALUE = 32.0
"""The bytes that each value takes on its way into a record: four copies in double precision."""


def is_netcdf(path: Path) -> bool:
    """Return whether a file that is named as HDF5 is NetCDF, and loses nothing when read so.

    The reader of NetCDF sees neither groups nor a step in an attribute.
    """
    if not h5py.is_hdf5(path):
        with path.open("rb") as file:
            return file.read(3) == b"CDF"
    try:
        with h5py.File(path) as file:
            contents = contents_of(file)
            datasets = [array.dataset for array in contents.arrays.values()]
            keys = {key for item in (file, *datasets) for key in item.attrs}
    except OSError:  # `read_hdf5` says what is wrong with it.
        return False
    is_marked = not keys.isdisjoint(NETCDF_ATTRIBUTES)
    has_only_root = len(contents.groups) == 1
    return is_marked and has_only_root and not any(map(names_a_step, keys))


def read_hdf5(path: Path, options: Options) -> list[Table | Record]:
    """Return one table or field, or one for each run that a pattern in --variable matches."""
    try:
        with h5py.File(path) as file:
            return _read_contents(str(path), contents_of(file), options)
    except OSError as error:
        raise InputError(f"it is not a whole HDF5 file ({error}). Save it again.") from None


def _read_contents(source: str, contents: Contents, options: Options) -> list[Table | Record]:
    """Return the table or field of each run, with notes on all in the file that was not read."""
    paths = matching_paths(contents, options.variable)
    signals_by_run = [signals_under(path, contents, options) for path in paths]
    value_count = sum(signal.size for signals in signals_by_run for signal in signals)
    check_memory(MEMORY_PER_VALUE * value_count, "It", "split it")
    shared_name = _shared_name(paths, contents)
    parts = []
    accounted_for = set[str]()
    for path, signals in zip(paths, signals_by_run, strict=True):
        run_source = f"{source}, {path}" if len(paths) > 1 else source
        part, run_paths = _read_run(run_source, signals, shared_name, contents, options)
        parts.append(part)
        accounted_for |= run_paths

    notes, cautions = _omissions(contents, accounted_for, options)
    if len(paths) > 1:
        notes.insert(0, f"Each of these was read as a trajectory: {listing(paths)}.")
    return [with_notes(part, notes, cautions) for part in parts]


def _omissions(
    contents: Contents, accounted_for: set[str], options: Options
) -> tuple[list[str], list[str]]:
    """Return the notes and the cautions that name all in the file but these paths.

    Both are sentences for the user. Cautions are shown as warnings, and name the arrays of data
    that were left out without the user's say.
    """
    unread = [array for path, array in contents.arrays.items() if path not in accounted_for]
    # Where no option chose among the arrays of numbers, leaving one out was a guess.
    passed_over = []
    if not options.variable:
        passed_over = [array for array in unread if array.is_data]
    cautions = not_read(
        (f"{array.path} {array.shape}" for array in passed_over),
        "their lengths are not that of the record",
        "--variable chooses among them.",
    )
    notes = not_read(
        [
            *(array.path for array in unread if array not in passed_over),
            *(f"{path} ({kind})" for path, kind in contents.unreadable.items()),
            *(f"{alias} (a link to /{path})" for alias, path in contents.aliases.items()),
        ]
    )
    return notes, cautions


def _shared_name(paths: list[str], contents: Contents) -> str | None:
    """Return one name for datasets such as run1 and run2, or None if their own names will do."""
    names = {contents.arrays[path].name for path in paths if path in contents.arrays}
    if len(names) < 2:
        return None
    stems = {re.sub(r"\d+", "", name) for name in names}
    if len(stems) > 1:
        raise InputError(
            f"--variable matches datasets with unlike names ({listing(sorted(names))}), which "
            "may not be runs of one quantity. Match one dataset of each run, or the runs' groups."
        )
    return "x"


def _read_run(
    source: str, signals: list[Array], shared_name: str | None, contents: Contents, options: Options
) -> tuple[Table | Record, set[str]]:
    """Return the table or field of one run, and the paths that it reads or names in its notes.

    The signals go to `read_arrays` with their times, their coordinates and their step, just as if
    they had come from a .npz file. Signals are the arrays of measurements, and labels the vectors
    that give their times or trajectories. `shared_name` replaces a signal's own name where the
    runs are datasets such as run1 and run2, so that their columns match.
    """
    used = {signal.path for signal in signals}
    step, signals, cautions = _common_step(signals, contents)
    largest = max(signals, key=lambda signal: signal.size)
    labels = labels_for(largest, contents, options)
    used |= {label.path for label in labels}

    arrays = {shared_name or signal.name: signal.load() for signal in signals}
    only_signal = next(iter(arrays)) if len(arrays) == 1 else None
    if len(largest.shape) > 1:
        arrays = _with_matrix_as_columns(arrays, shared_name or largest.name, options)
        for axis in _axes_for(largest, contents):
            if axis.path not in used:
                arrays.setdefault(axis.name, axis.load())
                used.add(axis.path)
    arrays |= {label.name: label.load() for label in labels}
    if step:
        arrays["dt"] = np.array(step.size)
        used.add(step.path)
    part = read_arrays(source, arrays, replace(options, variable=only_signal))

    unit = _unit_of_time(largest, labels, step, contents)
    if unit and not part.unit and not options.dt:
        part = replace(part, unit=unit)
    notes = [f"The file states a step of {step}."] if step and not labels else []
    return with_notes(part, notes, cautions), used


def _unit_of_time(signal: Array, labels: list[Array], step: Step | None, contents: Contents) -> str:
    """Return the unit of the signal's times, or else of its step, or else an empty string."""
    if not labels:
        return step.unit if step else ""
    for label in labels:
        if unit := unit_of_times(label):
            return unit
    return stated_unit(signal, contents)


def _common_step(
    signals: list[Array], contents: Contents
) -> tuple[Step | None, list[Array], list[str]]:
    """Return the record's step, the signals that share it, and a caution for each conflict.

    A signal's time step is the one that is stated nearest to it: on its dataset, or else in the
    closest group above. The record's is that of the first signal that has one. Signals with
    another step are left out.
    """
    stated = {signal: steps_of(signal, contents) for signal in signals}
    nearest = {signal: steps[0] for signal, steps in stated.items() if steps}
    if not nearest:
        return None, signals, []
    step = next(iter(nearest.values()))
    differing = {signal: own for signal, own in nearest.items() if not own.agrees_with(step)}
    kept = [signal for signal in signals if signal not in differing]
    cautions = not_read(
        (f"{signal.path}, with {own}" for signal, own in differing.items()),
        f"the step of the record is {step}",
        "--variable chooses among them.",
    )

    steps_of_kept = [other for signal in kept for other in stated[signal]]
    overruled = {str(other) for other in steps_of_kept if not other.agrees_with(step)}
    if overruled:
        cautions.append(
            f"The file's steps conflict. The nearest, {step}, was taken, and not "
            f"{listing(sorted(overruled))}. --dt sets another."
        )
    return step, kept, cautions


def _axes_for(matrix: Array, contents: Contents) -> list[Array]:
    """Return the vectors, in the matrix's group or in the root, that may be its coordinates."""
    return [
        array
        for array in contents.arrays.values()
        if array.group in ("", matrix.group)
        and len(array.shape) == 1
        and array.size in matrix.shape
        and is_axis(array.load(), matrix)
    ]


def _with_matrix_as_columns(
    arrays: dict[str, np.ndarray], name: str, options: Options
) -> dict[str, np.ndarray]:
    """Return the arrays, with the matrix `name` split into columns that join the vectors.

    They are returned as they are unless the matrix is tall, some vector is a measurement and no
    coordinate, and the columns' names are free.
    """
    matrix = arrays[name]
    vectors = {key: values for key, values in arrays.items() if values.ndim == 1}
    is_tall = matrix.ndim == 2 and len(matrix) > matrix.shape[1] and not options.field
    if not is_tall or all(is_axis(values, matrix) for values in vectors.values()):
        return arrays
    columns = dict(zip(numbered(name, matrix.shape[1]), matrix.T, strict=True))
    return arrays if columns.keys() & vectors.keys() else columns | vectors
