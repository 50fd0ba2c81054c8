"""Boxes of longitude and latitude, and months, in the forms that configs use."""

import math
import re
from collections.abc import Sequence

from koopspec.errors import InputError

Region = Sequence[float]
"""(west, east, south, north) in degrees east and north. It runs eastward from west to east."""

FIELD_OPTIONS = ("region", "variable", "start", "end", "max_missing_days", "allow_gaps")
"""The settings that `open_field` takes, under the same names as in a config."""

NINO34: Region = (190.0, 240.0, -5.0, 5.0)


def check_region(region: Region) -> None:
    try:
        west, east, south, north = map(float, region)
    except (TypeError, ValueError):
        raise InputError(f"region must be (west, east, south, north), not {region!r}.") from None
    if not (-90 <= south < north <= 90 and math.isfinite(west - east) and west != east):
        raise InputError(
            f"region {tuple(region)} is empty. Give (west, east, south, north), with west ≠ east "
            "and −90 ≤ south < north ≤ 90."
        )


def width_of(region: Region) -> float:
    return (region[1] - region[0]) % 360 or 360.0


def contains(outer: Region, inner: Region) -> bool:
    reach = (inner[0] - outer[0]) % 360 + width_of(inner)
    across = width_of(outer) == 360 or reach <= width_of(outer)
    return across and outer[2] <= inner[2] and inner[3] <= outer[3]


def month_number(label: str) -> int:
    """Months since the start of year 0, from YYYY-MM."""
    match = re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])", str(label))
    if not match:
        raise InputError(f"{label!r} is not a month. Write it as YYYY-MM.")
    return 12 * int(match[1]) + int(match[2]) - 1


def month_label(number: int) -> str:
    return f"{number // 12:04d}-{number % 12 + 1:02d}"
