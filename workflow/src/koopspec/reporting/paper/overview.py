"""The claims and our own experiments, as sentences and as tables for a reader."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from koopspec.quantities.phrases import listed
from koopspec.reporting.page import Section, TableLayout
from koopspec.reporting.paper.claim_rows import NUMBER, STATEMENT
from koopspec.reporting.paper.claim_rules import FAILS, HOLDS, UNTESTED
from koopspec.reporting.paper.evidence import MEASURE_NAMES
from koopspec.reporting.paper.published import ODES, TITLES
from koopspec.reporting.tables import number_text

NEAR_FACTOR = 1.25
"""The factor within which the summary counts a number as near the published one."""
GRID_CAPTION = (
    "Each of the paper's statements about its trained networks is judged on the systems for which "
    "the paper makes it. A star marks a verdict that more seeds could reverse. A dagger marks a "
    "statement that also holds for the untrained networks, and so shows no effect of training."
)
STATEMENTS_CAPTION = "Each statement in the paper's words, with its measurement and its rule"
NUMBERS_CAPTION = (
    "Each published number beside ours, and the ratio of ours to it, with a 95% interval if there "
    "are several seeds"
)
OWN_EXPERIMENTS_CAPTION = (
    "Each value is a ratio of geometric means over the seeds, with a 95% interval if there are "
    "several. A ratio under 1 means that the method which is named first has the smaller error."
)


def read_claims(path: Path) -> pd.DataFrame:
    """Return the table of claims.csv with its types restored. Missing text is an empty string."""
    types: dict[str, type | str] = {
        "ratio": float,
        "ratio_low": float,
        "ratio_high": float,
        "settled": "boolean",
        "untrained_pass": "boolean",
    }
    text_columns = [name for name in pd.read_csv(path, nrows=0) if name not in types]
    claims = pd.read_csv(path, dtype=dict.fromkeys(text_columns, str) | types)
    return claims.fillna(dict.fromkeys(text_columns, ""))


def sentences_of(claims: pd.DataFrame) -> list[str]:
    """Return sentences on which statements hold, how near the numbers are, and what is untested."""
    sentences = [
        _describe_statements(claims),
        _describe_numbers(claims),
        _describe_untested(claims),
    ]
    return [sentence for sentence in sentences if sentence]


def statement_grid(claims: pd.DataFrame) -> pd.DataFrame:
    """Return the verdicts, with a row for each tested statement and a column for each system.

    `GRID_CAPTION` explains their stars and daggers.
    """
    tested = _tested(claims, STATEMENT)
    holds_untrained_too = tested["untrained_pass"].fillna(False) & (tested["verdict"] == HOLDS)
    stars = np.where(tested["settled"].fillna(True), "", "*")
    daggers = np.where(holds_untrained_too, "†", "")
    marked = tested.assign(verdict=tested["verdict"] + stars + daggers)
    grid = _pivot_by_experiment(marked, ["subject"], "verdict")
    return grid.rename(columns={"subject": "Statement"})


def claims_section(claims: pd.DataFrame, differences: Mapping[str, Sequence[str]]) -> Section:
    """Return the section on the paper's claims: a grid of verdicts, and the details collapsed.

    `differences` holds, by experiment, the settings that are not the authors'.
    """
    tables = {}
    layouts = []
    details_layout = TableLayout(always_collapsed=True, prose_columns=["Claim"])

    statements = _tested(claims, STATEMENT)
    if len(statements):
        tables[GRID_CAPTION] = statement_grid(claims)
        layouts.append(TableLayout(prose_columns=["Statement"]))
        details = statements[["claim", "quote", "section", "measured", "verdict", "note"]]
        tables[STATEMENTS_CAPTION] = details.rename(columns=str.capitalize)
        layouts.append(details_layout)

    numbers = _tested(claims, NUMBER)
    if len(numbers):
        numbers = numbers.assign(ratio=_ratio_texts(numbers))
        details = numbers[["claim", "section", "published", "measured", "ratio", "note"]]
        tables[NUMBERS_CAPTION] = details.rename(columns=str.capitalize)
        layouts.append(details_layout)

    sentences = [*sentences_of(claims), *_describe_changed_settings(differences)]
    return Section("The paper's claims", sentences, tables, table_layouts=layouts)


def own_experiments_section(table: pd.DataFrame) -> Section:
    """Return the section that shows own_experiments.csv, with a column for each system."""
    texts = table.assign(measure=table["measure"].map(MEASURE_NAMES), ratio=_ratio_texts(table))
    grid = _pivot_by_experiment(texts, ["comparison", "measure"], "ratio")
    grid = grid.rename(columns={"comparison": "Comparison", "measure": "Measure"})
    sentence = "The paper does not make these comparisons. They are all measured on held-out data."
    return Section("Our own experiments", [sentence], {OWN_EXPERIMENTS_CAPTION: grid})


def _tested(claims: pd.DataFrame, kind: str) -> pd.DataFrame:
    return claims[(claims["kind"] == kind) & (claims["verdict"] != UNTESTED)]


def _pivot_by_experiment(table: pd.DataFrame, keys: list[str], values: str) -> pd.DataFrame:
    """Return the column `values` with a row for each choice of keys and a column by experiment.

    Rows are in the order in which they first appear, and experiments in the paper's order.
    """
    grid = table.pivot(index=keys, columns="experiment", values=values)
    experiments = [name for name in TITLES if name in grid]
    grid = grid[experiments].rename(columns=TITLES).reset_index()
    rows_in_order = table[keys].drop_duplicates()
    return rows_in_order.merge(grid, how="left", on=keys).fillna("")


def _ratio_texts(table: pd.DataFrame) -> list[str]:
    """Return each row's ratio as text, followed by its interval if it has one."""
    texts = []
    for row in table.itertuples():
        text = number_text(row.ratio)
        if row.ratio_low < row.ratio_high:
            text += f" ({number_text(row.ratio_low)} to {number_text(row.ratio_high)})"
        texts.append(text)
    return texts


def _describe_statements(claims: pd.DataFrame) -> str:
    """Return sentences on how many tested statements hold, and where the others fail."""
    tested = _tested(claims, STATEMENT)
    if tested.empty:
        return ""
    failed = tested[tested["verdict"] == FAILS]
    tested_count = tested["subject"].nunique()
    holding_count = tested_count - failed["subject"].nunique()
    sentences = [
        f"Of the paper's statements that this run tests, {holding_count} of {tested_count} hold "
        "on every system tried."
    ]
    for subject, failures in failed.groupby("subject", sort=False):
        systems = listed([TITLES[name] for name in failures["experiment"]])
        sentences.append(f"“{subject}” does not hold for {systems}.")
    if not tested["settled"].all():
        sentences.append("Some verdicts could change with more seeds.")
    return " ".join(sentences)


def _describe_numbers(claims: pd.DataFrame) -> str:
    """Return a sentence on how near our numbers are to the published ones.

    It counts only the ODEs, whose data are sure to be made as the paper's were.
    """
    numbers = _tested(claims, NUMBER)
    numbers = numbers[numbers["experiment"].isin(ODES)]
    if numbers.empty:
        return ""
    log_distances = np.abs(np.log(numbers["ratio"]))
    near_count = int((log_distances <= math.log(NEAR_FACTOR)).sum())
    median_difference = math.expm1(log_distances.median())
    return (
        f"Of the paper's {len(numbers)} numbers for the ODEs, {near_count} are within a factor of "
        f"{NEAR_FACTOR:g} of ours, and the median difference is {median_difference:.0%}."
    )


def _describe_untested(claims: pd.DataFrame) -> str:
    """Return a sentence with the commands that would test the claims which this run does not."""
    commands = [f"“{command}”" for command in claims["command"].unique() if command]
    return f"To test the other claims, run {listed(commands)}." if commands else ""


def _describe_changed_settings(differences: Mapping[str, Sequence[str]]) -> list[str]:
    """Return a sentence on the settings that are not the authors', or none if all are."""
    changes = [
        f"In {experiment}, {listed(settings)}."
        for experiment, settings in sorted(differences.items())
        if settings
    ]
    if not changes:
        return []
    return [f"Some settings differ from the authors'. {' '.join(changes)}"]
