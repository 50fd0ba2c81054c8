"""A simulated SST field whose answer is known, for runs without data or a network."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from koopspec.reading.gridded.fields import monthly_field
from koopspec.reading.gridded.regions import Region, width_of

PERIOD_MONTHS = 48.0
DECAY_MONTHS = 36.0
WEATHER_PATTERNS = 16


def demo_field(region: Region, months: range, resolution: float = 2.0) -> xr.DataArray:
    """A noise-driven, damped oscillation over a seasonal cycle, with weather and land.

    The patterns are drawn to the region; in the paper's box they resemble El Niño.
    """
    rng = np.random.default_rng(0)
    east = np.arange(0, min(width_of(region) + resolution / 2, 360), resolution)
    lat = np.arange(region[2], region[3] + 1e-9, resolution)
    u, v = np.meshgrid(east / width_of(region), np.linspace(-1, 1, len(lat)))

    def blob(centre_u: float, centre_v: float, size_u: float, size_v: float) -> np.ndarray:
        return np.exp(-(((u - centre_u) / size_u) ** 2) - ((v - centre_v) / size_v) ** 2)

    def driven(factor: complex, count: int) -> np.ndarray:
        """Series with z[t] = factor·z[t−1] + noise, whose real parts have unit variance."""
        noise = rng.normal(size=(len(months) + 300, count, 2)) @ [1, 1j]
        return lfilter([np.sqrt(1 - abs(factor) ** 2)], [1, -factor], noise, axis=0)[300:]

    tongue = 1.1 * blob(0.68, 0, 0.3, 0.33) - 0.3 * blob(0.15, 0, 0.2, 0.9)
    precursor = 0.5 * blob(0.33, 0, 0.17, 0.4) - 0.4 * blob(0.92, -0.2, 0.12, 0.4)
    oscillation = driven(np.exp(2j * np.pi / PERIOD_MONTHS - 1 / DECAY_MONTHS), 1)[:, :, None]
    weather = rng.normal(size=(WEATHER_PATTERNS, *u.shape))
    weather = gaussian_filter(weather, (0, len(lat) / 8, len(east) / 14))
    weather *= 0.13 * 0.87 ** np.arange(WEATHER_PATTERNS)[:, None, None] / weather.std()
    season = np.cos(2 * np.pi * (np.array(months) - 7) / 12)[:, None, None]
    values = (
        28.5 - 3 * v**2 - 3 * blob(1, -0.2, 0.4, 0.5) + 2 * v * season
        + oscillation.real * tongue - oscillation.imag * precursor
        + np.tensordot(driven(0.6, WEATHER_PATTERNS).real, weather, 1)
        + 0.1 * rng.normal(size=(len(months), *u.shape))
    )  # fmt: skip
    land = blob(0.08, -1, 0.12, 0.4) + blob(1, 1, 0.16, 0.55) + blob(0.13, -0.28, 0.06, 0.14) > 0.4
    values[:, land] = np.nan
    field = monthly_field(values.astype(np.float32), months, lat, (region[0] + east) % 360)
    return field.sortby("lon")
