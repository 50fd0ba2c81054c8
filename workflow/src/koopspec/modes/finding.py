"""`find_modes`: read the record, reduce it, search it, and judge what is found."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.checks.limits import FEWEST_SAMPLES, MAX_SAMPLES, check_memory, check_pca_size
from koopspec.errors import InputError
from koopspec.modes.caveats import caveats
from koopspec.modes.judge.selection import Search, select
from koopspec.modes.prepare.grids import restricted_to_periods
from koopspec.modes.prepare.reduction import (
    MAX_CHANNELS,
    Reduction,
    reduce_record,
    representative_cells,
    series_at,
)
from koopspec.modes.prepare.scaling import Scaling, standardise
from koopspec.modes.results import Modes
from koopspec.modes.search.restarts import search_record
from koopspec.modes.table import ModeRow, columns_of, rotation_signs, rows_of
from koopspec.quantities.units import SECONDS, SINGULAR
from koopspec.reading.objects.forms import Form
from koopspec.reading.objects.intake import interpret, warn_of_cautions
from koopspec.reading.record import Record

MIN_RUN_LENGTH = 4
"""A sinusoid about a mean has four parameters, so some trajectory must have as many samples."""

BYTES_PER_SAMPLE = 1200.0
"""The search's peak memory for each sample of each channel, as measured on long records."""


def find_modes(
    record: Any,
    dt: float | None = None,
    times: Any = None,
    field: bool = False,
    *,
    periods: tuple[float, float] | None = None,
) -> Modes:
    """Find the cycles and decays that a record holds, each with 95% intervals.

    It takes gaps, uneven times, a trend, outliers and noise of any colour as they come.

    Args:
        record: What `read` gives, a Series, DataFrame or DataArray, an array (time,) or
            (time, d) for any d, or several trajectories as a list or an array (n, time, d).
            NaN marks a missing value.
        dt: The time between samples, in your unit. It is 1 unless given or told by the record.
        times: In place of `dt`, a number or a date for each sample. They may be uneven.
        field: Whether an array (time, ...) is one field. A DataArray's dimensions say so.
        periods: The shortest and the longest period to search for, in the unit of the record's
            times. A harmonic may be shorter.

    >>> rng = np.random.default_rng(0)
    >>> series = np.sin(2 * np.pi * np.arange(400) / 12.5) + rng.normal(size=400)
    >>> find_modes(series).table()[["kind", "period"]].round(1)
            kind  period
    0  sustained    12.5
    """
    parsed, form = interpret(record, dt, times, field)
    warn_of_cautions(parsed)
    if parsed.periodic:  # Each angle becomes two columns, so the user's layout no longer fits.
        form = Form()
    return modes_of(parsed, form, periods=periods)


def modes_of(
    record: Record, form: Form | None = None, scratch: Path | None = None, periods: Any = None
) -> Modes:
    """Return the modes of a record that has been read.

    The record is reduced to a few standardised series, called channels. A search fits them with a
    trend, deterministic waves and coloured noise. The terms of that fit which pass the checks are
    the modes, and they are tabulated in the record's units.

    Args:
        record: The values and their times.
        form: The layout in which the user gave them, and in which reconstructions come back.
        scratch: A folder for a temporary copy of a field, if one is needed.
        periods: As for `find_modes`.
    """
    check_record(record)
    record = _with_angles_embedded(record)
    form = form or Form()
    reduction = reduce_record(record, scratch)

    with threadpool_limits(1, "blas"):  # The matrices are small, and threads only wait.
        samples, scaling = standardise(record, reduction)
        search = search_record(restricted_to_periods(samples, scaling.step, periods))
        fit = search.fit
        weights = scaling.variance_weights
        modes, too_slow = select(search, weights, reduction.largest_discarded, _loadings(scaling))
        rows = rows_of(fit, modes, weights)

        unit, step = _reporting_unit(record, scaling.step, rows)
        channel_variances = [channel.values.var() for channel in fit.samples.channels]
        variance = weights @ channel_variances + reduction.discarded_variance
        notes = caveats(fit, modes, too_slow, step, unit, variance)
    notes += reduction.notes + _notes_on_search(search, reduction) + form.notes

    unit_column = SINGULAR[unit] if record.clocked else ""
    columns = columns_of(rows, scaling, step, unit_column, variance)
    if record.values.dtype.kind == "c" and rows:
        columns["frequency"] = list(columns["frequency"] * rotation_signs(rows, scaling))
        notes.append("The frequency is negative for a mode that turns clockwise.")

    # Pictures show the columns, or the cell of a field, where the first mode is strongest.
    leading_amplitudes = rows[0].amplitudes[:, 0] * scaling.deviations if rows else None
    cells = representative_cells(record, reduction, leading_amplitudes)
    return Modes(
        time_unit=unit,
        notes=notes,
        record=_without_field_values(record),
        form=form,
        scaling=scaling,
        fit=replace(fit, cached_whiteners=None, whitened=[]),  # Only the search needs those.
        found=modes,
        rows=rows,
        columns=columns,
        step=step,
        variance=variance,
        cells=cells,
        observed=np.column_stack([series_at(record.values, cell) for cell in cells]),
    )


def check_record(record: Record) -> None:
    """Refuse, before any work, a record that is too short or too large."""
    cell_count = int(np.prod(record.values.shape[1:]))
    sample_count = len(record)
    if record.space is None:  # A field may be on disk, and is not read just to count.
        sample_count = int(np.isfinite(record.values).any(axis=1).sum())
    if sample_count < FEWEST_SAMPLES or np.bincount(record.runs).max() < MIN_RUN_LENGTH:
        hint = " If time is the last axis, transpose it." if cell_count >= FEWEST_SAMPLES else ""
        raise InputError(
            f"The record has {sample_count} samples, in {record.trajectories} trajectories. Modes "
            f"need at least {FEWEST_SAMPLES}, and {MIN_RUN_LENGTH} in a trajectory. Give a longer "
            f"record.{hint}"
        )

    channel_count = min(cell_count, MAX_CHANNELS)
    if len(record) * channel_count > MAX_SAMPLES:
        raise InputError(
            f"{len(record):,} samples of {channel_count} series exceed the limit of "
            f"{MAX_SAMPLES:,} in all. Average blocks of samples, or take a shorter stretch."
        )
    if cell_count > MAX_CHANNELS:
        check_pca_size(len(record), cell_count)
    needed_bytes = BYTES_PER_SAMPLE * len(record) * channel_count
    check_memory(needed_bytes, "Finding these modes", "average blocks of samples")


def _with_angles_embedded(record: Record) -> Record:
    """Return the record with each angle as its cosine and sine, which have no jump at 2π."""
    if not record.periodic:
        return record
    columns: dict[str, np.ndarray] = {}
    for name, column in zip(record.names, record.values.T, strict=True):
        if name in record.periodic:
            columns[f"cos {name}"] = np.cos(column)
            columns[f"sin {name}"] = np.sin(column)
        else:
            columns[name] = column
    values = np.column_stack(list(columns.values()))
    return replace(record, values=values, names=list(columns), errors=None, periodic=[])


def _loadings(scaling: Scaling) -> np.ndarray | None:
    """Return how the channels make up the columns, as (channels, columns); None for wide data."""
    patterns = scaling.reduction.patterns
    if patterns.shape[1] > MAX_CHANNELS:
        return None
    return patterns * scaling.deviations[:, None]


def _reporting_unit(record: Record, step: float, rows: list[ModeRow]) -> tuple[str, float]:
    """Return the unit in which periods are reported, and the search's step in that unit.

    For dates, it is the next larger unit, up to hours, while the leading cycle lasts over two of
    that. So a tide that is read every minute is reported in hours.
    """
    unit = record.unit
    cycles = [row.mode for row in rows if row.mode.kind != "decay"]
    if record.dates is None or not cycles:
        return unit, step
    for smaller, larger in (("seconds", "minutes"), ("minutes", "hours")):
        period = 2 * np.pi * step / cycles[0].exponent.imag
        if unit == smaller and period > 2 * SECONDS[larger] / SECONDS[smaller]:
            unit = larger
            step = step * SECONDS[smaller] / SECONDS[larger]
    return unit, step


def _notes_on_search(search: Search, reduction: Reduction) -> list[str]:
    """Return sentences on the outliers that were left out, and on a search that was cut short."""
    notes = []
    outlier_count = np.isfinite(reduction.scores).sum() - search.fit.samples.size
    if outlier_count:
        notes.append(f"Outliers left out: {outlier_count}.")
    if not search.complete:
        notes.append("The search stopped at its limit on modes, so weaker ones may be missing.")
    return notes


def _without_field_values(record: Record) -> Record:
    """Return the record, but with no values if it is a field, which is too large to keep."""
    if record.space is None:
        return record
    return replace(record, values=np.empty((0, *record.values.shape[1:]), record.values.dtype))
