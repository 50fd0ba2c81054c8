"""Decide which columns are state, time, error bars, row numbers or trajectory labels."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from koopspec.errors import InputError
from koopspec.reading.omissions import not_read
from koopspec.reading.tables.clocks import UNNAMED, as_time, find_time, is_monotonic
from koopspec.reading.tables.columns import Column, Options, Table

INDEX_NAME = re.compile(
    r"index|idx|unnamed: ?\d+|#|no\.?|nr\.?|[nik]|row(?:[ ._]?(?:names?|id|number))?|id|"
    r"sample|step|frame|record|instant|obs|column \d+",
    re.I,
)
TRAJECTORY_NAME = re.compile(
    r"(?:traj(?:ectory)?|run|trial|series|group|subject|episode|member|reali[sz]ation|experiment|track|path)"
    r"(?:[ _]?(?:id|no|number|index))?|id",
    re.I,
)
INSTRUMENT_NAME = re.compile(r"inst(?:rument)?|tel(?:escope)?|(?:pass)?band|filter", re.I)
_ERROR = r"(?:errs?|errors?|er|sigma|unc|uncertainty|stderr)"
NONE = "none"


@dataclass(frozen=True, eq=False)
class Roles:
    time: Column | None
    trajectory: Column | None
    state: list[Column]
    errors: list[Column]
    """Error bars, one for each column of the state, or none."""
    notes: list[str]
    cautions: list[str]


def find(table: Table, name: str, option: str) -> Column:
    """The column of that name, or at that position from 1."""
    names = [column.name for column in table.columns]
    matches = [j for j, each in enumerate(names) if each == " ".join(name.split())]
    matches = matches or [j for j, each in enumerate(names) if each.lower() == name.lower()]
    matches = matches or [j for j in range(len(names)) if name == str(j + 1)]
    if len(matches) != 1:
        raise InputError(f"{option} names {name!r}, but its columns are: {', '.join(names)}.")
    return table.columns[matches[0]]


def assign_roles(table: Table, options: Options, guess: bool) -> Roles:
    """With `guess`, a column that only counts evenly is a time, where nothing else tells it."""
    chosen = [find(table, name, "--columns") for name in options.columns or ()]
    driving = [find(table, name, "--inputs") for name in options.inputs]
    chosen += [column for column in driving if chosen and column not in chosen]
    kept = {*chosen, *driving, *(find(table, name, "--periodic") for name in options.periodic)}
    bars = [find(table, name, "--errors") for name in options.errors or () if name != NONE]
    free = [column for column in table.columns if column not in kept and column not in bars]

    trajectory: Column | None
    if options.trajectory not in (None, NONE):
        trajectory = find(table, str(options.trajectory), "--trajectory")
    else:
        trajectory = next((column for column in free if _labels_trajectories(column)), None)
    free = [column for column in free if column is not trajectory]

    time, idle = _time_and_counters(table, free, trajectory, options, guess)
    free = [column for column in free if column not in idle]
    used = time.name.split(" + ") if time else []
    cautions = []
    if (unused := [column.name for column in idle if column.name not in used]) and not chosen:
        cautions.append(f"Left out, as times or row numbers: {', '.join(dict.fromkeys(unused))}.")

    texts = [column for column in free if not column.is_number]
    if options.trajectory == NONE:
        trajectory = None
    elif trajectory is None:
        trajectory = next((column for column in texts if _separates(column, time)), None)
    if (ignored := [column.name for column in texts if column is not trajectory]) and not chosen:
        cautions.append(f"Left out, as text: {', '.join(ignored)}.")

    numbers = {*free, *kept} - {*texts}
    measured = [column for column in table.columns if column in numbers and column.is_number]
    filled = [column for column in measured if not np.isnan(column.values).all()]
    found = _error_bars(filled, kept, time) if options.errors is None and not driving else {}
    others = [c for c in filled if c not in (*found, *found.values())]
    if not chosen and any(np.nanmin(c.values) < np.nanmax(c.values) for c in others):
        found = {}  # Only some columns have them, so they may be measurements in their own right.
    state = chosen or list(found) or measured
    if found and not chosen and others:
        cautions.append(f"Left out, as constant: {', '.join(column.name for column in others)}.")
    bars = bars or ([found[c] for c in state] if all(c in found for c in state) else [])
    if bars and len(bars) != len(state):
        raise InputError(f"--errors needs one column for each of the state's {len(state)}.")
    for column in (*driving, *state, *bars):
        if column in driving and not column.is_number:
            raise InputError(
                f"the input {column.name} holds words, such as {column.values[0]!r}. Write them as "
                "numbers, such as 1 and 0."
            )
        if not column.is_number or column is time or column is trajectory:
            raise InputError(
                f"column {column.name} cannot be part of the state. Drop it from --columns."
            )
    if chosen and (absent := [column.name for column in kept if column not in chosen]):
        raise InputError(f"--periodic names {absent[0]}, which --columns leaves out. Add it there.")
    for column in (*state, *bars, *([time] if time else [])):
        if column.fault:
            raise InputError(column.fault)
    notes = [time.note] if time and time.note else []
    if chosen:
        read = (*state, *bars, trajectory)
        unchosen = [c.name for c in table.columns if c not in read and c.name not in used]
        notes += not_read(unchosen, "other columns were chosen")
    cautions += [column.note for column in state if column.note]
    if time is None and options.time is None and len(state) > 1:
        steady = [column.name for column in state if is_monotonic(column)]
        cautions += [f"{k} never turns back. If it is the time, add --time." for k in steady[:1]]
    if bars and options.errors is None:
        names = ", ".join(column.name for column in bars)
        cautions.append(f"Read as error bars, and not as state: {names}. --errors none undoes it.")
    return Roles(time, trajectory, state, bars, notes, cautions)


def _time_and_counters(
    table: Table, free: list[Column], trajectory: Column | None, options: Options, guess: bool
) -> tuple[Column | None, list[Column]]:
    """The time, and the columns that only tell it or number the rows."""
    time, clocks = find_time(free, trajectory, guess)
    if options.time == NONE:
        time = None
    elif options.time is not None:
        named = find(table, options.time, "--time")
        if time is None or named.name not in time.name.split(" + "):
            time, clocks = as_time(named), [named, *(c for c in clocks if c.name != "T")]
    # Beside real times, a measurement may well rise evenly: only its name makes it a row number.
    anything = guess and (time is None or UNNAMED.fullmatch(time.name))
    counters = [
        column
        for column in free
        if column not in clocks
        and (anything or INDEX_NAME.fullmatch(column.name))
        and _counts(column)
    ]
    if time is None and options.time != NONE and counters:
        # Row numbers are the last resort: beside them, an even column is the time.
        time = min(counters, key=lambda column: bool(np.all(np.diff(column.values) == 1)))
        time = as_time(time) if UNNAMED.fullmatch(time.name) else time
    return time, [*clocks, *counters]


def _error_bars(
    measured: list[Column], kept: set[Column], time: Column | None
) -> dict[Column, Column]:
    """The columns of error bars, by the column that each belongs to."""

    def may_be(column: Column) -> bool:
        known = column.values[np.isfinite(column.values)]
        return column not in kept and known.size > 0 and bool((known > 0).all())

    by_name, found = {column.name.lower(): column for column in measured}, {}
    for column in measured:
        name = re.sub(r"\s*[(\[].*", "", column.name.lower())
        match = re.fullmatch(rf"(.+?)[ _.-]?{_ERROR}|(?:e[ _]|{_ERROR}[ _]?)(.+)|(?:d(y))", name)
        if match and match[match.lastindex or 0] in by_name and may_be(column):
            found[by_name[match[match.lastindex or 0]]] = column
    if len(measured) == 2 and not found and may_be(measured[1]):
        # Astronomers publish time, value and error with no header.
        steps = np.diff(time.values) if time and time.is_number else np.ones(1)
        uneven = np.isclose(steps, np.median(steps), 0.05, 0).mean() < 0.5
        unnamed = uneven and all(UNNAMED.fullmatch(column.name) for column in measured)
        if unnamed or re.search(rf"\b(?:{_ERROR}\b|err)", measured[1].name, re.I):
            found[measured[0]] = measured[1]
    return found


def _counts(column: Column) -> bool:
    """Whether the column rises in even steps, but for a few gaps or restarts."""
    if not column.is_number or len(column.values) < 3:
        return False
    steps = np.diff(column.values)
    if INDEX_NAME.fullmatch(column.name) and (column.values % 1 == 0).all():
        shuffled = len(np.unique(column.values)) == len(steps) + 1 > 0.9 * np.ptp(column.values)
        if (steps > 0).all() or shuffled or (steps == 1).mean() > 0.9:
            return True
    return bool((steps > 0).all() and np.isclose(steps, np.median(steps), 1e-3, 0).mean() > 0.9)


def _labels_trajectories(column: Column) -> bool:
    if not TRAJECTORY_NAME.fullmatch(column.name) or column.is_date:
        return False
    whole = not column.is_number or not np.nan_to_num(column.values % 1).any()
    return whole and 2 * len(pd.unique(column.values)) <= len(column.values)


def _separates(column: Column, time: Column | None) -> bool:
    """Whether a column of text names instruments, labels whole blocks or explains repeats."""
    labels = pd.factorize(column.values)[0]
    if not 0 < labels.max(initial=0) < len(labels) / 2:
        return False
    if time is None:
        return bool((np.diff(labels) >= 0).all())
    if INSTRUMENT_NAME.fullmatch(column.name):
        return True
    changes = np.diff(labels) != 0
    if (np.diff(labels) >= 0).all() and (time.values[1:] < time.values[:-1])[changes].any():
        return True  # Blocks, of which one starts before another has ended.
    pairs = pd.DataFrame({"label": labels, "time": time.values})
    return bool(pairs["time"].duplicated().any() and not pairs.duplicated().any())
