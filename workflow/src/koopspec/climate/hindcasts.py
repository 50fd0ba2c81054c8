"""Niño 3.4 forecasts from a rolling origin. Each window learns everything from its own past."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.climate.engine import Fold, Monthly, Recipe, blocked_folds, forecast
from koopspec.climate.eofs import anomalies, eofs, month_numbers, on_every_month
from koopspec.climate.nino import nino34
from koopspec.errors import InputError

FIRST_ORIGIN = 240
"""The months that the first window is fitted on. Twenty years hold about five events."""

REFIT_EVERY = 24
"""The months for which one window's models serve, since a refit for each origin is too slow."""

MAX_TRAINING_MONTHS = 480
"""Older months are left out of a window, which bounds its cost and the drift of its climate."""

RECENT_MONTHS = 48
"""The months of the observed index that are kept, to be shown before the outlook."""

LEADING_PCS = 3
"""Only so many PCs get seasonal terms and running means, to keep the features few."""

MIN_INDEX_COVERAGE = 0.5
"""The fraction of a window's training months that each further index must cover."""

GAINS = (0.1, 0.3)
"""The scales that are tried for the learned functions. The ridge shrinks smaller ones more."""

MIN_IMPROVEMENT = 0.05
"""The fraction of the error that the network must remove. A few years cannot show a smaller one."""

NETWORK_TRAINING_FRACTION = 0.7
"""The network learns on this first part of a window, and the rest decides whether it helps."""

RIDGES = (0.005, 0.02, 0.08)
"""The ridges that are tried: the standard one, a quarter of it, and four times it."""

RUNNING_MEANS = ((), (6,), (12,), (6, 12, 24))
"""The sets of running means that are tried, in months. They stand for the ocean's memory."""

STANDARD_RECIPES = [
    Recipe(lags=1, seasonal=True, ridge=0.02, means=means, lifted=False) for means in RUNNING_MEANS
]
"""These are averaged in whatever cross-validation prefers, if the window is long enough."""

RECIPES = [
    Recipe(lags, seasonal, ridge, means, lifted=False)
    for ridge, lags, seasonal, means in product(RIDGES, (0, 1), (False, True), RUNNING_MEANS)
]
"""The candidates of each window's cross-validation."""

Learner = Callable[[Monthly, np.ndarray], np.ndarray]
"""From a record, and a mask of the months to learn on, to functions of its PCs for every month."""


def rolling(
    field: xr.DataArray,
    pcs: int,
    leads: int,
    learner: Learner,
    max_missing: float = 0.1,
    indices: xr.DataArray | None = None,
) -> xr.Dataset:
    """Return every model's hindcasts of Niño 3.4, and its forecast from the last month.

    A hindcast is a forecast from a past month, its origin, by models that were fitted on no later
    month. They are fitted again every `REFIT_EVERY` months, each time on a window of the months
    before.

    Args:
        field: Monthly SST, (time, lat, lon).
        pcs: How many PCs to forecast from.
        leads: How many months ahead to forecast.
        learner: Trains the network of the model "shared".
        max_missing: The fraction of months in which a cell may be missing and still be used.
        indices: Further monthly predictors, (time, index).

    Returns:
        `forecast` (model, origin, lead) and `observed` (origin, lead); `gain` (origin), the weight
        that each window gave to the network; `outlook` (model, lead), from `last_month`, by a
        window that ends there; and `recent`, the index that leads up to it.
    """
    months = month_numbers(field["time"])
    # A window is fitted on the months before its cutoff. The last window gives only the outlook.
    cutoffs = [*range(months[0] + FIRST_ORIGIN, months[-1] + 1, REFIT_EVERY), months[-1] + 1]
    results = []
    for cutoff in cutoffs:
        first_month = cutoff - MAX_TRAINING_MONTHS
        # The window runs on past the cutoff, to hold its origins and the months that they forecast.
        in_window = (months >= first_month) & (months < cutoff + REFIT_EVERY + leads)
        window = _window_record(field[in_window], cutoff, pcs, max_missing, indices)
        months_since_fit = window.months - (cutoff - 1)
        origins = np.flatnonzero((months_since_fit >= 0) & (months_since_fit < REFIT_EVERY))
        results.append(_window_forecasts(window, window.months < cutoff, origins, leads, learner))
    *hindcasts, latest = results
    return xr.concat(hindcasts, "origin", data_vars="all").assign(
        outlook=latest["forecast"].isel(origin=-1, drop=True),
        recent=("month", window.index[-RECENT_MONTHS:]),
        last_month=months[-1],
    )


def _window_record(
    field: xr.DataArray,
    cutoff: int,
    pc_count: int,
    max_missing: float,
    indices: xr.DataArray | None,
) -> Monthly:
    """Return a window's record, under the climatology and EOFs of its months before `cutoff`.

    The record holds the PCs, the Niño 3.4 index and the anomalies of any further `indices`, with a
    row for every month and NaN where one is absent. Its `leading_columns` are the series that get
    seasonal terms and running means.
    """
    present_months = month_numbers(field["time"])
    months = np.arange(present_months[0], present_months[-1] + 1)
    anomaly = anomalies(field, present_months < cutoff, max_missing)
    pcs = on_every_month(eofs(anomaly, pc_count)["pcs"])
    if indices is None:
        index_anomalies = np.empty((len(months), 0))
    else:
        index_anomalies = _standardised_anomalies(indices, months, cutoff)

    leading_pc_columns = range(min(LEADING_PCS, pcs.shape[1]))
    index_columns = range(pcs.shape[1], pcs.shape[1] + index_anomalies.shape[1])
    return Monthly(
        pcs=pcs,
        index=on_every_month(nino34(anomaly).compute()),
        months=months,
        extra_series=[index_anomalies],
        leading_columns=[*leading_pc_columns, *index_columns],
    )


def _standardised_anomalies(indices: xr.DataArray, months: np.ndarray, cutoff: int) -> np.ndarray:
    """Return the indices' anomalies in these months, with unit variance, as (months, indices).

    The climatology and the variance are those of the months before `cutoff`.
    """
    monthly_means = pd.DataFrame(indices.values).groupby(month_numbers(indices["time"])).mean()
    monthly_means = monthly_means.reindex(months)
    past = monthly_means[months < cutoff]
    if past.count().min() < MIN_INDEX_COVERAGE * len(past) or not past.std().all():
        raise InputError(
            "enso.indices: each index must vary, and cover most months of the SST record. Drop "
            "the short one, or choose a later start."
        )
    climatology = past.groupby(past.index % 12).mean().to_numpy()
    anomaly = monthly_means.to_numpy(float) - climatology[months % 12]
    return anomaly / np.nanstd(anomaly[months < cutoff], axis=0)


def _window_forecasts(
    window: Monthly, train: np.ndarray, origins: np.ndarray, leads: int, learner: Learner
) -> xr.Dataset:
    """Return each model's `forecast` from the rows `origins`, the `observed` index, and `gain`.

    The models are fitted on the mask `train`. A recipe gives the features and the ridge of one
    linear model. "lim" is the linear inverse model of the PCs alone, and "linear" the mean of the
    chosen recipes. "shared" is the same, with a network's functions times `gain` as further series.
    The gain is 0 if they do not help.
    """
    recipes = _choose_recipes(window, train, leads)
    gain, learned = _learn_functions(window, train, recipes, leads, learner)
    pcs_alone = replace(window, extra_series=[], leading_columns=[])
    with_network = window.with_series(gain * learned) if gain else window
    by_model = {
        "persistence": np.tile(window.index[origins, None], leads),
        "lim": forecast(pcs_alone, [Recipe(lifted=False)], train, leads, origins),
        "linear": forecast(window, recipes, train, leads, origins),
        "shared": forecast(with_network, recipes, train, leads, origins),
    }
    observed = window.observed_by_lead(np.ones_like(train), leads)[origins]
    return xr.Dataset(
        {
            "forecast": (("model", "origin", "lead"), np.array(list(by_model.values()))),
            "observed": (("origin", "lead"), observed),
            "gain": ("origin", np.full(len(origins), gain)),
        },
        coords={
            "origin": window.months[origins],
            "lead": np.arange(1, leads + 1),
            "model": np.array(list(by_model), object),
        },
    )


def _choose_recipes(window: Monthly, train: np.ndarray, leads: int) -> list[Recipe]:
    """Return the recipes to average: the best by blocked cross-validation, and the standard ones.

    A few decades cannot tell good recipes apart, so the choice gets only half of the weight.
    """
    folds = blocked_folds(train)
    rmse = np.array([_held_out_rmse(window, [recipe], folds, leads) for recipe in RECIPES])
    best_by_lead = np.fmin.reduce(rmse)  # It passes over NaN, and does not warn if all are NaN.
    scores = (rmse / best_by_lead).mean(axis=1)
    ranked = [RECIPES[index] for index in np.argsort(scores) if np.isfinite(scores[index])]
    if not ranked:
        raise InputError("Too many months are absent for hindcasts. Lower enso.pcs, or fill them.")
    usable_standard = [recipe for recipe in STANDARD_RECIPES if recipe in ranked]
    return ranked[: len(STANDARD_RECIPES)] + usable_standard


def _learn_functions(
    window: Monthly, train: np.ndarray, recipes: list[Recipe], leads: int, learner: Learner
) -> tuple[float, np.ndarray]:
    """Return the best gain for the network's functions, and their values in every month.

    The gain is the factor by which they are scaled before they join the linear models, `recipes`,
    as further series. The network learns on the early part of the mask `train`. The gain is 0
    unless its functions lower the RMSE on the rest by the fraction `MIN_IMPROVEMENT`, on average
    over the leads.
    """
    # The training months are the first rows of the window.
    is_early = np.arange(len(train)) < NETWORK_TRAINING_FRACTION * train.sum()
    learned = learner(window, is_early)
    folds = [Fold(train=is_early, held_out=train & ~is_early)]
    rmse_without = _held_out_rmse(window, recipes, folds, leads)

    best_gain = 0.0
    ratio_to_beat = 1 - MIN_IMPROVEMENT
    for gain in GAINS:
        rmse_with = _held_out_rmse(window.with_series(gain * learned), recipes, folds, leads)
        ratio = np.mean(rmse_with / rmse_without)
        if ratio < ratio_to_beat:
            best_gain = gain
            ratio_to_beat = ratio
    return best_gain, learned


def _held_out_rmse(
    window: Monthly, recipes: list[Recipe], folds: list[Fold], leads: int
) -> np.ndarray:
    """Return the RMSE by lead over the held-out months; NaN if a fold is too short for a recipe."""
    is_present = np.isfinite(window.series).all(axis=1)
    errors_by_fold = []
    for fold in folds:
        origins = np.flatnonzero(fold.held_out & is_present)
        observed = window.observed_by_lead(fold.held_out, leads)[origins]
        predicted = forecast(window, recipes, fold.train, leads, origins)
        # A missing observation is masked out, but a missing forecast must spoil the score.
        errors_by_fold.append(np.ma.masked_where(np.isnan(observed), predicted - observed))
    errors = np.ma.concatenate(errors_by_fold)
    return np.sqrt((errors.filled(0) ** 2).sum(axis=0) / errors.count(axis=0))
