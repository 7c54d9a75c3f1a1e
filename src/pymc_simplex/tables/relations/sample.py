"""The rows in which relations are sought, and the bounds of the search."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from pymc_simplex.reading.text.amounts import Amounts
from pymc_simplex.reading.totals import last_digit

MAX_SEARCHED = 300  # In a wider table, only the few largest columns are tried.
LARGEST = 4
MAX_FOR_ALL_RUNS = 48
MARGIN = 6.0  # The log of the odds that are asked against a chance find.
SLACK = 0.005  # A relation may always miss by this share.
EXACT = 1e-9
_ROWS = 200
_STEADY = 0.02


@dataclass(frozen=True)
class Sample:
    """Evenly spaced rows of some columns, in one unit. An empty or negative cell is NaN.

    ``digits`` is the place to which each column is rounded.
    """

    names: list[str]
    values: np.ndarray
    digits: np.ndarray

    @classmethod
    def of(cls, amounts: Amounts, names: Sequence[str], factors: Mapping[str, float]) -> "Sample":
        at = amounts.positions(names)
        values = _usable(amounts.values[:: -(-len(amounts.values) // (4 * _ROWS))][:, at])
        values = values[(values > 0).any(1)]
        values = values[:: max(-(-len(values) // _ROWS), 1)]
        # A rare part may be in none of these rows, and would then pass for an empty column.
        unseen = np.asarray(at, int)[~(values > 0).any(0)][:_ROWS]
        holders = np.unique((amounts.values[:, unseen] > 0).argmax(0))
        holders = holders[(amounts.values[holders][:, unseen] > 0).any(1)]
        values = np.vstack([values, _usable(amounts.values[holders][:, at])])
        digits = np.ones(len(at))
        for j in np.flatnonzero((np.nan_to_num(values) % 1).any(0)):
            digits[j] = last_digit(values[values[:, j] > 0, j][:30])
        digits[[name in amounts.durations for name in names]] = 1 / 60
        scale = np.array([factors.get(name, 1.0) for name in names])
        return cls(list(names), values * scale, digits * scale)

    def select(self, names: Sequence[str]) -> "Sample":
        place = {name: j for j, name in enumerate(self.names)}
        at = [place[name] for name in names]
        return Sample(list(names), self.values[:, at], self.digits[at])

    def without(self, names: Collection[str]) -> "Sample":
        left_out = set(names)
        return self.select([name for name in self.names if name not in left_out])

    def where(self, mask: np.ndarray) -> list[str]:
        return [self.names[j] for j in np.flatnonzero(mask)]

    @cached_property
    def filled(self) -> np.ndarray:
        return np.nan_to_num(self.values)

    @cached_property
    def is_whole(self) -> np.ndarray:
        """One odd cell is a typing error, which is reported in its place."""
        return 2 * (self.filled % 1 > 0).sum(0) <= (self.filled > 0).sum(0)

    @cached_property
    def is_steady(self) -> np.ndarray:
        """Which columns vary less than an amount or a count can, as settings and map grids do."""
        if len(self.values) < 4:
            return np.zeros(len(self.names), bool)
        mean = self.filled.mean(0)
        variance = self.filled.var(0)
        is_tight = variance <= (_STEADY * mean) ** 2
        # A few small counts may be so alike by chance, but not far more than Poisson's are.
        is_small_count = self.is_whole & (mean < 1e4)
        has_rows = len(np.unique(self.filled[:, :MAX_SEARCHED], axis=0)) >= 8
        below_poisson = (variance == 0) | ((20 * variance < mean) & has_rows)
        return (mean > 0) & np.where(is_small_count, below_poisson, is_tight)


def _usable(values: np.ndarray) -> np.ndarray:
    return np.where((values >= 0) & (values < 1e150), values, np.nan)


def unit_weights(values: np.ndarray) -> np.ndarray:
    """Those at or above zero with which the columns best add up to one."""
    try:
        return nnls(values, np.ones(len(values)), maxiter=10 * values.shape[1])[0]
    except (RuntimeError, ValueError):
        return np.zeros(values.shape[1])
