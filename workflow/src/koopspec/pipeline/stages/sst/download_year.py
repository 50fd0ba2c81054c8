"""One year of OISST's daily files, as cropped monthly means."""

from pathlib import Path

from koopspec.climate.oisst import DailyArchive
from koopspec.climate.transfer import Patience
from koopspec.io.gridded.regions import Region
from koopspec.io.store import write_store
from koopspec.pipeline.stages import means


def run(
    output: Path, months: list[int], region: Region | None, max_missing_days: int, cache: str
) -> None:
    year = daily_archive(region, max_missing_days, cache).months(range(months[0], months[1] + 1))
    write_store(output, year, "field", {"region": region, "max_missing_days": max_missing_days})


def daily_archive(region: Region | None, max_missing_days: int, cache: str) -> DailyArchive:
    oisst = means("oisst")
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
    return Patience(*(means("oisst")[key] for key in ("timeout", "retries", "backoff")))
