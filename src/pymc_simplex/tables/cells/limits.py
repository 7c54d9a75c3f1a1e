"""Detection limits: the user's argument as one limit a cell, and limits as ratios."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import first_cell
from pymc_simplex.errors import DataError
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.reading.totals import ROUNDING
from pymc_simplex.tables.columns.choice import Choice
from pymc_simplex.tables.table import Cell


def given_limits(limit: Any, choice: Choice, frame: pd.DataFrame) -> np.ndarray:
    """``detection_limit`` for the named and then the pooled columns; NaN where there is none.

    It has one row, unless the limits differ by row. Limits are converted as their columns are.
    """
    names, n_rows = choice.named + choice.pooled, len(frame)
    place = {name: j for j, name in enumerate(names)}
    if isinstance(limit, pd.DataFrame):
        limit = _matching_rows(limit, frame.index)
    if isinstance(limit, Mapping | pd.Series | pd.DataFrame):
        known = list(dict.fromkeys([*frame.columns, *choice.named]))
        columns = find_columns(list(limit.keys()), known, "detection_limit")
        given = {
            place[column]: _as_numbers(value, [(), (n_rows,)])
            for column, (_, value) in zip(columns, limit.items(), strict=True)
            if column in place
        }
        by_row = any(value.ndim for value in given.values())
        limits = np.full((n_rows if by_row else 1, len(names)), np.nan)
        for j, value in given.items():
            limits[:, j] = value
    else:
        at = frame.columns.get_indexer(names)
        # The remainder of a total is no column of the table, and need not be given a limit.
        n_own = int((at[: len(choice.named)] >= 0).sum())
        widths = dict.fromkeys([len(choice.named), n_own, len(names), frame.shape[1]])
        shapes = [(), *((w,) for w in widths), *((n_rows, w) for w in widths), (n_rows, 1)]
        array = _as_numbers(limit, shapes)
        width = array.shape[-1] if array.ndim else None
        limits = np.full((n_rows if array.ndim == 2 else 1, len(names)), np.nan)
        if width in (len(choice.named), n_own):
            limits[:, :width] = array
        elif width == frame.shape[1]:
            limits[:, at >= 0] = array[..., at[at >= 0]]
        else:
            limits[:] = array
    # In a table of limits, zero is a natural filler for the cells that need none.
    limits[limits == 0] = np.nan
    return limits * [choice.factors.get(name, 1) for name in names]


def limit_ratios(
    values: np.ndarray,
    cells: np.ndarray,
    limits: np.ndarray,
    rows: pd.Index,
    parts: tuple[str, ...],
    total: float | None,
) -> np.ndarray:
    """Each censored cell's limit as a ratio to the sum of its row's measured cells.

    Where rows have a constant ``total`` T, that sum is T less the hidden values, so dividing by it
    would let a hidden value set its own limit. The cell is at its limit L when the sum is T - L,
    less the row's other hidden values, which are taken at half their limits.
    """
    censored = cells == Cell.CENSORED
    if not censored.any():
        return np.zeros(values.shape)
    sums = values.sum(1, keepdims=True)
    has_missing = (cells == Cell.MISSING).any(1)
    if total is None:
        return limits / sums
    hidden = limits.sum(1, keepdims=True)
    at_limit = total - limits - (hidden - limits) / 2
    on_total = (sums <= total * (1 + ROUNDING)) & (sums + hidden >= total * (1 - ROUNDING))
    closed = on_total & ~has_missing[:, None]
    if (too_large := closed & censored & (at_limit <= 0)).any():
        place, i, j = first_cell(too_large, rows, parts)
        raise DataError(
            f"{place}: the detection limit {limits[i, j]:g} leaves no room for the other parts in "
            f"a total of {total:g}. Give detection_limit in the data's own units."
        )
    return limits / np.where(closed & censored, at_limit, sums)


def _matching_rows(limits: pd.DataFrame, rows: pd.Index) -> pd.DataFrame:
    if limits.index.equals(rows):
        return limits
    if limits.index.is_unique and rows.isin(limits.index).all():
        return limits.loc[rows]
    # Repeated or nested labels were rewritten in the data, and can only match by position.
    rewritten = not limits.index.is_unique or isinstance(limits.index, pd.MultiIndex)
    if rewritten and len(limits) == len(rows):
        return limits
    raise DataError(
        "The rows of detection_limit are not labelled like those of the data. "
        "Give it the data's index, or pass an array to match rows by position."
    )


def _as_numbers(limit: Any, shapes: list[tuple[int, ...]]) -> np.ndarray:
    try:
        array = np.asarray(limit, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"detection_limit must hold numbers: {error}.") from error
    if array.shape not in shapes:
        raise DataError(
            f"detection_limit has shape {array.shape}. Give one number, one for each part "
            f"(a dict by name is safest), or one for each cell: shapes {shapes[1:]}."
        )
    if (array < 0).any() or np.isinf(array).any() or (array.ndim == 0 and array == 0):
        raise DataError("detection_limit must be positive and finite, in the data's own units.")
    return array
