"""Time zones as text that gives the same zone back."""

import re
import warnings
import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import pandas as pd


def name_of_zone(zone: tzinfo) -> str:
    """A fixed offset is written as such, since its own name, such as PDT, does not tell it."""
    offset = zone.utcoffset(None)
    return str(zone if offset is None else timezone(offset))


def zone_named(name: str) -> tzinfo:
    """Also reads what format 1 wrote for dateutil's zones, and for offsets with a name."""
    if file := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", name):
        name = file[1]
    if fixed := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|tzutc\(\)", name):
        return timezone(timedelta(seconds=int(fixed[1] or 0)))
    try:
        return pd.Timestamp(0, tz=name).tz or UTC
    except (KeyError, ValueError):
        zones = map(zoneinfo.ZoneInfo, zoneinfo.available_timezones())
        dates = (datetime(2020, month, 1, tzinfo=zone) for zone in zones for month in (1, 7))
        offsets = {date.utcoffset() for date in dates if date.tzname() == name}
    if len(offsets) == 1:
        return timezone(offsets.pop() or timedelta(), name)
    warnings.warn(f"The time zone {name} is not known, so dates are given in UTC.", stacklevel=2)
    return UTC
