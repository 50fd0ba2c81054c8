"""Niño 3.4 forecasts on one split, with every choice made within the training years."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from koopspec.climate.engine import FOLDS, Monthly, Recipe, folds_of, forecast, histories
from koopspec.dictionaries.neural.families import SharedNetwork
from koopspec.errors import InputError
from koopspec.spectral.factor import triangle_of
from koopspec.training.dictionary import train_dictionary
from koopspec.training.settings import RunOptions, Training

LAGS = (0, 1, 2, 3, 5)
RIDGES = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3)
GAINS = (0.03, 0.1, 0.3, 1.0)
AVERAGED = 10
WIDTH = 32
"""Of the network, which learns a few functions from a few hundred months."""


def learned_functions(
    record: Monthly, train: np.ndarray, count: int, training: Training, seed: int, device: str
) -> np.ndarray:
    """What a shared network on the PCs adds to them: `count` functions, orthonormal in training."""
    data, linear = record.pairs(train), 1 + record.pcs.shape[1]
    network, run = (
        SharedNetwork(linear + count, width=max(WIDTH, 2 * count)),
        RunOptions(device, progress=False),
    )
    functions = train_dictionary(data, network, training, seed, run).functions
    triangle = triangle_of(functions(data.x) / np.sqrt(len(data)))
    return np.linalg.solve(triangle.T, functions(np.nan_to_num(record.pcs)).T).T[:, linear:]


def choose_recipes(
    record: Monthly, train: np.ndarray, leads: int, learner: Callable[[np.ndarray], np.ndarray]
) -> tuple[list[Recipe], float, pd.DataFrame]:
    """The recipes to average, by blocked cross-validation within `train`, and the linear scores.

    A score is the RMSE over that of the linear inverse model, averaged over the leads. A few
    decades cannot tell the best recipes apart, so the best few are kept. Then a gain, their RMS,
    is chosen for the functions that `learner` fits to each fold.
    """
    folds = folds_of(train)
    room = min(len(record.pairs(rest)) for rest, _ in folds) / (2 * record.pcs.shape[1])
    if room < 1:
        raise InputError(
            f"The record is too short to forecast from {record.pcs.shape[1]} PCs: it has "
            f"{train.sum()} training months. Give a longer one, or lower enso.pcs."
        )
    past = replace(record, pcs=np.where(train[:, None], record.pcs, np.nan))
    complete = np.isfinite(histories(past.pcs, 1 + max(LAGS))).all(axis=(1, 2))

    def rmse(recipes: list[Recipe], learned: Sequence[np.ndarray | None]) -> np.ndarray:
        misses = [
            forecast(past, recipes, rest, leads, learned=extra)
            - record.truth(block & complete, leads)
            for (rest, block), extra in zip(folds, learned, strict=True)
        ]
        return np.sqrt(np.nanmean(np.concatenate(misses) ** 2, axis=0))

    baseline = rmse([Recipe()], [None] * FOLDS)
    linear = [Recipe(*choice) for choice in product(LAGS, (False, True), RIDGES)]
    scores = {
        recipe: float(np.mean(rmse([recipe], [None] * FOLDS) / baseline))
        for recipe in linear
        if 1 + recipe.lags + 2 * recipe.seasonal <= room
    }
    best = sorted(scores, key=lambda recipe: scores[recipe])[:AVERAGED]
    learned = [learner(rest) for rest, _ in folds]
    gain = min(GAINS, key=lambda g: np.mean(rmse(best, [g * each for each in learned]) / baseline))
    table = pd.DataFrame([vars(recipe) | {"score": score} for recipe, score in scores.items()])
    return best, gain, table.drop(columns=["means", "lifted"])


def skill(record: Monthly, forecasts: Mapping[str, np.ndarray], test: np.ndarray) -> pd.DataFrame:
    """RMSE, correlation and bias by model and lead, from the same start months within `test`."""
    leads = next(iter(forecasts.values())).shape[1]
    truth = record.truth(test, leads)
    valid = np.isfinite(truth + sum(forecasts.values()))
    if valid.sum(axis=0).min() < 3:
        raise InputError(
            f"The record is too short: its {test.sum()} test months cannot score a lead of "
            f"{leads}. Give a longer one, or lower enso.leads."
        )
    rows = []
    for (model, values), lead in product(forecasts.items(), range(leads)):
        said, was = values[valid[:, lead], lead], truth[valid[:, lead], lead]
        correlation = np.corrcoef(said, was)[0, 1] if np.ptp(said) > 0 else np.nan
        misses = said - was
        rows.append((model, lead + 1, np.sqrt(np.mean(misses**2)), correlation, misses.mean()))
    return pd.DataFrame(rows, columns=["model", "lead", "rmse", "correlation", "bias"])
