"""Sums of cells, some of which may be empty or below a detection limit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_simplex.reading.text.amounts import Amounts


@dataclass(frozen=True)
class Sums:
    """Every array has shape (rows, sums).

    Attributes
    ----------
    values
        The sum of the measured cells, or NaN if a cell is empty.
    stated
        The sum of the detection limits that the cells state.
    hidden
        Whether a cell is below a limit, stated or not.
    """

    values: np.ndarray
    stated: np.ndarray
    hidden: np.ndarray

    @classmethod
    def of_columns(cls, amounts: Amounts, groups: np.ndarray, n_groups: int) -> "Sums":
        """Sum the columns of each group. Those in group -1 are left out."""
        kept = np.flatnonzero(groups >= 0)
        members = sparse.csr_array(
            (np.ones(len(kept)), (groups[kept], kept)), (n_groups, len(groups))
        )
        values = (members @ amounts.values.T).T
        if not amounts.below.any():
            return cls(values, np.zeros(values.shape), np.zeros(values.shape, bool))
        stated = np.nan_to_num(amounts.below, posinf=0)
        return cls(values, (members @ stated.T).T, (members @ amounts.below.T).T > 0)

    @classmethod
    def of_cells(
        cls, values: np.ndarray, below: np.ndarray, places: np.ndarray, shape: tuple[int, int]
    ) -> "Sums":
        """Sum the cells that share a place in the flattened table."""

        def summed(weights: np.ndarray) -> np.ndarray:
            return np.bincount(places, weights, shape[0] * shape[1]).reshape(shape)

        if not below.any():
            return cls(summed(values), np.zeros(shape), np.zeros(shape, bool))
        return cls(summed(values), summed(np.nan_to_num(below, posinf=0)), summed(below) > 0)

    def to_frame(self, rows: pd.Index, names: Sequence[str]) -> pd.DataFrame:
        """The first sums under these names, written as ``read_table`` would give them.

        Beside measured cells, one below a stated limit counts as half of it. With none measured,
        the sum lies below the sum of the limits.
        """
        values, stated = self.values[:, : len(names)], self.stated[:, : len(names)]
        censored = self.hidden[:, : len(names)] & (values == 0)
        if self.hidden.any():
            values = values + stated / 2
        elif ((values == np.rint(values)) & (values < 2**53)).all():
            values = values.astype(np.int64)
        frame = pd.DataFrame(values, rows, list(names), copy=False)
        for j in np.flatnonzero(censored.any(0)):
            column = values[:, j].astype(object)
            limits = stated[censored[:, j], j]
            column[censored[:, j]] = [f"<{limit:.15g}" if limit else "bdl" for limit in limits]
            frame.isetitem(j, column)
        return frame
