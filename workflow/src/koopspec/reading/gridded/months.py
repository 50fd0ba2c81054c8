"""Sort the steps of several files into calendar months, whatever their calendars."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from koopspec.errors import InputError
from koopspec.reading.gridded.grids import NOMINAL_MONTH_DAYS, Piece

MIN_MONTH_DAYS = 27.5
"""A step of at least so many days is a calendar month. February has 28."""

MAX_MONTH_DAYS = 32.0
"""A step of more days than this is too coarse for monthly means."""

MIN_DAILY_STEP = 0.99
"""A step of at least so many days is a day or longer, allowing for rounded times."""

MAX_STEP_RATIO = 1.2
"""Files whose steps differ by a greater factor are of different kinds."""

MIN_RESTAMP_DAYS = 10
"""Two stamps of one monthly mean, as on the 1st and the 15th, are at least so many days apart."""

MONTHLY_STAMP_DAYS = (1, 15, 16)
"""The days of the month with which monthly means are usually stamped."""

COUNT_TOLERANCE = 1e-3
"""This keeps the number of steps that fit in a month from being rounded down by one."""

OVERLAP_TOLERANCE = 0.011
"""Files agree if they differ by no more than the hundredth of a degree to which SST is packed."""

MINUTES_PER_DAY = 1440


class Step(NamedTuple):
    """Where one time step is stored."""

    file: int
    """The file's index among the pieces."""
    position: int
    """The step's index in that file."""


@dataclass(frozen=True)
class Month:
    """The steps that fall in one calendar month, in order of time."""

    steps: list[Step]
    missing_days: float
    """The days that the absent steps would cover."""


def sort_into_months(pieces: Sequence[Piece]) -> dict[int, Month]:
    """Return each month that has any steps, by `month_number`. A repeated step counts once."""
    step_days = _common_step_days(pieces)
    steps_by_month = defaultdict(list)
    for (month, _), step in sorted(_distinct_steps(pieces, step_days).items()):
        steps_by_month[month].append(step)

    months = {}
    for month, steps in steps_by_month.items():
        missing_days = 0.0
        if step_days is not None:
            first_date = pieces[steps[0].file].dates[steps[0].position]
            expected_count = int(first_date.daysinmonth / step_days + COUNT_TOLERANCE)
            missing_days = max(expected_count - len(steps), 0) * step_days
        months[month] = Month(steps, missing_days)
    return months


def _distinct_steps(
    pieces: Sequence[Piece], step_days: float | None
) -> dict[tuple[int, int], Step]:
    """Return one step for each month and slot within it, and warn of files that disagree.

    A slot is the whole month for monthly data (`step_days` is None), and else a day or a minute.
    Each piece is one file. Later files replace earlier ones, and final files replace those that
    are named as preliminary. Two files that overlap are compared only at their first common slot.
    """
    steps: dict[tuple[int, int], Step] = {}
    first_overlaps: dict[tuple[int, int], tuple[Step, Step]] = {}
    preliminary_first = sorted(
        range(len(pieces)), key=lambda file: not _is_preliminary(pieces[file])
    )
    for file in preliminary_first:
        for position, date in enumerate(pieces[file].dates):
            step = Step(file, position)
            slot = (_month_of(date), _slot_in_month(date, step_days))
            if slot in steps:
                replaced = steps[slot]
                first_overlaps.setdefault((replaced.file, file), (replaced, step))
            steps[slot] = step
    for replaced, step in first_overlaps.values():
        _warn_if_different(pieces, replaced, step)
    return steps


def _slot_in_month(date: Any, step_days: float | None) -> int:
    """Return a number that two dates of one month share if they stand for the same step.

    It is 0 for monthly data, the day for steps of a day or more, and otherwise the minute.
    """
    if step_days is None:
        return 0
    day = _day_of_month(date)
    if step_days >= MIN_DAILY_STEP:
        return int(day)
    return round(day * MINUTES_PER_DAY)


def _common_step_days(pieces: Sequence[Piece]) -> float | None:
    """Return the files' time step in days, or None if it is the calendar month.

    Files that are coarser than monthly, or that differ in their steps, are refused. Each piece is
    one file.
    """
    step_by_piece = {piece: _usual_spacing(piece.dates) for piece in pieces if len(piece.dates) > 1}
    single_steps = [piece for piece in pieces if len(piece.dates) == 1]
    if single_steps:
        # Files of one date each get a step together, which is entered under the first of them.
        other_steps = list(step_by_piece.values())
        step_by_piece[single_steps[0]] = _spacing_of_single_steps(single_steps, other_steps)

    finest = min(step_by_piece, key=lambda piece: step_by_piece[piece])
    coarsest = max(step_by_piece, key=lambda piece: step_by_piece[piece])
    shortest, longest = step_by_piece[finest], step_by_piece[coarsest]
    if longest > MAX_MONTH_DAYS:
        raise InputError(
            f"{coarsest.path} has a time step of about {longest:.0f} days. The step must be "
            "monthly or finer."
        )
    if shortest >= MIN_MONTH_DAYS:
        return None
    if longest > MAX_STEP_RATIO * shortest:
        raise InputError(
            f"The files mix time steps: {shortest:g} days in {finest.path}, and {longest:g} in "
            f"{coarsest.path}. Give files of one kind."
        )
    return shortest


def _usual_spacing(dates: Sequence[Any] | np.ndarray) -> float:
    """Return the usual number of days between the dates, with 30 for each whole month.

    Days are compared only within a month, so mixed calendars do not matter. The lower quartile
    is taken, so gaps do not count.
    """
    stamps = _distinct_stamps(dates)
    if len(stamps) <= 1:
        return NOMINAL_MONTH_DAYS
    month_steps, day_steps = np.diff(stamps, axis=0).T
    days_within_months = day_steps[month_steps == 0]
    months_between = month_steps[month_steps > 0]
    if days_within_months.size:
        # A monthly record whose files overlap may stamp a few months twice, on different days.
        are_far_apart = days_within_months.min() >= MIN_RESTAMP_DAYS
        are_few = days_within_months.size < months_between.size
        if not (are_far_apart and are_few):
            return float(np.quantile(days_within_months, 0.25, method="lower"))
    return NOMINAL_MONTH_DAYS * float(months_between.min())


def _spacing_of_single_steps(pieces: Sequence[Piece], other_steps: Sequence[float]) -> float:
    """Return the step in days of files that hold one step each.

    Dates that are less than a month apart give it. Otherwise it is what most of the files state,
    or failing that the spacing of their dates. A lone date takes the step of the other files, and
    as a last resort its day of the month tells monthly from daily data.
    """
    dates = [piece.dates[0] for piece in pieces]
    stated_step, _ = Counter(piece.step_days for piece in pieces).most_common(1)[0]
    if len(_distinct_stamps(dates)) > 1:
        spacing = _usual_spacing(dates)
        return stated_step if stated_step and spacing >= MIN_MONTH_DAYS else spacing
    if stated_step:
        return stated_step
    if other_steps:
        return other_steps[0]
    return NOMINAL_MONTH_DAYS if dates[0].day in MONTHLY_STAMP_DAYS else 1.0


def _distinct_stamps(dates: Sequence[Any] | np.ndarray) -> list[tuple[int, float]]:
    """Return the distinct dates in order, each as its month's number and its day of the month."""
    return sorted({(_month_of(date), _day_of_month(date)) for date in dates})


def _month_of(date: Any) -> int:
    return int(12 * date.year + date.month - 1)


def _day_of_month(date: Any) -> float:
    return float(date.day + date.hour / 24 + date.minute / MINUTES_PER_DAY)


def _is_preliminary(piece: Piece) -> bool:
    return "preliminary" in piece.path.name


def _warn_if_different(pieces: Sequence[Piece], earlier: Step, later: Step) -> None:
    """Warn if two files differ at a step that both hold, unless the earlier is preliminary."""
    first, second = pieces[earlier.file], pieces[later.file]
    if _is_preliminary(first):
        return
    old_map = first.values[earlier.position].compute()
    new_map = second.values[later.position].compute()
    if not np.allclose(old_map, new_map, atol=OVERLAP_TOLERANCE, equal_nan=True):
        date = second.dates[later.position]
        warnings.warn(
            f"{first.path} and {second.path} overlap, and differ at {date}. The second is used "
            "where they overlap.",
            stacklevel=2,
        )
