"""Grace's .xvg files, as GROMACS writes them: sets of points, and directives that label them.

A set is read as a table whose first column is the x axis, and whose others are its curves.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from koopspec.errors import InputError
from koopspec.reading.files.text import rows_of
from koopspec.reading.omissions import not_read, with_notes
from koopspec.reading.tables.cells import table_of
from koopspec.reading.tables.clocks import UNNAMED
from koopspec.reading.tables.columns import Column, Options, Table, unique_names
from koopspec.reading.tables.segments import SEGMENT, as_trajectories

LABEL_DIRECTIVE = re.compile(
    r"\s*@\s*(?P<target>[xy]axis|s\d+|legend\s+string\s+\d+)"
    r'\s+(?:label\s+|legend\s+)?"(?P<text>.*)"',
    re.IGNORECASE,
)
"""A line such as `@ xaxis label "Time (ps)"` or `@ s0 legend "Pressure"`."""

TYPE_DIRECTIVE = re.compile(r"\s*@\s*type\s+(?P<type>xy\w*|bar\w*|nxy)\s*$", re.IGNORECASE)
"""A line such as `@TYPE xydy`, which says what the columns of the sets below it hold."""

CURVES_ONLY_TYPES = ("xy", "nxy")
"""In any other type of set, the columns after x and y hold error bars or the like."""

END_OF_SET = "&"


def is_grace(lines: Sequence[str]) -> bool:
    """Return whether any line is a label, a type or the end of a set, as Grace writes them."""
    directives = (line for line in lines if "@" in line)
    if any(LABEL_DIRECTIVE.match(line) or TYPE_DIRECTIVE.match(line) for line in directives):
        return True
    return any(line.strip() == END_OF_SET for line in lines)


def read_grace(source: str, lines: Sequence[str], options: Options) -> Table:
    """Return the sets as columns beside one axis or, if only their times differ, as runs."""
    labels = _parse_labels(lines)
    sets = []
    curve_count = 0
    for set_type, set_lines in _split_sets(lines):
        rows, comments, delimiter = rows_of(set_lines, options)
        table = table_of(source, rows, comments, options, [], aligned=delimiter != " ")
        table = _without_error_bars(table, set_type)
        sets.append(_with_labels(table, labels, first_curve=curve_count))
        curve_count += len(_curves(table))
    if not sets:
        raise InputError("it holds no rows of numbers. Check the file.")
    return sets[0] if len(sets) == 1 else _join_sets(sets, options)


def _x_axis(table: Table) -> Column:
    return table.columns[0]


def _curves(table: Table) -> list[Column]:
    return table.columns[1:]


def _parse_labels(lines: Sequence[str]) -> dict[str, str]:
    """Return the labels of `xaxis`, `yaxis` and the curves `s0`, `s1`, …, as plain text."""
    labels = {}
    for line in lines:
        directive = LABEL_DIRECTIVE.match(line) if "@" in line else None
        if directive:
            # Older files write `legend string 0` for `s0 legend`.
            target = re.sub(r"legend\s+string\s+", "s", directive["target"].lower())
            # Grace's escapes begin a subscript or a superscript, or return to normal text.
            labels[target] = re.sub(r"\\[sSN]", "", directive["text"])
    return labels


def _split_sets(lines: Sequence[str]) -> list[tuple[str, list[str]]]:
    """Return the type and the lines of each set that holds any data.

    A set is a block of points that ends at a line "&". Directives, which begin with @, and all that
    comes before a set are left blank, so that lines keep their numbers.
    """
    sets = []
    set_type = "xy"
    set_lines: list[str] = []
    has_data = False
    for line in (*lines, END_OF_SET):
        text = line.strip()
        if text == END_OF_SET:
            if has_data:
                sets.append((set_type, set_lines))
            set_lines = [""] * (len(set_lines) + 1)
            has_data = False
        elif text.startswith("@"):
            if directive := TYPE_DIRECTIVE.match(text):
                set_type = directive["type"].lower()
            set_lines.append("")
        else:
            set_lines.append(line)
            if text and not text.startswith("#"):
                has_data = True
    return sets


def _without_error_bars(table: Table, set_type: str) -> Table:
    """Return the set without the columns that its type says are no curves, and with a caution."""
    if set_type in CURVES_ONLY_TYPES or len(_curves(table)) <= 1:
        return table
    x_and_y = table.columns[:2]
    dropped = [f"column {number}" for number in range(len(x_and_y) + 1, len(table.columns) + 1)]
    cautions = not_read(dropped, f"a set of type {set_type} holds error bars or the like there")
    return with_notes(replace(table, columns=x_and_y), cautions=cautions)


def _with_labels(table: Table, labels: dict[str, str], first_curve: int) -> Table:
    """Return the set with the names that the directives give.

    Curves are numbered through the whole file, and this set's begin at `first_curve`. A lone curve
    without a legend takes the label of the y axis.
    """
    curve_count = len(_curves(table))
    default = labels.get("yaxis", "") if curve_count == 1 else ""
    legends = [labels.get(f"s{first_curve + curve}", default) for curve in range(curve_count)]
    given = [labels.get("xaxis", ""), *legends]
    names = [name or column.name for name, column in zip(given, table.columns, strict=True)]
    return replace(table, columns=_renamed(table.columns, names))


def _renamed(columns: list[Column], names: list[str]) -> list[Column]:
    """Return the columns under these names, with blank or repeated ones made unique."""
    named_columns = zip(unique_names(names), columns, strict=True)
    return [replace(column, name=name) for name, column in named_columns]


def _join_sets(sets: list[Table], options: Options) -> Table:
    """Return one table from the sets that hold what --columns names, or else from all.

    Sets with the same names are trajectories if their times differ or the user says so. Otherwise
    they stand side by side.
    """
    chosen = [table for table in sets if _has_wanted_curve(table, options)] or sets
    first_times = _x_axis(chosen[0]).values
    same_times = all(np.array_equal(_x_axis(table).values, first_times) for table in chosen)
    headings = {tuple(column.name for column in table.columns) for table in chosen}
    same_names = len(headings) == 1
    if same_names and (not same_times or options.trajectory == SEGMENT):
        joined = _end_to_end(chosen, options)
        description = f"Its {len(chosen)} sets were read as trajectories."
    else:
        joined = _side_by_side(chosen, same_times)
        description = f"Its {len(chosen)} sets were read as columns."
        if same_names and len(chosen) > 1:
            description += f" If they are runs of one quantity, add --trajectory {SEGMENT}."

    other_sets = [table for table in sets if table not in chosen]
    other_curves = [curve.name for table in other_sets for curve in _curves(table)]
    omissions = not_read(other_curves, "--columns does not name them")
    distinct_notes = dict.fromkeys(note for table in chosen for note in table.notes)
    distinct_cautions = dict.fromkeys(caution for table in chosen for caution in table.cautions)
    return with_notes(joined, [description, *omissions, *distinct_notes], list(distinct_cautions))


def _has_wanted_curve(table: Table, options: Options) -> bool:
    return any(curve.name in (options.columns or ()) for curve in _curves(table))


def _end_to_end(sets: list[Table], options: Options) -> Table:
    """Return sets that have the same columns as one table, with a trajectory for each."""
    columns = []
    for parts in zip(*(table.columns for table in sets), strict=True):
        values = np.concatenate([part.values for part in parts])
        first_fault = next((part.fault for part in parts if part.fault), None)
        columns.append(replace(parts[0], values=values, fault=first_fault))
    lines = np.concatenate([table.lines for table in sets])
    trajectories = np.repeat(np.arange(len(sets)), [len(table.lines) for table in sets])
    return as_trajectories(Table(sets[0].source, columns, lines), trajectories, options)


def _side_by_side(sets: list[Table], same_times: bool) -> Table:
    """Return the curves at every time that any set has, with NaN where a set has no point."""
    if same_times:
        axis = _x_axis(sets[0])
        curves = [curve for table in sets for curve in _curves(table)]
        lines = sets[0].lines
    else:
        axis, curves, lines = _on_all_times(sets)
    # A curve that is named by its position is numbered again, in the joined table.
    names = ["" if UNNAMED.fullmatch(curve.name) else curve.name for curve in curves]
    return Table(sets[0].source, _renamed([axis, *curves], [axis.name, *names]), lines)


def _on_all_times(sets: list[Table]) -> tuple[Column, list[Column], np.ndarray]:
    """Return the union of the sets' axes, their curves on it, and a line number for each point."""
    for table in sets:
        is_numeric = all(column.is_number for column in table.columns)
        if not (is_numeric and (np.diff(_x_axis(table).values) > 0).all()):
            raise InputError(
                f"the set on line {table.lines[0]} has no rising axis of numbers, by which to "
                "match it with the others. Choose one set with --columns."
            )
    times = np.unique(np.concatenate([_x_axis(table).values for table in sets]))
    lines = np.zeros(len(times), int)
    curves = []
    for table in sets:
        rows = np.searchsorted(times, _x_axis(table).values)
        lines[rows] = table.lines
        for curve in _curves(table):
            values = np.full(len(times), np.nan)
            values[rows] = curve.values
            curves.append(replace(curve, values=values))
    return replace(_x_axis(sets[0]), values=times), curves, lines
