"""Tables of text as CSV, Markdown and LaTeX, in which a user's words stay words."""

import re

import pandas as pd

LATEX = {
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


def to_csv(table: pd.DataFrame) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""

    def defuse(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell

    return table.map(defuse).rename(columns=defuse).to_csv(index=False, lineterminator="\n")


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(text.split()))


def to_markdown(table: pd.DataFrame) -> str:
    rows = [[markdown_text(cell) for cell in row] for row in (table.columns, *table.to_numpy())]
    rows.insert(1, ["---"] * table.shape[1])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def latex_text(text: str) -> str:
    return "".join(LATEX.get(character, character) for character in text)


def to_latex(table: pd.DataFrame, caption: str) -> str:
    """A table for a document that loads booktabs and graphicx."""

    def cell(text: str) -> str:
        number = re.fullmatch(r"\(?([\d. ±]+)\)?e([+-]?\d+)", text)
        if not number:
            return latex_text(text)
        mantissa = "({})".format(number[1].replace("±", r"\pm")) if "±" in text else number[1]
        return rf"${mantissa} \times 10^{{{int(number[2])}}}$"

    header, *body = (
        " & ".join(map(cell, row)) + r" \\" for row in (table.columns, *table.to_numpy())
    )
    lines = [
        r"\begin{table}",
        rf"\caption{{{latex_text(caption)}}}",
        rf"\resizebox{{\linewidth}}{{!}}{{\begin{{tabular}}{{ll{'r' * (table.shape[1] - 2)}}}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
