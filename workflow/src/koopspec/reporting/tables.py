"""The summary over seeds: the paper's Table 1, and the same dictionaries on held-out data."""

import math
from collections.abc import Collection

import pandas as pd

from koopspec.reporting.formats import escape_markdown, to_latex, to_markdown
from koopspec.reporting.paper.published import AS_PUBLISHED, MEASURES, PUBLISHED, TITLES

PAPER_MEASURES = {"loss": "Loss", "condition_number": "κ", "forecast_error": "Forecast error"}
"""The columns of runs.csv that the paper's Table 1 also has, with their headings."""
LOSS_TERMS = {"mean_squared_residual": "Residual²", "penalty": "κ penalty"}
"""The two terms whose sum is the loss."""
HELD_OUT_MEASURES = {
    "heldout_residual": "Mean residual²",
    "trusted": "Trusted",
    "circle_tau": "Mean τ on the circle",
    "state_error_1": "State error, 1 step",
    "state_error_10": "10 steps",
}
"""Our own measures, on data that the fit never saw."""
SWEEP_MEASURES = {
    "heldout_residual": "Mean residual², held out",
    "condition_number": "κ",
    "trusted": "Trusted",
    "forecast_error": "Forecast error",
}
"""The measures in the report's table of a sweep."""
SUMMARISED_MEASURES = (
    *PAPER_MEASURES,
    *HELD_OUT_MEASURES,
    "epochs",
    "seconds",
    "run_error_1",
    "run_error_10",
    "useful_steps",
    *LOSS_TERMS,
    "pollution",
)
"""The measures of summary.csv, in the order of its columns."""
CONDITION_NUMBER_NOTE = (
    "κ is the condition number of the dictionary's functions. For shared networks and kernels, "
    "those functions are first made orthonormal on the training data."
)
PLAIN_EXPONENTS = range(-2, 4)
"""Numbers from 0.01 up to 10,000 are short enough without scientific notation."""
ROUNDING_ERROR = 1e-9
"""A relative deviation under this means that every seed gave the same value."""


def summarise(runs: pd.DataFrame, of_the_paper: Collection[str] = TITLES) -> pd.DataFrame:
    """Return each measure's mean and standard deviation over seeds, by experiment and dictionary.

    The experiments `of_the_paper` also get the published values, unless their SST is simulated.
    """
    rows = []
    for (experiment, dictionary), seeds in runs.groupby(["experiment", "dictionary"], sort=False):
        first_seed = seeds.iloc[0]
        published = {}
        if experiment in of_the_paper and not first_seed["simulated"]:
            published = _published_means(str(experiment), str(dictionary))
        row = {
            "experiment": experiment,
            "dictionary": dictionary,
            "source": first_seed["source"],
            "seeds": len(seeds),
            "size": seeds["size"].max(),
        }
        for measure in SUMMARISED_MEASURES:
            row[f"{measure}_mean"] = seeds[measure].mean()
            row[f"{measure}_std"] = seeds[measure].std()
            if measure in PAPER_MEASURES:
                row[f"{measure}_published"] = published.get(measure, math.nan)
        rows.append(row)
    return pd.DataFrame(rows)


def _published_means(experiment: str, dictionary: str) -> dict[str, float]:
    """Return the paper's means by measure, or nothing for a dictionary that it does not have."""
    key = (experiment, dictionary.replace(AS_PUBLISHED, "benchmark"))
    if key not in PUBLISHED:
        return {}
    return dict(zip(MEASURES, PUBLISHED[key], strict=True))


def display_tables(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the summary as two tables of text, by caption: the paper's measures, and ours."""
    if _has_published(summary):
        heading = "The paper's measures, beside the published values."
    else:
        heading = "The loss, the condition number κ and the lifted forecast error."
    note = _note_on_seeds_and_sources(summary)
    # The loss comes first, so that its two terms stand beside it.
    measures = {"loss": PAPER_MEASURES["loss"]} | LOSS_TERMS | PAPER_MEASURES
    return {
        f"{heading} {CONDITION_NUMBER_NOTE} {note}": _display(summary, measures),
        f"These measures are taken on held-out data. {note}": _display(summary, HELD_OUT_MEASURES),
    }


def _note_on_seeds_and_sources(summary: pd.DataFrame) -> str:
    """Return the sentences on how many seeds the means rest on, and on where any SST is from."""
    sources = sorted(set(summary["source"].fillna("")) - {""})
    sentences = [seeds_sentence(summary["seeds"].max())]
    sentences += [f"SST source: {source}." for source in sources]
    if _has_published(summary[summary["source"].isin(sources)]):
        sentences.append("The published SST values are from OISST.")
    return " ".join(sentences)


def seeds_sentence(seeds: int) -> str:
    """Return the sentence that says what the numbers in a table over so many seeds are."""
    if seeds > 1:
        return f"Values are the mean ± standard deviation over {seeds} seeds."
    return "Values are from a single seed."


def loss_table(summary: pd.DataFrame) -> str:
    """Return a table for a terminal, of each loss with its two terms and any published loss."""
    headings = {"loss_mean": "Loss"}
    if _has_published(summary):
        headings["loss_published"] = "published"
    headings |= {f"{term}_mean": heading for term, heading in LOSS_TERMS.items()}
    rows = summary[summary["dictionary"] != "untrained"].set_index(["experiment", "dictionary"])
    texts = rows[list(headings)].map(number_text)
    return texts.rename(columns=headings).rename_axis([None, None]).to_string()


def summary_markdown(summary: pd.DataFrame) -> str:
    """Return both tables of the summary as Markdown, each under its caption."""
    tables = [
        f"{escape_markdown(caption)}\n\n{to_markdown(table)}"
        for caption, table in display_tables(summary).items()
    ]
    return "\n".join(tables)


def summary_latex(summary: pd.DataFrame) -> str:
    """Return both tables of the summary as LaTeX."""
    tables = [to_latex(table, caption) for caption, table in display_tables(summary).items()]
    return "% Needs \\usepackage{booktabs,graphicx}.\n" + "\n".join(tables)


def _has_published(summary: pd.DataFrame) -> bool:
    return bool(summary["loss_published"].notna().any())


def _display(summary: pd.DataFrame, measures: dict[str, str]) -> pd.DataFrame:
    """Return a table of text with a column for each of the `measures`, under its heading.

    If the summary has any published values, a column of them follows each of the paper's measures.
    """
    with_published = PAPER_MEASURES if _has_published(summary) else {}
    headings = ["Experiment", "Dictionary", "N"]
    for measure, heading in measures.items():
        headings.append(heading)
        if measure in with_published:
            headings.append("published")

    rows = []
    for row in summary.to_dict("records"):
        cells = [row["experiment"], row["dictionary"], str(row["size"])]
        for measure in measures:
            cells.append(number_text(row[f"{measure}_mean"], row[f"{measure}_std"]))
            if measure in with_published:
                cells.append(number_text(row[f"{measure}_published"]))
        rows.append(cells)
    return pd.DataFrame(rows, columns=headings)


def varied_keys(sweep: pd.DataFrame) -> list[str]:
    """Return the config keys that a sweep varies. They are its columns before `experiment`."""
    columns = list(sweep.columns)
    return columns[: columns.index("experiment")]


def number_text(value: float, deviation: float = math.nan) -> str:
    """Return a number to three significant figures, with any deviation to the same place.

    Examples are 512, 0.0612 ± 0.0050 and (4.45 ± 0.60)e6. NaN becomes a dash.
    """
    if math.isnan(value):
        return "–"
    if math.isinf(value) or value == 0:
        return f"{value:g}"
    exponent = math.floor(math.log10(abs(value)))
    has_deviation = deviation > ROUNDING_ERROR * abs(value)
    if exponent in PLAIN_EXPONENTS:
        decimals = max(2 - exponent, 0)
        if has_deviation:
            return f"{value:.{decimals}f} ± {deviation:.{decimals}f}"
        return f"{round(value, decimals):g}"
    mantissa = f"{value / 10**exponent:.2f}"
    if has_deviation:
        mantissa = f"({mantissa} ± {deviation / 10**exponent:.2f})"
    return f"{mantissa}e{exponent}"
