"""The reproduction's report."""

from pathlib import Path

import pandas as pd

from koopspec.io.atomic import write_text
from koopspec.pipeline.stages.parts import Origin, read_origin
from koopspec.pipeline.stages.runs import read_run, title_of
from koopspec.reporting.page import Section, render
from koopspec.reporting.runs import Run
from koopspec.reporting.tables import display_tables, number
from koopspec.reporting.verdict import display, enso_verdict, verdict
from koopspec.training.settings import Training


def run(
    page: Path, snapshots: list[Path], models: list[Path], figures: list[Path], tables: list[Path]
) -> None:
    # Each experiment's last dictionary is its best: shared, where there is one.
    leading = list({each.experiment: each for each in map(read_run, models)}.values())
    sections = [
        spectrum_section(each, read_origin(data), folder)
        for each, data, folder in zip(leading, snapshots, figures, strict=True)
    ]
    files = {path.name: path for path in tables}
    if "enso_skill.csv" in files and len(skill := pd.read_csv(files["enso_skill.csv"])):
        sections.append(_enso_section(skill, files["enso"]))
    if leading:
        lines = [f"{section.title}: {section.verdict[0]}" for section in sections]
        headline = "What held up on data that no fit saw, by each experiment's last dictionary:"
        summary = display_tables(pd.read_csv(files["summary.csv"], dtype={"source": str}))
        sections.insert(0, Section("Summary", [headline, *lines], summary))
    training = leading[0].model.training if leading else Training()
    title = "Residual-guided dictionary learning"
    write_text(page, render(title, sections, training.tolerance, training.confidence))


def spectrum_section(fitted: Run, origin: Origin, figures: Path) -> Section:
    model, unit = fitted.model, origin.time_unit
    table = model.table()
    caption = f"Eigenvalues of the {fitted.name} dictionary, N = {len(table)}, most reliable first."
    return Section(
        title_of(fitted.experiment, origin),
        verdict(table, model.training.tolerance, unit),
        {caption: display(table, unit)},
        figures,
        origin.notes,
    )


def _enso_section(skill: pd.DataFrame, figures: Path) -> Section:
    rmse = skill.pivot(index="model", columns="lead", values="rmse").loc[skill["model"].unique()]
    table = rmse.map(number).rename(columns=str).reset_index(names="Model")
    caption = "Niño 3.4 RMSE in °C, by lead in months."
    return Section(f"enso ({skill['source'][0]})", [enso_verdict(skill)], {caption: table}, figures)
