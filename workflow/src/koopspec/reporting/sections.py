"""The sections that reports share: a record's modes, and a fitted dictionary."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from koopspec.modes import words
from koopspec.reporting.page import Section
from koopspec.reporting.runs import Run
from koopspec.reporting.verdict import display, verdict

MODES_CAPTION = (
    "Intervals hold the truth 95 times in 100. A sustained cycle keeps its phase through the "
    "record; a damped one fades, or is driven by noise and loses its phase. Evidence is how "
    "much a mode raises the log-likelihood."
)


def modes_section(table: pd.DataFrame, unit: str, notes: Sequence[str], figures: Path) -> Section:
    tables = {MODES_CAPTION: words.display(table, unit)} if len(table) else {}
    return Section("Cycles and decays", [*words.summary(table, unit), *notes], tables, [figures])


def dictionary_section(
    title: str, fitted: Run, unit: str, figures: Path, notes: Sequence[str] = ()
) -> Section:
    table = fitted.model.table()
    caption = f"Eigenvalues of the {fitted.name} dictionary, N = {len(table)}, most reliable first."
    sentences = verdict(table, fitted.model.training.tolerance, unit)
    return Section(title, sentences, {caption: display(table, unit)}, [figures], notes)
