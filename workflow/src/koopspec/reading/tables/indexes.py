"""What a DataFrame's index tells where its columns do not: skipped rows, and runs that restart."""

from dataclasses import replace

import numpy as np

from koopspec.reading.tables.columns import Column, Options, Table
from koopspec.reading.tables.roles import Roles


def with_index(roles: Roles, table: Table, options: Options) -> Roles:
    """An index that is shuffled or reversed tells nothing, and the rows keep their order."""
    if (index := table.index) is None:
        return roles
    steps = np.diff(index)
    firsts, lasts = index[np.append(True, steps <= 0)], index[np.append(steps <= 0, True)]
    rises = len(index) >= 3 * len(firsts) or len(firsts) == 1
    restarts = len(firsts) > 1 and rises and (2 * firsts[1:] < (firsts + lasts)[:-1]).all()
    restarts = restarts and len(np.unique(index)) < len(index) and _times_repeat(roles)
    if restarts and roles.trajectory is None and options.trajectory is None:
        labels = Column("the restarts of the index", np.cumsum(np.append(0.0, steps <= 0)))
        roles = replace(roles, trajectory=labels)
    ordered = len(firsts) == 1 or (restarts and roles.trajectory is not None)
    if roles.time is None and options.time is None and ordered and (steps > 1).any():
        time = Column("the index", index, unit="samples", counted=True)
        even = len(set(steps[steps > 0])) == 1 and not options.dt
        caution = f"The index, which steps by {steps.max():g}, is the time. reset_index undoes it."
        roles = replace(roles, time=time, cautions=[*roles.cautions, *([caution] if even else [])])
    return roles


def _times_repeat(roles: Roles) -> bool:
    """Pieces whose own times carry on, or that only repeat rows whole, are one record."""
    if roles.time is None:
        return True
    order = np.argsort(roles.time.values, kind="stable")
    again = np.flatnonzero(roles.time.values[order][1:] == roles.time.values[order][:-1])
    earlier, later = (
        np.array([column.values[order[again + k]] for column in roles.state]) for k in (0, 1)
    )
    return not np.array_equal(earlier, later, equal_nan=True)
