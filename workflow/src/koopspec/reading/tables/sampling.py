"""Put a table's rows in order, by trajectory and then by time, and find their step and gaps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from koopspec.errors import InputError
from koopspec.quantities.units import quantity
from koopspec.reading.tables.columns import Column, Options, Table
from koopspec.reading.tables.roles import Roles
from koopspec.reading.tables.timing import JITTER, elapsed, find_step

MIN_BATCHED_FRACTION = 1 / 4
"""If more of the stamps than this repeat the one before, a logger stamped samples in batches."""

ROWS_PER_DOUBLE = 3
"""Uneven times may have a second measurement once in so many rows. More are separate runs."""

SAME_STEP_TOLERANCE = 1e-6
"""A --dt within this fraction of the file's step only confirms it, and the dates are kept."""


@dataclass(frozen=True, eq=False)
class Sampling:
    """Which of a table's rows are samples, and when each was taken."""

    time: Column | None
    """The column that told the time, if any did."""
    rows_by_run: list[np.ndarray]
    """Each trajectory's rows, in order of time."""
    times: np.ndarray
    """The time of every row of the table, in `unit`."""
    dates: np.ndarray | None
    """Likewise its date, if the times are dates."""
    unit: str
    dt: float | None
    """The usual step, or None if the times are uneven."""
    after_gap: np.ndarray
    """Whether each sample follows a gap, in the order of `rows_by_run`."""
    notes: list[str]
    cautions: list[str]


def find_sampling(table: Table, roles: Roles, values: np.ndarray, options: Options) -> Sampling:
    """Return the order and the times of the table's rows, whose state is `values` (rows, d).

    The time column tells them, or else the rows' order does. The user's --dt overrides the step.
    """
    time = roles.time
    notes = []
    if options.dt and time and _come_in_batches(time.values):
        notes.append(
            f"The stamps in {time.name} repeat, so --dt and the rows' order tell the time."
        )
        time = None
    if roles.trajectory:
        notes.append(f"Trajectories are told apart by {roles.trajectory.name}.")

    if time:
        sampling = _sampling_by_time(table, time, roles.trajectory, values)
    else:
        sampling = _sampling_by_order(table, roles.trajectory, len(values), options)
    sampling = replace(sampling, notes=[*notes, *sampling.notes])
    return _with_step(sampling, options.dt) if options.dt else sampling


def _come_in_batches(stamps: np.ndarray) -> bool:
    """Return whether the stamps never fall, and often repeat."""
    earlier, later = stamps[:-1], stamps[1:]
    return bool((later >= earlier).all() and np.mean(later == earlier) > MIN_BATCHED_FRACTION)


def _sampling_by_order(
    table: Table, trajectory: Column | None, row_count: int, options: Options
) -> Sampling:
    """Return the sampling of a table without times: each trajectory's rows in order, from time 0.

    They are the table's stated step apart, or else 1. The caller applies the user's --dt.
    """
    rows_by_run = _split_by_trajectory(np.arange(row_count), trajectory)
    dt = table.dt or 1.0
    times = np.arange(row_count, dtype=float)
    for rows in rows_by_run:
        times[rows] = np.arange(len(rows)) * dt
    unit = table.unit
    notes = []
    if not (options.dt or table.dt):
        unit = "samples"
        notes.append("There is no time column, so the step is one sample. --dt sets another.")
    return Sampling(
        time=None,
        rows_by_run=rows_by_run,
        times=times,
        dates=None,
        unit=unit,
        dt=dt,
        after_gap=np.zeros(sum(map(len, rows_by_run)), bool),
        notes=notes,
        cautions=[],
    )


def _sampling_by_time(
    table: Table, time: Column, trajectory: Column | None, values: np.ndarray
) -> Sampling:
    """Return the rows that have a time, sorted by it and without repeats.

    The result also has their step, which is None if they are uneven, and marks the rows that follow
    a gap. `values` (rows, d) are the measurements, and `trajectory` labels each row's trajectory.
    """
    times, unit = elapsed(time)
    has_time = np.isfinite(times)
    has_values = ~np.isnan(values).all(axis=1)
    cautions = []
    if untimed_count := np.count_nonzero(has_values & ~has_time):
        cautions.append(f"{untimed_count} rows without a time were left out.")

    rows_by_run = _split_by_trajectory(np.flatnonzero(has_time), trajectory)
    if any((np.diff(times[rows]) < 0).any() for rows in rows_by_run):
        cautions.append("The rows were sorted by time.")
    rows_by_run = [rows[np.argsort(times[rows], kind="stable")] for rows in rows_by_run]
    rows_by_run, repeat_cautions = _drop_repeats(rows_by_run, times, values, table.lines)
    cautions += repeat_cautions

    dt, gaps_by_run = find_step([times[rows] for rows in rows_by_run], time.counted)
    if table.dt and dt and not time.is_date and abs(table.dt / dt - 1) > JITTER:
        cautions.append(
            f"The file states a step of {table.dt:g}, but the times in {time.name} are "
            f"{dt:g} apart, and those were taken. With --time none, the stated step is."
        )
    after_gap = [
        np.isin(np.arange(len(rows)), gaps)
        for rows, gaps in zip(rows_by_run, gaps_by_run, strict=True)
    ]
    return Sampling(
        time=time,
        rows_by_run=rows_by_run,
        times=times,
        dates=time.values if time.is_date else None,
        unit=unit or table.unit,
        dt=dt,
        after_gap=np.concatenate(after_gap),
        notes=[f"The time comes from {time.name}."],
        cautions=cautions,
    )


def _split_by_trajectory(rows: np.ndarray, trajectory: Column | None) -> list[np.ndarray]:
    """Return those of `rows` that have each label, or all as one if there are no labels."""
    if len(rows) == 0:
        raise InputError("no row has a time. Check the file, or add --time none.")
    if trajectory is None:
        return [rows]
    # A label that is written only on a trajectory's first row holds until the next.
    labels, _ = pd.factorize(pd.Series(trajectory.values).replace("", None).ffill())
    positions_by_label = pd.Series(rows).groupby(labels[rows]).indices
    return [rows[positions] for positions in positions_by_label.values()]


def _drop_repeats(
    rows_by_run: list[np.ndarray], times: np.ndarray, values: np.ndarray, lines: np.ndarray
) -> tuple[list[np.ndarray], list[str]]:
    """Return the sorted rows without those that repeat another whole, and cautions on repeats.

    Among uneven times, a few that repeat with other values are two measurements at one time, and
    both are kept. Any other such repeat is an error, which names the `lines` of the two rows.
    """
    kept_by_run = []
    copy_count = 0
    double_count = 0
    for rows in rows_by_run:
        repeats = np.flatnonzero(np.diff(times[rows]) == 0) + 1
        earlier, later = values[rows[repeats - 1]], values[rows[repeats]]
        is_copy = ((earlier == later) | (np.isnan(earlier) & np.isnan(later))).all(axis=1)
        copies, doubles = repeats[is_copy], repeats[~is_copy]
        if len(doubles) and not _may_have_doubles(times[rows], len(doubles)):
            first, second = lines[rows[doubles[0] - 1]], lines[rows[doubles[0]]]
            raise InputError(
                f"rows {first} and {second} repeat a time with different values. If they belong "
                "to different runs, name that column with --trajectory; if the samples were "
                "stamped in batches, give their step with --dt; otherwise remove one."
            )
        kept_by_run.append(np.delete(rows, copies))
        copy_count += len(copies)
        double_count += len(doubles)

    cautions = []
    if copy_count:
        cautions.append(f"{copy_count} repeated rows were counted once.")
    if double_count:
        cautions.append(
            f"{double_count} of the uneven times have two measurements, and both were kept."
        )
    return kept_by_run, cautions


def _may_have_doubles(times: np.ndarray, double_count: int) -> bool:
    """Return whether so many second measurements are few, and the times are uneven."""
    if ROWS_PER_DOUBLE * double_count > len(times):
        return False
    step, _ = find_step([np.unique(times)])
    return not step


def _with_step(sampling: Sampling, dt: float) -> Sampling:
    """Return the sampling with the user's step. If that is new, the unit and the dates are lost."""
    if sampling.dt is None:
        raise InputError("--dt cannot replace uneven times. Drop it, or add --time none.")
    if not sampling.dt or np.isclose(dt, sampling.dt, rtol=SAME_STEP_TOLERANCE, atol=0):
        return sampling
    notes = list(sampling.notes)
    if sampling.time:
        old_step = quantity(f"{sampling.dt:g}", sampling.unit)
        notes.append(f"--dt replaces the step of {old_step} in the file.")
    times = sampling.times * (dt / sampling.dt)
    return replace(sampling, times=times, dt=dt, unit="", dates=None, notes=notes)
