"""Two compositions observed on the same rows."""

import os
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading.text.names import default_names
from pymc_simplex.tables.table import Table


def split_sides(data: Any, parts: Any) -> tuple[Any, Any]:
    """The data of each side of a pair."""
    if isinstance(data, tuple | list) and len(data) == 2:
        first = data[0]
        # A list of two plain rows is one table, not a pair of them.
        if not isinstance(first, list) or (first and np.ndim(first[0]) > 0):
            return data[0], data[1]
    if not isinstance(data, pd.DataFrame | dict | str | os.PathLike):
        array = np.asarray(data, dtype=None if hasattr(data, "shape") else object)
        if array.ndim == 3 and array.shape[1] == 2:
            return array[:, 0], array[:, 1]
    if is_two_lists(parts):
        return data, data
    raise DataError(
        "This model takes pairs of compositions. Pass two tables as (x, y), one table with "
        "parts=([columns of x], [columns of y]), or an array of shape (rows, 2, parts)."
    )


def is_two_lists(argument: Any) -> bool:
    """Whether an argument gives a list of columns for each side."""
    return (
        isinstance(argument, tuple | list)
        and len(argument) == 2
        and all(isinstance(side, tuple | list | pd.Index | np.ndarray) for side in argument)
    )


def join_sides(x: Table, y: Table, both_labelled: bool, notes: list[str]) -> Table:
    if x.values.shape != y.values.shape:
        raise DataError(
            f"The two sides must have the same shape, but x has {x.n_rows} rows of {x.n_parts} "
            f"parts ({quoted(x.parts)}) and y has {y.n_rows} rows of {y.n_parts} "
            f"({quoted(y.parts)}). Give both the same rows, and name the parts with "
            "parts=([...], [...])."
        )
    if both_labelled and not x.rows.equals(y.rows):
        i = next(i for i, (a, b) in enumerate(zip(x.rows, y.rows, strict=True)) if a != b)
        raise DataError(
            f"The two sides have different row labels: row {i + 1} is '{x.rows[i]}' in x and "
            f"'{y.rows[i]}' in y. Align them, as in y.loc[x.index], or pass arrays."
        )
    stems = _stems(x.parts), _stems(y.parts)
    if stems[0] != stems[1] and set(stems[0]) == set(stems[1]):
        notes.append(
            f"Parts are matched by position, though x has {quoted(x.parts)} and y has "
            f"{quoted(y.parts)}. Reorder one side if that is not meant."
        )
    shared = x.parts if x.parts == y.parts else stems[0] if stems[0] == stems[1] else None
    return Table(
        kind="pairs",
        values=np.stack([x.values, y.values], axis=1),
        parts=shared or tuple(default_names(x.n_parts)),
        rows=y.rows if x.rows.equals(pd.RangeIndex(x.n_rows)) else x.rows,
        cells=np.stack([x.cells, y.cells], axis=1),
        limits=np.stack([x.limits, y.limits], axis=1),
        scale=np.stack([x.scale, y.scale], axis=1),
        sides=(x.parts, y.parts),
    )


def _stems(names: Sequence[str]) -> tuple[str, ...]:
    """The names without the words that all begin or end with, such as 'father_'."""
    own = [name for name in names if name != "rest"]
    start, end = _shared_words(own), _shared_words([name[::-1] for name in own])[::-1]
    stems = tuple(name.removeprefix(start).removesuffix(end) for name in names)
    return stems if all(stems) and len(set(stems)) == len(stems) else tuple(names)


def _shared_words(names: Sequence[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return re.sub(r"[^\W_]*$", "", "".join(letters[0] for letters in shared))
