"""LAMMPS logs: the thermodynamic output of the runs of dynamics, without that of minimisations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from koopspec.errors import InputError
from koopspec.reading.omissions import listing, not_read
from koopspec.reading.tables.cells import Row, is_value, typed_column
from koopspec.reading.tables.columns import Options, Table, unique_names
from koopspec.reading.tables.numbers import parse_numbers
from koopspec.reading.tables.segments import as_trajectories

BEFORE_RUN = ("Per MPI rank memory allocation", "Memory usage per processor")
"""How the line above a run's heading begins, in newer and in older versions of LAMMPS."""

AFTER_RUN = "Loop time of"
"""How the line below the last row of a run or a minimisation begins."""

AFTER_MINIMISATION = "Minimization stats"
"""How the summary begins that follows only a minimisation."""

CLOCK_COLUMNS = ("Time", "Step")
"""The columns that can tell the time, the better one first."""

STEP_NUMBER = re.compile(r"\d+")


@dataclass(eq=False)
class Run:
    """The rows under one heading."""

    line: int
    """The number of the heading's line."""
    names: list[str]
    is_minimisation: bool
    timestep: str
    """The argument of the latest `timestep` command, if the log echoes one."""
    rows: list[Row] = field(default_factory=list)

    @property
    def is_dynamics(self) -> bool:
        """Whether time passes in it, as it does not in a minimisation or in `run 0`."""
        return not self.is_minimisation and len(self.rows) > 1

    def cells(self, name: str) -> list[str]:
        """Return the cells of the column of this name."""
        column = self.names.index(name)
        return [row.cells[column] for row in self.rows]

    def is_next_row(self, cells: list[str]) -> bool:
        """Return whether a line continues the table, and is no warning or output of a fix."""
        if len(cells) != len(self.names) or not is_value(cells[0]):
            return False
        if "Step" not in self.names:
            return True
        column = self.names.index("Step")
        if not STEP_NUMBER.fullmatch(cells[column]):
            return False
        return not self.rows or int(cells[column]) > int(self.rows[-1].cells[column])


@dataclass(frozen=True, eq=False)
class JoinedRuns:
    """The rows of several runs, end to end."""

    cells: dict[str, list[str]]
    """Each column's cells, by its name."""
    lines: np.ndarray
    """Each row's line in the log."""
    trajectories: np.ndarray
    """Each row's trajectory, from 0."""


def is_lammps_log(lines: Sequence[str]) -> bool:
    """Return whether any line is one that LAMMPS writes around a run."""
    return any(line.startswith((*BEFORE_RUN, AFTER_RUN)) for line in lines)


def read_lammps(source: str, lines: Sequence[str], options: Options) -> Table:
    """Return the columns that the runs of dynamics share.

    A run is the table that one `run` command prints in a LAMMPS log. One that carries on from the
    one before it belongs to the same trajectory. The time is the column Time, or else Step.
    """
    all_runs, interruptions = _parse_runs(lines)
    dynamics = [run for run in all_runs if run.is_dynamics]
    if not dynamics:
        raise InputError(
            "it is a LAMMPS log with no table of dynamics, and a minimisation has no time. Give "
            "the log of a `run`, with `thermo_style one` or `custom` and a `thermo` interval."
        )
    runs, names = _choose_runs_and_columns(dynamics, options)
    clock = next((name for name in CLOCK_COLUMNS if name in names), None)
    joined = _join_runs(runs, names, clock, all_runs)

    wants_step = "Step" in (options.time, *(options.columns or ()))
    redundant = ["Step"] if clock == "Time" and "Step" in names and not wants_step else []
    columns = [
        typed_column(name, "", cells, joined.lines, None, options)
        for name, cells in joined.cells.items()
        if name not in redundant
    ]
    row_count = len(joined.lines)
    notes = [
        f"The log's {row_count} rows of dynamics were read, and not its commands or timings.",
        *not_read(_describe(run) for run in all_runs if not run.is_dynamics),
        *not_read(interruptions, "these lines within a run are not rows of its table"),
        *not_read(redundant, "Time tells the time"),
    ]
    cautions = [*_cautions_on_styles(dynamics, runs, names), *_caution_on_timesteps(runs, clock)]
    roles = {"time": clock} if clock else {}
    table = Table(source, columns, joined.lines, notes, cautions=cautions, roles=roles)
    return as_trajectories(table, joined.trajectories, options)


def _parse_runs(lines: Sequence[str]) -> tuple[list[Run], list[int]]:
    """Return every run and minimisation, and the numbers of the lines that interrupt their tables.

    A minimisation is known by its command, if the log echoes commands, or else by its summary.
    LAMMPS prints a line on memory (`BEFORE_RUN`) above each table's heading, and one on timing
    (`AFTER_RUN`) below its last row.
    """
    runs: list[Run] = []
    interruptions = []
    in_table = False
    expects_heading = False
    command = ""
    timestep = "the default"
    for number, line in enumerate(lines, 1):
        cells = line.split()
        if not cells:
            continue
        if in_table and runs[-1].is_next_row(cells):
            runs[-1].rows.append(Row(number, cells))
        elif line.startswith((*BEFORE_RUN, AFTER_RUN)):
            in_table = False
            expects_heading = line.startswith(BEFORE_RUN)
        elif _is_heading(cells, expects_heading):
            is_minimisation = command == "minimize"
            runs.append(Run(number, unique_names(cells), is_minimisation, timestep))
            in_table = True
            expects_heading = False
            command = ""
        elif in_table:
            interruptions.append(number)
        elif line.startswith(AFTER_MINIMISATION) and runs:
            runs[-1].is_minimisation = True
        elif cells[0] in ("run", "minimize"):
            command = cells[0]
        elif cells[0] == "timestep" and len(cells) > 1:
            timestep = cells[1]
    return [run for run in runs if run.rows], interruptions


def _is_heading(cells: list[str], is_expected: bool) -> bool:
    """Return whether a line names columns. Unless a heading is expected, it begins with Step."""
    if any(map(is_value, cells)) or cells[0].startswith(("WARNING", "#")):
        return False
    return is_expected or cells[0] == "Step"


def _choose_runs_and_columns(dynamics: list[Run], options: Options) -> tuple[list[Run], list[str]]:
    """Return the runs that hold what --columns names, and the columns that they all have.

    If they share no measurement, the longest run's columns decide which are read.
    """
    known_names = {name for run in dynamics for name in run.names}
    wanted_names = known_names.intersection(options.columns or ())
    runs = [run for run in dynamics if wanted_names <= set(run.names)] or dynamics
    longest = max(runs, key=lambda run: len(run.rows))
    shared_names = [name for name in longest.names if all(name in run.names for run in runs)]
    if any(name not in CLOCK_COLUMNS for name in shared_names):
        return runs, shared_names
    return [run for run in runs if set(longest.names) <= set(run.names)], longest.names


def _join_runs(
    runs: list[Run], names: list[str], clock: str | None, all_runs: list[Run]
) -> JoinedRuns:
    """Return these columns of the runs, with a new trajectory wherever a run does not carry on.

    A run carries on if its `clock`, the column that tells the time, was not set back, and nothing
    among `all_runs` moved the atoms since the run before it.
    """
    cells: dict[str, list[str]] = {name: [] for name in names}
    lines = []
    trajectories = []
    trajectory = -1
    previous = None
    for run in runs:
        first_row = 0
        if previous is None or not _carries_on(previous, run, all_runs, clock):
            trajectory += 1
        elif clock is not None and run.cells(clock)[0] == cells[clock][-1]:
            first_row = 1  # A run that carries on begins by printing the last step again.
        for name in names:
            cells[name] += run.cells(name)[first_row:]
        new_rows = run.rows[first_row:]
        lines += [row.line for row in new_rows]
        trajectories += [trajectory] * len(new_rows)
        previous = run
    return JoinedRuns(cells, np.array(lines), np.array(trajectories))


def _carries_on(previous: Run, run: Run, all_runs: list[Run], clock: str | None) -> bool:
    """Return whether nothing moved the atoms between two runs, and the clock was not set back."""
    between = all_runs[all_runs.index(previous) + 1 : all_runs.index(run)]
    if any(other.is_minimisation or other.is_dynamics for other in between):
        return False
    if clock is None:
        return True
    (end, start), _ = parse_numbers([previous.cells(clock)[-1], run.cells(clock)[0]], ".", ())
    return bool(start >= end)


def _cautions_on_styles(dynamics: list[Run], runs: list[Run], names: list[str]) -> list[str]:
    """Return the cautions on the columns and the runs that a change of thermo_style has cost."""
    lost_names = dict.fromkeys(name for run in runs for name in run.names if name not in names)
    lost_runs = [_describe(run) for run in dynamics if run not in runs]
    return [
        *not_read(lost_names, "only some runs have them", "--columns reads the runs that do."),
        *not_read(lost_runs, "they lack the columns that were read"),
    ]


def _caution_on_timesteps(runs: list[Run], clock: str | None) -> list[str]:
    """Return a caution if Step tells the time, and the runs differ in their timesteps."""
    timesteps = dict.fromkeys(run.timestep for run in runs)
    if clock != "Step" or len(timesteps) <= 1:
        return []
    return [
        f"The timestep differs between the runs ({listing(timesteps)}), so Step does not "
        "measure the time evenly. Add `time` to the thermo_style."
    ]


def _describe(run: Run) -> str:
    """Return the words by which a note points to a run."""
    if run.is_minimisation:
        return f"the minimisation on line {run.line}"
    if run.is_dynamics:
        return f"the run on line {run.line}"
    return f"the run of one row on line {run.line}"
