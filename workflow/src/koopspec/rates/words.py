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

SHOWN = 4
NOTHING = "No period or decay time of the system is established."
TRIED = "Exact eigenpairs, limit cycles, noisy cycles, decays and equilibria were tried."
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


def reason_of(outcome: Outcome) -> str:
    return REASONS[outcome.failure].format(error=outcome.error, lag=outcome.lag)


def describe_rates(table: pd.DataFrame) -> list[str]:
    """A sentence for each of the leading eigenvalues and equilibria."""
    if table.empty:
        return [NOTHING]
    sentences = [_eigenvalue(row) for _, row in table[table["source"] == "eigenvalue"].iterrows()]
    fixed = table[table["source"] == "equilibrium"]
    for place, rows in fixed.groupby(fixed["state"].map(place_of), sort=False):
        motions = "; ".join(_motion(row) for _, row in rows.iterrows())
        sentences.append(f"At the equilibrium near {place}, {motions}.")
    more = len(sentences) - SHOWN
    return sentences[:SHOWN] + ([f"The table of rates has {more} more."] if more > 0 else [])


def describe_failures(claims: Exponents, dt: float, layout: Layout) -> list[str]:
    """A sentence for each proposal that failed and, if nothing is named, what might help."""
    sentences = []
    for rejection in claims.rejections():
        if rejection.outcome.failure is Failure.TOO_SLOW:
            what = "the slowest motion"
        else:
            what = timescales_of(rejection.exponent / dt, layout.unit, rough=True)
        sentences.append(f"Not named: {what}, since {reason_of(rejection.outcome)}.")
    if len(claims.exponents):
        return sentences
    return [*(sentences or [TRIED]), _advice(claims, layout)]


def display_rates(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for _, row in table.iterrows():
        source = (
            "eigenvalue" if row["state"] is None else f"equilibrium near {place_of(row['state'])}"
        )
        cycle = ["–"] * 3
        if pd.notna(row["period"]):
            cycle = [period_text(row, row["unit"]), _frequency(row), _damping(row)]
        rows.append((source, *cycle, "sustained" if _is_sustained(row) else _lifetime(row)))
    return pd.DataFrame(
        rows, columns=["Source", "Period", "Frequency", "Damping ratio", "Lifetime"]
    )


def place_of(state: list[float]) -> str:
    shown = (0.0 if abs(value) < 1e-4 else value for value in state)
    return f"({', '.join(f'{value:.3g}' for value in shown)})"


def _advice(claims: Exponents, layout: Layout) -> str:
    failures = {rejection.outcome.failure for rejection in claims.rejections()}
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


def _eigenvalue(row: pd.Series) -> str:
    if pd.isna(row["period"]):
        return "A mode persists." if _is_sustained(row) else f"A mode has a {_lifetime(row)}."
    period = period_text(row, row["unit"])
    if row["combination"]:
        return f"A sustained cycle of {period} is the combination {row['combination']}."
    if _is_sustained(row):
        return f"A sustained cycle of {period}. Its {_modal(row)}."
    if row["noise_driven"] and row["growth_rate_high"] < 0:
        period += ", whose phase wanders,"
    return f"A cycle of {period} has a {_lifetime(row)}. Its {_modal(row)}."


def _is_sustained(row: pd.Series) -> bool:
    return bool(row["growth_rate_low"] <= 0 <= row["growth_rate_high"] and not row["noise_driven"])


def _frequency(row: pd.Series) -> str:
    return f"{1 / row['period']:.4g} {frequency_unit(row['unit'])}"


def _damping(row: pd.Series) -> str:
    if row["growth_rate_low"] <= 0 <= row["growth_rate_high"]:
        return "0"
    return damping_ratio_text(row["growth_rate"], row["period"])


def _modal(row: pd.Series) -> str:
    is_damped = not (_is_sustained(row) or row["noise_driven"])
    return (
        f"frequency is {_frequency(row)}" + f", and its damping ratio {_damping(row)}" * is_damped
    )


def _motion(row: pd.Series) -> str:
    if pd.isna(row["period"]):
        return "a small perturbation " + (
            "persists" if _is_sustained(row) else f"has a {_lifetime(row)}"
        )
    period = period_text(row, row["unit"])
    return f"small oscillations have a period of {period} (their {_modal(row)})"


def _lifetime(row: pd.Series) -> str:
    rate = min(row["growth_rate"], 0) if row["noise_driven"] else row["growth_rate"]
    name = lifetime_name(rate, loses_phase=row["noise_driven"] and pd.notna(row["period"]))
    time = lifetime_text(rate, row["growth_rate_low"], row["growth_rate_high"], row["unit"])
    return f"{name} of {time}"
