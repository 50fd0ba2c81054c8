"""What the coordinates of a state are, and how a state is made from samples and moves on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Layout:
    """The meaning of each coordinate of a state. The fields' names are stored.

    A state is its `delays` + 1 samples, newest first, and then its past inputs likewise. A step
    of `lag` samples is driven by `lag` inputs, which the state does not yet hold.
    """

    width: int
    """The numbers in one sample."""
    delays: int = 0
    """The earlier samples that a state holds, beside the newest."""
    lag: int = 1
    """The samples by which one step advances."""
    inputs: int = 0
    """The numbers in one input."""
    feedthrough: bool = False
    """Whether an input acts on the sample of its own time, and not only on later ones."""
    names: tuple[str, ...] = ()
    """Those of the numbers in one sample, if known."""
    input_names: tuple[str, ...] = ()
    """Those of the numbers in one input, if known."""
    unit: str = ""
    """The unit of time, if known."""
    shifts: bool = True
    """Whether a step is known to keep the newer samples of a state, as its older ones."""

    @classmethod
    def of_states(cls, dimension: int, delays: int) -> "Layout":
        """Return the layout of states of which nothing else is known.

        The delays are ignored unless the state divides into `delays` + 1 equal samples.
        """
        if dimension % (delays + 1):
            delays = 0
        return cls(dimension // (delays + 1), delays, shifts=False)

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> "Layout":
        """Return the layout that `asdict` gave these values, after JSON made lists of its names."""
        names = {"names": tuple(values["names"]), "input_names": tuple(values["input_names"])}
        return cls(**{**values, **names})

    @property
    def measured(self) -> int:
        """The number of leading coordinates that are samples, and not past inputs."""
        return self.width * (self.delays + 1)

    @property
    def fresh(self) -> int:
        """The number of leading coordinates that a step must forecast, as it cannot copy them."""
        if not self.shifts:
            return self.measured
        return self.width * min(self.lag, self.delays + 1)

    @property
    def memory(self) -> int:
        """The number of past inputs in a state."""
        if not self.inputs:
            return 0
        return self.delays + 1 if self.feedthrough else self.delays

    @property
    def coordinate_labels(self) -> list[str]:
        """A name for each measured coordinate, such as "x" and then "x[-1]"."""
        names = self.names or tuple(f"x{number}" for number in range(1, self.width + 1))
        suffixes = ["", *(f"[-{delay}]" for delay in range(1, self.delays + 1))]
        return [f"{name}{suffix}" for suffix in suffixes for name in names]

    @property
    def input_labels(self) -> tuple[str, ...]:
        """A name for each number in an input: its own, or else "u1", "u2" and so on."""
        return self.input_names or tuple(f"u{number}" for number in range(1, self.inputs + 1))

    @property
    def dimension(self) -> int:
        """The number of coordinates in a state."""
        return self.measured + self.inputs * self.memory

    def states(self, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the states at these rows of a table (..., time, width + inputs)."""
        samples = _newest_first(table[..., : self.width], rows, self.delays + 1)
        input_rows = self._last_input_acting_on(rows)
        past_inputs = _newest_first(table[..., self.width :], input_rows, self.memory)
        return np.concatenate([samples, past_inputs], axis=-1)

    def driving(self, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the `lag` inputs, newest first, that act on the step from each of these rows."""
        input_rows = self._last_input_acting_on(rows + self.lag)
        return _newest_first(table[..., self.width :], input_rows, self.lag)

    def advance(self, states: np.ndarray, fresh: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """Return the next states, from their fresh coordinates and the inputs of the step."""
        kept_samples = states[:, : self.measured - self.fresh]
        past_inputs = states[:, self.measured :]
        extended = np.concatenate([fresh, kept_samples, driving, past_inputs], axis=1)
        return extended[:, : self.dimension]  # The oldest inputs drop out.

    def _last_input_acting_on(self, rows: np.ndarray) -> np.ndarray:
        """Return the row of the latest input that can have affected the sample in each row."""
        return rows if self.feedthrough else rows - 1


def _newest_first(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Return each of these rows of (..., time, columns) beside the `count` − 1 rows before it."""
    windows = values[..., rows[:, None] - np.arange(count), :]
    return windows.reshape(*windows.shape[:-2], count * values.shape[-1])
