"""Sphinx's settings, for `make docs`.

The source folder is the whole clone, so a link from docs/ to the README, the config or a reference
table is the same in the manual as in the clone. Neither the build nor its pages use a network.
"""

import re
import tomllib
from pathlib import Path

from pygments.lexers.python import PythonLexer

ROOT = Path(__file__).parents[1]
CODE_OR_FALSE_MARKUP = re.compile(r"(?P<code>`.*?`)|\||(?<=[ (])\*(?=\w)")
"""Code in backticks; or the bar of |x|, or the star of (mode, *space), which would start markup."""

project = "koopspec"
release = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
# These hold no pages, and some are slow to search.
exclude_patterns = [".*", "build", "downloads", "results"]

myst_heading_anchors = 3

# In a docstring, `name` is code, and a link if the reference has that name.
default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_numpy_docstring = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"koopspec {release}"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False


def add_contents(app, document, source):
    """Make the sidebar from the index's own links, so that the index is plain Markdown.

    Each section of the index becomes a group. Its pages are the links that begin a table's rows.
    """
    if document != root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.splitlines()[0]
        links = re.findall(r"^\| \[(.*?)\]\((.*?)\)", section, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def keep_prose_plain(app, kind, name, member, options, lines):
    """Keep the mathematics in a docstring from being read as reStructuredText's markup."""
    for number, line in enumerate(lines):
        if line.startswith(">>>"):  # The examples come last, and are shown as they are.
            break
        lines[number] = CODE_OR_FALSE_MARKUP.sub(lambda hit: hit["code"] or f"\\{hit[0]}", line)
    # Napoleon takes whatever comes before a property's first colon for its type.
    if kind in ("property", "attribute") and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app):
    app.add_lexer("snakemake", PythonLexer)
    app.connect("source-read", add_contents)
    # Napoleon reads the docstrings at the default priority of 500, so this comes before it.
    app.connect("autodoc-process-docstring", keep_prose_plain, priority=400)
