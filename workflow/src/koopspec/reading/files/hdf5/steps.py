"""The time step and its unit, as the attributes of an HDF5 file state them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from koopspec.quantities.units import quantity, standard_unit
from koopspec.reading.files.hdf5.contents import Array, Contents, attribute

STEP_NAME = re.compile(r"(?i)xspacing|dt|delta_?t")
"""The names under which files state a time step. Xspacing is LIGO's."""

RATE_NAME = re.compile(r"(?i)fs|sampl(?:e|ing)_?(?:rate|frequency)")
"""The names under which they state a sampling rate, in hertz."""

UNIT_NAME = re.compile(r"(?i)(?:x|t|dt|time)_?units?")
"""The names under which they state the unit of time."""

SINGLE_PRECISION = 1e-6
"""Steps that differ by less than this fraction are one step, stored in two ways."""


@dataclass(frozen=True)
class Step:
    """A time step, and where the file states it."""

    size: float
    unit: str
    origin: str
    """The attribute or the dataset that states it, in words."""
    path: str = ""
    """The dataset's path, if a dataset of one number states it."""

    def __str__(self) -> str:
        return f"{quantity(f'{self.size:g}', self.unit)} ({self.origin})"

    def agrees_with(self, other: "Step") -> bool:
        """Return whether the sizes are the same, and the units too if both have one."""
        same_unit = self.unit == other.unit or not (self.unit and other.unit)
        return same_unit and math.isclose(self.size, other.size, rel_tol=SINGLE_PRECISION)


def steps_of(array: Array, contents: Contents) -> list[Step]:
    """Return every step that is stated for an array, nearest first.

    Steps are sought in the attributes of the array and of each group above it, and in those
    groups' datasets of one number. A rate is in hertz. Any other step has the unit that is stated
    nearest to the array.
    """
    unit = stated_unit(array, contents)
    steps = []
    for path, item in _lineage(array, contents):
        for key in filter(names_a_step, item.attrs):
            origin = f"{key} of {path or 'the file'}"
            if step := _as_step(key, attribute(item, key), unit, origin):
                steps.append(step)
        for scalar in contents.scalars.get(path, ()):
            if not names_a_step(scalar.name):
                continue
            if step := _as_step(scalar.name, scalar.load().item(), unit, origin=scalar.path):
                steps.append(replace(step, path=scalar.path))
    return steps


def names_a_step(name: str) -> bool:
    """Return whether an attribute or a dataset of this name states a step or a sampling rate."""
    return bool(STEP_NAME.fullmatch(name) or RATE_NAME.fullmatch(name))


def stated_unit(array: Array, contents: Contents) -> str:
    """Return the unit of time in the nearest attribute such as `Xunits`, or an empty string."""
    for _, item in _lineage(array, contents):
        for key in filter(UNIT_NAME.fullmatch, item.attrs):
            unit = attribute(item, key)
            if isinstance(unit, str):
                return standard_unit(unit)
    return ""


def unit_of_times(times: Array) -> str:
    """Return the unit that a dataset of times states for itself, or an empty string."""
    unit = attribute(times.dataset, "units") or attribute(times.dataset, "unit")
    # The attributes of a compound table are not those of any one column.
    if times.column or not isinstance(unit, str):
        return ""
    return standard_unit(unit.partition(" since ")[0])


def _lineage(array: Array, contents: Contents) -> Iterator[tuple[str, Any]]:
    """Yield the path and the object of the dataset, and then of each group above it."""
    if not array.column:
        yield array.path, array.dataset
    path = array.path
    while path:
        path = path.rpartition("/")[0]
        yield path, contents.groups[path]


def _as_step(name: str, value: Any, unit: str, origin: str) -> Step | None:
    """Return the step that a value of this name states, or None unless it is a positive number.

    The number may be stored as text.
    """
    try:
        number = float(str(value))  # The shortest digits, so that a single-precision 0.1 is 0.1.
    except ValueError:
        return None
    if not 0 < number < math.inf:
        return None
    if RATE_NAME.fullmatch(name):
        return Step(1 / number, "seconds", origin)
    return Step(number, unit, origin)
