"""The summary over seeds: the paper's Table 1, and the same dictionaries on held-out data."""

import math

import pandas as pd

from koopspec.reporting.formats import markdown_text, to_latex, to_markdown
from koopspec.reporting.published import MEASURES, PUBLISHED

PAPER = dict(zip(MEASURES, ("Loss", "κ", "Forecast error"), strict=True))
HELD_OUT = {
    "heldout_residual": "Mean residual²",
    "trusted": "Trusted",
    "circle_tau": "Mean τ on the circle",
    "state_error_1": "State error, 1 step",
    "state_error_10": "10 steps",
}
FREE_RUNS = ("run_error_1", "run_error_10", "useful_steps")


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Means and standard deviations. Simulated SST is never set beside the published values."""
    rows = []
    for key, group in runs.groupby(["experiment", "dictionary"], sort=False):
        first = group.iloc[0]
        row = {
            **first[["experiment", "dictionary", "source"]],
            "seeds": len(group),
            "size": group["size"].max(),
        }
        published = dict(
            zip(MEASURES, () if first["simulated"] else PUBLISHED.get(key, ()), strict=False)
        )
        for name in (*PAPER, *HELD_OUT, "epochs", "seconds", *FREE_RUNS):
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
    return {
        f"The paper's measures, beside the published values. {note}": _display(summary, PAPER),
        f"On held-out data. {note}": _display(summary, HELD_OUT),
    }


def comparison(summary: pd.DataFrame) -> str:
    """One sentence: does the paper's claim hold, that training beats the fixed dictionary?"""
    losses = summary.pivot(index="experiment", columns="dictionary", values="loss_mean")
    both = losses.reindex(columns=["trained", "benchmark"]).dropna()
    if both.empty:
        return "No experiment of this run sets the paper's networks against a fixed dictionary."
    trained = summary[summary["dictionary"] == "trained"]
    ratios = (trained["loss_mean"] / trained["loss_published"]).dropna()
    span = " to ".join(dict.fromkeys(f"{each:.2g}" for each in (ratios.min(), ratios.max())))
    return (
        f"The paper's trained networks beat its fixed dictionary in "
        f"{(both['trained'] < both['benchmark']).sum()} of {len(both)} experiments"
        + f", with losses {span} times the published ones" * bool(len(ratios))
        + "."
    )


def beside_the_paper(summary: pd.DataFrame) -> str:
    """For a terminal: each experiment's losses with the published ones, and `comparison`."""
    rows = summary[summary["dictionary"] != "untrained"]
    cells = [
        number(ours) + f" ({number(theirs)})" * math.isfinite(theirs)
        for ours, theirs in zip(rows["loss_mean"], rows["loss_published"], strict=True)
    ]
    table = rows.assign(loss=cells).pivot(index="experiment", columns="dictionary", values="loss")
    table = table.loc[rows["experiment"].unique(), rows["dictionary"].unique()].fillna("–")
    shown = table.rename_axis(index=None, columns="Loss (published)").to_string()
    return f"{shown}\n{comparison(summary)}"


def summary_markdown(summary: pd.DataFrame) -> str:
    tables = display_tables(summary).items()
    return "\n".join(
        f"{markdown_text(caption)}\n\n{to_markdown(table)}" for caption, table in tables
    )


def summary_latex(summary: pd.DataFrame) -> str:
    tables = (to_latex(table, caption) for caption, table in display_tables(summary).items())
    return "% Needs \\usepackage{booktabs,graphicx}.\n" + "\n".join(tables)


def _display(summary: pd.DataFrame, measures: dict[str, str]) -> pd.DataFrame:
    rows = []
    for row in summary.to_dict("records"):
        cells = [row["experiment"], row["dictionary"], str(row["size"])]
        for name in measures:
            cells.append(number(row[f"{name}_mean"], row[f"{name}_std"]))
            cells += [number(row[f"{name}_published"])] if name in PAPER else []
        rows.append(cells)
    headings = [
        [label, "published"] if name in PAPER else [label] for name, label in measures.items()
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
        return (
            f"{value:.{places}f} ± {deviation:.{places}f}"
            if spread
            else f"{round(value, places):g}"
        )
    mantissa = f"{value / 10**exponent:.2f}"
    return (
        f"({mantissa} ± {deviation / 10**exponent:.2f})e{exponent}"
        if spread
        else f"{mantissa}e{exponent}"
    )
