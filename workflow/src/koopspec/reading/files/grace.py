"""Grace's .xvg files, as GROMACS writes them: sets of points, and directives that label them."""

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

LABEL = re.compile(
    r'\s*@\s*([xy]axis|s\d+|legend\s+string\s+\d+)\s+(?:label\s+|legend\s+)?"(.*)"', re.I
)
TYPE = re.compile(r"\s*@\s*type\s+(xy\w*|bar\w*|nxy)\s*$", re.I)
END_OF_SET = "&"


def is_grace(lines: Sequence[str]) -> bool:
    directives = (line for line in lines if "@" in line)
    labelled = any(LABEL.match(line) or TYPE.match(line) for line in directives)
    return labelled or any(line.strip() == END_OF_SET for line in lines)


def read_grace(source: str, lines: Sequence[str], options: Options) -> Table:
    """The sets as columns beside one axis or, if only their times differ, as trajectories."""
    labels = _labels_in(lines)
    sets = []
    curves = 0
    for kind, block in _blocks_in(lines):
        rows, comments, delimiter = rows_of(block, options)
        table = table_of(source, rows, comments, options, [], aligned=delimiter != " ")
        if kind not in ("xy", "nxy") and len(table.columns) > 2:
            reason = f"a set of type {kind} holds error bars or the like there"
            extra = (f"column {place + 1}" for place in range(2, len(table.columns)))
            table = replace(table, columns=table.columns[:2])
            table = with_notes(table, cautions=not_read(extra, reason))
        sets.append(_labelled(table, labels, curves))
        curves += len(table.columns) - 1
    if not sets:
        raise InputError("it holds no rows of numbers. Check the file.")
    return sets[0] if len(sets) == 1 else _joined(sets, options)


def _labels_in(lines: Sequence[str]) -> dict[str, str]:
    """The labels of `xaxis`, `yaxis` and the curves `s0`, `s1`, …, without marks of subscripts."""
    labels = {}
    for match in filter(None, (LABEL.match(line) for line in lines if "@" in line)):
        key = re.sub(r"legend\s+string\s+", "s", match[1].lower())
        labels[key] = re.sub(r"\\[sSN]", "", match[2])
    return labels


def _blocks_in(lines: Sequence[str]) -> list[tuple[str, list[str]]]:
    """Each set's type and its lines, under blanks that let those keep their line numbers."""
    blocks = []
    kind = "xy"
    block: list[str] = []
    filled = False
    for line in (*lines, END_OF_SET):
        text = line.strip()
        if text == END_OF_SET:
            blocks += [(kind, block)] if filled else []
            block = [""] * (len(block) + 1)
            filled = False
        elif text.startswith("@"):
            stated = TYPE.match(text)
            kind = stated[1].lower() if stated else kind
            block.append("")
        else:
            block.append(line)
            filled = filled or bool(text and text[0] != "#")
    return blocks


def _labelled(table: Table, labels: dict[str, str], first_curve: int) -> Table:
    """The table with the names that the directives give. A lone curve takes that of the y axis."""
    count = len(table.columns) - 1
    alone = labels.get("yaxis", "") if count == 1 else ""
    legends = [labels.get(f"s{first_curve + curve}", alone) for curve in range(count)]
    given = [labels.get("xaxis", ""), *legends]
    names = unique_names([name or c.name for name, c in zip(given, table.columns, strict=True)])
    columns = [replace(c, name=name) for name, c in zip(names, table.columns, strict=True)]
    return replace(table, columns=columns)


def _joined(sets: list[Table], options: Options) -> Table:
    """One table from the sets that hold what --columns names."""
    wanted = set(options.columns or ())
    chosen = [s for s in sets if wanted & {column.name for column in s.columns[1:]}] or sets
    unchosen = [column.name for s in sets if s not in chosen for column in s.columns[1:]]
    axes = [table.columns[0].values for table in chosen]
    same_axis = all(np.array_equal(axis, axes[0]) for axis in axes)
    same_names = len({tuple(column.name for column in table.columns) for table in chosen}) == 1
    if same_names and (not same_axis or options.trajectory == SEGMENT):
        table = _end_to_end(chosen, options)
        note = f"Its {len(chosen)} sets were read as trajectories."
    else:
        table = _side_by_side(chosen, same_axis)
        note = f"Its {len(chosen)} sets were read as columns."
        if same_names and len(chosen) > 1:
            note += f" If they are runs of one quantity, add --trajectory {SEGMENT}."
    notes = dict.fromkeys(note for table in chosen for note in table.notes)
    cautions = dict.fromkeys(caution for table in chosen for caution in table.cautions)
    omitted = not_read(unchosen, "--columns does not name them")
    return with_notes(table, [note, *omitted, *notes], [*cautions])


def _end_to_end(sets: list[Table], options: Options) -> Table:
    columns = [
        replace(
            parts[0],
            values=np.concatenate([part.values for part in parts]),
            fault=next((part.fault for part in parts if part.fault), None),
        )
        for parts in zip(*(table.columns for table in sets), strict=True)
    ]
    table = Table(sets[0].source, columns, np.concatenate([table.lines for table in sets]))
    labels = np.repeat(np.arange(len(sets)), [len(table.lines) for table in sets])
    return as_trajectories(table, labels, options)


def _side_by_side(sets: list[Table], same_axis: bool) -> Table:
    """The curves at every time that any set has, with NaN where a set has no point."""
    axis = sets[0].columns[0]
    curves = [column for table in sets for column in table.columns[1:]]
    lines = sets[0].lines
    if not same_axis:
        axis, curves, lines = _on_all_times(sets)
    unnamed = [replace(c, name="") if UNNAMED.fullmatch(c.name) else c for c in curves]
    columns = [axis, *unnamed]
    names = unique_names([column.name for column in columns])
    columns = [replace(column, name=name) for name, column in zip(names, columns, strict=True)]
    return Table(sets[0].source, columns, lines)


def _on_all_times(sets: list[Table]) -> tuple[Column, list[Column], np.ndarray]:
    """The union of the sets' axes, their curves on it, and a line of the file for each point."""
    for table in sets:
        numeric = all(column.is_number for column in table.columns)
        if not (numeric and (np.diff(table.columns[0].values) > 0).all()):
            raise InputError(
                f"the set on line {table.lines[0]} has no rising axis of numbers, by which to "
                "match it with the others. Choose one set with --columns."
            )
    times = np.unique(np.concatenate([table.columns[0].values for table in sets]))
    lines = np.zeros(len(times), int)
    curves = []
    for table in sets:
        rows = np.searchsorted(times, table.columns[0].values)
        lines[rows] = table.lines
        for column in table.columns[1:]:
            values = np.full(len(times), np.nan)
            values[rows] = column.values
            curves.append(replace(column, values=values))
    return replace(sets[0].columns[0], values=times), curves, lines
