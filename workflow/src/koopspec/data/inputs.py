"""Whatever a user holds in memory, as a record. Files take the same path once they are parsed."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from koopspec.errors import InputError
from koopspec.records import Record
from koopspec.tables.columns import Options
from koopspec.tables.frames import table_of_frame
from koopspec.tables.series import join_tables, naming


def is_labelled(value: Any) -> bool:
    """Whether it is a pandas or an xarray object."""
    return hasattr(value, "iloc") or hasattr(value, "dims")


def as_members(paths: Any) -> list[Any]:
    """The trajectories of a list. Nested lists of one length are the rows of one array."""
    if isinstance(paths, list | tuple) and paths and not np.isscalar(paths[0]):
        nested = all(isinstance(row, list | tuple) and len(row) == len(paths[0]) for row in paths)
        return [paths] if nested else list(paths)
    return [paths]


def record_of_labelled(members: Sequence[Any], options: Options, guess: bool = True) -> Record:
    """One trajectory or more from each DataFrame, Series, DataArray or Dataset."""
    tables = []
    for member in members:
        if hasattr(member, "iloc"):
            tables.append(table_of_frame(member))
            continue
        from koopspec.data.labelled import is_field, record_of_field, table_of_variables

        variables = choose_variables(member, options) if hasattr(member, "data_vars") else [member]
        with naming("the DataArray"):
            if any(is_field(variable, options) for variable in variables):
                if len(members) * len(variables) > 1:
                    raise InputError(
                        "fields are read one at a time. Choose a variable, or join runs along a "
                        "dimension named trajectory."
                    )
                return record_of_field("the DataArray", variables[0], options)
            tables.append(table_of_variables("the DataArray", variables, options))
    return as_asked(join_tables(tables, options, guess), options)


def as_asked(record: Record, options: Options) -> Record:
    """With `field`, the columns of a table are the cells of one field."""
    if not options.field:
        return record
    from koopspec.data.labelled import over_space

    return replace(record, space=over_space(record, record.values[:1], "time")[0], names=["x"])


def choose_variables(dataset: Any, options: Options) -> list[Any]:
    """The numeric variables of a Dataset that run along its time axis."""
    from koopspec.data.labelled import time_dimension

    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    numeric = [
        each
        for each in dataset.data_vars.values()
        if each.dtype.kind in "biufc" and each.ndim and each.name not in bounds
    ]
    variables = [each for each in numeric if options.variable in (None, each.name)]
    if not variables:
        names = ", ".join(str(each.name) for each in numeric) or "it has none"
        raise InputError(f"choose one of its numeric variables with --variable: {names}.")
    largest = max(variables, key=lambda each: each.size)
    time = options.time if options.time in dataset.dims else time_dimension(largest)
    variables = [each for each in variables if time in each.dims]
    if not variables:
        raise InputError(f"no chosen variable runs along {time}. Check --variable and --time.")
    return variables


def warn_of_cautions(record: Record) -> None:
    """Tell the caller of a public function what was changed or left out."""
    for caution in record.cautions:
        warnings.warn(caution, stacklevel=3)


def stack_note(shape: tuple[int, ...]) -> str:
    return (
        f"The array was read as {shape[0]} trajectories of {shape[1]} times. If time is its first "
        "axis, as in (frames, atoms, 3), reshape it to (time, d), or give find_modes field=True."
    )


def looks_like_frames(stack: np.ndarray) -> bool:
    """Whether an array (n, time, d) changes far less along its first axis than along its second."""
    head = np.asarray(stack[:64, :64, :64], complex)
    steps = (np.abs(np.diff(head, axis=axis)) for axis in (0, 1))
    across, along = (each[np.isfinite(each)] for each in steps)
    return (
        len(stack) >= 8 and along.size > 0 and 2 * across.sum() / max(across.size, 1) < along.mean()
    )
