"""Units of time, and the one that a person would choose for a duration."""

import numpy as np

ALIASES = {
    **dict.fromkeys(("s", "sec", "secs", "second"), "seconds"),
    **dict.fromkeys(("min", "mins", "minute"), "minutes"),
    **dict.fromkeys(("h", "hr", "hour"), "hours"),
    **dict.fromkeys(("d", "day"), "days"),
    **dict.fromkeys(("msec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "μs", "usec", "microsecond", "microseconds"), "µs"),
    **dict.fromkeys(("nsec", "nanosecond", "nanoseconds"), "ns"),
    **dict.fromkeys(("psec", "picosecond", "picoseconds"), "ps"),
    **dict.fromkeys(("femtosecond", "femtoseconds"), "fs"),
}
HERTZ = {"seconds": "Hz", "ms": "kHz", "µs": "MHz", "ns": "GHz", "ps": "THz", "fs": "PHz"}
"""The unit of frequency that is the inverse of each unit of time."""
MONTH_SECONDS = 365.2425 * 86400 / 12
UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
SECONDS = {"years": 12 * MONTH_SECONDS, "months": MONTH_SECONDS, **UNITS}
SINGULAR = {name: name[:-1] for name in (*SECONDS, "weeks", "samples")}


def standard_unit(unit: str) -> str:
    """One spelling for each unit of time: seconds for s, and ms for Milliseconds."""
    word = unit.strip()
    known = word.lower() in (*ALIASES, *SINGULAR, *HERTZ)
    return ALIASES.get(word.lower(), word.lower()) if known else word


def frequency_unit(unit: str) -> str:
    """The inverse of a unit of time, in words: Hz, kHz, per day, or per unit of time."""
    unit = standard_unit(unit)
    return HERTZ.get(unit) or f"per {unit.removesuffix('s') or 'unit of time'}"


def rate_unit(unit: str) -> str:
    """The unit of a growth rate, in words: per second, or per unit of time."""
    return f"per {SINGULAR.get(unit, unit) or 'unit of time'}"


def quantity(number: str, unit: str) -> str:
    """A number with its unit: 1 month, 2 months, 1 ms."""
    return f"{number} {SINGULAR.get(unit, unit) if number == '1' else unit}".strip()


def convenient(duration: float, unit: str) -> tuple[float, str]:
    """A factor, and the unit that a person would use for this duration."""
    unit = standard_unit(unit)
    if unit not in SECONDS or not np.isfinite(duration):
        return 1.0, unit
    seconds = abs(duration) * SECONDS[unit]
    if unit in ("months", "years"):
        best = (
            "years" if seconds > (5 if unit == "months" else 0.9) * SECONDS["years"] else "months"
        )
    else:
        ladder = {"years": 5, "days": 2, "hours": 2, "minutes": 2}
        best = next((u for u, least in ladder.items() if seconds >= least * SECONDS[u]), "seconds")
        best = "days" if unit == "days" and best == "hours" and seconds > 20 * 3600 else best
    return SECONDS[unit] / SECONDS[best], best
