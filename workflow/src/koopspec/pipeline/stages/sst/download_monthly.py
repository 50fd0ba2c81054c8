"""A single file of monthly means, OISST's or ERSST's, cropped."""

from pathlib import Path

from koopspec.climate.eofs import month_numbers
from koopspec.climate.oisst import fetch_monthly_file
from koopspec.io.gridded.fields import open_field
from koopspec.io.gridded.regions import Region, month_label
from koopspec.pipeline.stages import means
from koopspec.pipeline.stages.gridded import write_field
from koopspec.pipeline.stages.sst.download_year import patience


def run(output: Path, months: list[int], region: Region | None, file: str, address: str) -> None:
    # NOAA rewrites the file each month, so a copy that ends too early is out of date.
    if not Path(file).exists() or month_numbers(open_field(file)["time"])[-1] < months[1]:
        fetch_monthly_file(means("oisst")[address], Path(file), patience())
    field = open_field(
        file, region, "sst", start=month_label(months[0]), end=month_label(months[1])
    )
    write_field(
        output, field.assign_attrs(missing_days=[], preliminary_days=[]), {"region": region}
    )
