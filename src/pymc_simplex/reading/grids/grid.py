"""The cells of a file, before anything is known of its layout."""

from dataclasses import dataclass, field
from typing import Any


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
