"""Turn a text file into rows of cells, whatever its encoding and delimiter."""

import codecs
import csv
import io
import re
from collections.abc import Sequence

import numpy as np

from koopspec.errors import InputError
from koopspec.reading.tables.cells import Row, is_value
from koopspec.reading.tables.columns import Options

COMMENT_MARK = re.compile(r"\s*(?:#(?!N/?A\b|NV\b|[A-Z/0]+!)|%|//|@(?= ))+")
"""What begins a comment. A spreadsheet's error values, such as #N/A and #DIV/0!, do not."""

CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\ufffd]")
"""A character that text should not hold, or the mark of a byte that could not be decoded."""

QUOTED = re.compile(r'"[^"]*"')

EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*')
"""The first line by which a file tells Excel its delimiter."""

DECIMAL_COMMA_LINE = re.compile(r"\s*(?P<whole>[+−-]?\d+)(?:,\d+(?:[eE][+-]?\d+)?)?\s*")
"""A line such as 1,5 or 2, which could be one number with a decimal comma."""

BINARY = "it is a binary file, in a format that koopspec does not read. Save it as CSV or HDF5."

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
"""UTF-32 comes first, because its little-endian mark begins with that of UTF-16."""

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

ENCODING_SAMPLE_BYTES = 2000
"""So many bytes are enough to show the pattern of zeros that UTF-16 has."""

MIN_UTF16_ZERO_RATIO = 10
"""In UTF-16 one byte of each pair is zero at least so many times as often as the other."""

BINARY_SAMPLE_CHARACTERS = 5000
"""So many characters are enough to tell text from a binary file."""

MIN_CHARACTERS_PER_CONTROL = 50
"""Text has at most one control character in so many. Random bytes have about one in twelve."""

MAX_BREAKS_IN_ROW = 5
"""Quoted cells may hold line breaks, but more than this in one row means an unclosed quote."""

SAMPLE_LINES = 400
"""So many lines are enough to tell the delimiter."""

MIN_DELIMITED_FRACTION = 0.7
"""A delimiter is in more than this fraction of the lines. The rest may be titles or footers."""

HEADING_LINES = 50
"""The names of the columns are sought among so many first lines."""


def read_lines(content: bytes, options: Options) -> tuple[list[str], list[str]]:
    """Return the lines of the text, and a caution if its encoding was guessed.

    The lines that --skip passes over are left blank, so that the others keep their numbers.
    """
    text, cautions = _decode(content, options.encoding)
    # Joined files hold byte order marks within them, and old ones end in Ctrl-Z or in padding.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if _is_binary(text):
        raise InputError(BINARY)
    lines = io.StringIO(text, newline=None).read().split("\n")
    skipped = min(options.skip or 0, len(lines))
    lines[:skipped] = [""] * skipped
    return lines, cautions


def given_delimiter(options: Options) -> str | None:
    """Return the character that --delimiter names, if it is given."""
    delimiter = DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    if delimiter and len(delimiter) != 1:
        raise InputError(f"--delimiter must be one character, tab or space, not {delimiter!r}.")
    return delimiter


def rows_of(text: Sequence[str], options: Options) -> tuple[list[Row], list[Row], str]:
    """Return the rows that are not blank, the comments split in the same way, and the delimiter."""
    lines = list(text)
    delimiter = given_delimiter(options)
    if hint := EXCEL_HINT.fullmatch(lines[0]):
        delimiter = delimiter or hint[1]
        lines[0] = ""

    comments = {}
    for index, line in enumerate(lines):
        if mark := COMMENT_MARK.match(line):
            comments[index + 1] = line[mark.end() :]
            lines[index] = ""

    filled_lines = [line for line in lines if line.strip()]
    if options.skip and not filled_lines:
        raise InputError(f"--skip {options.skip} leaves none of its lines. Skip fewer.")
    delimiter = delimiter or _guess_delimiter(filled_lines, options.decimal)
    comment_rows = _split_comments(comments, delimiter)
    return split_rows(lines, delimiter), comment_rows, delimiter


def split_rows(lines: Sequence[str], delimiter: str) -> list[Row]:
    """Return the cells of each line that is not blank, with the line's number from 1.

    A delimiter of one space stands for any run of spaces and tabs.
    """
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = []
    line_number = 1
    try:
        for cells in reader:
            if reader.line_num - line_number > MAX_BREAKS_IN_ROW:
                raise csv.Error("a quote is never closed")
            if lines[line_number - 1].strip():
                rows.append(Row(line_number, [cell.strip() for cell in cells]))
            line_number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line_number} cannot be split ({error}). Correct it.") from None
    return rows


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text, and a caution if it had to be read as Windows-1252.

    That is the last resort, where no encoding is given or evident and the bytes are not UTF-8.
    """
    encoding = encoding or _evident_encoding(content)
    try:
        return content.decode(encoding or "utf-8"), []
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"it is not {encoding} ({error.reason}). Set --encoding.") from None
    caution = "It is not UTF-8, and was read as Windows-1252. If names look wrong, set --encoding."
    return content.decode("cp1252", errors="replace"), [caution]


def _evident_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte order mark or the pattern of zero bytes shows, or None.

    In UTF-16, every second byte of Latin text is zero. A file with many zeros in any other pattern
    is refused as binary.
    """
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:ENCODING_SAMPLE_BYTES]
    has_many_zeros = head.count(0) > len(head) / 3
    if not has_many_zeros:
        return None
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if odd_zeros >= MIN_UTF16_ZERO_RATIO * even_zeros:
        return "utf-16-le"
    if even_zeros >= MIN_UTF16_ZERO_RATIO * odd_zeros:
        return "utf-16-be"
    raise InputError(BINARY)


def _is_binary(text: str) -> bool:
    """Return whether the text holds a null character, or begins with many control characters."""
    head = text[:BINARY_SAMPLE_CHARACTERS]
    control_count = len(CONTROL_CHARACTER.findall(head))
    return "\0" in text or MIN_CHARACTERS_PER_CONTROL * control_count > len(head)


def _split_comments(comments: dict[int, str], delimiter: str) -> list[Row]:
    """Return the cells of the comments, given by line number, since one may name the columns.

    Names that hold a space are set apart by two. So where white space is the delimiter, a comment
    with such wide gaps comes twice: split at every gap, and at the wide ones alone.
    """
    rows = []
    for line_number, comment in comments.items():
        rows += [Row(line_number, row.cells) for row in split_rows([comment], delimiter)]
        if delimiter == " ":
            wide_cells = re.split(r"\s{2,}", comment.strip())
            if len(wide_cells) > 1:
                rows.append(Row(line_number, wide_cells))
    return sorted(rows)


def _guess_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter that lines from the middle of the file, clear of titles, suggest.

    Semicolons, tabs and bars are tried first, as spaces and commas also occur within cells. Between
    spaces and commas, the one that splits the lines into the larger fraction of values wins. A
    space stands for any white space. `decimal` is the decimal mark, if the user gave one.
    """
    # The sample is centred on the middle line, but skips the first quarter even of a short file.
    start = max(len(lines) // 2 - SAMPLE_LINES // 2, len(lines) // 4)
    # What stands in quotes says nothing of the delimiter.
    sample = [QUOTED.sub("0", line) for line in lines[start : start + SAMPLE_LINES]]

    if _is_in_most_lines(";", sample):
        return ";"
    if _is_in_most_lines("\t", sample):
        return " " if _tabs_are_white_space(sample) else "\t"
    if _is_in_most_lines("|", sample):
        return "|"
    if _is_in_most_lines(" ", sample):
        has_commas = _is_in_most_lines(",", sample)
        if not has_commas or _value_fraction(sample, " ") > _value_fraction(sample, ","):
            return " "
    if not any("," in line for line in sample) or _is_one_column(lines, sample, decimal):
        return ";"  # Any character that the values lack leaves them whole.
    return ","


def _is_in_most_lines(character: str, lines: list[str]) -> bool:
    count = sum(character in line.strip(" ") for line in lines)
    return count > MIN_DELIMITED_FRACTION * len(lines)


def _value_fraction(lines: list[str], delimiter: str) -> float:
    """Return the fraction of the cells that are values, if the lines are split at the delimiter."""
    cells = [cell for row in split_rows(lines, delimiter) for cell in row.cells]
    return float(np.mean([is_value(cell) for cell in cells]))


def _tabs_are_white_space(lines: list[str]) -> bool:
    """Return whether the tabs only pad the columns, or separate them together with spaces."""
    widths_by_tabs = {len(row.cells) for row in split_rows(lines, "\t")}
    widths_by_spaces = {len(row.cells) for row in split_rows(lines, " ")}
    is_padded = len(widths_by_tabs) > 1 and len(widths_by_spaces) == 1
    return is_padded or _value_fraction(lines, " ") > _value_fraction(lines, "\t")


def _is_one_column(lines: list[str], sample: list[str], decimal: str | None) -> bool:
    """Return whether lines such as 1,5 hold one number with a decimal comma, and not two integers.

    --decimal settles it. Failing that, a first part that counts the rows means two columns, and
    so does a heading with a comma. Without any of these, the user is asked.
    """
    whole_parts = []
    for line in sample:
        if number := DECIMAL_COMMA_LINE.fullmatch(line):
            whole_parts.append(int(number["whole"].replace("−", "-")))
        elif not is_value(line.strip()):
            return False
    if decimal:
        return decimal == ","
    is_counter = len(set(np.diff(whole_parts))) == 1 and whole_parts[0] != whole_parts[-1]
    if is_counter:
        return False
    headings = [line for line in lines[:HEADING_LINES] if _is_heading(line)]
    if not headings:
        raise InputError(
            f"lines such as {sample[0].strip()} may hold one number or two. Say which with "
            "--decimal , or --delimiter ,"
        )
    return "," not in QUOTED.sub("", headings[-1])


def _is_heading(line: str) -> bool:
    has_letter = re.search(r"[^\W\d]", line) is not None
    return has_letter and not is_value(line.strip())
