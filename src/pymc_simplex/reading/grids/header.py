"""Finding the row of a file that names the columns."""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import Any

from pymc_simplex._common.remedies import argument
from pymc_simplex.errors import DataError
from pymc_simplex.reading.grids.grid import Grid
from pymc_simplex.reading.text.names import role_of
from pymc_simplex.reading.text.spelling import is_empty, read_duration, read_number
from pymc_simplex.reading.text.units import MASS_FRACTION, read_unit

_SEARCHED_ROWS = 200
_UNIT = re.compile(
    r"[(\[]?((wt|mol|vol|at|w/w)\.? ?%|%|‰|pct|percent|pp[mbt]|[mµμunk]?(g|mol)(/\w+)?|[ckmµμ]?m"
    r"|counts?|reads|n|°c|years?|-)[)\]]?|[(\[].*[)\]]",
    re.IGNORECASE,
)


class _Duration(str):
    """Text such as 8:15 in a column of such times. Above a column of counts it would be a name."""


def mark_durations(rows: list[list[Any]]) -> None:
    """Let the cells of columns that hold durations count as numbers."""
    top = rows[:_SEARCHED_ROWS]
    for j, cells in enumerate(zip_longest(*top[:: len(top) // 30 + 1], fillvalue="")):
        n_times = sum(":" in str(cell) and read_duration(str(cell)) is not None for cell in cells)
        if n_times >= max(len(cells) / 2, 2):
            for row in rows:
                if j < len(row) and isinstance(row[j], str) and read_duration(row[j]) is not None:
                    row[j] = _Duration(row[j])


def is_number(cell: Any) -> bool:
    """Whether a cell is written in digits. Words such as Nd and Na may be names."""
    if isinstance(cell, _Duration):
        return True
    if isinstance(cell, str):
        return any(map(str.isdigit, cell)) and read_number(cell) is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def is_word(cell: Any) -> bool:
    """Whether a cell is text that cannot stand for an amount or for a gap."""
    is_text = isinstance(cell, str) and not isinstance(cell, _Duration)
    return is_text and not is_empty(cell) and read_number(cell) is None


def cells_at(row: list[Any], columns: Sequence[int]) -> list[Any]:
    return [row[j] for j in columns if j < len(row) and row[j] != ""]


def indent(row: list[Any]) -> int:
    return next(j for j, cell in enumerate(row) if cell != "")


def is_units(row: list[Any], numeric: Sequence[int]) -> bool:
    cells = cells_at(row, numeric)
    # Among several units of mass, one that is not known here is a unit too.
    units = [read_unit(str(cell)) for cell in cells]
    n_masses = sum(unit is not None and unit.dimension == MASS_FRACTION for unit in units)
    if n_masses >= max(len(cells) / 2, 2) and not any(map(is_number, cells)):
        return True
    only_units = all(cell == "" or _is_unit(cell) for cell in row)
    named = any(map(is_word, cells)) or only_units
    return bool(cells) and named and all(map(_is_unit, cells))


def _is_unit(cell: Any) -> bool:
    return bool(_UNIT.fullmatch(str(cell)) or (len(str(cell)) > 2 and read_unit(str(cell))))


def numeric_columns(rows: list[list[Any]]) -> list[int]:
    """The columns that hold more numbers than words, in the rows that hold any number."""
    rows = [row for row in rows[:_SEARCHED_ROWS] if any(map(is_number, row))]
    columns = zip_longest(*rows[:: len(rows) // 30 + 1], fillvalue="")
    return [
        j
        for j, cells in enumerate(columns)
        if sum(map(is_number, cells)) >= max(sum(map(is_word, cells)), 1)
    ]


def find_header(grid: Grid, numeric: Sequence[int]) -> tuple[int | None, int]:
    """The header's position, or None if there is none, and that of the first row after it."""
    rows = grid.rows[:_SEARCHED_ROWS]
    filled = [sum(cell != "" for cell in row) for row in rows]
    if not numeric:
        widest = filled.index(max(filled))
        # Above the row labels, the header may have an empty cell.
        if widest and rows[widest - 1][0] == "" and filled[widest - 1] == max(filled) - 1:
            widest -= 1
        return widest, widest + 1
    numbers = [sum(map(is_number, cells_at(row, numeric))) for row in rows]
    usual = sorted(n for n, has in zip(filled, numbers, strict=True) if has)
    wide = usual[len(usual) // 2]
    # Lines such as "Samples:, 92" above the table are narrower than it, or end in a colon.
    first = next(
        (i for i, row in enumerate(rows) if numbers[i] and filled[i] >= wide and not _is_key(row)),
        len(rows) - 1,
    )
    names = [
        i
        for i in range(first)
        if not _is_key(rows[i])
        and filled[i] >= min(2, wide)
        and 2 * (len(cells_at(rows[i], numeric)) - numbers[i]) >= len(numeric)
    ]
    worded = [i for i in names if any(map(is_word, cells_at(rows[i], numeric)))]
    # With no other names, Na and Nd are elements and (a) is not a unit.
    names = [i for i in worded if not is_units(rows[i], numeric)] or [
        i for i in names if len(set(rows[i]) - {""}) == filled[i] and not numbers[i]
    ][:1]
    if not names:
        return _numeric_header(grid, first, numeric)
    best = [i for i in names if filled[i] == max(filled[k] for k in names)]
    if len(best) > 1 and not grid.follows_gap(best[-1]) and rows[best[-1]] != rows[best[-2]]:
        raise DataError(
            f"Both {grid.show(best[-2])} and {grid.show(best[-1])} could name the columns. "
            "Choose with "
            + argument(header=grid.lines[best[-2]])
            + " or "
            + argument(header=grid.lines[best[-1]])
            + "."
        )
    return best[-1], best[-1] + 1


def _is_key(row: list[Any]) -> bool:
    return str(row[0]).endswith(":") and sum(cell != "" for cell in row) <= 2


def _numeric_header(grid: Grid, first: int, numeric: Sequence[int]) -> tuple[int | None, int]:
    """Decide whether a first row with numbers in it is data, or names such as years or sizes."""
    left = indent(grid.rows[first])
    # A header with no name for the row labels is one cell narrower than the data.
    above = grid.rows[first - 1] if first else []
    width = len(grid.rows[first])
    if above and indent(above) == left + 1 and cells_at(above, range(left + 1, width))[1:]:
        first -= 1
    row, below = grid.rows[first], grid.rows[first + 1 : first + 20]
    cells = cells_at(row, numeric)
    corner_is_empty = row[left] == "" and all(indent(other) == left for other in below)
    corner_is_name = is_word(row[left]) and role_of(row[left]) is not None
    counts_up = [str(cell) for cell in cells] == [str(j) for j in range(len(cells))]
    if any(map(is_word, cells)) or corner_is_name or (counts_up and corner_is_empty):
        return first, first + 1
    if corner_is_empty and left not in numeric:
        return first, first + 1
    whole = [int(cell) for cell in map(str, cells) if cell.isdecimal() and len(cell) < 10]
    steps = {b - a for a, b in pairwise(whole)} if len(whole) == len(cells) else {0}
    others_whole = all(str(c).isdecimal() for other in below for c in cells_at(other, numeric))
    ordered = steps == {1} or (not others_whole and all(step > 0 for step in steps))
    if ordered or corner_is_empty or any(map(is_word, row)):
        raise DataError(
            f"It is not clear whether {grid.show(first)} names the columns or is data. Pass "
            + argument(header=grid.lines[first])
            + " if it names them, and "
            + argument(header=0)
            + " if nothing does."
        )
    # Sparse rows of numbers above the first full one are data too.
    while first and not any(map(is_word, grid.rows[first - 1])):
        first -= 1
    return None, first
