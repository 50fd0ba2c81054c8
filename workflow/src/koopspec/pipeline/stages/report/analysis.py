"""What `koopspec analyze` leaves in its folder: the eigenvalues, the model and the report."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from koopspec.io.atomic import write_text
from koopspec.io.store import write_store
from koopspec.models.model import Model, load, to_dataset
from koopspec.pipeline import ledger
from koopspec.pipeline.stages.parts import read_origin
from koopspec.pipeline.stages.report.reproduction import spectrum_section
from koopspec.pipeline.stages.runs import read_run
from koopspec.reporting.formats import to_csv
from koopspec.reporting.page import render


def run(
    table: Path, model: Path, page: Path, snapshots: Path, models: list[Path], figures: Path
) -> None:
    origin, first = read_origin(snapshots), read_run(models[0])
    section, eigenvalues = spectrum_section(first, origin, figures), first.model.table()
    if len(models) > 1:
        agreeing = _seeds_agreeing(first.model, [load(path) for path in models])
        eigenvalues["seeds_agreeing"] = agreeing
        ((caption, shown),) = section.tables.items()
        shown = shown.assign(Seeds=[f"{count} of {len(models)}" for count in agreeing[shown.index]])
        caption += " “Seeds” counts the fits that trust an eigenvalue within this one's bound."
        section = replace(section, tables={caption: shown})
    training = first.model.training
    html = render(
        f"Koopman spectrum of {origin.source}", [section], training.tolerance, training.confidence
    )
    texts = {table: to_csv(eigenvalues), page: html}
    ledger.record(table.parent, {path.name: text for path, text in texts.items()})
    for path, text in texts.items():
        write_text(path, text)
    about = {"names": origin.names, "time_unit": origin.time_unit, "analysis": True}
    write_store(model, to_dataset(first.model).assign_attrs(about), "model", seed=first.model.seed)


def _seeds_agreeing(model: Model, fits: list[Model]) -> np.ndarray:
    distances = [np.abs(model.eigenvalues[:, None] - fit.eigenvalues[fit.trusted]) for fit in fits]
    reach = np.minimum(model.residual_upper, model.training.tolerance)[:, None] + 1e-9
    return np.sum([(distance <= reach).any(axis=1) for distance in distances], axis=0)
