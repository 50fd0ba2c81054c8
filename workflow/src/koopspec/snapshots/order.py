"""Where each snapshot pair lies in time, so that a split can keep neighbours together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

NO_PAIR = -1
"""Stands for the row of a pair that does not exist. Callers test for it by its sign."""

RUN_SPACING = 2**32
"""More positions than any run has, so that one integer can hold both a run and a position."""


@dataclass(frozen=True, eq=False)
class Order:
    """The place in time of each pair. The arrays have an entry for each.

    A pair at `position` spans the samples of its run from position − reach to position + lag.
    """

    trajectory: np.ndarray
    """Numbered from 0. Trajectories are independent, and each holds one run or more."""
    run: np.ndarray
    """Numbered from 0. A run is a stretch of samples without a gap."""
    position: np.ndarray
    """The time of x within its run, in samples."""
    lag: int = 1
    """The samples from x to y, which make one step."""
    reach: int = 0
    """How many samples before its own time a state holds, as delay coordinates."""

    def take(self, rows: np.ndarray | slice) -> "Order":
        """Return the order of these pairs, with their trajectories and runs numbered afresh."""
        trajectory, _ = pd.factorize(self.trajectory[rows])
        run, _ = pd.factorize(self.run[rows])
        return replace(self, trajectory=trajectory, run=run, position=self.position[rows])

    def later(self, steps: np.ndarray | int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the row of the pair that starts `steps` steps after each of these, or −1."""
        times = self._times
        wanted = times[rows] + steps * self.lag
        ranks = np.searchsorted(times, wanted, sorter=self._rows_by_time)
        candidates = self._rows_by_time[ranks.clip(max=len(times) - 1)]
        return np.where(times[candidates] == wanted, candidates, NO_PAIR)

    def apart_by(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that can be followed for so many steps, and those that they lead to."""
        later = self.later(steps)
        can_be_followed = later != NO_PAIR
        return np.flatnonzero(can_be_followed), later[can_be_followed]

    def chains(self, starts: np.ndarray, steps: int) -> np.ndarray:
        """Return the rows (starts, steps) of these pairs and their successors, padded with −1."""
        # As an index, −1 finds the appended entry, so a chain that has ended stays so.
        successors = np.append(self.later(1), NO_PAIR)
        columns = [starts]
        for _ in range(steps - 1):
            columns.append(successors[columns[-1]])
        return np.column_stack(columns)

    @cached_property
    def ahead(self) -> np.ndarray:
        """For each pair, the steps from its start to the end of its run."""
        last_positions = np.zeros(self.run.max() + 1, int)
        np.maximum.at(last_positions, self.run, self.position)
        return (last_positions[self.run] - self.position) // self.lag + 1

    @property
    def apart(self) -> int:
        """The fewest steps after which two states share no sample, and so no sensor noise."""
        return self.reach // self.lag + 1

    @property
    def in_time(self) -> np.ndarray:
        """The rows of the pairs, trajectory by trajectory and oldest first."""
        return np.lexsort((self.position, self.run, self.trajectory))

    @cached_property
    def _times(self) -> np.ndarray:
        """Each pair's position on one axis, along which the runs lie far apart."""
        return self.run.astype(np.int64) * RUN_SPACING + self.position

    @cached_property
    def _rows_by_time(self) -> np.ndarray:
        return np.argsort(self._times, kind="stable")
