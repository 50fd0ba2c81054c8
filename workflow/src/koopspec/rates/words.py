"""The table of rates in plain words."""

import numpy as np
import pandas as pd

from koopspec.phrases import with_interval

SHOWN = 4
NOTHING = (
    "No period or decay time of the system is established. Exact eigenpairs, limit cycles, steady "
    "oscillations, decays and equilibria were tried, and none held on the test data. A longer "
    'record, delays="auto", or runs that come near an equilibrium may help.'
)


def describe_rates(table: pd.DataFrame) -> list[str]:
    """A sentence for each of the leading eigenvalues and equilibria."""
    if table.empty:
        return [NOTHING]
    sentences = []
    for _, row in table[table["source"] == "eigenvalue"].iterrows():
        turns, steady = pd.notna(row["period"]), _is_steady(row)
        cycle = "A sustained cycle" if steady else "A cycle"
        what = f"{cycle} of {period_of(row)}" if turns else "A mode"
        what += "." if steady else f" {_change(row)}."
        sentences.append(what + (f" Its {_modal(row)}." if turns else ""))
    fixed = table[table["source"] == "equilibrium"]
    for place, rows in fixed.groupby(fixed["state"].map(place_of), sort=False):
        motions = "; ".join(_motion(row) for _, row in rows.iterrows())
        sentences.append(f"At the equilibrium near {place}, {motions}.")
    more = len(sentences) - SHOWN
    return sentences[:SHOWN] + ([f"The table of rates has {more} more."] if more > 0 else [])


def display_rates(table: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (
            "eigenvalue" if row["state"] is None else f"equilibrium near {place_of(row['state'])}",
            *(each(row) if pd.notna(row["period"]) else "–" for each in (period_of, _hz, _damping)),
            "sustained" if _is_steady(row) else _change(row).removeprefix("has a "),
        )
        for _, row in table.iterrows()
    ]
    return pd.DataFrame(
        rows, columns=["Source", "Period", "Frequency", "Damping ratio", "Amplitude"]
    )


def period_of(row: pd.Series) -> str:
    return with_interval(row["period"], row["period_low"], row["period_high"], row["unit"])


def place_of(state: list[float]) -> str:
    shown = (0.0 if abs(each) < 1e-4 else each for each in state)
    return f"({', '.join(f'{each:.3g}' for each in shown)})"


def _is_steady(row: pd.Series) -> bool:
    return bool(row["growth_rate_low"] <= 0 <= row["growth_rate_high"])


def _hz(row: pd.Series) -> str:
    unit = row["unit"].removesuffix("s") or "unit of time"
    return f"{1 / row['period']:.4g} {'Hz' if unit == 'second' else f'per {unit}'}"


def _damping(row: pd.Series) -> str:
    rate = row["growth_rate"]
    return "0" if _is_steady(row) else f"{-rate / np.hypot(rate, 2 * np.pi / row['period']):.2g}"


def _modal(row: pd.Series) -> str:
    damping = f", and its damping ratio {_damping(row)}" if not _is_steady(row) else ""
    return f"frequency is {_hz(row)}{damping}"


def _motion(row: pd.Series) -> str:
    if pd.isna(row["period"]):
        return f"a small perturbation {'persists' if _is_steady(row) else _change(row)}"
    return f"small oscillations have a period of {period_of(row)} (their {_modal(row)})"


def _change(row: pd.Series) -> str:
    ends = np.sort(1 / np.abs([row["growth_rate_low"], row["growth_rate_high"]]))
    time = with_interval(1 / abs(row["growth_rate"]), ends[0], ends[1], row["unit"])
    return f"has a {'growth' if row['growth_rate'] > 0 else 'decay'} time of {time}"
