"""The rows that a result is about."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_simplex.tables.table import Table


@dataclass(frozen=True)
class Rows:
    """How many there are, and the totals and covariates that the model needs.

    ``like_rows`` are the positions of the fitted rows that they resemble, unless they are new.
    """

    count: int
    totals: np.ndarray | None = None
    covariates: pd.DataFrame | None = None
    like_rows: np.ndarray | None = None
    are_average: bool = False

    @classmethod
    def like(cls, table: Table) -> "Rows":
        totals = table.values.sum(-1) if table.kind == "counts" else None
        return cls(table.n_rows, totals, table.covariates, np.arange(table.n_rows))

    @classmethod
    def average(cls) -> "Rows":
        """One row with average covariates, in a group that has no effect."""
        return cls(1, are_average=True)

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(index=range(self.count)) if self.covariates is None else self.covariates
