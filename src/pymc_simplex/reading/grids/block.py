"""The quick way through a large text table: its middle columns, if they hold bare numbers.

Cell by cell, a feature table of 50 million counts would take minutes and gigabytes. So the middle
of each line is cut out and parsed by NumPy. The narrow table that remains is read like any other,
and decides which lines are data.
"""

import contextlib
import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_simplex.reading.grids.layout import Layout

MIN_CELLS = 100_000
# Labels and covariates lie at the edges of a table, so this many columns stay on each side.
_MARGIN = 12
_BARE = re.compile(r"\d+\.?\d*([eE][-+]?\d+)?|NA|")
_SHOWS_DECIMAL_POINT = re.compile(r"\.(\d{1,2}(?!\d)|\d{4}|\d+[eE])|(?<!\d)0\.")


@dataclass(frozen=True)
class Block:
    """The text of ``width`` columns from column ``start`` on, by line."""

    start: int
    width: int
    separator: str
    lines: dict[int, str]

    def names(self, header: int) -> list[str] | None:
        if header not in self.lines:
            return None
        cells = next(csv.reader([self.lines[header]], delimiter=self.separator))
        return [" ".join(cell.split()) for cell in cells] if len(cells) == self.width else None

    def numbers(self, lines: Sequence[int], decimal: str | None) -> np.ndarray | None:
        """None if a cell is neither a bare number nor empty, or could be read in two ways."""
        if not all(line in self.lines for line in lines):
            return None
        texts = [self.lines[line] for line in lines]
        has_points = any("." in text for text in texts)
        if has_points and decimal != ".":
            shown = self.separator == "," or any(map(_SHOWS_DECIMAL_POINT.search, texts))
            if decimal == "," or not shown:
                return None
        attempts: list[tuple[type, Iterable[str]]] = [] if has_points else [(np.int64, texts)]
        attempts += [(float, texts), (float, map(self._with_gaps_spelt, texts))]
        for dtype, rows in attempts:
            with contextlib.suppress(ValueError):
                return np.loadtxt(rows, dtype, None, self.separator, ndmin=2, quotechar='"')
        return None

    def _with_gaps_spelt(self, text: str) -> str:
        mark = self.separator
        text = f"{mark}{text}{mark}"
        # Neighbouring gaps share a separator, so one pass finds only every other.
        for gap in ("", "", "NA", "NA"):
            text = text.replace(f"{mark}{gap}{mark}", f"{mark}nan{mark}")
        return text[1:-1]


def cut_block(text: str, separator: str) -> tuple[str, Block | None]:
    """The text without its middle columns, and those. A table with no such block stays whole."""
    n_lines = text.count("\n") + 1
    n_cells = text.count(separator) + n_lines
    if separator == " " or n_cells < max(MIN_CELLS, 3 * _MARGIN * n_lines):
        return text, None
    lines = text.split("\n")
    typical = max(lines[len(lines) // 2 :][:3], key=len)
    try:
        cells = next(csv.reader([typical], delimiter=separator))
    except csv.Error:
        return text, None
    bare = [j for j, cell in enumerate(cells) if _BARE.fullmatch(cell.strip())]
    if len(bare) < 3 * _MARGIN:
        return text, None
    start, stop = bare[_MARGIN], bare[-_MARGIN]
    mark = re.escape(separator)
    cell = rf'(?:"(?:[^"]|"")*+"|[^{mark}"]*+){mark}'
    head, middle = (re.compile(rf"(?:{cell}){{{n}}}+") for n in (start, stop - start))
    block = Block(start, stop - start, separator, {})
    for i, line in enumerate(lines):
        if line.count('"') % 2:
            return text, None  # A quoted cell may run over several lines.
        if not (left := head.match(line)):
            continue
        rest = line[left.end() :]
        if '"' in rest:
            end = found.end() if (found := middle.match(rest)) else 0
        else:
            n_after = rest.count(separator) + 1 - block.width
            end = len(rest.rsplit(separator, n_after)[0]) + 1 if n_after > 0 else 0
        if end:
            block.lines[i + 1], lines[i] = rest[: end - 1], left[0] + rest[end:]
    return "\n".join(lines), block


def with_block(
    frame: pd.DataFrame, block: Block, layout: Layout, decimal: str | None
) -> pd.DataFrame | None:
    """The narrow table with the block put back, or None if the block needs a closer reading."""
    if layout.header is None or layout.units or not layout.is_whole:
        return None
    names, labels = block.names(layout.header), list(frame.columns)
    if names and layout.header_is_short:
        # R gives the row labels no name, so the header was cut one column further to the right.
        labels[block.start], names = names[-1], [labels[block.start], *names[:-1]]
    if not names or "" in names or len({*names, *labels}) < len(names) + len(labels):
        return None
    values = block.numbers(layout.lines, decimal)
    if values is None:
        return None
    frame = frame.set_axis(labels, axis=1)
    middle = pd.DataFrame(values, columns=names, copy=False)
    return pd.concat([frame.iloc[:, : block.start], middle, frame.iloc[:, block.start :]], axis=1)
