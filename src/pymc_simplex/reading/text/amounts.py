"""The columns of a DataFrame as amounts: numbers, with marks for the cells that are not."""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import first_cell, listing
from pymc_simplex.errors import DataError
from pymc_simplex.reading.text.spelling import (
    Number,
    decimal_marks,
    is_empty,
    read_duration,
    read_number,
)

# A wide table is copied and checked in blocks of this many cells, so that it is held only once.
BLOCK_CELLS = 2_000_000
_NOT_A_PART = "If the column is not a part, name the parts with " + argument(parts=[...]) + "."
_NOTHING = Number(np.nan, np.nan)


@dataclass(frozen=True)
class Amounts:
    """Columns in the data's own units. Every array has shape (rows, columns).

    Attributes
    ----------
    values
        NaN in an empty or unreadable cell, and zero in one that is below a detection limit.
    below
        That limit, infinite where the cell does not state it. Zero in all other cells.
    unreadable
        Cells that hold something other than a number.
    durations
        The columns that were written as times. Their values are in hours.
    """

    names: tuple[str, ...]
    values: np.ndarray
    below: np.ndarray
    unreadable: np.ndarray
    durations: frozenset[str] = frozenset()

    @cached_property
    def _position(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.names)}

    def positions(self, names: Sequence[str]) -> list[int]:
        return [self._position[name] for name in names]

    def select(self, names: Sequence[str]) -> "Amounts":
        if tuple(names) == self.names:
            return self
        at = self.positions(names)
        arrays = self.values[:, at], self.below[:, at], self.unreadable[:, at]
        return Amounts(tuple(names), *arrays, self.durations)

    def blocks(self, names: Sequence[str]) -> Iterator["Amounts"]:
        return (self.select(names[at]) for at in _slices(len(names), len(self.values)))

    def take(self, rows: np.ndarray) -> "Amounts":
        arrays = self.values[rows], self.below[rows], self.unreadable[rows]
        return Amounts(self.names, *arrays, self.durations)

    def scaled(self, factors: Mapping[str, float]) -> "Amounts":
        if not factors:
            return self
        scale = np.array([factors.get(name, 1) for name in self.names])
        return replace(self, values=self.values * scale, below=self.below * scale)

    def with_negatives_as_limits(self, but_for: Sequence[str]) -> "Amounts":
        """Assay laboratories write -0.5 for a value below the limit 0.5."""
        is_coded = (self.values < 0) & np.isfinite(self.values)
        is_coded[:, self.positions(but_for)] = False
        below = np.where(is_coded, -self.values, self.below)
        return replace(self, values=np.where(is_coded, 0.0, self.values), below=below)

    def with_column(self, name: str, values: np.ndarray) -> "Amounts":
        """With one more column, of plain numbers."""
        below, unreadable = (np.pad(x, ((0, 0), (0, 1))) for x in (self.below, self.unreadable))
        values = np.column_stack([self.values, values])
        return Amounts((*self.names, name), values, below, unreadable, self.durations)


def read_amounts(frame: pd.DataFrame, names: Sequence[str]) -> Amounts:
    """Read the named columns, whatever their dtype, without judging them."""
    shape = len(frame), len(names)
    values, below = np.empty(shape, order="F"), np.zeros(shape, order="F")
    unreadable = np.zeros(shape, bool, order="F")
    at = frame.columns.get_indexer(list(names))
    is_plain = np.array([isinstance(t, np.dtype) and t.kind in "iuf" for t in frame.dtypes], bool)
    plain, durations = np.flatnonzero(is_plain[at]), set()
    for block in _slices(len(plain), len(frame)):
        values[:, plain[block]] = frame.iloc[:, at[plain[block]]].to_numpy(float)
    for j in np.flatnonzero(~is_plain[at]).tolist():
        column = frame.iloc[:, at[j]]
        if column.dtype.kind in "iuf":
            values[:, j] = column.to_numpy(float, na_value=np.nan)
            continue
        values[:, j], below[:, j], unreadable[:, j], holds_times = _read_objects(column)
        if holds_times:
            durations.add(names[j])
    return Amounts(tuple(names), values, below, unreadable, frozenset(durations))


def check_amounts(amounts: Amounts, frame: pd.DataFrame, remedy: str = _NOT_A_PART) -> None:
    """Refuse cells that no composition can hold."""
    is_time = np.array([name in amounts.durations for name in amounts.names], bool)
    problems = (
        (
            amounts.unreadable & is_time,
            "is not a duration, as the column's other cells are. Write it like 8:15.",
        ),
        (
            amounts.unreadable,
            "is not a number. Correct it, leave it empty if it was not measured, or write it like "
            "'<0.01' if it lies below a detection limit.",
        ),
        (np.isinf(amounts.values), "is infinite. Correct it, or leave it empty."),
        (amounts.values < 0, _about_negatives(amounts.values, remedy == _NOT_A_PART)),
    )
    for mask, cause in problems:
        if mask.any():
            place, i, j = first_cell(mask, frame.index, amounts.names)
            cell = frame[amounts.names[j]].iloc[i]
            shown = repr(cell[:60]) if isinstance(cell, str) else cell
            raise DataError(f"{place}: {shown} " + cause + " " + remedy)


def _about_negatives(values: np.ndarray, takes_codes: bool) -> str:
    """A code such as -9999 stands for a cell that was not measured, and -0.5 for a limit."""
    start = "is negative, which a part cannot be. "
    negatives = np.unique(values[(values < 0) & np.isfinite(values)])
    if not takes_codes or not len(negatives):
        return (
            start
            + "Write '<0.01' below a detection limit, and leave a cell that was not measured empty."
        )
    codes = [
        int(x) for x in negatives if re.fullmatch(r"-(9{2,}8?|9{3,}\d|8{3,}|7{3,})", f"{x:.15g}")
    ]
    readings: dict[str, Any] = {}
    meanings = []
    if codes:
        readings["missing"] = codes
        meanings.append(f"{listing(codes)} means not measured")
    if limits := [x for x in negatives if x not in codes]:
        readings["negative"] = "limit"
        meanings.append(f"{limits[-1]:g} means below the limit {-limits[-1]:g}")
    otherwise = (
        ""
        if codes
        else " For a code that means not measured, pass it in " + argument(missing=[...]) + "."
    )
    return f"{start}If {' and '.join(meanings)}, pass " + argument(**readings) + "." + otherwise


def _slices(n_columns: int, n_rows: int) -> Iterator[slice]:
    step = max(BLOCK_CELLS // max(n_rows, 1), 1)
    return (slice(start, start + step) for start in range(0, n_columns, step))


def _read_objects(column: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """The column's values, limits and unreadable cells, and whether it holds durations."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # Cells that are lists or dicts cannot be hashed.
        codes, distinct = pd.factorize(column.map(str))
    cells = distinct.tolist()
    numbers = [_read_object(cell) for cell in cells]
    hours = [None if n else _read_hours(cell) for n, cell in zip(numbers, cells, strict=True)]
    is_time = np.array([h is not None for h in hours] + [False])
    is_amount = np.array([bool(n and n.value(".") > 0) for n in numbers] + [False])
    if holds_times := bool(is_time[codes].sum() > is_amount[codes].sum()):
        # Among times, a bare number other than zero could be hours, minutes or days.
        numbers = [
            Number(h, h) if h is not None else None if amount else n
            for n, h, amount in zip(numbers, hours, is_amount, strict=False)
        ]
    marks = decimal_marks(n for n, c in zip(numbers, cells, strict=True) if isinstance(c, str))
    for cell, number in zip(cells, numbers, strict=True):
        # Among Python's own numbers a point is a decimal point, unless commas are seen to be.
        if number and number.ambiguous and len(marks) != 1 and (marks or "," in cell):
            raise DataError(
                f"Column {column.name!r}: {cell!r} may mean {number.point:g} or "
                f"{number.comma:g}. Read the file with pms.read_table(path, "
                + argument(decimal=".")
                + ") or "
                + argument(decimal=",")
                + "."
            )
    decimal = "," if marks == {","} else "."
    numbers.append(_NOTHING)  # An empty cell has the code -1.
    value = np.array([n.value(decimal) if n else np.nan for n in numbers])
    marked = np.array([bool(n and n.below) for n in numbers])
    unreadable = np.array([n is None for n in numbers]) | (marked & (value <= 0))
    marked &= ~unreadable
    values, below = np.where(marked, 0, value), np.where(marked, value, 0)
    return values[codes], below[codes], unreadable[codes], holds_times


def _read_hours(cell: object) -> float | None:
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(cell).total_seconds() / 3600
    return read_duration(str(cell)) if isinstance(cell, str | datetime.time) else None


def _read_object(cell: object) -> Number | None:
    if isinstance(cell, str):
        return read_number(cell) or (_NOTHING if is_empty(cell) else None)
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
        return Number(float(cell), float(cell))
    return None
