"""The tables and the report of a run of experiments."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import yaml

from koopspec.climate.nino import koopman_modes, strongest_mode
from koopspec.loading import load
from koopspec.pipeline.stages.runs import read_run, read_scores, title_of
from koopspec.reporting.claims import Evidence, claims_of
from koopspec.reporting.enso import enso_section
from koopspec.reporting.figures.fits import draw_comparison
from koopspec.reporting.formats import to_csv
from koopspec.reporting.page import Section, render
from koopspec.reporting.sections import claims_section, dictionary_section, sweep_section
from koopspec.reporting.tables import (
    display_tables,
    summarise,
    summary_latex,
    summary_markdown,
)
from koopspec.stores.atomic import write_text
from koopspec.stores.snapshots import read_origin
from koopspec.stores.store import read_store


def write_tables(
    runs: Path,
    rates: Path,
    principal: Path,
    summaries: list[Path],
    models: list[Path],
    found: list[Path],
) -> None:
    """runs.csv, its summary as CSV, Markdown and LaTeX, and rates.csv."""
    scores, claims = read_scores(models)
    summary = summarise(scores)
    texts = {
        ".csv": to_csv(summary),
        ".md": summary_markdown(summary),
        ".tex": summary_latex(summary),
    }
    tables = {path.stem: load(path).table() for path in found}
    write_text(principal, to_csv(pd.concat(tables, names=["experiment"]).reset_index(0)))
    write_text(runs, to_csv(scores))
    write_text(rates, to_csv(claims))
    for path in summaries:
        write_text(path, texts[path.suffix])


def write_claims(
    table: Path,
    settings: Path,
    runs: list[Path],
    sweeps: list[Path],
    eofs: list[Path],
    sst_models: list[Path],
    config: dict[str, Any],
    differences: dict[str, list[str]],
) -> None:
    """The verdicts on the paper, and the settings of the run that gave them."""
    none = pd.DataFrame(columns=["experiment", "dictionary", "seed", "source", "simulated"])
    scores = pd.read_csv(runs[0], dtype={"source": str}) if runs else none
    basis = read_store(eofs[0], "eofs") if eofs else None
    for run in map(read_run, sst_models):
        if basis is not None and "nino34" in basis:
            modes = koopman_modes(run.eigenfunctions.astype(complex), run.states)
            key = (run.experiment, run.name, run.model.seed)
            own = scores[["experiment", "dictionary", "seed"]] == key
            strongest = strongest_mode(modes, basis["eofs"][: run.states.shape[1]])
            scores.loc[own.all(axis=1), "mode_residual"] = run.residuals[strongest]
    swept = [pd.read_csv(path) for path in sweeps if path.suffix == ".csv"]
    explained = np.empty(0) if basis is None else basis["explained_variance_ratio"].values
    write_text(table, to_csv(claims_of(Evidence(scores, swept, explained, differences))))
    write_text(settings, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))


def write_report(
    page: Path,
    snapshots: list[Path],
    models: list[Path],
    figures: list[Path],
    tables: list[Path],
    enso: list[Path],
    found: list[Path],
    sweeps: list[Path],
    differences: dict[str, list[str]],
) -> None:
    """The reproduction's report."""
    leading = list(map(read_run, models))
    sections, files = [], {path.stem: path for path in tables if path.suffix in ("", ".csv")}
    for each, origin, folder, path in zip(
        leading, map(read_origin, snapshots), figures, found, strict=True
    ):
        section = dictionary_section(title_of(each.experiment, origin), each, folder, origin.notes)
        learned = load(path)
        sentences = [*(learned.sentences() if len(learned) else ()), *section.verdict]
        notes = [*section.notes, *learned.result.notes]
        sections.append(
            replace(section, verdict=sentences, figures=[folder / "principal", folder], notes=notes)
        )
    sections += [sweep_section(path) for path in sweeps if path.suffix == ".csv"]
    if enso:
        names = ("skill", "hindcasts", "mode", "forecast")
        frames = {name: pd.read_csv(files[f"enso_{name}"]) for name in names}
        stores = read_store(enso[0], "enso_hindcasts"), read_store(enso[1], "enso_mode")
        sections.append(enso_section(frames, *stores, files["enso"]))
    opening = [claims_section(pd.read_csv(files["claims"], keep_default_na=False), differences)]
    with TemporaryDirectory() as scratch:
        if leading:
            summary = pd.read_csv(files["summary"], dtype={"source": str})
            draw_comparison(Path(scratch, "comparison"), summary)
            shown = display_tables(summary)
            opening.append(Section("Beside the paper", [], shown, [Path(scratch)], cards=sections))
        training = leading[0].model.training if leading else None
        write_text(
            page, render("Residual-guided dictionary learning", opening + sections, training)
        )
