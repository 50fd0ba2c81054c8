"""The time step of a record, and where it breaks."""

import numpy as np

from koopspec.errors import InputError
from koopspec.quantities.units import MONTH_SECONDS, UNITS
from koopspec.reading.tables.columns import Column

JITTER = 0.05
"""How far a step may stray from the usual one, as a share of it. Summer time costs a day 4%."""

COUNTER_JITTER = 1e-3
"""The same for a column that only its even steps mark as a time, which must be far more exact."""

NEARLY_ALL = 0.9
"""A rule about steps holds if more of them than this obey it. Gaps and restarts break the rest."""

SHORTEST_MONTH = 0.9
"""February is longer than this, in mean months."""

MAX_MONTH_OFFSET = 0.15
"""Monthly dates lie within this of a whole number of mean months from the first."""

USUAL_STEP_QUANTILE = 0.4
"""The usual step is this quantile of the steps: below the median, since gaps only lengthen them."""

STEP_ERROR = 1e-3
"""The relative error that is allowed the estimated step, which adds up over a long gap."""

MIN_REGULAR_FRACTION = 0.6
"""In an even record, at least this fraction of the steps are the usual one."""

MAX_STRAY_FRACTION = 0.03
"""In an even record, at most this fraction of the steps, or one, is no multiple of the usual."""

MIN_PLACES_PER_STEP = 5
"""The times' last digit is taken for rounding only if a step is more than so many of its units."""


def fraction_near_median(steps: np.ndarray, tolerance: float) -> float:
    """Return the fraction of the steps that are within a relative tolerance of their median."""
    return float(np.isclose(steps, np.median(steps), rtol=tolerance, atol=0).mean())


def elapsed(time: Column) -> tuple[np.ndarray, str]:
    """Return the times as numbers, and their unit.

    Dates count from the earliest: in months or years if they are whole calendar months or years
    apart, and otherwise in the largest unit that their median step fills.
    """
    if not time.is_date:
        return time.values, time.unit
    dates = np.unique(time.values[~np.isnat(time.values)])
    if len(dates) < 2:
        raise InputError(f"column {time.name} holds fewer than two times. Add --time none.")
    seconds = (time.values - dates[0]) / np.timedelta64(1, "s")
    step = np.median(np.diff(dates) / np.timedelta64(1, "s"))

    months = seconds / MONTH_SECONDS
    whole_months = months.round()
    largest_offset = np.nanmax(np.abs(months - whole_months))
    # Months differ in length, so monthly dates lie only near whole numbers of mean months.
    if step > SHORTEST_MONTH * MONTH_SECONDS and largest_offset < MAX_MONTH_OFFSET:
        if np.nan_to_num(whole_months % 12).any():
            return whole_months, "months"
        return whole_months / 12, "years"
    unit = next((name for name, size in UNITS.items() if step > (1 - JITTER) * size), "seconds")
    return seconds / UNITS[unit], unit


def find_step(
    times: list[np.ndarray], counted: bool = False
) -> tuple[float | None, list[np.ndarray]]:
    """Return the step of the times, or None if they are uneven, and the rows that follow a gap.

    Args:
        times: Each trajectory's times, sorted.
        counted: Whether they are row numbers, which are never uneven.

    Returns:
        The step, and an array of rows for each trajectory. Uneven times have no gaps.
    """
    steps_by_run = [np.diff(run_times) for run_times in times]
    steps = np.concatenate(steps_by_run)
    if steps.size == 0:
        raise InputError("no trajectory has two times. Check --time and --trajectory.")
    if counted:
        step = float(np.gcd.reduce(steps.astype(int)))
        return step, [np.flatnonzero(run_steps > step) + 1 for run_steps in steps_by_run]
    no_gaps = [np.empty(0, int) for _ in times]
    if (steps == 0).any():
        return None, no_gaps

    # Gaps only lengthen steps, so the usual one is a quantile below the median. A regular step
    # differs from it by no more than a clock's jitter and the rounding of the written times.
    usual = float(np.quantile(steps, USUAL_STEP_QUANTILE, method="lower"))
    tolerance = JITTER * usual + _rounding_error(np.concatenate(times), usual)
    is_regular = np.abs(steps - usual) <= tolerance
    step = float(f"{steps[is_regular].mean():.10g}")  # So that 0.1 is not 0.09999999999999998.

    # Any other step should be a gap, which lasts a whole number of steps. The error of `step` adds
    # up over a long gap. Steps that are neither regular nor gaps are strays.
    multiples = np.maximum((steps / step).round(), 1)
    is_off_grid = np.abs(steps - multiples * step) > tolerance + STEP_ERROR * steps
    stray_count = np.count_nonzero(~is_regular & (is_off_grid | (steps < usual)))
    allowed_strays = max(MAX_STRAY_FRACTION * len(steps), 1)
    if stray_count > allowed_strays or is_regular.mean() < MIN_REGULAR_FRACTION:
        return None, no_gaps
    return step, [
        np.flatnonzero(np.abs(run_steps - usual) > tolerance) + 1 for run_steps in steps_by_run
    ]


def _rounding_error(times: np.ndarray, step: float) -> float:
    """Return how much rounding may have changed a step, judging by the times' last digit.

    That is one unit of the last digit, in the first of three formats that fits all the times. It is
    0 if none fits, or if a decimal digit is too coarse beside `step` to pass for rounding.
    """
    coarsest = step / MIN_PLACES_PER_STEP

    # A fixed number of decimals: 1982.08, 1982.17.
    for decimals in range(1, 7):
        if np.allclose(times, times.round(decimals), rtol=0, atol=1e-9):
            # Fewer decimals can fit as well only if the times are whole, and those count as exact.
            are_whole = np.allclose(times, times.round(decimals - 1), rtol=0, atol=1e-9)
            last_place = 10.0**-decimals
            return last_place if last_place < coarsest and not are_whole else 0.0

    # A fixed number of significant digits, as C's %g writes them: 9.15527e-05, 1.49991.
    # The clip keeps the logarithm finite at a time of 0.
    powers_of_ten = 10.0 ** np.floor(np.log10(np.abs(times).clip(1e-100)))
    mantissas = times / powers_of_ten
    for decimals in range(3, 8):  # These make 4 to 8 significant digits.
        if np.allclose(mantissas, mantissas.round(decimals), rtol=0, atol=1e-10):
            last_place = float(powers_of_ten.max() * 10.0**-decimals)
            return last_place if last_place < coarsest else 0.0

    # Single precision: its spacing at the largest time, but at most a quarter of a step, so that a
    # missing sample cannot pass for rounding.
    if np.array_equal(times, times.astype(np.float32)):
        return min(float(np.abs(times).max()) * float(np.finfo(np.float32).eps), step / 4)
    return 0.0
