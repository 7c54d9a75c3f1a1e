"""Arrays of parts with optional pandas labels, so that ``geometry`` treats both alike."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymc_simplex.errors import DataError


@dataclass(frozen=True)
class Labelled:
    """Values with parts on the last axis. A Series has ``parts``; a DataFrame an ``index`` too."""

    values: np.ndarray
    parts: pd.Index | None = None
    index: pd.Index | None = None
    attrs: dict[Any, Any] = field(default_factory=dict)

    @property
    def n_parts(self) -> int:
        return self.values.shape[-1]

    def like(self, values: np.ndarray, parts: Any = None, reference: int | None = None) -> Any:
        """New values under these labels. With ``reference`` they are log-ratios, and keep these
        parts' names and that position in ``attrs``, for the inverse."""
        if self.parts is None or values.ndim != (1 if self.index is None else 2):
            return values
        parts = self.parts if parts is None else parts
        result = (
            pd.Series(values, parts)
            if self.index is None
            else pd.DataFrame(values, self.index, parts)
        )
        if reference is not None:
            result.attrs = {"parts": self.parts.tolist(), "reference": reference}
        return result

    def origin(self, parts: Sequence[Hashable] | None) -> tuple[list[Hashable] | None, int]:
        """The D parts that these D - 1 log-ratios are of, and the position of the reference."""
        if parts is not None and len(parts) != self.n_parts + 1:
            raise DataError(f"parts must name all {self.n_parts + 1} parts, not {len(parts)}.")
        remembered = self.attrs if len(self.attrs.get("parts", ())) == self.n_parts + 1 else {}
        names = remembered.get("parts") if parts is None else list(parts)
        return names, remembered.get("reference", self.n_parts)

    def positions(self, wanted: Any) -> list[int]:
        """Where these parts are. A label wins over a position."""
        labels = [] if self.parts is None else self.parts.tolist()
        found = []
        for part in [wanted] if isinstance(wanted, str | int) else wanted:
            if part in labels:
                found.append(labels.index(part))
            elif isinstance(part, int | np.integer) and -self.n_parts <= part < self.n_parts:
                found.append(int(part) % self.n_parts)
            else:
                known = labels or f"positions 0 to {self.n_parts - 1}"
                raise DataError(f"There is no part {part!r}. The parts are {known}.")
        if not found or len(set(found)) < len(found):
            raise DataError(f"Name at least one part, and each only once, not {wanted!r}.")
        return found

    def place(self, row: Sequence[int]) -> str:
        if self.index is not None:
            return f"row {self.index[row[0]]}"
        return f"row {', '.join(map(str, row))}" if len(row) else "the composition"


def labelled(x: Any) -> Labelled:
    pandas = isinstance(x, pd.DataFrame | pd.Series)
    if isinstance(x, pd.DataFrame):
        text = [n for n, column in x.infer_objects().items() if column.dtype.kind not in "iuf"]
        if text:
            raise DataError(f"The columns {text} are not all numbers. Select the parts first.")
    try:
        values = x.to_numpy(float, na_value=np.nan) if pandas else np.asarray(x, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The parts must be numbers, in rows of one length: {error}") from error
    if values.ndim == 0 or values.shape[-1] == 0:
        raise DataError(f"Parts lie on the last axis, but the shape is {values.shape}.")
    if not pandas:
        return Labelled(values)
    return Labelled(values, x.axes[-1], x.index if x.ndim == 2 else None, x.attrs)


def checked(rows: Labelled, domain: Literal["finite", "non-negative", "positive"]) -> Labelled:
    valid = np.isfinite(rows.values)
    if domain != "finite":
        valid &= rows.values > 0 if domain == "positive" else rows.values >= 0
    if not valid.all():
        *row, j = np.argwhere(~valid)[0].tolist()
        value = rows.values[(*row, j)]
        remedy = "A log-ratio needs zeros replaced or amalgamated" if value == 0 else "Correct it"
        raise DataError(
            f"Part {j if rows.parts is None else repr(rows.parts[j])} in {rows.place(row)} is "
            f"{value:g}, but must be a {domain} number. {remedy}."
        )
    return rows


def aligned(x: Labelled, y: Labelled) -> tuple[np.ndarray, np.ndarray, Labelled]:
    """Both sets of values, matched by label where both have labels, and the result's labels."""
    second = y.values
    if x.parts is not None and y.parts is not None:
        second = second[..., _order(x.parts, y.parts, "parts")]
    if x.index is not None and y.index is not None:
        second = second[_order(x.index, y.index, "rows")]
    try:
        shape = np.broadcast_shapes(x.values.shape[:-1], second.shape[:-1])
    except ValueError:
        shape = None
    if shape is None or x.n_parts != y.n_parts:
        raise DataError(
            f"The shapes {x.values.shape} and {second.shape} do not match. Give the same parts, "
            "and either the same rows or a single composition."
        )
    parts, index = (b if a is None else a for a, b in ((x.parts, y.parts), (x.index, y.index)))
    if index is not None and shape != (len(index),):
        parts = index = None
    return x.values, second, Labelled(np.empty((*shape, x.n_parts)), parts, index)


def _order(wanted: pd.Index, given: pd.Index, what: str) -> np.ndarray | slice:
    if wanted.equals(given):
        return slice(None)
    if given.is_unique and wanted.is_unique and set(wanted) == set(given):
        return given.get_indexer(wanted)
    raise DataError(
        f"The {what} of x and y have different labels. Align them, or pass arrays to match them "
        "by position."
    )
