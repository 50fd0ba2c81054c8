"""The tables and the report of a run of experiments."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from koopspec.climate.nino import koopman_modes, nino_mode
from koopspec.loading import load
from koopspec.pipeline.stages.runs import read_run, read_scores, title_of
from koopspec.principal.words import gist_of
from koopspec.reporting.enso import enso_section
from koopspec.reporting.figures.fits import draw_comparison
from koopspec.reporting.formats import to_csv
from koopspec.reporting.model_summary import headline
from koopspec.reporting.page import Section, render
from koopspec.reporting.paper.claims import claims_of
from koopspec.reporting.paper.evidence import Evidence
from koopspec.reporting.paper.overview import claims_section, own_experiments_section, read_claims
from koopspec.reporting.paper.own_experiments import own_experiments_of
from koopspec.reporting.sections import dictionary_section, sweep_section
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
    attractors: Path,
    summaries: list[Path],
    models: list[Path],
    found: list[Path],
    of_the_paper: list[str],
) -> None:
    """runs.csv, its summary as CSV, Markdown and LaTeX, and what was found of each system."""
    scores, claims = read_scores(models)
    summary = summarise(scores, of_the_paper)
    texts = {
        ".csv": to_csv(summary),
        ".md": summary_markdown(summary),
        ".tex": summary_latex(summary),
    }
    learned = {path.stem: load(path) for path in found}
    write_text(principal, _by_experiment({name: own.table() for name, own in learned.items()}))
    write_text(
        attractors, _by_experiment({name: own.attractors() for name, own in learned.items()})
    )
    write_text(runs, to_csv(scores))
    write_text(rates, to_csv(claims))
    for path in summaries:
        write_text(path, texts[path.suffix])


def _by_experiment(tables: dict[str, pd.DataFrame]) -> str:
    """One CSV text, whose first column names each row's experiment."""
    filled = {name: table for name, table in tables.items() if len(table)}
    return to_csv(pd.concat(filled or tables, names=["experiment"]).reset_index(0))


def write_claims(
    table: Path,
    own_experiments: Path,
    settings: Path,
    runs: list[Path],
    sweeps: list[Path],
    eofs: list[Path],
    sst_models: list[Path],
    config: dict[str, Any],
    differences: dict[str, list[str]],
) -> None:
    """The verdicts on the paper, our own experiments, and the settings of the run."""
    none = pd.DataFrame(columns=["experiment", "dictionary", "seed", "source", "simulated"])
    scores = pd.read_csv(runs[0], dtype={"source": str}) if runs else none
    swept = [pd.read_csv(path) for path in sweeps if path.suffix == ".csv"]
    evidence = Evidence(scores, swept, differences)
    if eofs:
        basis = read_store(eofs[0], "eofs")
        evidence = replace(
            evidence,
            runs=_with_mode_residuals(scores, basis, sst_models),
            explained=basis["explained_variance_ratio"].values.tolist(),
            grid_step=float(np.abs(np.diff(basis["lat"])).max(initial=0)),
        )
    write_text(table, to_csv(claims_of(evidence)))
    write_text(own_experiments, to_csv(own_experiments_of(evidence)))
    write_text(settings, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))


def _with_mode_residuals(
    scores: pd.DataFrame, basis: xr.Dataset, models: list[Path]
) -> pd.DataFrame:
    """The scores, with the residual of each of these models' Niño 3.4 mode."""
    if "nino34" not in basis:
        return scores
    residuals = []
    for run in map(read_run, models):
        modes = koopman_modes(run.eigenfunctions.astype(complex), run.states)
        chosen = nino_mode(modes, basis["eofs"][: run.states.shape[1]])
        residuals.append((run.experiment, run.name, run.model.seed, run.residuals[chosen]))
    keys = ["experiment", "dictionary", "seed"]
    return scores.merge(pd.DataFrame(residuals, columns=[*keys, "mode_residual"]), "left", keys)


def write_report(
    page: Path,
    snapshots: list[Path],
    models: list[Path],
    figures: list[Path],
    tables: list[Path],
    enso: list[Path],
    found: list[Path],
    refined: list[Path],
    sweeps: list[Path],
    sweep_rates: list[Path],
    differences: dict[str, list[str]],
) -> None:
    """`differences` has an entry for each of the paper's experiments that the run holds."""
    leading = list(map(read_run, models))
    sharpened = {path.stem: path for path in refined}
    sections, files = [], {path.stem: path for path in tables if path.suffix in ("", ".csv")}
    for each, origin, folder, path in zip(
        leading, map(read_origin, snapshots), figures, found, strict=True
    ):
        section = dictionary_section(title_of(each.experiment, origin), each, folder, origin.notes)
        learned = load(path)
        sentences = [*(() if learned.is_empty else learned.sentences()), *section.verdict]
        notes = [*section.notes, *learned.result.notes]
        if each.experiment in sharpened:
            resolved, *details = load(sharpened[each.experiment]).sentences()
            sentences.append(resolved)
            notes += details
        section = replace(section, verdict=sentences, figures=[folder / "principal", folder])
        line = headline(each.model, gist_of(learned.result))
        sections.append(replace(section, notes=notes, headline=line))
    swept = ([path for path in paths if path.suffix == ".csv"] for paths in (sweeps, sweep_rates))
    sections += map(sweep_section, *swept)
    if enso:
        names = ("skill", "hindcasts", "mode", "forecast")
        frames = {name: pd.read_csv(files[f"enso_{name}"]) for name in names}
        stores = read_store(enso[0], "enso_hindcasts"), read_store(enso[1], "enso_mode")
        sections.append(enso_section(frames, *stores, files["enso"]))
    training = leading[0].model.training if leading else None
    opening = [claims_section(read_claims(files["claims"]), differences)] if differences else []
    own = pd.read_csv(files["own_experiments"])
    closing = [own_experiments_section(own)] if len(own) else []
    with TemporaryDirectory() as scratch:
        if leading:
            summary = pd.read_csv(files["summary"], dtype={"source": str})
            draw_comparison(Path(scratch, "comparison"), summary)
            heading = "Beside the paper" if differences else "Summary"
            tables_shown = display_tables(summary)
            opening.append(Section(heading, [], tables_shown, [Path(scratch)], cards=sections))
        title = "Residual-guided dictionary learning" if differences else "Koopman spectra"
        write_text(page, render(title, [*opening, *sections, *closing], training))
