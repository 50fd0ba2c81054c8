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
from koopspec.reporting.sections import dictionary_section, modes_section, principal_section
from koopspec.snapshots.pairs import idle_inputs
from koopspec.stores.snapshots import read_origin
from koopspec.stores.store import open_store, write_store

DICTIONARY = "The learned dictionary"


def export(
    page: Path,
    modes: list[Path],
    snapshots: list[Path],
    models: list[Path],
    figures: list[Path],
    found: list[Path],
    no_modes: str | None,
    no_model: str | None,
    steps: int | None,
    options: dict[str, Any],
) -> None:
    """Without modes or without a model, the lists that would hold them are empty."""
    sections, texts, training = [], {}, None
    if modes:
        table, about = read_modes(modes[0])
        source, reading = about["source"], about["reading"]
        sentences = [*about["summary"], *about["notes"]]
        sections.append(modes_section(table, about["time_unit"], sentences, figures[0]))
    if models:
        origin, first = read_origin(snapshots[0]), read_run(models[0])
        source, reading, training = origin.source, origin.notes, first.model.training
        section, principal = dictionary_section(DICTIONARY, first, figures[-1]), load(found[0])
        place = len(sections) if principal.is_empty else 0
        sections.insert(place, principal_section(principal, figures[-1]))
        eigenvalues = first.model.table()
        if len(models) > 1:
            section, eigenvalues = _with_seeds(section, eigenvalues, [load(p) for p in models])
        cautions = _of_inputs(snapshots[0])
        tables = {
            "eigenvalues": eigenvalues,
            "rates": first.model.rates(),
            "principal": principal.table(),
            "attractors": principal.attractors(),
        }
        texts = {page.with_name(f"{name}.csv"): to_csv(each) for name, each in tables.items()}
        if steps:
            latest = open_store(snapshots[0], "snapshots").get("latest")
            ahead = forecast_table(first.model, read_files(options)[1], steps, latest)
            texts[page.with_name(ledger.FORECAST)] = to_csv(ahead)
            cautions += ahead.attrs["warnings"]
        sections.append(replace(section, verdict=[*section.verdict, *cautions]))
        about = {"names": origin.names, "time_unit": origin.time_unit, "analysis": True}
        about["warnings"] = cautions
        stored = first.model.to_dataset().assign_attrs(about)
        write_store(page.with_name("model.zarr"), stored, "model", seed=first.model.seed)
        stored = principal.result.to_dataset().assign_attrs(analysis=True)
        write_store(page.with_name("principal.zarr"), stored, "principal", seed=first.model.seed)
    if no_model:
        sections.append(Section(DICTIONARY, [f"There is no model: {no_model}"]))
    if no_modes:
        sections.append(Section("Cycles and decays", [f"They were not searched for: {no_modes}"]))
    sections.append(Section("How the data were read", [], notes=reading))
    title = f"Cycles and decays in {source}" if modes else f"A model of {source}"
    ledger.write(texts | {page: render(title, sections, training)})


def _of_inputs(snapshots: Path) -> list[str]:
    data = load(snapshots)
    layout = data.layout
    if not layout.inputs:
        return []
    return idle_inputs(data.x[:, : layout.measured], data.inputs, layout.input_labels)


def _with_seeds(
    section: Section, eigenvalues: pd.DataFrame, fits: list[Model]
) -> tuple[Section, pd.DataFrame]:
    model = fits[0]
    distances = [np.abs(model.eigenvalues[:, None] - fit.eigenvalues[fit.trusted]) for fit in fits]
    reach = np.minimum(model.residual_upper, model.training.tolerance)[:, None] + 1e-9
    agreeing = np.sum([(distance <= reach).any(axis=1) for distance in distances], axis=0)
    *others, (caption, shown) = section.tables.items()
    shown = shown.assign(Seeds=[f"{count} of {len(fits)}" for count in agreeing[shown.index]])
    caption += " “Seeds” counts the fits that trust an eigenvalue within this one's bound."
    tables = {**dict(others), caption: shown}
    return replace(section, tables=tables), eigenvalues.assign(seeds_agreeing=agreeing)
