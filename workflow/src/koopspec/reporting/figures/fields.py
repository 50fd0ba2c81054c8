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
from koopspec.plotting.maps import panel_aspect, plot_field
from koopspec.plotting.style import STYLE, escape_math
from koopspec.reading.gridded.regions import NINO34
from koopspec.reporting.figures.canvas import PAGE_WIDTH, rows_for, saved_figure

FLAT_ASPECT = 0.35
"""Panels with no more height over width than this are flat enough to stack at the page's width."""
MOST_STACKED = 4
"""The flat panels that fit on a page, one above the other."""
WEAK_AMPLITUDE = 0.1
"""Where a mode has under this fraction of its peak amplitude, its phase is mostly noise."""
COLOUR_QUANTILE = 0.998
"""Colours saturate at this quantile, so that a few extreme cells do not wash out the rest."""
GIF_FRAMES = 16
"""Enough for one cycle to look smooth."""
GIF_FRAME_MILLISECONDS = 140
"""A cycle then takes about two seconds."""
GIF_COLOURS = 64
"""A smaller palette keeps the file, and so the report, small."""


def draw_fields(
    path: Path,
    title: str,
    fields: xr.DataArray,
    captions: Sequence[str],
    label: str,
    limits: tuple[float, float] = (-1, 1),
    colour_map: str = "RdBu_r",
) -> None:
    """Draw a panel for each real field along the first dimension, all within the same `limits`.

    `label` names the values: on the colour bar of images, or on the y axis of lines.
    """
    # The aspect is height over width, so only flat panels are stacked. Sizes are in inches.
    aspect = panel_aspect(fields[0])
    most_in_one_column = MOST_STACKED if aspect <= FLAT_ASPECT else 1
    columns = 1 if len(captions) <= most_in_one_column else 2
    rows = rows_for(len(captions), columns)
    panel_width = 5.9 / columns  # The rest of the page's width is for labels and the colour bar.
    tallest_aspect = 0.6 * columns  # This gives a panel the same greatest height in either layout.
    panel_height = panel_width * min(aspect, tallest_aspect)
    height = 0.5 + rows * (0.5 + panel_height)  # The title and each caption get half an inch.
    with saved_figure(
        path, title, rows=rows, columns=columns, height=height, sharex=True, sharey=True
    ) as (figure, axes):
        for ax, field, caption in zip(axes.flat, fields, captions, strict=False):
            _plot_with_nino_box(field, limits, ax, colour_map)
            ax.set_title(escape_math(caption))
        are_lines = fields[0].ndim == 1
        if are_lines:
            figure.supylabel(escape_math(label), size="medium")
        else:
            figure.colorbar(ax.collections[0], ax=axes, shrink=0.7, label=escape_math(label))


def draw_shapes(path: Path, shapes: xr.DataArray, captions: Sequence[str]) -> None:
    """Draw a row for each complex shape: its amplitude, and its phase where that is not noise."""
    rows = len(shapes)
    panel_height = 2.7 * min(panel_aspect(shapes[0]), 0.7)
    height = 0.3 + rows * (0.6 + panel_height)
    with saved_figure(path, rows=rows, columns=2, height=height, sharex=True) as (figure, axes):
        for (left, right), shape, caption in zip(axes, shapes, captions, strict=True):
            amplitude = abs(shape)
            peak = float(amplitude.max()) or 1.0
            phase = amplitude.copy(data=np.angle(shape.values, deg=True))
            phase = phase.where(amplitude > WEAK_AMPLITUDE * peak)
            _plot_with_nino_box(amplitude, (0, peak), left, "viridis")
            _plot_with_nino_box(phase, (-180, 180), right, "twilight")
            left.set_title(escape_math(f"{caption}: amplitude"))
            right.set_title("phase, in degrees")
            if shape.ndim > 1:
                figure.colorbar(left.collections[0], ax=left, shrink=0.8)
                figure.colorbar(right.collections[0], ax=right, shrink=0.8)


def draw_cycle(path: Path, shape: xr.DataArray, caption: str) -> None:
    """Draw Re(shape·exp(iθ)), as θ goes once round, into a GIF that loops."""
    limit = colour_limit(shape) or 1.0
    # In inches: room for the text, and for a panel about 6 wide whose height is capped.
    height = 0.8 + 6 * min(panel_aspect(shape), 0.45)
    frames = []
    with mpl.rc_context(STYLE):
        figure = Figure((PAGE_WIDTH, height), dpi=90, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        ax = figure.subplots()
        for step in range(GIF_FRAMES):
            field = (shape * np.exp(2j * np.pi * step / GIF_FRAMES)).real
            ax.clear()
            _plot_with_nino_box(field, (-limit, limit), ax)
            ax.set_title(escape_math(caption))
            canvas.draw()
            figure.set_layout_engine(None)  # Every frame keeps the layout of the first.
            rgb = np.array(canvas.buffer_rgba())[..., :3]
            frames.append(Image.fromarray(rgb).quantize(GIF_COLOURS))
    frames[0].save(
        path.with_suffix(".gif"),
        save_all=True,
        append_images=frames[1:],
        duration=GIF_FRAME_MILLISECONDS,
        loop=0,
    )


def colour_limit(values: xr.DataArray) -> float:
    """Return the modulus at which the colours of these values should saturate."""
    return float(abs(values).quantile(COLOUR_QUANTILE))


def _plot_with_nino_box(
    field: xr.DataArray, limits: tuple[float, float], ax: Axes, colour_map: str = "RdBu_r"
) -> None:
    """Draw a field, and outline the Niño 3.4 region if it is a map that covers it."""
    has_nino_region = {"lat", "lon"} <= set(field.indexes) and covers_nino34(field)
    plot_field(field, limits, ax, colour_map, box=NINO34 if has_nino_region else ())
