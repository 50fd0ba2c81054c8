"""A system's attractors in plain words."""

from collections import Counter

import numpy as np
import pandas as pd

from koopspec.attractors.results import Attractor, attractor_table
from koopspec.principal.results import Principal
from koopspec.quantities.phrases import listed, percent, period_text, with_interval
from koopspec.quantities.units import rate_unit
from koopspec.rates.words import state_text
from koopspec.snapshots.angles import wrap

NOUNS = {
    "equilibrium": ("a stable equilibrium", "stable equilibria"),
    "cycle": ("a limit cycle", "limit cycles"),
    "torus": ("a torus", "tori"),
    "chaotic": ("a chaotic attractor", "chaotic attractors"),
    "phase": ("a phase", "phases"),
    "amplitude": ("an amplitude function", "amplitude functions"),
    "invariant": ("a conserved quantity", "conserved quantities"),
    "slow": ("a slow coordinate", "slow coordinates"),
}
"""The singular and the plural for each kind of attractor and of function."""
LEADING_EXPONENT_NAMES = {"cycle": "slowest Floquet", "chaotic": "largest Lyapunov"}
MOST_PRINTED_COORDINATES = 4
"""An equilibrium's place is given only if it takes no more numbers than this."""


def describe_attractors(found: Principal) -> list[str]:
    """Return a sentence for each attractor, after one for them all if they are several."""
    table = attractor_table(found.attractors, found.dt, found.layout.unit)
    sentences = [f"The system has {summary_phrase(found)}."] if len(table) > 1 else []
    for number, attractor in enumerate(found.attractors):
        row = table.iloc[number]
        subject = "The attractor is"
        if len(table) > 1:
            share = percent(row["share"])
            subject = f"Attractor {number}, which {share} of the trajectories reach, is"
        description = _attractor_phrase(attractor, row, found)
        sentences.append(f"{subject} {description}{_leading_exponent_clause(row)}.")
    return sentences


def summary_phrase(found: Principal) -> str:
    """Return what was found in a few words, such as "2 stable equilibria and a limit cycle".

    The functions are counted only if there is no attractor. With neither, the text is empty.
    """
    if found.attractors:
        kinds = [attractor.kind for attractor in found.attractors]
    else:
        kinds = [function.kind for function in found.functions if function.layers]
    phrases = []
    for kind, count in Counter(kinds).items():
        singular, plural = NOUNS[kind]
        phrases.append(f"{count} {plural}" if count > 1 else singular)
    return listed(phrases) if phrases else ""


def _attractor_phrase(attractor: Attractor, row: pd.Series, found: Principal) -> str:
    """Return what completes "The attractor is". `row` is its row in the table of attractors."""
    if attractor.kind == "chaotic":
        return "chaotic"
    if attractor.kind == "equilibrium":
        newest_sample = wrap(attractor.states[0], found.periods)[: found.layout.width]
        if len(newest_sample) > MOST_PRINTED_COORDINATES:
            return "an equilibrium"
        return f"an equilibrium near {state_text(newest_sample.tolist())}"
    period = period_text(row, row["unit"])
    if attractor.kind == "torus":
        return f"a torus, whose strongest tone has a period of {period}"
    if attractor.cycle:
        return f"a limit cycle with a period of {period}"
    return f"a cycle of {round(2 * np.pi / attractor.frequency)} steps"


def _leading_exponent_clause(row: pd.Series) -> str:
    """Return the end of a sentence, on the largest exponent that is not a neutral direction's 0."""
    columns = row.index[row.index.str.fullmatch(r"lyapunov_\d+")]
    nonzero = [column for column in columns if row[column] != 0]
    if not nonzero:
        return ""
    column = nonzero[0]
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    if np.isnan(row[column]) or low < 0 < high:
        return ". How fast it attracts is not known"
    value = with_interval(row[column], low, high, "").replace("-", "−")
    name = LEADING_EXPONENT_NAMES.get(row["kind"], "slowest")
    return f", and its {name} exponent is {value} {rate_unit(row['unit'])}"
