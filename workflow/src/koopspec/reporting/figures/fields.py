"""Figures of values over space, still and moving."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from koopspec.climate.nino import covers_nino34
from koopspec.plotting.maps import plot_field, proportion
from koopspec.plotting.style import STYLE, plain
from koopspec.reading.gridded.regions import NINO34
from koopspec.reporting.figures.canvas import PAGE_WIDTH, figure

FRAMES = 16


def draw_fields(
    path: Path,
    title: str,
    fields: xr.DataArray,
    captions: Sequence[str],
    label: str,
    limits: tuple[float, float] = (-1, 1),
    colours: str = "RdBu_r",
) -> None:
    """A panel for each field along the first dimension, on one scale."""
    shape = proportion(fields[0])
    columns = 2 if len(captions) > (1 if shape > 0.35 else 4) else 1
    rows = -(-len(captions) // columns)
    height = 0.5 + rows * (0.5 + 5.9 / columns * min(shape, 0.6 * columns))
    with figure(path, title, rows, columns, height, sharex=True, sharey=True) as (canvas, axes):
        for ax, field, caption in zip(axes.flat, fields, captions, strict=False):
            _plot(field, limits, ax, colours).set_title(plain(caption))
        if fields.ndim == 3:
            canvas.colorbar(ax.collections[0], ax=axes, shrink=0.7, label=plain(label))
        else:
            canvas.supylabel(plain(label), size="medium")


def draw_shapes(path: Path, shapes: xr.DataArray, captions: Sequence[str]) -> None:
    """A row for each complex shape: its amplitude, and its phase where that is not noise."""
    height = 0.3 + len(shapes) * (0.6 + 2.7 * min(proportion(shapes[0]), 0.7))
    with figure(path, "", len(shapes), 2, height, sharex=True) as (canvas, axes):
        for (left, right), shape, caption in zip(axes, shapes, captions, strict=True):
            size = abs(shape)
            top = float(size.max()) or 1.0
            phase = size.copy(data=np.angle(shape.values, deg=True)).where(size > 0.1 * top)
            _plot(size, (0, top), left, "viridis").set_title(plain(f"{caption}: amplitude"))
            _plot(phase, (-180, 180), right, "twilight").set_title("phase, in degrees")
            for ax in (left, right) if shape.ndim == 2 else ():
                canvas.colorbar(ax.collections[0], ax=ax, shrink=0.8)


def draw_cycle(path: Path, shape: xr.DataArray, caption: str) -> None:
    """Re(shape·exp(iθ)) over one turn, as a GIF."""
    top, images = float(abs(shape).quantile(0.998)) or 1.0, []
    with mpl.rc_context(STYLE):
        size = (PAGE_WIDTH, 0.8 + 6 * min(proportion(shape), 0.45))
        canvas = FigureCanvasAgg(Figure(size, dpi=90, layout="constrained"))
        ax = canvas.figure.subplots()
        for step in range(FRAMES):
            ax.clear()
            _plot((shape * np.exp(2j * np.pi * step / FRAMES)).real, (-top, top), ax)
            ax.set_title(plain(caption))
            canvas.draw()
            canvas.figure.set_layout_engine(None)
            images.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]).quantize(64))
    first, *others = images
    first.save(path.with_suffix(".gif"), save_all=True, append_images=others, duration=140, loop=0)


def _plot(
    field: xr.DataArray, limits: tuple[float, float], ax: Axes, colours: str = "RdBu_r"
) -> Axes:
    boxed = {"lat", "lon"} <= set(field.indexes) and covers_nino34(field)
    return plot_field(field, limits, ax, colours, NINO34 if boxed else ())
