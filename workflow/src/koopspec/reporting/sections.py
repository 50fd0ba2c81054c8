"""The report's sections on a record's modes, a fitted dictionary, its eigenfunctions and sweeps."""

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
from koopspec.reporting.model_summary import display_eigenvalues, remarks, verdict
from koopspec.reporting.page import Section, TableLayout
from koopspec.reporting.runs import Run
from koopspec.reporting.tables import SWEEP_MEASURES, number_text, seeds_sentence, varied_keys

RATES_CAPTION = (
    "The periods and lifetimes of the system, with 95% intervals. Any inputs are held at their "
    "mean values."
)
MODES_CAPTION = (
    "All intervals are 95% intervals. A sustained cycle keeps its phase throughout the record, and "
    "a damped one dies away. A wandering one lasts, but its phase drifts at random. The evidence "
    "is the amount by which a mode raises the log-likelihood."
)


def modes_section(
    table: pd.DataFrame, unit: str, sentences: Sequence[str], figures: Path
) -> Section:
    """Return the section on a record's cycles and decays, from the table that `Modes` gives."""
    title = "Cycles and decays"
    if not len(table):
        return Section(title, sentences, figures=[figures])
    return Section(
        title,
        sentences,
        tables={MODES_CAPTION: words.display(table, unit)},
        table_layouts=[TableLayout(has_preview=True)],
        figures=[figures],
    )


def dictionary_section(
    title: str, fitted: Run, figures: Path, notes: Sequence[str] = ()
) -> Section:
    """Return the section on a fitted dictionary: its verdict, any rates, and its eigenvalues.

    The rates are the cycles and decays that the model found. The table of eigenvalues is the last.
    It highlights those that are trusted, for a small held-out residual, or confirmed, for an
    autocorrelation that follows λᵏ.
    """
    model = fitted.model
    tables = {}
    layouts = []

    rates = model.rates()
    if len(rates):
        tables[RATES_CAPTION] = display_rates(rates)
        layouts.append(TableLayout())

    eigenvalues = model.table()
    size = len(model.eigenvalues)
    caption = (
        f"Eigenvalues of the {fitted.name} dictionary of N = {size} functions, most reliable first."
    )
    is_confirmed = eigenvalues["confirmed"].astype("boolean").fillna(False)
    supported = eigenvalues[eigenvalues["trusted"] | is_confirmed]
    tables[caption] = display_eigenvalues(eigenvalues)
    layouts.append(TableLayout(highlighted_rows=set(supported.index)))

    sentences = [*verdict(model), *remarks(model)]
    return Section(title, sentences, tables, [figures], notes, table_layouts=layouts)


def principal_section(found: PrincipalEigenfunctions, figures: Path) -> Section:
    """Return the section on principal eigenfunctions. `figures` is the experiment's folder."""
    sentences = [*found.sentences(), *found.result.notes]
    return Section("Principal eigenfunctions", sentences, figures=[figures / "principal"])


def sweep_section(scores_path: Path, rates_path: Path) -> Section:
    """Return the section on a sweep, from its CSV files of scores and of rates.

    A sweep repeats a fit for several values of some settings, its keys. Each file has its figure
    beside it, as a PNG of the same name. The rates, of cycles and decays, are shown only if the
    first key changes the system itself.
    """
    keys = varied_keys(pd.read_csv(scores_path, nrows=0))
    scores = _read_csv_keeping_text(scores_path, keys)
    experiment = scores["experiment"][0]
    sentences = [f"This sweep varies {listed(keys)} in the experiment {experiment}."]
    figure_files = {"sweep": scores_path.with_suffix(".png")}
    varies_the_system = keys[0].startswith("source.")
    if varies_the_system:
        sentences = [*_changes_of_stability(rates_path, keys), *sentences]
        figure_files["sweep_rates"] = rates_path.with_suffix(".png")
    return Section(
        f"Sweep: {scores_path.stem}",
        sentences,
        tables={seeds_sentence(scores["seed"].nunique()): _display_sweep(scores, keys)},
        figure_files=figure_files,
        headline=sentences[0],
    )


def _display_sweep(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return each measure's mean ± deviation over seeds, by the keys' values and dictionary."""
    groups = scores.groupby([*keys, "dictionary"], sort=False)[list(SWEEP_MEASURES)]
    means, deviations = groups.mean(), groups.std()
    columns = {
        label: means[measure].combine(deviations[measure], number_text)
        for measure, label in SWEEP_MEASURES.items()
    }
    return pd.DataFrame(columns).reset_index().astype(str)


def _changes_of_stability(rates_path: Path, keys: list[str]) -> list[str]:
    """Return a sentence on where along the first key a growth rate changes its sign, or none."""
    parameter, *other_keys = keys
    rates = _read_csv_keeping_text(rates_path, [*other_keys, "state", "combination"])
    rates["combination"] = rates["combination"].fillna("")
    rates["state"] = rates["state"].map(json.loads, na_action="ignore")
    branches = branches_of(rates, keys)
    crossings = [crossing for branch in branches for crossing in crossings_of(branch, parameter)]
    if not crossings:
        return []
    # Interpolation between the values tried supports about a hundredth of their range.
    parameter_range = np.ptp(pd.concat(branches)[parameter])
    decimals = 2 - int(np.floor(np.log10(parameter_range)))
    # Adding 0.0 turns −0.0 into 0.0.
    rounded = sorted({round(crossing, decimals) + 0.0 for crossing in crossings})
    texts = [f"{crossing:g}".replace("-", "−") for crossing in rounded]
    distinct_texts = list(dict.fromkeys(texts))
    return [f"A growth rate changes its sign at {parameter} = {listed(distinct_texts)}."]


def _read_csv_keeping_text(path: Path, text_columns: list[str]) -> pd.DataFrame:
    """Return a table in which these columns stay text, and only an empty cell is missing.

    By default pandas would also take "null" for missing, and a sweep may try that value.
    """
    types = dict.fromkeys(text_columns, str)
    return pd.read_csv(path, dtype=types, keep_default_na=False, na_values="")
