"""The coefficients that vary between groups: an intercept, or the slope of one term."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse

from pymc_simplex.errors import DataError
from pymc_simplex.formulas.design import Design
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.terms.random_effects import RandomEffect, group_key, padded
from pymc_simplex.modelling.terms.roles import Role


@dataclass(frozen=True)
class NewGroups:
    """``levels`` has each row's. Those past the term's own are new."""

    term: "GroupEffect"
    levels: np.ndarray

    @property
    def _is_new(self) -> np.ndarray:
        return self.levels >= self.term.n_levels

    def means(self, draws: Values) -> np.ndarray:
        fitted = draws[self.term.effect][:, np.where(self._is_new, 0, self.levels)]
        return fitted * padded(~self._is_new[None], fitted.ndim)

    def spreads(self, draws: Values) -> np.ndarray:
        return self._is_new[None].astype(float)

    def noise(self, rng: np.random.Generator, draws: Values, shape: Sequence[int]) -> np.ndarray:
        new = (self.levels - self.term.n_levels).clip(0)
        noise = rng.normal(size=(len(draws[self.term.sd]), new.max() + 1, *shape))[:, new]
        return noise * padded(self._is_new[None], noise.ndim)


@dataclass(frozen=True, eq=False)
class GroupEffect(RandomEffect):
    """``column`` is its place among the factor's slopes.

    A slope multiplies its term less ``centre``, over ``spread``. The term is centred wherever the
    intercept varies too, so that the two effects can be independent.
    """

    factor: str
    column: int | None = None
    centre: float = 0.0
    spread: float = 1.0

    @property
    def meanings(self) -> dict[str, str]:
        what = (
            "effects" if self.column is None else "slopes, for one standard deviation of the term"
        )
        return {self.sd: f"how much the levels of {self.factor} differ in their {what}"}

    @property
    def values_name(self) -> str:
        return f"x_{self.key}_values"

    @property
    def dim(self) -> str:
        return f"{group_key(self.factor)}_level"

    @property
    def labels(self) -> pd.Index:
        return self.design.groups[self.factor].labels

    @property
    def n_levels(self) -> int:
        return len(self.design.groups[self.factor].levels)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.sd, self.effect

    def invert(self, parameters: Values) -> Values:
        offset = parameters[self.effect] / parameters[self.sd]
        return {self.offset: offset} | self.spread_variables(parameters[self.sd])

    def codes(self, covariates: pd.DataFrame) -> np.ndarray:
        """Each row's level. Those from ``n_levels`` on are new groups."""
        return self.design.codes(self.design.groups[self.factor], covariates)

    def unseen(self, covariates: pd.DataFrame) -> NewGroups | None:
        levels = self.codes(covariates)
        return NewGroups(self, levels) if levels.max() >= self.n_levels else None

    def by_row(self, effect: Tensor, data: Mapping[str, Any]) -> Tensor:
        rows = super().by_row(effect, data)
        return rows if self.column is None else rows * padded(data[self.values_name], rows.ndim)

    def multipliers(self, covariates: pd.DataFrame) -> np.ndarray:
        """What each row multiplies its group's effect by."""
        if self.column is None:
            return np.ones(len(covariates))
        columns = self.design.columns_of(self.design.groups[self.factor].slopes, covariates)
        return (columns[:, self.column] - self.centre) / self.spread

    def data(self, covariates: pd.DataFrame | None) -> Values:
        index = np.zeros(1, int) if covariates is None else self.codes(covariates)
        if self.column is None:
            return {self.index_name: index}
        values = np.zeros(1) if covariates is None else self.multipliers(covariates)
        return {self.index_name: index, self.values_name: values}

    def columns(self, covariates: pd.DataFrame) -> sparse.csr_array:
        """Its part of the design: a column for each level."""
        places = np.arange(len(covariates)), self.codes(covariates)
        shape = len(covariates), self.n_levels
        return sparse.csr_array((self.multipliers(covariates), places), shape)


def group_effects(role: Role, design: Design, abundance: np.ndarray | None) -> list[GroupEffect]:
    effects = []
    for factor, grouping in design.groups.items():
        if grouping.has_intercept:
            effects.append(GroupEffect(role, design, role.prefix + group_key(factor), factor))
        columns = design.columns_of(grouping.slopes, design.covariates)
        codes = pd.Series(design.codes(grouping, design.covariates))
        for place, (term, column) in enumerate(zip(grouping.slopes.labels, columns.T, strict=True)):
            if pd.Series(column).groupby(codes).nunique().max() < 2:
                raise DataError(
                    f"The term {term!r} is constant within each group of {factor!r}, so no group "
                    "has a slope of its own. Keep it outside the group term, as in "
                    '"~ sex + (1 | subject)".'
                )
            centre = column.mean() if grouping.has_intercept else 0.0
            spread = np.sqrt(np.mean((column - centre) ** 2))
            key = role.prefix + group_key(f"{factor}_{term}").rstrip("_")
            effects.append(GroupEffect(role, design, key, factor, place, centre, spread))
    return [replace(each, abundance=abundance) for each in effects]
