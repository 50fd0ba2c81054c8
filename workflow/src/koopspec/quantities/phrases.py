"""Numbers, periods and decays in words, rounded no finer than they are known."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from koopspec.quantities.units import convenient, quantity

FINEST = 1e-5
"""The share of a number below which a reader has no use for its digits. Tables keep them all."""


def with_interval(value: float, low: float, high: float, unit: str) -> str:
    """12.421 ± 0.001 hours or, where the interval is lopsided, 35 years (18 to 70)."""
    factor, unit = convenient(value, unit)
    value, low, high = factor * value, factor * low, factor * high
    near, far = sorted((value - low, high - value))
    margin = max(near if far > 1.5 * near else (near + far) / 2, FINEST * abs(value))
    places = -math.floor(math.log10(margin / 1.95 if far > 1.5 * near else margin / 0.95))

    def text(number: float) -> str:
        return f"{round(number, places):.{max(places, 0)}f}"

    if far <= 1.5 * near or far < FINEST * abs(value):
        step = 10.0**-places
        return f"{text(value)} ± {text(math.ceil(margin / step - 0.2) * step)} {unit}".strip()
    span = f"{text(low)} to {text(high)}" if np.isfinite(high) else f"at least {text(low)}"
    return f"{f'{text(value)} {unit}'.strip()} ({span})"


def period_text(row: Any, unit: str) -> str:
    """The `period` of a table's row, with its interval."""
    return with_interval(row["period"], row["period_low"], row["period_high"], unit)


def lifetime_text(rate: float, low: float, high: float, unit: str) -> str:
    """The time in which a mode decays or grows by a factor e, from its growth rate's interval."""
    fastest, slowest = (abs(low), -high) if rate <= 0 else (abs(high), low)
    if slowest > 0:
        return with_interval(1 / abs(rate), 1 / fastest, 1 / slowest, unit)
    factor, unit = convenient(1 / fastest, unit)
    return f"at least {quantity(significant(factor / fastest, 2), unit)}"


def lifetime_name(rate: float, loses_phase: bool = False) -> str:
    """A cycle that noise keeps up does not decay: it loses the memory of its phase."""
    return "coherence time" if loses_phase else "growth time" if rate > 0 else "decay time"


def damping_ratio_text(rate: float, period: float) -> str:
    return f"{-rate / np.hypot(rate, 2 * np.pi / period):.2g}"


def timescales_of(
    exponent: complex, unit: str, loses_phase: bool = False, rough: bool = False
) -> str:
    """Such as "a period of 6.2832 and a decay time of 10", where no interval is known."""
    facts = []
    if exponent.imag:
        digits = 3 if rough or (loses_phase and exponent.real) else 5
        facts.append(
            f"a period of {quantity(significant(2 * np.pi / exponent.imag, digits), unit)}"
        )
    if exponent.real:
        time = quantity(significant(1 / abs(exponent.real), 2 if loses_phase else 3), unit)
        about = "about " if loses_phase else ""
        facts.append(f"a {lifetime_name(exponent.real, loses_phase)} of {about}{time}")
    return " and ".join(facts)


def significant(number: float, digits: int) -> str:
    return f"{float(f'{number:.{digits}g}'):g}"


def percent(share: float) -> str:
    if share >= 0.0995:
        return f"{share:.0%}" if share < 0.995 else "over 99%"
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
