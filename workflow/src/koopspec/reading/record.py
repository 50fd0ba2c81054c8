"""A record: measurements in time, in the one form that every reader gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from koopspec.errors import InputError
from koopspec.quantities.units import SECONDS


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
        """Times of a trajectory as the record states them: as dates, if it has dates."""
        if self.dates is None:
            return times
        last = np.flatnonzero(self.runs == run)[-1]
        date, seconds = self.dates[last], (times - self.times[last]) * SECONDS[self.unit]
        months, days = seconds / SECONDS["months"], seconds / SECONDS["days"]
        # Months and days are those of the wall calendar, whatever summer time does.
        recent = self._on_the_wall(self.dates[self.runs == run][-400:])
        hours = recent - recent.astype("datetime64[D]")
        if self.unit in ("months", "years") and np.allclose(months, months.round(), 0, 1e-9):
            month = recent.astype("datetime64[M]")
            starts = month[-1] + months.round().astype("timedelta64[M]")
            ends = (starts + 1).astype("datetime64[D]") - 1 + hours[-1]
            closing = ((recent + np.timedelta64(1, "D")).astype("datetime64[M]") > month).all()
            return self._in_utc(
                ends if closing else np.minimum(starts + (recent - month)[-1], ends)
            )
        if self.zone and self.unit == "days" and (hours == hours[0]).all():
            return self._in_utc(recent[-1] + days.round().astype("timedelta64[D]"))
        tick, size = ("ns", 1e9) if self.dates.dtype == "datetime64[ns]" else ("us", 1e6)
        return date + (size * seconds).round().astype(f"timedelta64[{tick}]")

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
            (each - self.dates[0]) / np.timedelta64(1, "s") / SECONDS[self.unit]
            for each in (self.dates[own], dates)
        )
        # Calendar months differ in length, so the record's own dates must give its own times.
        return asked + np.interp(asked, known, self.times[own] - known)
