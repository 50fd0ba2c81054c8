"""Decide which columns are state, time, error bars, row numbers or trajectory labels."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from koopspec.errors import InputError
from koopspec.reading.omissions import not_read
from koopspec.reading.tables.clocks import TEMPERATURE_NAME, as_time, find_time, is_monotonic
from koopspec.reading.tables.columns import UNNAMED, Column, Options, Table
from koopspec.reading.tables.error_bars import find_error_bars
from koopspec.reading.tables.timing import COUNTER_JITTER, NEARLY_ALL, fraction_near_median

NONE = "none"
"""The value of --time, --trajectory or --errors that says that no column has that role."""

INDEX_NAME = re.compile(
    r"index|idx|unnamed: ?\d+|#|no\.?|nr\.?|[nik]|row(?:[ ._]?(?:names?|id|number))?|id|"
    r"sample|step|frame|record|instant|obs|column \d+",
    re.I,
)
"""The names of a column that may only number the rows."""

TRAJECTORY_NAME = re.compile(
    r"(?:traj(?:ectory)?|run|trial|series|group|subject|episode|member|reali[sz]ation|experiment"
    r"|track|path)(?:[ _]?(?:id|no|number|index))?|id",
    re.I,
)
"""The names of a column or a dimension that may tell trajectories apart."""

INSTRUMENT_NAME = re.compile(r"inst(?:rument)?|tel(?:escope)?|(?:pass)?band|filter", re.I)
"""The names of a column of instruments. Each has its own offset, and so is a trajectory."""

MIN_COUNTER_ROWS = 3
"""It takes two steps to see that they are even."""


@dataclass(frozen=True, eq=False)
class Roles:
    """The columns that a record is made of, and what the user is told about that choice."""

    time: Column | None
    trajectory: Column | None
    """The labels that tell trajectories apart."""
    state: list[Column]
    """The measurements, and any inputs."""
    errors: list[Column]
    """Error bars, one for each column of the state, or none."""
    notes: list[str]
    cautions: list[str]


@dataclass(frozen=True, eq=False)
class _NamedColumns:
    """The columns that the user's options name."""

    state: list[Column]
    """Those of --columns and then the inputs, or none if the state is left to be worked out."""
    inputs: list[Column]
    errors: list[Column]
    required: set[Column]
    """All that must be in the state, whatever they look like: the above state, inputs, angles."""


def find_column(table: Table, name: str, option: str) -> Column:
    """Return the column of that name, of that name in any case, or at that position from 1.

    `option` is the flag that gave the name, for the message if there is no one such column.
    """
    columns = table.columns
    matches = [column for column in columns if column.name == " ".join(name.split())]
    if not matches:
        matches = [column for column in columns if column.name.lower() == name.lower()]
    if not matches:
        matches = [column for number, column in enumerate(columns, 1) if name == str(number)]
    if len(matches) != 1:
        raise InputError(f"{option} names {name!r}, but its columns are: {_names(columns)}.")
    return matches[0]


def assign_roles(table: Table, options: Options, guess: bool) -> Roles:
    """Return the role of each column: as the options say, or else by its name and its values.

    The trajectory labels, the time and row numbers are set aside in turn. The numbers that remain
    are the state and its error bars. With `guess`, a column that only counts evenly is a time,
    where nothing else tells it. The state is the columns that are analysed. Those that the options
    name as state, inputs, angles or error bars are not searched for any other role.
    """
    named = _named_columns(table, options)
    reserved = {*named.required, *named.errors}
    unassigned = [column for column in table.columns if column not in reserved]

    trajectory: Column | None
    if options.trajectory not in (None, NONE):
        trajectory = find_column(table, str(options.trajectory), "--trajectory")
    else:
        trajectory = next(filter(_labels_trajectories, unassigned), None)
    unassigned = [column for column in unassigned if column is not trajectory]

    time, times_and_counters = _time_and_counters(table, unassigned, trajectory, options, guess)
    unassigned = [column for column in unassigned if column not in times_and_counters]
    time_names = time.source_names if time else []

    texts = [column for column in unassigned if not column.is_number]
    # Labels are sought even under --trajectory none, so that they stay out of the state.
    if options.trajectory == NONE:
        trajectory = None
    elif trajectory is None:
        trajectory = next((column for column in texts if _separates_runs(column, time)), None)

    available = {*unassigned, *named.required}
    measured = [column for column in table.columns if column in available and column.is_number]
    state, errors, constants = _state_and_errors(measured, named, time, options)
    _check_roles(named, state, errors, time, trajectory)

    notes = [time.note] if time and time.note else []
    cautions = []
    if named.state:
        used = (*state, *errors, trajectory)
        unused = [column.name for column in table.columns if column not in used]
        unchosen = [name for name in unused if name not in time_names]
        notes += not_read(unchosen, "other columns were chosen")
    else:
        spare_times = [column for column in times_and_counters if column.name not in time_names]
        spare_texts = [column for column in texts if column is not trajectory]
        cautions += _left_out(spare_times, "times or row numbers")
        cautions += _left_out(spare_texts, "text")
        cautions += _left_out(constants, "constant")
    cautions += _cautions_on_state(state, errors, time, options)
    return Roles(time, trajectory, state, errors, notes, cautions)


def _named_columns(table: Table, options: Options) -> _NamedColumns:
    """Look up the columns that --columns, --inputs, --periodic and --errors name."""
    state = [find_column(table, name, "--columns") for name in options.columns or ()]
    inputs = [find_column(table, name, "--inputs") for name in options.inputs]
    angles = [find_column(table, name, "--periodic") for name in options.periodic]
    errors = [find_column(table, name, "--errors") for name in options.errors or () if name != NONE]
    if state:
        state += [column for column in inputs if column not in state]
    return _NamedColumns(state, inputs, errors, required={*state, *inputs, *angles})


def _time_and_counters(
    table: Table, columns: list[Column], trajectory: Column | None, options: Options, guess: bool
) -> tuple[Column | None, list[Column]]:
    """Return the time, and those of `columns` that only tell it or number the rows.

    A counter is a column that rises in even steps, or numbers the rows. It needs a name such as
    "index", except with `guess` where no named column is the time. If nothing else tells the time,
    a counter does.
    """
    time, time_columns = find_time(columns, trajectory, guess)
    if options.time == NONE:
        time = None
    elif options.time is not None:
        chosen = find_column(table, options.time, "--time")
        # To name one part of a date, such as its year, is to choose the whole date.
        if time is None or chosen.name not in time.source_names:
            time = as_time(chosen)
            # Once another column is the time, one named T is a measurement, such as a temperature.
            others = [column for column in time_columns if column.name != TEMPERATURE_NAME]
            time_columns = [chosen, *others]

    # Beside real times, a measurement may well rise evenly: only its name makes it a row number.
    any_name_may_count = guess and (time is None or UNNAMED.fullmatch(time.name))
    counters = []
    for column in columns:
        may_count = any_name_may_count or INDEX_NAME.fullmatch(column.name)
        if may_count and column not in time_columns and _is_counter(column):
            counters.append(column)

    if time is None and options.time != NONE and counters:
        # Row numbers are the last resort: beside them, an even column is the time.
        with_other_steps = [column for column in counters if (np.diff(column.values) != 1).any()]
        time = (with_other_steps or counters)[0]
        if UNNAMED.fullmatch(time.name):
            time = as_time(time)  # Its numbers may encode dates.
    return time, [*time_columns, *counters]


def _state_and_errors(
    measured: list[Column], named: _NamedColumns, time: Column | None, options: Options
) -> tuple[list[Column], list[Column], list[Column]]:
    """Divide the measured columns into the state, its error bars, and constants that have none.

    Error bars that the user did not name are taken only if every column of the state has them.
    The state is the columns that are analysed, and `named` holds those that the options name.
    `named.required` must stay in the state, and so cannot be error bars. `options.errors` is the
    user's own list of error bars, and `named.errors` are those columns. None are detected if the
    user gave that list, or named any inputs.
    """
    filled = [column for column in measured if not np.isnan(column.values).all()]
    bars_by_column = {}
    if options.errors is None and not named.inputs:
        bars_by_column = find_error_bars(filled, named.required, time)
    paired = {*bars_by_column, *bars_by_column.values()}
    unpaired = [column for column in filled if column not in paired]

    if named.state:
        errors = named.errors
        if not errors and all(column in bars_by_column for column in named.state):
            errors = [bars_by_column[column] for column in named.state]
        return named.state, errors, []
    # Where only some columns seem to have error bars, the supposed bars may be measurements in
    # their own right. Every column then stays in the state.
    if not bars_by_column or any(map(_varies, unpaired)):
        return measured, named.errors, []
    return list(bars_by_column), list(bars_by_column.values()), unpaired


def _check_roles(
    named: _NamedColumns,
    state: list[Column],
    errors: list[Column],
    time: Column | None,
    trajectory: Column | None,
) -> None:
    """Raise if the options contradict the table or each other, or a column in use has a fault.

    `named` holds the columns that the options name, and its `required` ones must be in the state.
    A column's `fault` is the message on a bad cell, which was held back until the column is used.
    """
    if errors and len(errors) != len(state):
        raise InputError(f"--errors needs one column for each of the state's {len(state)}.")
    for column in (*named.inputs, *state, *errors):
        if column in named.inputs and not column.is_number:
            raise InputError(
                f"the input {column.name} holds words, such as {column.values[0]!r}. Write them as "
                "numbers, such as 1 and 0."
            )
        if not column.is_number or column is time or column is trajectory:
            raise InputError(
                f"column {column.name} cannot be part of the state. Drop it from --columns."
            )
    # A chosen state includes the inputs, so only an angle can be required and absent.
    absent = [column.name for column in named.required if column not in named.state]
    if named.state and absent:
        raise InputError(f"--periodic names {absent[0]}, which --columns leaves out. Add it there.")
    for used in (*state, *errors, time):
        if used and used.fault:
            raise InputError(used.fault)


def _cautions_on_state(
    state: list[Column], errors: list[Column], time: Column | None, options: Options
) -> list[str]:
    """Return the columns' own notes, and cautions on a possible time and on guessed error bars."""
    cautions = [column.note for column in state if column.note]
    if time is None and options.time is None and len(state) > 1:
        monotonic = next(filter(is_monotonic, state), None)
        if monotonic:
            cautions.append(f"{monotonic.name} never turns back. If it is the time, add --time.")
    if errors and options.errors is None:
        cautions.append(
            f"Read as error bars, and not as state: {_names(errors)}. --errors none undoes it."
        )
    return cautions


def _left_out(columns: list[Column], reason: str) -> list[str]:
    """Return one caution that names these columns, or none if there are none."""
    return [f"Left out, as {reason}: {_names(dict.fromkeys(columns))}."] if columns else []


def _names(columns: Iterable[Column]) -> str:
    return ", ".join(column.name for column in columns)


def _varies(column: Column) -> bool:
    return bool(np.nanmin(column.values) < np.nanmax(column.values))


def _is_counter(column: Column) -> bool:
    """Return whether the column rises in even steps, but for a few gaps.

    Whole numbers with the name of an index may also rise unevenly, restart, or be shuffled.
    """
    values = column.values
    if not column.is_number or len(values) < MIN_COUNTER_ROWS:
        return False
    steps = np.diff(values)
    always_rises = bool((steps > 0).all())
    if INDEX_NAME.fullmatch(column.name) and (values % 1 == 0).all():
        are_distinct = len(np.unique(values)) == len(values)
        fill_their_range = len(values) > NEARLY_ALL * np.ptp(values)
        if always_rises or (are_distinct and fill_their_range) or (steps == 1).mean() > NEARLY_ALL:
            return True
    return always_rises and fraction_near_median(steps, COUNTER_JITTER) > NEARLY_ALL


def _labels_trajectories(column: Column) -> bool:
    """Return whether the column is named as trajectories are, and holds labels that recur."""
    if not TRAJECTORY_NAME.fullmatch(column.name) or column.is_date:
        return False
    if column.is_number and not column.is_whole:
        return False
    return 2 * len(pd.unique(column.values)) <= len(column.values)


def _separates_runs(column: Column, time: Column | None) -> bool:
    """Return whether a column of text tells trajectories apart, although its name does not say so.

    It does if it names instruments, labels blocks that follow no common time, or explains why
    times repeat.
    """
    labels, _ = pd.factorize(column.values)  # From 0, in the order in which they first appear.
    if not 0 < labels.max(initial=0) < len(labels) / 2:
        return False
    label_steps = np.diff(labels)
    come_in_blocks = bool((label_steps >= 0).all())
    if time is None:
        return come_in_blocks
    if INSTRUMENT_NAME.fullmatch(column.name):
        return True
    time_runs_back = time.values[1:] < time.values[:-1]
    if come_in_blocks and time_runs_back[label_steps != 0].any():
        return True
    rows = pd.DataFrame({"label": labels, "time": time.values})
    return bool(rows["time"].duplicated().any() and not rows.duplicated().any())
