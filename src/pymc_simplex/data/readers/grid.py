"""The cells of a file, before anything is known of its layout."""

from dataclasses import dataclass, field
from typing import Any

from pymc_simplex.errors import DataError

MAX_ROWS = 1_000_000
_ROOM_FOR_NOTES = 1_000


class UnsavedFormula(str):
    """A workbook's formula whose result was never computed."""


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything. A cell is trimmed text, or a workbook's number or date.

    ``lines`` gives each row's line in the file, counted from 1. A workbook has no ``separator``.
    """

    rows: list[list[Any]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    separator: str | None = None

    def follows_gap(self, position: int) -> bool:
        return position > 0 and self.lines[position] > self.lines[position - 1] + 1

    def show(self, position: int) -> str:
        """A row's line and how it begins, for a message."""
        text = (self.separator or ", ").join(
            str(cell) for cell in self.rows[position] if cell != ""
        )
        return f"line {self.lines[position]} ({text[:40] + '...' * (len(text) > 40)!r})"


def check_length(n_lines: int) -> None:
    if n_lines > MAX_ROWS + _ROOM_FOR_NOTES:
        raise DataError(
            f"There are more than {MAX_ROWS:,} rows, the most that can be fitted. "
            f"Read the file with pandas, and pass a sample of up to {MAX_ROWS:,}."
        )
