"""Rank eigenvalues, and say in plain words what can be trusted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

NOTABLE_SHARE = 0.01


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Trusted eigenvalues by variance, then the rest by residual.

    A conjugate pair has one row, and the constant none. `resolved` says whether the residual's
    bound keeps an eigenvalue clear of the positive real axis, where nothing oscillates.
    """
    values = table["real"] + 1j * table["imag"]
    constant = (
        (abs(values - 1) < 1e-7) & (table["residual"] < 1e-7) & (table["variance_share"] < 1e-9)
    )
    rows = table[(table["imag"] >= 0) & ~constant]
    clearance = np.where(rows["real"] > 0, rows["imag"], np.hypot(rows["real"], rows["imag"]))
    rows = rows.assign(
        variance_share=(rows["variance_share"] * np.where(rows["imag"] > 0, 2, 1)).clip(upper=1),
        resolved=(rows["frequency"] != 0) & (rows["residual_upper"] < clearance),
    )
    share = np.where(rows["trusted"], rows["variance_share"].round(3), 0)
    return rows.iloc[np.lexsort((rows["residual_upper"], -share, ~rows["trusted"]))]


def display(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """The ranked eigenvalues as text."""
    rows = ranked(table)

    def judged(row: pd.Series) -> str:
        vague = row["frequency"] != 0 and not row["resolved"]
        return "no" if not row["trusted"] else "yes, but not its period" if vague else "yes"

    columns = {
        f"Period ({unit})" if unit else "Period": [
            "–" if np.isinf(p) else f"{p:.5g}" for p in rows["period"]
        ],
        "Trusted": [judged(row) for _, row in rows.iterrows()],
        "Residual": [f"{value:.2g}" for value in rows["residual"]],
        "Upper bound": [f"{value:.2g}" for value in rows["residual_upper"]],
        "Variance": [f"{value:.1%}" for value in rows["variance_share"]],
        "Growth rate": [f"{value:.2g}" for value in rows["growth_rate"]],
        "Eigenvalue": [
            f"{a:.4f} ± {b:.4f}i" if b else f"{a:.4f}" for a, b in rows[["real", "imag"]].to_numpy()
        ],
    }
    return pd.DataFrame(columns, rows.index)


def verdict(table: pd.DataFrame, tolerance: float, unit: str) -> list[str]:
    """Sentences, of which the first is the headline."""
    rows = ranked(table)
    trusted = rows[rows["trusted"]]
    if rows.empty:
        return ["The dictionary holds nothing but the constant on these data."]
    if trusted.empty:
        return _nothing_passes(rows.iloc[0], tolerance, unit)
    periodic = trusted[trusted["resolved"]]
    notable = periodic[periodic["variance_share"] >= NOTABLE_SHARE]
    named = (periodic if notable.empty else notable)[:5]
    if named.empty:
        sentences = ["No period is established, though some slow modes can be trusted."]
    else:
        periods = _listed([f"{period:.4g}" for period in named["period"]])
        subject = "The period" if len(named) == 1 else "The periods"
        sentences = [f"{subject} {f'{periods} {unit}'.strip()} can be trusted."]
    sentences.append(
        f"Of {len(rows)} modes, {len(trusted)} kept a residual under {tolerance:g} on data that "
        f"the fit never saw, and {len(rows) - len(trusted)} did not. A conjugate pair counts once, "
        "and the constant not at all."
    )
    # On stationary data ‖𝒦φ‖ = ‖φ‖, so a residual is at least λ's distance from the unit circle.
    if (abs(1 - np.hypot(named["real"], named["imag"])) > named["residual_upper"] + 1e-9).any():
        sentences.append(
            "Some of these modes grow or decay by more than their residual, so the data are "
            "transient. A residual then places λ in the pseudospectrum, which can reach far from "
            "the true eigenvalues: believe the periods that stay put when the size or seed changes."
        )
    if not notable.empty and len(periodic) > len(notable):
        sentences.append(
            f"Trusted periods that each explain under {NOTABLE_SHARE:.0%} of the variance "
            f"({len(periodic) - len(notable)} here) are often harmonics and combinations: products "
            "of eigenfunctions are eigenfunctions too."
        )
    if len(periodic) < (trusted["frequency"] != 0).sum():
        sentences.append(
            "Some trusted modes turn less in one step than their residual, so their period is not "
            "established. A longer time step would test them harder."
        )
    return sentences


def enso_verdict(skill: pd.DataFrame) -> str:
    """How much of the gain over the linear inverse model is owed to the network."""
    rmse = skill.pivot(index="lead", columns="model", values="rmse")
    rmse = rmse[rmse.index.isin([1, 3, 6, 12])]
    changes = {
        model: _listed([f"{change:+.0%}" for change in rmse[model] / rmse["lim"] - 1])
        for model in ("shared", "linear")
    }
    return (
        f"At leads of {_listed([str(lead) for lead in rmse.index])} months, the RMSE of shared "
        f"differs from the linear inverse model's by {changes['shared']}. A linear model with the "
        f"same lags and seasonal terms gives {changes['linear']}: that much is owed to the inputs, "
        "and not to the network."
    )


def _nothing_passes(best: pd.Series, tolerance: float, unit: str) -> list[str]:
    modulus = np.hypot(best["real"], best["imag"])
    floor = np.sqrt(max(1 - modulus**2, 0))
    kind = f"period {best['period']:.4g} {unit}".strip() if best["frequency"] else "no oscillation"
    cause = (
        "That is about what was found, so the mode may well be real and driven by noise."
        if best["residual"] < 1.25 * floor and modulus > 0.5
        else "Little of that mode survives a step: at this time step the data look like noise."
        if modulus <= 0.5
        else "It does worse than that: the data are too few, change over time, or need delays."
    )
    return [
        f"No eigenvalue but the constant passes the tolerance of {tolerance:g}.",
        f"The best has {kind}, and a held-out residual of {best['residual']:.2g}.",
        "A residual counts all that one step cannot predict, noise included: in noisy, stationary "
        f"data even a true mode has a residual near √(1 − |λ|²), here {floor:.2g}. {cause}",
        "The table ranks all modes by the upper bound of their residual.",
    ]


def _listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
