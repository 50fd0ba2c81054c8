"""From a reduced record to standardised samples, and what it takes to get back."""

from dataclasses import dataclass, replace

import numpy as np

from koopspec.checks.limits import FEWEST_SAMPLES
from koopspec.errors import InputError
from koopspec.modes.prepare.grids import find_grid, highest_frequency
from koopspec.modes.prepare.outliers import find_outliers
from koopspec.modes.prepare.reduction import Reduction
from koopspec.modes.prepare.samples import Channel, Samples
from koopspec.reading.record import Record

ROUNDING_ERROR = 1e-13
"""A series that varies by less than this, relative to its largest value, is constant."""


@dataclass(frozen=True, eq=False)
class Scaling:
    """What turns the search's channels and steps back into the record's cells and times."""

    reduction: Reduction
    means: np.ndarray
    """(channels, runs): what was subtracted from the reduction's scores."""
    deviations: np.ndarray
    """(channels,): the standard deviations by which they were then divided."""
    run_starts: np.ndarray
    """The record's time at the start of each run."""
    step: float
    """One step of the search, in the unit of the record's times."""

    @property
    def variance_weights(self) -> np.ndarray:
        """Return the variance of the scaled record that each standardised channel stands for."""
        return self.reduction.variance_weights * self.deviations**2

    @property
    def mean_square_form(self) -> np.ndarray:
        """Return M, for which channel values x have the mean square xᵀMx over the cells."""
        patterns = np.nan_to_num(self.reduction.patterns).astype(float)
        cell_count = np.isfinite(self.reduction.mean).sum()
        return np.outer(self.deviations, self.deviations) * (patterns @ patterns.T) / cell_count

    def to_steps(self, record_times: np.ndarray, run: int) -> np.ndarray:
        """Return the record's times as steps from the start of a run."""
        return (record_times - self.run_starts[run]) / self.step

    def to_record_times(self, steps: np.ndarray, run: int) -> np.ndarray:
        """Return steps from the start of a run as the record's times."""
        return self.run_starts[run] + steps * self.step


def standardise(record: Record, reduction: Reduction) -> tuple[Samples, Scaling]:
    """Return the reduction's scores as samples for the search, and the scaling that undoes this.

    Each column of scores becomes a channel, which loses its missing values, its outliers and each
    run's mean, and gets variance 1. A run is one trajectory. Times are counted in steps from the
    start of their run. The step is that of the grid on which they lie, or else their median
    interval.
    """
    runs = record.runs
    # A record's rows are ordered by run, so bisection finds where each run begins.
    first_rows = np.searchsorted(runs, np.arange(record.trajectories))
    run_starts = record.times[first_rows]
    elapsed = record.times - run_starts[runs]
    # An empty row tells no frequency from its alias, but each run still needs its origin.
    is_informative = np.isfinite(reduction.scores).any(axis=1)
    is_informative[first_rows] = True
    step, gridded = find_grid(elapsed[is_informative], runs[is_informative])
    times = np.rint(elapsed / step) if gridded else elapsed / step

    standardised = [
        _standardised_channel(reduction, index, times, runs, record.trajectories)
        for index in range(reduction.scores.shape[1])
    ]
    channels, means, deviations = zip(*standardised, strict=True)
    scaling = Scaling(reduction, np.array(means), np.array(deviations), run_starts, step)

    spans = np.maximum.reduceat(times, first_rows)
    described = _with_fractions_and_zero_level(channels, scaling)
    samples = Samples(described, spans, gridded, max_frequency=np.pi)
    if not gridded:
        max_frequency = highest_frequency(times[is_informative], runs[is_informative])
        # Runs that start at different times are taken to share one clock, so their offsets are kept
        # for a search across runs. Equal starts suggest that each has a clock of its own.
        starts_differ = np.ptp(run_starts) > 0
        on_clock = (run_starts - run_starts.min()) / step if starts_differ else None
        samples = replace(samples, max_frequency=max_frequency, run_starts=on_clock)
    return samples, scaling


def _standardised_channel(
    reduction: Reduction, index: int, times: np.ndarray, runs: np.ndarray, run_count: int
) -> tuple[Channel, np.ndarray, float]:
    """Return one column of scores as a channel, with its mean in each run and its deviation.

    The channel has no missing values and no outliers. It is centred in each run, and divided by
    its standard deviation. Its squared error bars, if any, are relative to their median.
    """
    scores = reduction.scores[:, index]
    present = np.flatnonzero(np.isfinite(scores))
    rough_means = _means_by_run(scores[present], runs[present], run_count)
    is_outlier = find_outliers(scores[present] - rough_means[runs[present]], times[present])
    kept = present[~is_outlier]
    if len(kept) < len(scores):  # Complete channels share one array of times, which saves work.
        scores = scores[kept]
        times = times[kept]
        runs = runs[kept]

    means = _means_by_run(scores, runs, run_count)
    centred = scores - means[runs]
    if len(kept) < FEWEST_SAMPLES or centred.std() < ROUNDING_ERROR * np.abs(scores).max():
        raise InputError(
            f"A series has under {FEWEST_SAMPLES} samples, or is constant within every "
            "trajectory. Choose other columns."
        )
    error_variances = None
    if reduction.error_variances is not None:
        error_variances = reduction.error_variances[kept, index]
        error_variances = error_variances / np.median(error_variances)
    deviation = centred.std()
    return Channel(times, runs, centred / deviation, error_variances), means, deviation


def _with_fractions_and_zero_level(
    channels: tuple[Channel, ...], scaling: Scaling
) -> list[Channel]:
    """Return the channels with their fractions of the variance, and a lone series' zero level."""
    reduction = scaling.reduction
    total_variance = reduction.variance_weights @ scaling.deviations**2
    fractions = scaling.variance_weights / total_variance
    described = [
        replace(channel, variance_fraction=fraction)
        for channel, fraction in zip(channels, fractions, strict=True)
    ]
    if reduction.patterns.shape == (1, 1) and len(scaling.run_starts) == 1:
        offset = reduction.mean[0] / reduction.patterns[0, 0] + scaling.means[0, 0]
        return [replace(described[0], zero_level=-offset / scaling.deviations[0])]
    return described


def _means_by_run(values: np.ndarray, runs: np.ndarray, run_count: int) -> np.ndarray:
    """Return each run's mean, or 0 for a run that has no value."""
    return np.bincount(runs, values, run_count) / np.bincount(runs, minlength=run_count).clip(1)
