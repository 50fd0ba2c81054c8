"""The sections that reports share: a record's modes, and a fitted dictionary."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from koopspec.eigenfunctions import PrincipalEigenfunctions
from koopspec.modes import words
from koopspec.quantities.phrases import listed
from koopspec.rates.words import display_rates
from koopspec.reporting.branches import branches_of, crossings_of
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


def sweep_section(path: Path, rates_path: Path) -> Section:
    """The paths are those of the sweep's two tables, each with its figure beside it."""
    columns = list(pd.read_csv(path, nrows=0))
    keys = columns[: columns.index("experiment")]
    table = _read_with_text(path, keys)
    groups = table.groupby([*keys, "dictionary"], sort=False)[list(SWEPT)]
    shown = groups.mean().combine(groups.std(), lambda a, b: a.combine(b, number))
    seeds = table["seed"].nunique()
    caption = f"Mean ± standard deviation over {seeds} seeds." if seeds > 1 else "One seed."
    tables = {caption: shown.rename(columns=SWEPT).reset_index().astype(str)}
    sentences = [f"It varies {listed(keys)} of the experiment {table['experiment'][0]}."]
    figures = {"sweep": path.with_suffix(".png")}
    if keys[0].startswith("source."):
        sentences = [*_changes_of_stability(rates_path, keys), *sentences]
        figures["sweep_rates"] = rates_path.with_suffix(".png")
    return Section(f"Sweep: {path.stem}", sentences, tables, single=figures, headline=sentences[0])


def _changes_of_stability(path: Path, keys: list[str]) -> list[str]:
    """A sentence on where growth rates change their sign, if any does."""
    rates = _read_with_text(path, [*keys[1:], "state", "combination"]).fillna({"combination": ""})
    rates["state"] = rates["state"].map(json.loads, na_action="ignore")
    branches = branches_of(rates, keys)
    crossings = [x for branch in branches for x in crossings_of(branch, keys[0])]
    if not crossings:
        return []
    # Interpolation between the values tried supports about a hundredth of their range.
    places = 2 - int(np.floor(np.log10(np.ptp(pd.concat(branches)[keys[0]]))))
    texts = dict.fromkeys(
        f"{round(x, places) + 0.0:g}".replace("-", "−") for x in sorted(crossings)
    )
    return [f"A growth rate changes its sign at {keys[0]} = {listed(list(texts))}."]


def _read_with_text(path: Path, columns: list[str]) -> pd.DataFrame:
    """A table in which these columns stay text, and in which "null" is a value like any other."""
    return pd.read_csv(path, dtype=dict.fromkeys(columns, str), keep_default_na=False, na_values="")
