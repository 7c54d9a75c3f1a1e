"""The levels of a category: their order, their spellings, and which of them a new value means."""

import datetime
import numbers
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pandas as pd


def ordered_levels(column: pd.Series) -> pd.Series:
    """The values that occur, in the order of their categories, or else sorted."""
    distinct = column.drop_duplicates()
    try:
        return distinct.sort_values()
    except TypeError:
        return distinct.sort_values(key=lambda cells: cells.map(str))


def positions(column: pd.Series, levels: Sequence[Any]) -> np.ndarray:
    """Each cell's position among the levels, or -1.

    New rows seldom have the types of the fitted ones. So a value that equals no level is matched
    by its text, and then by the number or the time that it stands for.
    """
    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    exact = {level: i for i, level in enumerate(levels)}
    found = [exact.get(value, -1) for value in values]
    for key in (normalised, _quantity) if -1 in found else ():
        alike = _grouped(range(len(levels)), lambda i, key=key: key(levels[i]))  # type: ignore[misc]
        for j, value in enumerate(values):
            matches = alike.get(key(value), []) if found[j] < 0 else []
            if key is _quantity and isinstance(value, str):
                # The labels "01" and "1" may well be two patients.
                matches = [i for i in matches if not isinstance(levels[i], str)]
            if len(matches) == 1:
                found[j] = matches[0]
    return np.array([*found, -1])[codes]


def normalised(value: Any) -> str:
    return unicodedata.normalize("NFKC", str(value))


def spellings(column: pd.Series) -> list[list[str]]:
    """The sets of texts that are equal after Unicode normalisation, with the one to keep first."""
    sets = _grouped(_texts(column), normalised).values()
    return [sorted(each, key=lambda t: (t != normalised(t), t)) for each in sets if len(each) > 1]


def merged(column: pd.Series) -> pd.Series:
    """The column with one spelling for each of those sets."""
    kept = {other: each[0] for each in spellings(column) for other in each[1:]}
    if not kept:
        return column
    cells = column.astype(object).map(lambda cell: kept.get(cell, cell))
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = dict.fromkeys(kept.get(level, level) for level in column.cat.categories)
        return cells.astype(pd.CategoricalDtype(list(order), column.cat.ordered))
    return cells


def lookalikes(column: pd.Series) -> list[str]:
    """The texts that differ from another only in case, spaces or a final full stop."""
    return [t for each in _grouped(_texts(column), _bare).values() if len(each) > 1 for t in each]


def _texts(column: pd.Series) -> list[str]:
    cells = column.drop_duplicates().tolist() if column.dtype.kind == "O" else []
    return [cell for cell in cells if isinstance(cell, str)]


def _bare(text: str) -> str:
    """Format characters, such as a space of zero width, are as invisible as spaces."""
    visible = (c for c in normalised(text) if not c.isspace() and unicodedata.category(c) != "Cf")
    return "".join(visible).casefold().rstrip(".。")


def _grouped(items: Iterable[Any], key: Callable[[Any], Hashable]) -> dict[Hashable, list[Any]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _quantity(value: Any) -> Hashable:
    """The number or the time that a value stands for, or else the value."""
    try:
        is_date = isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d", value)
        if is_date or isinstance(value, datetime.date):
            return pd.Timestamp(value)
        if isinstance(value, float) and not value.is_integer():
            # A column of float32 holds 0.1 as 0.10000000149, and prints it as 0.1.
            value = np.float32(value) if float(np.float32(value)) == value else value
        if isinstance(value, str | numbers.Real | Decimal) and Decimal(str(value)).is_finite():
            return Decimal(str(value))
    except (ValueError, InvalidOperation):
        pass
    return value
