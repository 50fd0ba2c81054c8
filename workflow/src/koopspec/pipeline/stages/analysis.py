"""What `koopspec analyze` leaves in its folder beside the modes: the model, and the report."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from koopspec.loading import load
from koopspec.model import Model
from koopspec.pipeline import ledger
from koopspec.pipeline.forecast_table import forecast_table
from koopspec.pipeline.records import read_files
from koopspec.pipeline.stages.runs import read_modes, read_run
from koopspec.reporting.formats import to_csv
from koopspec.reporting.page import Section, render
from koopspec.reporting.runs import Run
from koopspec.reporting.sections import dictionary_section, modes_section, principal_section
from koopspec.snapshots.pairs import idle_inputs
from koopspec.stores.snapshots import Origin, read_origin
from koopspec.stores.store import open_store, write_store

DICTIONARY_HEADING = "The learned dictionary"
ROUNDING = 1e-9
"""Eigenvalues this close agree, even if their residuals are smaller still."""


def export(
    page: Path,
    modes: list[Path],
    snapshots: list[Path],
    models: list[Path],
    figures: list[Path],
    principal_stores: list[Path],
    no_modes: str | None,
    no_model: str | None,
    steps: int | None,
    options: dict[str, Any],
) -> None:
    """Write an analysis's report and, if it has a model, that model's tables and stores.

    Without modes or without a model, the lists that would hold them are empty, and `no_modes` or
    `no_model` may hold a sentence on why. `figures` holds the folder of the modes and then that of
    the model, and `models` has a store for each seed. `steps` is the length of the forecast, if one
    was asked for.
    """
    sections = []
    tables: dict[str, pd.DataFrame] = {}
    training = None
    if modes:
        table, about = read_modes(modes[0])
        source = about["source"]
        reading_notes = about["reading"]
        sentences = [*about["summary"], *about["notes"]]
        sections.append(modes_section(table, about["time_unit"], sentences, figures[0]))
    if models:
        origin = read_origin(snapshots[0])
        source = origin.source
        reading_notes = origin.notes
        run = read_run(models[0])
        training = run.model.training
        principal = load(principal_stores[0])

        section, tables = _describe_model(run, models, principal, figures[-1])
        cautions = _cautions_on_inputs(snapshots[0])
        if steps:
            tables[ledger.FORECAST] = _forecast(run.model, snapshots[0], options, steps)
            cautions += tables[ledger.FORECAST].attrs["warnings"]
        # Principal eigenfunctions lead the report, unless none was found.
        position = len(sections) if principal.is_empty else 0
        sections.insert(position, principal_section(principal, figures[-1]))
        sections.append(replace(section, verdict=[*section.verdict, *cautions]))
        _write_stores(page.parent, run.model, principal, origin, cautions)

    if no_model:
        sections.append(Section(DICTIONARY_HEADING, [f"There is no model: {no_model}"]))
    if no_modes:
        sections.append(Section("Cycles and decays", [f"They were not searched for: {no_modes}"]))
    sections.append(Section("How the data were read", [], notes=reading_notes))
    title = f"Cycles and decays in {source}" if modes else f"A model of {source}"
    texts = {page.with_name(name): to_csv(table) for name, table in tables.items()}
    ledger.write(texts | {page: render(title, sections, training)})


def _describe_model(
    run: Run, models: list[Path], principal: Any, figures: Path
) -> tuple[Section, dict[str, pd.DataFrame]]:
    """Return the report's section on the first seed's model, and its tables by file name."""
    section = dictionary_section(DICTIONARY_HEADING, run, figures)
    eigenvalues = run.model.table()
    if len(models) > 1:
        agreeing = _count_agreeing([load(path) for path in models])
        section = _with_seeds_column(section, agreeing, len(models))
        eigenvalues = eigenvalues.assign(seeds_agreeing=agreeing)
    return section, {
        "eigenvalues.csv": eigenvalues,
        "rates.csv": run.model.rates(),
        "principal.csv": principal.table(),
        "attractors.csv": principal.attractors(),
    }


def _count_agreeing(models: list[Model]) -> np.ndarray:
    """Return, for each eigenvalue of the first model, how many models trust one near it.

    Near means within the upper bound on its residual, and within the tolerance.
    """
    first = models[0]
    radii = np.minimum(first.residual_upper, first.training.tolerance) + ROUNDING
    counts = np.zeros(len(radii), int)
    for model in models:
        distances = np.abs(first.eigenvalues[:, None] - model.eigenvalues[model.trusted])
        counts += (distances <= radii[:, None]).any(axis=1)
    return counts


def _with_seeds_column(section: Section, agreeing: np.ndarray, seeds: int) -> Section:
    """Return the section with those counts in its last table, which is that of the eigenvalues."""
    tables = dict(section.tables)
    caption, eigenvalues = tables.popitem()
    caption += " “Seeds” counts the fits that trust an eigenvalue within this one's bound."
    cells = [f"{count} of {seeds}" for count in agreeing[eigenvalues.index]]
    tables[caption] = eigenvalues.assign(Seeds=cells)
    return replace(section, tables=tables)


def _cautions_on_inputs(snapshots: Path) -> list[str]:
    """Return the warnings about inputs whose effect these data cannot show."""
    data = load(snapshots)
    layout = data.layout
    if not layout.inputs:
        return []
    return idle_inputs(data.x[:, : layout.measured], data.inputs, layout.input_labels)


def _forecast(model: Model, snapshots: Path, options: dict[str, Any], steps: int) -> pd.DataFrame:
    latest_pcs = open_store(snapshots, "snapshots").get("latest")
    _, record = read_files(options)
    return forecast_table(model, record, steps, latest_pcs)


def _write_stores(
    folder: Path, model: Model, principal: Any, origin: Origin, cautions: list[str]
) -> None:
    """Write model.zarr and principal.zarr, marked so that a later analysis may replace them."""
    dataset = model.to_dataset().assign_attrs(
        names=origin.names, time_unit=origin.time_unit, analysis=True, warnings=cautions
    )
    write_store(folder / "model.zarr", dataset, "model", seed=model.seed)
    dataset = principal.result.to_dataset().assign_attrs(analysis=True)
    write_store(folder / "principal.zarr", dataset, "principal", seed=model.seed)
