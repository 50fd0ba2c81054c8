"""Numbers, periods and decays in words, rounded no finer than they are known."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from koopspec.quantities.units import convenient_unit, quantity

FINEST_FRACTION = 1e-5
"""The fraction of a number below which a reader has no use for its digits. Tables keep them all."""
LOPSIDED_FACTOR = 1.5
"""An interval whose sides differ by more than this factor is given by its ends, and not by ±."""
SMALLEST_MARGIN = 0.95
"""A margin after ± spans at least so many units of the last digit, so it has one figure."""
SMALLEST_SIDE = 1.95
"""The shorter side of a lopsided interval spans at least so many units of the last digit."""
ROUNDING_SLACK = 0.2
"""A margin is rounded up, unless it exceeds a round value by under this part of the last digit."""
ROUNDS_TO_100_PERCENT = 0.995
"""A larger fraction would be printed as 100%, which would claim that nothing is left over."""
ROUNDS_TO_10_PERCENT = 0.0995
"""From here on, a percentage has two figures without a decimal."""
SMALLEST_FRACTION = 0.001
"""The least that a percentage with one decimal can show."""


def with_interval(value: float, low: float, high: float, unit: str) -> str:
    """Return a duration with its interval, in a convenient unit, rounded as far as it is known.

    That is "12.421 ± 0.001 hours" or, where the interval is lopsided, "35 years (18 to 70)". If
    `high` is infinite, it is "35 years (at least 18)".
    """
    factor, unit = convenient_unit(value, unit)
    value = factor * value
    low, high = factor * low, factor * high
    short_side, long_side = sorted((value - low, high - value))
    # However narrow the interval, digits finer than this are not shown.
    finest_margin = FINEST_FRACTION * abs(value)

    # Take the fewest decimals at which the margin spans `SMALLEST_SIDE`, or `SMALLEST_MARGIN`,
    # units of the last digit.
    is_lopsided = long_side > LOPSIDED_FACTOR * short_side
    if is_lopsided:
        margin = max(short_side, finest_margin)
        decimals = -math.floor(math.log10(margin / SMALLEST_SIDE))
    else:
        margin = max((short_side + long_side) / 2, finest_margin)
        decimals = -math.floor(math.log10(margin / SMALLEST_MARGIN))
    value_text = _rounded(value, decimals)

    if not is_lopsided or long_side < finest_margin:
        last_digit = 10.0**-decimals
        # Round the margin up, unless it only just exceeds a round value.
        margin = math.ceil(margin / last_digit - ROUNDING_SLACK) * last_digit
        return f"{value_text} ± {_rounded(margin, decimals)} {unit}".strip()
    if np.isfinite(high):
        interval = f"{_rounded(low, decimals)} to {_rounded(high, decimals)}"
    else:
        interval = f"at least {_rounded(low, decimals)}"
    value_with_unit = f"{value_text} {unit}".strip()
    return f"{value_with_unit} ({interval})"


def _rounded(number: float, decimals: int) -> str:
    """Return a number to so many decimals. With −1 it is rounded to tens."""
    return f"{round(number, decimals):.{max(decimals, 0)}f}"


def period_text(row: Any, unit: str) -> str:
    """Return the `period` of a table's row, with its interval."""
    return with_interval(row["period"], row["period_low"], row["period_high"], unit)


def lifetime_text(rate: float, low: float, high: float, unit: str) -> str:
    """Return the time in which a mode decays or grows by a factor e, with its interval.

    `low` and `high` bound the growth `rate`. If they allow a rate of 0, only a least time is given.
    """
    if rate <= 0:
        fastest, slowest = abs(low), -high
    else:
        fastest, slowest = abs(high), low
    if slowest > 0:
        return with_interval(1 / abs(rate), 1 / fastest, 1 / slowest, unit)
    factor, unit = convenient_unit(1 / fastest, unit)
    return f"at least {quantity(_to_significant_figures(factor / fastest, 2), unit)}"


def lifetime_name(rate: float, loses_phase: bool = False) -> str:
    """Return what 1/|rate| is called: a decay time, a growth time or a coherence time.

    A cycle that noise keeps up does not decay: it `loses_phase`, and has a coherence time.
    """
    if loses_phase:
        return "coherence time"
    return "growth time" if rate > 0 else "decay time"


def damping_ratio_text(rate: float, period: float) -> str:
    """Return the damping ratio −σ/|σ + iω| of a cycle with growth rate σ, to two figures."""
    return f"{-rate / np.hypot(rate, 2 * np.pi / period):.2g}"


def timescales_of(
    exponent: complex, unit: str, loses_phase: bool = False, rough: bool = False
) -> str:
    """Return an exponent in words, such as "a period of 6.2832 and a decay time of 10".

    The exponent s is that of exp(s·t), with t in `unit`, and has no interval. The period is
    2π / Im s, and the lifetime 1 / |Re s|. A cycle that noise keeps up does not decay but
    `loses_phase`, and its lifetime is called a coherence time. Such a cycle, or an exponent that is
    only `rough`, gets fewer figures.
    """
    phrases = []
    if exponent.imag:
        is_period_rough = rough or (loses_phase and exponent.real != 0)
        period = _to_significant_figures(2 * np.pi / exponent.imag, 3 if is_period_rough else 5)
        phrases.append(f"a period of {quantity(period, unit)}")
    if exponent.real:
        lifetime = 1 / abs(exponent.real)
        if loses_phase:
            duration = f"about {quantity(_to_significant_figures(lifetime, 2), unit)}"
        else:
            duration = quantity(_to_significant_figures(lifetime, 3), unit)
        phrases.append(f"a {lifetime_name(exponent.real, loses_phase)} of {duration}")
    return " and ".join(phrases)


def _to_significant_figures(number: float, figures: int) -> str:
    """Return a number to so many figures. Formatting it twice gives 120, and not 1.2e+02."""
    rounded = float(f"{number:.{figures}g}")
    return f"{rounded:g}"


def percent(fraction: float) -> str:
    """Return a fraction as a percentage, such as 42% or 3.1%, but never as 0% or 100%."""
    if fraction >= ROUNDS_TO_100_PERCENT:
        return "over 99%"
    if fraction >= ROUNDS_TO_10_PERCENT:
        return f"{fraction:.0%}"
    if fraction >= SMALLEST_FRACTION:
        return f"{fraction:.1%}"
    return "under 0.1%"


def listed(words: Sequence[str]) -> str:
    """Return one or more words as a list in prose: "a", "a and b", or "a, b and c"."""
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} and {words[-1]}"
