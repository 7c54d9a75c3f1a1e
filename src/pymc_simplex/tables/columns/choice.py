"""The columns that were chosen as parts, and those that are pooled into the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pymc_simplex.reading.text.amounts import Amounts
from pymc_simplex.reading.text.units import Unit
from pymc_simplex.tables.columns.survey import Survey

REST = "rest"


@dataclass(frozen=True)
class Choice:
    """The parts, in one unit.

    Attributes
    ----------
    amounts
        Holds the ``named`` parts and the columns that are ``pooled`` into the rest, among others.
        The remainder of a known total is a named part.
    factors
        What each converted column was multiplied by.
    units
        Each column's own unit, where it has one.
    survey, notes
        How the parts were found, unless the user named them all, and that in words.
    """

    amounts: Amounts
    named: list[str]
    pooled: list[str]
    factors: dict[str, float] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    survey: Survey | None = None
    notes: tuple[str, ...] = ()

    @property
    def parts(self) -> tuple[str, ...]:
        return (*self.named, *[REST] * bool(self.pooled))

    def blocks(self) -> Iterator[Amounts]:
        """The named parts, and then the pooled columns, a few at a time."""
        yield self.amounts.select(self.named)
        yield from self.amounts.blocks(self.pooled)

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of the parts, with the rest's, and which rows have a cell below a limit."""
        blocks = self.blocks()
        named = next(blocks)
        rest = np.zeros(len(named.values))
        hidden = named.below.any(1)
        for block in blocks:
            rest += block.values.sum(1)
            hidden |= block.below.any(1)
        return (np.column_stack([named.values, rest]) if self.pooled else named.values), hidden

    def margins(self) -> tuple[np.ndarray, np.ndarray]:
        """The totals of the rows, and those of the named and the pooled columns."""
        rows = np.zeros(len(self.amounts.values))
        columns = []
        with np.errstate(over="ignore"):
            for block in self.amounts.blocks(self.named + self.pooled):
                rows += np.nansum(block.values, axis=1)
                columns.append(np.nansum(block.values, axis=0))
        return rows, np.concatenate([np.zeros(0), *columns])

    def mean_shares(self) -> pd.Series:
        """Of those columns, over the rows that hold anything. An empty cell counts as nothing."""
        names = self.named + self.pooled
        totals = self.margins()[0]
        weights = np.divide(1, totals, np.zeros(len(totals)), where=totals > 0)
        with np.errstate(all="ignore"):
            sums = [weights @ np.nan_to_num(block.values) for block in self.amounts.blocks(names)]
        return pd.Series(
            np.concatenate([np.zeros(0), *sums]) / max(int(np.count_nonzero(weights)), 1), names
        )
