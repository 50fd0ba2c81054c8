"""Monthly anomalies and their EOFs, out of core. Only the base months shape either."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from koopspec.errors import InputError
from koopspec.spectral.pca import pca

BAND_VALUES = 2**22
"""The values in one piece of work, a band of latitudes over all times. It bounds the memory."""

MIN_BASE_YEARS = 2
"""A calendar month that occurs only once is its own climatology, and has no anomaly."""


def month_numbers(time: xr.DataArray) -> np.ndarray:
    """Return 12·year + month for each time, with January as month 0."""
    return time.values.astype("datetime64[M]").astype(int) + 12 * 1970


def band_chunks(field: xr.DataArray) -> dict[str, int]:
    """Return dask chunks that are whole in time, and hold about `BAND_VALUES` values each."""
    rows = max(1, BAND_VALUES // (field.sizes["time"] * field.sizes["lon"]))
    return {"time": -1, "lat": rows, "lon": BAND_VALUES // field.sizes["time"]}


def anomalies(field: xr.DataArray, base: np.ndarray, max_missing: float = 0.1) -> xr.DataArray:
    """Return the field less the mean of each calendar month over `base`, a mask of its times.

    A cell that is missing in more than the fraction `max_missing` of the base months is dropped:
    it is NaN throughout. Other gaps get an anomaly of zero. The attributes count both.
    """
    calendar_months = month_numbers(field["time"]) % 12
    if np.bincount(calendar_months[base], minlength=12).min() < MIN_BASE_YEARS:
        raise InputError(
            f"The record is too short: the {base.sum()} months that define its climatology must "
            "hold each calendar month at least twice. Give a longer record."
        )
    field = field.chunk(band_chunks(field))
    missing_fraction, has_gaps = _gaps_by_cell(field, base)
    is_kept = missing_fraction <= max_missing
    if not is_kept.any():
        raise InputError(
            f"Every cell of the region is missing in over {max_missing:.0%} of the months. Choose "
            "a region with data, or raise max_missing."
        )
    values = field.data.map_blocks(
        _remove_climatology, calendar_months, base, meta=field.data._meta
    )
    return (
        field.copy(data=values)
        .where(is_kept)
        .rename("anomaly")
        .assign_coords(base=("time", base))
        .assign_attrs(
            cells=int(is_kept.sum()),
            cells_always_missing=int((missing_fraction == 1).sum()),
            cells_dropped=int((~is_kept & (missing_fraction < 1)).sum()),
            cells_filled=int((is_kept & has_gaps).sum()),
        )
    )


def _gaps_by_cell(field: xr.DataArray, base: np.ndarray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the fraction of the base months that each cell lacks, and whether it has any gap."""
    is_missing = field.isnull()
    fraction = (is_missing & xr.DataArray(base, dims="time")).sum("time") / base.sum()
    # Computed together, the two take one pass over the field.
    gaps = xr.Dataset({"fraction": fraction, "any": is_missing.any("time")}).compute()
    return gaps["fraction"], gaps["any"]


def _remove_climatology(
    block: np.ndarray, calendar_months: np.ndarray, base: np.ndarray
) -> np.ndarray:
    """Return the anomalies of a block (time, lat, lon), with zero in its gaps."""
    anomaly = np.empty_like(block)
    for month in range(12):
        in_month = calendar_months == month
        sample = block[base & in_month]
        with np.errstate(invalid="ignore"):  # Land has no values, and so a mean of 0/0.
            mean = np.nansum(sample, axis=0, dtype=float) / np.isfinite(sample).sum(axis=0)
        anomaly[in_month] = block[in_month] - mean
    return np.nan_to_num(anomaly, copy=False)


def eofs(anomaly: xr.DataArray, modes: int) -> xr.Dataset:
    """Return at most `modes` area-weighted EOFs and their PCs, so that anomaly ≈ Σ pcs · eofs.

    PCs have unit variance over the base months, and the EOFs carry the field's units. Each EOF is
    positive where its modulus, times the weight √cos(latitude), is largest.
    """
    root_weights = np.sqrt(np.cos(np.deg2rad(anomaly["lat"].values)).clip(0))[:, None]
    components = pca(
        anomaly.chunk(band_chunks(anomaly)).data,
        rank=lambda *_: modes,  # The number does not depend on the variances.
        base=anomaly["base"].values,
        root_weights=root_weights,
        centre=False,
    )
    count = len(components.patterns)
    if count == 0:
        raise InputError("The field never departs from its climatology, so it has no EOFs.")
    units = anomaly.attrs.get("units", "")
    variance_fractions = components.variances[:count] / components.variances.sum()
    return xr.Dataset(
        {
            "pcs": (("time", "mode"), components.scores),
            "eofs": (("mode", "lat", "lon"), components.patterns, {"units": units}),
            "explained_variance_ratio": ("mode", variance_fractions),
        },
        coords={**anomaly.coords, "mode": np.arange(1, count + 1)},
        attrs=anomaly.attrs,
    )


def on_every_month(series: xr.DataArray) -> np.ndarray:
    """Return the values with a row of NaN for each absent month, so that no pair spans a gap."""
    months = month_numbers(series["time"])
    values = np.full((months[-1] - months[0] + 1, *series.shape[1:]), np.nan)
    values[months - months[0]] = series.values
    return values


def base_months(field: xr.DataArray, test_fraction: float) -> np.ndarray:
    """Return a mask of all months but the last `test_fraction` of them."""
    count = field.sizes["time"]
    base_count = int(count * (1 - test_fraction) + 1e-9)  # Rounding must not lose a month.
    return np.arange(count) < base_count


def describe_cells(attributes: Mapping[str, Any]) -> str:
    """Return two sentences on the counts of cells that `anomalies` left in its attributes."""
    return (
        "{cells:,} cells are used. {cells_always_missing:,} are always missing, {cells_dropped:,} "
        "are dropped as too often missing, and {cells_filled:,} have gaps filled with zero anomaly."
    ).format_map(attributes)
