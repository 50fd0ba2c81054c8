"""What the report says of El Niño."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.climate.hindcasts import RECIPES, REFIT_EVERY
from koopspec.quantities.phrases import listed, percent, with_interval
from koopspec.quantities.units import quantity
from koopspec.reporting.page import Section
from koopspec.reporting.tables import number_text

QUOTED_LEADS = (1, 3, 6, 12)
"""The leads, in months, whose skill is put in words. The table has them all."""
OUTLOOK_LEAD = 6
"""The lead, in months, of the forecast that is put in words."""
SMALLEST_EFFECT = 0.0005
"""A smaller relative change in the error would be printed as 0.0%."""
HINDCASTS_CAPTION = "The RMSE of the hindcasts of Niño 3.4, in °C, by the lead in months."
SINGLE_SPLIT_CAPTION = (
    "The RMSE of Niño 3.4, in °C, by the lead in months, on a single split into training and test "
    "years. The test years hold only a few El Niño events, so these scores are uncertain."
)


def enso_section(
    tables: Mapping[str, pd.DataFrame], hindcasts: xr.Dataset, mode: xr.Dataset, figures: Path
) -> Section:
    """Return the section on El Niño's mode, the hindcasts' skill and the forecast.

    `tables` holds "skill", "hindcasts", "mode" and "forecast", of which any may be empty. The
    attribute `note` of either store is empty, unless it says why the record gave no result.
    """
    if why_no_mode := mode.attrs["note"]:
        headline = "No mode of El Niño was measured."
        sentences = [why_no_mode]
    else:
        estimates = tables["mode"].iloc[0]
        headline = f"El Niño's mode has a period of about {estimates['period']:.0f} months."
        sentences = [_describe_mode(estimates)]

    shown_tables = {}
    notes = []
    if why_no_hindcasts := hindcasts.attrs["note"]:
        sentences.append(why_no_hindcasts)
    else:
        sentences.append(_describe_skill(tables["hindcasts"]))
        sentences.append(_describe_effect_of_network(tables["hindcasts"]))
        sentences.append(_describe_forecast(tables["forecast"], hindcasts.attrs["simulated"]))
        shown_tables[HINDCASTS_CAPTION] = _display_rmse(tables["hindcasts"])
        notes = _describe_method(hindcasts)
    if len(tables["skill"]):
        shown_tables[SINGLE_SPLIT_CAPTION] = _display_rmse(tables["skill"])

    title = f"El Niño ({mode.attrs['source']})"
    distinct_sentences = list(dict.fromkeys(sentences))  # Both stores may give the same reason.
    return Section(title, distinct_sentences, shown_tables, [figures], notes, headline=headline)


def _describe_mode(estimates: pd.Series) -> str:
    """Return sentences on the mode's period, decay time and share of the variance."""
    period = _months_with_interval(estimates, "period")
    decay_time = _months_with_interval(estimates, "decay_time")
    return (
        f"El Niño's mode has a period of {period} and a decay time of {decay_time}. By itself it "
        f"explains {percent(estimates['variance_share'])} of Niño 3.4's variance."
    )


def _months_with_interval(estimates: pd.Series, name: str) -> str:
    low, high = estimates[f"{name}_low"], estimates[f"{name}_high"]
    return with_interval(estimates[name], low, high, "months")


def _describe_skill(scores: pd.DataFrame) -> str:
    """Return a sentence that compares the shared model's error with the linear inverse model's."""
    quoted = scores[(scores["model"] == "shared") & scores["lead"].isin(QUOTED_LEADS)]
    ratios = [
        f"{row.ratio_to_lim:.2f} ({row.ratio_low:.2f} to {row.ratio_high:.2f}) at "
        f"{quantity(str(row.lead), 'months')}"
        for row in quoted.itertuples()
    ]
    return (
        "In hindcasts, the ratio of the shared model's RMSE to the linear inverse model's is "
        f"{listed(ratios)} ahead."
    )


def _describe_effect_of_network(scores: pd.DataFrame) -> str:
    """Return a sentence that compares the shared model with the same model without its network."""
    rmse = scores.pivot(index="lead", columns="model", values="rmse")
    change = float((rmse["shared"] / rmse["linear"]).mean() - 1)
    if change >= SMALLEST_EFFECT:
        effect = f"raises the error by {change:.1%}"
    elif change <= -SMALLEST_EFFECT:
        effect = f"lowers the error by {-change:.1%}"
    else:
        effect = "makes no difference"
    return f"Averaged over the leads, the shared model's network {effect}."


def _describe_forecast(forecast: pd.DataFrame, is_simulated: bool) -> str:
    """Return a sentence on the forecast at `OUTLOOK_LEAD`, or at the last lead if that is less."""
    if forecast.empty:
        return "There is no forecast, because an extra index ends before the last month of the SST."
    row = forecast.head(OUTLOOK_LEAD).iloc[-1]
    interval = f"{row['low']:+.1f} to {row['high']:+.1f}"
    text = f"The forecast of Niño 3.4 for {row['month']} is {row['nino34']:+.1f} °C ({interval})."
    if is_simulated:
        text += " It is a forecast of the simulated field, and not of the real ocean."
    return text


def _describe_method(hindcasts: xr.Dataset) -> list[str]:
    """Return the notes on how the hindcasts were made."""
    # The gain is the network's weight, and is the same for all forecasts of one training window.
    gains = hindcasts["gain"].values[::REFIT_EVERY]
    notes = [
        f"{hindcasts.sizes['origin']} forecasts come from {len(gains)} training windows. Each "
        f"window has its own climatology and EOFs, and chooses among {len(RECIPES)} linear models "
        "by cross-validation.",
        f"The network lowered the validation error enough to be used in {np.count_nonzero(gains)} "
        "of those windows.",
    ]
    if extra_indices := hindcasts.attrs["indices"]:
        notes.append(f"The linear and shared models also use {listed(extra_indices)}.")
    notes.append("The 95% intervals come from a bootstrap of two-year blocks.")
    return notes


def _display_rmse(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the RMSE as text, with a row for each model and a column for each lead."""
    rmse = scores.pivot(index="model", columns="lead", values="rmse")
    in_given_order = rmse.loc[scores["model"].unique()]
    return in_given_order.map(number_text).rename(columns=str).reset_index(names="Model")
