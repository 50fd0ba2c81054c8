"""Niño 3.4 forecasts on one split, with every choice made within the training years."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from koopspec.climate.engine import (
    MIN_PAIRS_PER_FEATURE,
    Fold,
    Monthly,
    Recipe,
    blocked_folds,
    forecast,
    histories,
)
from koopspec.dictionaries.neural.families import SharedNetwork
from koopspec.errors import InputError
from koopspec.spectral.factor import triangle_of
from koopspec.training.dictionary import train_dictionary
from koopspec.training.settings import RunOptions, Training

LAGS = (0, 1, 2, 3, 5)
"""The numbers of earlier months that are tried as features."""

RIDGES = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3)
"""The ridges that are tried, on features of about unit variance."""

GAINS = (0.03, 0.1, 0.3, 1.0)
"""The RMS values that are tried for the learned functions. The ridge shrinks smaller ones more."""

AVERAGED_RECIPES = 10
"""A few decades cannot tell the best recipes apart, so this many of them are averaged."""

MIN_NETWORK_WIDTH = 32
"""The network is narrow, as it learns a few functions from a few hundred months."""

MIN_SCORED_FORECASTS = 3
"""The fewest forecasts that are scored at one lead. Any two have a correlation of ±1."""


def learned_functions(
    record: Monthly, train: np.ndarray, count: int, training: Training, seed: int, device: str
) -> np.ndarray:
    """Return the values (months, count) of functions of the PCs that a shared network learns.

    Over the pairs in the mask `train`, which it learns on, they are orthonormal, and orthogonal to
    the constant and the PCs. In an absent month they are evaluated at zero anomaly.
    """
    pairs = record.pairs(train)
    affine_count = 1 + record.pcs.shape[1]  # The dictionary starts with the constant and the PCs.
    network = SharedNetwork(affine_count + count, width=max(MIN_NETWORK_WIDTH, 2 * count))
    options = RunOptions(device, progress=False)
    dictionary = train_dictionary(pairs, network, training, seed, options).functions

    # With Ψ = QR on the training states, ΨR⁻¹ orthonormalises the functions in their order.
    triangle = triangle_of(dictionary(pairs.x) / np.sqrt(len(pairs)))
    psi = dictionary(np.nan_to_num(record.pcs))
    orthonormal = np.linalg.solve(triangle.T, psi.T).T
    return orthonormal[:, affine_count:]


def choose_recipes(
    record: Monthly, train: np.ndarray, leads: int, learner: Callable[[np.ndarray], np.ndarray]
) -> tuple[list[Recipe], float, pd.DataFrame]:
    """Return the recipes to average, the learned functions' gain, and every candidate's score.

    A recipe gives the features and the ridge of one linear model, and the gain is the factor by
    which learned functions are scaled as further features.

    All come from blocked cross-validation within the mask `train`. A score is the RMSE over that of
    the linear inverse model, `Recipe()`, averaged over the leads. The recipes are chosen first,
    without learned functions. The gain then scales those that `learner` fits to each fold's
    training mask.
    """
    folds = blocked_folds(train)
    candidates = _candidate_recipes(record, train, folds)
    # The PCs outside `train` are hidden, so that no choice can depend on them.
    past = replace(record, pcs=np.where(train[:, None], record.pcs, np.nan))
    no_functions = [None] * len(folds)
    lim_rmse = _held_out_rmse(past, [Recipe()], folds, leads, no_functions)

    def score(recipes: list[Recipe], learned_by_fold: Sequence[np.ndarray | None]) -> float:
        rmse = _held_out_rmse(past, recipes, folds, leads, learned_by_fold)
        return float(np.mean(rmse / lim_rmse))

    scores = {recipe: score([recipe], no_functions) for recipe in candidates}
    best_recipes = sorted(scores, key=lambda recipe: scores[recipe])[:AVERAGED_RECIPES]

    learned_by_fold = [learner(fold.train) for fold in folds]

    def score_of_gain(gain: float) -> float:
        return score(best_recipes, [gain * learned for learned in learned_by_fold])

    best_gain = min(GAINS, key=score_of_gain)
    table = pd.DataFrame([vars(recipe) | {"score": scores[recipe]} for recipe in candidates])
    # The two fields that are dropped are the same in every candidate.
    return best_recipes, best_gain, table.drop(columns=["means", "lifted"])


def _candidate_recipes(record: Monthly, train: np.ndarray, folds: list[Fold]) -> list[Recipe]:
    """Return the recipes that every fold has months enough to fit. Raise if there are none."""
    pc_count = record.pcs.shape[1]
    fewest_pairs = min(len(record.pairs(fold.train)) for fold in folds)
    candidates = []
    for lags, seasonal, ridge in product(LAGS, (False, True), RIDGES):
        features_per_pc = 1 + lags + (2 if seasonal else 0)
        if fewest_pairs >= MIN_PAIRS_PER_FEATURE * features_per_pc * pc_count:
            candidates.append(Recipe(lags, seasonal, ridge))
    if not candidates:
        raise InputError(
            f"The record is too short to forecast from {pc_count} PCs: it has "
            f"{train.sum()} training months. Give a longer one, or lower enso.pcs."
        )
    return candidates


def _held_out_rmse(
    record: Monthly,
    recipes: list[Recipe],
    folds: list[Fold],
    leads: int,
    learned_by_fold: Sequence[np.ndarray | None],
) -> np.ndarray:
    """Return the RMSE by lead of the recipes' mean forecast, over the folds' held-out months."""
    # Only months with the history for the longest lag count, so that all recipes meet one test.
    has_history = np.isfinite(histories(record.pcs, 1 + max(LAGS))).all(axis=(1, 2))
    errors = []
    for fold, learned in zip(folds, learned_by_fold, strict=True):
        predicted = forecast(record, recipes, fold.train, leads, learned=learned)
        observed = record.observed_by_lead(fold.held_out & has_history, leads)
        errors.append(predicted - observed)
    return np.sqrt(np.nanmean(np.concatenate(errors) ** 2, axis=0))


def skill(record: Monthly, forecasts: Mapping[str, np.ndarray], test: np.ndarray) -> pd.DataFrame:
    """Return the RMSE, correlation and bias of each model at each lead.

    `forecasts` holds an array (months, leads) for each model. All are scored on the same origins:
    those in the mask `test` from which every model has a forecast, and whose target is in it too.
    """
    leads = next(iter(forecasts.values())).shape[1]
    observations = record.observed_by_lead(test, leads)
    is_scored = np.isfinite(observations + sum(forecasts.values()))
    if is_scored.sum(axis=0).min() < MIN_SCORED_FORECASTS:
        raise InputError(
            f"The record is too short: its {test.sum()} test months cannot score a lead of "
            f"{leads}. Give a longer one, or lower enso.leads."
        )
    rows = []
    for model, predictions in forecasts.items():
        for column in range(leads):
            predicted = predictions[is_scored[:, column], column]
            observed = observations[is_scored[:, column], column]
            errors = predicted - observed
            varies = np.ptp(predicted) > 0  # The climatology's forecast does not.
            rows.append(
                {
                    "model": model,
                    "lead": column + 1,
                    "rmse": np.sqrt(np.mean(errors**2)),
                    "correlation": np.corrcoef(predicted, observed)[0, 1] if varies else np.nan,
                    "bias": errors.mean(),
                }
            )
    return pd.DataFrame(rows)
