"""Numbers and missing values, as people write them."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "<na>", "null", "none", "nil", "\\n"),
    *("missing", "nd", "n.d.", "-", "--", "---", "–", "—", "?", ".", "..", "*", "***"),
    *("#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#null!"),
}
"""The cells, in lower case, that mark a missing value. The last are a spreadsheet's errors."""

FILL_VALUES = (
    *(-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999),
    *(999.9, 9999, 99999, 1e20, 9.96921e36, -9.96921e36),
)
"""The numbers that by convention stand for a missing value."""

AMBIGUOUS_FILL_VALUES = (99, 99.9, 99.99, 999, -99)
"""Further ones, which are also plausible measurements."""

MIN_AMBIGUOUS_EVIDENCE = 3
"""Those count only if they occur so often, among at least so many other distinct values."""

LARGEST_SINGLE = 1e38
"""Values are clipped to this, so that they do not overflow in single precision."""

_PLAIN_CHARACTERS = str.maketrans(
    {"−": "-", "–": "-", "－": "-", "．": "."}
    | dict.fromkeys(("'", "’", "\u00a0", "\u202f", "\u200b"), "")
)
"""Turns typographic signs into ASCII, and drops the apostrophes and spaces that group digits."""


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark and this separator of thousands."""
    whole_part = rf"[1-9]\d{{0,2}}(?:[ {separator}]\d{{3}})+|\d+"
    mantissa = rf"(?:{whole_part})(?:[{mark}]\d*)?|[{mark}]\d+"
    exponent = r"[ed][+-]?\d+"  # Fortran writes 1.5D3.
    return re.compile(rf"[+-]?(?:{mantissa})(?:{exponent})?|[+-]?inf(?:inity)?", re.IGNORECASE)


_PATTERNS_BY_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def is_missing(cell: str, extra: Collection[str] = ()) -> bool:
    """Return whether the cell marks a missing value, by convention or as one of `extra`."""
    return cell.lower() in MISSING or cell in extra


def marks_of(cell: str) -> str:
    """Return the decimal marks under which the cell is a number: ".", ",", both or neither."""
    text = _normalise(cell)
    return "".join(mark for mark, pattern in _PATTERNS_BY_MARK.items() if pattern.fullmatch(text))


def evident_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most of the unambiguous cells use, or None if there are none."""
    marks = [marks_of(cell) for cell in cells]
    points, commas = marks.count("."), marks.count(",")
    if points == commas == 0:
        return None
    return "." if points >= commas else ","


def parse_numbers(
    cells: Sequence[str], mark: str, extra: Collection[str]
) -> tuple[np.ndarray, list[int]]:
    """Return the cells' values, and the rows that are neither numbers nor missing.

    Both those and the missing ones are NaN. `mark` is the decimal mark, and `extra` holds further
    cells that mean missing.
    """
    # NumPy is much faster, but would read 1_000 as a number.
    if mark == "." and not extra and "_" not in "".join(cells):
        try:
            return np.array(cells, dtype=float), []
        except ValueError:
            pass  # Some cell needs the slow, forgiving path.

    separator = "," if mark == "." else "."
    # Separators of thousands are dropped, and Fortran's exponent, as in 1.5D3, becomes Python's.
    to_python = str.maketrans({mark: ".", separator: None, " ": None, "d": "e", "D": "e"})
    pattern = _PATTERNS_BY_MARK[mark]
    values = np.full(len(cells), np.nan)
    bad_rows = []
    for row, cell in enumerate(cells):
        if is_missing(cell, extra):
            continue
        text = _normalise(cell)
        if pattern.fullmatch(text):
            values[row] = float(text.translate(to_python))
        else:
            bad_rows.append(row)
    return values, bad_rows


def fill_values_in(values: np.ndarray) -> np.ndarray:
    """Return a mask of the conventional fill values, such as −999, that lie far from the rest.

    Far means outside the range of the other values by more than that range's width.
    """
    is_finite = np.isfinite(values)
    # A file may have held them in single precision, so they are compared in that.
    singles = values.clip(-LARGEST_SINGLE, LARGEST_SINGLE).astype(np.float32)
    is_suspect = is_finite & np.isin(singles, np.array(FILL_VALUES, np.float32))
    is_ambiguous = np.isin(singles, np.array(AMBIGUOUS_FILL_VALUES, np.float32))
    if is_ambiguous.sum() >= MIN_AMBIGUOUS_EVIDENCE:
        other_values = np.unique(values[is_finite & ~is_ambiguous])
        if len(other_values) >= MIN_AMBIGUOUS_EVIDENCE:
            is_suspect |= is_ambiguous

    rest = values[is_finite & ~is_suspect]
    if rest.size == 0:
        return is_suspect
    width = np.ptp(rest)
    return is_suspect & ((values < rest.min() - width) | (values > rest.max() + width))


def _normalise(cell: str) -> str:
    """Return the cell without percent or currency signs, and an accountant's (1.5) as -1.5."""
    text = cell.translate(_PLAIN_CHARACTERS).strip("%$€£ ").replace("-$", "-")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].lstrip("$€£")
    return text
