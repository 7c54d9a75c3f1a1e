"""Pieces of messages about data."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

# A list stays within a few lines of a screen, even where names are lineages or DNA sequences.
MAX_LIST_LENGTH = 600
MAX_NAME_LENGTH = 70


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items with commas between, cut short when there are many."""
    words = [str(item) for item in items]
    lengths = np.cumsum([len(word) + 2 for word in words[:most]])
    shown = max(int((lengths <= MAX_LIST_LENGTH).sum()), 1)
    more = f" and {len(words) - shown:,} more" if len(words) > shown else ""
    return ", ".join(words[:shown]) + more


def short(name: object) -> str:
    """A name in quotation marks, without its middle if it is long."""
    text, half = str(name), MAX_NAME_LENGTH // 2
    return repr(text if len(text) <= MAX_NAME_LENGTH else f"{text[: half - 3]}...{text[-half:]}")


def quoted(names: Iterable[object], most: int = 12) -> str:
    return listing(map(short, names), most)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def by_part(mask: np.ndarray, names: Sequence[str]) -> str:
    """How many cells of each part are marked, as in "30 in 'linolenic', 26 in 'arachidic'"."""
    return listing(f"{n} in {short(x)}" for n, x in zip(mask.sum(0), names, strict=True) if n)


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


def short_number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
