"""Numbers and missing values, as people write them."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "<na>", "null", "none", "nil", "\\n"),
    *("missing", "nd", "n.d.", "-", "--", "---", "–", "—", "?", ".", "..", "*", "***"),
    *("#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#null!"),
}
NINES = (99, 99.9, 99.99, 999, -99)
FILL_VALUES = (
    *(-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999),
    *(999.9, 9999, 99999, 1e20, 9.96921e36, -9.96921e36),
)

_TIDY = str.maketrans(
    {"−": "-", "–": "-", "'": "", "’": "", "\u00a0": "", "\u202f": "", "\u200b": ""}
)
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:{_GROUPED.format(f'[ {other}]')}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][+-]?\d+)?|[+-]?inf(?:inity)?",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str, extra: Collection[str] = ()) -> bool:
    return cell.lower() in MISSING or cell in extra


def marks_of(cell: str) -> str:
    """The decimal marks under which the cell is a number: ".", ",", both or neither."""
    tidy = _tidy(cell)
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(tidy))


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the unambiguous cells use."""
    marks = [marks_of(cell) for cell in cells]
    points, commas = marks.count("."), marks.count(",")
    return None if points == commas == 0 else "." if points >= commas else ","


def parse_numbers(
    cells: Sequence[str], mark: str, extra: Collection[str]
) -> tuple[np.ndarray, list[int]]:
    """The values, with NaN for what is missing, and the rows that hold neither."""
    if mark == "." and not extra and "_" not in "".join(cells):
        try:
            return np.array(cells, dtype=float), []
        except ValueError:
            pass  # Some cell needs the slow, forgiving path.
    values, wrong = np.full(len(cells), np.nan), []
    pattern = _PATTERNS[mark]
    plain = str.maketrans({".": None, ",": None, " ": None, "d": "e", "D": "e"} | {mark: "."})
    for row, cell in enumerate(cells):
        if is_missing(cell, extra):
            continue
        if pattern.fullmatch(tidy := _tidy(cell)):
            values[row] = float(tidy.translate(plain))
        else:
            wrong.append(row)
    return values, wrong


def fill_values_in(values: np.ndarray) -> np.ndarray:
    """A mask of conventional fill values, such as −999, that lie far outside all the rest."""
    finite = np.isfinite(values)
    single = values.clip(-1e38, 1e38).astype(np.float32)
    suspect = finite & np.isin(single, np.array(FILL_VALUES, np.float32))
    nines = np.isin(single, np.array(NINES, np.float32))  # These must recur among many others.
    if nines.sum() > 2 and len(np.unique(values[finite & ~nines])) > 2:
        suspect |= nines
    rest = values[finite & ~suspect]
    if rest.size == 0:
        return suspect
    return suspect & ((values < rest.min() - np.ptp(rest)) | (values > rest.max() + np.ptp(rest)))


def _tidy(cell: str) -> str:
    """Without a percent or currency sign, and with an accountant's (1.5) as -1.5."""
    cell = (
        cell.translate(_TIDY)
        .replace("．", ".")
        .replace("－", "-")
        .strip("%$€£ ")
        .replace("-$", "-")
    )
    return f"-{cell[1:-1].lstrip('$€£')}" if cell[:1] == "(" and cell[-1:] == ")" else cell
