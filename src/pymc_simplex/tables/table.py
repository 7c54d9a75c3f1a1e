"""A checked table of compositions: what every model, estimator and figure starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Literal

import numpy as np
import pandas as pd

Kind = Literal["proportions", "counts", "pairs", "values"]
"""Only a user's own model has ``values``: rows that are no compositions."""

SIDES = ("x", "y")
"""The labels of the two compositions of a pair."""


class Cell(IntEnum):
    """What is known of one cell. Saved fits hold these numbers."""

    MEASURED = 0
    CENSORED = 1
    ABSENT = 2
    MISSING = 3


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of parts, ready for a likelihood.

    Attributes
    ----------
    values
        Proportions (rows, parts), closed over each row's measured cells and zero in the others;
        whole counts (rows, parts); or pairs of proportions (rows, 2, parts).
    parts, rows
        Unique labels of the last and the first axis.
    cells
        A ``Cell`` for each value.
    limits
        A censored cell's detection limit, as a ratio to the sum of its row's measured cells.
        Zero elsewhere.
    scale
        What each row was divided by to close it, shaped like ``values`` less its last axis. It
        takes results back to the data's own units.
    covariates
        The columns that a formula uses, a row for each row.
    others
        The columns that are not parts, for a later call to name. A saved fit leaves them out.
    sides
        For pairs, each side's own column names.
    reading
        How the table was read, as plain values, so that new rows can be read alike: the arguments
        ``zeros``, ``rank``, ``total``, ``missing`` and ``negative``; the columns that were
        ``pooled``, and whether those were ``all_others``; each part's usual detection limit, in
        ``limits``; the warnings of a reading that nothing confirmed, in ``guesses``; and the call's
        own ``arguments``, as code.
    notes
        The choices that were made for the user, in words.
    """

    kind: Kind
    values: np.ndarray
    parts: tuple[str, ...]
    rows: pd.Index
    cells: np.ndarray
    limits: np.ndarray
    scale: np.ndarray
    covariates: pd.DataFrame | None = None
    sides: tuple[tuple[str, ...], ...] = ()
    notes: tuple[str, ...] = ()
    others: pd.DataFrame | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, kind: Kind, values: np.ndarray, parts: tuple[str, ...] | None = None) -> "Table":
        """Wrap values that are known to be valid and complete, such as simulated ones."""
        return cls(
            kind=kind,
            values=values,
            parts=parts or tuple(f"x{j + 1}" for j in range(values.shape[-1])),
            rows=pd.RangeIndex(len(values)),
            cells=np.zeros(values.shape, np.int8),
            limits=np.zeros(values.shape),
            scale=np.ones(values.shape[:-1]),
        )

    @property
    def n_rows(self) -> int:
        return len(self.values)

    @property
    def n_parts(self) -> int:
        return len(self.parts)

    @property
    def amounts(self) -> np.ndarray:
        """The parts in the data's own units."""
        return self.values if self.kind == "counts" else self.values * self.scale[:, None]

    @property
    def complete(self) -> np.ndarray:
        """Which rows have every cell measured."""
        return ~self.cells.any(axis=tuple(range(1, self.cells.ndim)))

    @property
    def informative(self) -> np.ndarray:
        """Which rows say anything of the ratios between parts."""
        if self.kind == "counts":
            return self.values.any(1)
        known = np.isin(self.cells, (Cell.MEASURED, Cell.CENSORED))
        return known.reshape(self.n_rows, -1).sum(1) > 1

    def take(self, positions: np.ndarray | slice) -> "Table":
        """The rows at these positions."""
        return replace(
            self,
            values=self.values[positions],
            rows=self.rows[positions],
            cells=self.cells[positions],
            limits=self.limits[positions],
            scale=self.scale[positions],
            covariates=None if self.covariates is None else self.covariates.iloc[positions],
            others=None if self.others is None else self.others.iloc[positions],
        )


def covariates_of(table: Table) -> pd.DataFrame:
    return pd.DataFrame(index=table.rows) if table.covariates is None else table.covariates


def rough_proportions(table: Table) -> np.ndarray:
    """Strictly positive stand-ins for the rows, good enough for starting points."""
    if table.kind == "counts":
        amounts = table.values + 0.5
    else:
        typical = table.values.sum(0) / np.maximum((table.values > 0).sum(0), 1) + 1e-12
        filled = np.where(table.limits > 0, 0.65 * table.limits, typical)
        amounts = np.where(table.values > 0, table.values, filled)
    return amounts / amounts.sum(1, keepdims=True)
