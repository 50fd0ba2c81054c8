"""Linear forecasts of monthly series that remember earlier months and know the season.

Series are (months, columns) with unit variance, and NaN where a month is absent.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PRIOR_PERSISTENCE = 0.8
"""The ridge shrinks towards damped persistence. Towards zero it would damp every event."""


@dataclass(frozen=True)
class Recipe:
    """The defaults give the linear inverse model."""

    ridge: float = 0.0
    lagged: bool = False
    seasonal: bool = False
    means: tuple[int, ...] = ()
    """The lengths of running means, in months."""

    @property
    def reach(self) -> int:
        return max(1 + self.lagged, *self.means, 1)


MEANS = ((), (6,), (12,), (6, 12, 24))
STANDARD = [Recipe(0.02, True, True, means) for means in MEANS]
RECIPES = [
    Recipe(*choice) for choice in product((0.005, 0.02, 0.08), (False, True), (False, True), MEANS)
]


@dataclass(frozen=True, eq=False)
class Series:
    values: np.ndarray
    months: np.ndarray
    """Month numbers, whose remainder by 12 is the calendar month."""
    leading: Sequence[int]
    """The columns that get seasonal terms and running means."""


def forecast(
    series: Series, recipe: Recipe, fitted: np.ndarray, origins: np.ndarray, leads: int
) -> np.ndarray:
    """Paths (origins, leads, columns) by a map that is fitted within the mask `fitted`."""
    seen = np.where(fitted[:, None], series.values, np.nan)
    inputs = _inputs(_histories(seen, recipe.reach), series.months, recipe, series.leading)[:-1]
    whole = np.isfinite(inputs).all(axis=1) & np.isfinite(seen[1:]).all(axis=1)
    x, y = inputs[whole], seen[1:][whole]
    if len(x) < 2 * x.shape[1]:
        return np.full((len(origins), leads, y.shape[1]), np.nan)
    prior = PRIOR_PERSISTENCE * np.eye(x.shape[1], y.shape[1])
    gram = x.T @ x / len(x) + recipe.ridge * np.eye(x.shape[1])
    matrix = prior + np.linalg.solve(gram, x.T @ (y - x @ prior) / len(x))
    history = _histories(series.values, recipe.reach)[origins]
    # An absent month before the origin counts as normal. An absent origin has no forecast.
    history[:, :-1] = np.nan_to_num(history[:, :-1])
    for lead in range(leads):
        recent = history[:, -recipe.reach :]
        step = _inputs(recent, series.months[origins] + lead, recipe, series.leading) @ matrix
        history = np.concatenate([history, step[:, None]], axis=1)
    return history[:, -leads:]


def _histories(values: np.ndarray, reach: int) -> np.ndarray:
    """For each month, the `reach` months that end with it."""
    padded = np.vstack([np.full((reach - 1, values.shape[1]), np.nan), values])
    return sliding_window_view(padded, reach, 0).transpose(0, 2, 1)


def _inputs(
    history: np.ndarray, months: np.ndarray, recipe: Recipe, leading: Sequence[int]
) -> np.ndarray:
    columns = [history[:, -1 - lag] for lag in range(1 + recipe.lagged)]
    strong, phase = history[:, :, leading], 2 * np.pi * (months[:, None] % 12) / 12
    if recipe.seasonal:
        columns += [strong[:, -1] * np.cos(phase), strong[:, -1] * np.sin(phase)]
    return np.hstack([*columns, *(strong[:, -length:].mean(axis=1) for length in recipe.means)])
