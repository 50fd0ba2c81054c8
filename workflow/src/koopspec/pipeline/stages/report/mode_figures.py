"""The figures of a record's modes."""

from pathlib import Path

from koopspec.io.atomic import replacing
from koopspec.io.store import read_store
from koopspec.pipeline.stages.runs import read_modes
from koopspec.reporting.figures.modes import draw_modes


def run(folder: Path, modes: Path, shown: Path) -> None:
    table, about = read_modes(modes)
    with replacing(folder) as partial:
        draw_modes(partial, read_store(shown, "excerpt"), table, about["time_unit"])
