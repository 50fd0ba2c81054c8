"""What the coordinates of a state are, and how a state is made from samples and moves on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Layout:
    """A state is its `delays` + 1 samples, newest first, and then its past inputs likewise.

    A step of `lag` samples is driven by `lag` inputs, which the state does not yet hold.
    """

    width: int
    """The numbers in one sample."""
    delays: int = 0
    lag: int = 1
    inputs: int = 0
    """The numbers in one input."""
    feedthrough: bool = False
    names: tuple[str, ...] = ()
    input_names: tuple[str, ...] = ()
    unit: str = ""
    shifts: bool = True
    """Whether a step is known to keep the newer samples of a state, as its older ones."""

    @classmethod
    def of_states(cls, dimension: int, delays: int) -> "Layout":
        """For states of which nothing else is known."""
        delays = 0 if dimension % (delays + 1) else delays
        return cls(dimension // (delays + 1), delays, shifts=False)

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> "Layout":
        """Undo `asdict`, after JSON has made lists of the names."""
        return cls(**{**values, **{key: tuple(values[key]) for key in ("names", "input_names")}})

    @property
    def measured(self) -> int:
        """The coordinates that are samples."""
        return self.width * (self.delays + 1)

    @property
    def fresh(self) -> int:
        """The leading coordinates, which a step must forecast."""
        return self.width * min(self.lag, self.delays + 1) if self.shifts else self.measured

    @property
    def memory(self) -> int:
        """The past inputs in a state."""
        return self.delays + self.feedthrough if self.inputs else 0

    @property
    def coordinate_labels(self) -> list[str]:
        """A name for each sample in the state, such as "x" and then "x[-1]"."""
        names = self.names or tuple(f"x{j + 1}" for j in range(self.width))
        ages = ["", *(f"[-{age}]" for age in range(1, self.delays + 1))]
        return [f"{name}{age}" for age in ages for name in names]

    @property
    def input_labels(self) -> tuple[str, ...]:
        return self.input_names or tuple(f"u{j + 1}" for j in range(self.inputs))

    @property
    def dimension(self) -> int:
        return self.measured + self.inputs * self.memory

    def states(self, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The states at these rows of a table (..., time, width + inputs)."""
        samples = _newest_first(table[..., : self.width], rows, self.delays + 1)
        past = _newest_first(table[..., self.width :], rows - 1 + self.feedthrough, self.memory)
        return np.concatenate([samples, past], axis=-1)

    def driving(self, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The inputs that act on the steps from these rows."""
        latest = rows + self.lag - 1 + self.feedthrough
        return _newest_first(table[..., self.width :], latest, self.lag)

    def advance(self, states: np.ndarray, fresh: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """The next states, from their fresh coordinates and the inputs of the step."""
        kept = states[:, : self.measured - self.fresh]
        parts = [fresh, kept, driving, states[:, self.measured :]]
        return np.concatenate(parts, axis=1)[:, : self.dimension]


def _newest_first(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    windows = values[..., rows[:, None] - np.arange(count), :]
    return windows.reshape(*windows.shape[:-2], count * values.shape[-1])
