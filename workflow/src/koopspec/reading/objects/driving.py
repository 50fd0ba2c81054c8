"""The inputs that drive a system, set beside its samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.checks.arrays import as_real
from koopspec.errors import InputError
from koopspec.reading.objects.dataarrays import axes_of
from koopspec.reading.objects.intake import as_members, record_of_labelled
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Options
from koopspec.reading.tables.frames import numbered
from koopspec.reading.tables.time_names import is_time_name
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.matching import positions_of

TOLERANCES_PER_STEP = 10
"""Times in floating point match if they agree to the inputs' shortest step over this."""


def append_inputs(paths: Sequence[np.ndarray], inputs: Any) -> list[np.ndarray]:
    """Return each trajectory (time, d) with its inputs as further columns."""
    if _are_names(inputs):
        raise InputError("inputs names columns, but the data have no names. Pass their values.")
    inputs_by_path = _split_by_trajectory(inputs, [len(path) for path in paths])
    return [np.hstack(pair) for pair in zip(paths, inputs_by_path, strict=True)]


def with_inputs(record: Record, inputs: Any, sources: Sequence[Any]) -> Record:
    """Return the record with `inputs`, which are names of its columns or values to add to them.

    `sources` are the pandas or xarray objects that the record was read from. Values have a row for
    each row of those, and are sorted and left out as those rows were.
    """
    if _are_names(inputs):
        return replace(record, inputs=[inputs] if isinstance(inputs, str) else list(inputs))
    has_one_source = len(sources) == 1
    if (
        has_one_source
        and np.ndim(as_members(inputs)[0]) > 0  # A lone number has no length.
        and 1 < record.trajectories == len(inputs)
    ):
        # One object holds all the trajectories, but the inputs come as one array for each.
        inputs = np.concatenate([as_real(member, "inputs") for member in inputs])
    records = [record_of_labelled([source], Options(), guess=False) for source in sources]
    rows_by_source = [own.rows for own in records]  # Where each kept sample stood in its source.
    needed_lengths = [int(rows.max()) + 1 for rows in rows_by_source]
    # A table's last rows may have been left out, as blank or repeated. Their inputs are optional.
    full_lengths = [
        len(source) if isinstance(source, pd.Series | pd.DataFrame) else needed
        for source, needed in zip(sources, needed_lengths, strict=True)
    ]
    arrays = _split_by_trajectory(inputs, full_lengths, needed_lengths)
    values = np.concatenate(
        [array[rows] for array, rows in zip(arrays, rows_by_source, strict=True)]
    )

    labels = getattr(as_members(inputs)[0], "columns", None)
    if labels is None or isinstance(labels, pd.RangeIndex):
        names = numbered("input", values.shape[1])
    else:
        names = [str(label) for label in labels]
    if set(names) & set(record.names):
        raise InputError(f"The data hold the inputs already. Name them: inputs={names}.")
    return replace(
        record, values=np.hstack([record.values, values]), names=record.names + names, inputs=names
    )


def align_inputs(inputs: Any, members: Sequence[Any]) -> Any:
    """Return each trajectory's labelled inputs at its own times, in the first's order of columns.

    Names, plain arrays, and inputs that are not one for each member come back as they are.
    """
    if _are_names(inputs):
        return inputs
    parts = as_members(inputs)
    first = _as_frame(parts[0]) if len(parts) == len(members) else None
    if first is None:
        return inputs
    names = [str(name) for name in first]
    aligned = [_align(part, data, names) for part, data in zip(parts, members, strict=True)]
    return aligned if len(aligned) > 1 else aligned[0]


def inputs_ahead(
    given: Any, history: Any, layout: Layout, count: int, length: int, steps: int
) -> np.ndarray:
    """Return the inputs over a history and its forecast, as (count, samples, inputs).

    There are `count` histories of `length` samples, each to be followed by `steps` steps. With a
    lag, the user gives `lag` rows for each step, or one row that is held throughout it.
    `given` holds the signals that drive the system. If it has times, it is aligned with `history`.
    """
    sample_count = length + steps * layout.lag
    if not layout.inputs:
        if given is not None:
            raise InputError("This model was fitted without inputs. Drop them, or fit with them.")
        return np.empty((count, sample_count, 0))
    requirement = (
        f"inputs needs a row for each of the {length} samples of history and then for each of the "
        f"{steps} steps: shape ({length + steps}, {layout.inputs})"
    )
    if given is None:
        raise InputError(f"This model is driven by inputs, and {requirement}. Give them.")

    given = _align(given, history, layout.input_names, keep_later=True)
    values = as_real(given, "inputs")
    is_row_per_history = values.ndim == 2 and layout.inputs == 1 and len(values) == count
    if values.ndim == 1 or is_row_per_history:
        values = values[..., None]
    if values.ndim == 2:
        values = values[None]
    allowed_shapes = [
        (histories, rows, layout.inputs)
        for histories in (1, count)
        for rows in (sample_count, length + steps)
    ]
    if values.shape not in allowed_shapes:
        raise InputError(f"{requirement}. It has {np.shape(given)}.")

    if values.shape[1] != sample_count:
        # Each step has one row, to be held for `lag` samples. With feedthrough an input acts on the
        # sample of its own time. Without, the one at the history's end drives the first step.
        first_held = length if layout.feedthrough else length - 1
        held = np.repeat(values[:, first_held:], layout.lag, axis=1)
        values = np.concatenate([values[:, :first_held], held], axis=1)[:, :sample_count]
    return np.broadcast_to(values, (count, sample_count, layout.inputs))


def _align(inputs: Any, data: Any, names: Sequence[str], keep_later: bool = False) -> Any:
    """Return labelled inputs in the order of `names`, at the times of `data` if both have times.

    With `keep_later` they are in order of time, and go on after the data's end, as a forecast
    needs. Inputs without labels come back as they are.
    """
    frame = _as_frame(inputs)
    if frame is None:
        return inputs
    if names and inputs.ndim == 2 and not isinstance(frame.columns, pd.RangeIndex):
        layout = Layout(len(names), names=tuple(names))
        frame = frame.iloc[:, positions_of([str(name) for name in frame], layout, "inputs")]

    data_frame = _as_frame(data)
    # An index 0, 1, 2, … tells no times, so the rows are then matched by their order.
    if _is_default_index(frame.index):
        return frame
    if data_frame is None or _is_default_index(data_frame.index):
        return frame.sort_index() if keep_later and frame.index.is_monotonic_decreasing else frame
    if frame.index.equals(data_frame.index):
        return frame

    wanted = data_frame.index.sort_values() if keep_later else data_frame.index
    frame = frame.sort_index()
    rows = _rows_at(frame.index, wanted)
    if keep_later:
        rows = np.concatenate([rows, np.arange(rows[-1] + 1, len(frame))])
    return frame.iloc[rows]


def _rows_at(times: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Return where each wanted time stands among the inputs' sorted, distinct times, or raise."""
    if times.is_unique:
        if times.dtype.kind == wanted.dtype.kind == "f":
            tolerance = np.diff(times).min(initial=np.inf) / TOLERANCES_PER_STEP
            rows = times.get_indexer(wanted, "nearest", tolerance=tolerance)
        else:
            rows = times.get_indexer(wanted)
        if rows.min() >= 0:
            return rows
    raise InputError(
        f"inputs runs from {times.min()} to {times.max()}, and lacks some times of the data, "
        f"which run from {wanted.min()} to {wanted.max()}. Give it once at each of those."
    )


def _are_names(inputs: Any) -> bool:
    """Return whether the inputs are the name of a column, or a list of such names."""
    if isinstance(inputs, list | tuple):
        return bool(inputs) and all(isinstance(name, str) for name in inputs)
    return isinstance(inputs, str)


def _as_frame(given: Any) -> pd.DataFrame | None:
    """Return a labelled vector or matrix as a DataFrame with its times as index, or else None."""
    if hasattr(given, "dims") and getattr(given, "ndim", 0) in (1, 2):
        time, _ = axes_of(given, Options())
        given = given.transpose(time, ...).to_pandas()
    if not isinstance(given, pd.Series | pd.DataFrame):
        return None
    frame = pd.DataFrame(given)
    if frame.shape[1] > 1:
        for name, dtype in frame.dtypes.items():
            if dtype.kind == "M" or is_time_name(str(name)):
                return frame.set_index(name)
    return frame


def _is_default_index(index: pd.Index) -> bool:
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def _split_by_trajectory(inputs: Any, *choices: list[int]) -> list[np.ndarray]:
    """Return the inputs as an array (time, inputs) for each trajectory.

    Each of the `choices` gives every trajectory's length, and the arrays must match one of them.
    """
    lengths = choices[0]
    arrays = [as_real(member, "inputs") for member in as_members(inputs)]
    if len(arrays) == 1:
        is_row_per_trajectory = len(lengths) > 1 and arrays[0].ndim == 2
        if arrays[0].ndim == 3 or is_row_per_trajectory:
            arrays = list(arrays[0])
    arrays = [array.reshape(-1, 1) if array.ndim < 2 else array for array in arrays]
    shapes = [array.shape for array in arrays]
    are_matrices = all(len(shape) == 2 for shape in shapes)
    if not are_matrices or [len(array) for array in arrays] not in choices:
        raise InputError(
            f"inputs needs a row for each sample: the data have {len(lengths)} trajectories, the "
            f"first of {lengths[0]} samples, and inputs has {len(shapes)}, the first of shape "
            f"{shapes[0]}. Give the inputs at the same times, the last sample's too."
        )
    widths = {width for _, width in shapes}
    if len(widths) > 1 or 0 in widths:
        raise InputError("Every trajectory needs the same inputs, and one at least.")
    return arrays
