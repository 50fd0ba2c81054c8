"""LabVIEW measurement files: segments of channels, each under a header of tagged rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from koopspec.errors import InputError
from koopspec.quantities.units import standard_unit
from koopspec.reading.files.labview_times import implied_times, joined_times
from koopspec.reading.files.text import split_rows
from koopspec.reading.omissions import not_read
from koopspec.reading.tables.cells import LONGEST_PREAMBLE, Row, is_value, typed_column
from koopspec.reading.tables.columns import Column, Options, Table, unique_names
from koopspec.reading.tables.dates import is_date, parse_clocks, parse_dates
from koopspec.reading.tables.numbers import marks_of
from koopspec.reading.tables.roles import NONE
from koopspec.reading.tables.segments import SEGMENT, as_trajectories, with_segments

X_VALUE = "X_Value"
HEADING = re.compile(rf'"?{X_VALUE}"? *([\t,;|])')
END_OF_HEADER = "***End_of_Header***"
START_OF_SPECIAL = "***Start_Special***"
END_OF_SPECIAL = "***End_Special***"


@dataclass(frozen=True, eq=False)
class Segment:
    """One header, and the rows up to the next."""

    tags: dict[str, list[str]]
    """The cells of each row of the header, which stand above the columns that they describe."""
    heading: list[str]
    rows: list[Row] = field(default_factory=list)

    @cached_property
    def width(self) -> int:
        """The columns before that of comments."""
        named = [place for place, name in enumerate(self.heading) if name]
        return named[-1] + (self.heading[named[-1]] != "Comment")

    @cached_property
    def channels(self) -> dict[str, int]:
        """The place of each channel, by its name."""
        places = [place for place in range(self.width) if self.heading[place] != X_VALUE]
        names = unique_names([self.heading[place] for place in places])
        return dict(zip(names, places, strict=True))

    def cells(self, place: int) -> list[str]:
        return [row.cells[place] if place < len(row.cells) else "" for row in self.rows]

    def tag(self, name: str, place: int) -> str:
        """What the header states for the channel at that place, or an empty string."""
        cells = self.tags.get(name, [])
        return cells[place] if place < len(cells) else ""

    def number(self, name: str, place: int) -> Decimal:
        """The number that a tag states, with its written digits; or 0."""
        cell = self.tag(name, place)
        plain = marks_of(cell) and re.fullmatch(r"[+-]?\d*[.,]?\d*(?:[eE][+-]?\d+)?", cell)
        return Decimal(cell.replace(",", ".") if plain else 0)


def labview_delimiter(lines: Sequence[str]) -> str | None:
    """The delimiter if these are the lines of a LabVIEW measurement file, or else None."""
    tagged = False
    for line in lines[:LONGEST_PREAMBLE]:
        tagged = tagged or line.lstrip('"').startswith(("Delta_X", END_OF_HEADER))
        if tagged and (heading := HEADING.match(line)):
            return heading[1]
    return None


def read_labview(source: str, lines: Sequence[str], delimiter: str, options: Options) -> Table:
    """The channels that share one clock, over all the segments that hold them."""
    segments, notes, cautions = _segments_in(split_rows(lines, delimiter))
    if not segments:
        raise InputError("it holds no rows of numbers under its heading. Check the file.")
    segments, others = _of_one_kind(segments, options)
    first = segments[0]
    row_lines = np.array([row.line for segment in segments for row in segment.rows])

    def column_at(name: str, place: int) -> Column:
        cells = [cell for segment in segments for cell in segment.cells(place)]
        return typed_column(name, "", cells, row_lines, None, options)

    x_places = [place for place in range(first.width) if first.heading[place] == X_VALUE]
    x_columns = {place: column_at(X_VALUE, place) for place in x_places}
    channels = {place: column_at(name, place) for name, place in first.channels.items()}
    clocks = {place: x_columns[max(x for x in x_places if x < place)] for place in channels}
    lead = _leading_channel(channels, options)
    apart = [
        place
        for place, channel in channels.items()
        if _holds_values(channel) and not _share_times(first, clocks, place, lead)
    ]
    cautions += others + not_read(
        (channels[place].name for place in apart),
        f"these channels are sampled at other times than {channels[lead].name}",
        "--columns chooses them.",
    )
    if (dimension := first.tag("X_Dimension", lead)) not in ("Time", ""):
        cautions.append(f"Its X_Dimension is {dimension}, and was taken for the time.")
    usual_unit = "seconds" if dimension == "Time" else ""
    unit = standard_unit(first.tag("X_Unit_Label", lead)) or usual_unit
    columns = [channel for place, channel in channels.items() if place not in apart]
    table = Table(source, columns, row_lines, notes, cautions=cautions, unit=unit)
    return _with_times(table, segments, clocks[lead], lead, options)


def _segments_in(rows: list[Row]) -> tuple[list[Segment], list[str], list[str]]:
    """The segments that hold rows, and the notes and the cautions on what else the file holds."""
    segments: list[Segment] = []
    tags: dict[str, Row] = {}
    special_lines = []
    stray_lines = []
    in_special = False
    for row in rows:
        key = row.cells[0]
        if in_special or key == START_OF_SPECIAL:
            special_lines += [] if in_special else [row.line]
            in_special = key != END_OF_SPECIAL
        elif key == X_VALUE:
            # A header states only what has changed since the one before it.
            earlier = segments[-1].tags if segments else {}
            stated = {tag: tagged.cells for tag, tagged in tags.items()}
            segments.append(Segment(earlier | stated, row.cells))
            tags = {}
        elif not is_value(key):
            tags[key] = row
        elif segments and any(row.cells):
            segments[-1].rows.append(row)
            stray_lines += [tagged.line for tagged in tags.values()]
            tags = {}
    stray_lines += [tagged.line for tagged in tags.values()]
    comment_lines = [
        row.line for segment in segments for row in segment.rows if any(row.cells[segment.width :])
    ]
    notes = [
        *not_read(f"the special block on line {line}" for line in special_lines),
        *not_read(f"the comment on line {line}" for line in comment_lines),
    ]
    cautions = not_read(stray_lines, "these lines are neither data nor part of a whole header")
    return [segment for segment in segments if segment.rows and segment.channels], notes, cautions


def _of_one_kind(segments: list[Segment], options: Options) -> tuple[list[Segment], list[str]]:
    """The segments whose channels and steps hold the most rows, and a caution on the others."""

    def kind_of(segment: Segment) -> tuple[tuple[str, int, str], ...]:
        return tuple(
            (name, place, segment.tag("Delta_X", place)) for name, place in segment.channels.items()
        )

    wanted = [s for s in segments if s.channels.keys() & set(options.columns or ())] or segments
    sizes = Counter[tuple[tuple[str, int, str], ...]]()
    for segment in wanted:
        sizes[kind_of(segment)] += len(segment.rows)
    kind = sizes.most_common(1)[0][0]
    others = [
        f"{' and '.join(segment.channels)} from line {segment.rows[0].line}"
        for segment in segments
        if kind_of(segment) != kind
    ]
    caution = not_read(
        others, "these segments have other channels or steps", "--columns chooses by channel."
    )
    return [segment for segment in segments if kind_of(segment) == kind], caution


def _holds_values(column: Column) -> bool:
    return not (column.is_number and np.isnan(column.values).all())


def _leading_channel(channels: dict[int, Column], options: Options) -> int:
    """The place of the channel whose times count: the first that is chosen, or that has values."""
    chosen = [place for place, c in channels.items() if c.name in (options.columns or ())]
    filled = [place for place, channel in channels.items() if _holds_values(channel)]
    return (chosen or filled or list(channels))[0]


def _share_times(segment: Segment, clocks: dict[int, Column], place: int, lead: int) -> bool:
    """Whether two channels have one step, and times that are nearer than half of it."""
    step = float(segment.number("Delta_X", lead))
    own_step = float(segment.number("Delta_X", place)) or step
    own, leading = clocks[place], clocks[lead]
    if own is not leading and own.is_number and leading.is_number and _holds_values(leading):
        spacing = np.nanmedian(np.abs(np.diff(leading.values)))
        return not (np.abs(own.values - leading.values) > spacing / 2).any()
    offset = float(segment.number("X0", place) - segment.number("X0", lead))
    return own_step == step and abs(offset) <= step / 2


def _with_times(
    table: Table, segments: list[Segment], x_column: Column, lead: int, options: Options
) -> Table:
    """The table with its times: the written ones, or else those that the headers imply."""
    step = segments[0].number("Delta_X", lead)
    written = _holds_values(x_column)
    if not written and not step:
        return table
    if not written and len(segments) == 1:
        note = (
            f"The file states a step of {float(step):g}, and no times. If that is rounded, --dt "
            "gives the exact step."
        )
        table = replace(table, dt=float(step), roles={"time": NONE}, notes=[*table.notes, note])
        return with_segments(table, int(segments[0].number("Samples", lead)), options)
    table = replace(table, roles={"time": X_VALUE})
    if not x_column.is_number:
        return replace(table, columns=[x_column, *table.columns])

    lengths = np.array([len(segment.rows) for segment in segments])
    stamps = _stamps_of(segments, lead)
    if written:
        times = x_column.values
    else:
        origins = np.array([float(segment.number("X0", lead)) for segment in segments])
        times = implied_times(step, lengths, origins, stamps)
    times, labels = joined_times(times, lengths, stamps)
    if options.trajectory == SEGMENT and len(segments) > 1:
        labels = np.repeat(np.arange(len(segments)), lengths)
    table = replace(table, columns=[replace(x_column, values=times), *table.columns])
    return as_trajectories(table, labels, options)


def _stamps_of(segments: list[Segment], place: int) -> np.ndarray:
    """The seconds from the first header's Date and Time to each one's, or NaN if it has none."""
    seconds = parse_clocks([segment.tag("Time", place) for segment in segments])
    dates = [segment.tag("Date", place) for segment in segments]
    if all(map(is_date, dates)):
        days = parse_dates(dates, None)
        seconds += (days - days[0]) / np.timedelta64(1, "s")
    return seconds - seconds[0]
