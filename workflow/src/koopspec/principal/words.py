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
MOST_COORDINATES = 4
"""An equilibrium's place is given only if it takes no more numbers than this."""


def describe_attractors(found: Principal) -> list[str]:
    """A sentence for each, after one for them all if they are several."""
    table = attractor_table(found.attractors, found.dt, found.layout.unit)
    sentences = [f"The system has {gist_of(found)}."] if len(table) > 1 else []
    for number, (_, row) in enumerate(table.iterrows()):
        subject = "The attractor is"
        if len(table) > 1:
            share = percent(row["share"])
            subject = f"Attractor {number}, which {share} of the trajectories reach, is"
        what = _what(found.attractors[number], row, found)
        sentences.append(f"{subject} {what}{_leading_exponent(row)}.")
    return sentences


def gist_of(found: Principal) -> str:
    """What was found, as a few words such as "2 equilibria and a limit cycle"; or nothing."""
    kinds = [attractor.kind for attractor in found.attractors]
    kinds = kinds or [function.kind for function in found.functions if function.layers]
    phrases = [
        f"{count} {NOUNS[kind][1]}" if count > 1 else NOUNS[kind][0]
        for kind, count in Counter(kinds).items()
    ]
    return listed(phrases) if phrases else ""


def _what(attractor: Attractor, row: pd.Series, found: Principal) -> str:
    if attractor.kind == "chaotic":
        return "chaotic"
    if attractor.kind == "equilibrium":
        sample = wrap(attractor.states[0], found.periods)[: found.layout.width]
        place = f" near {state_text(sample.tolist())}" if len(sample) <= MOST_COORDINATES else ""
        return f"an equilibrium{place}"
    period = period_text(row, row["unit"])
    if attractor.kind == "torus":
        return f"a torus, whose strongest tone has a period of {period}"
    if attractor.cycle:
        return f"a limit cycle with a period of {period}"
    return f"a cycle of {round(2 * np.pi / attractor.frequency)} steps"


def _leading_exponent(row: pd.Series) -> str:
    """The largest that is not a neutral direction's 0, as the end of a sentence."""
    names = row.index[row.index.str.fullmatch(r"lyapunov_\d+")]
    name = next((name for name in names if row[name] != 0), None)
    if name is None:
        return ""
    if np.isnan(row[name]) or row[f"{name}_low"] < 0 < row[f"{name}_high"]:
        return ". How fast it attracts is not known"
    value = with_interval(row[name], row[f"{name}_low"], row[f"{name}_high"], "").replace("-", "−")
    what = {"cycle": "slowest Floquet", "chaotic": "largest Lyapunov"}.get(row["kind"], "slowest")
    return f", and its {what} exponent is {value} {rate_unit(row['unit'])}"
