"""A system's function f, called on many states at once however the user wrote it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopspec.errors import InputError

Field = Callable[[float, np.ndarray], np.ndarray]
"""Of a time and many states, (d, n)."""
LARGEST = 1e30
"""How many times the size of its box a value may be, before the path has blown up."""
AGREEMENT = 1e-9
"""The relative difference within which two evaluations of f are the same but for rounding."""
PROBED_STATES = 100
PROBED_TIMES = 2000


@dataclass(frozen=True, eq=False)
class Scales:
    """The sizes against which each coordinate's errors are measured, as columns (d, 1)."""

    size: np.ndarray
    """The largest magnitude in the box."""
    width: np.ndarray

    @classmethod
    def of(cls, box: np.ndarray, first_changes: np.ndarray) -> "Scales":
        """A coordinate that starts at 0 takes its size from `first_changes` (d, n), if it moves."""
        size = np.abs(box).max(axis=1)
        size = np.where(size > 0, size, np.abs(first_changes).max(axis=1))
        size = np.where(size > 0, size, size[size > 0].min() if size.any() else 1.0)
        width = np.ptp(box, axis=1)
        return cls(size[:, None], np.where(width > 0, width, size)[:, None])


def as_columns(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """What f returned for states of this shape, as a new array: f may fill the same one again."""
    if isinstance(values, list | tuple):  # Some may be constants.
        values = np.broadcast_arrays(*values) if len(shape) > 1 else np.hstack(values)
    values = np.asarray(values)
    is_one_line = len(shape) == 1 or 1 in shape
    if is_one_line and values.size == np.prod(shape):
        values = values.reshape(shape)
    if values.shape != shape or values.dtype.kind not in "fiub":
        raise InputError(
            f"{name} must return {shape[0]} real numbers, one for each interval of `box`, but "
            f"it returned {values.dtype} of shape {values.shape}."
        )
    return values.astype(float)


class UsersField:
    """Calls f once for all states while that gives the values that it gives for each alone."""

    def __init__(self, name: str, function: Field, starts: np.ndarray) -> None:
        self.name = name
        self.function = function
        self.calls = 0
        probes = starts[:PROBED_STATES].T
        self.takes_columns = self._needs_columns(probes[:, 0])
        self.is_vectorised = False
        alone = self._in_turn(0.0, probes)
        self.rounding = AGREEMENT * np.abs(np.nan_to_num(alone)).max(axis=1)
        with suppress(Exception):  # Whatever it is, `_in_turn` meets it again if it is real.
            self.is_vectorised = self.agree(self._together(0.0, probes), alone)

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        """A branch may be taken only later, so another state is checked at every call."""
        if self.is_vectorised and x.shape[1] > 1:
            column = self.calls % x.shape[1]
            self.calls += 1
            with suppress(Exception):
                values = self._together(t, x)
                if self.agree(values[:, [column]], self._in_turn(t, x[:, [column]])):
                    return values
            self.is_vectorised = False
        return self._in_turn(t, x)

    def agree(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two arrays of values, (d, n), are the same but for rounding."""
        allowed = AGREEMENT * np.abs(second) + 1e-3 * self.rounding[:, None]
        return bool((np.abs(first - second) <= allowed).all())

    def _together(self, t: float, x: np.ndarray) -> np.ndarray:
        return as_columns(self.name, self.function(t, x.copy()), x.shape)

    def _in_turn(self, t: float, x: np.ndarray) -> np.ndarray:
        states = x.T[:, :, None] if self.takes_columns else x.T
        return np.column_stack([self._together(t, state) for state in states])

    def _needs_columns(self, state: np.ndarray) -> bool:
        """Whether f takes one state only as (d, 1), as SciPy's `vectorized=True` gives it."""
        try:
            self._together(0.0, state)
        except Exception as refusal:
            try:
                self._together(0.0, state[:, None])
            except Exception as second_refusal:
                # Where only the first is about an index, f wanted columns and has another fault.
                if isinstance(refusal, IndexError) and not isinstance(second_refusal, IndexError):
                    raise second_refusal from None
                raise refusal from None
            return True
        return False


def check_autonomous(field: UsersField, starts: np.ndarray, duration: float) -> None:
    """Refuse an ODE whose f is random, and warn of one whose f changes with the time."""
    probes = starts[:3].T
    first = field(0.0, probes)
    if not field.agree(field(0.0, probes), first):
        raise InputError(
            f"{field.name} gives other values at each call, as it would if it drew random "
            "numbers, and no solver can follow that. Give the noise as `diffusion`, or use "
            "`kind: map`."
        )
    # Multiples of the golden ratio fill the interval, and keep step with no periodic force.
    times = duration * (np.arange(1, PROBED_TIMES) * (5**0.5 - 1) / 2 % 1)
    if not all(field.agree(field(t, probes), first) for t in times):
        warnings.warn(
            f"{field.name} depends on t, but the model assumes that the next state depends on the "
            "present one alone. Make the forcing's phase a coordinate of the state, or set dt to "
            "the forcing's period.",
            stacklevel=3,
        )


def bounded(field: Field, largest: np.ndarray | float) -> Field:
    """The same field, which stops with the cause where a value is NaN or beyond `largest`."""

    def checked(t: float, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = field(t, x)
        if (wrong := ~(np.abs(values) < largest).all(axis=0)).any():
            column = wrong.argmax()
            fault = "returns NaN" if np.isnan(values[:, column]).any() else "blows up"
            raise InputError(
                f"The system {fault} at t = {t:.4g}, in the state {x[:, column].tolist()}. Check "
                "its function, or choose a smaller box or fewer steps."
            )
        return values

    return checked
