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
"""Other spellings of units of time, in lower case, and the standard spelling of each."""
HERTZ = {"seconds": "Hz", "ms": "kHz", "µs": "MHz", "ns": "GHz", "ps": "THz", "fs": "PHz"}
"""The unit of frequency that is the inverse of each unit of time."""
MONTH_SECONDS = 365.2425 * 86400 / 12
"""The seconds in a mean month of the Gregorian calendar."""
UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
"""The seconds in each unit that has a fixed length, longest first."""
SECONDS = {"years": 12 * MONTH_SECONDS, "months": MONTH_SECONDS, **UNITS}
"""The seconds in each unit between which durations are converted."""
SINGULAR = {name: name.removesuffix("s") for name in (*SECONDS, "weeks", "samples")}
"""The singular of each unit that is written as a word."""
SMALLEST_COUNTS = {"years": 5, "days": 2, "hours": 2, "minutes": 2}
"""A duration is given in the first of these units of which it holds so many, or else in seconds."""
FEWEST_YEARS_TO_KEEP = 0.9
"""A record in years keeps that unit down to this duration, so that an annual cycle is 1 year."""
FEWEST_HOURS_TO_KEEP_DAYS = 20
"""A record in days keeps that unit down to this duration, so that a daily cycle is 1 day."""


def standard_unit(unit: str) -> str:
    """Return the standard spelling of a unit of time: seconds for s, and ms for Milliseconds.

    A unit that is not known comes back as it was, without spaces around it.
    """
    spelling = unit.strip()
    lower_case = spelling.lower()
    if lower_case in ALIASES:
        return ALIASES[lower_case]
    if lower_case in SINGULAR or lower_case in HERTZ:
        return lower_case
    return spelling


def frequency_unit(unit: str) -> str:
    """Return the inverse of a unit of time, in words: Hz, kHz, per day, or per unit of time."""
    unit = standard_unit(unit)
    if unit in HERTZ:
        return HERTZ[unit]
    return f"per {unit.removesuffix('s') or 'unit of time'}"


def rate_unit(unit: str) -> str:
    """Return the unit of a growth rate, in words: per second, or per unit of time."""
    return f"per {SINGULAR.get(unit, unit) or 'unit of time'}"


def quantity(number: str, unit: str) -> str:
    """Return a number with its unit: 1 month, 2 months, 1 ms."""
    if number == "1":
        unit = SINGULAR.get(unit, unit)
    return f"{number} {unit}".strip()


def convenient_unit(duration: float, unit: str) -> tuple[float, str]:
    """Return the factor that converts a duration to the unit a person would use, and that unit.

    For 72 hours these are 1/24 and "days". A unit that `SECONDS` lacks is kept.
    """
    unit = standard_unit(unit)
    if unit not in SECONDS or not np.isfinite(duration):
        return 1.0, unit
    chosen = _choose_unit(abs(duration) * SECONDS[unit], unit)
    return SECONDS[unit] / SECONDS[chosen], chosen


def _choose_unit(seconds: float, record_unit: str) -> str:
    """Return the unit in which to give so many seconds, for a record whose own unit is given.

    Calendar months and years have no fixed number of days, so they only turn into each other.
    """
    if record_unit == "years":
        return "years" if seconds > FEWEST_YEARS_TO_KEEP * SECONDS["years"] else "months"
    if record_unit == "months":
        return "years" if seconds > SMALLEST_COUNTS["years"] * SECONDS["years"] else "months"
    keeps_days = record_unit == "days" and seconds > FEWEST_HOURS_TO_KEEP_DAYS * SECONDS["hours"]
    for unit, smallest_count in SMALLEST_COUNTS.items():
        if seconds >= smallest_count * SECONDS[unit]:
            return "days" if unit == "hours" and keeps_days else unit
    return "seconds"
