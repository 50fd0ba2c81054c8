"""The monthly SST field, from whichever source the config names."""

from pathlib import Path
from typing import Any

import xarray as xr

from koopspec.climate.demo import demo_field
from koopspec.climate.fields import open_field
from koopspec.stages.gridded import scheduler, write_field
from koopspec.store import open_store

PAPER_REGION = (120, 280, -20, 20)


def run(output: Path, downloads: list[Path], sst: str, label: str, options: dict[str, Any]) -> None:
    with scheduler():
        if downloads:
            parts = [open_store(path.absolute(), "field", {}) for path in downloads]
            field = xr.concat([part["sst"] for part in parts], "time", join="exact")
            for key in ("missing_days", "preliminary_days"):
                field.attrs[key] = [day for part in parts for day in part.attrs[key]]
        elif sst == "demo":
            first, last = options["months"]
            field = demo_field(options["region"] or PAPER_REGION, range(first, last + 1))
        else:
            field = open_field(Path(sst).expanduser().absolute(), **options)
        named = field.rename("sst").assign_attrs(source=label, simulated=sst == "demo")
        write_field(output, named, options)
