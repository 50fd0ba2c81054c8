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

COMMENT = re.compile(r"\s*(?:#(?!N/?A\b|NV\b|[A-Z/0]+!)|%|//|@(?= ))+")
CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\ufffd]")
BINARY = "it is a binary file, in a format that koopspec does not read. Save it as CSV or HDF5."
SAMPLE_LINES = 400
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_lines(content: bytes, options: Options, cautions: list[str]) -> list[str]:
    """The lines of the text, with blanks for those that --skip passes over."""
    text = _decode(content, options.encoding, cautions).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text or 50 * len(CONTROLS.findall(head := text[:5000])) > len(head):
        raise InputError(BINARY)
    lines = io.StringIO(text, newline=None).read().split("\n")
    lines[: options.skip or 0] = [""] * min(options.skip or 0, len(lines))
    return lines


def given_delimiter(options: Options) -> str | None:
    """The character that --delimiter names, if it is given."""
    delimiter = DELIMITERS.get(options.delimiter or "", options.delimiter)
    if delimiter and len(delimiter) != 1:
        raise InputError(f"--delimiter must be one character, tab or space, not {delimiter!r}.")
    return delimiter


def rows_of(text: Sequence[str], options: Options) -> tuple[list[Row], list[Row], str]:
    """The rows that are not blank, the comment lines split in the same way, and the delimiter."""
    lines = list(text)
    delimiter = given_delimiter(options)
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's own hint.
        delimiter, lines[0] = delimiter or stated[1], ""
    remarks = {
        row: line[mark.end() :] for row, line in enumerate(lines) if (mark := COMMENT.match(line))
    }
    for row in remarks:
        lines[row] = ""
    filled = [line for line in lines if line.strip()]
    if options.skip and not filled:
        raise InputError(f"--skip {options.skip} leaves none of its lines. Skip fewer.")
    delimiter = delimiter or _sniff(filled, options.decimal)
    comments = [
        Row(row + 1, cells)
        for row, line in remarks.items()
        for _, cells in split_rows([line], delimiter)
    ]
    if delimiter == " ":  # Names that hold a space are set apart by two.
        wide = (Row(row + 1, re.split(r"\s{2,}", line.strip())) for row, line in remarks.items())
        comments = sorted([*comments, *(row for row in wide if len(row.cells) > 1)])
    return split_rows(lines, delimiter), comments, delimiter


def _decode(content: bytes, encoding: str | None, cautions: list[str]) -> str:
    encoding = encoding or next((name for mark, name in MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 3:  # UTF-16 without its mark.
        fewer, more = sorted([head[::2].count(0), head[1::2].count(0)])
        if 10 * fewer > more:  # Its zeros are every second byte.
            raise InputError(BINARY)
        encoding = "utf-16-le" if head[1::2].count(0) == more else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"it is not {encoding} ({error.reason}). Set --encoding.") from None
    cautions.append(
        "It is not UTF-8, and was read as Windows-1252. If names look wrong, set --encoding."
    )
    return content.decode("cp1252", errors="replace")


def split_rows(lines: Sequence[str], delimiter: str) -> list[Row]:
    """The cells of each line that is not blank, with its number."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num - line > 5:
                raise csv.Error("a quote is never closed")
            if lines[line - 1].strip():
                rows.append(Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be split ({error}). Correct it.") from None
    return rows


def _sniff(lines: list[str], decimal: str | None) -> str:
    """Judge by lines from the middle of the file, clear of titles and footers."""
    start = max(len(lines) // 2 - SAMPLE_LINES // 2, len(lines) // 4)
    sample = [re.sub(r'"[^"]*"', "0", line) for line in lines[start : start + SAMPLE_LINES]]

    def common(character: str) -> bool:
        return sum(character in line.strip(" ") for line in sample) > 0.7 * len(sample)

    def share_of_values(delimiter: str) -> float:
        cells = [cell for row in split_rows(sample, delimiter) for cell in row.cells]
        return float(np.mean([*map(is_value, cells)]))

    for delimiter in ";\t|":
        if common(delimiter) and delimiter == "\t":
            # Tabs that only pad, or mix with spaces, are white space.
            widths = [{len(cells) for _, cells in split_rows(sample, each)} for each in "\t "]
            padded = len(widths[0]) > len(widths[1]) == 1
            return " " if padded or share_of_values(" ") > share_of_values("\t") else "\t"
        if common(delimiter):
            return delimiter
    if common(" ") and (not common(",") or share_of_values(" ") > share_of_values(",")):
        return " "
    if not any("," in line for line in sample) or _is_one_column(lines, sample, decimal):
        return ";"  # Any character that the values lack leaves them whole.
    return ","


def _is_one_column(lines: list[str], sample: list[str], decimal: str | None) -> bool:
    """Whether lines such as 1,5 hold one number with a decimal comma, and not two integers."""
    pairs = [
        re.fullmatch(r"\s*([+−-]?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?\s*", line) for line in sample
    ]
    if not all(pair or is_value(line.strip()) for pair, line in zip(pairs, sample, strict=True)):
        return False
    if decimal:
        return decimal == ","
    firsts = [int(pair[1].replace("−", "-")) for pair in pairs if pair]
    if len(set(np.diff(firsts))) == 1 and firsts[0] != firsts[-1]:
        return False  # A counter, and a value.
    headings = [
        line for line in lines[:50] if not is_value(line.strip()) and re.search(r"[^\W\d]", line)
    ]
    if not headings:
        raise InputError(
            f"lines such as {sample[0].strip()} may hold one number or two. Say which with "
            "--decimal , or --delimiter ,"
        )
    return "," not in re.sub(r'"[^"]*"', "", headings[-1])
