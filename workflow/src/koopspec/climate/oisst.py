"""Download NOAA OISST v2.1, and reduce it to cropped monthly means as it arrives."""

import calendar
import logging
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.climate.transfer import Absent, Patience, Session, TransferError, Unconfirmed
from koopspec.errors import InputError
from koopspec.reading.gridded.fields import mean_of_steps, monthly_field, open_field
from koopspec.reading.gridded.grids import read_piece
from koopspec.reading.gridded.regions import Region, month_label
from koopspec.stores.atomic import replacing
from koopspec.stores.store import read_store, write_store

log = logging.getLogger(__name__)

NETCDF_SIGNATURES = (b"\x89HDF", b"CDF")
"""The first bytes of a NetCDF file, in version 4 and in the classic format."""

PROGRESS_SECONDS = 10
"""The time between two lines of the log, during a long download."""

_NETCDF_LOCK = threading.Lock()
"""The NetCDF library is not thread-safe."""


@dataclass(frozen=True, eq=False)
class Day:
    """One day's SST in the region, (lat, lon)."""

    values: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    preliminary: bool
    """Whether NOAA is still to replace this file with a final one."""


@dataclass(frozen=True)
class DailyArchive:
    """NOAA's daily files, seen through a cache that holds one store for each finished month."""

    urls: Sequence[str]
    """The archive's address and those of its mirrors, in order of preference."""
    region: Region | None
    cache: Path
    """The folder for this region's months."""
    patience: Patience
    connections: int = 4
    max_missing_days: int = 0
    """How many days of one month the archive may lack."""
    keep: Path | None = None
    """Where to keep the daily files, if at all."""

    def months(self, numbers: Iterable[int], refresh: bool = False) -> xr.Dataset:
        """Return the mean SST of the months with these month numbers.

        `refresh` fetches anew the cached months that have preliminary or missing days.
        """
        with (
            closing(Session(self.patience)) as session,
            ThreadPoolExecutor(self.connections) as pool,
        ):
            try:
                months = [self._month(number, refresh, session, pool) for number in numbers]
            finally:
                # After an error or an interrupt, the other days must not go on retrying.
                session.stopped.set()
                pool.shutdown(cancel_futures=True)
        return join_months(months)

    def _month(
        self, number: int, refresh: bool, session: Session, pool: ThreadPoolExecutor
    ) -> xr.Dataset:
        """Return one month's mean: from the cache if that serves, or else fetched and cached."""
        path = self.cache / f"{month_label(number)}.zarr"
        if path.exists():
            cached = read_store(path, "field")
            missing_days = cached.attrs["missing_days"]
            may_improve = bool(missing_days or cached.attrs["preliminary_days"])
            if len(missing_days) <= self.max_missing_days and not (refresh and may_improve):
                return cached
        dataset = self._fetch_month(number, session, pool)
        write_store(path, dataset, "field", {"region": self.region})
        day_count = len(_dates_in(number)) - len(dataset.attrs["missing_days"])
        preliminary_count = len(dataset.attrs["preliminary_days"])
        log.info("%s: %d days, %d preliminary", month_label(number), day_count, preliminary_count)
        return dataset

    def _fetch_month(self, number: int, session: Session, pool: ThreadPoolExecutor) -> xr.Dataset:
        """Return the mean of a month's daily files, with its missing and preliminary days."""
        dates = _dates_in(number)
        fetched = pool.map(partial(self._fetch_day, session=session), dates)
        days = []
        missing_days = []
        preliminary_days = []
        for when, day in zip(dates, fetched, strict=True):
            if day is None:
                missing_days.append(str(when))
                continue
            days.append(day)
            if day.preliminary:
                preliminary_days.append(str(when))
        if len(missing_days) > self.max_missing_days or not days:
            raise InputError(
                f"NOAA has no OISST file for {', '.join(missing_days)}. Choose an earlier end, or "
                f"allow {len(missing_days)} missing days a month with max_missing_days."
            )
        mean = mean_of_steps(np.stack([day.values for day in days]))
        dataset = monthly_field(mean, [number], days[0].lat, days[0].lon).to_dataset()
        dataset.attrs = {"missing_days": missing_days, "preliminary_days": preliminary_days}
        return dataset

    def _fetch_day(self, when: date, session: Session) -> Day | None:
        """Return a day's final file, or else its preliminary one.

        The result is None only if every host says that it has neither. A failure is an error.
        """
        failure: TransferError | None = None
        for suffix in ("", "_preliminary"):
            name = f"{when:%Y%m}/oisst-avhrr-v02r01.{when:%Y%m%d}{suffix}.nc"
            if self.keep and (self.keep / name).exists():
                return self._read_day(self.keep / name, when)
            download = partial(self._download_day, session, name, when)
            try:
                return session.first_success(self.urls, download)
            except Absent:
                continue
            except Unconfirmed as error:
                failure = error  # The host that works may still have the preliminary file.
            except TransferError as error:
                failure = error
                break
        if failure:
            raise InputError(
                f"Could not fetch OISST for {when}: {failure}. Run the same command later; "
                "finished months are kept."
            )
        return None

    def _download_day(self, session: Session, name: str, when: date, host: str) -> Day:
        """Return the day in one host's file `name`, and keep that file if the user wants it.

        A file that cannot be used is a `TransferError`, so that it is fetched again.
        """
        content = session.get(f"{host.rstrip('/')}/{name}")
        if not content.startswith(NETCDF_SIGNATURES):
            raise TransferError(f"{name} is not NetCDF; it starts with {content[:15]!r}")
        with tempfile.TemporaryDirectory(prefix="koopspec-") as folder:
            path = Path(folder, Path(name).name)
            path.write_bytes(content)
            try:
                day = self._read_day(path, when)
            except (InputError, RuntimeError) as error:
                raise TransferError(f"{name} is unusable: {error}") from None
        if self.keep:
            with replacing(self.keep / name) as temporary:
                temporary.write_bytes(content)
        return day

    def _read_day(self, path: Path, when: date) -> Day:
        """Return the region's SST from a daily file, which must hold that date and no other."""
        with _NETCDF_LOCK:
            piece = read_piece(path, self.region, "sst")
            dates_in_file = [(stamp.year, stamp.month, stamp.day) for stamp in piece.dates]
            if dates_in_file != [(when.year, when.month, when.day)]:
                raise InputError(f"{path.name} holds {piece.dates[0]}, and not {when}")
            values = piece.values[0].compute(scheduler="synchronous")
            if np.isnan(values).all():
                raise InputError(f"{path.name} has no temperature in the region")
            day = Day(values, piece.lat, piece.lon, preliminary="preliminary" in path.name)
            del piece  # Closes the file while the lock is held.
        return day


def _dates_in(month_number: int) -> list[date]:
    """Return every date of a month."""
    year = month_number // 12
    month = month_number % 12 + 1
    _, day_count = calendar.monthrange(year, month)
    return [date(year, month, day) for day in range(1, day_count + 1)]


def join_months(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return the fields end to end, with all their missing and preliminary days as attributes."""
    joined = xr.concat(parts, "time", join="exact")
    joined.attrs = {
        "missing_days": [day for part in parts for day in part.attrs["missing_days"]],
        "preliminary_days": [day for part in parts for day in part.attrs["preliminary_days"]],
    }
    return joined


def fetch_monthly_file(url: str, target: Path, patience: Patience) -> None:
    """Download the single file of monthly means, resuming an earlier attempt.

    `target` appears only once the file is whole and its last month can be read.
    """
    unfinished = target.with_suffix(".part")
    target.parent.mkdir(parents=True, exist_ok=True)
    last_logged = -np.inf

    def log_progress(bytes_done: int, bytes_total: int) -> None:
        nonlocal last_logged
        if time.monotonic() - last_logged > PROGRESS_SECONDS:
            log.info("%.0f of %.0f MB", bytes_done / 1e6, bytes_total / 1e6)
            last_logged = time.monotonic()

    def download_and_check(address: str) -> None:
        session.download(address, unfinished, log_progress)
        try:
            open_field(unfinished, variable="sst")[-1].compute(scheduler="synchronous")
        except (InputError, RuntimeError) as error:
            unfinished.unlink()
            raise TransferError(f"the file is unusable: {error}") from None

    with closing(Session(patience)) as session:
        try:
            session.first_success([url], download_and_check)
        except Absent:
            raise InputError(f"{url} does not exist. Correct oisst.monthly_url.") from None
        except TransferError as error:
            raise InputError(
                f"Could not fetch {url}: {error}. Run the same command to go on from there."
            ) from None
    unfinished.replace(target)
    unfinished.with_suffix(".json").unlink()  # The record by which `download` resumes.
