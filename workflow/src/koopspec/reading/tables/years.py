"""Climate indices often come with a row for each year and a column for each month."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopspec.reading.tables.columns import UNNAMED, Column, Options, Table, first_fault
from koopspec.reading.tables.dates import PLAUSIBLE_YEARS
from koopspec.reading.tables.time_names import CALENDAR_NAMES

MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
"""The months in English, German, French and Spanish, so that the locale does not matter."""

SHORTEST_ABBREVIATION = 3
"""A month's name may be cut to so many letters: Sep, Sept. and September are all the ninth."""

DISTINCT_LETTERS = 4
"""So many letters tell all months apart, even juin and juillet."""


class _YearsByMonths(NamedTuple):
    year: Column
    months: list[Column]
    """The twelve, from January."""


def as_monthly_series(table: Table, options: Options) -> Table:
    """Return a table of years by months as one series, with the columns year, month and value.

    Any other table comes back as it is, and so does one whose columns the options choose.
    """
    if options.columns or options.periodic or options.time or options.trajectory:
        return table
    found = _find_named_months(table) or _find_numbered_months(table)
    if found is None:
        return table
    year, months = found
    if not all(column.is_number for column in (year, *months)):
        return table

    values = np.column_stack([column.values for column in months]).ravel()
    columns = [
        replace(year, name="year", values=year.values.repeat(12)),
        Column("month", np.tile(np.arange(1.0, 13), len(table.lines))),
        Column("value", values, first_fault(months)),
    ]
    note = "The twelve month columns were read as one series. --columns keeps them apart."
    others = [column.name for column in table.columns if column not in (year, *months)]
    cautions = [f"Left out, as not months: {', '.join(others)}."] if others else []
    return replace(
        table,
        columns=columns,
        lines=table.lines.repeat(12),
        notes=[*table.notes, note],
        cautions=[*table.cautions, *cautions],
        roles={},
    )


def _find_named_months(table: Table) -> _YearsByMonths | None:
    """Return the years and the twelve columns that are named as months in one language, if any."""
    for names in MONTH_NAMES:
        if months := _columns_of_months(table, names.split()):
            year = _find_year(table)
            return _YearsByMonths(year, months) if year else None
    return None


def _columns_of_months(table: Table, month_names: list[str]) -> list[Column]:
    """Return the column for each of these months, or none unless each has just one of its own."""
    stems = {column: column.name.lower().rstrip(".") for column in table.columns}
    months = []
    for month_name in month_names:
        for column, stem in stems.items():
            if len(stem) >= SHORTEST_ABBREVIATION and month_name.startswith(stem):
                months.append(column)
    distinct_stems = {stems[column][:DISTINCT_LETTERS] for column in months}
    return months if len(months) == len(distinct_stems) == 12 else []


def _find_year(table: Table) -> Column | None:
    """Return the column that is named as years, or else the first if it holds years."""
    for column in table.columns:
        if CALENDAR_NAMES["year"].fullmatch(column.name):
            return column
    return table.columns[0] if _holds_years(table.columns[0]) else None


def _find_numbered_months(table: Table) -> _YearsByMonths | None:
    """Return the columns if they are years, and twelve that are named 1 to 12 or not at all."""
    year, *months = table.columns
    names = [column.name.lstrip("0") for column in months]
    are_numbered = names == [str(month) for month in range(1, 13)]
    are_unnamed = len(months) == 12 and all(map(UNNAMED.fullmatch, names))
    if (are_numbered or are_unnamed) and _holds_years(year):
        return _YearsByMonths(year, months)
    return None


def _holds_years(column: Column) -> bool:
    """Return whether the column holds plausible years, each of them once."""
    if not column.is_number:
        return False
    values = column.values
    earliest, latest = PLAUSIBLE_YEARS
    is_year = (values % 1 == 0) & (values >= earliest) & (values <= latest)
    return bool(is_year.all() and len(np.unique(values)) == len(values))
