"""The self-contained HTML report."""

import base64
import io
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import jinja2
import pandas as pd
from PIL import Image

from koopspec.reporting.captions import CAPTIONS, Caption
from koopspec.training.settings import Training

LEADING_FIGURES = (
    "sweep_rates",
    "phase",
    "levels",
    "record",
    "fold",
    "spectrum",
    "comparison",
    "run",
)
"""These figures stand side by side at the top of a section, before any table."""
CARD_FIGURES = ("card", "prospect", "oscillation", "sweep_rates")
"""The first of these figures that a section has stands for it in a summary."""
LARGEST_PNG_BYTES = 500_000
"""A larger PNG is a noisy image, which takes far less room as a JPEG."""
JPEG_QUALITY = 85
"""High enough to keep the labels of a figure legible."""
LONGEST_OPEN_TABLE = 12
"""A table with more rows would push the figures off the screen, and is collapsed."""
PREVIEW_ROWS = 10
"""The rows of a long table that stay in view, if it has a preview."""
LONGEST_UNWRAPPED_CELL = 40
"""A cell with more characters holds prose, and may wrap."""


@dataclass(frozen=True)
class TableLayout:
    """How the page shows a table. By default it is in view if short, and collapsed if long."""

    always_collapsed: bool = False
    has_preview: bool = False
    """Whether the first rows of a long table stay in view, with only the rest collapsed."""
    prose_columns: Collection[str] = ()
    """The columns whose cells are aligned left and may wrap, however short they are."""
    highlighted_rows: Collection[Hashable] = ()
    """Labels from the table's index."""


@dataclass(frozen=True)
class Section:
    """A part of the report. All of its text is escaped, so it may hold a user's own words."""

    title: str
    verdict: Sequence[str]
    """The sentences that open the section, the most important first."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """By caption."""
    figures: Sequence[Path] = ()
    """Folders, whose figures are shown in the order of `CAPTIONS`."""
    notes: Sequence[str] = ()
    cards: Sequence["Section"] = ()
    """The sections that follow, if this one sums them up. Its own tables are then collapsed."""
    figure_files: Mapping[str, Path] = field(default_factory=dict)
    """Figures that lie in none of those folders, by their keys in `CAPTIONS`."""
    headline: str = ""
    """The one line that stands for the section in a summary."""
    table_layouts: Sequence[TableLayout] = ()
    """One for each table, in order. If there are none, every table has the default layout."""


@dataclass(frozen=True)
class _Figure:
    caption: Caption
    data_url: str


@dataclass(frozen=True)
class _Cell:
    text: str
    is_prose: bool


@dataclass(frozen=True)
class _Row:
    cells: list[_Cell]
    is_highlighted: bool


@dataclass(frozen=True)
class _Table:
    """A table as the template shows it: some rows in view, and the rest behind a summary."""

    caption: str
    columns: list[str]
    open_rows: list[_Row]
    collapsed_rows: list[_Row]


def render(title: str, sections: Sequence[Section], training: Training | None) -> str:
    """Return the report as HTML, with every figure embedded in it.

    `training` holds the tolerance and the confidence of the page's models, if it has any.
    """
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(
        title=title,
        sections=sections,
        figures_of=_figures_of,
        card_image_of=_card_image_of,
        tables_of=_tables_of,
        training=training,
        version=version("koopspec"),
    )


def _tables_of(section: Section) -> list[_Table]:
    """Return a section's tables, each split into the rows in view and the collapsed ones."""
    layouts = section.table_layouts or [TableLayout()] * len(section.tables)
    tables = []
    for (caption, table), layout in zip(section.tables.items(), layouts, strict=True):
        rows = _rows_of(table, layout)
        if section.cards or layout.always_collapsed:
            in_view = 0
        elif len(rows) <= LONGEST_OPEN_TABLE:
            in_view = len(rows)
        elif layout.has_preview:
            in_view = PREVIEW_ROWS
        else:
            in_view = 0
        tables.append(_Table(caption, list(table.columns), rows[:in_view], rows[in_view:]))
    return tables


def _rows_of(table: pd.DataFrame, layout: TableLayout) -> list[_Row]:
    """Return a table's rows as text, with the marks that its layout asks for."""
    rows = []
    for label, values in zip(table.index, table.to_numpy().tolist(), strict=True):
        cells = []
        for column, text in zip(table.columns, map(str, values), strict=True):
            is_prose = column in layout.prose_columns or len(text) > LONGEST_UNWRAPPED_CELL
            cells.append(_Cell(text, is_prose))
        rows.append(_Row(cells, is_highlighted=label in layout.highlighted_rows))
    return rows


def _figures_of(section: Section, leading: bool) -> list[_Figure]:
    """Return either a section's leading figures or all its others, in the order of `CAPTIONS`."""
    figures = []
    for name, caption in CAPTIONS.items():
        is_leading = name in LEADING_FIGURES
        if is_leading == leading:
            figures += [_Figure(caption, _data_url(path)) for path in _files_of(section, name)]
    return figures


def _card_image_of(section: Section) -> str | None:
    """Return the data URL of the figure that stands for a section in a summary, if it has one."""
    for name in CARD_FIGURES:
        if paths := _files_of(section, name):
            return _data_url(paths[0])
    return None


def _files_of(section: Section, name: str) -> list[Path]:
    """Return the section's images of this name. There are none if no such figure was drawn."""
    paths = [folder / f"{name}.{kind}" for folder in section.figures for kind in ("png", "gif")]
    if name in section.figure_files:
        paths.append(section.figure_files[name])
    return [path for path in paths if path.is_file()]


def _data_url(path: Path) -> str:
    """Return an image as a data URL. A very large PNG becomes a JPEG."""
    kind = path.suffix.removeprefix(".")
    content = path.read_bytes()
    if kind == "png" and len(content) > LARGEST_PNG_BYTES:
        jpeg = io.BytesIO()
        with Image.open(path) as image:
            image.convert("RGB").save(jpeg, "JPEG", quality=JPEG_QUALITY)
        kind = "jpeg"
        content = jpeg.getvalue()
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
