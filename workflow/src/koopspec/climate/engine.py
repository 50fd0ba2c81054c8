"""Linear forecasts of a monthly index from PCs, with lags, seasonal terms and learned functions.

Series have a row for every month and unit variance, with NaN where a month is absent. A "mask"
is a boolean array with an entry for each of those months.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from koopspec.climate.eofs import month_numbers, on_every_month
from koopspec.snapshots.pairs import Pairs
from koopspec.spectral.eigenpairs import resdmd

FOLDS = 5
"""The blocks of a cross-validation. Each is several years long, and so holds whole events."""

PRIOR_PERSISTENCE = 0.8
"""The ridge shrinks towards damped persistence. Towards zero it would damp every event."""

MIN_PAIRS_PER_FEATURE = 2
"""With fewer pairs of months than this for each feature, a regression mostly fits noise."""


@dataclass(frozen=True)
class Recipe:
    """The features and the regularisation of one linear model.

    The defaults give the linear inverse model (LIM). The fields' names are stored.
    """

    lags: int = 0
    """How many earlier months of every series are features, beside the present one."""
    seasonal: bool = False
    """Whether the leading series, times the cosine and sine of the annual phase, are features."""
    ridge: float = 0.0
    """What is added to the diagonal of the features' Gram matrix."""
    means: tuple[int, ...] = ()
    """The lengths in months of the running means of the leading series that are features."""
    lifted: bool = True
    """Whether one Koopman matrix advances all the features. If not, only the series are
    regressed on them, and the features are computed afresh at each step."""

    @property
    def history_months(self) -> int:
        """The number of months that the features need, the present one included."""
        return max([1 + self.lags, *self.means])


@dataclass(frozen=True, eq=False)
class Monthly:
    """A record of the predictors, and of the index that is to be forecast from them."""

    pcs: np.ndarray
    """The principal components, (months, PCs)."""
    index: np.ndarray
    """The Niño 3.4 index, (months,)."""
    months: np.ndarray
    """Month numbers, whose remainder by 12 is the calendar month."""
    extra_series: list[np.ndarray] = field(default_factory=list)
    """More series, (months, ·) each, which are forecast along with the PCs."""
    leading_columns: list[int] | slice = field(default_factory=lambda: slice(None))
    """The columns of `series` that get seasonal terms and running means."""

    @classmethod
    def of(cls, basis: xr.Dataset, pcs: int) -> "Monthly":
        """Return the record of the first `pcs` PCs of an EOF store, and of its Niño 3.4 index."""
        months = month_numbers(basis["time"])
        return cls(
            pcs=on_every_month(basis["pcs"][:, :pcs]),
            index=on_every_month(basis["nino34"]),
            months=np.arange(months[0], months[-1] + 1),
        )

    @property
    def series(self) -> np.ndarray:
        """The PCs and then the extra series, side by side."""
        return np.hstack([self.pcs, *self.extra_series])

    def with_series(self, columns: np.ndarray) -> "Monthly":
        """Return this record with these further series, (months, ·)."""
        return replace(self, extra_series=[*self.extra_series, columns])

    def pairs(self, usable: np.ndarray) -> Pairs:
        """Return the PCs of consecutive months that are both present and in the mask `usable`."""
        is_present = usable & np.isfinite(self.pcs).all(axis=1)
        rows = np.flatnonzero(is_present[:-1] & is_present[1:])
        return Pairs(self.pcs[rows], self.pcs[rows + 1])

    def index_of(self, paths: np.ndarray, train: np.ndarray) -> np.ndarray:
        """Return the index that goes with forecasts of the series, (..., series).

        It comes from a regression of the index on the PCs, over the mask `train`.
        """
        is_known = train & np.isfinite(self.index)
        weights = np.linalg.lstsq(self.pcs[is_known], self.index[is_known])[0]
        return paths[..., : len(weights)] @ weights

    def observed_by_lead(self, within: np.ndarray, leads: int) -> np.ndarray:
        """Return the index 1 to `leads` months after each month, as (months, leads).

        It is NaN unless both the origin and the target lie in the mask `within`.
        """
        padded = np.append(np.where(within, self.index, np.nan), np.full(leads, np.nan))
        return np.where(within[:, None], sliding_window_view(padded[1:], leads), np.nan)


class Fold(NamedTuple):
    """The masks of the months to fit on, and of those to score on."""

    train: np.ndarray
    held_out: np.ndarray


def forecast(
    record: Monthly,
    recipes: Sequence[Recipe],
    train: np.ndarray,
    leads: int,
    origins: np.ndarray | slice = slice(None),
    learned: np.ndarray | None = None,
) -> np.ndarray:
    """Return the mean of the recipes' forecasts of the index, as (origins, leads).

    A recipe gives the features and the ridge of one linear model of the record's series. A "lifted"
    one advances all its features by one Koopman matrix, and any other computes them afresh at each
    step. The index is read off the mean forecast by a regression on the PCs.

    Args:
        record: The predictors and the index.
        recipes: The models to fit.
        train: The mask of the months that they are fitted on.
        leads: How many months ahead to forecast.
        origins: The rows of the months to forecast from.
        learned: More features, (months, ·), which only lifted recipes take.
    """
    paths = []
    for recipe in recipes:
        if recipe.lifted:
            paths.append(_koopman_paths(record, recipe, train, leads, origins, learned))
        else:
            paths.append(_autoregressive_paths(record, recipe, train, leads, origins))
    return record.index_of(np.mean(paths, axis=0), train)


def blocked_folds(train: np.ndarray) -> list[Fold]:
    """Return the folds that each hold out one block of consecutive months of the mask `train`."""
    folds = []
    for rows in np.array_split(np.flatnonzero(train), FOLDS):
        in_block = np.isin(np.arange(len(train)), rows)
        folds.append(Fold(train=train & ~in_block, held_out=in_block))
    return folds


def histories(series: np.ndarray, length: int) -> np.ndarray:
    """Return the `length` months that end with each month, as (months, length, series).

    The oldest comes first, and months before the record are NaN.
    """
    padded = np.vstack([np.full((length - 1, series.shape[1]), np.nan), series])
    return sliding_window_view(padded, length, axis=0).transpose(0, 2, 1)


def _koopman_paths(
    record: Monthly,
    recipe: Recipe,
    train: np.ndarray,
    leads: int,
    origins: np.ndarray | slice,
    learned: np.ndarray | None,
) -> np.ndarray:
    """Return forecasts (origins, leads, series) by powers of the features' Koopman matrix.

    The features are the series, the lags and other terms that `recipe` names, and any `learned`
    functions (months, ·). The matrix is the ridge regression of next month's features on this
    month's, over the mask `train`. `origins` are the rows of the months to forecast from.
    """
    series = record.series
    training_features = _training_features(record, recipe, train)
    history = histories(series, recipe.history_months)[origins].copy()
    features = _features(record, recipe, history, record.months[origins])
    if learned is not None:
        training_features = np.hstack([training_features, learned])
        features = np.hstack([features, learned[origins]])

    psi_x, psi_y = _complete_pairs(training_features[:-1], training_features[1:])
    koopman_matrix = resdmd(psi_x, psi_y, ridge=recipe.ridge).matrix
    steps = []
    for _ in range(leads):
        features = features @ koopman_matrix
        steps.append(features[:, : series.shape[1]])  # The series are the first features.
    return np.stack(steps, axis=1)


def _autoregressive_paths(
    record: Monthly, recipe: Recipe, train: np.ndarray, leads: int, origins: np.ndarray | slice
) -> np.ndarray:
    """Return forecasts (origins, leads, series) by iterating a regression on the features.

    Next month's series are regressed on this month's features, which are the series with the lags
    and other terms that `recipe` names. `origins` are the rows of the months to forecast from. The
    forecasts are all NaN if the mask `train` holds too few months for the recipe.
    """
    series = record.series
    origin_months = record.months[origins]
    features, next_series = _complete_pairs(
        _training_features(record, recipe, train)[:-1],
        np.where(train[:, None], series, np.nan)[1:],
    )
    if len(features) < MIN_PAIRS_PER_FEATURE * features.shape[1]:
        return np.full((len(origin_months), leads, series.shape[1]), np.nan)
    coefficients = _ridge_towards_persistence(features, next_series, recipe.ridge)

    history = histories(series, recipe.history_months)[origins].copy()
    # An absent month before the origin counts as normal. An absent origin has no forecast.
    history[:, :-1] = np.nan_to_num(history[:, :-1])
    for lead in range(leads):
        recent = history[:, -recipe.history_months :]
        next_month = _features(record, recipe, recent, origin_months + lead) @ coefficients
        history = np.concatenate([history, next_month[:, None]], axis=1)
    return history[:, -leads:]


def _ridge_towards_persistence(x: np.ndarray, y: np.ndarray, ridge: float) -> np.ndarray:
    """Return the B that minimises ‖y − xB‖²/M + ridge·‖B − prior‖², over M rows.

    The prior is damped persistence: the first columns of x are the series of y, a month earlier.
    """
    prior = PRIOR_PERSISTENCE * np.eye(x.shape[1], y.shape[1])
    gram = x.T @ x / len(x) + ridge * np.eye(x.shape[1])
    return prior + np.linalg.solve(gram, x.T @ (y - x @ prior) / len(x))


def _features(
    record: Monthly, recipe: Recipe, history: np.ndarray, months: np.ndarray
) -> np.ndarray:
    """Return the present and lagged series, the seasonal terms and the running means, as columns.

    `history` is (rows, history months, series), and each of its rows ends with that of `months`.
    """
    columns = [history[:, -1 - lag] for lag in range(1 + recipe.lags)]
    leading = history[:, :, record.leading_columns]
    if recipe.seasonal:
        annual_phase = 2 * np.pi * (months[:, None] % 12) / 12
        columns.append(leading[:, -1] * np.cos(annual_phase))
        columns.append(leading[:, -1] * np.sin(annual_phase))
    for length in recipe.means:
        columns.append(leading[:, -length:].mean(axis=1))
    return np.hstack(columns)


def _training_features(record: Monthly, recipe: Recipe, train: np.ndarray) -> np.ndarray:
    """Return every month's features, which are NaN where they need a month outside `train`."""
    training_series = np.where(train[:, None], record.series, np.nan)
    history = histories(training_series, recipe.history_months)
    return _features(record, recipe, history, record.months)


def _complete_pairs(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y without the rows in which either lacks a value."""
    is_complete = np.isfinite(x).all(axis=1) & np.isfinite(y).all(axis=1)
    return x[is_complete], y[is_complete]
