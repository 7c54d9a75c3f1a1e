"""The coefficients that vary between groups: an intercept, or the slope of one term."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_simplex.data.design import Design
from pymc_simplex.errors import DataError


@dataclass(frozen=True, eq=False)
class GroupEffect:
    """``key`` starts the names of its variables. ``column`` is its place among the factor's slopes.

    A slope multiplies its term less ``centre``, over ``spread``. The term is centred wherever the
    intercept varies too, so that the two effects can be independent.
    """

    design: Design
    factor: str
    key: str
    column: int | None = None
    centre: float = 0.0
    spread: float = 1.0

    @property
    def sd(self) -> str:
        return f"{self.key}_sd"

    @property
    def offset(self) -> str:
        return f"{self.key}_offset"

    @property
    def effect(self) -> str:
        return f"{self.key}_effect"

    @property
    def dim(self) -> str:
        return f"{group_key(self.factor)}_level"

    @property
    def n_levels(self) -> int:
        return len(self.design.groups[self.factor].levels)

    def is_named_in(self, covariates: pd.DataFrame) -> bool:
        return all(name in covariates for name in self.design.groups[self.factor].columns)

    def codes(self, covariates: pd.DataFrame) -> np.ndarray:
        return self.design.codes(self.factor, covariates)

    def multipliers(self, covariates: pd.DataFrame) -> np.ndarray:
        """What each row multiplies its group's effect by."""
        if self.column is None:
            return np.ones(len(covariates))
        columns = self.design.columns_of(self.design.groups[self.factor].slopes, covariates)
        return (columns[:, self.column] - self.centre) / self.spread

    def columns(self, covariates: pd.DataFrame) -> sparse.csr_array:
        """Its part of the design: a column for each level."""
        places = np.arange(len(covariates)), self.codes(covariates)
        shape = len(covariates), self.n_levels
        return sparse.csr_array((self.multipliers(covariates), places), shape)


def group_effects(design: Design) -> list[GroupEffect]:
    effects = []
    for factor, grouping in design.groups.items():
        if grouping.has_intercept:
            effects.append(GroupEffect(design, factor, group_key(factor)))
        columns = design.columns_of(grouping.slopes, design.covariates)
        codes = pd.Series(design.codes(factor, design.covariates))
        for place, (term, column) in enumerate(zip(grouping.slopes.labels, columns.T, strict=True)):
            if pd.Series(column).groupby(codes).nunique().max() < 2:
                raise DataError(
                    f"The term {term!r} is constant within each group of {factor!r}, so no group "
                    "has a slope of its own. Keep it outside the group term, as in "
                    '"~ sex + (1 | subject)".'
                )
            centre = column.mean() if grouping.has_intercept else 0.0
            spread = np.sqrt(np.mean((column - centre) ** 2))
            key = group_key(f"{factor}_{term}").rstrip("_")
            effects.append(GroupEffect(design, factor, key, place, centre, spread))
    for key, count in Counter(each.key for each in effects).items():
        if count > 1:
            raise DataError(f"Two group terms would both be called {key!r}. Rename a column.")
    return effects


def group_key(name: str) -> str:
    """Names of variables end up in netCDF files and PyMC models, which restrict them."""
    return re.sub(r"\W", "_", name)
