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
from koopspec.principal.words import summary_phrase
from koopspec.reporting.enso import enso_section
from koopspec.reporting.figures.fits import draw_comparison
from koopspec.reporting.formats import to_csv
from koopspec.reporting.model_summary import headline
from koopspec.reporting.page import Section, render
from koopspec.reporting.paper.claims import claims_of
from koopspec.reporting.paper.evidence import Evidence
from koopspec.reporting.paper.overview import claims_section, own_experiments_section, read_claims
from koopspec.reporting.paper.own_experiments import own_experiments_of
from koopspec.reporting.runs import Run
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
    principal_stores: list[Path],
    of_the_paper: list[str],
) -> None:
    """Write the scores, their summary in three formats, and what was found of each system.

    The first five arguments are the files to write. `runs` gets a row for each of the `models`, and
    `rates` one for each cycle or decay that they found. `of_the_paper` names the experiments whose
    summary gets the published values.
    """
    scores, all_rates = read_scores(models)
    write_text(runs, to_csv(scores))
    write_text(rates, to_csv(all_rates))

    summary = summarise(scores, of_the_paper)
    writers = {".csv": to_csv, ".md": summary_markdown, ".tex": summary_latex}
    for path in summaries:
        write_text(path, writers[path.suffix](summary))

    results = {path.stem: load(path) for path in principal_stores}
    eigenfunction_tables = {name: result.table() for name, result in results.items()}
    attractor_tables = {name: result.attractors() for name, result in results.items()}
    write_text(principal, _csv_by_experiment(eigenfunction_tables))
    write_text(attractors, _csv_by_experiment(attractor_tables))


def _csv_by_experiment(tables: dict[str, pd.DataFrame]) -> str:
    """Return the tables as one CSV text, whose first column names each row's experiment."""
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
    """Write the verdicts on the paper's claims and on our own experiments, and the run's config.

    These go to `table`, `own_experiments` and `settings`. `runs` holds runs.csv, and `eofs` the
    EOFs of sea surface temperature, if the run has them. `differences` lists, by experiment, the
    settings that are not the authors'.
    """
    if runs:
        scores = pd.read_csv(runs[0], dtype={"source": str})
    else:
        scores = pd.DataFrame(columns=["experiment", "dictionary", "seed", "source", "simulated"])
    swept = [pd.read_csv(path) for path in _csv_files(sweeps)]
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
    """Return the scores, with the residual of each of these models' Niño 3.4 mode."""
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
    principal_stores: list[Path],
    refined: list[Path],
    sweeps: list[Path],
    sweep_rates: list[Path],
    differences: dict[str, list[str]],
) -> None:
    """Write the report: the paper's claims, a summary, the experiments, sweeps and El Niño.

    `snapshots`, `models`, `figures` and `principal_stores` have one entry for each experiment.
    `differences` has one for each of the paper's experiments that the run holds, with the settings
    that are not the authors'. So it is empty only if the run has nothing to compare with the paper.
    """
    runs = [read_run(path) for path in models]
    refined_stores = {path.stem: path for path in refined}
    # `tables` also holds the folder of El Niño's figures, which has no suffix.
    files = {path.stem: path for path in tables if path.suffix in ("", ".csv")}

    body = []
    for run, data, folder, principal in zip(
        runs, snapshots, figures, principal_stores, strict=True
    ):
        refined_store = refined_stores.get(run.experiment)
        body.append(_experiment_section(run, data, folder, principal, refined_store))
    for scores, rates in zip(_csv_files(sweeps), _csv_files(sweep_rates), strict=True):
        body.append(sweep_section(scores, rates))
    if enso:
        hindcasts, mode = enso
        body.append(_el_nino_section(files, hindcasts, mode))

    with TemporaryDirectory() as scratch:  # The summary's figure is needed only inside the page.
        sections = []
        if differences:
            sections.append(claims_section(read_claims(files["claims"]), differences))
        if runs:
            heading = "Beside the paper" if differences else "Summary"
            sections.append(_summary_section(heading, files["summary"], Path(scratch), body))
        sections += body
        own_experiments = pd.read_csv(files["own_experiments"])
        if len(own_experiments):
            sections.append(own_experiments_section(own_experiments))
        title = "Residual-guided dictionary learning" if differences else "Koopman spectra"
        training = runs[0].model.training if runs else None
        write_text(page, render(title, sections, training))


def _experiment_section(
    run: Run, snapshots: Path, figures: Path, principal_store: Path, refined_store: Path | None
) -> Section:
    """Return an experiment's section: principal eigenfunctions, dictionary and refined spectrum."""
    origin = read_origin(snapshots)
    principal = load(principal_store)
    section = dictionary_section(title_of(run.experiment, origin), run, figures, origin.notes)
    sentences = [] if principal.is_empty else list(principal.sentences())
    sentences += section.verdict
    notes = [*section.notes, *principal.result.notes]
    if refined_store:
        conclusion, *details = load(refined_store).sentences()
        sentences.append(conclusion)
        notes += details
    return replace(
        section,
        verdict=sentences,
        figures=[figures / "principal", figures],
        notes=notes,
        headline=headline(run.model, summary_phrase(principal.result)),
    )


def _el_nino_section(files: dict[str, Path], hindcasts: Path, mode: Path) -> Section:
    names = ("skill", "hindcasts", "mode", "forecast")
    tables = {name: pd.read_csv(files[f"enso_{name}"]) for name in names}
    hindcast_data = read_store(hindcasts, "enso_hindcasts")
    return enso_section(tables, hindcast_data, read_store(mode, "enso_mode"), files["enso"])


def _summary_section(heading: str, table: Path, folder: Path, cards: list[Section]) -> Section:
    """Return the section that compares all dictionaries, after drawing its figure in `folder`."""
    summary = pd.read_csv(table, dtype={"source": str})
    draw_comparison(folder / "comparison", summary)
    return Section(heading, [], display_tables(summary), [folder], cards=cards)


def _csv_files(paths: list[Path]) -> list[Path]:
    return [path for path in paths if path.suffix == ".csv"]
