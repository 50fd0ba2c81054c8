"""Koopman modes as maps."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.patches import Rectangle

from koopspec.climate.nino import covers_nino34
from koopspec.io.gridded.regions import NINO34
from koopspec.plotting.style import figure, plain


def draw_maps(path: Path, title: str, maps: xr.DataArray, captions: Sequence[str]) -> None:
    """Maps (map, lat, lon) with values in [−1, 1]. Cells without data, land above all, are grey."""
    boxed = covers_nino34(maps)
    maps = _contiguous(maps)
    lon, lat = maps["lon"].values, maps["lat"].values
    shape = np.clip(np.ptp(lat) / max(np.ptp(lon), 1e-9), 0.15, 1.2)
    columns = 2 if shape > 0.45 and len(captions) > 1 else 1
    rows = -(-len(captions) // columns)
    colours = mpl.colormaps["RdBu_r"].with_extremes(bad="0.6")
    height = 0.5 + rows * (0.35 + 5.9 / columns * shape)
    with figure(path, title, rows, columns, height, sharex=True, sharey=True) as (canvas, axes):
        for ax, values, caption in zip(axes.flat, maps.values, captions, strict=False):
            mesh = ax.pcolormesh(lon, lat, values, cmap=colours, vmin=-1, vmax=1, rasterized=True)
            if boxed:
                west, east, south, north = NINO34
                corner = ((west - lon[0]) % 360 + lon[0], south)
                ax.add_patch(Rectangle(corner, east - west, north - south, fill=False, lw=0.9))
            ax.set(title=plain(caption), aspect="equal")
            ax.xaxis.set_major_formatter(lambda x, _: _degrees((x + 180) % 360 - 180, "W", "E"))
            ax.yaxis.set_major_formatter(lambda y, _: _degrees(y, "S", "N"))
        for ax in axes.flat[len(captions) :]:
            ax.set_visible(False)
        canvas.colorbar(mesh, ax=axes, shrink=0.6, label="Real part of the mode, scaled to [−1, 1]")


def _contiguous(maps: xr.DataArray) -> xr.DataArray:
    """Join the two ends of a region that crosses Greenwich."""
    lon = maps["lon"].values
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    if gaps.max() < 1.5 * gaps[0]:
        return maps
    return maps.assign_coords(lon=np.where(lon >= lon[gaps.argmax()], lon - 360, lon)).sortby("lon")


def _degrees(value: float, negative: str, positive: str) -> str:
    side = "" if abs(value) in (0, 180) else positive if value > 0 else negative
    return f"{abs(value):g}°{side}"
