"""What a DataFrame's index tells where its columns do not: skipped rows, and runs that restart."""

from dataclasses import replace

import numpy as np

from koopspec.reading.tables.columns import Column, Options, Table
from koopspec.reading.tables.roles import Roles

MIN_MEAN_RUN_LENGTH = 3
"""An index whose rising stretches are shorter than this is shuffled, which gives a mean of 2."""


def with_index(roles: Roles, table: Table, options: Options) -> Roles:
    """Return the roles with the trajectories and the time that the index shows, if they lack them.

    An index that starts again marks trajectories, and one that skips numbers is the time. One that
    is shuffled or reversed tells nothing, and the rows keep their order. The index is a
    DataFrame's, and `roles` says which columns are the time, the trajectory labels and the state.
    """
    index = table.index
    if index is None:
        return roles
    steps = np.diff(index)
    turns_back = steps <= 0
    # Pieces whose own times carry on from one another are one record, whatever the index does.
    restarts = _restarts(index) and _times_repeat(roles)
    if restarts and roles.trajectory is None and options.trajectory is None:
        labels = np.cumsum(np.append(0.0, turns_back))
        roles = replace(roles, trajectory=Column("the restarts of the index", labels))

    rises_in_every_run = not turns_back.any() or (restarts and roles.trajectory is not None)
    lacks_time = roles.time is None and options.time is None
    if not (lacks_time and rises_in_every_run and (steps > 1).any()):
        return roles
    cautions = list(roles.cautions)
    is_even = len(set(steps[steps > 0])) == 1
    if is_even and not options.dt:
        cautions.append(
            f"The index, which steps by {steps.max():g}, is the time. reset_index undoes it."
        )
    time = Column("the index", index, unit="samples", counted=True)
    return replace(roles, time=time, cautions=cautions)


def _restarts(index: np.ndarray) -> bool:
    """Return whether the index is several rising stretches that cover the same numbers again."""
    turns_back = np.diff(index) <= 0
    firsts = index[np.append(True, turns_back)]
    lasts = index[np.append(turns_back, True)]
    if len(firsts) == 1 or len(index) < MIN_MEAN_RUN_LENGTH * len(firsts):
        return False
    midpoints = (firsts + lasts) / 2
    start_early = (firsts[1:] < midpoints[:-1]).all()
    return bool(start_early) and len(np.unique(index)) < len(index)


def _times_repeat(roles: Roles) -> bool:
    """Return whether some time has two different states, or there is no time to go by.

    Otherwise the pieces carry on from one another, or only repeat rows whole, and are one record.
    """
    if roles.time is None:
        return True
    order = np.argsort(roles.time.values, kind="stable")
    times = roles.time.values[order]
    repeats = np.flatnonzero(times[1:] == times[:-1])
    earlier = np.array([column.values[order[repeats]] for column in roles.state])
    later = np.array([column.values[order[repeats + 1]] for column in roles.state])
    return not np.array_equal(earlier, later, equal_nan=True)
