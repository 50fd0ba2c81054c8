"""Climate indices often come with a row for each year and a column for each month."""

import re
from dataclasses import replace

import numpy as np

from koopspec.reading.tables.clocks import CALENDAR, UNNAMED
from koopspec.reading.tables.columns import Column, Options, Table

LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)


def by_month(table: Table, options: Options) -> Table:
    """Such a table as one monthly series, unless options choose its columns. Others pass as is."""
    if options.columns or options.periodic or options.time or options.trajectory:
        return table
    named = next(filter(None, (_named(table, names) for names in LANGUAGES)), None)
    year, months = named or _numbered(table) or (None, [])
    if year is None or not all(column.is_number for column in (year, *months)):
        return table
    values = np.column_stack([column.values for column in months]).ravel()
    fault = next((column.fault for column in months if column.fault), None)
    columns = [
        replace(year, name="year", values=year.values.repeat(12)),
        Column("month", np.tile(np.arange(1.0, 13), len(table.lines))),
        Column("value", values, fault),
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


def _named(table: Table, names: str) -> tuple[Column, list[Column]] | None:
    """By one language's names, whatever the locale: Sep, Sept. and September are the ninth."""
    stems = {column: column.name.lower().rstrip(".") for column in table.columns}
    months = [
        column
        for month in names.split()
        for column, stem in stems.items()
        if len(stem) >= 3 and month.startswith(stem)
    ]
    if len({stems[column][:4] for column in months}) != 12 or len(months) != 12:
        return None
    named = [c for c in table.columns if re.fullmatch(CALENDAR["year"], c.name, re.I)]
    years = named or [column for column in table.columns[:1] if _holds_years(column)]
    return (years[0], months) if years else None


def _numbered(table: Table) -> tuple[Column, list[Column]] | None:
    """Years, and twelve columns that are numbered 1 to 12 or have no names."""
    year, *months = table.columns
    names = [column.name.lstrip("0") for column in months]
    plain = names == [*map(str, range(1, 13))] or all(map(UNNAMED.fullmatch, names))
    return (year, months) if len(months) == 12 and plain and _holds_years(year) else None


def _holds_years(column: Column) -> bool:
    if not column.is_number:
        return False
    values = column.values
    years = (values % 1 == 0) & (values >= 1500) & (values <= 2300)
    return bool(years.all() and len(np.unique(values)) == len(values))
