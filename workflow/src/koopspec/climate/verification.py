"""Scores of rolling hindcasts, and the forecast from the last month with its band."""

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.reading.gridded.regions import month_label
from koopspec.snapshots.resampling import block_counts

BLOCK_MONTHS = 24
"""Forecasts from nearby months miss together, so the bootstrap draws them in blocks."""
RESAMPLES = 2000
SCORES = ["model", "lead", "rmse", "correlation", "ratio_to_lim", "ratio_low", "ratio_high"]
OUTLOOK = ["month", "lead", "nino34", "low", "high"]


def scores(hindcasts: xr.Dataset) -> pd.DataFrame:
    """By model and lead, all on the same origins, with 95% intervals of the ratio to the LIM."""
    said, was = hindcasts["forecast"].values, hindcasts["observed"].values
    models, valid = list(hindcasts["model"].values), np.isfinite(said.sum(axis=0) + was)
    squares = np.where(valid, said - was, 0) ** 2
    sums = block_counts(len(was), BLOCK_MONTHS, RESAMPLES, np.random.default_rng(0)) @ squares
    low, high = np.nanquantile(np.sqrt(sums / sums[models.index("lim")]), [0.025, 0.975], axis=1)
    rmse, rows = np.sqrt(squares.sum(axis=1) / valid.sum(axis=0)), []
    ratio = rmse / rmse[models.index("lim")]
    for m, j in np.ndindex(rmse.shape):
        correlation = np.corrcoef(said[m, valid[:, j], j], was[valid[:, j], j])[0, 1]
        rows.append((models[m], j + 1, rmse[m, j], correlation, ratio[m, j], low[m, j], high[m, j]))
    return pd.DataFrame(rows, columns=SCORES)


def outlook(hindcasts: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """The `shared` forecast, within 1.96 times its hindcasts' RMSE at each lead."""
    mean, leads = hindcasts["outlook"].sel(model="shared").values, hindcasts["lead"].values
    margin = 1.96 * table.loc[table["model"] == "shared", "rmse"].to_numpy()
    months = [month_label(int(hindcasts["last_month"]) + lead) for lead in leads]
    columns = (months, leads, mean, mean - margin, mean + margin)
    return pd.DataFrame(dict(zip(OUTLOOK, columns, strict=True))).dropna()
