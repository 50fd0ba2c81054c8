"""The time step of a record, and the range of frequencies that its times can show."""

from dataclasses import replace
from typing import Any

import numpy as np

from koopspec.errors import InputError
from koopspec.modes.prepare.samples import SPARSE_RUN_LENGTH, Samples

SINGLE_STEP_TOLERANCE = 0.25
"""An interval within this fraction of a guessed step is one step, and helps to refine the guess."""

MAX_GRID_ERROR = 0.13
"""How far from a grid a time may lie, in steps. Calendar months, counted in days, are within it."""

MAX_STEPS_PER_SAMPLE = 30
"""A grid that is emptier than this would cost more than the treatment of uneven times does."""

MAX_FREQUENCIES = 200_000
"""The independent frequencies that are tried at uneven times in all runs, to bound the time."""

MAX_REQUESTED_FREQUENCIES = 10 * MAX_FREQUENCIES
"""The looser bound that holds when the user asks for short periods."""

FREQUENCIES_PER_SAMPLE = 1500
"""The most that it tries for each sample of a sparse run."""

NYQUIST_MULTIPLE = 50
"""Dense uneven times are searched to at least this multiple of their mean Nyquist frequency."""

MAX_SUBDIVISION = 31
"""A hidden grid is looked for at the shortest intervals, divided by up to this number."""

GRID_COHERENCE = 0.995
"""The mean of cos(2π·interval / step) from which the intervals are whole multiples of that step."""

MIN_CYCLES_IN_BAND = 1.5
"""The shortest period that is asked for must fit in the record more often than this."""

ROOM_FOR_HARMONICS = 8
"""With periods given, uneven times are searched up to this multiple of the fastest fundamental."""


def find_grid(times: np.ndarray, runs: np.ndarray) -> tuple[float, bool]:
    """Return a time step, and whether all times are close to whole multiples of it.

    `times` count from the start of their runs. If there is no grid, the step is their median
    interval.
    """
    intervals = _intervals(times, runs)
    median = float(np.median(intervals[intervals > 0]))
    if (intervals == 0).any():  # A grid holds one sample at each time.
        return median, False
    # Where most samples are missing, the step is the shortest common interval, or a part of it.
    is_short = intervals < 1.5 * np.quantile(intervals, 0.02)
    shortest = float(np.median(intervals[is_short]))
    for guess in (median, shortest, shortest / 2, shortest / 3):
        step = _grid_step_near(guess, times, runs)
        if step is not None:
            return step, True
    return median, False


def _grid_step_near(guess: float, times: np.ndarray, runs: np.ndarray) -> float | None:
    """Return the least-squares step of a grid near `guess`, or None if the times are not on one."""
    intervals = _intervals(times, runs)
    is_one_step = np.abs(intervals / guess - 1) < SINGLE_STEP_TOLERANCE
    rough_step = intervals[is_one_step].mean() if is_one_step.any() else guess

    # Rounding each interval, and not each time, keeps the rough step's error from adding up.
    steps_from_previous = np.rint(np.diff(times, prepend=0) / rough_step)
    starts_a_run = np.diff(runs, prepend=-1) != 0
    steps_from_previous[starts_a_run] = 0
    indices = np.cumsum(steps_from_previous)
    indices -= indices[np.searchsorted(runs, runs)]  # Each run counts from 0.
    if (_intervals(indices, runs) < 1).any():
        return None

    step = float(indices @ times / (indices @ indices))
    is_close = np.abs(times / step - indices).max() < MAX_GRID_ERROR
    is_filled = indices.max() < MAX_STEPS_PER_SAMPLE * len(times)
    return step if is_close and is_filled else None


def highest_frequency(times: np.ndarray, runs: np.ndarray) -> float:
    """Return the highest frequency to search at uneven times, whose median interval is 1.

    The result is in radians per unit of `times`, which count from the start of each run. Uneven
    times tell frequencies apart far beyond the Nyquist frequency of the median interval, so the
    limit is mostly one of cost: a search up to ω tries ω·span / 2π frequencies in each run.
    """
    intervals = _intervals(times, runs)
    span = times.max()
    run_count = runs[-1] + 1
    run_length = len(times) / run_count
    affordable_cycles = MAX_FREQUENCIES / run_count

    if run_length > SPARSE_RUN_LENGTH:
        # Dense runs want the Nyquist frequency of their short intervals, or a multiple of their
        # mean one. They can always afford one frequency for every two samples.
        short_interval = np.quantile(intervals[intervals > 0], 0.1)
        wanted = np.pi * max(1 / short_interval, NYQUIST_MULTIPLE * run_length / span)
        affordable = 2 * np.pi * max(affordable_cycles, len(times) / 2) / span
        return float(min(wanted, affordable))

    affordable = 2 * np.pi * min(affordable_cycles, FREQUENCIES_PER_SAMPLE * run_length) / span
    # Times that lie on a grid after all, however fine, alias all beyond its Nyquist frequency.
    # Its step must divide the shortest intervals, and the coarsest step that fits is taken.
    finest_step = np.pi / affordable  # A finer grid's Nyquist frequency is beyond what is searched.
    shortest = np.unique(intervals[intervals > finest_step].round(9))[:3]
    candidate_steps = np.divide.outer(shortest, np.arange(1, MAX_SUBDIVISION + 1))
    for step in np.sort(candidate_steps, axis=None)[::-1]:
        if np.mean(np.cos(2 * np.pi * intervals / step)) > GRID_COHERENCE:
            return float(min(affordable, np.pi / step))
    return float(affordable)


def restricted_to_periods(samples: Samples, step: float, periods: Any) -> Samples:
    """Return the samples with their band set to the user's `periods`, if any are given.

    `periods` and `step` are in the record's unit of time. The band, in radians a step, bounds the
    fundamentals, and `max_frequency` bounds their harmonics too. A band that is too slow or too
    fast for the times is refused. On a grid, it is too fast only if all of it is beyond the Nyquist
    frequency. At uneven times, periods may be asked for that are shorter than the search would try
    by itself.
    """
    if periods is None:
        return samples
    shortest, longest = _checked_periods(periods)
    low = 2 * np.pi * step / longest
    high = 2 * np.pi * step / shortest

    if samples.gridded:
        limit = np.pi
        is_too_fast = low >= limit
        max_frequency = limit
    else:
        # The limit is one of cost: there is a frequency to try at every resolution, 2π / span.
        limit = max(samples.max_frequency, MAX_REQUESTED_FREQUENCIES * samples.resolution)
        is_too_fast = high > limit
        # The search is extended to reach the band, or is cut back to what the band's harmonics
        # need. It is never cut back below π, the Nyquist frequency of the median interval.
        max_frequency = np.clip(samples.max_frequency, high, max(ROOM_FOR_HARMONICS * high, np.pi))
    if is_too_fast or high <= MIN_CYCLES_IN_BAND * samples.resolution:
        raise InputError(
            f"These times can show periods from {2 * np.pi * step / limit:.3g} to "
            f"{samples.span * step / 2:.3g}. Give periods within that, in the unit of the times."
        )
    return replace(samples, max_frequency=float(max_frequency), band=(low, high))


def _checked_periods(periods: Any) -> tuple[float, float]:
    """Return the shortest and the longest period, or refuse what is not such a pair."""
    try:
        shortest, longest = map(float, periods)
    except (TypeError, ValueError):
        shortest = longest = np.nan
    if not 0 < shortest < longest:
        raise InputError(f"periods must be (shortest, longest), both above 0, not {periods!r}.")
    return shortest, longest


def _intervals(times: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Return the time between each pair of successive samples of the same run."""
    return np.diff(times)[np.diff(runs) == 0]
