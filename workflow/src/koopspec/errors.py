"""The error that users can act on, and the checks of plain settings that raise it."""

import math
from collections.abc import Collection
from numbers import Integral, Real


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy.

    >>> import koopspec as ks
    >>> try:
    ...     ks.find_modes([3.0] * 20)
    ... except InputError as error:
    ...     print(error)
    The record is constant, so it has no modes. Give one that varies.
    """


def check_count(name: str, value: object, least: int = 1) -> None:
    if not isinstance(value, Integral) or not _is_plain(value) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_number(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, ends: str = "()"
) -> None:
    """Require a finite number in an interval; `ends` holds its brackets, such as "[)"."""
    if isinstance(value, Real) and _is_plain(value) and math.isfinite(value):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return
    interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise InputError(f"{name} must be a number in {interval}, not {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def _is_plain(number: object) -> bool:
    """Truth values and NumPy's durations pass for integers, but are never meant as numbers."""
    return type(number).__name__ not in ("bool", "timedelta64")
