"""NOAA's files, as cropped monthly means."""

from pathlib import Path

from koopspec.climate.eofs import month_numbers
from koopspec.climate.oisst import DailyArchive, fetch_monthly_file
from koopspec.climate.transfer import Patience
from koopspec.pipeline.stages import log, runtime_setting
from koopspec.pipeline.stages.gridded import write_field
from koopspec.reading.gridded.fields import open_field
from koopspec.reading.gridded.regions import Region, month_label, month_number
from koopspec.stores.store import open_store, write_store


def year(
    store: Path, months: list[int], region: Region | None, max_missing_days: int, cache: str
) -> None:
    """One year of OISST's daily files, as cropped monthly means."""
    found = daily_archive(region, max_missing_days, cache).months(range(months[0], months[1] + 1))
    write_store(store, found, "field", {"region": region, "max_missing_days": max_missing_days})


def daily_archive(region: Region | None, max_missing_days: int, cache: str) -> DailyArchive:
    oisst = runtime_setting("oisst")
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
    return Patience(*(runtime_setting("oisst")[key] for key in ("timeout", "retries", "backoff")))


def monthly(store: Path, months: list[int], region: Region | None, file: str, address: str) -> None:
    """A single file of monthly means, OISST's or ERSST's, cropped."""
    # NOAA rewrites the file each month, so a copy that ends too early is out of date.
    if not Path(file).exists() or month_numbers(open_field(file)["time"])[-1] < months[1]:
        fetch_monthly_file(runtime_setting("oisst")[address], Path(file), patience())
    field = open_field(
        file, region, "sst", start=month_label(months[0]), end=month_label(months[1])
    )
    write_field(store, field.assign_attrs(missing_days=[], preliminary_days=[]), {"region": region})


def refresh(region: Region | None, max_missing_days: int, cache: str, years: str) -> None:
    """Fetch again the OISST months that rest on preliminary or missing days."""
    archive, count = daily_archive(region, max_missing_days, cache), 0
    for path in sorted(Path(cache).glob("[0-9]*.zarr")):
        days = open_store(path, "field").attrs
        if days["preliminary_days"] or days["missing_days"]:
            kept = Path(years, f"{path.stem[:4]}.zarr")
            archive.months([month_number(path.stem)], refresh=True)
            if kept.exists():  # A newer year makes Snakemake rerun all that follows from it.
                old = open_store(kept, "field")
                months = archive.months(month_numbers(old["time"]).tolist())
                write_store(kept, months, "field", old.attrs["settings"])
            count += 1
    log.info("Refreshed %d months. Run the workflow again to use them.", count)
