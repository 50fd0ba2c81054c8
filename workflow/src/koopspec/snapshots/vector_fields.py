"""A system's function f, called on many states at once however the user wrote it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopspec.errors import InputError

Field = Callable[[float, np.ndarray], np.ndarray]
"""A function of a time and many states, (d, n), whose values have the same shape."""

BLOW_UP_FACTOR = 1e30
"""How many times the size of its box a value may be, before the path has blown up."""

RELATIVE_ROUNDING = 1e-9
"""The relative difference within which two evaluations of f are the same but for rounding."""

ABSOLUTE_ROUNDING = 1e-3
"""A value near 0 may differ by this fraction of what the largest of its coordinate may."""

PROBED_STATES = 100
"""The starts on which f of all at once is compared with f of each alone."""

FEW_STATES = 3
"""The starts on which f is tried for other faults, since each may take a call of its own."""

PROBED_TIMES = 2000
"""The times at which f is compared with its value at 0. They are many, to find a short pulse."""


@dataclass(frozen=True, eq=False)
class Scales:
    """The sizes against which each coordinate's errors are measured, as columns (d, 1)."""

    size: np.ndarray
    """The largest magnitude in the box."""
    width: np.ndarray
    """The length of the box's interval, or else `size` where that is a single point."""

    @classmethod
    def of(cls, box: np.ndarray, first_changes: np.ndarray) -> "Scales":
        """Return the scales of a box (d, 2) of starts.

        A coordinate that always starts at 0 takes its size from `first_changes` (d, n), or from the
        smallest other coordinate if it does not move at first.
        """
        size = np.abs(box).max(axis=1)
        size = np.where(size > 0, size, np.abs(first_changes).max(axis=1))
        fallback = size[size > 0].min() if size.any() else 1.0
        size = np.where(size > 0, size, fallback)
        width = np.ptp(box, axis=1)
        width = np.where(width > 0, width, size)
        return cls(size[:, None], width[:, None])


def as_columns(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return what the function `name` gave for states of this shape, as a float array like them.

    It is always a copy, since the function may fill the same array again.
    """
    if isinstance(values, list | tuple):  # An entry for each coordinate, which may be a constant.
        values = np.broadcast_arrays(*values) if len(shape) > 1 else np.hstack(values)
    values = np.asarray(values)
    is_vector = len(shape) == 1 or 1 in shape
    if is_vector and values.size == np.prod(shape):
        values = values.reshape(shape)
    if values.shape != shape or values.dtype.kind not in "fiub":
        raise InputError(
            f"{name} must return {shape[0]} real numbers, one for each interval of `box`, but "
            f"it returned {values.dtype} of shape {values.shape}."
        )
    return values.astype(float)


class UsersField:
    """A user's function f as a `Field`, whether or not it can take many states at once.

    It is called once for all states, as long as that gives the values that each gives alone.
    """

    def __init__(self, name: str, function: Field, starts: np.ndarray) -> None:
        self.name = name
        self.function = function
        self.vectorised_calls = 0
        probes = starts[:PROBED_STATES].T
        self.takes_columns = self._needs_columns(probes[:, 0])
        expected = self._call_on_each(0.0, probes)
        self.largest_rounding = RELATIVE_ROUNDING * np.abs(np.nan_to_num(expected)).max(axis=1)
        """For each coordinate, the rounding that is allowed in its largest value at the starts."""
        self.is_vectorised = False
        with suppress(Exception):  # A fault that is real recurs when f gets one state at a time.
            self.is_vectorised = self.agree(self._call_once(0.0, probes), expected)

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        """Return f at the states (d, n).

        A branch of f may be taken only later, so every vectorised call is checked on one state,
        each in turn. After one failure, f gets one state at a time for good.
        """
        state_count = x.shape[1]
        if self.is_vectorised and state_count > 1:
            checked = [self.vectorised_calls % state_count]
            self.vectorised_calls += 1
            with suppress(Exception):
                values = self._call_once(t, x)
                if self.agree(values[:, checked], self._call_on_each(t, x[:, checked])):
                    return values
            self.is_vectorised = False
        return self._call_on_each(t, x)

    def agree(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Return whether two arrays of values, (d, n), are the same but for rounding."""
        floor = ABSOLUTE_ROUNDING * self.largest_rounding[:, None]
        allowed = RELATIVE_ROUNDING * np.abs(second) + floor
        return bool((np.abs(first - second) <= allowed).all())

    def _call_once(self, t: float, x: np.ndarray) -> np.ndarray:
        """Return f from a single call, on a copy of `x` that it is free to overwrite."""
        return as_columns(self.name, self.function(t, x.copy()), x.shape)

    def _call_on_each(self, t: float, x: np.ndarray) -> np.ndarray:
        """Return f at the states (d, n), from a call for each."""
        states = x.T[:, :, None] if self.takes_columns else x.T
        return np.column_stack([self._call_once(t, state) for state in states])

    def _needs_columns(self, state: np.ndarray) -> bool:
        """Return whether f takes one state only as (d, 1), as SciPy's `vectorized=True` gives it.

        If it takes neither shape, the error that says more about its fault is raised.
        """
        try:
            self._call_once(0.0, state)
        except Exception as flat_error:
            try:
                self._call_once(0.0, state[:, None])
            except Exception as column_error:
                # Where only the first is about an index, f wanted columns and has another fault.
                if isinstance(flat_error, IndexError) and not isinstance(column_error, IndexError):
                    raise column_error from None
                raise flat_error from None
            return True
        return False


def check_autonomous(field: UsersField, starts: np.ndarray, duration: float) -> None:
    """Refuse an ODE whose f is random, and warn of one whose f changes with the time."""
    probes = starts[:FEW_STATES].T
    initial = field(0.0, probes)
    if not field.agree(field(0.0, probes), initial):
        raise InputError(
            f"{field.name} gives other values at each call, as it would if it drew random "
            "numbers, and no solver can follow that. Give the noise as `diffusion`, or use "
            "`kind: map`."
        )
    # Multiples of the golden ratio fill the interval, and keep step with no periodic force.
    times = duration * (np.arange(1, PROBED_TIMES) * (5**0.5 - 1) / 2 % 1)
    if not all(field.agree(field(t, probes), initial) for t in times):
        warnings.warn(
            f"{field.name} depends on t, but the model assumes that the next state depends on the "
            "present one alone. Make the forcing's phase a coordinate of the state, or set dt to "
            "the forcing's period.",
            stacklevel=3,
        )


def bounded(field: Field, largest: np.ndarray | float) -> Field:
    """Return the field with a check that raises where a value is NaN, or reaches `largest`."""

    def checked(t: float, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = field(t, x)
        is_bounded = (np.abs(values) < largest).all(axis=0)  # NaN fails this too.
        if not is_bounded.all():
            column = is_bounded.argmin()
            fault = "returns NaN" if np.isnan(values[:, column]).any() else "blows up"
            raise InputError(
                f"The system {fault} at t = {t:.4g}, in the state {x[:, column].tolist()}. Check "
                "its function, or choose a smaller box or fewer steps."
            )
        return values

    return checked
