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
from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.climate.transfer import Absent, Patience, Session, TransferError, Unsettled
from koopspec.errors import InputError
from koopspec.reading.gridded.fields import mean_of_steps, monthly_field, open_field
from koopspec.reading.gridded.grids import read_piece
from koopspec.reading.gridded.regions import Region, month_label
from koopspec.stores.atomic import replacing
from koopspec.stores.store import read_store, write_store

log = logging.getLogger(__name__)
_NETCDF = threading.Lock()
"""The NetCDF library is not thread-safe."""


@dataclass(frozen=True, eq=False)
class Day:
    values: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    preliminary: bool


@dataclass(frozen=True)
class DailyArchive:
    """NOAA's daily files, seen through a cache that holds one store for each finished month."""

    urls: Sequence[str]
    region: Region | None
    cache: Path
    """The folder for this region's months."""
    patience: Patience
    connections: int = 4
    max_missing_days: int = 0
    keep: Path | None = None
    """Where to keep the daily files, if at all."""

    def months(self, numbers: Iterable[int], refresh: bool = False) -> xr.Dataset:
        """The monthly means. `refresh` fetches anew those with preliminary or missing days."""
        with (
            closing(Session(self.patience)) as session,
            ThreadPoolExecutor(self.connections) as pool,
        ):
            try:
                months = [self._month(number, refresh, session, pool) for number in numbers]
            finally:
                session.stopped.set()
                pool.shutdown(cancel_futures=True)
        return join_months(months)

    def _month(
        self, number: int, refresh: bool, session: Session, pool: ThreadPoolExecutor
    ) -> xr.Dataset:
        path = self.cache / f"{month_label(number)}.zarr"
        if path.exists():
            cached = read_store(path, "field")
            missing, preliminary = cached.attrs["missing_days"], cached.attrs["preliminary_days"]
            if len(missing) <= self.max_missing_days and not (refresh and (missing or preliminary)):
                return cached
        year, month = number // 12, number % 12 + 1
        dates = [date(year, month, day + 1) for day in range(calendar.monthrange(year, month)[1])]
        fetched = dict(
            zip(dates, pool.map(lambda day: self._day(day, session), dates), strict=True)
        )
        days = {str(when): day for when, day in fetched.items() if day}
        missing = [str(when) for when, day in fetched.items() if not day]
        if len(missing) > self.max_missing_days or not days:
            raise InputError(
                f"NOAA has no OISST file for {', '.join(missing)}. Choose an earlier end, or allow "
                f"{len(missing)} missing days a month with max_missing_days."
            )
        first, stack = next(iter(days.values())), np.stack([day.values for day in days.values()])
        dataset = monthly_field(mean_of_steps(stack), [number], first.lat, first.lon).to_dataset()
        preliminary = [when for when, day in days.items() if day.preliminary]
        dataset.attrs = {"missing_days": missing, "preliminary_days": preliminary}
        write_store(path, dataset, "field", {"region": self.region})
        log.info("%s: %d days, %d preliminary", month_label(number), len(days), len(preliminary))
        return dataset

    def _day(self, day: date, session: Session) -> Day | None:
        """The final file or else the preliminary one. None only if every host has neither."""
        failure: TransferError | None = None
        for suffix in ("", "_preliminary"):
            name = f"{day:%Y%m}/oisst-avhrr-v02r01.{day:%Y%m%d}{suffix}.nc"
            if self.keep and (self.keep / name).exists():
                return self._read(self.keep / name, day)

            def fetch(host: str, name: str = name) -> Day:
                return self._accept(session.get(f"{host.rstrip('/')}/{name}"), name, day)

            try:
                return session.first_success(self.urls, fetch)
            except Absent:
                continue
            except TransferError as error:
                failure = error
                if not isinstance(error, Unsettled):
                    break
        if failure:
            raise InputError(
                f"Could not fetch OISST for {day}: {failure}. Run the same command later; "
                "finished months are kept."
            )
        return None

    def _accept(self, body: bytes, name: str, day: date) -> Day:
        if not body.startswith((b"\x89HDF", b"CDF")):
            raise TransferError(f"{name} is not NetCDF; it starts with {body[:15]!r}")
        with tempfile.TemporaryDirectory(prefix="koopspec-") as folder:
            path = Path(folder, Path(name).name)
            path.write_bytes(body)
            try:
                result = self._read(path, day)
            except (InputError, RuntimeError) as error:
                raise TransferError(f"{name} is unusable: {error}") from None
        if self.keep:
            with replacing(self.keep / name) as partial:
                partial.write_bytes(body)
        return result

    def _read(self, path: Path, day: date) -> Day:
        with _NETCDF:
            piece = read_piece(path, self.region, "sst")
            found = [(each.year, each.month, each.day) for each in piece.dates]
            if found != [(day.year, day.month, day.day)]:
                raise InputError(f"{path.name} holds {piece.dates[0]}, and not {day}")
            values = piece.values[0].compute(scheduler="synchronous")
            if np.isnan(values).all():
                raise InputError(f"{path.name} has no temperature in the region")
            day_read = Day(values, piece.lat, piece.lon, "preliminary" in path.name)
            del piece  # Closes the file while the lock is held.
        return day_read


def join_months(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Fields end to end, with their lists of preliminary and missing days."""
    days = {
        key: [day for part in parts for day in part.attrs[key]]
        for key in ("missing_days", "preliminary_days")
    }
    joined = xr.concat(parts, "time", join="exact")
    joined.attrs = days
    return joined


def fetch_monthly_file(url: str, target: Path, patience: Patience) -> None:
    """Download the single file of monthly means, resuming an earlier attempt."""
    partial, reported = target.with_suffix(".part"), [-np.inf]
    target.parent.mkdir(parents=True, exist_ok=True)

    def progress(done: int, total: int) -> None:
        if time.monotonic() - reported[0] > 10:
            log.info("%.0f of %.0f MB", done / 1e6, total / 1e6)
            reported[0] = time.monotonic()

    def fetch(address: str) -> None:
        session.download(address, partial, progress)
        try:
            open_field(partial, variable="sst")[-1].compute(scheduler="synchronous")
        except (InputError, RuntimeError) as error:
            partial.unlink()
            raise TransferError(f"the file is unusable: {error}") from None

    with closing(Session(patience)) as session:
        try:
            session.first_success([url], fetch)
        except Absent:
            raise InputError(f"{url} does not exist. Correct oisst.monthly_url.") from None
        except TransferError as error:
            raise InputError(
                f"Could not fetch {url}: {error}. Run the same command to go on from there."
            ) from None
    partial.replace(target)
    partial.with_suffix(".json").unlink()
