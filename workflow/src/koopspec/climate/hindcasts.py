"""Niño 3.4 forecasts from a rolling origin. Each window learns everything from its own past."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.climate.eofs import anomalies, eofs, month_numbers, on_every_month
from koopspec.climate.memory import RECIPES, STANDARD, Recipe, Series, forecast
from koopspec.climate.nino import nino34
from koopspec.climate.seasonal import Record
from koopspec.errors import InputError

FIRST_ORIGIN = 240
REFIT_EVERY = 24
LONGEST_WINDOW = 480
LEADING_PCS = 3
FOLDS = 5
GAINS = (0.1, 0.3)
LEAST_HELP = 0.05
"""The share of the error that the network must remove. A few years cannot show a smaller one."""
NETWORK_SHARE = 0.7
"""The network learns on this first part of a window, and the rest decides whether it helps."""

Learner = Callable[[Record, np.ndarray], np.ndarray]
"""From a record, and a mask of the months to learn on, to functions of its PCs for every month."""


@dataclass(frozen=True, eq=False)
class Window:
    """The months that are fitted and, after them, those that are forecast from or verified."""

    record: Record
    series: Series
    """The PCs, and then any further indices."""
    fitted: np.ndarray

    def index_of(self, paths: np.ndarray, within: np.ndarray) -> np.ndarray:
        """Niño 3.4 is read from the PCs by one regression."""
        pcs, index = self.record.pcs, self.record.index
        known = within & np.isfinite(index)
        return paths[..., : pcs.shape[1]] @ np.linalg.lstsq(pcs[known], index[known])[0]

    def truth(self, origins: np.ndarray, leads: int, within: np.ndarray) -> np.ndarray:
        index = np.append(np.where(within, self.record.index, np.nan), np.full(leads, np.nan))
        return index[np.add.outer(origins, np.arange(1, leads + 1))]

    def mean_forecast(
        self, recipes: Sequence[Recipe], fitted: np.ndarray, origins: np.ndarray, leads: int
    ) -> np.ndarray:
        paths = [forecast(self.series, each, fitted, origins, leads) for each in recipes]
        return self.index_of(np.mean(paths, axis=0), fitted)

    def with_columns(self, columns: np.ndarray) -> "Window":
        values = np.hstack([self.series.values, columns])
        return replace(self, series=replace(self.series, values=values))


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
        ahead = window.record.months - (end - 1)
        origins = np.flatnonzero((ahead >= 0) & (ahead < REFIT_EVERY))
        results.append(_forecasts(window, origins, leads, learner))
    *past, last = results
    return xr.concat(past, "origin", data_vars="all").assign(
        outlook=last["forecast"].isel(origin=-1, drop=True),
        recent=("month", window.record.index[-REFIT_EVERY * 2 :]),
        last_month=months[-1],
    )


def _window(
    field: xr.DataArray, end: int, count: int, max_missing: float, indices: xr.DataArray | None
) -> Window:
    numbers = month_numbers(field["time"])
    anomaly = anomalies(field, numbers < end, max_missing)
    pcs = on_every_month(eofs(anomaly, count)["pcs"])
    months = np.arange(numbers[0], numbers[-1] + 1)
    record = Record(pcs, on_every_month(nino34(anomaly).compute()), months)
    extra = np.empty((len(months), 0)) if indices is None else _scaled(indices, months, end)
    values = np.hstack([pcs, extra])
    leading = [*range(min(LEADING_PCS, pcs.shape[1])), *range(pcs.shape[1], values.shape[1])]
    return Window(record, Series(values, months, leading), months < end)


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


def _forecasts(window: Window, origins: np.ndarray, leads: int, learner: Learner) -> xr.Dataset:
    record, fitted = window.record, window.fitted
    recipes = _best_recipes(window, leads)
    gain, learned = _network(window, recipes, leads, learner)
    plain = replace(window, series=Series(record.pcs, record.months, []))
    shared = window.with_columns(gain * learned) if gain else window
    forecasts = {
        "persistence": np.tile(record.index[origins, None], leads),
        "lim": plain.mean_forecast([Recipe()], fitted, origins, leads),
        "linear": window.mean_forecast(recipes, fitted, origins, leads),
        "shared": shared.mean_forecast(recipes, fitted, origins, leads),
    }
    variables = {
        "forecast": (("model", "origin", "lead"), np.array(list(forecasts.values()))),
        "observed": (("origin", "lead"), window.truth(origins, leads, np.ones_like(fitted))),
        "gain": ("origin", np.full(len(origins), gain)),
    }
    axes = {"origin": record.months[origins], "lead": np.arange(1, leads + 1)}
    return xr.Dataset(variables, axes | {"model": np.array(list(forecasts), object)})


def _best_recipes(window: Window, leads: int) -> list[Recipe]:
    """The best by blocked cross-validation, and as many standard ones.

    A few decades cannot tell good recipes apart, so the choice gets only half of the weight.
    """
    folds = list(_folds(window.fitted))
    errors = np.array([_errors(window, [recipe], folds, leads) for recipe in RECIPES])
    scores = (errors / np.fmin.reduce(errors)).mean(axis=1)
    usable = [RECIPES[j] for j in np.argsort(scores) if np.isfinite(scores[j])]
    if not usable:
        raise InputError("Too many months are absent for hindcasts. Lower enso.pcs, or fill them.")
    return usable[: len(STANDARD)] + [recipe for recipe in STANDARD if recipe in usable]


def _network(
    window: Window, recipes: list[Recipe], leads: int, learner: Learner
) -> tuple[float, np.ndarray]:
    """The learned functions, and their weight: 0 unless they help on months that they never saw."""
    early = np.arange(len(window.fitted)) < NETWORK_SHARE * window.fitted.sum()
    learned, split = learner(window.record, early), [(early, window.fitted & ~early)]
    without = _errors(window, recipes, split, leads)
    scores = {0.0: 1 - LEAST_HELP} | {
        gain: np.mean(_errors(window.with_columns(gain * learned), recipes, split, leads) / without)
        for gain in GAINS
    }
    return min(scores, key=scores.__getitem__), learned


def _errors(
    window: Window, recipes: list[Recipe], folds: list[tuple[np.ndarray, np.ndarray]], leads: int
) -> np.ndarray:
    """The RMSE by lead over the held-out blocks, or NaN if a fold is too short for a recipe."""
    whole, misses = np.isfinite(window.series.values).all(axis=1), []
    for rest, block in folds:
        origins = np.flatnonzero(block & whole)
        truth = window.truth(origins, leads, block)
        said = window.mean_forecast(recipes, rest, origins, leads)
        misses.append(np.ma.masked_where(np.isnan(truth), said - truth))
    errors = np.ma.concatenate(misses)
    return np.sqrt((errors.filled(0) ** 2).sum(axis=0) / errors.count(axis=0))


def _folds(fitted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for rows in np.array_split(np.flatnonzero(fitted), FOLDS):
        block = np.isin(np.arange(len(fitted)), rows)
        yield fitted & ~block, block
