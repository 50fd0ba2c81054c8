"""Heteroscedasticity: noise that is stronger in some runs, or at some times, than at others.

A model of constant variance would take the wiggles of a noisy stretch for cycles, and would give
forecast bands of the wrong width.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from koopspec.modes.prepare.samples import TINY, Channel, Samples

SEGMENTS = 20
"""About how many segments a long channel is cut into, each with a variance of its own."""

MIN_SEGMENT_LENGTH = 15
"""The fewest samples from which a variance is estimated."""

CHANGE_PENALTY = 5.0
"""What any change of variance must gain. One parameter gains as much by chance once in 600."""

LEVEL_PENALTY = 2.0
"""What each level of a piecewise variance must gain besides. By chance it gains 0.5 on average."""

MAX_SLOPE = 12.0
"""The most by which the trend may change the log-variance over the record."""

MIN_RELATIVE_VARIANCE = 1e-6
"""The least variance of a run, relative to the mean, so that a silent run has a finite weight."""

PRIOR_SAMPLES = 2
"""A segment's variance is shrunk as if it had so many more samples of the expected variance."""

KNOTS_AROUND_RUN = (-0.1, 0.6)
"""Knot positions just before and just after a run, which itself lies between 0 and 0.5."""


@dataclass(frozen=True, eq=False)
class VarianceProfile:
    """The noise's log-variance: a level for each run, plus a linear trend, plus local changes."""

    levels: np.ndarray
    """(runs,)"""
    slope: float
    """The trend's change over the longest run."""
    knots: np.ndarray
    """(2, knots): positions, and the local change at each, which is interpolated between them.

    The position of time t in a run is run + t / (2·span), so that all runs share one axis.
    """
    penalty: float
    """The log-likelihood that these parameters had to gain."""

    def noise_scale(self, samples: Samples, times: np.ndarray, run: np.ndarray | int) -> np.ndarray:
        """Return the factor on the noise's standard deviation at these times.

        After a run's end the local changes are dropped. A rising trend goes on for one more span
        and a falling one stops, so that a forecast errs towards wide bands.
        """
        relative_times = times / samples.span
        run_end = samples.spans[run] / samples.span
        knot_positions, knot_changes = self.knots
        positions = run + relative_times.clip(0, run_end) / 2
        local = np.interp(positions, knot_positions, knot_changes)
        local = np.where(relative_times <= run_end, local, 0.0)
        trend_end = run_end + 1 if self.slope > 0 else run_end
        trend = self.slope * relative_times.clip(0, trend_end)
        return np.exp((self.levels[run] + trend + local) / 2)


@dataclass(frozen=True, eq=False)
class _Segments:
    """Consecutive stretches of a channel, each within one run. Every array has one entry each."""

    runs: np.ndarray
    sizes: np.ndarray
    sums_of_squares: np.ndarray
    mean_times: np.ndarray
    """As fractions of the span."""

    def misfit(self, log_variances: np.ndarray) -> float:
        """Return the negative log-likelihood of these variances, at their best common factor."""
        weighted_squares = self.sums_of_squares @ np.exp(-log_variances)
        return float(self.sizes.sum() * np.log(weighted_squares) + self.sizes @ log_variances) / 2


def fit_variance_profile(
    samples: Samples, channel: Channel, innovations: np.ndarray
) -> VarianceProfile | None:
    """Return how the variance of the `innovations` changes, or None if it is constant.

    The log-variance may have a level for each run, a linear trend in time, and a local change in
    each segment of a run. These are tried in turn, and each is kept if it gains more log-likelihood
    than its penalty. The profile's geometric mean is 1, so it leaves the covariance's determinant
    alone.
    """
    squares = innovations**2 + TINY
    run_lengths = np.bincount(channel.runs, minlength=len(samples.spans))
    segments = _cut_into_segments(samples, channel, squares, run_lengths)

    levels, penalty = _fit_levels(segments, run_lengths, squares.mean())
    slope = 0.0
    local_changes = np.zeros(len(segments.runs))
    some_run_is_cut = len(segments.runs) > len(run_lengths)
    if some_run_is_cut:  # A change within a run shows only between its segments.
        log_variances = levels[segments.runs]
        slope, slope_penalty = _fit_slope(segments, log_variances)
        log_variances = log_variances + slope * segments.mean_times
        local_changes, local_penalty = _fit_local_changes(segments, log_variances)
        penalty += slope_penalty + local_penalty
    if penalty == 0:  # Only a part that is kept has a penalty.
        return None

    profile = VarianceProfile(levels, slope, _knots(segments, local_changes), penalty)
    mean_log_variance = 2 * np.log(profile.noise_scale(samples, channel.times, channel.runs)).mean()
    return replace(profile, levels=levels - mean_log_variance)


def _cut_into_segments(
    samples: Samples, channel: Channel, squares: np.ndarray, run_lengths: np.ndarray
) -> _Segments:
    """Return segments of nearly equal numbers of samples, and at least one for each run.

    Each has the sum of its `squares`, which are the channel's squared innovations, and its mean
    time as a fraction of the longest run. The samples are ordered by run.
    """
    segment_length = max(MIN_SEGMENT_LENGTH, len(squares) // SEGMENTS)
    segments_per_run = (run_lengths // segment_length).clip(1)
    first_sample_of_run = np.cumsum(run_lengths) - run_lengths
    first_segment_of_run = np.cumsum(segments_per_run) - segments_per_run

    runs = channel.runs
    position_in_run = np.arange(len(squares)) - first_sample_of_run[runs]
    segment_in_run = position_in_run * segments_per_run[runs] // run_lengths[runs]
    segment_of_sample = first_segment_of_run[runs] + segment_in_run

    sizes = np.bincount(segment_of_sample, minlength=segments_per_run.sum())
    summed_times = np.bincount(segment_of_sample, channel.times / samples.span, len(sizes))
    return _Segments(
        runs=np.repeat(np.arange(len(run_lengths)), segments_per_run),
        sizes=sizes,
        sums_of_squares=np.bincount(segment_of_sample, squares, len(sizes)),
        mean_times=summed_times / sizes.clip(1),
    )


def _fit_levels(
    segments: _Segments, run_lengths: np.ndarray, mean_square: float
) -> tuple[np.ndarray, float]:
    """Return each run's log-variance and their penalty, or zeros if they do not gain it."""
    equal_levels = np.zeros(len(run_lengths))
    if len(run_lengths) == 1 or run_lengths.min() < MIN_SEGMENT_LENGTH:
        return equal_levels, 0.0
    variances = np.bincount(segments.runs, segments.sums_of_squares) / run_lengths
    levels = np.log((variances / mean_square).clip(MIN_RELATIVE_VARIANCE))
    gain = segments.misfit(equal_levels[segments.runs]) - segments.misfit(levels[segments.runs])
    penalty = CHANGE_PENALTY + LEVEL_PENALTY * len(levels)
    return (levels, penalty) if gain > penalty else (equal_levels, 0.0)


def _fit_slope(segments: _Segments, log_variances: np.ndarray) -> tuple[float, float]:
    """Return the trend to add to `log_variances` and its penalty, or zeros if it gains less."""

    def misfit(slope: float) -> float:
        return segments.misfit(log_variances + slope * segments.mean_times)

    # A parabola through three slopes predicts the gain, and usually saves the minimisation.
    falling, level, rising = (misfit(slope) for slope in (-0.5, 0, 0.5))
    gradient = rising - falling
    curvature = 4 * ((rising - level) - (level - falling))
    is_promising = gradient**2 > 2 * curvature * (CHANGE_PENALTY / 4)
    if not is_promising:
        return 0.0, 0.0
    best = minimize_scalar(misfit, bounds=(-MAX_SLOPE, MAX_SLOPE), options={"xatol": 0.02})
    if level - best.fun > CHANGE_PENALTY:
        return float(best.x), CHANGE_PENALTY
    return 0.0, 0.0


def _fit_local_changes(segments: _Segments, log_variances: np.ndarray) -> tuple[np.ndarray, float]:
    """Return what each segment adds to `log_variances` and the penalty, or zeros if not gained."""
    relative_squares = segments.sums_of_squares * np.exp(-log_variances)
    # Scaled like this, a segment of the expected variance sums to its number of samples.
    relative_squares = relative_squares / relative_squares.sum() * segments.sizes.sum()
    changes = np.log((relative_squares + PRIOR_SAMPLES) / (segments.sizes + PRIOR_SAMPLES))
    gain = segments.misfit(log_variances) - segments.misfit(log_variances + changes)
    penalty = CHANGE_PENALTY + LEVEL_PENALTY * len(changes)
    return (changes, penalty) if gain > penalty else (np.zeros(len(changes)), 0.0)


def _knots(segments: _Segments, local_changes: np.ndarray) -> np.ndarray:
    """Return a knot for each segment, and two that hold each run level out to its ends."""
    segments_per_run = np.bincount(segments.runs)
    segment_ends = np.cumsum(segments_per_run)
    outer_segments = np.append(segment_ends - segments_per_run, segment_ends - 1)
    outer_offsets = np.repeat(KNOTS_AROUND_RUN, len(segments_per_run))
    outer_positions = segments.runs[outer_segments] + outer_offsets

    positions = np.append(segments.runs + segments.mean_times / 2, outer_positions)
    changes = np.append(local_changes, local_changes[outer_segments])
    return np.array([positions, changes])[:, np.argsort(positions)]
