"""`find_modes`: read the record, reduce it, search it, and judge what is found."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.checks.limits import FEWEST_SAMPLES, MAX_SAMPLES, check_memory, check_pca_size
from koopspec.errors import InputError
from koopspec.modes.judge.families import Mode
from koopspec.modes.judge.selection import select
from koopspec.modes.prepare.grids import restricted_to_periods
from koopspec.modes.prepare.outliers import find_outliers
from koopspec.modes.prepare.reduction import (
    MAX_CHANNELS,
    reduce_record,
    representative_cells,
    series_at,
)
from koopspec.modes.prepare.samples import SMALL, Samples
from koopspec.modes.prepare.scaling import standardise
from koopspec.modes.results import Modes
from koopspec.modes.search.greedy import Search
from koopspec.modes.search.views import search_all
from koopspec.modes.table import caveats, columns_of, rotation_signs, rows_of
from koopspec.quantities.units import SECONDS, SINGULAR
from koopspec.reading.objects.forms import Form
from koopspec.reading.objects.intake import interpret, warn_of_cautions
from koopspec.reading.record import Record

HARM = 0.2
"""The share of a residual's sum of squares for which outliers are worth a second search."""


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
    return modes_of(parsed, Form() if parsed.periodic else form, periods=periods)


def modes_of(
    record: Record, form: Form | None = None, scratch: Path | None = None, periods: Any = None
) -> Modes:
    """`scratch` is a folder for a temporary copy of a field, if one is needed."""
    check_record(record)
    record = _with_angles_embedded(record)
    reduction = reduce_record(record, scratch)
    with threadpool_limits(1, "blas"):  # The matrices are small, and threads only wait.
        samples, frame = standardise(record, reduction)
        found = _search_without_outliers(restricted_to_periods(samples, frame.step, periods))
        fit, patterns = found.fit, reduction.patterns
        loadings = (
            patterns * frame.deviations[:, None] if patterns.shape[1] <= MAX_CHANNELS else None
        )
        modes, slow = select(found, frame.variance_weights, reduction.largest_discarded, loadings)
        rows = rows_of(fit, modes, frame.variance_weights)
        unit, step = _unit_of(record, frame.step, [row.mode for row in rows])
        variance = (
            frame.variance_weights @ [each.values.var() for each in fit.samples.channels]
            + reduction.discarded_variance
        )
        notes = caveats(fit, modes, slow, step, unit, variance) + reduction.notes
    if outliers := np.isfinite(reduction.scores).sum() - fit.samples.size:
        notes.append(f"Outliers left out: {outliers}.")
    if not found.complete:
        notes.append("The search stopped at its limit on modes, so weaker ones may be missing.")
    notes += form.notes if form else []
    columns = columns_of(rows, frame, step, SINGULAR[unit] if record.clocked else "", variance)
    if record.values.dtype.kind == "c" and rows:
        columns["frequency"] = list(columns["frequency"] * rotation_signs(rows, frame))
        notes.append("The frequency is negative for a mode that turns clockwise.")
    cells = representative_cells(
        record, reduction, rows[0].amplitudes[:, 0] * frame.deviations if rows else None
    )
    observed = np.column_stack([series_at(record.values, cell) for cell in cells])
    if record.space is not None:
        record = replace(
            record, values=np.empty((0, *record.values.shape[1:]), record.values.dtype)
        )
    fit = replace(fit, cached_whiteners=None, whitened=[])
    return Modes(
        unit,
        notes,
        record,
        form or Form(),
        frame,
        fit,
        modes,
        rows,
        columns,
        step,
        variance,
        cells,
        observed,
    )


def check_record(record: Record) -> None:
    """Refuse, before any work, what is too short or too large."""
    cells = int(np.prod(record.values.shape[1:]))
    present = len(record)
    if record.space is None:
        present = int(np.isfinite(record.values).any(axis=1).sum())
    if present < FEWEST_SAMPLES or np.bincount(record.runs).max() < 4:
        turned = " If time is the last axis, transpose it." if cells >= FEWEST_SAMPLES else ""
        raise InputError(
            f"The record has {present} samples, in {record.trajectories} trajectories. Modes need "
            f"at least {FEWEST_SAMPLES}, and 4 in a trajectory. Give a longer record.{turned}"
        )
    channels = min(cells, MAX_CHANNELS)
    if len(record) * channels > MAX_SAMPLES:
        raise InputError(
            f"{len(record):,} samples of {channels} series exceed the limit of {MAX_SAMPLES:,} in "
            "all. Average blocks of samples, or take a shorter stretch."
        )
    if cells > MAX_CHANNELS:
        check_pca_size(len(record), cells)
    needed = 1200.0 * len(record) * channels  # As the benchmark of long records measures it.
    check_memory(needed, "Finding these modes", "average blocks of samples")


def _search_without_outliers(samples: Samples) -> Search:
    """Strong cycles hide outliers, so they are looked for again in the residual."""
    found = search_all(samples)
    if not found.fit.waves or samples.size >= SMALL:
        return found
    channels = []
    for channel, residual in zip(samples.channels, found.fit.residuals, strict=True):
        relative = (
            residual
            if channel.error_variances is None
            else residual / np.sqrt(channel.error_variances + 1)
        )
        outlying = find_outliers(relative, channel.times)
        harmful = np.sum(relative[outlying] ** 2) > HARM * np.sum(relative**2)
        channels.append(channel.take(np.flatnonzero(~outlying)) if harmful else channel)
    cleaner = replace(samples, channels=channels)
    return search_all(cleaner) if cleaner.size < samples.size else found


def _unit_of(record: Record, step: float, modes: list[Mode]) -> tuple[str, float]:
    """The unit and the step in it. A tide that is read in minutes gets hours."""
    unit, turns = record.unit, [mode.exponent.imag for mode in modes if mode.kind != "decay"]
    for small, large in (("seconds", "minutes"), ("minutes", "hours")):
        long = turns and 2 * np.pi * step / turns[0] > 2 * SECONDS[large] / SECONDS[small]
        if record.dates is not None and unit == small and long:
            unit, step = large, step * SECONDS[small] / SECONDS[large]
    return unit, step


def _with_angles_embedded(record: Record) -> Record:
    """Each angle as its cosine and sine, which have no jump."""
    if not record.periodic:
        return record
    columns: dict[str, np.ndarray] = {}
    for name, column in zip(record.names, record.values.T, strict=True):
        turned = {f"cos {name}": np.cos(column), f"sin {name}": np.sin(column)}
        columns |= turned if name in record.periodic else {name: column}
    values = np.column_stack(list(columns.values()))
    return replace(record, values=values, names=list(columns), errors=None, periodic=[])
