"""A table whose columns are the cells of one field. Only that needs xarray."""

from dataclasses import replace

from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Options


def as_asked(record: Record, options: Options) -> Record:
    """Return the record, with its columns as the cells of one field if `options.field` asks so."""
    if not options.field:
        return record
    from koopspec.reading.objects.forms import over_space

    return replace(record, space=over_space(record, record.values[:1], "time")[0], names=["x"])
