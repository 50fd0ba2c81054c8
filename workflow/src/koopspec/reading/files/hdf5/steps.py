"""The time step and its unit, as the attributes of an HDF5 file state them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from koopspec.quantities.units import quantity, standard_unit
from koopspec.reading.files.hdf5.contents import Array, Contents, attribute

STEP = re.compile(r"(?i)xspacing|dt|delta_?t")
RATE = re.compile(r"(?i)fs|sampl(?:e|ing)_?(?:rate|frequency)")
UNIT = re.compile(r"(?i)(?:x|t|dt|time)_?units?")
SINGLE_PRECISION = 1e-6
"""Steps that differ by less than this share are one step, stored in two ways."""


@dataclass(frozen=True)
class Step:
    size: float
    unit: str
    origin: str
    """The attribute or the dataset that states it, in words."""
    path: str = ""
    """That of the dataset, if a dataset of one number states it."""

    def __str__(self) -> str:
        return f"{quantity(f'{self.size:g}', self.unit)} ({self.origin})"

    def agrees_with(self, other: "Step") -> bool:
        same_unit = self.unit == other.unit or not (self.unit and other.unit)
        return same_unit and math.isclose(self.size, other.size, rel_tol=SINGLE_PRECISION)


def steps_of(array: Array, contents: Contents) -> list[Step]:
    """Every step that is stated for an array, nearest first: on it, its group, and up to the root.

    A rate is in hertz. Any other step has the unit that is stated nearest to the array.
    """
    unit = stated_unit(array, contents)
    steps = []
    for path, item in _lineage(array, contents):
        stated = [
            (key, attribute(item, key), f"{key} of {path or 'the file'}", "")
            for key in item.attrs
            if names_a_step(key)
        ]
        stated += [
            (scalar.name, scalar.load().item(), scalar.path, scalar.path)
            for scalar in contents.scalars.get(path, ())
            if names_a_step(scalar.name)
        ]
        for key, value, origin, own_path in stated:
            if not (number := _positive(value)):
                continue
            if RATE.fullmatch(key):
                steps.append(Step(1 / number, "seconds", origin, own_path))
            else:
                steps.append(Step(number, unit, origin, own_path))
    return steps


def names_a_step(name: str) -> bool:
    return bool(STEP.fullmatch(name) or RATE.fullmatch(name))


def stated_unit(array: Array, contents: Contents) -> str:
    """The unit of time that the nearest attribute such as `Xunits` states, or an empty string."""
    for _, item in _lineage(array, contents):
        for key in filter(UNIT.fullmatch, item.attrs):
            if isinstance(unit := attribute(item, key), str):
                return standard_unit(unit)
    return ""


def unit_of_times(times: Array) -> str:
    """The unit that a dataset of times states for itself, or an empty string."""
    unit = attribute(times.dataset, "units") or attribute(times.dataset, "unit")
    is_own = isinstance(unit, str) and not times.column
    return standard_unit(unit.partition(" since ")[0]) if is_own else ""


def _lineage(array: Array, contents: Contents) -> Iterator[tuple[str, Any]]:
    """The dataset and each group above it, with their paths."""
    if not array.column:
        yield array.path, array.dataset
    path = array.path
    while path:
        path = path.rpartition("/")[0]
        yield path, contents.groups[path]


def _positive(value: Any) -> float | None:
    """The positive number that an attribute holds, as a number or as text, or else None."""
    try:
        number = float(str(value))  # The shortest digits, so that a single-precision 0.1 is 0.1.
    except ValueError:
        return None
    return number if 0 < number < math.inf else None
