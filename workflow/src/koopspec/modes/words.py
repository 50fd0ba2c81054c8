"""The table of modes in plain words, with every number rounded to its interval."""

import math

import numpy as np
import pandas as pd

from koopspec.units import convenient

SHOWN = 3


def with_interval(value: float, low: float, high: float, unit: str) -> str:
    """12.421 ± 0.001 hours or, where the interval is lopsided, 35 years (18 to 70)."""
    factor, unit = convenient(value, unit)
    value, low, high = factor * value, factor * low, factor * high
    near, far = sorted((value - low, high - value))
    margin = max(near if far > 1.5 * near else (near + far) / 2, 1e-9 * abs(value))
    places = -math.floor(math.log10(margin / 1.95 if far > 1.5 * near else margin / 0.95))

    def text(number: float) -> str:
        return f"{round(number, places):.{max(places, 0)}f}"

    if far <= 1.5 * near or far < 1e-9 * abs(value):
        step = 10.0**-places
        return f"{text(value)} ± {text(math.ceil(margin / step - 0.2) * step)} {unit}".strip()
    span = f"{text(low)} to {text(high)}" if np.isfinite(high) else f"at least {text(low)}"
    return f"{f'{text(value)} {unit}'.strip()} ({span})"


def percent(share: float) -> str:
    if share >= 0.0995:
        return f"{share:.0%}" if share < 0.995 else "over 99%"
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def period_of(row: pd.Series, unit: str) -> str:
    return with_interval(row["period"], row["period_low"], row["period_high"], unit)


def life_of(row: pd.Series, unit: str) -> str:
    """The time in which a mode dies, or grows, by a factor e."""
    times = sorted(np.abs(row[["decay_time_low", "decay_time_high"]].to_numpy(float)))
    return with_interval(abs(row["decay_time"]), times[0], times[1], unit)


def summary(table: pd.DataFrame, unit: str) -> list[str]:
    """Sentences, of which the first answers the question."""
    cycles, decays = table[table["kind"] != "decay"], table[table["kind"] == "decay"]
    sentences = [] if len(cycles) else ["No cycle stands out from the noise in this record."]
    leading = cycles[cycles["harmonic_of"].isna()]
    family = [cycles[cycles["harmonic_of"] == period] for period in leading["period"]]
    totals = leading["variance_share"] + [each["variance_share"].sum() for each in family]
    order = np.argsort(-totals.to_numpy(), kind="stable")
    for place in order[:SHOWN]:
        row, harmonics = leading.iloc[place], len(family[place])
        kind = {"sustained": "", "damped": "damped ", "growing": "growing "}[row["kind"]]
        share = percent(row["variance_share"])
        sentence = f"A {kind}cycle of {period_of(row, unit)} holds {share} of the variance"
        if harmonics and percent(totals.iloc[place]) != share:
            company = f"{harmonics} harmonics" if harmonics > 1 else "harmonic"
            sentence += f", or {percent(totals.iloc[place])} with its {company}"
        sentences.append(f"{sentence}.")
        if row["kind"] != "sustained" and place == order[0]:
            change = "grows" if row["kind"] == "growing" else "fades, or loses its phase,"
            sentences.append(f"It {change} by a factor e in {life_of(row, unit)}.")
    if len(leading) > SHOWN:
        sentences.append(f"Weaker cycles, {len(leading) - SHOWN} of them, are in the table.")
    for _, row in decays[:2].iterrows():
        sentences.append(
            f"A plain decay, with a time of {life_of(row, unit)}, holds "
            f"{percent(row['variance_share'])} of the variance."
        )
    return sentences


def display(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """The table as text."""
    rows = []
    for _, row in table.iterrows():
        roots = table[table["period"] == row["harmonic_of"]]
        life = "–" if row["kind"] == "sustained" else life_of(row, unit)
        rows.append(
            (
                "–" if row["kind"] == "decay" else period_of(row, unit),
                row["kind"],
                percent(row["variance_share"]),
                f"{row['amplitude']:.3g}",
                life,
                period_of(roots.iloc[0], unit).split(" ")[0] if len(roots) else "",
                f"{row['evidence']:.0f}",
            )
        )
    names = (
        "Period",
        "Kind",
        "Variance",
        "Amplitude",
        "Decay or growth time",
        "Harmonic of",
        "Evidence",
    )
    return pd.DataFrame(rows, columns=names)
