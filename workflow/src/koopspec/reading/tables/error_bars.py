"""Find the columns that are the error bars of others."""

import re

import numpy as np

from koopspec.reading.tables.columns import UNNAMED, Column
from koopspec.reading.tables.timing import JITTER, fraction_near_median

_ERROR_WORD = r"(?:errs?|errors?|er|sigma|unc|uncertainty|stderr)"

ERROR_OF_NAME = re.compile(rf"(.+?)[ _.-]?{_ERROR_WORD}|(?:e[ _]|{_ERROR_WORD}[ _]?)(.+)|(?:d(y))")
"""Names such as flux_err, e_flux and dy. The one group that matches is the measurement's name."""

ERROR_IN_NAME = re.compile(rf"\b(?:{_ERROR_WORD}\b|err)", re.I)
"""A word that marks error bars, without saying of what."""

TRAILING_UNIT = re.compile(r"\s*[(\[].*")
"""A unit in brackets, which is no part of the name."""

MIN_EVEN_FRACTION = 0.5
"""Times are uneven, as a telescope's are, if fewer of their steps than this are alike."""


def find_error_bars(
    measured: list[Column], required: set[Column], time: Column | None
) -> dict[Column, Column]:
    """Return the columns of error bars, by the measurement that each belongs to.

    Error bars are positive, and are named after their measurement unless there is only one. The
    `required` columns are part of the state, and so are never error bars.
    """

    def could_be_errors(column: Column) -> bool:
        known = column.values[np.isfinite(column.values)]
        return column not in required and known.size > 0 and bool((known > 0).all())

    columns_by_name = {column.name.lower(): column for column in measured}
    bars_by_column = {}
    for column in measured:
        name = _name_of_measurement(column.name)
        if name in columns_by_name and could_be_errors(column):
            bars_by_column[columns_by_name[name]] = column
    if bars_by_column or len(measured) != 2:
        return bars_by_column

    first, second = measured
    if not could_be_errors(second):
        return {}
    # Astronomers publish time, value and error with no header, and their times are uneven.
    are_unnamed = all(UNNAMED.fullmatch(column.name) for column in measured)
    if (are_unnamed and _is_uneven(time)) or ERROR_IN_NAME.search(second.name):
        return {first: second}
    return {}


def _name_of_measurement(name: str) -> str | None:
    """Return the name, in lower case, of what a column of this name would be the error bars of."""
    match = ERROR_OF_NAME.fullmatch(TRAILING_UNIT.sub("", name.lower()))
    return next(filter(None, match.groups())) if match else None


def _is_uneven(time: Column | None) -> bool:
    if time is None or not time.is_number:
        return False
    return fraction_near_median(np.diff(time.values), JITTER) < MIN_EVEN_FRACTION
