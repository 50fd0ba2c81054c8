"""The look that all figures share, and how they are saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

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
        canvas.savefig(path.with_suffix(".png"))
        canvas.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")
