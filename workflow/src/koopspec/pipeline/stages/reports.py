"""The tables and the report of a run of experiments."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from koopspec.pipeline.stages.runs import read_run, read_scores, title_of
from koopspec.reporting.enso import enso_section
from koopspec.reporting.figures.fits import draw_comparison
from koopspec.reporting.formats import to_csv
from koopspec.reporting.page import Section, render
from koopspec.reporting.sections import dictionary_section
from koopspec.reporting.tables import (
    comparison,
    display_tables,
    summarise,
    summary_latex,
    summary_markdown,
)
from koopspec.stores.atomic import write_text
from koopspec.stores.snapshots import read_origin
from koopspec.stores.store import read_store


def write_tables(runs: Path, rates: Path, summaries: list[Path], models: list[Path]) -> None:
    """runs.csv, its summary as CSV, Markdown and LaTeX, and rates.csv."""
    scores, claims = read_scores(models)
    summary = summarise(scores)
    texts = {
        ".csv": to_csv(summary),
        ".md": summary_markdown(summary),
        ".tex": summary_latex(summary),
    }
    write_text(runs, to_csv(scores))
    write_text(rates, to_csv(claims))
    for path in summaries:
        write_text(path, texts[path.suffix])


def write_report(
    page: Path,
    snapshots: list[Path],
    models: list[Path],
    figures: list[Path],
    tables: list[Path],
    enso: list[Path],
) -> None:
    """The reproduction's report."""
    # Each experiment's last dictionary is its best: shared, where there is one.
    leading = list({each.experiment: each for each in map(read_run, models)}.values())
    sections, files = [], {path.stem: path for path in tables if path.suffix in ("", ".csv")}
    for each, origin, folder in zip(leading, map(read_origin, snapshots), figures, strict=True):
        title = title_of(each.experiment, origin)
        sections.append(dictionary_section(title, each, folder, origin.notes))
    if enso:
        names = ("skill", "hindcasts", "mode", "forecast")
        frames = {name: pd.read_csv(files[f"enso_{name}"]) for name in names}
        stores = read_store(enso[0], "enso_hindcasts"), read_store(enso[1], "enso_mode")
        sections.append(enso_section(frames, *stores, files["enso"]))
    with TemporaryDirectory() as scratch:
        if leading:
            summary = pd.read_csv(files["summary"], dtype={"source": str})
            draw_comparison(Path(scratch, "comparison"), summary)
            headline, shown = comparison(summary), display_tables(summary)
            sections.insert(
                0,
                Section(
                    "Beside the paper", [headline], shown, [Path(scratch)], cards=list(sections)
                ),
            )
        training = leading[0].model.training if leading else None
        write_text(page, render("Residual-guided dictionary learning", sections, training))
