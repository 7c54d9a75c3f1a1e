"""A formula as a linear predictor: the sum of its slopes, its group effects and its smooths."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.errors import DataError
from pymc_simplex.formulas.design import Design
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.terms.groups import GroupEffect, group_effects
from pymc_simplex.modelling.terms.random_effects import group_key
from pymc_simplex.modelling.terms.roles import LOCATION, PRECISION, PRESENCE, WEIGHTS, Role
from pymc_simplex.modelling.terms.slopes import Slopes
from pymc_simplex.modelling.terms.smooths.base import SmoothEffect
from pymc_simplex.modelling.terms.smooths.series import SeriesEffect
from pymc_simplex.modelling.terms.smooths.splines import SplineEffect

Effect = GroupEffect | SmoothEffect
Term = Slopes | Effect


class Predictor:
    def __init__(
        self,
        role: Role,
        formula: str,
        covariates: pd.DataFrame,
        abundance: np.ndarray | None = None,
    ) -> None:
        """``abundance`` is that of ``RandomEffect``."""
        self.role = role
        self.design = Design(formula, covariates)
        self.slopes = Slopes(role, self.design)
        self.groups = group_effects(role, self.design, abundance)
        self.smooths: list[SmoothEffect] = []
        for smooth in self.design.smooths:
            named = [smooth.kind, *smooth.columns]
            is_periodic = smooth.spline is not None and smooth.spline.is_periodic
            key = role.prefix + group_key("_".join(named)) + "_periodic" * is_periodic
            kind = SeriesEffect if smooth.spline is None else SplineEffect
            self.smooths.append(kind(role, self.design, key, smooth, abundance=abundance))
        self.effects: list[Effect] = [*self.groups, *self.smooths]

    @property
    def varies(self) -> bool:
        """Whether it can differ between the rows."""
        return bool(self.design.terms or self.effects)

    def data(self, covariates: pd.DataFrame | None) -> Values:
        """By the names of the ``pm.Data``. With no covariates, for a row of average ones."""
        data = {self.slopes.data_name: self.slopes.columns(covariates)}
        for each in self.effects:
            data |= each.data(covariates)
        return data

    def linear(self, values: Tensors, data: Mapping[str, Any], coef: Tensor) -> Tensor:
        """Each row's value, where ``coef`` starts with the intercept."""
        linear = pt.dot(data[self.slopes.data_name], coef)
        for each in self.effects:
            linear = linear + each.by_row(values[each.effect], data)
        return linear

    def around(self, values: Tensors, data: Mapping[str, Any], at_average: Tensor) -> Tensor:
        """The same from its value at average covariates, for a role other than the location."""
        slopes = [values[name] for name in self.slopes.parameters]
        return self.linear(values, data, pt.concatenate([at_average[None], *slopes]))


def terms_of(predictors: Mapping[Role, Predictor]) -> list[Term]:
    """In the order of their variables, which summaries and saved studies follow."""
    terms: list[Term] = []
    for roles in ((LOCATION, PRECISION), (WEIGHTS, PRESENCE)):
        chosen = [predictors[role] for role in roles if role in predictors]
        terms += [each.slopes for each in chosen]
        terms += [effect for each in chosen for effect in each.effects]
    return terms


def check_names(predictors: Mapping[Role, Predictor]) -> None:
    keys = Counter(term.key for each in predictors.values() for term in each.effects)
    for key, count in keys.items():
        if count > 1:
            raise DataError(
                f"Two terms would both be called {key!r}. Copy a column under another name."
            )
