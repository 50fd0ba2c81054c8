"""The sections that reports share: a record's modes, and a fitted dictionary."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from koopspec.eigenfunctions import PrincipalEigenfunctions
from koopspec.modes import words
from koopspec.phrases import listed
from koopspec.rates.words import display_rates
from koopspec.reporting.model_summary import display, remarks, verdict
from koopspec.reporting.page import Section
from koopspec.reporting.runs import Run
from koopspec.reporting.tables import SWEPT, number

RATES_CAPTION = "The rates of the system, with 95% intervals. Any inputs are at their mean."
MODES_CAPTION = (
    "Intervals hold the truth 95 times in 100. A sustained cycle keeps its phase through the "
    "record; a damped one fades; a wandering one lasts, but loses its phase. Evidence is how "
    "much a mode raises the log-likelihood."
)


def modes_section(
    table: pd.DataFrame, unit: str, sentences: Sequence[str], figures: Path
) -> Section:
    tables = {MODES_CAPTION: words.display(table, unit)} if len(table) else {}
    return Section("Cycles and decays", sentences, tables, [figures])


def dictionary_section(
    title: str, fitted: Run, figures: Path, notes: Sequence[str] = ()
) -> Section:
    model, rates = fitted.model, fitted.model.rates()
    tables = {RATES_CAPTION: display_rates(rates)} if len(rates) else {}
    size = len(model.eigenvalues)
    caption = f"Eigenvalues of the {fitted.name} dictionary, N = {size}, most reliable first."
    tables[caption] = display(model.table())
    return Section(title, [*verdict(model), *remarks(model)], tables, [figures], notes)


def principal_section(found: PrincipalEigenfunctions, figures: Path) -> Section:
    sentences = [*found.sentences(), *found.result.notes]
    return Section("Principal eigenfunctions", sentences, figures=[figures / "principal"])


def sweep_section(path: Path) -> Section:
    """`path` is the sweep's table, with its figure beside it."""
    table = pd.read_csv(path)
    keys = list(table.columns[: table.columns.get_loc("experiment")])
    groups = table.groupby([*keys, "dictionary"], sort=False, dropna=False)[list(SWEPT)]
    shown = groups.mean().combine(groups.std(), lambda a, b: a.combine(b, number))
    seeds = table["seed"].nunique()
    caption = f"Mean ± standard deviation over {seeds} seeds." if seeds > 1 else "One seed."
    sentence = f"It varies {listed(keys)} of the experiment {table['experiment'][0]}."
    tables = {caption: shown.rename(columns=SWEPT).reset_index().astype(str)}
    return Section(f"Sweep: {path.stem}", [sentence], tables, [path.with_suffix(".png")])
