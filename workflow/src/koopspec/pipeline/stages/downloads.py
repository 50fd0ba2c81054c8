"""NOAA's files, as cropped monthly means."""

import time
from pathlib import Path

import numpy as np

from koopspec.climate.eofs import month_numbers
from koopspec.climate.oisst import DailyArchive, fetch_monthly_file
from koopspec.climate.transfer import Patience
from koopspec.pipeline.runtime.receipts import refreshing
from koopspec.pipeline.stages import RUNTIME, log
from koopspec.pipeline.stages.gridded import write_field
from koopspec.reading.gridded.fields import open_field
from koopspec.reading.gridded.regions import Region, month_label, month_number
from koopspec.stores.store import open_store, write_store

PRELIMINARY_DAYS = 16
"""The days for which a value of OISST may be preliminary. NOAA replaces it after two weeks."""
SECONDS_PER_DAY = 86_400
OISST_ADDRESS = "monthly_url"
"""The key of the one monthly file that may hold preliminary values. ERSST's does not."""


def year(
    store: Path, months: list[int], region: Region | None, max_missing_days: int, cache: str
) -> None:
    """Store cropped monthly means of OISST's daily files. `months` is the first and the last."""
    first, last = months
    means = daily_archive(region, max_missing_days, cache).months(range(first, last + 1))
    write_store(store, means, "field", {"region": region, "max_missing_days": max_missing_days})


def daily_archive(region: Region | None, max_missing_days: int, cache: str) -> DailyArchive:
    """Return the archive of daily files, with the job's settings for downloads."""
    oisst = RUNTIME["oisst"]
    daily_folder = Path(cache).with_name("daily") if oisst["keep_daily"] else None
    return DailyArchive(
        oisst["daily_urls"],
        region,
        Path(cache),
        patience(),
        oisst["connections"],
        max_missing_days,
        daily_folder,
    )


def patience() -> Patience:
    oisst = RUNTIME["oisst"]
    return Patience(oisst["timeout"], oisst["retries"], oisst["backoff"])


def monthly(store: Path, months: list[int], region: Region | None, file: str, address: str) -> None:
    """Store the cropped months of a single file of monthly means, which is fetched if need be.

    `address` is the key in the config's `oisst` that holds the file's URL.
    """
    first, last = months
    if _needs_fetching(Path(file), address, last):
        fetch_monthly_file(RUNTIME["oisst"][address], Path(file), patience())
    field = open_field(file, region, "sst", start=month_label(first), end=month_label(last))
    preliminary = _preliminary_days(Path(file), address, last)
    field = field.assign_attrs(missing_days=[], preliminary_days=preliminary)
    write_field(store, field, {"region": region, "months": months})


def _needs_fetching(file: Path, address: str, last_month: int) -> bool:
    """Return whether the copy is absent, ends too early, or has days that are final by now."""
    if not file.exists() or month_numbers(open_field(file)["time"])[-1] < last_month:
        return True
    is_old = time.time() - file.stat().st_mtime > PRELIMINARY_DAYS * SECONDS_PER_DAY
    return is_old and bool(_preliminary_days(file, address, last_month))


def _preliminary_days(file: Path, address: str, last_month: int) -> list[str]:
    """Return the days, to the end of that month, that were not final when the file was fetched."""
    if address != OISST_ADDRESS:
        return []
    fetched = np.datetime64(int(file.stat().st_mtime), "s").astype("datetime64[D]")
    end = (np.datetime64(month_label(last_month)) + 1).astype("datetime64[D]")
    return [str(day) for day in np.arange(fetched - PRELIMINARY_DAYS, end)]


def refresh(
    region: Region | None, max_missing_days: int, cache: str, years: str, file: str
) -> None:
    """Fetch again the OISST months that rest on preliminary or missing days.

    `cache` holds a store for each month, and `years` the workflow's stores that were made of them.
    """
    archive = daily_archive(region, max_missing_days, cache)
    count = 0
    for month_store in sorted(Path(cache).glob("[0-9]*.zarr")):
        about = open_store(month_store, "field").attrs
        if about["preliminary_days"] or about["missing_days"]:
            _refresh_month(archive, month_store.stem, Path(years))
            count += 1

    # Months that came from the single file of monthly means have one store, refreshed as a whole.
    store = Path(years, "monthly.zarr")
    if store.exists():
        about = open_store(store, "field").attrs
        if about["preliminary_days"]:
            fetch_monthly_file(RUNTIME["oisst"][OISST_ADDRESS], Path(file), patience())
            with refreshing(store):
                monthly(store, about["settings"]["months"], region, file, OISST_ADDRESS)
            log.info("Refreshed the file of monthly means.")
    log.info("Refreshed %d months of daily files. Run the workflow again to use them.", count)


def _refresh_month(archive: DailyArchive, label: str, years: Path) -> None:
    """Fetch the month YYYY-MM again, and write its year's store anew if there is one."""
    archive.months([month_number(label)], refresh=True)
    store = years / f"{label.partition('-')[0]}.zarr"
    if store.exists():
        old = open_store(store, "field")
        means = archive.months(month_numbers(old["time"]).tolist())
        with refreshing(store):
            write_store(store, means, "field", old.attrs["settings"])
