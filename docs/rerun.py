"""`make examples`: run the code of the tutorial and the examples, and rewrite what they show.

    python docs/rerun.py                             # every page
    python docs/rerun.py docs/examples/neuron.md     # one page

A page's blocks run in order, in an empty folder:

- A block whose first line is a comment with a file's name, such as `# config.yaml`, is saved as
  that file.
- Any other `python` block is run, and so is a `sh` block. What it prints, with its warnings,
  becomes the `text` block that follows it.
- The figures that a block leaves open become the pictures that the page shows next, in order.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import textwrap
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS / "tutorial.md", *sorted(DOCS.glob("examples/*.md"))]

BLOCK = re.compile(
    r"(?P<source>^```(?P<language>python|sh|yaml)\n(?P<code>.*?)^```\n)(\n```text\n.*?^```\n)?",
    re.DOTALL | re.MULTILINE,
)
"""A block of code, and the output that an earlier run put after it."""
FILE_NAME = re.compile(r"# (\w+\.\w+)\n")
PICTURE = re.compile(r"^!\[.*\]\((.*\.png)\)$", re.MULTILINE)

LINE_WIDTH = 88
"""Longer sentences of output are wrapped, so that a reader need not scroll sideways."""
DOTS_PER_INCH = 110
"""A figure of 9 inches is then a little wider than a page's column, and stays sharp in it."""
COLOURS = 256
"""A picture with a palette is a fraction of the size of one in full colour."""


@dataclass
class Rerun:
    """What running a page gave."""

    text: str = ""
    """The page, with its output rewritten."""
    variables: dict[str, Any] = field(default_factory=dict)
    """Those that its Python left behind."""
    pictures: dict[str, Image.Image] = field(default_factory=dict)
    """By the paths to which the page links."""


def rerun(text: str) -> Rerun:
    """Run the blocks of a page of Markdown in the current folder, and return what they gave."""
    result = Rerun()
    figures: list[Image.Image] = []

    def with_new_output(block: re.Match[str]) -> str:
        printed = _run_block(block["language"], block["code"], result.variables)
        figures.extend(_take_open_figures())
        output = f"\n```text\n{_wrapped(printed)}\n```\n" if printed.strip() else ""
        return block["source"] + output

    plt.switch_backend("agg")
    plt.close("all")  # A figure that is open already is not the page's.
    # A page may import a file that it saved, as a user's Python in that folder could.
    with patch.object(sys, "path", [os.getcwd(), *sys.path]):
        result.text = BLOCK.sub(with_new_output, text)
    links = PICTURE.findall(text)
    if len(links) != len(figures):
        raise ValueError(f"The page shows {len(links)} pictures, but draws {len(figures)}.")
    result.pictures = dict(zip(links, figures, strict=True))
    return result


def _run_block(language: str, code: str, variables: dict[str, Any]) -> str:
    """Save or run one block, and return what it printed."""
    if file_name := FILE_NAME.match(code):
        Path(file_name[1]).write_text(code, "utf-8")
        return ""
    if language == "sh":
        return _run_shell(code)
    return _run_python(code, variables)


def _run_shell(code: str) -> str:
    """Run commands with this Python's own `koopspec`, and return their standard output."""
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": search_path}
    return subprocess.check_output(["sh", "-ec", code], env=environment, text=True)


def _run_python(code: str, variables: dict[str, Any]) -> str:
    """Run Python among the page's variables, and return its output and its warnings."""

    def print_warning(message: Warning | str, category: type[Warning], *where: Any) -> None:
        print(f"{category.__name__}: {message}")

    whole_tables = pd.option_context("display.width", LINE_WIDTH, "display.max_columns", None)
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(), whole_tables:
        warnings.showwarning = print_warning
        # With no screen, `plt.show` does nothing but say so.
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        exec(code, variables)
    return printed.getvalue()


def _take_open_figures() -> list[Image.Image]:
    """Close Matplotlib's figures, and return them as images with a small palette."""
    images = []
    for number in plt.get_fignums():
        png = io.BytesIO()
        plt.figure(number).savefig(png, format="png", dpi=DOTS_PER_INCH)
        images.append(Image.open(png).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE))
    plt.close("all")
    return images


def _wrapped(printed: str) -> str:
    """Return output with its sentences wrapped. Rows of tables, known by their gaps, stay whole."""
    lines = []
    for line in printed.rstrip().splitlines():
        if "  " in line:
            lines.append(line.rstrip())
        else:
            lines.append(textwrap.fill(line, LINE_WIDTH, subsequent_indent="    "))
    return "\n".join(lines)


def rewrite(page: Path) -> None:
    """Run a page in an empty folder, and save its new output and its pictures."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        result = rerun(page.read_text("utf-8"))
    page.write_text(result.text, "utf-8")
    for link, picture in result.pictures.items():
        picture.save(page.parent / link, optimize=True)


if __name__ == "__main__":
    # The pages run in another folder, from which a relative path would lead nowhere.
    if own_data := os.environ.get("KOOPSPEC_TEST_DATA"):
        os.environ["KOOPSPEC_TEST_DATA"] = str(Path(own_data).expanduser().absolute())
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(f"Running {page.name}", flush=True)
        rewrite(page)
