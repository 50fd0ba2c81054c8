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

PRELIMINARY = 16
"""The days for which a value of OISST may be preliminary. NOAA replaces it after two weeks."""


def year(
    store: Path, months: list[int], region: Region | None, max_missing_days: int, cache: str
) -> None:
    """One year of OISST's daily files, as cropped monthly means."""
    found = daily_archive(region, max_missing_days, cache).months(range(months[0], months[1] + 1))
    write_store(store, found, "field", {"region": region, "max_missing_days": max_missing_days})


def daily_archive(region: Region | None, max_missing_days: int, cache: str) -> DailyArchive:
    oisst = RUNTIME["oisst"]
    keep = Path(cache).with_name("daily") if oisst["keep_daily"] else None
    return DailyArchive(
        oisst["daily_urls"],
        region,
        Path(cache),
        patience(),
        oisst["connections"],
        max_missing_days,
        keep,
    )


def patience() -> Patience:
    return Patience(*(RUNTIME["oisst"][key] for key in ("timeout", "retries", "backoff")))


def monthly(store: Path, months: list[int], region: Region | None, file: str, address: str) -> None:
    """A single file of monthly means, OISST's or ERSST's, cropped."""

    def preliminary() -> list[str]:
        return _preliminary_days(Path(file), months[1]) if address == "monthly_url" else []

    # NOAA rewrites the file, so a copy that ends too early or on preliminary days is out of date.
    if (
        not Path(file).exists()
        or month_numbers(open_field(file)["time"])[-1] < months[1]
        or (preliminary() and time.time() - Path(file).stat().st_mtime > PRELIMINARY * 86400)
    ):
        fetch_monthly_file(RUNTIME["oisst"][address], Path(file), patience())
    field = open_field(
        file, region, "sst", start=month_label(months[0]), end=month_label(months[1])
    )
    field = field.assign_attrs(missing_days=[], preliminary_days=preliminary())
    write_field(store, field, {"region": region, "months": months})


def _preliminary_days(file: Path, last_month: int) -> list[str]:
    """The days, to the end of that month, that were not yet final when the file was fetched."""
    fetched = np.datetime64(int(file.stat().st_mtime), "s").astype("datetime64[D]")
    end = (np.datetime64(month_label(last_month)) + 1).astype("datetime64[D]")
    return [str(day) for day in np.arange(fetched - PRELIMINARY, end)]


def refresh(
    region: Region | None, max_missing_days: int, cache: str, years: str, file: str
) -> None:
    """Fetch again the OISST months that rest on preliminary or missing days."""
    archive, count = daily_archive(region, max_missing_days, cache), 0
    for path in sorted(Path(cache).glob("[0-9]*.zarr")):
        days = open_store(path, "field").attrs
        if days["preliminary_days"] or days["missing_days"]:
            kept = Path(years, f"{path.stem[:4]}.zarr")
            archive.months([month_number(path.stem)], refresh=True)
            if kept.exists():
                old = open_store(kept, "field")
                months = archive.months(month_numbers(old["time"]).tolist())
                with refreshing(kept):
                    write_store(kept, months, "field", old.attrs["settings"])
            count += 1
    if (kept := Path(years, "monthly.zarr")).exists():
        about = open_store(kept, "field").attrs
        if about["preliminary_days"]:
            fetch_monthly_file(RUNTIME["oisst"]["monthly_url"], Path(file), patience())
            with refreshing(kept):
                monthly(kept, about["settings"]["months"], region, file, "monthly_url")
            count += 1
    log.info("Refreshed %d months. Run the workflow again to use them.", count)
