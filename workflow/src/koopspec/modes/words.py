"""The table of modes in plain words, with every number rounded to its interval."""

import numpy as np
import pandas as pd

from koopspec.phrases import percent, with_interval
from koopspec.units import convenient

SHOWN = 3


def period_of(row: pd.Series, unit: str) -> str:
    return with_interval(row["period"], row["period_low"], row["period_high"], unit)


def life_of(row: pd.Series, unit: str) -> str:
    """The time in which a mode dies, or grows, by a factor e."""
    times = sorted(np.abs(row[["decay_time_low", "decay_time_high"]].to_numpy(float)))
    return with_interval(abs(row["decay_time"]), times[0], times[1], unit)


def summary(table: pd.DataFrame, unit: str) -> list[str]:
    """Sentences, of which the first answers the question. `table` has all of `columns_of`."""
    cycles, decays = table[table["kind"] != "decay"], table[table["kind"] == "decay"]
    sentences = [] if len(cycles) else ["No cycle stands out from the noise in this record."]
    leading = cycles[cycles["harmonic_of"].isna()]
    for place, (_, row) in enumerate(leading[:SHOWN].iterrows()):
        kind = {"sustained": "", "damped": "damped ", "growing": "growing "}[row["kind"]]
        share, period = percent(row["whole_share"]), period_of(row, unit)
        sentence = f"A {kind}cycle of {period} holds {share} of the variance"
        if row.get("glides"):
            sentences.append(_gliding(row, unit))
            continue
        if row["swells"]:
            sentence += ", as a modulation of the noise"
        elif (cycles["harmonic_of"] == row["period"]).any():
            sentence += ", with its harmonics"
        if np.isfinite(row["alias"]):
            ends = row[["period", "period_low", "period_high"]] * row["alias"] / row["period"]
            sentence += f", but its alias {period_of(ends, unit)} is nearly as likely"
        sentences.append(f"{sentence}.")
        if row["kind"] != "sustained" and place == 0:
            if row["kind"] == "growing":
                sentences.append(f"Its growth time is {life_of(row, unit)}.")
            else:
                ratio = 1 / np.hypot(1, 2 * np.pi * row["decay_time"] / row["period"])
                sentences.append(
                    f"Its decay time is {life_of(row, unit)}, and its damping ratio {ratio:.2g}."
                )
    if len(leading) > SHOWN:
        sentences.append(f"Weaker cycles, {len(leading) - SHOWN} of them, are in the table.")
    for _, row in decays[:2].iterrows():
        sentences.append(
            f"An exponential decay, with a time of {life_of(row, unit)}, holds "
            f"{percent(row['variance_share'])} of the variance."
        )
    return sentences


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
