"""The sections that reports share: a record's modes, and a fitted dictionary."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from koopspec.modes import words
from koopspec.rates.words import display_rates
from koopspec.reporting.page import Section
from koopspec.reporting.runs import Run
from koopspec.reporting.verdict import display, remarks, verdict

RATES_CAPTION = "The rates of the system, with 95% intervals. Any inputs are at their mean."
MODES_CAPTION = (
    "Intervals hold the truth 95 times in 100. A sustained cycle keeps its phase through the "
    "record; a damped one fades, or is driven by noise and loses its phase. Evidence is how "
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
