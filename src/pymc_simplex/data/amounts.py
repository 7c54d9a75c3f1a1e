"""The columns of a DataFrame as amounts: numbers, with marks for the cells that are not."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from pymc_simplex.data.spelling import Number, decimal_marks, is_empty, read_number
from pymc_simplex.data.wording import first_cell
from pymc_simplex.errors import DataError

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
    """

    names: tuple[str, ...]
    values: np.ndarray
    below: np.ndarray
    unreadable: np.ndarray

    def select(self, names: Sequence[str]) -> "Amounts":
        if tuple(names) == self.names:
            return self
        position = {name: j for j, name in enumerate(self.names)}
        at = [position[name] for name in names]
        return Amounts(tuple(names), self.values[:, at], self.below[:, at], self.unreadable[:, at])


def read_amounts(frame: pd.DataFrame, names: Sequence[str]) -> Amounts:
    """Read the named columns, whatever their dtype, without judging them."""
    shape = len(frame), len(names)
    values, below = np.empty(shape, order="F"), np.zeros(shape, order="F")
    unreadable = np.zeros(shape, bool, order="F")
    for j, name in enumerate(names):
        column = frame[name]
        if column.dtype.kind in "iuf":
            values[:, j] = _as_floats(column)
        else:
            values[:, j], below[:, j], unreadable[:, j] = _read_objects(column)
    return Amounts(tuple(names), values, below, unreadable)


def check_amounts(amounts: Amounts, frame: pd.DataFrame) -> None:
    """Refuse cells that no composition can hold."""
    not_part = "If the column is not a part, name the parts with parts=[...]."
    problems = (
        (
            amounts.unreadable,
            "is not a number. Correct it, leave it empty if it was not measured, or write it like "
            "'<0.01' if it lies below a detection limit.",
        ),
        (np.isinf(amounts.values), "is infinite. Correct it, or leave it empty."),
        (
            amounts.values < 0,
            "is negative, which a part cannot be. If it is a code, write '<0.01' for a value below "
            "a detection limit, and leave a cell that was not measured empty.",
        ),
    )
    for mask, cause in problems:
        if mask.any():
            place, i, j = first_cell(mask, frame.index, amounts.names)
            cell = frame[amounts.names[j]].iloc[i]
            shown = repr(cell[:60]) if isinstance(cell, str) else cell
            raise DataError(f"{place}: {shown} {cause} {not_part}")


def _as_floats(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return column.to_numpy(float, na_value=np.nan)


def _read_objects(column: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # Cells that are lists or dicts cannot be hashed.
        codes, distinct = pd.factorize(column.map(str))
    cells = distinct.tolist()
    numbers = [_read_object(cell) for cell in cells]
    marks = decimal_marks(n for n, c in zip(numbers, cells, strict=True) if isinstance(c, str))
    for cell, number in zip(cells, numbers, strict=True):
        # Among Python's own numbers a point is a decimal point, unless commas are seen to be.
        if number and number.ambiguous and len(marks) != 1 and (marks or "," in cell):
            raise DataError(
                f"Column {column.name!r}: {cell!r} may mean {number.point:g} or {number.comma:g}. "
                "Read the file with pms.read_table(path, decimal='.') or decimal=','."
            )
    decimal = "," if marks == {","} else "."
    numbers.append(_NOTHING)  # An empty cell has the code -1.
    value = np.array([n.value(decimal) if n else np.nan for n in numbers])
    marked = np.array([bool(n and n.below) for n in numbers])
    unreadable = np.array([n is None for n in numbers]) | (marked & (value <= 0))
    marked &= ~unreadable
    return np.where(marked, 0, value)[codes], np.where(marked, value, 0)[codes], unreadable[codes]


def _read_object(cell: object) -> Number | None:
    if isinstance(cell, str):
        return read_number(cell) or (_NOTHING if is_empty(cell) else None)
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return Number(float(cell), float(cell))
    return None
