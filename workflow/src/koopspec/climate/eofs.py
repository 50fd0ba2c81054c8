"""Monthly anomalies and their EOFs, out of core. Only the base months shape either."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from koopspec.errors import InputError
from koopspec.spectral.pca import pca

BAND_VALUES = 2**22
"""Values in one piece of work: a band of latitudes over all times."""


def month_numbers(time: xr.DataArray) -> np.ndarray:
    return time.values.astype("datetime64[M]").astype(int) + 12 * 1970


def band_chunks(field: xr.DataArray) -> dict[str, int]:
    rows = max(1, BAND_VALUES // (field.sizes["time"] * field.sizes["lon"]))
    return {"time": -1, "lat": rows, "lon": BAND_VALUES // field.sizes["time"]}


def anomalies(field: xr.DataArray, base: np.ndarray, max_missing: float = 0.1) -> xr.DataArray:
    """The field less the mean of each calendar month over `base`, a mask of its times.

    A cell that is missing in more than the share `max_missing` of the base months is dropped: it
    is NaN throughout. Other gaps get an anomaly of zero. The attributes count both.
    """
    calendar = month_numbers(field["time"]) % 12
    if np.bincount(calendar[base], minlength=12).min() < 2:
        raise InputError(
            f"The record is too short: the {base.sum()} months that define its climatology must "
            "hold each calendar month at least twice. Give a longer record."
        )
    field = field.chunk(band_chunks(field))
    missing = field.isnull()
    absent = (missing & xr.DataArray(base, dims="time")).sum("time") / base.sum()
    gaps = xr.Dataset({"absent": absent, "ever": missing.any("time")}).compute()
    kept = gaps["absent"] <= max_missing
    if not kept.any():
        raise InputError(
            f"Every cell of the region is missing in over {max_missing:.0%} of the months. Choose "
            "a region with data, or raise max_missing."
        )
    values = field.data.map_blocks(_remove_climatology, calendar, base, meta=field.data._meta)
    return (
        field.copy(data=values)
        .where(kept)
        .rename("anomaly")
        .assign_coords(base=("time", base))
        .assign_attrs(
            cells=int(kept.sum()),
            cells_always_missing=int((gaps["absent"] == 1).sum()),
            cells_dropped=int((~kept & (gaps["absent"] < 1)).sum()),
            cells_filled=int((kept & gaps["ever"]).sum()),
        )
    )


def _remove_climatology(block: np.ndarray, calendar: np.ndarray, base: np.ndarray) -> np.ndarray:
    anomaly = np.empty_like(block)
    for month in range(12):
        sample = block[base & (calendar == month)]
        with np.errstate(invalid="ignore"):
            mean = np.nansum(sample, axis=0, dtype=float) / np.isfinite(sample).sum(axis=0)
        anomaly[calendar == month] = block[calendar == month] - mean
    return np.nan_to_num(anomaly, copy=False)


def eofs(anomaly: xr.DataArray, modes: int) -> xr.Dataset:
    """At most `modes` EOFs under the weight √cos(latitude), so that anomaly ≈ Σ pcs · eofs.

    PCs have unit variance over the base months, and the EOFs carry the field's units. Each EOF is
    positive where its weighted modulus is largest.
    """
    root = np.sqrt(np.cos(np.deg2rad(anomaly["lat"].values)).clip(0))[:, None]
    data = anomaly.chunk(band_chunks(anomaly)).data
    found = pca(data, lambda *_: modes, anomaly["base"].values, root, centre=False)
    patterns, variances, modes = found.patterns, found.variances, len(found.patterns)
    if modes == 0:
        raise InputError("The field never departs from its climatology, so it has no EOFs.")
    return xr.Dataset(
        {
            "pcs": (("time", "mode"), found.scores),
            "eofs": (("mode", "lat", "lon"), patterns, {"units": anomaly.attrs.get("units", "")}),
            "explained_variance_ratio": ("mode", variances[:modes] / variances.sum()),
        },
        coords={**anomaly.coords, "mode": np.arange(1, modes + 1)},
        attrs=anomaly.attrs,
    )


def on_every_month(series: xr.DataArray) -> np.ndarray:
    """A series' values with a row of NaN for each absent month, so that no pair spans a gap."""
    months = month_numbers(series["time"])
    values = np.full((months[-1] - months[0] + 1, *series.shape[1:]), np.nan)
    values[months - months[0]] = series.values
    return values


def base_months(field: xr.DataArray, test_fraction: float) -> np.ndarray:
    """A mask of all months but the last `test_fraction` of them."""
    count = field.sizes["time"]
    return np.arange(count) < int(count * (1 - test_fraction) + 1e-9)


def describe_cells(attributes: Mapping[str, Any]) -> str:
    return (
        "{cells:,} cells are used. {cells_always_missing:,} are always missing, {cells_dropped:,} "
        "are dropped as too often missing, and {cells_filled:,} have gaps filled with zero anomaly."
    ).format_map(attributes)
