"""The look that all pictures share."""

import zlib
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
COLOURS = {
    "benchmark": GREEN,
    "untrained": PINK,
    "trained": ORANGE,
    "shared": BLUE,
    "persistence": "#777777",
    "climatology": "#BBBBBB",
    "linear": "#56B4E9",
    "lim": RED,
    "mean": "#BBBBBB",
    "bound": "#000000",
}
STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "date.converter": "concise",
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "savefig.dpi": 200,
}


def given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # It chooses a backend, which the workflow never needs.

    return pyplot.subplots(layout="constrained")[1]


def log_scale(ax: Axes, which: str = "y") -> None:
    """Make an axis logarithmic once it is drawn on, with plain labels that never crowd."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.yaxis if which == "y" else ax.xaxis
    low, high = sorted(axis.get_view_interval())
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
    if high < 100 * low or 1e-4 < low < high < 1e5:
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def with_unit(label: str, unit: str) -> str:
    return plain(f"{label} ({unit})" if unit else label)


def colour_of(name: str) -> str:
    """A dictionary of the user's gets one of Matplotlib's own colours, by its name."""
    return COLOURS.get(name, f"C{zlib.crc32(name.encode()) % 10}")
