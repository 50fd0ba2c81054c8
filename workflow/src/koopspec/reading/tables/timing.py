"""The time step of a record, and where it breaks."""

import numpy as np

from koopspec.errors import InputError
from koopspec.quantities.units import MONTH_SECONDS, UNITS
from koopspec.reading.tables.columns import Column

JITTER = 0.05
"""How far a step may stray from the usual one, as a share of it. Summer time costs a day 4%."""


def elapsed(time: Column) -> tuple[np.ndarray, str]:
    """Times as numbers, and their unit. Dates whole calendar months apart count in months."""
    if not time.is_date:
        return time.values, time.unit
    known = np.unique(time.values[~np.isnat(time.values)])
    if len(known) < 2:
        raise InputError(f"column {time.name} holds fewer than two times. Add --time none.")
    seconds = (time.values - known[0]) / np.timedelta64(1, "s")
    step = np.median(np.diff(known) / np.timedelta64(1, "s"))
    months = seconds / MONTH_SECONDS
    if step > 0.9 * MONTH_SECONDS and np.nanmax(np.abs(months - months.round())) < 0.15:
        yearly = not np.nan_to_num(months.round() % 12).any()
        return (months.round() / 12, "years") if yearly else (months.round(), "months")
    unit = next((name for name, size in UNITS.items() if step > 0.95 * size), "seconds")
    return seconds / UNITS[unit], unit


def find_step(
    times: list[np.ndarray], counted: bool = False
) -> tuple[float | None, list[np.ndarray]]:
    """The step of sorted times, or None if they are uneven; and the rows after each one's gaps."""
    differences = [np.diff(each) for each in times]
    steps = np.concatenate(differences)
    if steps.size == 0:
        raise InputError("no trajectory has two times. Check --time and --trajectory.")
    if counted:
        least = float(np.gcd.reduce(steps.astype(int)))
        return least, [np.flatnonzero(each > least) + 1 for each in differences]
    if not steps.all():
        return None, [np.empty(0, int) for _ in times]
    usual = float(np.quantile(steps, 0.4, method="lower"))
    slack = JITTER * usual + _rounding(np.concatenate(times), usual)
    single = np.abs(steps - usual) <= slack
    step = float(f"{steps[single].mean():.10g}")
    multiples = np.maximum((steps / step).round(), 1)
    uneven = np.abs(steps - multiples * step) > slack + 1e-3 * steps
    stray = np.count_nonzero(~single & (uneven | (steps < usual)))
    if stray > max(0.03 * len(steps), 1) or single.mean() < 0.6:
        return None, [np.empty(0, int) for _ in times]
    return step, [np.flatnonzero(np.abs(each - usual) > slack) + 1 for each in differences]


def _rounding(times: np.ndarray, step: float) -> float:
    """The times' last decimal place, if it is fine enough to be rounding: 1982.08, 1982.17."""
    for places in range(1, 7):
        if np.allclose(times, times.round(places), 0, 1e-9):
            whole = np.allclose(times, times.round(places - 1), 0, 1e-9)
            return 10.0**-places if 10.0**-places < step / 5 and not whole else 0.0
    decades = 10.0 ** np.floor(np.log10(np.abs(times).clip(1e-100)))
    for digits in range(3, 8):  # As C's %g writes them: 9.15527e-05, 1.49991.
        last = decades.max() * 10.0**-digits
        if np.allclose(times / decades, (times / decades).round(digits), 0, 1e-10):
            return float(last) if last < step / 5 else 0.0
    single_precision = np.array_equal(times, times.astype(np.float32))
    return min(float(np.abs(times).max()) * 2**-23, step / 4) * single_precision
