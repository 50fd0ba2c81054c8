"""Say in plain words what a model's residuals, and its test over several steps, do show."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from koopspec.models.ranking import ranked
from koopspec.modes.words import with_interval

NOTABLE_SHARE = 0.01
NAMED = 4


def display(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """The ranked eigenvalues as text."""
    rows = ranked(table)

    def judged(row: pd.Series) -> str:
        vague = row["frequency"] != 0 and not row["resolved"]
        return "no" if not row["trusted"] else "yes, but not its period" if vague else "yes"

    def value(row: pd.Series) -> str:
        sign = "±" if row["paired"] else "+" if row["imag"] > 0 else "−"
        return f"{row['real']:.4f}" + f" {sign} {abs(row['imag']):.4f}i" * bool(row["frequency"])

    def numbers(values: pd.Series, form: str) -> list[str]:
        return [format(each, form) if np.isfinite(each) else "–" for each in values]

    suffix = f" ({unit})" if unit else ""
    decays = (-1 / rows["growth_rate"]).where(rows["growth_rate"] < -1e-9)
    columns = {
        f"Period{suffix}": numbers(rows["period"], ".5g"),
        f"Decay time{suffix}": numbers(decays, ".3g"),
        "Trusted": [judged(row) for _, row in rows.iterrows()],
        "Confirmed": [
            "not tested" if pd.isna(each) else "yes" if each else "no" for each in rows["confirmed"]
        ],
        "Residual": numbers(rows["residual"], ".2g"),
        "Upper bound": numbers(rows["residual_upper"], ".2g"),
        "Without noise": numbers(rows["eigenpair_error"], ".2g"),
        "Variance": numbers(rows["variance_share"], ".1%"),
        "Eigenvalue": [value(row) for _, row in rows.iterrows()],
    }
    return pd.DataFrame(columns, rows.index)


def verdict(table: pd.DataFrame, tolerance: float, unit: str) -> list[str]:
    """Sentences, of which the first is the headline."""
    rows = ranked(table)
    if rows.empty:
        return ["The dictionary holds nothing but the constant on these data."]
    trusted, tested = rows[rows["trusted"]], rows["confirmed"].notna().all()
    confirmed = rows[rows["confirmed"].astype(bool)] if tested else rows[:0]
    several = f", and {len(confirmed) or 'none'} kept to their eigenvalue over several steps"
    sentences = [
        f"Of {len(rows)} modes, {len(trusted) or 'none'} kept a residual under {tolerance:g} on "
        f"data that the fit never saw{several * bool(tested)}.",
        *_confirmed_times(confirmed, unit),
        *(_trusted_periods(trusted, unit) if len(trusted) else [_why_none(rows.iloc[0])]),
    ]
    if not tested:
        sentences.append(
            "The model was not tested over several steps: it was stored by an earlier version, or "
            "its held-out pairs do not follow one another for long enough."
        )
    return sentences


def listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _confirmed_times(rows: pd.DataFrame, unit: str) -> list[str]:
    def interval(rate: float, margin: float) -> str:
        longest = 1 / (rate - margin) if rate > margin else np.inf
        return with_interval(1 / rate, 1 / (rate + margin), longest, unit)

    def dies(row: pd.Series) -> bool:
        return bool(-row["growth_rate"] > max(1.001 * row["growth_rate_error"], 1e-9))

    def life(row: pd.Series) -> str:
        return interval(-row["growth_rate"], row["growth_rate_error"])

    # A turn that its own interval cannot tell from none is no period.
    turning = rows["frequency"].abs() > rows["frequency_error"]
    still = rows[~turning].sort_values("growth_rate", ascending=False)
    decays = [life(row) for _, row in _distinct(still, "growth_rate").iterrows() if dies(row)]
    cycles = [
        interval(abs(row["frequency"]), row["frequency_error"])
        + (f" with a decay time of {life(row)}" if dies(row) and not row["trusted"] else "")
        for _, row in _distinct(_notable(rows[turning]), "period").iterrows()
    ]
    named = {"decay time": decays, "eigenvalue's period": cycles}
    return [
        f"Confirmed {kind if len(texts) == 1 else _plural(kind)}, with 95% intervals: "
        f"{'; '.join(texts[:NAMED])}{f'; and {len(texts) - NAMED} more' * (len(texts) > NAMED)}."
        for kind, texts in named.items()
        if texts
    ]


def _plural(kind: str) -> str:
    return kind.replace("'s", "s'") + "s"


def _trusted_periods(trusted: pd.DataFrame, unit: str) -> list[str]:
    periodic = trusted[trusted["resolved"]]
    refuted = ~periodic["confirmed"].astype("boolean").fillna(True).to_numpy(bool)
    named, sentences = _distinct(_notable(periodic[~refuted]), "period")[:NAMED], []
    if len(periodic):
        sentences.append(
            "A small residual places an eigenvalue near the operator's spectrum. That can fill the "
            "whole circle, as it does for a pendulum or for noise seen through many delays, so it "
            "shows no cycle: find_modes says which cycles a record holds."
        )
    if len(named):
        periods = f"{listed([f'{period:.4g}' for period in named['period']])} {unit}".strip()
        sentences.append(
            f"The strongest trusted eigenvalues turn with the period{'s' * (len(named) > 1)} "
            f"{periods}."
        )
    # On stationary data ‖𝒦φ‖ = ‖φ‖, so a residual is at least λ's distance from the unit circle.
    if (abs(1 - np.hypot(named["real"], named["imag"])) > named["residual_upper"] + 1e-9).any():
        sentences.append(
            "Some of these modes grow or decay by more than their residual, so the data are "
            "transient. A residual then places λ in the pseudospectrum, which can reach far from "
            "the true eigenvalues: believe those that stay put when the size or seed changes."
        )
    if len(periodic) < (trusted["frequency"] != 0).sum():
        sentences.append(
            "Some trusted modes turn less in one step than their residual, so their period is not "
            "established. A longer time step, such as a larger --lag, would test them harder."
        )
    return sentences


def _why_none(best: pd.Series) -> str:
    modulus = np.hypot(best["real"], best["imag"])
    floor = np.sqrt(max(1 - modulus**2, 0))
    cause = (
        "That is about what was found, so the mode may well be real and driven by noise."
        if best["residual"] < 1.25 * floor and modulus > 0.5
        else "Little of that mode survives a step: at this time step the data look like noise."
        if modulus <= 0.5
        else "It does worse than that: the data are too few, change over time, or need delays."
    )
    return (
        f"The best mode has a residual of {best['residual']:.2g}. A residual counts all that one "
        "step cannot predict, noise included: in noisy, stationary data even a true mode has one "
        f"near √(1 − |λ|²), here {floor:.2g}. {cause}"
    )


def _notable(rows: pd.DataFrame) -> pd.DataFrame:
    """Faint eigenfunctions are mostly products of the strong ones."""
    strong = rows[rows["variance_share"] >= NOTABLE_SHARE]
    return strong if len(strong) else rows


def _distinct(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """The first of each set of rows whose values agree to 0.2%."""
    values = rows[column].to_numpy()
    return rows[~np.tril(np.isclose(values[:, None], values, 2e-3, 0), -1).any(axis=1)]
