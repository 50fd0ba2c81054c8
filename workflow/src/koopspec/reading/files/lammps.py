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
AFTER_RUN = "Loop time of"
AFTER_MINIMISATION = "Minimization stats"
COUNTERS = ("Step", "Time")
STEP_NUMBER = re.compile(r"\d+")


@dataclass(eq=False)
class Run:
    """The rows under one heading."""

    line: int
    names: list[str]
    minimises: bool
    timestep: str
    """The argument of the latest `timestep` command, if the log echoes one."""
    rows: list[Row] = field(default_factory=list)

    def cells(self, name: str) -> list[str]:
        place = self.names.index(name)
        return [row.cells[place] for row in self.rows]

    def takes(self, cells: list[str]) -> bool:
        """Whether a line is its next row, and not a warning or what a fix prints in between."""
        if len(cells) != len(self.names) or not is_value(cells[0]):
            return False
        if "Step" not in self.names:
            return True
        place = self.names.index("Step")
        if not STEP_NUMBER.fullmatch(cells[place]):
            return False
        return not self.rows or int(cells[place]) > int(self.rows[-1].cells[place])


def is_lammps_log(lines: Sequence[str]) -> bool:
    return any(line.startswith((*BEFORE_RUN, AFTER_RUN)) for line in lines)


def read_lammps(source: str, lines: Sequence[str], options: Options) -> Table:
    """The columns that the runs share. A run that carries on from the last is one trajectory."""
    every_run, interruptions = _runs_in(lines)
    dynamics = [run for run in every_run if not run.minimises and len(run.rows) > 1]
    if not dynamics:
        raise InputError(
            "it is a LAMMPS log with no table of dynamics, and a minimisation has no time. Give "
            "the log of a `run`, with `thermo_style one` or `custom` and a `thermo` interval."
        )
    runs, names = _runs_and_columns(dynamics, options)
    clock = next((name for name in ("Time", "Step") if name in names), None)

    cells: dict[str, list[str]] = {name: [] for name in names}
    row_lines = []
    labels = []
    trajectory = -1
    for previous, run in zip([None, *runs], runs, strict=False):
        carries_on = previous is not None and _carries_on(previous, run, every_run, clock)
        trajectory += not carries_on
        # A run that carries on begins by printing the last step again.
        first = int(carries_on and clock is not None and cells[clock][-1] == run.cells(clock)[0])
        for name in names:
            cells[name] += run.cells(name)[first:]
        row_lines += [row.line for row in run.rows[first:]]
        labels += [trajectory] * (len(run.rows) - first)

    if clock == "Time" and "Step" not in (options.time, *(options.columns or ())):
        cells.pop("Step", None)
    columns = [
        typed_column(name, "", values, np.array(row_lines), None, options)
        for name, values in cells.items()
    ]
    notes = [
        f"The log's {len(row_lines)} rows of dynamics were read, and not its commands or timings.",
        *not_read(map(_describe, (run for run in every_run if run not in dynamics))),
        *not_read(interruptions, "these lines within a run are not rows of its table"),
        *not_read((name for name in names if name not in cells), "Time tells the time"),
    ]
    cautions = _on_styles(dynamics, runs, names)
    timesteps = dict.fromkeys(run.timestep for run in runs)
    if clock == "Step" and len(timesteps) > 1:
        cautions.append(
            f"The timestep differs between the runs ({listing(timesteps)}), so Step does not "
            "measure the time evenly. Add `time` to the thermo_style."
        )
    roles = {"time": clock} if clock else {}
    table = Table(source, columns, np.array(row_lines), notes, cautions=cautions, roles=roles)
    return as_trajectories(table, np.array(labels), options)


def _runs_in(lines: Sequence[str]) -> tuple[list[Run], list[int]]:
    """Every run and minimisation, and the numbers of the lines that interrupt their tables."""
    runs: list[Run] = []
    interruptions = []
    running = False
    announced = False
    command = ""
    timestep = "the default"
    for number, line in enumerate(lines, 1):
        cells = line.split()
        if not cells:
            continue
        if running and runs[-1].takes(cells):
            runs[-1].rows.append(Row(number, cells))
        elif line.startswith((*BEFORE_RUN, AFTER_RUN)):
            running = False
            announced = line.startswith(BEFORE_RUN)
        elif _is_heading(cells, announced):
            runs.append(Run(number, unique_names(cells), command == "minimize", timestep))
            running = True
            announced = False
            command = ""
        elif running:
            interruptions.append(number)
        elif line.startswith(AFTER_MINIMISATION) and runs:
            runs[-1].minimises = True
        elif cells[0] in ("run", "minimize"):
            command = cells[0]
        elif cells[0] == "timestep" and len(cells) > 1:
            timestep = cells[1]
    return [run for run in runs if run.rows], interruptions


def _is_heading(cells: list[str], announced: bool) -> bool:
    """Whether a line names columns. It may lack Step if the line on memory has announced it."""
    words = not any(map(is_value, cells)) and not cells[0].startswith(("WARNING", "#"))
    return words and (announced or cells[0] == "Step")


def _runs_and_columns(dynamics: list[Run], options: Options) -> tuple[list[Run], list[str]]:
    """The runs that hold what --columns names, and the columns that they all have.

    If they share no measurement, the longest run's columns decide which are read.
    """
    known = {name for run in dynamics for name in run.names}
    wanted = known.intersection(options.columns or ())
    runs = [run for run in dynamics if wanted <= set(run.names)] or dynamics
    longest = max(runs, key=lambda run: len(run.rows))
    names = [name for name in longest.names if all(name in run.names for run in runs)]
    if set(names) - set(COUNTERS):
        return runs, names
    return [run for run in runs if set(longest.names) <= set(run.names)], longest.names


def _carries_on(previous: Run, run: Run, every_run: list[Run], clock: str | None) -> bool:
    """Whether a run starts at the time and in the state in which the previous one ended."""
    between = every_run[every_run.index(previous) + 1 : every_run.index(run)]
    if any(other.minimises or len(other.rows) > 1 for other in between):
        return False
    if clock is None:
        return True
    last, first = parse_numbers([previous.cells(clock)[-1], run.cells(clock)[0]], ".", ())[0]
    return bool(first >= last)


def _on_styles(dynamics: list[Run], runs: list[Run], names: list[str]) -> list[str]:
    """The cautions on the columns and the runs that a change of thermo_style has cost."""
    partial = dict.fromkeys(name for run in runs for name in run.names if name not in names)
    return [
        *not_read(partial, "only some runs have them", "--columns reads the runs that do."),
        *not_read(
            (_describe(run) for run in dynamics if run not in runs),
            "they lack the columns that were read",
        ),
    ]


def _describe(run: Run) -> str:
    kind = "minimisation" if run.minimises else "run" if len(run.rows) > 1 else "run of one row"
    return f"the {kind} on line {run.line}"
