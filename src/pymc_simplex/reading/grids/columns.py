"""Giving each column of a file its type, with one decimal mark for the whole table."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading.grids.layout import Layout
from pymc_simplex.reading.text.names import role_of
from pymc_simplex.reading.text.spelling import (
    DASHES,
    UNKNOWN_LIMIT,
    Number,
    decimal_marks,
    is_empty,
    read_number,
)

_CODE = re.compile(r"0\d+|\d{16,}")
_PLAIN = {mark: re.compile(rf"[-+0-9eE\n{mark}]*") for mark in ".,"}


@dataclass(frozen=True)
class _Column:
    """A numeric column's cells, and the reading of each distinct text among them."""

    name: str
    cells: Sequence[Any]
    numbers: dict[str, Number | None]


def typed_columns(
    layout: Layout,
    separator: str | None,
    decimal: str | None,
    text: Collection[str],
    notes: list[str],
) -> dict[str, Any]:
    """Each column as numbers, as text, or as numbers mixed with marks such as "<0.01"."""
    typed: dict[str, Any] = {}
    pending = []
    evidence: Counter[str] = Counter()
    for name, cells in layout.columns.items():
        if name in text:
            typed[name] = _labels([str(cell) for cell in cells])
            continue
        is_label = role_of(name) == "an ID" or name == ""
        if plain := _plain_numbers(cells, "" if is_label else decimal or ".,"):
            typed[name], marks = plain
            evidence.update(marks)
            continue
        counts = Counter(cells)
        numbers = {cell: read_number(cell) for cell in counts if isinstance(cell, str)}
        if _is_numeric(counts, numbers) and not (is_label and name):
            typed[name] = None
            pending.append(_Column(name, cells, numbers))
            for cell, number in numbers.items():
                evidence.update(dict.fromkeys(decimal_marks([number]), counts[cell]))
        else:
            typed[name] = _labels(cells)
    for column in pending:
        _check_percent_signs(column)
        mark = decimal or _decimal_mark(column, evidence, separator, layout.lines)
        typed[column.name] = _amounts(column, mark)
    if dashed := [column.name for column in pending if not DASHES.isdisjoint(column.numbers)]:
        notes.append(f"Dashes in {quoted(dashed)} were read as empty cells, not as zeros.")
    return typed


def _plain_numbers(cells: Sequence[Any], marks: str) -> tuple[np.ndarray, list[str]] | None:
    """The quick way, for a column of bare numbers, with the decimal marks seen at its top."""
    try:
        text = "\n".join(cells)
        if re.search(r"(?m)^(0\d+|\d{16,})$", text):
            return None
        if not re.search(r"[^0-9\n]", text):
            return np.array(cells, dtype=np.int64), []
        seen = [mark for cell in cells[:50] for mark in decimal_marks([read_number(cell)])]
        if seen and seen[0] in marks and _PLAIN[seen[0]].fullmatch(text):
            return np.array([float(c.replace(",", ".") or "nan") for c in cells]), seen
    except (TypeError, ValueError):
        pass  # Some cell is not plain after all.
    return None


def _is_numeric(counts: Counter[Any], numbers: dict[str, Number | None]) -> bool:
    n_numbers = n_words = 0
    for cell, count in counts.items():
        if isinstance(cell, str):
            n_numbers += count * (numbers[cell] is not None)
            n_words += count * (numbers[cell] is None and not is_empty(cell))
        elif type(cell) in (int, float):
            n_numbers += count
        else:
            n_words += count
    texts = [cell for cell in numbers if cell]
    is_code = all(map(str.isdecimal, texts)) and any(map(_CODE.fullmatch, texts))
    return n_numbers >= n_words and not is_code


def _labels(cells: Sequence[Any]) -> Any:
    distinct = set(cells)
    # Among country codes, NA is Namibia.
    codes = all(len(str(cell)) <= 2 and str(cell) == str(cell).upper() for cell in distinct)
    codes &= sum(len(str(cell)) == 2 and str(cell).isalpha() for cell in distinct) > 1
    gaps = {""} if codes else {"", "NA", "N/A", "#N/A", "NaN", "nan", "NULL"}
    as_text = any(isinstance(cell, str) for cell in distinct - gaps)
    return pd.Series([np.nan if c in gaps else str(c) if as_text else c for c in cells]).array


def _decimal_mark(
    column: _Column, evidence: Counter[str], separator: str | None, lines: list[int]
) -> str:
    """The mark by which to read cells such as 1.234 and 1,234."""
    doubtful = [cell for cell, number in column.numbers.items() if number and number.ambiguous]
    used = {"." if "." in cell else "," for cell in doubtful}
    own, everywhere = decimal_marks(column.numbers.values()), set(evidence)
    if not used or (used == {"."} and not everywhere and separator in (",", None)):
        return "."
    if len(used) == 1 and used in (own, everywhere):
        return used.pop()
    # One mistyped cell must not be enough to multiply the others by a thousand.
    if len(everywhere) == 1 and evidence.total() > 1:
        return everywhere.pop()
    cell = doubtful[0]
    number = column.numbers[cell]
    assert number is not None
    raise DataError(
        f"Column {column.name!r}, line {lines[column.cells.index(cell)]}: {cell!r} may mean "
        f"{number.point:g} or {number.comma:g}, and the other cells do not settle it. Pass "
        + argument(decimal=".")
        + " or "
        + argument(decimal=",")
        + "."
    )


def _check_percent_signs(column: _Column) -> None:
    readings = {cell: n for cell, n in column.numbers.items() if n and not n.below}
    signed = {cell: n.value(".") for cell, n in readings.items() if n.percent}
    bare = [n.value(".") for n in readings.values() if not n.percent]
    bare += [cell for cell in column.cells if type(cell) in (int, float)]
    if signed and 0 < max(bare, default=0) < 1 and min(signed.values()) >= 10 * max(bare):
        raise DataError(
            f"Column {column.name!r} mixes percentages, such as {next(iter(signed))!r}, with what "
            f"seem to be fractions, such as {max(bare):g}. Write them all in one way."
        )


def _amounts(column: _Column, decimal: str) -> np.ndarray:
    def convert(cell: str, number: Number | None) -> float | str:
        if number is None:
            return np.nan if is_empty(cell) else cell
        value = number.value(decimal)
        if number.below:
            return "bdl" if value == UNKNOWN_LIMIT else f"<{value:.15g}"
        return value

    converted = {cell: convert(cell, number) for cell, number in column.numbers.items()}
    cells = [converted.get(cell, cell) for cell in column.cells]
    if not all(type(cell) in (int, float) for cell in cells):
        return np.array(cells, dtype=object)
    values = np.array(cells, dtype=float)
    written_whole = not any(decimal in cell for cell in column.numbers)
    if written_whole and (np.abs(values) < 2**53).all() and (values == values.round()).all():
        return values.astype(np.int64)
    return values
