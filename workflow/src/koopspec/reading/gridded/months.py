"""Sort the steps of several files into calendar months, whatever their calendars."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopspec.errors import InputError
from koopspec.reading.gridded.grids import Piece

SHORTEST_MONTH, LONGEST_MONTH = 27.5, 32.0

Step = tuple[int, int]
"""A file's place in the list, and a step's place in the file."""


@dataclass(frozen=True)
class Month:
    steps: list[Step]
    missing_days: float


def sort_into_months(pieces: Sequence[Piece]) -> dict[int, Month]:
    """The steps of each month that has any, by `month_number`. A repeated step counts once."""
    step = _step_days(pieces)
    slots: dict[tuple[int, int], Step] = {}
    overlaps: dict[tuple[int, int], tuple[Step, Step]] = {}
    # Later files replace earlier ones, and final files replace preliminary ones.
    for file in sorted(range(len(pieces)), key=lambda i: not _is_preliminary(pieces[i])):
        for index, date in enumerate(pieces[file].dates):
            day = _day_of_month(date)
            slot = 0 if step is None else int(day) if step >= 0.99 else round(day * 1440)
            key = (_month_of(date), slot)
            if key in slots:
                overlaps.setdefault((slots[key][0], file), (slots[key], (file, index)))
            slots[key] = (file, index)
    for earlier, later in overlaps.values():
        _warn_if_different(pieces, earlier, later)

    grouped = defaultdict(list)
    for (month, _), where in sorted(slots.items()):
        grouped[month].append(where)
    months = {}
    for month, steps in grouped.items():
        days = pieces[steps[0][0]].dates[steps[0][1]].daysinmonth
        missing = 0.0 if step is None else max(int(days / step + 1e-3) - len(steps), 0) * step
        months[month] = Month(steps, missing)
    return months


def _step_days(pieces: Sequence[Piece]) -> float | None:
    """The time step in days, or None if it is the calendar month."""
    lone = [piece for piece in pieces if len(piece.dates) == 1]
    steps = [(_spacing(piece.dates), piece) for piece in pieces if len(piece.dates) > 1]
    if lone:
        steps.append((_lone_spacing(lone, [step for step, _ in steps]), lone[0]))
    (finest, fine), (coarsest, coarse) = (pick(steps, key=lambda s: s[0]) for pick in (min, max))
    if coarsest > LONGEST_MONTH:
        raise InputError(
            f"{coarse.path} has a time step of about {coarsest:.0f} days. The step must be monthly "
            "or finer."
        )
    if finest >= SHORTEST_MONTH:
        return None
    if coarsest > 1.2 * finest:
        raise InputError(
            f"The files mix time steps: {finest:g} days in {fine.path}, and {coarsest:g} in "
            f"{coarse.path}. Give files of one kind."
        )
    return finest


def _spacing(dates: Sequence[Any] | np.ndarray) -> float:
    """The usual days between steps; gaps do not count, and mixed calendars do not matter."""
    places = sorted({(_month_of(date), _day_of_month(date)) for date in dates})
    months, days = np.diff(places, axis=0).T if len(places) > 1 else (np.ones(1), np.zeros(1))
    within = days[months == 0]
    # A monthly record whose files overlap may stamp a month twice, on different days.
    if within.size and (within.min() < 10 or within.size >= (months > 0).sum()):
        return float(np.quantile(within, 0.25, method="lower"))
    return 30.0 * float(months[months > 0].min())


def _lone_spacing(lone: Sequence[Piece], others: Sequence[float]) -> float:
    """The step of files that hold one step each."""
    dates = [piece.dates[0] for piece in lone]
    stated = Counter(piece.step_days for piece in lone).most_common(1)[0][0]
    if len({(_month_of(date), _day_of_month(date)) for date in dates}) > 1:
        spacing = _spacing(dates)
        return stated if stated and spacing >= SHORTEST_MONTH else spacing
    if stated or others:
        return stated or others[0]
    return 30.0 if dates[0].day in (1, 15, 16) else 1.0


def _month_of(date: Any) -> int:
    return int(12 * date.year + date.month - 1)


def _day_of_month(date: Any) -> float:
    return float(date.day + date.hour / 24 + date.minute / 1440)


def _is_preliminary(piece: Piece) -> bool:
    return "preliminary" in piece.path.name


def _warn_if_different(pieces: Sequence[Piece], earlier: Step, later: Step) -> None:
    first, second = pieces[earlier[0]], pieces[later[0]]
    if _is_preliminary(first):
        return
    old, new = first.values[earlier[1]].compute(), second.values[later[1]].compute()
    if not np.allclose(old, new, atol=0.011, equal_nan=True):
        warnings.warn(
            f"{first.path} and {second.path} overlap, and differ at {second.dates[later[1]]}. "
            "The second is used where they overlap.",
            stacklevel=2,
        )
