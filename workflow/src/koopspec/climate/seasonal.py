"""Forecast a monthly index from PCs, with lags and seasonal terms chosen by cross-validation.

Series have a row for every month, NaN where one is absent. Every model is a Koopman matrix on
some features of the PCs, from whose forecast the index is read by one linear regression.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.climate.eofs import month_numbers, on_every_month
from koopspec.data.snapshots import Snapshots
from koopspec.dictionaries.neural.settings import SharedNetwork
from koopspec.errors import InputError
from koopspec.models.fitting import learn
from koopspec.spectral.eigenpairs import resdmd
from koopspec.spectral.factor import triangle_of
from koopspec.training.settings import Training

LAGS = (0, 1, 2, 3, 5)
RIDGES = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3)
GAINS = (0.03, 0.1, 0.3, 1.0)
FOLDS = 5
AVERAGED = 10


@dataclass(frozen=True, eq=False)
class Record:
    pcs: np.ndarray
    index: np.ndarray
    months: np.ndarray
    """Month numbers, whose remainder by 12 is the calendar month."""

    def pairs(self, usable: np.ndarray) -> Snapshots:
        """Pairs of PCs within the usable months."""
        rows = _pair_rows(np.where(usable[:, None], self.pcs, np.nan))
        return Snapshots(self.pcs[rows], self.pcs[rows + 1])


@dataclass(frozen=True)
class Recipe:
    """The defaults give the linear inverse model."""

    lags: int = 0
    seasonal: bool = False
    ridge: float = 0.0
    gain: float = 0.0
    """The RMS of the learned functions. The smaller it is, the harder the ridge holds them."""


def record_of(basis: xr.Dataset, pcs: int) -> tuple[Record, np.ndarray, np.ndarray]:
    """The record, and masks of its training and test months."""
    months = month_numbers(basis["time"])
    series = (
        on_every_month(each) for each in (basis["pcs"][:, :pcs], basis["nino34"], basis["base"])
    )
    states, index, base = series
    return Record(states, index, np.arange(months[0], months[-1] + 1)), base == 1, base == 0


def features(
    record: Record, recipe: Recipe, usable: np.ndarray, learned: np.ndarray | None
) -> np.ndarray:
    """For each month: the PCs, their lags, their products with the season, learned functions."""
    pcs = np.where(usable[:, None], record.pcs, np.nan)
    padded = np.vstack([np.full((recipe.lags, pcs.shape[1]), np.nan), pcs])
    columns = [padded[recipe.lags - lag :][: len(pcs)] for lag in range(recipe.lags + 1)]
    if recipe.seasonal:
        phase = 2 * np.pi * record.months[:, None] / 12
        columns += [pcs * np.cos(phase), pcs * np.sin(phase)]
    if learned is not None:
        columns.append(recipe.gain * learned)
    return np.hstack(columns)


def forecast(
    record: Record,
    recipes: Sequence[Recipe],
    train: np.ndarray,
    leads: int,
    learned: np.ndarray | None = None,
) -> np.ndarray:
    """The index 1 to `leads` months after each month: the mean of models fitted within `train`."""
    paths = np.zeros((len(train), leads, record.pcs.shape[1]))
    for recipe in recipes:
        seen = features(record, recipe, train, learned)
        rows = _pair_rows(seen)
        matrix = resdmd(seen[rows], seen[rows + 1], ridge=recipe.ridge).matrix
        state = features(record, recipe, np.ones_like(train), learned)
        for lead in range(leads):
            state = state @ matrix
            paths[:, lead] += state[:, : paths.shape[2]] / len(recipes)
    return read_index(record, train, paths)


def read_index(record: Record, train: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """The index that goes with forecasts of the PCs, of shape (months, leads, PCs)."""
    known = train & np.isfinite(record.index)
    return paths @ np.linalg.lstsq(record.pcs[known], record.index[known])[0]


def learned_functions(
    record: Record, train: np.ndarray, count: int, training: Training, seed: int, device: str
) -> np.ndarray:
    """What a shared network on the PCs adds to them: `count` functions, orthonormal in training."""
    data, linear = record.pairs(train), 1 + record.pcs.shape[1]
    functions, _ = learn(
        data, SharedNetwork(linear + count), training, seed, device, progress=False
    )
    triangle = triangle_of(functions(data.x) / np.sqrt(len(data)))
    return np.linalg.solve(triangle.T, functions(np.nan_to_num(record.pcs)).T).T[:, linear:]


def choose_recipes(
    record: Record, train: np.ndarray, leads: int, learner: Callable[[np.ndarray], np.ndarray]
) -> tuple[list[Recipe], pd.DataFrame]:
    """The recipes to average, by blocked cross-validation within `train`, and the linear scores.

    A score is the RMSE over that of the linear inverse model, averaged over the leads. A few
    decades cannot tell the best recipes apart, so the best few are kept. Then one gain is chosen
    for the functions that `learner` fits to each fold.
    """
    folds = list(_folds(train))
    room = min(len(record.pairs(rest)) for rest, _ in folds) / (2 * record.pcs.shape[1])
    if room < 1:
        raise InputError(
            f"The record is too short to forecast from {record.pcs.shape[1]} PCs: it has "
            f"{train.sum()} training months. Give a longer one, or lower enso.pcs."
        )
    past = replace(record, pcs=np.where(train[:, None], record.pcs, np.nan))
    complete = np.isfinite(features(past, Recipe(max(LAGS)), train, None)).all(axis=1)

    def rmse(recipes: list[Recipe], learned: Sequence[np.ndarray | None]) -> np.ndarray:
        misses = [
            forecast(past, recipes, rest, leads, extra) - _targets(record, block & complete, leads)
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
    options = [[replace(recipe, gain=gain) for recipe in best] for gain in GAINS]
    table = pd.DataFrame([vars(recipe) | {"score": score} for recipe, score in scores.items()])
    return min(options, key=lambda each: float(np.mean(rmse(each, learned) / baseline))), table


def skill(record: Record, forecasts: Mapping[str, np.ndarray], test: np.ndarray) -> pd.DataFrame:
    """RMSE, correlation and bias by model and lead, from the same start months within `test`."""
    leads = next(iter(forecasts.values())).shape[1]
    truth = _targets(record, test, leads)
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


def _targets(record: Record, block: np.ndarray, leads: int) -> np.ndarray:
    """The index at each lead, where both the start and the target lie in `block`; else NaN."""
    index = np.append(np.where(block, record.index, np.nan), np.full(leads, np.nan))
    ahead = np.add.outer(np.arange(len(block)), np.arange(1, leads + 1))
    return np.where(block[:, None], index[ahead], np.nan)


def _folds(train: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for rows in np.array_split(np.flatnonzero(train), FOLDS):
        block = np.isin(np.arange(len(train)), rows)
        yield train & ~block, block


def _pair_rows(series: np.ndarray) -> np.ndarray:
    whole = np.isfinite(series).all(axis=1)
    return np.flatnonzero(whole[:-1] & whole[1:])
