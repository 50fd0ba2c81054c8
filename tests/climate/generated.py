"""Generated fields, and NetCDF files of them in many conventions."""

import cftime
import numpy as np
import xarray as xr

LAT, LON = np.arange(-15.0, 16, 10), np.arange(0.0, 360, 30)


def temperatures(steps=48, seed=0):
    """Three patterns of falling strength over noise, to 0.01 °C, with one cell of land."""
    rng = np.random.default_rng(seed)
    patterns = rng.normal(size=(3, len(LAT), len(LON)))
    values = np.tensordot(rng.normal(size=(steps, 3)) * [2, 1, 0.5], patterns, 1)
    values = (20 + values + 0.05 * rng.normal(size=values.shape)).round(2)
    values[:, 1, 1] = np.nan
    return values


def dataset(values, first=0, calendar="standard", day=1, step_days=None):
    """Monthly from January 2000 plus `first` months, or every `step_days` from then."""
    units, months = "days since 2000-01-01", range(first, first + len(values))
    dates = [cftime.datetime(2000 + m // 12, m % 12 + 1, day, calendar=calendar) for m in months]
    time = cftime.date2num(dates, units, calendar).astype(float)
    time = time[0] + step_days * np.arange(len(values)) if step_days else time
    return xr.Dataset(
        {"sst": (("time", "lat", "lon"), values, {"units": "degC"})},
        {
            "time": ("time", time, {"units": units, "calendar": calendar}),
            "lat": ("lat", LAT, {"units": "degrees_north"}),
            "lon": ("lon", LON, {"units": "degrees_east"}),
        },
    )


def saved(data, path, **options):
    data.to_netcdf(path, **options)
    return path
