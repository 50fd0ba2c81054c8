"""The modes of a user's record: modes.csv, modes.zarr, and as much as their figures need."""

from pathlib import Path
from typing import Any

import xarray as xr

from koopspec.io.store import write_store
from koopspec.modes.finding import modes_of
from koopspec.modes.results import Modes
from koopspec.pipeline import ledger
from koopspec.pipeline.records import describe, read_files, source_of
from koopspec.pipeline.stages.gridded import scheduler
from koopspec.reporting.excerpts import excerpt
from koopspec.reporting.formats import to_csv


def run(
    table: Path,
    store: Path,
    shown: Path,
    options: dict[str, Any],
    periods: tuple[float, float] | None = None,
) -> None:
    paths, record = read_files(options)
    with scheduler():
        modes = modes_of(record, scratch=Path("results"))
        write_store(shown, excerpt(modes), "excerpt", options)
    about = {
        "analysis": True,
        "source": source_of(paths),
        "time_unit": modes.time_unit,
        "notes": modes.notes,
        "reading": describe(record),
    }
    write_store(store, _as_dataset(modes).assign_attrs(about), "modes", options)
    ledger.write({table: to_csv(modes.table())})


def _as_dataset(modes: Modes) -> xr.Dataset:
    table, shapes = modes.table(), modes.shapes.drop_attrs(deep=False)
    taken = {*shapes.dims, *shapes.coords} & {*table, "shapes"}
    shapes = shapes.rename({name: f"space_{name}" for name in taken})
    columns = {name: ("mode", column.to_numpy()) for name, column in table.items()}
    return xr.Dataset({**columns, "shapes": shapes})
