"""Linear forecasts of a monthly index from PCs, with memory, the season and learned functions.

Series have a row for every month and unit variance, with NaN where a month is absent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from koopspec.climate.eofs import month_numbers, on_every_month
from koopspec.snapshots.pairs import Pairs
from koopspec.spectral.eigenpairs import resdmd

FOLDS = 5
PRIOR_PERSISTENCE = 0.8
"""The ridge shrinks towards damped persistence. Towards zero it would damp every event."""


@dataclass(frozen=True)
class Recipe:
    """The defaults give the linear inverse model."""

    lags: int = 0
    seasonal: bool = False
    ridge: float = 0.0
    means: tuple[int, ...] = ()
    """The lengths of running means, in months."""
    lifted: bool = True
    """Whether one Koopman matrix carries all the features on. If not, only the series are
    regressed on them, and the features are computed afresh at each step."""

    @property
    def reach(self) -> int:
        return max([1 + self.lags, *self.means])


@dataclass(frozen=True, eq=False)
class Monthly:
    pcs: np.ndarray
    index: np.ndarray
    months: np.ndarray
    """Month numbers, whose remainder by 12 is the calendar month."""
    further: list[np.ndarray] = field(default_factory=list)
    """More series, (months, ·) each, which are forecast along with the PCs."""
    leading: list[int] | slice = field(default_factory=lambda: slice(None))
    """The series that get seasonal terms and running means."""

    @classmethod
    def of(cls, basis: xr.Dataset, pcs: int) -> "Monthly":
        months = month_numbers(basis["time"])
        series = on_every_month(basis["pcs"][:, :pcs]), on_every_month(basis["nino34"])
        return cls(*series, np.arange(months[0], months[-1] + 1))

    @property
    def values(self) -> np.ndarray:
        return np.hstack([self.pcs, *self.further])

    def with_series(self, columns: np.ndarray) -> "Monthly":
        return replace(self, further=[*self.further, columns])

    def pairs(self, usable: np.ndarray) -> Pairs:
        """Pairs of PCs within the usable months."""
        whole = usable & np.isfinite(self.pcs).all(axis=1)
        rows = np.flatnonzero(whole[:-1] & whole[1:])
        return Pairs(self.pcs[rows], self.pcs[rows + 1])

    def index_of(self, paths: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """The index that goes with forecasts of the PCs, by one regression."""
        known = fitted & np.isfinite(self.index)
        weights = np.linalg.lstsq(self.pcs[known], self.index[known])[0]
        return paths[..., : len(weights)] @ weights

    def truth(self, within: np.ndarray, leads: int) -> np.ndarray:
        """The index at each lead, where both the start and the target lie `within`; else NaN."""
        index = np.append(np.where(within, self.index, np.nan), np.full(leads, np.nan))
        return np.where(within[:, None], sliding_window_view(index[1:], leads), np.nan)


def forecast(
    series: Monthly,
    recipes: Sequence[Recipe],
    fitted: np.ndarray,
    leads: int,
    origins: np.ndarray | slice = slice(None),
    learned: np.ndarray | None = None,
) -> np.ndarray:
    """The index (origins, leads): the mean of models that are fitted within the mask `fitted`.

    `learned` holds more features for each month, for lifted recipes.
    """
    paths = [_paths(series, recipe, fitted, leads, origins, learned) for recipe in recipes]
    return series.index_of(np.mean(paths, axis=0), fitted)


def folds_of(fitted: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For blocked cross-validation, the masks of the months to fit and of those to score."""
    rows = np.array_split(np.flatnonzero(fitted), FOLDS)
    blocks = (np.isin(np.arange(len(fitted)), each) for each in rows)
    return [(fitted & ~block, block) for block in blocks]


def histories(values: np.ndarray, reach: int) -> np.ndarray:
    """For each month, the `reach` months that end with it."""
    padded = np.vstack([np.full((reach - 1, values.shape[1]), np.nan), values])
    return sliding_window_view(padded, reach, 0).transpose(0, 2, 1)


def _paths(
    series: Monthly,
    recipe: Recipe,
    fitted: np.ndarray,
    leads: int,
    origins: np.ndarray | slice,
    learned: np.ndarray | None,
) -> np.ndarray:
    def features(history: np.ndarray, months: np.ndarray, *more: np.ndarray) -> np.ndarray:
        columns = [history[:, -1 - lag] for lag in range(1 + recipe.lags)]
        strong, phase = history[:, :, series.leading], 2 * np.pi * (months[:, None] % 12) / 12
        if recipe.seasonal:
            columns += [strong[:, -1] * np.cos(phase), strong[:, -1] * np.sin(phase)]
        return np.hstack([*columns, *(strong[:, -n:].mean(axis=1) for n in recipe.means), *more])

    values, more = series.values, [] if learned is None else [learned]
    seen, months = np.where(fitted[:, None], values, np.nan), series.months[origins]
    inputs = features(histories(seen, recipe.reach), series.months, *more)
    x, y = inputs[:-1], (inputs if recipe.lifted else seen)[1:]
    whole = np.isfinite(x).all(axis=1) & np.isfinite(y).all(axis=1)
    x, y, history = x[whole], y[whole], histories(values, recipe.reach)[origins].copy()
    if recipe.lifted:
        matrix = resdmd(x, y, ridge=recipe.ridge).matrix
        state = features(history, months, *(each[origins] for each in more))
        return np.stack([(state := state @ matrix)[:, : values.shape[1]] for _ in range(leads)], 1)
    if len(x) < 2 * x.shape[1]:
        return np.full((len(months), leads, y.shape[1]), np.nan)
    prior = PRIOR_PERSISTENCE * np.eye(x.shape[1], y.shape[1])
    gram = x.T @ x / len(x) + recipe.ridge * np.eye(x.shape[1])
    matrix = prior + np.linalg.solve(gram, x.T @ (y - x @ prior) / len(x))
    # An absent month before the origin counts as normal. An absent origin has no forecast.
    history[:, :-1] = np.nan_to_num(history[:, :-1])
    for lead in range(leads):
        step = features(history[:, -recipe.reach :], months + lead) @ matrix
        history = np.concatenate([history, step[:, None]], axis=1)
    return history[:, -leads:]
