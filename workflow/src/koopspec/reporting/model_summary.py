"""Say in plain words what a model does show. Periods and decay times come from its rates alone."""

import numpy as np
import pandas as pd

from koopspec.forecasting.noise import describe_noise
from koopspec.koopman.ranking import ranked
from koopspec.model import Model
from koopspec.rates.words import describe_failures, describe_rates
from koopspec.reporting.runs import eigenvalue_text


def display(table: pd.DataFrame) -> pd.DataFrame:
    """The ranked eigenvalues as text."""
    rows = ranked(table)

    def numbers(values: pd.Series, form: str) -> list[str]:
        return [format(each, form) if np.isfinite(each) else "–" for each in values]

    columns = {
        "Eigenvalue": [
            eigenvalue_text(complex(r.real, r.imag), r.paired) for r in rows.itertuples()
        ],
        "Trusted": ["yes" if each else "no" for each in rows["trusted"]],
        "Confirmed": [
            "not tested" if pd.isna(each) else "yes" if each else "no" for each in rows["confirmed"]
        ],
        "Residual": numbers(rows["residual"], ".2g"),
        "Upper bound": numbers(rows["residual_upper"], ".2g"),
        "Without noise": numbers(rows["eigenpair_error"], ".2g"),
        "Variance": numbers(rows["variance_share"], ".1%"),
    }
    return pd.DataFrame(columns, rows.index)


def verdict(model: Model) -> list[str]:
    """The forecast's skill, the rates, and the count of trusted eigenvalues."""
    rows = ranked(model.table())
    if rows.empty:
        return ["The dictionary holds nothing but the constant on these data."]
    several = ""
    if rows["confirmed"].notna().all():
        passed = rows["confirmed"].sum() or "none"
        several = f", and {passed} passed the multi-step (Chapman–Kolmogorov) test"
    count = (
        f"Of {len(rows)} modes, {rows['trusted'].sum() or 'none'} have a residual under "
        f"{model.training.tolerance:g} on data that the fit never saw{several}."
    )
    noise = describe_noise(model.forecaster.step)
    return [_skill(model), *describe_rates(model.rates()), count, *noise]


def headline(model: Model, gist: str) -> str:
    """One line: what was found of the system, in a few words, and how many modes are trusted."""
    rows = ranked(model.table())
    trusted = f"{rows['trusted'].sum() or 'none'} of {len(rows)} modes trusted."
    line = f"{gist}; {trusted}" if gist else trusted
    return line[0].upper() + line[1:]


def remarks(model: Model) -> list[str]:
    """The rates that failed their test, and why no mode is trusted, if none is."""
    rows = ranked(model.table())
    failures = describe_failures(model.known_claims, model.dt, model.layout)
    return failures if rows.empty or rows["trusted"].any() else [*failures, _why_none(rows.iloc[0])]


def _skill(model: Model) -> str:
    assert model.skill is not None
    (ours, linear, mean), useful = model.skill.errors, model.skill.useful_steps
    if model.forecaster.method == "linear model":
        return (
            "The forecast is the linear model's, which did best on validation runs. On held-out "
            f"data it beats the mean for {np.cumprod(ours < mean).sum()} of {len(ours)} steps."
        )
    start = f"The {model.forecaster.method} did best on validation runs. On held-out data its "
    start += "forecast beats"
    if useful == len(ours) > 1:
        return f"{start} the mean and the best linear model for all {useful} steps that were tried."
    if useful:
        steps = "one step" if useful == 1 else f"{useful} steps"
        return f"{start} the mean and the best linear model for {steps}."
    rival = "does not beat the best linear model"
    if linear.max() < 1e-6:
        rival += ", which is exact here"
    elif ahead := np.cumprod((ours < linear)[::-1]).sum():
        rival = f"beats the best linear model from step {len(ours) - ahead + 1} on"
    return (
        f"{start} the mean for {np.cumprod(ours < mean).sum()} of the {len(ours)} steps that were "
        f"tried. It {rival}."
    )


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
