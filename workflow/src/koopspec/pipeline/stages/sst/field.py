"""The monthly SST field, from whichever source the config names."""

from pathlib import Path
from typing import Any

from koopspec.climate.demo import demo_field
from koopspec.climate.oisst import join_months
from koopspec.io.gridded.fields import open_field
from koopspec.io.store import open_store
from koopspec.pipeline.stages.gridded import scheduler, write_field

PAPER_REGION = (120, 280, -20, 20)


def run(output: Path, downloads: list[Path], sst: str, label: str, options: dict[str, Any]) -> None:
    with scheduler():
        if downloads:
            joined = join_months([open_store(path.absolute(), "field", {}) for path in downloads])
            field = joined["sst"].assign_attrs(joined.attrs)
        elif sst == "demo":
            first, last = options["months"]
            field = demo_field(options["region"] or PAPER_REGION, range(first, last + 1))
        else:
            field = open_field(Path(sst).expanduser().absolute(), **options)
        named = field.rename("sst").assign_attrs(source=label, simulated=sst == "demo")
        write_field(output, named, options)
