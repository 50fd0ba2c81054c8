"""The names that people give to a column of times, and to the parts of a date."""

import re

# A unit may follow a name: in brackets or after a slash, "time (ms)", or as a suffix, "time_ms".
_UNIT = (
    r"(?:[ _]*[(\[/（［]\s*(?P<unit>[^)\]）］]*?)\s*[)\]）］]?"
    r"|[ _](?P<suffix>[mµunpf]?s|[munp]?sec|min|h|d|utc"
    r"|(?:(?:milli|micro|nano|pico|femto)?second|minute|hour|day|month|year)s))?"
)

SURE_TIME = re.compile(rf"(?:time|date|date[ _]?time|time[ _]?stamp|datum|zeit){_UNIT}", re.I)
"""Such a column tells the time, whatever it holds."""

LIKELY_TIME = re.compile(
    rf"(?:t|times|elapsed.*?|epoch|yr|decimal[ _]?(?:date|year)|(?P<julian>[bhmr]{{0,2}}jd.*?)|"
    rf"(?P<bare_unit>sec|second|minute|hour|day|week|month|year)s?){_UNIT}",
    re.I,
)
"""Such a column tells the time if its values advance as times do."""

POSSIBLE_TIME = re.compile(rf"(?:(?:.+[ _])?(?:time|(?P<age>age))|timer){_UNIT}", re.I)
"""Such a column is the time only if nothing else is, and it never turns back."""

DATE_NAME = re.compile(r"date|datum|date[ _]?time|time[ _]?stamp", re.I)
"""Numbers under such a name may be a spreadsheet's dates."""

CALENDAR_NAMES = {
    "year": re.compile("year|yr|yyyy|yy|jahr", re.I),
    "month": re.compile("month|mon|mo|mm|monat", re.I),
    "quarter": re.compile("quarter|qtr|quartal", re.I),
    "day": re.compile("day|dy|dd|tag", re.I),
    "day_of_year": re.compile("doy|day[ _]?of[ _]?year", re.I),
    "hour": re.compile("hour|hr|hh", re.I),
    "minute": re.compile("minute|mn", re.I),
}
"""The names of each part of a date that is spread over several columns."""


def is_time_name(name: str) -> bool:
    """Return whether the name alone shows that a column or an array holds times."""
    return bool(SURE_TIME.fullmatch(name)) or name in ("t", "tt", "times", "tspan")


def may_name_a_time(name: str) -> bool:
    """Return whether a column of that name could be the time, if its values suit."""
    return match_time_name(name) is not None


def match_time_name(name: str) -> re.Match[str] | None:
    """Return the match of the surest pattern that fits the name, whose groups hold its unit."""
    return SURE_TIME.fullmatch(name) or LIKELY_TIME.fullmatch(name) or POSSIBLE_TIME.fullmatch(name)
