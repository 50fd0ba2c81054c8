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


def is_netcdf(path: Path) -> bool:
    """Whether a file that is named as HDF5 is NetCDF, and loses nothing when read as such.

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
    marked = not keys.isdisjoint(("_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates"))
    return marked and len(contents.groups) == 1 and not any(map(names_a_step, keys))


def read_hdf5(path: Path, options: Options) -> list[Table | Record]:
    """One part, or one for each run that a pattern in --variable matches."""
    try:
        with h5py.File(path) as file:
            return _read_contents(str(path), contents_of(file), options)
    except OSError as error:
        raise InputError(f"it is not a whole HDF5 file ({error}). Save it again.") from None


def _read_contents(source: str, contents: Contents, options: Options) -> list[Table | Record]:
    paths = matching_paths(contents, options.variable)
    runs = [signals_under(path, contents, options) for path in paths]
    check_memory(32.0 * sum(array.size for run in runs for array in run), "It", "split it")
    shared_name = _shared_name(paths, contents)
    parts = []
    accounted = set[str]()
    for path, signals in zip(paths, runs, strict=True):
        label = f"{source}, {path}" if len(paths) > 1 else source
        part, used = _read_run(label, signals, shared_name, contents, options)
        parts.append(part)
        accounted |= used

    others = [array for path, array in contents.arrays.items() if path not in accounted]
    # Where no option chose among the arrays of numbers, leaving one out was a guess.
    guessed = [] if options.variable else [a for a in others if a.size > 1 and not a.is_text]
    cautions = not_read(
        (f"{array.path} {array.shape}" for array in guessed),
        "their lengths are not that of the record",
        "--variable chooses among them.",
    )
    notes = not_read(
        [
            *(array.path for array in others if array not in guessed),
            *(f"{path} ({kind})" for path, kind in contents.unreadable.items()),
            *(f"{alias} (a link to /{path})" for alias, path in contents.aliases.items()),
        ]
    )
    if len(paths) > 1:
        notes.insert(0, f"Each of these was read as a trajectory: {listing(paths)}.")
    return [with_notes(part, notes, cautions) for part in parts]


def _shared_name(paths: list[str], contents: Contents) -> str | None:
    """One name for the columns of datasets such as run1 and run2; None if their own will do."""
    names = {contents.arrays[path].name for path in paths if path in contents.arrays}
    if len(names) < 2:
        return None
    if len({re.sub(r"\d+", "", name) for name in names}) > 1:
        raise InputError(
            f"--variable matches datasets with unlike names ({listing(sorted(names))}), which "
            "may not be runs of one quantity. Match one dataset of each run, or the runs' groups."
        )
    return "x"


def _read_run(
    source: str, signals: list[Array], name: str | None, contents: Contents, options: Options
) -> tuple[Table | Record, set[str]]:
    """The table or field of one run, and the paths that it reads or names in its own notes."""
    used = {signal.path for signal in signals}
    step, signals, cautions = _common_step(signals, contents)
    largest = max(signals, key=lambda signal: signal.size)
    labels = labels_for(largest, contents, options)
    used |= {label.path for label in labels}
    arrays = {name or signal.name: signal.load() for signal in signals}
    variable = next(iter(arrays)) if len(arrays) == 1 else None
    if len(largest.shape) > 1:
        arrays = _as_columns(arrays, name or largest.name, options)
        for axis in _axes_for(largest, contents):
            if axis.path not in used:
                arrays.setdefault(axis.name, axis.load())
                used.add(axis.path)
    arrays |= {label.name: label.load() for label in labels}

    notes = []
    unit = next(filter(None, map(unit_of_times, labels)), stated_unit(largest, contents))
    if step:
        arrays["dt"] = np.array(step.size)
        used.add(step.path)
    if step and not labels:
        unit = step.unit
        notes.append(f"The file states a step of {step}.")
    part = read_arrays(source, arrays, replace(options, variable=variable))
    if unit and (step or labels) and not (part.unit or options.dt):
        part = replace(part, unit=unit)
    return with_notes(part, notes, cautions), used


def _common_step(
    signals: list[Array], contents: Contents
) -> tuple[Step | None, list[Array], list[str]]:
    """The step that is stated nearest to the first signal that has one, the signals that share
    it, and a caution for each conflict.
    """
    stated = {signal: steps_of(signal, contents) for signal in signals}
    step = next((steps[0] for steps in stated.values() if steps), None)
    if step is None:
        return None, signals, []
    apart = {
        signal: steps[0]
        for signal, steps in stated.items()
        if steps and not steps[0].agrees_with(step)
    }
    kept = [signal for signal in signals if signal not in apart]
    cautions = not_read(
        (f"{signal.path}, with {own}" for signal, own in apart.items()),
        f"the step of the record is {step}",
        "--variable chooses among them.",
    )
    overruled = {str(other) for s in kept for other in stated[s] if not other.agrees_with(step)}
    if overruled:
        cautions.append(
            f"The file's steps conflict. The nearest, {step}, was taken, and not "
            f"{listing(sorted(overruled))}. --dt sets another."
        )
    return step, kept, cautions


def _axes_for(matrix: Array, contents: Contents) -> list[Array]:
    """The vectors in the matrix's group or in the root that give places along one of its axes."""
    return [
        array
        for array in contents.arrays.values()
        if array.group in ("", matrix.group)
        and len(array.shape) == 1
        and array.size in matrix.shape
        and is_axis(array.load(), matrix)
    ]


def _as_columns(
    arrays: dict[str, np.ndarray], name: str, options: Options
) -> dict[str, np.ndarray]:
    """The arrays, with the tall matrix `name` as columns if other measurements run alongside it."""
    matrix = arrays[name]
    vectors = {key: values for key, values in arrays.items() if values.ndim == 1}
    tall = matrix.ndim == 2 and len(matrix) > matrix.shape[1] and not options.field
    if not tall or all(is_axis(values, matrix) for values in vectors.values()):
        return arrays
    columns = dict(zip(numbered(name, matrix.shape[1]), matrix.T, strict=True))
    return arrays if columns.keys() & vectors.keys() else columns | vectors
