"""A simulated SST field whose answer is known, for runs without data or a network."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from koopspec.reading.gridded.fields import monthly_field
from koopspec.reading.gridded.regions import Region, width_of

PERIOD_MONTHS = 48.0
"""The oscillation's period, which is about El Niño's."""

DECAY_MONTHS = 36.0
"""The time in which the oscillation would fade by e, if noise did not drive it."""

WEATHER_PATTERNS = 16
"""The random patterns that vary beside the oscillation, so that the field has many EOFs."""

WEATHER_PERSISTENCE = 0.6
"""The correlation of their amplitudes from one month to the next."""

STRONGEST_WEATHER = 0.13
"""The first pattern's standard deviation, in °C."""

WEATHER_FALLOFF = 0.87
"""The size of each further pattern, relative to the one before."""

MEASUREMENT_NOISE = 0.1
"""The standard deviation of the white noise in each cell, in °C."""

WARMEST_MONTH = 7
"""The seasonal cycle of the northern half peaks in August, counting January as 0."""

BURN_IN_MONTHS = 300
"""The months that are simulated and discarded, so that the series start out stationary."""


@dataclass(frozen=True, eq=False)
class UnitGrid:
    """Each cell's place in the region, as arrays (lat, lon)."""

    eastward: np.ndarray
    """From 0 at the western edge to 1 at the eastern."""
    northward: np.ndarray
    """From −1 at the southern edge to 1 at the northern."""

    def bump(self, centre: tuple[float, float], size: tuple[float, float]) -> np.ndarray:
        """Return a Gaussian of height 1. Both arguments are (eastward, northward)."""
        east_distance = (self.eastward - centre[0]) / size[0]
        north_distance = (self.northward - centre[1]) / size[1]
        return np.exp(-(east_distance**2) - north_distance**2)


def demo_field(region: Region, months: range, resolution: float = 2.0) -> xr.DataArray:
    """Return SST in °C: a noise-driven, damped oscillation over a seasonal cycle, with weather.

    The patterns and the land are stretched to fit the region; in the paper's box they resemble
    El Niño. `months` holds month numbers, and `resolution` is in degrees.
    """
    rng = np.random.default_rng(0)
    west, _, south, north = region
    # Each range runs a little past its edge so as to include it, but no longitude comes twice.
    degrees_east = np.arange(0, min(width_of(region) + resolution / 2, 360), resolution)
    lat = np.arange(south, north + 1e-9, resolution)
    grid = UnitGrid(*np.meshgrid(degrees_east / width_of(region), np.linspace(-1, 1, len(lat))))

    # The oscillation passes from the precursor to the warm tongue, and on to their opposites.
    # Each term is a height in °C times a bump, whose centre and size are (eastward, northward).
    tongue = 1.1 * grid.bump((0.68, 0), (0.3, 0.33)) - 0.3 * grid.bump((0.15, 0), (0.2, 0.9))
    precursor = 0.5 * grid.bump((0.33, 0), (0.17, 0.4)) - 0.4 * grid.bump((0.92, -0.2), (0.12, 0.4))
    eigenvalue = np.exp(2j * np.pi / PERIOD_MONTHS - 1 / DECAY_MONTHS)
    amplitude = _autoregressive_series(eigenvalue, len(months), 1, rng)[:, :, None]

    values = _climatology(grid, months) + amplitude.real * tongue - amplitude.imag * precursor
    values += _weather(grid, len(months), rng)
    values += MEASUREMENT_NOISE * rng.normal(size=values.shape)
    values[:, _land(grid)] = np.nan
    field = monthly_field(values.astype(np.float32), months, lat, (west + degrees_east) % 360)
    return field.sortby("lon")


def _climatology(grid: UnitGrid, months: range) -> np.ndarray:
    """Return a warm equator that is cold in the east, with opposite seasons on its two sides."""
    annual_mean = 28.5 - 3 * grid.northward**2 - 3 * grid.bump((1, -0.2), (0.4, 0.5))
    season = np.cos(2 * np.pi * (np.array(months) - WARMEST_MONTH) / 12)[:, None, None]
    return annual_mean + 2 * grid.northward * season


def _weather(grid: UnitGrid, month_count: int, rng: np.random.Generator) -> np.ndarray:
    """Return a sum (months, lat, lon) of smooth random patterns, whose amplitudes are red noise."""
    rows, columns = grid.eastward.shape
    white_noise = rng.normal(size=(WEATHER_PATTERNS, rows, columns))
    patterns = gaussian_filter(white_noise, sigma=(0, rows / 8, columns / 14))
    sizes = STRONGEST_WEATHER * WEATHER_FALLOFF ** np.arange(WEATHER_PATTERNS)
    patterns *= sizes[:, None, None] / patterns.std()
    amplitudes = _autoregressive_series(WEATHER_PERSISTENCE, month_count, WEATHER_PATTERNS, rng)
    return np.tensordot(amplitudes.real, patterns, 1)


def _land(grid: UnitGrid) -> np.ndarray:
    """Return the mask of two coasts and an island, which stand for those of the Pacific."""
    australia = grid.bump((0.08, -1), (0.12, 0.4))
    america = grid.bump((1, 1), (0.16, 0.55))
    new_guinea = grid.bump((0.13, -0.28), (0.06, 0.14))
    sea_level = 0.4
    return australia + america + new_guinea > sea_level


def _autoregressive_series(
    pole: complex, length: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return complex series (length, count) with z[t] = pole·z[t−1] + noise.

    Their real and imaginary parts each have unit variance.
    """
    noise = rng.normal(size=(length + BURN_IN_MONTHS, count, 2)) @ [1, 1j]
    series = lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], noise, axis=0)
    return series[BURN_IN_MONTHS:]
