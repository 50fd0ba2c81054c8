"""The inputs that drive a system, set beside its samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koopspec.checks.arrays import as_real
from koopspec.errors import InputError
from koopspec.reading.objects.dataarrays import axes_of
from koopspec.reading.objects.intake import as_members
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Options
from koopspec.reading.tables.frames import numbered
from koopspec.reading.tables.time_names import is_time_name
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.matching import positions_of


def are_names(inputs: Any) -> bool:
    listed = isinstance(inputs, list | tuple) and bool(inputs)
    return isinstance(inputs, str) or (listed and all(isinstance(each, str) for each in inputs))


def beside(paths: Sequence[np.ndarray], inputs: Any) -> list[np.ndarray]:
    """Each trajectory (time, d) with its inputs as further columns."""
    if are_names(inputs):
        raise InputError("inputs names columns, but the data have no names. Pass their values.")
    lengths = [len(path) for path in paths]
    return [np.hstack(pair) for pair in zip(paths, _by_trajectory(inputs, lengths), strict=True)]


def with_inputs(record: Record, inputs: Any, sources: Sequence[np.ndarray]) -> Record:
    """The record with `inputs` among its columns. `sources` holds each source's `Record.rows`."""
    if are_names(inputs):
        return replace(record, inputs=[inputs] if isinstance(inputs, str) else list(inputs))
    lengths = [int(rows.max()) + 1 for rows in sources]
    if (
        len(sources) == 1
        and np.ndim(as_members(inputs)[0])
        and 1 < record.trajectories == len(inputs)
    ):
        inputs = np.concatenate([as_real(each, "inputs") for each in inputs])
    parts = zip(_by_trajectory(inputs, lengths), sources, strict=True)
    values = np.concatenate([part[rows] for part, rows in parts])
    labels = getattr(as_members(inputs)[0], "columns", pd.RangeIndex(0))
    names = (
        numbered("input", values.shape[1])
        if isinstance(labels, pd.RangeIndex)
        else [*map(str, labels)]
    )
    if set(names) & set(record.names):
        raise InputError(f"The data hold the inputs already. Name them: inputs={names}.")
    return replace(
        record, values=np.hstack([record.values, values]), names=record.names + names, inputs=names
    )


def in_step_with(inputs: Any, data: Any, names: Sequence[str] = (), beyond: bool = False) -> Any:
    """Labelled inputs in the order of `names`, and at the times of `data`, or on `beyond` those."""
    if (table := _as_frame(inputs)) is None:
        return inputs
    if names and inputs.ndim == 2 and not isinstance(table.columns, pd.RangeIndex):
        own = Layout(len(names), names=tuple(names))
        table = table.iloc[:, positions_of([str(name) for name in table], own, "inputs")]
    times, known = table.index, _as_frame(data)
    if _is_counter(times):
        return table
    if known is None or _is_counter(known.index):
        return table.sort_index() if times.is_monotonic_decreasing and beyond else table
    if times.equals(known.index):
        return table
    wanted = known.index.sort_values() if beyond else known.index
    table = table.sort_index()
    rows = table.index.get_indexer(wanted) if times.is_unique else np.full(1, -1)
    if times.is_unique and times.dtype.kind == wanted.dtype.kind == "f":
        slack = np.diff(table.index).min(initial=np.inf) / 10
        rows = table.index.get_indexer(wanted, "nearest", tolerance=slack)
    if rows.min() < 0:
        raise InputError(
            f"inputs runs from {times.min()} to {times.max()}, and lacks some times of the data, "
            f"which run from {wanted.min()} to {wanted.max()}. Give it once at each of those."
        )
    return table.iloc[np.r_[rows, rows[-1] + 1 : len(table)] if beyond else rows]


def _as_frame(given: Any) -> pd.DataFrame | None:
    if hasattr(given, "dims") and getattr(given, "ndim", 0) in (1, 2):
        given = given.transpose(axes_of(given, Options())[0], ...).to_pandas()
    if not isinstance(given, pd.Series | pd.DataFrame):
        return None
    frame = pd.DataFrame(given)
    timed = [k for k, kind in frame.dtypes.items() if kind.kind == "M" or is_time_name(str(k))]
    return frame.set_index(timed[0]) if timed and frame.shape[1] > 1 else frame


def _is_counter(index: pd.Index) -> bool:
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def alike(inputs: Any, members: Sequence[Any]) -> Any:
    """Each trajectory's inputs at its own times, with the columns in the order of the first's."""
    parts = as_members(inputs) if not are_names(inputs) else []
    if len(parts) != len(members) or (first := _as_frame(parts[0])) is None:
        return inputs
    names = [str(name) for name in first]
    parts = [in_step_with(part, data, names) for part, data in zip(parts, members, strict=True)]
    return parts if len(parts) > 1 else parts[0]


def _by_trajectory(inputs: Any, lengths: list[int]) -> list[np.ndarray]:
    arrays = [as_real(member, "inputs") for member in as_members(inputs)]
    if len(arrays) == 1 and (arrays[0].ndim == 3 or (len(lengths) > 1 and arrays[0].ndim == 2)):
        arrays = list(arrays[0])
    arrays = [array.reshape(-1, 1) if array.ndim < 2 else array for array in arrays]
    shapes = [array.shape for array in arrays]
    if [shape[:-1] for shape in shapes] != [(length,) for length in lengths]:
        raise InputError(
            f"inputs needs a row for each sample: the data have {len(lengths)} trajectories, the "
            f"first of {lengths[0]} samples, and inputs has {len(shapes)}, the first of shape "
            f"{shapes[0]}. Give the inputs at the same times, the last sample's too."
        )
    if len({shape[1] for shape in shapes}) > 1 or shapes[0][1] == 0:
        raise InputError("Every trajectory needs the same inputs, and one at least.")
    return arrays


def inputs_ahead(
    given: Any, history: Any, layout: Layout, count: int, length: int, steps: int
) -> np.ndarray:
    """(count, samples, inputs). With a lag, a step has `lag` rows, or one that is held."""
    rows = length + steps * layout.lag
    if not layout.inputs:
        if given is not None:
            raise InputError("This model was fitted without inputs. Drop them, or fit with them.")
        return np.empty((count, rows, 0))
    needed = (
        f"inputs needs a row for each of the {length} samples of history and then for each of the "
        f"{steps} steps: shape ({length + steps}, {layout.inputs})"
    )
    if given is None:
        raise InputError(f"This model is driven by inputs, and {needed}. Give them.")
    given = in_step_with(given, history, layout.input_names, beyond=True)
    values = as_real(given, "inputs")
    if values.ndim == 1 or (layout.inputs == 1 and values.shape[0] == count and values.ndim == 2):
        values = values[..., None]
    values = values[None] if values.ndim == 2 else values
    sizes = [(n, m, layout.inputs) for n in (1, count) for m in (rows, length + steps)]
    if values.shape not in sizes:
        raise InputError(f"{needed}. It has {np.shape(given)}.")
    if values.shape[1] != rows:
        first = length - (not layout.feedthrough)
        held = np.repeat(values[:, first:], layout.lag, axis=1)
        values = np.concatenate([values[:, :first], held], axis=1)[:, :rows]
    return np.broadcast_to(values, (count, rows, layout.inputs))
