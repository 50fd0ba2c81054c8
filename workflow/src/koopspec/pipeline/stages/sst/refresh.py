"""Fetch again the OISST months that rest on preliminary or missing days."""

import logging
from pathlib import Path

from koopspec.climate.eofs import month_numbers
from koopspec.io.gridded.regions import Region, month_number
from koopspec.io.store import open_store, write_store
from koopspec.pipeline.stages.sst.download_year import daily_archive

log = logging.getLogger(__name__)


def run(region: Region | None, max_missing_days: int, cache: str, years: str) -> None:
    archive, count = daily_archive(region, max_missing_days, cache), 0
    for path in sorted(Path(cache).glob("[0-9]*.zarr")):
        days = open_store(path, "field").attrs
        if days["preliminary_days"] or days["missing_days"]:
            year = Path(years, f"{path.stem[:4]}.zarr")
            archive.months([month_number(path.stem)], refresh=True)
            if year.exists():  # A newer year makes Snakemake rerun all that follows from it.
                old = open_store(year, "field")
                months = archive.months(month_numbers(old["time"]).tolist())
                write_store(year, months, "field", old.attrs["settings"])
            count += 1
    log.info("Refreshed %d months. Run the workflow again to use them.", count)
