"""A page of axes that is saved as PNG and PDF."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from koopspec.plotting.style import STYLE, plain

PAGE_WIDTH = 7.2
"""Inches: the text width of a two-column journal."""
COLUMN_WIDTH = 4.0


@contextmanager
def figure(
    path: Path,
    title: str,
    rows: int,
    columns: int,
    height: float,
    width: float = PAGE_WIDTH,
    **sharing: Any,
) -> Iterator[tuple[Figure, np.ndarray]]:
    """Yield a figure and its grid of axes, then save it. Axes left empty are hidden."""
    with mpl.rc_context(STYLE):
        canvas = Figure((width, height), layout="constrained")
        if title:
            canvas.suptitle(plain(title))
        axes = canvas.subplots(rows, columns, squeeze=False, **sharing)
        yield canvas, axes
        for ax in axes.flat:
            ax.set_visible(ax.has_data())
        path.parent.mkdir(parents=True, exist_ok=True)
        canvas.get_layout_engine().execute(canvas)  # type: ignore[union-attr]
        canvas.set_layout_engine(None)  # Or each format would lay the figure out again.
        canvas.savefig(path.with_suffix(".png"))
        canvas.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})


def legend_below(canvas: Figure, columns: int = 6) -> None:
    """One legend for all the axes, with each label once."""
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in canvas.axes)
    handles = {label: handle for each in pairs for handle, label in each}
    canvas.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
