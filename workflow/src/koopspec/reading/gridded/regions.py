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
"""The Niño 3.4 box: 170°W to 120°W, and 5°S to 5°N."""


def check_region(region: Region) -> None:
    """Refuse anything but four numbers that enclose a part of the globe."""
    try:
        west, east, south, north = map(float, region)
    except (TypeError, ValueError):
        raise InputError(f"region must be (west, east, south, north), not {region!r}.") from None
    has_height = -90 <= south < north <= 90
    has_width = math.isfinite(west - east) and west != east
    if not (has_height and has_width):
        raise InputError(
            f"region {tuple(region)} is empty. Give (west, east, south, north), with west ≠ east "
            "and −90 ≤ south < north ≤ 90."
        )


def width_of(region: Region) -> float:
    """Return the degrees from the western edge eastward to the eastern, or 360 if they meet."""
    west, east, _, _ = region
    return (east - west) % 360 or 360.0


def contains(outer: Region, inner: Region) -> bool:
    """Return whether `inner` lies wholly within `outer`."""
    outer_west, _, outer_south, outer_north = outer
    inner_west, _, inner_south, inner_north = inner
    degrees_to_inner_east = (inner_west - outer_west) % 360 + width_of(inner)
    holds_longitudes = width_of(outer) == 360 or degrees_to_inner_east <= width_of(outer)
    return holds_longitudes and outer_south <= inner_south and inner_north <= outer_north


def month_number(label: str) -> int:
    """Return the months from the start of year 0 to the month written as YYYY-MM."""
    match = re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])", str(label))
    if not match:
        raise InputError(f"{label!r} is not a month. Write it as YYYY-MM.")
    year, month = map(int, match.groups())
    return 12 * year + month - 1


def month_label(number: int) -> str:
    """Return the month of this `month_number`, as YYYY-MM."""
    return f"{number // 12:04d}-{number % 12 + 1:02d}"
