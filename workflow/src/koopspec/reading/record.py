"""A record: measurements in time, in the one form that every reader gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from koopspec.errors import InputError
from koopspec.quantities.units import SECONDS

RECENT_DATES = 400
"""So many of a trajectory's last dates show its usual day of the month and time of day."""


@dataclass(frozen=True, eq=False)
class Record:
    """Samples by trajectory and then by time, with NaN where a value is missing."""

    values: Any
    """(n, d) for a table. For a field it is (n, *space), and may be a dask array."""
    names: list[str]
    """The columns of a table, or the one name of a field."""
    times: np.ndarray
    unit: str
    dt: float | None
    """The usual step, or None where the times are uneven."""
    runs: np.ndarray
    """Each sample's trajectory, from 0."""
    after_gap: np.ndarray
    rows: np.ndarray
    """Where each sample stood in its source."""
    dates: np.ndarray | None = None
    """In UTC, where there is a `zone`."""
    zone: Any = None
    clocked: bool = False
    """Whether the unit is sure, as that of dates, durations and a model's calendar is."""
    errors: np.ndarray | None = None
    periodic: list[str] = field(default_factory=list)
    inputs: list[str] = field(default_factory=list)
    """The columns that drive the system, and are not measurements of it."""
    space: Any = None
    """For a field, a DataArray with the dimensions and coordinates of one frame."""
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    """The notes that tell of something changed or left out."""

    def __len__(self) -> int:
        return len(self.times)

    @property
    def trajectories(self) -> int:
        return int(self.runs[-1]) + 1

    @property
    def gaps(self) -> int:
        return int(self.after_gap.sum())

    @property
    def step(self) -> float:
        """`dt`, for work that needs one."""
        if self.dt is None:
            steps = np.diff(self.times)[np.diff(self.runs) == 0]
            raise InputError(
                f"the time steps are uneven, from {steps.min():g} to {steps.max():g}, and snapshot "
                "pairs need an even step. Resample, or add --time none with --dt to take the rows "
                "as they are."
            )
        return self.dt

    @property
    def paths(self) -> list[np.ndarray]:
        """The unbroken stretches, (time, d) each."""
        starts = np.flatnonzero(self.after_gap[1:] | (np.diff(self.runs) != 0)) + 1
        return np.split(np.asarray(self.values).reshape(len(self), -1), starts)

    def stamps(self, times: np.ndarray, run: int) -> np.ndarray:
        """Return `times`, which are in the record's unit, as dates if the record has dates.

        They are counted from the last date of trajectory `run`, and are in UTC. Whole months, and
        the days of a record with a time zone, follow the local calendar whatever summer time does.
        """
        if self.dates is None:
            return times
        last = np.flatnonzero(self.runs == run)[-1]
        last_date = self.dates[last]
        seconds = (times - self.times[last]) * SECONDS[self.unit]
        months = seconds / SECONDS["months"]
        days = seconds / SECONDS["days"]
        local_dates = self._on_the_wall(self.dates[self.runs == run][-RECENT_DATES:])
        times_of_day = local_dates - local_dates.astype("datetime64[D]")

        counts_months = self.unit in ("months", "years")
        if counts_months and np.allclose(months, months.round(), rtol=0, atol=1e-9):
            # Dates that all fall on a month's last day stay on it. Others keep the last date's
            # place in its month, as far as the new month reaches.
            local_months = local_dates.astype("datetime64[M]")
            starts = local_months[-1] + months.round().astype("timedelta64[M]")
            ends = (starts + 1).astype("datetime64[D]") - 1 + times_of_day[-1]
            next_days = local_dates + np.timedelta64(1, "D")
            if (next_days.astype("datetime64[M]") > local_months).all():
                return self._in_utc(ends)
            return self._in_utc(np.minimum(starts + (local_dates - local_months)[-1], ends))
        if self.zone and self.unit == "days" and (times_of_day == times_of_day[0]).all():
            return self._in_utc(local_dates[-1] + days.round().astype("timedelta64[D]"))
        tick, per_second = ("ns", 1e9) if self.dates.dtype == "datetime64[ns]" else ("us", 1e6)
        return last_date + (per_second * seconds).round().astype(f"timedelta64[{tick}]")

    def _on_the_wall(self, dates: np.ndarray) -> np.ndarray:
        return dates if self.zone is None else self.zoned(dates).tz_localize(None).to_numpy()

    def _in_utc(self, wall: np.ndarray) -> np.ndarray:
        if self.zone is None:
            return wall
        summer = np.ones(len(wall), bool)
        local = pd.DatetimeIndex(wall).tz_localize(self.zone, summer, "shift_forward")
        return local.tz_convert(None).to_numpy()

    def zoned(self, stamps: np.ndarray) -> Any:
        """Dates in the record's own time zone, if it has one."""
        if self.zone is None or stamps.dtype.kind != "M":
            return stamps
        return pd.DatetimeIndex(stamps, tz="UTC").tz_convert(self.zone)

    def elapsed(self, dates: np.ndarray, run: int) -> np.ndarray:
        """Undo `stamps`, for a record with dates."""
        assert self.dates is not None
        own = self.runs == run
        known, asked = (
            (moments - self.dates[0]) / np.timedelta64(1, "s") / SECONDS[self.unit]
            for moments in (self.dates[own], dates)
        )
        # Calendar months differ in length, so the record's own dates must give its own times.
        return asked + np.interp(asked, known, self.times[own] - known)
