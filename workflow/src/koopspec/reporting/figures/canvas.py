"""A figure with a grid of axes, which is saved as PNG and PDF."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from koopspec.plotting.style import STYLE, escape_math
from koopspec.reporting.figures.fonts import font_families

PAGE_WIDTH = 7.2
"""In inches, the text width of a two-column journal."""
COLUMN_WIDTH = 4.0
"""In inches, the width of a figure that stands beside another."""
COLUMN_HEIGHT = 2.9
"""In inches. Figures that stand side by side have the same height."""
PNG_COMPRESSION = 3
"""zlib's level. Its default of 6 takes over half as long again, to save a tenth of the bytes."""


@contextmanager
def saved_figure(
    path: Path,
    title: str = "",
    *,
    rows: int = 1,
    columns: int = 1,
    height: float,
    width: float = PAGE_WIDTH,
    **grid_options: Any,
) -> Iterator[tuple[Figure, np.ndarray]]:
    """Yield a figure and its axes (rows, columns), and then save it at `path` as PNG and PDF.

    Sizes are in inches, and `grid_options` go to `Figure.subplots`. Axes left empty are hidden.
    """
    with mpl.rc_context(STYLE | {"font.family": font_families()}):
        figure = Figure((width, height), dpi=STYLE["savefig.dpi"], layout="constrained")
        if title:
            figure.suptitle(escape_math(title))
        axes = figure.subplots(rows, columns, squeeze=False, **grid_options)
        yield figure, axes
        for ax in axes.flat:
            ax.set_visible(ax.has_data())
            _pin_title(ax)
        _save(figure, path)


@contextmanager
def saved_panel(path: Path) -> Iterator[Axes]:
    """Yield the only axes of an untitled figure that is one column wide, and then save it."""
    with saved_figure(path, height=COLUMN_HEIGHT, width=COLUMN_WIDTH) as (_, axes):
        yield axes[0, 0]


def _pin_title(ax: Axes) -> None:
    """Fix a title on top of its axes, unless it may have to dodge a y axis's factor, such as 1e−6.

    Matplotlib would otherwise measure the whole y axis again at each pass, to find that out.
    """
    formatter = ax.yaxis.get_major_formatter()
    formatter.set_locs(ax.get_yticks().tolist())
    if not formatter.get_offset():
        ax.set_title(ax.get_title(), y=1.0)


def _save(figure: Figure, path: Path) -> None:
    """Lay a figure out once, and write it in both formats."""
    # The layout and the PNG share this canvas, and so its measurements of every label.
    canvas = FigureCanvasAgg(figure)
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    figure.set_layout_engine(None)  # Or each format would lay the figure out again.
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    dpi = (figure.dpi, figure.dpi)
    image.save(path.with_suffix(".png"), compress_level=PNG_COMPRESSION, dpi=dpi)
    # Without a date, the same figure gives the same bytes.
    figure.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})


def rows_for(panels: int, columns: int) -> int:
    """Return how many rows of so many columns hold all the panels."""
    return math.ceil(panels / columns)


def add_legend_below(figure: Figure, columns: int = 6) -> None:
    """Put one legend for all the axes under them, with each label once."""
    handles_by_label: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        handles_by_label.update(zip(labels, handles, strict=True))
    figure.legend(
        handles_by_label.values(), handles_by_label, loc="outside lower center", ncols=columns
    )
