"""The table of rates in plain words."""

import numpy as np
import pandas as pd

from koopspec.phrases import with_interval

SHOWN = 4


def describe_rates(table: pd.DataFrame) -> list[str]:
    """A sentence for each of the leading eigenvalues and equilibria."""
    if table.empty:
        return ["No period or decay time of the system is established."]
    sentences = []
    for _, row in table[table["source"] == "eigenvalue"].iterrows():
        turns, steady = pd.notna(row["period"]), _is_steady(row)
        what = f"A {'sustained ' * steady}cycle of {period_of(row)}" if turns else "A mode"
        sentences.append(f"{what}." if steady else f"{what} {_change(row)}.")
    fixed = table[table["source"] == "equilibrium"]
    for place, rows in fixed.groupby(fixed["state"].map(place_of), sort=False):
        motions = (f"a small motion {_motion(row)}" for _, row in rows.iterrows())
        sentences.append(f"At the equilibrium near {place}, {'; '.join(motions)}.")
    more = len(sentences) - SHOWN
    return sentences[:SHOWN] + [f"The table of rates has {more} more."] * (more > 0)


def display_rates(table: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (
            "eigenvalue" if row["state"] is None else f"equilibrium near {place_of(row['state'])}",
            period_of(row) if pd.notna(row["period"]) else "–",
            "sustained" if _is_steady(row) else _change(row),
        )
        for _, row in table.iterrows()
    ]
    return pd.DataFrame(rows, columns=["Source", "Period", "Size"])


def period_of(row: pd.Series) -> str:
    return with_interval(row["period"], row["period_low"], row["period_high"], row["unit"])


def place_of(state: list[float]) -> str:
    shown = (0.0 if abs(each) < 1e-4 else each for each in state)
    return f"({', '.join(f'{each:.3g}' for each in shown)})"


def _is_steady(row: pd.Series) -> bool:
    return bool(row["growth_rate_low"] <= 0 <= row["growth_rate_high"])


def _motion(row: pd.Series) -> str:
    turn = [f"turns in {period_of(row)}"] if pd.notna(row["period"]) else []
    return " and ".join(turn if _is_steady(row) else [*turn, _change(row)])


def _change(row: pd.Series) -> str:
    ends = np.sort(1 / np.abs([row["growth_rate_low"], row["growth_rate_high"]]))
    time = with_interval(1 / abs(row["growth_rate"]), ends[0], ends[1], row["unit"])
    return f"{'grows' if row['growth_rate'] > 0 else 'decays'} by a factor e in {time}"
