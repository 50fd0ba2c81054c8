"""The summary over seeds: the paper's Table 1, and the same dictionaries on held-out data."""

import math
from collections.abc import Collection

import pandas as pd

from koopspec.reporting.formats import markdown_text, to_latex, to_markdown
from koopspec.reporting.paper.published import AS_PUBLISHED, MEASURES, PUBLISHED, TITLES

PAPER = dict(zip(MEASURES, ("Loss", "κ", "Forecast error"), strict=True))
PARTS = {"mean_squared_residual": "Residual²", "penalty": "κ penalty"}
"""Of the loss."""
HELD_OUT = {
    "heldout_residual": "Mean residual²",
    "trusted": "Trusted",
    "circle_tau": "Mean τ on the circle",
    "state_error_1": "State error, 1 step",
    "state_error_10": "10 steps",
}
SWEPT = {
    "heldout_residual": "Mean residual², held out",
    "condition_number": "κ",
    "trusted": "Trusted",
    "forecast_error": "Forecast error",
}
BASES = (
    "κ is that of the dictionary's own functions, but for shared networks and kernels, where it is "
    "of their basis that is orthonormal on the training data."
)
FREE_RUNS = ("run_error_1", "run_error_10", "useful_steps")


def summarise(runs: pd.DataFrame, of_the_paper: Collection[str] = TITLES) -> pd.DataFrame:
    """Means and standard deviations, beside the published values of the paper's experiments.

    Simulated SST is never set beside those.
    """
    rows = []
    for (experiment, dictionary), group in runs.groupby(["experiment", "dictionary"], sort=False):
        first = group.iloc[0]
        row = {
            **first[["experiment", "dictionary", "source"]],
            "seeds": len(group),
            "size": group["size"].max(),
        }
        theirs = PUBLISHED.get((experiment, dictionary.replace(AS_PUBLISHED, "benchmark")), ())
        is_comparable = experiment in of_the_paper and not first["simulated"]
        published = dict(zip(MEASURES, theirs, strict=False)) if is_comparable else {}
        for name in (*PAPER, *HELD_OUT, "epochs", "seconds", *FREE_RUNS, *PARTS, "pollution"):
            row |= {f"{name}_mean": group[name].mean(), f"{name}_std": group[name].std()}
            if name in PAPER:
                row[f"{name}_published"] = published.get(name, math.nan)
        rows.append(row)
    return pd.DataFrame(rows)


def display_tables(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The summary as two tables of text, by caption."""
    seeds = summary["seeds"].max()
    note = f"Mean ± standard deviation over {seeds} seeds." if seeds > 1 else "One seed."
    sources = sorted(set(summary["source"].fillna("")) - {""})
    note += "".join(f" SST source: {source}." for source in sources)
    if summary.loc[summary["source"].isin(sources), "loss_published"].notna().any():
        note += " The published SST values are from OISST."
    heading = "The loss, the condition number κ and the lifted forecast error."
    if _has_published(summary):
        heading = "The paper's measures, beside the published values."
    return {
        f"{heading} {BASES} {note}": _display(summary, {"loss": "Loss"} | PARTS | PAPER),
        f"On held-out data. {note}": _display(summary, HELD_OUT),
    }


def loss_table(summary: pd.DataFrame) -> str:
    """For a terminal: each loss as its residual and its penalty, beside any published loss."""
    rows = summary[summary["dictionary"] != "untrained"]
    labels = {"loss_mean": "Loss"}
    if _has_published(summary):
        labels["loss_published"] = "published"
    labels |= {f"{name}_mean": label for name, label in PARTS.items()}
    shown = rows.set_index(["experiment", "dictionary"])[list(labels)].map(number)
    return shown.rename(columns=labels).rename_axis([None, None]).to_string()


def summary_markdown(summary: pd.DataFrame) -> str:
    tables = display_tables(summary).items()
    return "\n".join(
        f"{markdown_text(caption)}\n\n{to_markdown(table)}" for caption, table in tables
    )


def summary_latex(summary: pd.DataFrame) -> str:
    tables = (to_latex(table, caption) for caption, table in display_tables(summary).items())
    return "% Needs \\usepackage{booktabs,graphicx}.\n" + "\n".join(tables)


def _has_published(summary: pd.DataFrame) -> bool:
    return bool(summary["loss_published"].notna().any())


def _display(summary: pd.DataFrame, measures: dict[str, str]) -> pd.DataFrame:
    published = PAPER if _has_published(summary) else ()
    rows = []
    for row in summary.to_dict("records"):
        cells = [row["experiment"], row["dictionary"], str(row["size"])]
        for name in measures:
            cells.append(number(row[f"{name}_mean"], row[f"{name}_std"]))
            cells += [number(row[f"{name}_published"])] if name in published else []
        rows.append(cells)
    headings = [
        [label, "published"] if name in published else [label] for name, label in measures.items()
    ]
    return pd.DataFrame(
        rows, columns=["Experiment", "Dictionary", "N", *(h for each in headings for h in each)]
    )


def number(value: float, deviation: float = math.nan) -> str:
    """Three significant figures, with the deviation to the same place if there is one."""
    if not math.isfinite(value) or value == 0:
        return "–" if math.isnan(value) else f"{value:g}"
    exponent = math.floor(math.log10(abs(value)))
    spread = deviation > 1e-9 * abs(value)
    if -2 <= exponent <= 3:
        places = max(2 - exponent, 0)
        both = f"{value:.{places}f} ± {deviation:.{places}f}"
        return both if spread else f"{round(value, places):g}"
    mantissa = f"{value / 10**exponent:.2f}"
    if spread:
        mantissa = f"({mantissa} ± {deviation / 10**exponent:.2f})"
    return f"{mantissa}e{exponent}"
