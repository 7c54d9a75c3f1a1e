"""Pieces of messages about data."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items with commas between, cut short when there are many."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def quoted(names: Iterable[object], most: int = 12) -> str:
    return listing((repr(str(name)) for name in names), most)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def by_part(mask: np.ndarray, names: Sequence[str]) -> str:
    """How many cells of each part are marked, as in "30 in 'linolenic', 26 in 'arachidic'"."""
    return listing(f"{n} in {name!r}" for n, name in zip(mask.sum(0), names, strict=True) if n)


def row_name(rows: pd.Index, position: int) -> str:
    """A row's label, and its place counted from 1 where the two could be confused."""
    label = rows[position]
    if isinstance(label, int | np.integer) and label == position + 1:
        return f"row {label}"
    return f"row {position + 1} (index {repr(label) if isinstance(label, str) else label})"


def rows_named(rows: pd.Index, mask: np.ndarray, most: int = 5) -> str:
    positions = np.flatnonzero(mask)
    more = f" and {len(positions) - most} more" if len(positions) > most else ""
    return ", ".join(row_name(rows, i) for i in positions[:most]) + more


def first_cell(mask: np.ndarray, rows: pd.Index, names: Sequence[str]) -> tuple[str, int, int]:
    """The place of the first marked cell, in words and as positions."""
    i, j = (int(k) for k in np.unravel_index(np.argmax(mask), mask.shape))
    others = int(mask.sum()) - 1
    more = f" (like {counted(others, 'more cell')})" if others else ""
    return f"Column {names[j]!r}, {row_name(rows, i)}{more}", i, j
