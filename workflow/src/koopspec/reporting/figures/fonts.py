"""A small copy of Matplotlib's default font, which makes a PDF much quicker to write.

For each PDF, Matplotlib reads the whole font to embed the few glyphs that are used. With the six
thousand glyphs of DejaVu Sans, that takes longer than drawing the figure does.
"""

import zlib
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib as mpl
from fontTools import subset
from matplotlib import font_manager

FULL_FAMILY = "DejaVu Sans"
"""The font that comes with Matplotlib, and is its default."""
SMALL_FAMILY = "koopspec labels"
"""The name under which Matplotlib finds the small copy."""
CHARACTERS = "".join(map(chr, range(ord(" "), ord("~") + 1))) + "°±×µñ–−∂θκλπτφωᵏ⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
"""ASCII, and the symbols in our own labels. Any other character is taken from the full font."""


def font_families() -> list[str]:
    """Return the value for Matplotlib's `font.family`: the small copy, and then the present value.

    A user who has chosen another font keeps it.
    """
    families = list(mpl.rcParams["font.family"])
    if _font_file(families) == _font_file([FULL_FAMILY]) and _register_small_font():
        return [SMALL_FAMILY, *families]
    return families


def _font_file(families: list[str]) -> str:
    """Return the path of the font that Matplotlib draws with, given these families."""
    return str(font_manager.findfont(font_manager.FontProperties(family=families)))


@cache
def _register_small_font() -> bool:
    """Make the small copy known to Matplotlib, and return whether that succeeded.

    The copy is written once, into Matplotlib's own cache, under a name that tells what it holds.
    """
    checksum = zlib.crc32(CHARACTERS.encode())
    path = Path(mpl.get_cachedir(), f"koopspec-labels-{mpl.__version__}-{checksum:x}.ttf")
    try:
        if not path.exists():
            _write_small_font(path)
    except OSError:
        return False  # The full font draws the same, only more slowly.
    entry = font_manager.FontEntry(fname=str(path), name=SMALL_FAMILY, size="scalable")
    font_manager.fontManager.ttflist.append(entry)
    return True


def _write_small_font(path: Path) -> None:
    """Write the full font's `CHARACTERS`, with their kerning, as a font of their own."""
    options = subset.Options(glyph_names=True, notdef_outline=True, legacy_kern=True)
    # The tables for ligatures, accents and mathematics are the slowest to read.
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=CHARACTERS)
    # Several jobs may write it at once, so each writes its own file and then renames that.
    with (
        subset.load_font(_font_file([FULL_FAMILY]), options) as font,
        TemporaryDirectory(dir=path.parent) as scratch,
    ):
        subsetter.subset(font)
        partial = Path(scratch, path.name)
        font.save(partial)
        partial.replace(path)
