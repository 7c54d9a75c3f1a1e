"""Telling a file's table from the titles, notes and summary rows around it."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import listing, quoted
from pymc_simplex.errors import DataError, DataWarning, warn
from pymc_simplex.reading.grids.grid import Grid, UnsavedFormula
from pymc_simplex.reading.grids.header import (
    cells_at,
    find_header,
    indent,
    is_number,
    is_units,
    is_word,
    mark_durations,
    numeric_columns,
)
from pymc_simplex.reading.text.names import default_names, role_of, unique_labels
from pymc_simplex.reading.text.spelling import read_number

_SUMMARY = re.compile(
    r"((grand|sub|column)[ -]?)?(totals?|sum|summe|gesamt|totale|mean|average|avg|median"
    r"|std\.? ?dev\.?|standard deviation|minimum|maximum|lod|detection limits?):?",
    re.IGNORECASE,
)
# These are also names of people and places, so they count only beside one of the above.
_SHORT_SUMMARY = re.compile(r"(min|max|sd|std|se|n|count)\.?:?", re.IGNORECASE)
_NOTE = re.compile(r"[*†‡©]|# |(notes?|sources?|n ?=)(?!\w)|.*:( |$)", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The table's columns, and the line of each row. An unnamed first column is called "".

    Attributes
    ----------
    header
        The line that names the columns, if one does.
    header_is_short
        Whether that line has no cell for the first column.
    is_whole
        Whether every column of the file was kept.
    units
        By column, from a row of units.
    """

    columns: dict[str, Sequence[Any]]
    lines: list[int]
    header: int | None = None
    header_is_short: bool = False
    is_whole: bool = True
    units: dict[str, str] = field(default_factory=dict)


def find_table(grid: Grid, header: int | None, last_line: int | None, notes: list[str]) -> Layout:
    end = len(grid.rows) if last_line is None else bisect_right(grid.lines, last_line)
    grid = Grid(grid.rows[:end], grid.lines[:end], grid.separator)
    if not grid.rows:
        raise DataError("There are no cells to read. Check that this is the right file.")
    if header and header not in grid.lines:
        raise DataError(argument(header=header) + " names an empty line. Lines are counted from 1.")
    start = grid.lines.index(header) + 1 if header else 0
    mark_durations(grid.rows[start:])
    numeric = numeric_columns(grid.rows[start:])
    at = start - 1 if header else None
    if header is None:
        at, start = find_header(grid, numeric)
        if at is None:
            notes.append(
                "No line names the columns, so they are called x1, x2 and so on. If line "
                f"{grid.lines[start]} does, pass " + argument(header=grid.lines[start]) + "."
            )
        elif any(map(is_number, grid.rows[at])):
            notes.append(
                f"Took {grid.show(at)} for the header. If it is data, pass "
                + argument(header=0)
                + "."
            )
    names = None if at is None else grid.rows[at]
    units = grid.rows[start] if start < end and is_units(grid.rows[start], numeric) else []
    body = _data_rows(grid, start + bool(units), names, numeric)
    kept = set(body)
    if skipped := [i for i in range(end) if i not in kept and i != at]:
        notes.append(f"Skipped as not data: {listing((grid.show(i) for i in skipped), 8)}.")
    if not body:
        raise DataError(
            "There is a header but no rows of data. Check the file, and "
            + argument(header=...)
            + "."
        )
    return _laid_out(grid, body, at, units, notes)


def _data_rows(grid: Grid, start: int, names: list[Any] | None, numeric: list[int]) -> list[int]:
    rows, end = grid.rows, len(grid.rows)
    width = len(names or rows[min(start, end - 1)])
    while numeric and end > start and _is_footer(grid, end - 1, start, width, numeric):
        end -= 1
    margin = min((indent(row) for row in rows[start : min(end, start + 20)]), default=0)
    body: list[int] = []
    has_summary = False
    for i in range(start, end):
        row = rows[i]
        label = row[margin] if margin < len(row) else ""
        if row == names:
            continue
        if isinstance(label, str) and label and not label[0].isdigit():
            alone = row.count("") == len(row) - 1
            if _SUMMARY.fullmatch(label):
                has_summary = True
                continue
            if label.startswith("# ") or (alone and numeric and width > 1 and is_word(label)):
                continue
        if body and grid.follows_gap(i) and _names_columns(row, numeric):
            raise DataError(
                f"A second table seems to begin at {grid.show(i)}. Read the first with "
                + argument(last_line=grid.lines[i] - 1)
                + ", or the second with "
                + argument(header=grid.lines[i])
                + "."
            )
        body.append(i)
    while body and has_summary and _SHORT_SUMMARY.fullmatch(str(rows[body[-1]][: margin + 1][-1])):
        body.pop()
    if _adds_up_the_others([rows[i] for i in body], numeric, margin):
        body.pop()
    return body


def _names_columns(row: list[Any], numeric: list[int]) -> bool:
    cells = cells_at(row, numeric)
    return len(cells) >= 2 and all(map(is_word, cells))


def _is_footer(grid: Grid, position: int, start: int, width: int, numeric: list[int]) -> bool:
    row = grid.rows[position]
    first = row[indent(row)]
    if not is_word(first):
        return False
    cells = cells_at(
        row[indent(row) + 1 :], [j - indent(row) - 1 for j in numeric if j > indent(row)]
    )
    words, apart = sum(map(is_word, cells)), grid.follows_gap(position)
    # A note that contains the separator falls into cells, of which some may be numbers.
    top = grid.rows[start]
    if _NOTE.match(first) and not (cells and _NOTE.match(str(top[indent(top)]))):
        return words > 0 or len(cells) < len(numeric) or not cells
    cut_short = grid.separator is not None and len(row) < width
    if not cells and not apart and not cut_short and len(row) - row.count("") > 1:
        return False  # This is a sample with labels, whose numbers are all missing.
    if words == len(cells):
        return not cells or apart or cut_short or indent(row) in numeric
    return cut_short and (apart or indent(row) in numeric)


def _adds_up_the_others(rows: list[list[Any]], numeric: list[int], margin: int) -> bool:
    """Whether the last row has no label, and holds the sum of each column."""
    if len(rows) < 5 or len(numeric) < 2 or (margin not in numeric and indent(rows[-1]) == margin):
        return False

    def is_sum(j: int) -> bool:
        # A glance at the first rows settles nearly every table.
        for above in (rows[:-1][:20], rows[:-1]):
            numbers = [
                read_number(str(c)) for row in (*above, rows[-1]) for c in cells_at(row, [j])
            ]
            *terms, total = [n.value(".") if n and not n.below else 0 for n in numbers]
            if sum(terms) > total * 1.001:
                return False
        return sum(terms) >= total * 0.999

    filled = [j for j in numeric if cells_at(rows[-1], [j])]
    # Columns of zeros add up too, and prove nothing.
    telling = [j for j in filled if (n := read_number(str(rows[-1][j]))) and n.value(".") > 0]
    return len(telling) >= 2 and all(map(is_sum, filled))


def _laid_out(
    grid: Grid, body: list[int], header: int | None, units: list[Any], notes: list[str]
) -> Layout:
    rows, lines = [grid.rows[i] for i in body], [grid.lines[i] for i in body]
    columns = list(zip_longest(*rows, fillvalue=""))
    is_empty = [column.count("") == len(rows) for column in columns]
    if grid.separator is None:
        _check_formulas(grid, body)
    if header is None:
        _check_widths(grid, body, len(rows[0]))
        columns = [column for column, empty in zip(columns, is_empty, strict=True) if not empty]
        return Layout(dict(zip(default_names(len(columns)), columns, strict=True)), lines)

    names = [" ".join(str(cell).split()).removeprefix("# ") for cell in grid.rows[header]]
    if is_short := _lacks_index_name(grid, names, columns):
        notes.append("The header is one name short, so the first column is taken as row labels.")
        names.insert(0, "")
    n_named = max(j for j, name in enumerate(names) if name) + 1
    for j in range(n_named, len(columns) if grid.separator else 0):
        stray = [i for i, cell in zip(body, columns[j], strict=True) if cell != ""]
        # Under a padded header, a few numbers are shifted cells; text there is a remark.
        shifted = 2 * len(stray) <= len(body) and any(map(is_number, columns[j]))
        if stray and (j >= len(names) or shifted):
            raise DataError(
                f"There are more cells in {grid.show(stray[0])} than the {n_named} names in "
                f"the header. Put quotation marks round cells that contain {grid.separator!r}, "
                "or pass " + argument(separator=...) + " or " + argument(header=...) + "."
            )
    _check_widths(grid, body, n_named)

    columns += [("",) * len(rows)] * (n_named - len(columns))
    names += [""] * (len(columns) - len(names))
    kept = [j for j in range(len(columns)) if names[j] or not is_empty[j]]
    labels = [names[j] or ("" if j == kept[0] else f"column {j + 1}") for j in kept]
    unique = unique_labels(labels)
    if renamed := [new for new, old in zip(unique, labels, strict=True) if new != old]:
        warn(f"Some columns share a name, and became {quoted(renamed)}.", DataWarning)
    place = dict(zip(unique, kept, strict=True))
    units = [""] * (is_short and len(units) < len(columns)) + units
    return Layout(
        columns={name: columns[j] for name, j in place.items()},
        lines=lines,
        header=grid.lines[header],
        header_is_short=is_short,
        is_whole=kept == list(range(len(kept))),
        units={name: str(units[j]) for name, j in place.items() if any(units[j : j + 1])},
    )


def _lacks_index_name(grid: Grid, names: list[str], columns: list[tuple[Any, ...]]) -> bool:
    """Whether this is R's layout, in which the header has no cell for the row labels."""
    if grid.separator is None or not 2 <= len(names) == len(columns) - 1 or not names[0]:
        return False
    labels = columns[0]
    numbered = labels == tuple(str(i + 1) for i in range(len(labels)))
    named = len(set(labels)) == len(labels) and all(map(is_word, labels[:50]))
    all_wide = 2 * columns[-1].count("") < len(labels)
    # A first name such as "subject" may head the labels, unless the next column suits it as well.
    heads_labels = role_of(names[0]) in ("an ID", "an index")
    is_full = "" not in columns[-1] and all(map(is_word, columns[1][:50]))
    return (numbered or named) and all_wide and (is_full or not heads_labels)


def _check_widths(grid: Grid, body: list[int], width: int) -> None:
    short = [i for i in body if len(grid.rows[i]) < width] if grid.separator else []
    if short and grid.separator == " ":
        raise DataError(
            f"There are fewer than {width} cells in {grid.show(short[0])}, and spaces do not "
            "show which is missing. Write NA there, or pass "
            + argument(separator=...)
            + " or "
            + argument(header=...)
            + "."
        )
    if short:
        warn(
            f"There are fewer than {width} cells in {listing((grid.show(i) for i in short), 3)}. "
            "The last columns were taken as empty there; check that nothing was cut off.",
            DataWarning,
        )


def _check_formulas(grid: Grid, body: list[int]) -> None:
    for i in body:
        for cell in grid.rows[i]:
            if isinstance(cell, UnsavedFormula):
                raise DataError(
                    f"The formula {str(cell)!r} in row {grid.lines[i]} has no saved result. "
                    "Open the workbook in a spreadsheet, let it recalculate, and save it again."
                )
