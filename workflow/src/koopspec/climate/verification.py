"""Scores of rolling hindcasts, and the forecast from the last month with its band."""

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.reading.gridded.regions import month_label
from koopspec.snapshots.resampling import block_counts

BLOCK_MONTHS = 24
"""Forecasts from nearby months miss together, so the bootstrap draws them in blocks."""

RESAMPLES = 2000
"""The bootstrap's resamples, which leave 50 beyond each end of a 95% interval."""

NORMAL_95 = 1.96
"""Half the 95% interval of a normal distribution, in standard deviations."""

SCORES = ["model", "lead", "rmse", "correlation", "ratio_to_lim", "ratio_low", "ratio_high"]
"""The columns of the table of `scores`."""

OUTLOOK = ["month", "lead", "nino34", "low", "high"]
"""The columns of the table of `outlook`."""


def scores(hindcasts: xr.Dataset) -> pd.DataFrame:
    """Return each model's RMSE and correlation by lead, all scored on the same origins.

    The ratio of its RMSE to that of the linear inverse model (LIM) comes with a 95% interval.
    """
    models = list(hindcasts["model"].values)
    lim = models.index("lim")
    predicted = hindcasts["forecast"].values  # (model, origin, lead)
    observed = hindcasts["observed"].values  # (origin, lead)
    is_scored = np.isfinite(predicted.sum(axis=0) + observed)
    squared_errors = np.where(is_scored, predicted - observed, 0) ** 2
    rmse = np.sqrt(squared_errors.sum(axis=1) / is_scored.sum(axis=0))
    ratio_to_lim = rmse / rmse[lim]
    ratio_low, ratio_high = _rmse_ratio_interval(squared_errors, reference=lim)

    rows = []
    for model, column in np.ndindex(rmse.shape):
        origins = is_scored[:, column]
        correlations = np.corrcoef(predicted[model, origins, column], observed[origins, column])
        rows.append(
            {
                "model": models[model],
                "lead": column + 1,
                "rmse": rmse[model, column],
                "correlation": correlations[0, 1],
                "ratio_to_lim": ratio_to_lim[model, column],
                "ratio_low": ratio_low[model, column],
                "ratio_high": ratio_high[model, column],
            }
        )
    return pd.DataFrame(rows, columns=SCORES)


def _rmse_ratio_interval(squared_errors: np.ndarray, reference: int) -> np.ndarray:
    """Return the ends (2, model, lead) of a block bootstrap's 95% interval for ratios of RMSEs.

    `squared_errors` is (model, origin, lead), and `reference` is the model that divides.
    """
    origin_count = squared_errors.shape[1]
    counts = block_counts(origin_count, BLOCK_MONTHS, RESAMPLES, np.random.default_rng(0))
    sums = counts @ squared_errors  # (model, resample, lead)
    return np.nanquantile(np.sqrt(sums / sums[reference]), [0.025, 0.975], axis=1)


def outlook(hindcasts: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """Return the model "shared"'s forecast from the last month, with a 95% band.

    The band takes the errors to be normal, with the RMSE that the `table` of `scores` gives.
    """
    leads = hindcasts["lead"].values
    predicted = hindcasts["outlook"].sel(model="shared").values
    half_width = NORMAL_95 * table.loc[table["model"] == "shared", "rmse"].to_numpy()
    columns = {
        "month": [month_label(int(hindcasts["last_month"]) + lead) for lead in leads],
        "lead": leads,
        "nino34": predicted,
        "low": predicted - half_width,
        "high": predicted + half_width,
    }
    return pd.DataFrame(columns)[OUTLOOK].dropna()
