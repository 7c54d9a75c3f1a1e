"""Text files: their encoding, their separator and their cells."""

import codecs
import csv
import io
import re
from itertools import islice

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError, DataWarning, warn
from pymc_simplex.reading.grids.grid import Grid
from pymc_simplex.reading.text.spelling import read_number, trimmed

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949"]
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SNIFFED_LINES = 100


def decoded(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with a line feed at the end of each line."""
    text = _decode(content, encoding or _marked_encoding(content), notes)
    if "\r" in text:
        text = re.sub(r"\r(?:\r*\n)?", "\n", text)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if control := re.search(r"[\x00-\x08\x0e-\x19]", text[:100_000]):
        line = text.count("\n", 0, control.start()) + 1
        raise DataError(
            f"Line {line} holds the control character {control[0]!r}, so this is not a text "
            "table. Save it as CSV or xlsx, or name its encoding with "
            + argument(encoding=...)
            + "."
        )
    return text


def separated(text: str, separator: str | None) -> tuple[str, str]:
    """The text, ready to be split, and its separator."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        text, separator = text[declared.end() :], separator or declared[1]
    separator = _SEPARATOR_WORDS.get(separator, separator) if separator else _sniff(text)
    if len(separator) != 1 or separator in '"\r\n':
        raise DataError(argument(separator=separator) + " must be one character, 'tab' or 'space'.")
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text).removeprefix("# ")
    return text, separator


def split(text: str, separator: str) -> Grid:
    try:
        return _split(text, separator, strict=True)
    except csv.Error:
        return _split(text, separator, strict=False)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    start = content[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if 4 * start[offset::2].count(0) > len(start) > 16 * start[1 - offset :: 2].count(0):
            return encoding
    return None


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except LookupError as error:
        raise DataError(
            argument(encoding=encoding) + " is unknown. Try 'utf-8' or 'cp1252'."
        ) from error
    except UnicodeError as error:
        if encoding:
            raise DataError(
                f"The text is not valid {encoding} ({error}). Name its encoding with "
                + argument(encoding=...)
                + "."
            ) from error
    text = content.decode("utf-8", errors="replace")
    # Valid pairs of UTF-8 bytes are rare in a code page: this is UTF-8 with a few damaged bytes.
    damaged = text.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * damaged + 1:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        warn(f"Bytes that are not UTF-8 were read as \ufffd, first in line {line}.", DataWarning)
        return text
    encoding = _code_page(content)
    text = content.decode(encoding, errors="replace")
    words = dict.fromkeys(w for w in re.findall(r"[^\s,;\"]+", text[:50_000]) if not w.isascii())
    example = f", which gives {quoted(words, 3)}" if words else ""
    notes.append(
        f"The text is not UTF-8, and was read as {encoding}{example}. If that is wrong, name "
        "the code page with " + argument(encoding=...) + "."
    )
    return text


def _code_page(content: bytes) -> str:
    # Latin scripts have few accents in a row, and too few in a table for statistics to tell apart.
    if re.search(rb"[\x80-\xff]{4}", content):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[^\s,;]*[\x80-\xff][^\s,;]*", content[:200_000]))
        if best := from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding
    return "cp1250" if re.search(rb"[\x8d\x8f\x9d]", content) else "cp1252"


def _sniff(text: str) -> str:
    """The separator that leaves the most digits inside cells that are numbers."""
    filled = (match[0] for match in re.finditer(r".+", text) if match[0].strip())
    lines = [line[:5000] for line in islice(filled, _SNIFFED_LINES)]

    def score(separator: str) -> tuple[float, int]:
        rows = [next(csv.reader([x], delimiter=separator, skipinitialspace=True)) for x in lines]
        parted = [row for row in rows if len(row) > 1]
        numbers = "".join(cell for row in parted for cell in row[:30] if read_number(cell))
        digits = sum(map(str.isdigit, numbers))
        # Spaces also occur inside labels and numbers, so they must win by a wide margin.
        return (digits / 2, 0) if separator == " " else (digits, len(parted))

    uncommented = [line for line in lines if not line.startswith("#")] or lines
    # Bars also join the ranks of a lineage, while no cell holds a tab.
    if all("\t" in line.strip() for line in uncommented) and any("|" in line for line in lines):
        return max("\t;,", key=score)
    splits_all = any(all(mark in line for line in uncommented) for mark in "\t;,|")
    return max("\t;,|" if splits_all else "\t;,| ", key=score)


def _split(text: str, separator: str, strict: bool) -> Grid:
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict
    )
    trim = str.strip if text.isascii() else trimmed
    grid, line = Grid(separator=separator), 1
    unclosed = "opens a quotation mark that is not closed. Close it or remove it."
    try:
        for cells in reader:
            if not strict and any("\n" in cell for cell in cells):
                raise DataError(f"Line {line} {unclosed}")
            row = list(map(trim, cells))
            if any(row):
                grid.rows.append(row)
                grid.lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise
        raise DataError(f"Line {line} has a cell of huge length, or {unclosed}") from error
    return grid
