"""The look that all pictures share."""

import math
import zlib
from typing import Any

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import LogLocator, NullFormatter

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PINK = "#CC79A7"
SKY_BLUE = "#56B4E9"

COLOURS = {
    "benchmark": GREEN,
    "untrained": PINK,
    "trained": ORANGE,
    "shared": BLUE,
    "persistence": "#777777",
    "climatology": "#BBBBBB",
    "linear": SKY_BLUE,
    "lim": RED,
    "mean": "#BBBBBB",
    "bound": "#000000",
}
"""Each dictionary and each baseline keeps its colour in every figure."""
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
"""Matplotlib's settings for the workflow's figures, which are drawn at their size in print."""
NARROW_RANGE = 100
"""A logarithmic axis that spans a smaller factor needs ticks between the powers of ten."""
VERY_NARROW_RANGE = 5
"""One that spans a smaller factor needs more of them than those at 1, 2 and 5."""
SMALLEST_PLAIN_NUMBER = 1e-4
"""Smaller numbers read better as powers of ten."""
LARGEST_PLAIN_NUMBER = 1e5
"""Larger numbers read better as powers of ten."""
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
"""Exponents are written in these, since Matplotlib is slow to typeset mathematics."""


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax` or, if it is None, the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # It chooses a backend, which the workflow never needs.

    return pyplot.subplots(layout="constrained")[1]


def use_log_scale(ax: Axes, axis_name: str = "y") -> None:
    """Make the "x" or the "y" axis logarithmic, with labels that never crowd.

    The ticks depend on the range of the data, so call this after drawing.
    """
    ax.set(**{f"{axis_name}scale": "log"})
    axis = ax.yaxis if axis_name == "y" else ax.xaxis
    low, high = sorted(axis.get_view_interval())
    is_narrow = high < NARROW_RANGE * low
    if is_narrow:
        multiples: Any = (1, 2, 5) if high > VERY_NARROW_RANGE * low else "all"
        axis.set_major_locator(LogLocator(subs=multiples))
    if is_narrow or SMALLEST_PLAIN_NUMBER < low < high < LARGEST_PLAIN_NUMBER:
        axis.set_major_formatter("{x:g}")
    else:
        axis.set_major_formatter(lambda tick, _: _power_of_ten_text(tick))
    axis.set_minor_formatter(NullFormatter())


def _power_of_ten_text(value: float) -> str:
    """Return a power of ten as text, such as 10⁻³, and any other number as it is."""
    if not 0 < value < math.inf:
        return ""
    exponent = round(math.log10(value))
    if not math.isclose(math.log10(value), exponent, abs_tol=1e-9):
        return f"{value:g}"
    return "10" + str(exponent).translate(SUPERSCRIPTS)


def use_date_ticks(ax: Axes, locator: AutoDateLocator) -> None:
    """Label the x axis, whose numbers are days since 1970, with dates."""
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def add_legend_above(ax: Axes, columns: int, **style: Any) -> None:
    """Put the legend on top of the axes, where it hides no data."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1, **style)


def escape_math(text: str) -> str:
    """Return a user's text with its dollar signs escaped, or Matplotlib would take it for TeX."""
    return text.replace("$", r"\$")


def with_unit(label: str, unit: str) -> str:
    """Return an axis label with any unit after it in brackets, escaped."""
    return escape_math(f"{label} ({unit})" if unit else label)


def colour_of(name: str) -> str:
    """Return a name's colour in `COLOURS`, or else one of Matplotlib's ten, always the same."""
    return COLOURS.get(name, f"C{zlib.crc32(name.encode()) % 10}")
