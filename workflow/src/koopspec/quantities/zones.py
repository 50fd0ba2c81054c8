"""Time zones as text that gives the same zone back."""

import re
import warnings
import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import pandas as pd

DATEUTIL_FILE = re.compile(r"tzfile\('(?:.*zoneinfo/)?(?P<zone>.*)'\)")
"""How dateutil prints a zone of the database, such as tzfile('/usr/share/zoneinfo/Asia/Tokyo')."""
DATEUTIL_OFFSET = re.compile(r"tzoffset\(.*, (?P<seconds>-?\d+)\)|tzutc\(\)")
"""How dateutil prints a fixed offset, such as tzoffset(None, -3600)."""
WINTER_AND_SUMMER = (datetime(2020, 1, 1), datetime(2020, 7, 1))
"""On these two dates a zone shows both its standard time and any summer time."""


def name_of_zone(zone: tzinfo) -> str:
    """Return text from which `zone_named` gets the same zone back.

    A fixed offset is written as such, since its own name, such as PDT, does not determine it.
    """
    fixed_offset = zone.utcoffset(None)
    return str(zone if fixed_offset is None else timezone(fixed_offset))


def zone_named(name: str) -> tzinfo:
    """Return the zone that `name_of_zone` gave this name to, or else UTC with a warning.

    It also reads what stores of format 1 hold: dateutil's own texts, and abbreviations such as PDT.
    """
    if zone_file := DATEUTIL_FILE.fullmatch(name):
        name = zone_file["zone"]
    if fixed_offset := DATEUTIL_OFFSET.fullmatch(name):
        return timezone(timedelta(seconds=int(fixed_offset["seconds"] or 0)))
    try:
        return pd.Timestamp(0, tz=name).tz or UTC
    except (KeyError, ValueError):
        offsets = _offsets_abbreviated_as(name)
    if len(offsets) == 1:
        return timezone(offsets.pop(), name)
    warnings.warn(f"The time zone {name} is not known, so dates are given in UTC.", stacklevel=2)
    return UTC


def _offsets_abbreviated_as(abbreviation: str) -> set[timedelta]:
    """Return every offset from UTC that some zone abbreviates so. CST, for one, has several."""
    offsets = set()
    for zone in map(zoneinfo.ZoneInfo, zoneinfo.available_timezones()):
        for date in WINTER_AND_SUMMER:
            if zone.tzname(date) == abbreviation:
                offsets.add(zone.utcoffset(date) or timedelta())
    return offsets
