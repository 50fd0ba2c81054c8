"""Say in plain words what a model does show. Periods and decay times come from its rates alone."""

import numpy as np
import pandas as pd

from koopspec.forecasting.noise import describe_noise
from koopspec.koopman.ranking import ranked
from koopspec.model import Model
from koopspec.rates.words import describe_failures, describe_rates
from koopspec.reporting.runs import eigenvalue_text

EXACT_FORECAST_ERROR = 1e-6
"""In standard deviations. A linear model whose error stays under this is called exact."""
NOISE_LIKE_MODULUS = 0.5
"""A mode that loses half its amplitude or more in one step is hard to tell from white noise."""
NOISE_FLOOR_FACTOR = 1.25
"""A residual within this factor of what noise alone would cause is put down to noise."""


def display_eigenvalues(table: pd.DataFrame) -> pd.DataFrame:
    """Return a model's table as text, most reliable first. Each row keeps its label."""
    modes = ranked(table)
    eigenvalues = [
        eigenvalue_text(complex(mode.real, mode.imag), mode.paired) for mode in modes.itertuples()
    ]
    columns = {
        "Eigenvalue": eigenvalues,
        "Trusted": [_outcome_text(passed) for passed in modes["trusted"]],
        "Confirmed": [_outcome_text(passed) for passed in modes["confirmed"]],
        "Residual": _formatted(modes["residual"], ".2g"),
        "Upper bound": _formatted(modes["residual_upper"], ".2g"),
        "Without noise": _formatted(modes["eigenpair_error"], ".2g"),
        "Variance": _formatted(modes["variance_share"], ".1%"),
    }
    return pd.DataFrame(columns, modes.index)


def _outcome_text(passed: bool | None) -> str:
    if pd.isna(passed):
        return "not tested"
    return "yes" if passed else "no"


def _formatted(values: pd.Series, format_spec: str) -> list[str]:
    return [format(value, format_spec) if np.isfinite(value) else "–" for value in values]


def verdict(model: Model) -> list[str]:
    """Return sentences on the forecast's skill, the rates, the trusted modes and any noise."""
    modes = ranked(model.table())
    if modes.empty:
        return ["The dictionary holds nothing but the constant on these data."]
    return [
        _describe_skill(model),
        *describe_rates(model.rates()),
        _describe_mode_counts(modes, model.training.tolerance),
        *describe_noise(model.forecaster.step),
    ]


def headline(model: Model, gist: str) -> str:
    """Return one line: the `gist` of what was found of the system, and the trusted modes' count."""
    modes = ranked(model.table())
    trusted = modes["trusted"].sum()
    verb = "is" if trusted == 1 else "are"
    line = f"{trusted or 'none'} of {len(modes)} modes {verb} trusted."
    if gist:
        line = f"{gist}; {line}"
    return line[0].upper() + line[1:]


def remarks(model: Model) -> list[str]:
    """Return sentences on the rates that failed their test and, if no mode is trusted, on why."""
    modes = ranked(model.table())
    failures = describe_failures(model.known_exponents, model.dt, model.layout)
    if modes.empty or modes["trusted"].any():
        return failures
    return [*failures, _explain_why_none_is_trusted(modes.iloc[0])]


def _describe_mode_counts(modes: pd.DataFrame, tolerance: float) -> str:
    """Return the sentence on how many modes are trusted and, if they were tested, confirmed."""
    trusted = modes["trusted"].sum()
    verb = "has" if trusted == 1 else "have"
    sentence = (
        f"Of {len(modes)} modes, {trusted or 'none'} {verb} a residual under {tolerance:g} on data "
        "that the fit never saw"
    )
    if modes["confirmed"].notna().all():
        confirmed = modes["confirmed"].sum() or "none"
        sentence += f", and {confirmed} passed the multi-step (Chapman–Kolmogorov) test"
    return f"{sentence}."


def _describe_skill(model: Model) -> str:
    """Return sentences on how far ahead the forecast beats the mean and a linear model."""
    assert model.skill is not None
    errors, linear_errors, errors_of_mean = model.skill.errors
    steps_tried = len(errors)
    steps_beating_mean = _count_leading(errors < errors_of_mean)
    steps_beating_both = model.skill.useful_steps
    if model.forecaster.method == "linear model":
        return (
            "Forecasts use the linear model, which did best on the validation runs. On held-out "
            f"data they beat the data's mean for {steps_beating_mean} of the {steps_tried} steps "
            "that were tried."
        )

    opening = (
        f"Forecasts use the {model.forecaster.method}, which did best on the validation runs. On "
        "held-out data they beat the data's mean"
    )
    if steps_beating_both == 0:
        return (
            f"{opening} for {steps_beating_mean} of the {steps_tried} steps that were tried. "
            f"{_compare_with_linear_model(errors, linear_errors)}"
        )
    if steps_beating_both == 1:
        horizon = "one step"
    elif steps_beating_both == steps_tried:
        horizon = f"all {steps_tried} steps that were tried"
    else:
        horizon = f"{steps_beating_both} steps"
    return f"{opening} and the best linear model for {horizon}."


def _compare_with_linear_model(errors: np.ndarray, linear_errors: np.ndarray) -> str:
    """Return a sentence on whether a forecast beats the linear model from some lead onwards."""
    if linear_errors.max() < EXACT_FORECAST_ERROR:
        return "They do not beat the best linear model, which is exact here."
    last_steps_won = _count_leading((errors < linear_errors)[::-1])
    if last_steps_won:
        first_step_won = len(errors) - last_steps_won + 1
        return f"They beat the best linear model from step {first_step_won} onwards."
    return "They do not beat the best linear model."


def _count_leading(flags: np.ndarray) -> int:
    """Return how many flags are true before the first false one."""
    return int(np.logical_and.accumulate(flags).sum())


def _explain_why_none_is_trusted(best_mode: pd.Series) -> str:
    """Return sentences that compare the best residual with the one that noise alone would cause."""
    residual = best_mode["residual"]
    modulus = np.hypot(best_mode["real"], best_mode["imag"])
    # In stationary data, noise must restore the share 1 − |λ|² of the variance at each step.
    noise_floor = np.sqrt(max(1 - modulus**2, 0))
    if modulus <= NOISE_LIKE_MODULUS:
        cause = "This mode decays by half or more in one time step, so the data look like noise."
    elif residual < NOISE_FLOOR_FACTOR * noise_floor:
        cause = "Its residual is not much larger, so the mode may well be real and driven by noise."
    else:
        cause = (
            "Its residual is larger than noise can explain. The data may be too few, may change "
            "over time, or may need delay coordinates."
        )
    return (
        f"The best mode has a residual of {residual:.2g}. A residual includes the noise that "
        "enters in one step, so in noisy, stationary data even a true mode has a residual near "
        f"√(1 − |λ|²), which for this mode is {noise_floor:.2g}. {cause}"
    )
