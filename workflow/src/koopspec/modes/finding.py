"""`find_modes`: read the record, reduce it, search it, and judge what is found."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.data.given import Layout, interpret, with_angles_embedded
from koopspec.data.inputs import warn_of_cautions
from koopspec.data.labelled import to_dataarray
from koopspec.errors import InputError
from koopspec.limits import FEWEST_SAMPLES, MAX_SAMPLES, check_memory, check_pca_size
from koopspec.modes.fit.loudness import run_scales
from koopspec.modes.prepare.outliers import find_outliers
from koopspec.modes.prepare.reduction import MOST_CHANNELS, Reduction, reduce
from koopspec.modes.prepare.samples import SMALL, Channel, Samples, find_grid, highest_frequency
from koopspec.modes.results import Frame, Modes
from koopspec.modes.search.greedy import Search, search
from koopspec.records import Record


def find_modes(
    record: Any, dt: float | None = None, times: Any = None, field: bool = False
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

    >>> rng = np.random.default_rng(0)
    >>> series = np.sin(2 * np.pi * np.arange(400) / 12.5) + rng.normal(size=400)
    >>> find_modes(series).table()[["kind", "period"]].round(1)
            kind  period
    0  sustained    12.5
    """
    parsed, layout = interpret(record, dt, times, field)
    warn_of_cautions(parsed)
    return modes_of(parsed, None if parsed.periodic else layout)


def modes_of(record: Record, layout: Layout | None = None, scratch: Path | None = None) -> Modes:
    """`scratch` is a folder for a temporary copy of a field, if one is needed."""
    check_record(record)
    record = with_angles_embedded(record)
    reduction = reduce(record, scratch)
    with threadpool_limits(1, "blas"):  # The matrices are small, and threads only wait.
        samples, frame = _samples(record, reduction)
        found, outliers = _search_without_outliers(samples)
        notes = []
        if (scales := run_scales(found.fit)) is not None:
            channels = [replace(each, y=each.y / scales[each.run]) for each in samples.channels]
            found, outliers = _search_without_outliers(replace(samples, channels=channels))
            frame = replace(frame, scales=scales)
            notes.append("The trajectories differ in their noise, and each was scaled by its own.")
        notes += [f"Outliers left out: {outliers}."] if outliers else []
        layout = layout or (lambda values: to_dataarray(record, values))
        return Modes(record, layout, frame, found, [*reduction.notes, *notes])


def check_record(record: Record) -> None:
    """Refuse, before any work, what is too short or too large."""
    cells = int(np.prod(record.values.shape[1:]))
    present = len(record)
    if record.space is None:
        present = int(np.isfinite(record.values).any(axis=1).sum())
    if present < FEWEST_SAMPLES or np.bincount(record.runs).max() < 4:
        turned = " If time runs along the last axis, transpose it." * (cells >= FEWEST_SAMPLES)
        raise InputError(
            f"The record has {present} samples, in {record.trajectories} trajectories. Modes need "
            f"at least {FEWEST_SAMPLES}, and 4 in a trajectory. Give a longer record.{turned}"
        )
    channels = min(cells, MOST_CHANNELS)
    if len(record) * channels > MAX_SAMPLES:
        raise InputError(
            f"{len(record):,} samples of {channels} series exceed the limit of {MAX_SAMPLES:,} in "
            "all. Average blocks of samples, or take a shorter stretch."
        )
    if cells > MOST_CHANNELS:
        check_pca_size(len(record), cells)
    check_memory(800.0 * len(record) * channels, "Finding these modes", "average blocks of samples")


def _samples(record: Record, reduction: Reduction) -> tuple[Samples, Frame]:
    runs = record.runs
    starts = record.times[np.searchsorted(runs, np.arange(record.trajectories))]
    # The times of empty rows tell no frequency from its alias.
    seen = np.isfinite(reduction.scores).any(axis=1) | (np.diff(runs, prepend=-1) > 0)
    step, gridded = find_grid((record.times - starts[runs])[seen], runs[seen])
    t = (record.times - starts[runs]) / step
    t = np.rint(t) if gridded else t
    spans = np.maximum.reduceat(t, np.searchsorted(runs, np.arange(record.trajectories)))
    channels, means, spreads = [], [], []
    for index, column in enumerate(reduction.scores.T):
        rows = np.isfinite(column)
        own = (t, runs) if rows.all() else (t[rows], runs[rows])
        counts = np.bincount(own[1], minlength=len(spans))
        mean = np.bincount(own[1], column[rows], len(spans)) / counts.clip(1)
        values = column[rows] - mean[own[1]]
        if rows.sum() < FEWEST_SAMPLES or values.std() < 1e-13 * np.abs(column[rows]).max():
            raise InputError(
                f"A series has under {FEWEST_SAMPLES} samples, or is constant within every "
                "trajectory. Choose other columns."
            )
        bars = None if reduction.bars is None else reduction.bars[rows, index]
        channels.append(
            Channel(
                own[0], own[1], values / values.std(), None if bars is None else bars / bars.mean()
            )
        )
        means.append(mean)
        spreads.append(values.std())
    shares = reduction.energies * np.square(spreads) / (reduction.energies @ np.square(spreads))
    channels = [replace(each, share=share) for each, share in zip(channels, shares, strict=True)]
    top = np.pi if gridded else highest_frequency(t[seen], runs[seen])
    frame = Frame(reduction, np.array(means), np.array(spreads), np.ones(len(spans)), starts, step)
    return Samples(channels, spans, gridded, top), frame


def _search_without_outliers(samples: Samples) -> tuple[Search, int]:
    """Look for outliers in the data and then, since strong cycles hide them, in the residual."""
    clean = _without(samples, [channel.y for channel in samples.channels])
    found = search(clean)
    if found.fit.waves and clean.size < SMALL:
        cleaner = _without(clean, found.fit.residuals, 0.2)
        if cleaner.size < clean.size:
            clean, found = cleaner, search(cleaner)
    return found, samples.size - clean.size


def _without(samples: Samples, series: list[np.ndarray], harm: float = 0.0) -> Samples:
    """Outliers are left out only if they make up the share `harm` of the sum of squares."""
    channels = []
    for channel, values in zip(samples.channels, series, strict=True):
        wild = find_outliers(values, channel.t)
        if channel.bars is not None:  # A wild sample that owns up to it has little weight.
            wild &= channel.bars < 10 * np.median(channel.bars)
        harmful = np.sum(values[wild] ** 2) > harm * np.sum(values**2)
        channels.append(channel.take(np.flatnonzero(~wild)) if harmful else channel)
    return replace(samples, channels=channels)
