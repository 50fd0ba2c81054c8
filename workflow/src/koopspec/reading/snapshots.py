"""`Snapshots`: pairs of states, made from whatever holds trajectories."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from koopspec.checks.arrays import as_real
from koopspec.checks.limits import MAX_STATE_DIMENSION, check_state_dimension
from koopspec.errors import InputError, check_count, check_number
from koopspec.forecasting.delays import choose_delays
from koopspec.reading.objects.driving import align_inputs, append_inputs, with_inputs
from koopspec.reading.objects.intake import (
    as_members,
    is_labelled,
    looks_like_frames,
    record_of_labelled,
    stack_note,
    warn_of_cautions,
)
from koopspec.reading.pairing import pair_record
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Options
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs, pair_up


class Snapshots(Pairs):
    """M pairs of states, each a time `dt` apart.

    Args:
        x: The earlier states, of shape (M, d).
        y: The later states, of the same shape.
        weights: Quadrature weights, of shape (M,). They are 1/M unless given.
        dt: The time from x to y, in your unit.
        trajectory: A label for each pair. Splits and bootstraps keep a trajectory together.
            Without labels, pairs that share a state belong together, in whatever order they come.
        delays: How many earlier samples each state holds, newest first.

    >>> series = np.arange(10.0) ** 2
    >>> Snapshots(series[:-2], series[2:], dt=0.2)
    Snapshots(8 pairs, dimension 1, dt=0.2)
    """

    test: "Snapshots | None" = None
    """The held-out pairs, where `load` read these from a store of the workflow."""

    @classmethod
    def from_trajectories(
        cls,
        paths: Any,
        dt: float | None = None,
        delays: int | str = 0,
        lag: int = 1,
        *,
        inputs: Any = None,
        feedthrough: bool = False,
    ) -> "Snapshots":
        """Return the pairs in records in time. Those that span a NaN are dropped, with a warning.

        Args:
            paths: An array (time,), (time, d) or (n, time, d), a Series, DataFrame or DataArray,
                or a list of trajectories. A field's cells become the coordinates of the state.
            dt: The time between samples. It is 1 unless given, or told by the data's own times.
            delays: How many earlier samples to add to each state, newest first. With "auto",
                the fewest that give the best forecasts of held-out data over many steps.
            lag: Pair samples this many apart, so that the result's `dt` is lag·dt.
            inputs: What drives the system: arrays with the times of `paths`, or names of its
                columns. Sample t + 1 depends on the inputs up to t. Past inputs join the state.
            feedthrough: Whether sample t + 1 depends on the input at t + 1 too.

        >>> Snapshots.from_trajectories(np.arange(10.0), dt=0.1, delays=2, lag=3)
        Snapshots(5 pairs, dimension 3, dt=0.3)
        """
        if not (isinstance(delays, str) and delays == "auto"):
            check_count("delays", delays, 0)
        delay_count = None if isinstance(delays, str) else int(delays)
        check_count("lag", lag)
        if dt is not None:
            check_number("dt", dt)
        if feedthrough and inputs is None:
            raise InputError("feedthrough has no effect without inputs. Give those, or drop it.")
        members = as_members(paths)
        inputs = inputs if inputs is None else align_inputs(inputs, members)
        if all(map(is_labelled, members)):  # They are pandas or xarray objects.
            record = _as_table(record_of_labelled(members, Options(dt=dt), guess=False))
            warn_of_cautions(record)
            if inputs is not None:
                record = with_inputs(record, inputs, members)
            snapshots, dropped = pair_record(record, delay_count, lag, bool(feedthrough))
        else:
            arrays = _trajectories(members)
            width = arrays[0].shape[1]
            arrays = arrays if inputs is None else append_inputs(arrays, inputs)
            input_count = arrays[0].shape[1] - width
            layout = Layout(width, lag=int(lag), inputs=input_count, feedthrough=bool(feedthrough))
            if delay_count is None:
                delay_count = choose_delays(arrays, layout, periods={})
            snapshots, dropped = pair_up(arrays, dt or 1.0, replace(layout, delays=delay_count))
        if dropped:
            warnings.warn(f"Dropped {dropped} pairs that touch missing values.", stacklevel=2)
        return cls.like(snapshots)


def _as_table(record: Record) -> Record:
    """A field's cells as columns, but for those that are always missing."""
    if record.space is None:
        return record
    if record.space.size > 10 * MAX_STATE_DIMENSION:
        check_state_dimension(record.space.size)
    values = as_real(np.asarray(record.values), "The field").reshape(len(record), -1)
    empty = np.isnan(values).all(axis=0)
    cautions = [f"Left out {empty.sum()} cells that are always missing."] if empty.any() else []
    if empty.all():
        raise InputError("Every cell of the field is missing. Choose a region with data.")
    return replace(record, values=values[:, ~empty], cautions=[*record.cautions, *cautions])


def _trajectories(members: list[Any]) -> list[np.ndarray]:
    arrays = [as_real(member, "A trajectory") for member in members]
    if len(arrays) == 1 and arrays[0].ndim == 3 and looks_like_frames(arrays[0]):
        warnings.warn(stack_note(arrays[0].shape), stacklevel=3)
    arrays = [path for array in arrays for path in (array if array.ndim == 3 else [array])]
    arrays = [path[:, None] if path.ndim == 1 else path for path in arrays]
    if not arrays or any(path.ndim != 2 or path.shape[1] == 0 for path in arrays):
        raise InputError("A trajectory must have shape (time,) or (time, d).")
    widths = sorted({path.shape[1] for path in arrays})
    if len(widths) > 1:
        raise InputError(f"Trajectories must share their number of columns, but have {widths}.")
    if widths[0] > sum(map(len, arrays)) > 0:
        raise InputError(
            f"A trajectory of shape {arrays[0].shape} has more columns than samples. If time runs "
            "along its second axis, transpose it. If it is wide data, use find_modes or `koopspec "
            "analyze`, which reduce it by PCA."
        )
    return arrays
