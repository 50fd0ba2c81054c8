"""Numbers in words, rounded no finer than they are known."""

import math
from collections.abc import Sequence

import numpy as np

from koopspec.units import convenient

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


def percent(share: float) -> str:
    if share >= 0.0995:
        return f"{share:.0%}" if share < 0.995 else "over 99%"
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
