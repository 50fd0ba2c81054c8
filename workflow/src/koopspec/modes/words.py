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
from koopspec.quantities.units import convenient_unit

MAX_CYCLES_DESCRIBED = 3
"""The cycles that get a sentence. The summary must stay short, and the table has the rest."""

MAX_DECAYS_DESCRIBED = 2
"""The decays that get one."""

DISPLAY_HEADINGS = (
    "Period",
    "Kind",
    "Variance",
    "Amplitude",
    "Decay, growth or coherence time",
    "Harmonic of",
    "Evidence",
)


def summary(table: pd.DataFrame, unit: str) -> list[str]:
    """Return sentences on the leading modes. The first says whether there is a cycle, and which.

    `table` has all the columns of `table.columns_of`, and `unit` is in the plural.
    """
    cycles = table[table["kind"] != "decay"]
    decays = table[table["kind"] == "decay"]
    fundamentals = cycles[cycles["harmonic_of"].isna()]

    sentences = []
    if len(cycles) == 0:
        sentences.append("No cycle stands out from the noise in this record.")
    for rank, (_, row) in enumerate(fundamentals.head(MAX_CYCLES_DESCRIBED).iterrows()):
        if row.get("glides"):
            sentences.append(_describe_gliding_cycle(row, unit))
            continue
        has_harmonics = (cycles["harmonic_of"] == row["period"]).any()
        sentences.append(_describe_cycle(row, unit, has_harmonics))
        if rank == 0 and row["kind"] != "sustained":
            sentences.append(_describe_lifetime(row, unit))
    undescribed = len(fundamentals) - MAX_CYCLES_DESCRIBED
    if undescribed > 0:
        sentences.append(f"Weaker cycles, {undescribed} of them, are in the table.")
    for _, row in decays.head(MAX_DECAYS_DESCRIBED).iterrows():
        sentences.append(
            f"An exponential decay, with a time of {lifetime_of_row(row, unit)}, holds "
            f"{percent(row['variance_share'])} of the variance."
        )
    return sentences


def lifetime_of_row(row: pd.Series, unit: str) -> str:
    """Return, as text, the time in which a mode decays, grows or loses its phase by a factor e."""
    decay_time_bounds = row[["decay_time_low", "decay_time_high"]].to_numpy(float)
    lowest_rate, highest_rate = sorted(-1 / decay_time_bounds)
    return lifetime_text(-1 / row["decay_time"], lowest_rate, highest_rate, unit)


def _describe_cycle(row: pd.Series, unit: str, has_harmonics: bool) -> str:
    """Return a sentence with a cycle's kind, its period, its share, and any likely alias."""
    period = period_text(row, unit)
    if row.get("wanders"):
        subject = f"A cycle of {period}, whose phase wanders,"
    elif row["kind"] == "sustained":
        subject = f"A cycle of {period}"
    else:
        subject = f"A {row['kind']} cycle of {period}"

    sentence = f"{subject} holds {percent(row['whole_share'])} of the variance"
    if row["swells"]:
        sentence += ", as a modulation of the noise"
    elif has_harmonics:
        sentence += ", with its harmonics"
    if np.isfinite(row["alias"]):
        # The alias is given the same relative interval as the period.
        alias = row[["period", "period_low", "period_high"]] * row["alias"] / row["period"]
        sentence += f", but its alias {period_text(alias, unit)} is nearly as likely"
    return f"{sentence}."


def _describe_lifetime(row: pd.Series, unit: str) -> str:
    """Return a sentence with a cycle's e-folding time, and its damping ratio unless it grows."""
    rate = -1 / row["decay_time"]
    name = lifetime_name(rate, loses_phase=bool(row.get("wanders")))
    sentence = f"Its {name} is {lifetime_of_row(row, unit)}"
    if rate > 0:
        return f"{sentence}."
    return f"{sentence}, and its damping ratio {damping_ratio_text(rate, row['period'])}."


def _describe_gliding_cycle(row: pd.Series, unit: str) -> str:
    """Return two sentences with the range of a gliding cycle's period, and its share."""
    factor, shown_unit = convenient_unit(row["period"], unit)
    low, high = factor * row["period_low"], factor * row["period_high"]
    # The ends get enough figures for their difference to show in about the last two.
    figures = int(np.clip(2 - np.log10((high - low) / high), 3, 6))
    period_range = f"{low:#.{figures}g} and {high:#.{figures}g} {shown_unit}".strip()
    adjective = {"sustained": "", "damped": "decaying ", "growing": "growing "}[row["kind"]]
    return (
        f"A {adjective}cycle, whose period stays between {period_range}, holds "
        f"{percent(row['whole_share'])} of the variance. Its amplitude and period are followed in "
        "time."
    )


def display(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Return the table as text for a person to read, under the `DISPLAY_HEADINGS`."""
    rows = [_display_row(row, table, unit) for _, row in table.iterrows()]
    return pd.DataFrame(rows, columns=DISPLAY_HEADINGS)


def _display_row(row: pd.Series, table: pd.DataFrame, unit: str) -> tuple[str, ...]:
    """Return one row of the table as text."""
    fundamentals = table[table["period"] == row["harmonic_of"]]
    harmonic_of = ""
    if len(fundamentals):  # Only the number is shown, without its interval and its unit.
        harmonic_of = period_text(fundamentals.iloc[0], unit).split(" ")[0]
    return (
        "–" if row["kind"] == "decay" else period_text(row, unit),
        "wandering" if row.get("wanders") else row["kind"],
        percent(row["variance_share"]),
        f"{row['amplitude']:.3g}",
        "–" if row["kind"] == "sustained" else lifetime_of_row(row, unit),
        harmonic_of,
        f"{row['evidence']:.0f}",
    )
