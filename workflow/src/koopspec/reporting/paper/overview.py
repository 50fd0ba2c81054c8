"""The claims and our own experiments, as sentences and as tables for a reader."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from koopspec.quantities.phrases import listed
from koopspec.reporting.page import Section
from koopspec.reporting.paper.claim_rules import FAILS, HOLDS, UNTESTED
from koopspec.reporting.paper.claims import NUMBER, STATEMENT
from koopspec.reporting.paper.evidence import MEASURE_NAMES
from koopspec.reporting.paper.published import ODES, TITLES
from koopspec.reporting.tables import number

NEAR = 1.25
"""The factor within which the summary counts a number as near the published one."""
STATEMENTS_CAPTION = (
    "What the paper says of its trained networks, for each system that it says it of. "
    "A star marks a verdict that these seeds cannot settle. A dagger marks one that the untrained "
    "networks earn too, so that its measure cannot tell them apart."
)


def read_claims(path: Path) -> pd.DataFrame:
    numeric = dict.fromkeys(("ratio", "ratio_low", "ratio_high"), float)
    flags = dict.fromkeys(("settled", "untrained_pass"), "boolean")
    columns = pd.read_csv(path, nrows=0).columns
    texts = [name for name in columns if name not in numeric | flags]
    claims = pd.read_csv(path, dtype=dict.fromkeys(texts, str) | numeric | flags)
    return claims.fillna(dict.fromkeys(texts, ""))


def sentences_of(claims: pd.DataFrame) -> list[str]:
    """How the statements fare, how near the numbers come, and what tests the rest."""
    sentences = [_of_statements(claims), _of_numbers(claims), _of_untested(claims)]
    return [sentence for sentence in sentences if sentence]


def statement_grid(claims: pd.DataFrame) -> pd.DataFrame:
    """A row for each statement that was tested, and a column for each system."""
    tested = _tested(claims, STATEMENT)
    stars = np.where(tested["settled"].fillna(True), "", "*")
    is_shared = tested["untrained_pass"].fillna(False) & (tested["verdict"] == HOLDS)
    marked = tested.assign(mark=tested["verdict"] + stars + np.where(is_shared, "†", ""))
    return _by_experiment(marked, ["subject"], "mark").rename(columns={"subject": "Statement"})


def claims_section(claims: pd.DataFrame, differences: Mapping[str, Sequence[str]]) -> Section:
    tables = {}
    statements, numbers = _tested(claims, STATEMENT), _tested(claims, NUMBER)
    if len(statements):
        tables[STATEMENTS_CAPTION] = statement_grid(claims)
        shown = statements[["claim", "quote", "section", "measured", "verdict", "note"]]
        tables["Each statement in the paper's words, with its measurement and its rule"] = (
            shown.rename(columns=str.capitalize)
        )
    if len(numbers):
        shown = numbers.assign(ratio=_ratio_texts(numbers))
        shown = shown[["claim", "section", "published", "measured", "ratio", "note"]]
        tables[
            "Each published number, and ours over it, with a 95% interval over several seeds"
        ] = shown.rename(columns=str.capitalize)
    changed = [f"{name}: {listed(keys)}." for name, keys in sorted(differences.items()) if keys]
    notes = [f"Settings that differ from the authors'. {' '.join(changed)}"] if changed else []
    return Section("The paper's claims", [*sentences_of(claims), *notes], tables)


def own_experiments_grid(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.assign(measure=table["measure"].map(MEASURE_NAMES), text=_ratio_texts(table))
    grid = _by_experiment(shown, ["comparison", "measure"], "text")
    return grid.rename(columns={"comparison": "Comparison", "measure": "Measure"})


def own_experiments_section(table: pd.DataFrame) -> Section:
    sentence = "The paper makes no claim of these. They are all measured on new data."
    caption = (
        "Ratios of geometric means over seeds, with any 95% interval. Under 1, the first wins."
    )
    return Section("Our own experiments", [sentence], {caption: own_experiments_grid(table)})


def _tested(claims: pd.DataFrame, kind: str) -> pd.DataFrame:
    return claims[(claims["kind"] == kind) & (claims["verdict"] != UNTESTED)]


def _by_experiment(table: pd.DataFrame, keys: list[str], values: str) -> pd.DataFrame:
    """A column for each experiment, with the rows in the order in which they first appear."""
    grid = table.pivot(index=keys, columns="experiment", values=values)
    grid = grid[[name for name in TITLES if name in grid]].rename(columns=TITLES)
    return table[keys].drop_duplicates().merge(grid.reset_index(), "left", keys).fillna("")


def _ratio_texts(table: pd.DataFrame) -> list[str]:
    rows = table[["ratio", "ratio_low", "ratio_high"]].itertuples(index=False)
    return [
        number(ratio) + (f" ({number(low)} to {number(high)})" if low < high else "")
        for ratio, low, high in rows
    ]


def _of_statements(claims: pd.DataFrame) -> str:
    tested = _tested(claims, STATEMENT)
    if tested.empty:
        return ""
    failed = tested[tested["verdict"] == FAILS]
    count = tested["subject"].nunique()
    whole = count - failed["subject"].nunique()
    sentence = f"Of the paper's statements that this run tests, {whole} of {count} hold on every "
    sentence += "system tried."
    for subject, rows in failed.groupby("subject", sort=False):
        systems = listed([TITLES[name] for name in rows["experiment"]])
        sentence += f" “{subject}” does not hold for: {systems}."
    if not tested["settled"].all():
        sentence += " Some verdicts need more seeds to be sure."
    return sentence


def _of_numbers(claims: pd.DataFrame) -> str:
    """Only the ODEs are sure to be the paper's own data."""
    numbers = _tested(claims, NUMBER)
    numbers = numbers[numbers["experiment"].isin(ODES)]
    if numbers.empty:
        return ""
    distances = np.abs(np.log(numbers["ratio"]))
    near = int((distances <= math.log(NEAR)).sum())
    return (
        f"Of its {len(numbers)} numbers for the ODEs, {near} are within a factor {NEAR:g} of ours, "
        f"and the median one is within {math.expm1(distances.median()):.0%}."
    )


def _of_untested(claims: pd.DataFrame) -> str:
    commands = [f"`{command}`" for command in claims["command"].unique() if command]
    return f"To test the other claims, run {listed(commands)}." if commands else ""
