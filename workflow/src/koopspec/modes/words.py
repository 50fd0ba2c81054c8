"""The table of modes in plain words, with every number rounded to its interval."""

import numpy as np
import pandas as pd

from koopspec.quantities.phrases import (
    damping_ratio_text,
    lifetime_name,
    lifetime_text,
    percent,
    period_text,
)
from koopspec.quantities.units import convenient

SHOWN = 3


def life_of(row: pd.Series, unit: str) -> str:
    """The time in which a mode dies, grows or loses its phase, by a factor e."""
    low, high = sorted(-1 / row[["decay_time_low", "decay_time_high"]].to_numpy(float))
    return lifetime_text(-1 / row["decay_time"], low, high, unit)


def summary(table: pd.DataFrame, unit: str) -> list[str]:
    """Sentences, of which the first answers the question. `table` has all of `columns_of`."""
    cycles, decays = table[table["kind"] != "decay"], table[table["kind"] == "decay"]
    sentences = [] if len(cycles) else ["No cycle stands out from the noise in this record."]
    leading = cycles[cycles["harmonic_of"].isna()]
    for place, (_, row) in enumerate(leading[:SHOWN].iterrows()):
        kind = {"sustained": "", "damped": "damped ", "growing": "growing "}[row["kind"]]
        share, period = percent(row["whole_share"]), period_text(row, unit)
        subject = f"A {kind}cycle of {period}"
        if row.get("wanders"):
            subject = f"A cycle of {period}, whose phase wanders,"
        sentence = f"{subject} holds {share} of the variance"
        if row.get("glides"):
            sentences.append(_gliding(row, unit))
            continue
        if row["swells"]:
            sentence += ", as a modulation of the noise"
        elif (cycles["harmonic_of"] == row["period"]).any():
            sentence += ", with its harmonics"
        if np.isfinite(row["alias"]):
            ends = row[["period", "period_low", "period_high"]] * row["alias"] / row["period"]
            sentence += f", but its alias {period_text(ends, unit)} is nearly as likely"
        sentences.append(f"{sentence}.")
        if row["kind"] != "sustained" and place == 0:
            sentences.append(_lifetime(row, unit))
    if len(leading) > SHOWN:
        sentences.append(f"Weaker cycles, {len(leading) - SHOWN} of them, are in the table.")
    for _, row in decays[:2].iterrows():
        sentences.append(
            f"An exponential decay, with a time of {life_of(row, unit)}, holds "
            f"{percent(row['variance_share'])} of the variance."
        )
    return sentences


def _lifetime(row: pd.Series, unit: str) -> str:
    rate = -1 / row["decay_time"]
    sentence = f"Its {lifetime_name(rate, bool(row.get('wanders')))} is {life_of(row, unit)}"
    if rate > 0:
        return f"{sentence}."
    return f"{sentence}, and its damping ratio {damping_ratio_text(rate, row['period'])}."


def _gliding(row: pd.Series, unit: str) -> str:
    factor, name = convenient(row["period"], unit)
    low, high = (factor * row[f"period_{end}"] for end in ("low", "high"))
    digits = int(np.clip(2 - np.log10((high - low) / high), 3, 6))
    kind = {"sustained": "", "damped": "decaying ", "growing": "growing "}[row["kind"]]
    span = f"{low:#.{digits}g} and {high:#.{digits}g} {name}".strip()
    return (
        f"A {kind}cycle, whose period stays between {span}, holds {percent(row['whole_share'])} of "
        "the variance. Its amplitude and period are followed in time."
    )


def display(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """The table as text."""
    rows = []
    for _, row in table.iterrows():
        roots = table[table["period"] == row["harmonic_of"]]
        life = "–" if row["kind"] == "sustained" else life_of(row, unit)
        rows.append(
            (
                "–" if row["kind"] == "decay" else period_text(row, unit),
                "wandering" if row.get("wanders") else row["kind"],
                percent(row["variance_share"]),
                f"{row['amplitude']:.3g}",
                life,
                period_text(roots.iloc[0], unit).split(" ")[0] if len(roots) else "",
                f"{row['evidence']:.0f}",
            )
        )
    names = (
        "Period",
        "Kind",
        "Variance",
        "Amplitude",
        "Decay, growth or coherence time",
        "Harmonic of",
        "Evidence",
    )
    return pd.DataFrame(rows, columns=names)
