"""Niño 3.4 forecasts from a rolling origin. Each window learns everything from its own past."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.climate.engine import Monthly, Recipe, folds_of, forecast
from koopspec.climate.eofs import anomalies, eofs, month_numbers, on_every_month
from koopspec.climate.nino import nino34
from koopspec.errors import InputError

FIRST_ORIGIN = 240
REFIT_EVERY = 24
LONGEST_WINDOW = 480
LEADING_PCS = 3
GAINS = (0.1, 0.3)
LEAST_HELP = 0.05
"""The share of the error that the network must remove. A few years cannot show a smaller one."""
NETWORK_SHARE = 0.7
"""The network learns on this first part of a window, and the rest decides whether it helps."""

MEANS = ((), (6,), (12,), (6, 12, 24))
STANDARD = [Recipe(1, True, 0.02, means, lifted=False) for means in MEANS]
RECIPES = [
    Recipe(lags, seasonal, ridge, means, lifted=False)
    for ridge, lags, seasonal, means in product((0.005, 0.02, 0.08), (0, 1), (False, True), MEANS)
]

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
    """Every model's `forecast`, and what was `observed`, by origin and lead.

    `outlook` is from the last month, by a window that ends there, and `recent` leads up to it.
    `gain` is the weight that each window gave to the network. `indices` is (time, index).
    """
    months = month_numbers(field["time"])
    ends = [*range(months[0] + FIRST_ORIGIN, months[-1] + 1, REFIT_EVERY), months[-1] + 1]
    results = []
    for end in ends:
        part = field[(months >= end - LONGEST_WINDOW) & (months < end + REFIT_EVERY + leads)]
        window = _window(part, end, pcs, max_missing, indices)
        ahead = window.months - (end - 1)
        origins = np.flatnonzero((ahead >= 0) & (ahead < REFIT_EVERY))
        results.append(_forecasts(window, window.months < end, origins, leads, learner))
    *past, last = results
    return xr.concat(past, "origin", data_vars="all").assign(
        outlook=last["forecast"].isel(origin=-1, drop=True),
        recent=("month", window.index[-REFIT_EVERY * 2 :]),
        last_month=months[-1],
    )


def _window(
    field: xr.DataArray, end: int, count: int, max_missing: float, indices: xr.DataArray | None
) -> Monthly:
    numbers = month_numbers(field["time"])
    anomaly = anomalies(field, numbers < end, max_missing)
    pcs = on_every_month(eofs(anomaly, count)["pcs"])
    months = np.arange(numbers[0], numbers[-1] + 1)
    extra = np.empty((len(months), 0)) if indices is None else _scaled(indices, months, end)
    leading = [
        *range(min(LEADING_PCS, pcs.shape[1])),
        *range(pcs.shape[1], pcs.shape[1] + extra.shape[1]),
    ]
    return Monthly(pcs, on_every_month(nino34(anomaly).compute()), months, [extra], leading)


def _scaled(indices: xr.DataArray, months: np.ndarray, end: int) -> np.ndarray:
    """Monthly anomalies with unit variance, both by the fitted months."""
    frame = (
        pd.DataFrame(indices.values).groupby(month_numbers(indices["time"])).mean().reindex(months)
    )
    past = frame[months < end]
    if past.count().min() < 0.5 * len(past) or not past.std().all():
        raise InputError(
            "enso.indices: each index must vary, and cover most months of the SST record. Drop "
            "the short one, or choose a later start."
        )
    values = frame.to_numpy(float) - past.groupby(past.index % 12).mean().to_numpy()[months % 12]
    return values / np.nanstd(values[months < end], axis=0)


def _forecasts(
    window: Monthly, fitted: np.ndarray, origins: np.ndarray, leads: int, learner: Learner
) -> xr.Dataset:
    recipes = _best_recipes(window, fitted, leads)
    gain, learned = _network(window, fitted, recipes, leads, learner)
    plain = replace(window, further=[], leading=[])
    shared = window.with_series(gain * learned) if gain else window
    forecasts = {
        "persistence": np.tile(window.index[origins, None], leads),
        "lim": forecast(plain, [Recipe(lifted=False)], fitted, leads, origins),
        "linear": forecast(window, recipes, fitted, leads, origins),
        "shared": forecast(shared, recipes, fitted, leads, origins),
    }
    variables = {
        "forecast": (("model", "origin", "lead"), np.array(list(forecasts.values()))),
        "observed": (("origin", "lead"), window.truth(np.ones_like(fitted), leads)[origins]),
        "gain": ("origin", np.full(len(origins), gain)),
    }
    axes = {"origin": window.months[origins], "lead": np.arange(1, leads + 1)}
    return xr.Dataset(variables, axes | {"model": np.array(list(forecasts), object)})


def _best_recipes(window: Monthly, fitted: np.ndarray, leads: int) -> list[Recipe]:
    """The best by blocked cross-validation, and as many standard ones.

    A few decades cannot tell good recipes apart, so the choice gets only half of the weight.
    """
    folds = folds_of(fitted)
    errors = np.array([_errors(window, [recipe], folds, leads) for recipe in RECIPES])
    scores = (errors / np.fmin.reduce(errors)).mean(axis=1)
    usable = [RECIPES[j] for j in np.argsort(scores) if np.isfinite(scores[j])]
    if not usable:
        raise InputError("Too many months are absent for hindcasts. Lower enso.pcs, or fill them.")
    return usable[: len(STANDARD)] + [recipe for recipe in STANDARD if recipe in usable]


def _network(
    window: Monthly, fitted: np.ndarray, recipes: list[Recipe], leads: int, learner: Learner
) -> tuple[float, np.ndarray]:
    """The learned functions, and their weight: 0 unless they help on months that they never saw."""
    early = np.arange(len(fitted)) < NETWORK_SHARE * fitted.sum()
    learned, split = learner(window, early), [(early, fitted & ~early)]
    without = _errors(window, recipes, split, leads)
    scores = {0.0: 1 - LEAST_HELP} | {
        gain: np.mean(_errors(window.with_series(gain * learned), recipes, split, leads) / without)
        for gain in GAINS
    }
    return min(scores, key=scores.__getitem__), learned


def _errors(
    window: Monthly, recipes: list[Recipe], folds: list[tuple[np.ndarray, np.ndarray]], leads: int
) -> np.ndarray:
    """The RMSE by lead over the held-out blocks, or NaN if a fold is too short for a recipe."""
    whole, misses = np.isfinite(window.values).all(axis=1), []
    for rest, block in folds:
        origins = np.flatnonzero(block & whole)
        truth = window.truth(block, leads)[origins]
        said = forecast(window, recipes, rest, leads, origins)
        misses.append(np.ma.masked_where(np.isnan(truth), said - truth))
    errors = np.ma.concatenate(misses)
    return np.sqrt((errors.filled(0) ** 2).sum(axis=0) / errors.count(axis=0))
