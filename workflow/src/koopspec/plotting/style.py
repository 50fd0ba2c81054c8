"""The look that all figures share, and how they are saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

PAGE_WIDTH = 7.2
"""Inches: the text width of a two-column journal."""

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {
    "benchmark": "#009E73",
    "untrained": "#CC79A7",
    "trained": "#E69F00",
    "shared": "#0072B2",
    "persistence": "#777777",
    "climatology": "#BBBBBB",
    "linear": "#56B4E9",
    "lim": "#D55E00",
}
STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "savefig.dpi": 200,
}


@contextmanager
def figure(
    path: Path, title: str, rows: int, columns: int, height: float, **sharing: Any
) -> Iterator[tuple[Figure, np.ndarray]]:
    """Yield a figure and its grid of axes, then save it as `path`.png and `path`.pdf."""
    with mpl.rc_context(STYLE):
        canvas = Figure((PAGE_WIDTH, height), layout="constrained")
        canvas.suptitle(plain(title))
        yield canvas, canvas.subplots(rows, columns, squeeze=False, **sharing)
        path.parent.mkdir(parents=True, exist_ok=True)
        canvas.get_layout_engine().execute(canvas)  # type: ignore[union-attr]
        canvas.set_layout_engine(None)  # Or each format would lay the figure out again.
        canvas.savefig(path.with_suffix(".png"))
        canvas.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})


def log_scale(ax: Axes) -> None:
    """Make the y axis logarithmic once it is drawn on, with plain labels that never crowd."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    if high < 100 * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
        ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")
