"""The coefficients that vary between groups: an intercept, or the slope of one term."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_simplex.data.design import Design
from pymc_simplex.errors import DataError
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import doubled_until
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.terms.roles import LOCATION, Role
from pymc_simplex.modelling.terms.spreads import PooledSpread


@dataclass(frozen=True, eq=False)
class GroupEffect:
    """``key`` starts the names of its variables. ``column`` is its place among the factor's slopes.

    A slope multiplies its term less ``centre``, over ``spread``. The term is centred wherever the
    intercept varies too, so that the two effects can be independent. With ``abundance``, each
    part has a spread of its own, pooled around a trend in that.
    """

    role: Role
    design: Design
    factor: str
    key: str
    column: int | None = None
    centre: float = 0.0
    spread: float = 1.0
    abundance: np.ndarray | None = None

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
    def index_name(self) -> str:
        return f"x_{self.key}_index"

    @property
    def values_name(self) -> str:
        return f"x_{self.key}_values"

    @property
    def dim(self) -> str:
        return f"{group_key(self.factor)}_level"

    @property
    def n_levels(self) -> int:
        return len(self.design.groups[self.factor].levels)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.sd, self.effect

    @property
    def pooled(self) -> PooledSpread | None:
        if self.abundance is None:
            return None
        return PooledSpread(self.sd, self.role.group_scale, self.abundance)

    @property
    def sums_to_zero(self) -> bool:
        return self.role.is_softmax and self.abundance is None

    def coords(self) -> dict[str, Sequence[Any]]:
        return {self.dim: self.design.groups[self.factor].labels}

    def variables(self, dims: tuple[str, ...], log_spread: float) -> list[Variable]:
        """A ``pooled`` spread declares its own."""
        domain: Any = "zero_sum" if self.sums_to_zero else "real"
        offset = Variable(self.offset, Prior.of("Normal", 0, 1), domain, (self.dim, *dims))
        if self.pooled is not None:
            return [offset]
        needed = log_spread / 2 if self.role is LOCATION else 0.0
        spread = Prior.of("HalfNormal", doubled_until(self.role.group_scale, needed))
        return [Variable(self.sd, spread, "positive", weak=spread), offset]

    def spread_variables(self, sd: np.ndarray) -> Values:
        """The variables that give this standard deviation."""
        return {self.sd: sd} if self.pooled is None else self.pooled.invert(sd)

    def invert(self, parameters: Values) -> Values:
        offset = parameters[self.effect] / parameters[self.sd]
        return {self.offset: offset} | self.spread_variables(parameters[self.sd])

    def drawn(self, rng: np.random.Generator, sd: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Effects of new groups, with this shape for each draw of ``sd``."""
        noise = rng.normal(size=(len(sd), *shape))
        if self.sums_to_zero:
            noise -= noise.mean(-1, keepdims=True)
        return noise * np.expand_dims(sd, tuple(range(1, 1 + noise.ndim - sd.ndim)))

    def codes(self, covariates: pd.DataFrame) -> np.ndarray:
        """Each row's level. Those from ``n_levels`` on are new groups."""
        return self.design.codes(self.factor, covariates)

    def multipliers(self, covariates: pd.DataFrame) -> np.ndarray:
        """What each row multiplies its group's effect by."""
        if self.column is None:
            return np.ones(len(covariates))
        columns = self.design.columns_of(self.design.groups[self.factor].slopes, covariates)
        return (columns[:, self.column] - self.centre) / self.spread

    def data(self, covariates: pd.DataFrame | None) -> Values:
        """With no covariates, for one row of average ones."""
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
            effects.append(GroupEffect(role, design, factor, role.prefix + group_key(factor)))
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
            key = role.prefix + group_key(f"{factor}_{term}").rstrip("_")
            effects.append(GroupEffect(role, design, factor, key, place, centre, spread))
    return [replace(each, abundance=abundance) for each in effects]


def group_key(name: str) -> str:
    """Names of variables end up in netCDF files and PyMC models, which restrict them."""
    return re.sub(r"\W", "_", name)
