"""Tables of text as CSV, Markdown and LaTeX, in which a user's words stay words."""

import re

import pandas as pd

LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "±": r"$\pm$",
    "κ": r"$\kappa$",
    "τ": r"$\tau$",
    "²": "$^2$",
    "–": "--",
    "\n": " ",
}
"""The characters that LaTeX would act on or cannot typeset, and what stands for each."""
MARKDOWN_SYNTAX = re.compile(r"([\\`*_\[\]<>|&$~])")
"""The characters that Markdown would act on."""
FORMULA_START = re.compile(r"\s*[=+\-@]")
"""A spreadsheet runs a cell that starts so."""
SCIENTIFIC_NOTATION = re.compile(r"\(?(?P<mantissa>[\d. ±]+)\)?e(?P<exponent>[+-]?\d+)")
"""Such as 4.45e6, or (4.45 ± 0.60)e6."""


def to_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV, in which no spreadsheet will run a cell or a heading as a formula."""
    escaped = table.map(_escape_formula).rename(columns=_escape_formula)
    return escaped.to_csv(index=False, lineterminator="\n")


def _escape_formula(cell: object) -> object:
    """Return the cell, after an apostrophe if it is text that starts as a formula does."""
    if isinstance(cell, str) and FORMULA_START.match(cell):
        return f"'{cell}"
    return cell


def escape_markdown(text: str) -> str:
    """Return text on one line, with a backslash before each character of Markdown's syntax."""
    one_line = " ".join(text.split())
    return MARKDOWN_SYNTAX.sub(r"\\\1", one_line)


def to_markdown(table: pd.DataFrame) -> str:
    """Return a table of text as Markdown."""
    header = [escape_markdown(name) for name in table.columns]
    rule = ["---"] * len(header)
    body = table.map(escape_markdown).to_numpy().tolist()
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *body])


def to_latex(table: pd.DataFrame, caption: str) -> str:
    """Return a table of text as LaTeX, for a document that loads booktabs and graphicx.

    The first two columns are names, and are aligned left. The others are aligned right.
    """
    alignment = "ll" + "r" * (len(table.columns) - 2)
    lines = [
        r"\begin{table}",
        rf"\caption{{{_escape_latex(caption)}}}",
        r"\resizebox{\linewidth}{!}{\begin{tabular}{" + alignment + "}",
        r"\toprule",
        _latex_row(list(table.columns)),
        r"\midrule",
        *(_latex_row(row) for row in table.to_numpy().tolist()),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex_row(cells: list[str]) -> str:
    return " & ".join(map(_latex_cell, cells)) + r" \\"


def _latex_cell(text: str) -> str:
    """Return a number in scientific notation as mathematics, and any other text escaped."""
    number = SCIENTIFIC_NOTATION.fullmatch(text)
    if not number:
        return _escape_latex(text)
    mantissa = number["mantissa"]
    if "±" in mantissa:
        mantissa = "(" + mantissa.replace("±", r"\pm") + ")"
    return rf"${mantissa} \times 10^{{{int(number['exponent'])}}}$"


def _escape_latex(text: str) -> str:
    return "".join(LATEX_ESCAPES.get(character, character) for character in text)
