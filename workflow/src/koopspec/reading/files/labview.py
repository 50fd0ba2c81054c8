"""Read the channels of a LabVIEW measurement file that share one clock, as a table.

A channel is known by its position in the rows. The lead channel is the one whose times count.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from koopspec.errors import InputError
from koopspec.quantities.units import standard_unit
from koopspec.reading.files.labview_segments import X_VALUE, Segment, split_segments
from koopspec.reading.files.labview_times import implied_times, joined_times
from koopspec.reading.files.text import split_rows
from koopspec.reading.omissions import not_read
from koopspec.reading.tables.cells import LONGEST_PREAMBLE, typed_column
from koopspec.reading.tables.columns import Column, Options, Table
from koopspec.reading.tables.dates import is_date, parse_clocks, parse_dates
from koopspec.reading.tables.roles import NONE
from koopspec.reading.tables.segments import SEGMENT, as_trajectories, with_segments

HEADING = re.compile(rf'"?{X_VALUE}"? *(?P<delimiter>[\t,;|])')
"""The start of the line that names the columns."""

END_OF_HEADER = "***End_of_Header***"

ChannelLayout = tuple[tuple[str, int, str], ...]
"""The name, the position and the stated step of each channel of a segment."""


def labview_delimiter(lines: Sequence[str]) -> str | None:
    """Return the delimiter if these are the lines of a LabVIEW measurement file, or else None."""
    has_header = False
    for line in lines[:LONGEST_PREAMBLE]:
        if line.lstrip('"').startswith(("Delta_X", END_OF_HEADER)):
            has_header = True
        heading = HEADING.match(line)
        if has_header and heading:
            return heading["delimiter"]
    return None


def read_labview(source: str, lines: Sequence[str], delimiter: str, options: Options) -> Table:
    """Return the channels that share one clock, over all the segments that hold them.

    A segment is one header and the rows under it. The clock is that of the lead channel: the first
    that --columns names, or else the first that holds values.
    """
    all_segments, notes, cautions = split_segments(split_rows(lines, delimiter))
    if not all_segments:
        raise InputError("it holds no rows of numbers under its heading. Check the file.")
    segments, caution_on_segments = _choose_segments(all_segments, options)
    header = segments[0]
    row_lines = np.array([row.line for segment in segments for row in segment.rows])
    channels, clocks = _channels_and_clocks(segments, row_lines, options)

    lead = _lead_channel(channels, options)
    columns = []
    unsynchronised = []
    for position, channel in channels.items():
        if _holds_values(channel) and not _share_times(header, clocks, position, lead):
            unsynchronised.append(channel.name)
        else:
            columns.append(channel)
    caution_on_channels = not_read(
        unsynchronised,
        f"these channels are sampled at other times than {channels[lead].name}",
        "--columns chooses them.",
    )
    unit, caution_on_unit = _unit_of_time(header, lead)
    cautions += [*caution_on_segments, *caution_on_channels, *caution_on_unit]
    table = Table(source, columns, row_lines, notes, cautions=cautions, unit=unit)
    return _with_times(table, segments, clocks[lead], lead, options)


def _choose_segments(segments: list[Segment], options: Options) -> tuple[list[Segment], list[str]]:
    """Return the segments of the layout that has the most rows, and a caution on the others.

    A segment is one header and the rows under it. Its layout is the name, the position and the
    step of each channel. If --columns names any channel, only layouts that hold one compete.
    """
    wanted_names = set(options.columns or ())
    wanted = [segment for segment in segments if segment.channels.keys() & wanted_names]
    row_counts = Counter[ChannelLayout]()
    for segment in wanted or segments:
        row_counts[_layout_of(segment)] += len(segment.rows)
    layout, _ = row_counts.most_common(1)[0]

    chosen = []
    others = []
    for segment in segments:
        if _layout_of(segment) == layout:
            chosen.append(segment)
        else:
            others.append(f"{' and '.join(segment.channels)} from line {segment.rows[0].line}")
    caution = not_read(
        others, "these segments have other channels or steps", "--columns chooses by channel."
    )
    return chosen, caution


def _layout_of(segment: Segment) -> ChannelLayout:
    return tuple(
        (name, position, segment.tag("Delta_X", position))
        for name, position in segment.channels.items()
    )


def _channels_and_clocks(
    segments: list[Segment], row_lines: np.ndarray, options: Options
) -> tuple[dict[int, Column], dict[int, Column]]:
    """Return each channel over all the segments, and its column of times, both by its position.

    A channel's times are in the nearest X_Value column to its left, which may be empty.
    """

    def column_at(name: str, position: int) -> Column:
        cells = [cell for segment in segments for cell in segment.cells(position)]
        return typed_column(name, "", cells, row_lines, None, options)

    header = segments[0]
    x_columns = {position: column_at(X_VALUE, position) for position in header.x_positions}
    channels = {}
    clocks = {}
    for name, position in header.channels.items():
        channels[position] = column_at(name, position)
        nearest = max(x_position for x_position in x_columns if x_position < position)
        clocks[position] = x_columns[nearest]
    return channels, clocks


def _holds_values(column: Column) -> bool:
    return not (column.is_number and np.isnan(column.values).all())


def _lead_channel(channels: dict[int, Column], options: Options) -> int:
    """Return the position of the first channel that --columns names, or else that has values."""
    wanted_names = options.columns or ()
    named = [position for position, channel in channels.items() if channel.name in wanted_names]
    filled = [position for position, channel in channels.items() if _holds_values(channel)]
    return (named or filled or list(channels))[0]


def _share_times(header: Segment, clocks: dict[int, Column], position: int, lead: int) -> bool:
    """Return whether a channel is sampled within half a step of the lead channel.

    Where each has its own written times, those decide. Otherwise the header does: the two must
    have one step, and starts that are so near.
    """
    times, lead_times = clocks[position], clocks[lead]
    are_comparable = times.is_number and lead_times.is_number and _holds_values(lead_times)
    if times is not lead_times and are_comparable:
        spacing = np.nanmedian(np.abs(np.diff(lead_times.values)))
        return not (np.abs(times.values - lead_times.values) > spacing / 2).any()
    lead_step = float(header.number("Delta_X", lead))
    step = float(header.number("Delta_X", position)) or lead_step
    offset = float(header.number("X0", position) - header.number("X0", lead))
    return step == lead_step and abs(offset) <= lead_step / 2


def _unit_of_time(header: Segment, lead: int) -> tuple[str, list[str]]:
    """Return the unit of the x axis, which may be empty, and a caution if that is not a time."""
    unit = standard_unit(header.tag("X_Unit_Label", lead))
    dimension = header.tag("X_Dimension", lead)
    if dimension == "Time":
        return unit or "seconds", []
    if not dimension:
        return unit, []
    return unit, [f"Its X_Dimension is {dimension}, and was taken for the time."]


def _with_times(
    table: Table, segments: list[Segment], x_column: Column, lead: int, options: Options
) -> Table:
    """Return the table with its times: the written ones, or else those that the headers imply.

    `x_column` holds the written times, and may be empty. Each segment's header states its step,
    Delta_X, and its start, X0, which are read at position `lead`, that of the channel whose times
    count. With neither times nor a step, the table comes back as it is.
    """
    step = segments[0].number("Delta_X", lead)
    has_written_times = _holds_values(x_column)
    if not has_written_times and not step:
        return table
    if not has_written_times and len(segments) == 1:
        return _with_step_only(table, segments[0], lead, options)
    table = replace(table, roles={"time": X_VALUE})
    if not x_column.is_number:  # Dates or text are passed on, to be read as any table's times are.
        return replace(table, columns=[x_column, *table.columns])

    lengths = np.array([len(segment.rows) for segment in segments])
    stamps = _header_stamps(segments, lead)
    if has_written_times:
        times = x_column.values
    else:
        origins = np.array([float(segment.number("X0", lead)) for segment in segments])
        times = implied_times(step, lengths, origins, stamps)
    times, trajectories = joined_times(times, lengths, stamps)
    if options.trajectory == SEGMENT and len(segments) > 1:
        trajectories = np.repeat(np.arange(len(segments)), lengths)
    table = replace(table, columns=[replace(x_column, values=times), *table.columns])
    return as_trajectories(table, trajectories, options)


def _with_step_only(table: Table, header: Segment, lead: int, options: Options) -> Table:
    """Return the table of a file with one header and no times, with the step that it states.

    Its rows may still be several recordings, each as long as the tag `Samples` says.
    """
    step = float(header.number("Delta_X", lead))
    note = (
        f"The file states a step of {step:g}, and no times. If that is rounded, --dt gives the "
        "exact step."
    )
    table = replace(table, dt=step, roles={"time": NONE}, notes=[*table.notes, note])
    return with_segments(table, int(header.number("Samples", lead)), options)


def _header_stamps(segments: list[Segment], position: int) -> np.ndarray:
    """Return the seconds from the first header's Date and Time to each one's, or NaN without."""
    seconds = parse_clocks([segment.tag("Time", position) for segment in segments])
    dates = [segment.tag("Date", position) for segment in segments]
    if all(map(is_date, dates)):
        days = parse_dates(dates, None)
        seconds += (days - days[0]) / np.timedelta64(1, "s")
    return seconds - seconds[0]
