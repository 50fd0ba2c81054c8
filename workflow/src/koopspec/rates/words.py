"""The table of rates in plain words, with what was proposed and failed."""

import pandas as pd

from koopspec.koopman.lag_test import Failure, Outcome
from koopspec.quantities.phrases import (
    damping_ratio_text,
    lifetime_name,
    lifetime_text,
    period_text,
    timescales_of,
)
from koopspec.quantities.units import frequency_unit
from koopspec.rates.exponents import Exponents
from koopspec.snapshots.layout import Layout

MOST_SENTENCES = 4
"""The eigenvalues and equilibria that are described. The rest are left to the table."""
SMALLEST_COORDINATE = 1e-4
"""An equilibrium's coordinate below this is printed as 0."""
NOTHING_FOUND = "No period or decay time of the system is established."
WHAT_WAS_TRIED = "Exact eigenpairs, limit cycles, noisy cycles, decays and equilibria were tried."
REASONS = {
    Failure.TOO_SHORT: "the paths are too short to test it",
    Failure.NOISE: "its function cannot be told from noise",
    Failure.CORRELATION: "its function's autocorrelation misses λᵏ by {error:.2f} at k = {lag}",
    Failure.PREDICTABLE: "its function strays from λᵏ by {error:.2f} at k = {lag}, and the state "
    "predicts how",
    Failure.TOO_SLOW: "it is too slow for a record of this length to measure",
    Failure.UNRESOLVED: "the data do not resolve it",
    Failure.NOT_RANDOM: "what its function loses is deterministic, as in chaos or a band of "
    "frequencies",
    Failure.UNSTABLE: "it moves with the number of delays",
    Failure.CHAOTIC: "the motion is chaotic, and its phase wanders",
}


def describe_rates(table: pd.DataFrame) -> list[str]:
    """Return a sentence for each of the leading eigenvalues and equilibria in a table of rates."""
    if table.empty:
        return [NOTHING_FOUND]
    eigenvalues = table[table["source"] == "eigenvalue"]
    sentences = [_eigenvalue_sentence(row) for _, row in eigenvalues.iterrows()]
    equilibria = table[table["source"] == "equilibrium"]
    for state, rows in equilibria.groupby(equilibria["state"].map(state_text), sort=False):
        motions = "; ".join(_small_motion_clause(row) for _, row in rows.iterrows())
        sentences.append(f"At the equilibrium near {state}, {motions}.")
    left_out = len(sentences) - MOST_SENTENCES
    if left_out > 0:
        return [*sentences[:MOST_SENTENCES], f"The table of rates has {left_out} more."]
    return sentences


def describe_failures(exponents: Exponents, dt: float, layout: Layout) -> list[str]:
    """Return a sentence for each rejected exponent and, if none was accepted, one of advice."""
    sentences = []
    for rejection in exponents.rejections():
        if rejection.outcome.failure is Failure.TOO_SLOW:
            subject = "the slowest motion"
        else:
            subject = timescales_of(rejection.value / dt, layout.unit, rough=True)
        sentences.append(f"Not named: {subject}, since {reason_of(rejection.outcome)}.")
    if exponents.accepted():
        return sentences
    if not sentences:
        sentences.append(WHAT_WAS_TRIED)
    return [*sentences, _advice(exponents, layout)]


def display_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of rates as text for a reader, with units and intervals in its cells."""
    rows = []
    for _, row in table.iterrows():
        source = "eigenvalue"
        if row["state"] is not None:
            source = f"equilibrium near {state_text(row['state'])}"
        oscillation = ["–", "–", "–"]
        if pd.notna(row["period"]):
            oscillation = [period_text(row, row["unit"]), _frequency_text(row), _damping_text(row)]
        lifetime = "sustained" if _is_sustained(row) else _lifetime_phrase(row)
        rows.append((source, *oscillation, lifetime))
    return pd.DataFrame(
        rows, columns=["Source", "Period", "Frequency", "Damping ratio", "Lifetime"]
    )


def reason_of(outcome: Outcome) -> str:
    """Return a clause that says why an exponent failed its test."""
    return REASONS[outcome.failure].format(error=outcome.error, lag=outcome.lag)


def state_text(state: list[float]) -> str:
    """Return a state to three figures, such as "(-1, 0)"."""
    values = [0.0 if abs(value) < SMALLEST_COORDINATE else value for value in state]
    return "(" + ", ".join(f"{value:.3g}" for value in values) + ")"


def _advice(exponents: Exponents, layout: Layout) -> str:
    """Return what might help where no exponent was accepted, given how the proposals failed."""
    failures = {rejection.outcome.failure for rejection in exponents.rejections()}
    if failures & {Failure.NOT_RANDOM, Failure.PREDICTABLE, Failure.CHAOTIC}:
        return (
            "Chaos and orbits of many periods have no rates but those of their equilibria. "
            "Otherwise a richer dictionary, or runs that come near an equilibrium, may help."
        )
    if not layout.delays and not failures & {Failure.TOO_SLOW, Failure.TOO_SHORT}:
        return 'If these columns are not the whole state, delays="auto" may help.'
    if layout.delays and failures & {Failure.TOO_SHORT, Failure.UNRESOLVED, Failure.UNSTABLE}:
        return f"Longer runs may help, or fewer delays than these {layout.delays}."
    return "A longer record may help."


def _eigenvalue_sentence(row: pd.Series) -> str:
    """Return what a row says of a mode or a cycle of the whole system."""
    if pd.isna(row["period"]):
        if _is_sustained(row):
            return "A mode neither grows nor decays."
        return f"A mode has a {_lifetime_phrase(row)}."
    period = period_text(row, row["unit"])
    if row["combination"]:
        return f"A sustained cycle of {period} is the combination {row['combination']}."
    if _is_sustained(row):
        return f"A sustained cycle of {period}. {_frequency_clause(row, 'Its')}."
    if row["noise_driven"] and row["growth_rate_high"] < 0:
        period += ", whose phase wanders,"
    return f"A cycle of {period} has a {_lifetime_phrase(row)}. {_frequency_clause(row, 'Its')}."


def _small_motion_clause(row: pd.Series) -> str:
    """Return what a row says of small motions about an equilibrium."""
    if pd.notna(row["period"]):
        period = period_text(row, row["unit"])
        return f"small oscillations have a period of {period} ({_frequency_clause(row, 'their')})"
    if _is_sustained(row):
        return "a small perturbation neither grows nor decays"
    return f"a small perturbation has a {_lifetime_phrase(row)}"


def _is_neutral(row: pd.Series) -> bool:
    return bool(row["growth_rate_low"] <= 0 <= row["growth_rate_high"])


def _is_sustained(row: pd.Series) -> bool:
    return _is_neutral(row) and not row["noise_driven"]


def _frequency_text(row: pd.Series) -> str:
    return f"{1 / row['period']:.4g} {frequency_unit(row['unit'])}"


def _damping_text(row: pd.Series) -> str:
    return "0" if _is_neutral(row) else damping_ratio_text(row["growth_rate"], row["period"])


def _frequency_clause(row: pd.Series, whose: str) -> str:
    """Return "Its frequency is 2 Hz", and then the damping ratio of a free, damped oscillation."""
    clause = f"{whose} frequency is {_frequency_text(row)}"
    if _is_sustained(row) or row["noise_driven"]:
        return clause
    return f"{clause}, and {whose.lower()} damping ratio {_damping_text(row)}"


def _lifetime_phrase(row: pd.Series) -> str:
    """Return a phrase such as "decay time of 10 ± 1 days"."""
    rate = row["growth_rate"]
    if row["noise_driven"]:  # A motion that noise keeps up cannot grow, though its estimate may.
        rate = min(rate, 0)
    name = lifetime_name(rate, loses_phase=row["noise_driven"] and pd.notna(row["period"]))
    time = lifetime_text(rate, row["growth_rate_low"], row["growth_rate_high"], row["unit"])
    return f"{name} of {time}"
