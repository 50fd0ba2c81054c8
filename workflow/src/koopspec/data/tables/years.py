"""Climate indices often come with a row for each year and a column for each month."""

import calendar
import re
from dataclasses import replace

import numpy as np

from koopspec.data.tables.columns import Column, Options, Table
from koopspec.data.tables.dates import MONTHS
from koopspec.data.tables.roles import CALENDAR

_FULL_NAMES = {name.lower() for name in calendar.month_name} | {"sept"}


def by_month(table: Table, options: Options) -> Table:
    """Such a table as one monthly series, unless options choose its columns. Others pass as is."""
    years = [c for c in table.columns if re.fullmatch(CALENDAR["year"], c.name, re.I)]
    months = [c for c in table.columns if c.name.lower() in (*MONTHS, *_FULL_NAMES)]
    in_order = tuple(column.name[:3].lower() for column in months) == MONTHS
    chosen = options.columns or options.periodic or options.time or options.trajectory
    if chosen or not (years and in_order and all(c.is_number for c in (years[0], *months))):
        return table
    values = np.column_stack([column.values for column in months]).ravel()
    fault = next((column.fault for column in months if column.fault), None)
    columns = [
        replace(years[0], values=years[0].values.repeat(12)),
        Column("month", np.tile(np.arange(1.0, 13), len(table.lines))),
        Column("value", values, fault),
    ]
    notes = ["The twelve month columns were read as one series. --columns keeps them apart."]
    if others := [c.name for c in table.columns if c not in (years[0], *months)]:
        notes.append(f"Left out, as not months: {', '.join(others)}.")
    return Table(table.source, columns, table.lines.repeat(12), [*table.notes, *notes])
