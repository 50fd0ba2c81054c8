"""What the report says of El Niño."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.climate.hindcasts import RECIPES, REFIT_EVERY
from koopspec.quantities.phrases import listed, percent, with_interval
from koopspec.reporting.page import Section
from koopspec.reporting.tables import number

LEADS = (1, 3, 6, 12)


def enso_section(
    tables: Mapping[str, pd.DataFrame], hindcasts: xr.Dataset, mode: xr.Dataset, figures: Path
) -> Section:
    """`tables` holds skill, hindcasts, mode and forecast, of which any may be empty."""
    sentences = [mode.attrs["note"] or _mode(tables["mode"].iloc[0])]
    shown, notes = {}, []
    if hindcasts.attrs["note"]:
        sentences.append(hindcasts.attrs["note"])
    else:
        sentences += [*_skill(tables["hindcasts"]), _outlook(tables["forecast"], hindcasts)]
        shown["Hindcasts: Niño 3.4 RMSE in °C, by lead in months."] = _by_lead(tables["hindcasts"])
        notes = _method(hindcasts)
    if len(tables["skill"]):
        shown["The same on one split, where a few events decide."] = _by_lead(tables["skill"])
    title = f"El Niño ({mode.attrs['source']})"
    headline = "No mode of El Niño was measured."
    if not mode.attrs["note"]:
        headline = f"A mode with a period of about {tables['mode']['period'][0]:.0f} months."
    return Section(
        title, list(dict.fromkeys(sentences)), shown, [figures], notes, headline=headline
    )


def _mode(row: pd.Series) -> str:
    period, decay = (
        with_interval(row[name], row[f"{name}_low"], row[f"{name}_high"], "months")
        for name in ("period", "decay_time")
    )
    return (
        f"El Niño's mode has a period of {period} and a decay time of {decay}. By itself it "
        f"explains {percent(row['variance_share'])} of Niño 3.4's variance."
    )


def _skill(scores: pd.DataFrame) -> list[str]:
    rows = scores[(scores["model"] == "shared") & scores["lead"].isin(LEADS)]
    ratios = [
        f"{row.ratio_to_lim:.2f} ({row.ratio_low:.2f} to {row.ratio_high:.2f}) at {row.lead}"
        for row in rows.itertuples()
    ]
    rmse = scores.pivot(index="lead", columns="model", values="rmse")
    change = float((rmse["shared"] / rmse["linear"]).mean() - 1)
    effect = f"{'raises' if change > 0 else 'lowers'} the error by {abs(change):.1%}"
    return [
        f"In hindcasts, the shared model's error over the linear inverse model's is "
        f"{listed(ratios)} months.",
        f"The network {effect if abs(change) >= 0.0005 else 'makes no difference'}, on average "
        "over the leads.",
    ]


def _outlook(forecast: pd.DataFrame, hindcasts: xr.Dataset) -> str:
    if forecast.empty:
        return "There is no forecast from the last month, which an extra index does not reach."
    row = forecast.iloc[min(5, len(forecast) - 1)]
    kind = (
        "A forecast of the simulated field, and not of the ocean"
        if hindcasts.attrs["simulated"]
        else "The forecast"
    )
    return (
        f"{kind}: Niño 3.4 at {row['nino34']:+.1f} °C ({row['low']:+.1f} to {row['high']:+.1f}) "
        f"in {row['month']}."
    )


def _method(hindcasts: xr.Dataset) -> list[str]:
    gains, extra = hindcasts["gain"].values[::REFIT_EVERY], hindcasts.attrs["indices"]
    return [
        f"{hindcasts.sizes['origin']} forecasts come from {len(gains)} windows. Each made its own "
        f"climatology and EOFs, and chose among {len(RECIPES)} linear recipes.",
        f"The network was found to help, and was used, in {np.count_nonzero(gains)} windows.",
        *([f"The linear and shared models also use {listed(extra)}."] if extra else []),
        "Intervals are at 95%, from a bootstrap of two-year blocks.",
    ]


def _by_lead(skill: pd.DataFrame) -> pd.DataFrame:
    rmse = skill.pivot(index="model", columns="lead", values="rmse").loc[skill["model"].unique()]
    return rmse.map(number).rename(columns=str).reset_index(names="Model")
