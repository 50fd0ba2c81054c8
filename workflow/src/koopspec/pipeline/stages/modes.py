"""The modes of a user's record: modes.csv, modes.zarr, and as much as their figures need."""

from pathlib import Path
from typing import Any

from koopspec.modes.finding import modes_of
from koopspec.pipeline import ledger
from koopspec.pipeline.records import describe, read_files, source_of
from koopspec.pipeline.stages.gridded import scheduler
from koopspec.reporting.excerpts import excerpt
from koopspec.reporting.formats import to_csv
from koopspec.stores.store import write_store


def search(
    table: Path,
    store: Path,
    shown: Path,
    options: dict[str, Any],
    periods: tuple[float, float] | None = None,
) -> None:
    """Find the modes of the files' record. `shown` gets the excerpt that their figures draw."""
    paths, record = read_files(options)
    with scheduler():
        modes = modes_of(record, scratch=Path("results"), periods=periods)
        write_store(shown, excerpt(modes, record.values), "excerpt", options)
    about = {
        "analysis": True,
        "source": source_of(paths),
        "reading": describe(record),
    }
    write_store(store, modes.to_dataset().assign_attrs(about), "modes", options)
    ledger.write({table: to_csv(modes.table())})
