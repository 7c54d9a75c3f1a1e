"""The terms of a formula whose coefficients are the same for all rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.formulas.design import Design
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import doubled_until
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.terms.roles import LOCATION, Role


@dataclass(frozen=True, eq=False)
class Slopes:
    """Priors lie on standardised terms, so they follow each covariate's scale, and ``coef`` is in
    the user's units. A model's own variables keep their meaning for a row with average covariates.
    Only the location's ``coef`` holds an intercept.
    """

    role: Role
    design: Design

    @property
    def data_name(self) -> str:
        return f"x_{self.role.prefix}design"

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.role.coef,) if self.design.terms or self.role is LOCATION else ()

    def coords(self) -> dict[str, Sequence[Any]]:
        coords: dict[str, Sequence[Any]] = {}
        if self.role is LOCATION:
            coords[self.role.coef_dim] = ["Intercept", *self.design.terms]
        return coords | ({self.role.slope_dim: self.design.terms} if self.design.terms else {})

    def variables(self, dims: tuple[str, ...], log_spread: float) -> list[Variable]:
        """``log_spread`` is the largest SD of a part's centred log, or zero. It widens priors."""
        if not self.design.terms:
            return []
        prior = self.role.slope_prior
        if self.role is LOCATION:
            prior = Prior.of("Normal", 0, doubled_until(float(prior.parameters[1]), log_spread))
        domain: Any = "zero_sum" if self.role.is_softmax else "real"
        return [Variable(self.role.slope, prior, domain, (self.role.slope_dim, *dims), weak=prior)]

    def in_own_units(self, slope: Tensor) -> Tensor:
        return slope / self._spread(slope.ndim)

    def with_intercept(self, slope: Tensor | None, at_average: Tensor) -> Tensor:
        """The location's ``coef``, from its logs at average covariates, up to a constant."""
        centred = (at_average - at_average.sum(-1) / at_average.type.shape[-1])[None]
        if slope is None:
            return centred
        slopes = self.in_own_units(slope)
        return pt.concatenate([centred - pt.matmul(self.design.centre[None], slopes), slopes])

    def at_average(self, coef: Any) -> Any:
        """The inverse, for an array or a tensor."""
        return np.append(1.0, self.design.centre) @ coef

    def invert(self, parameters: Values) -> Values:
        if not self.design.terms:
            return {}
        coef = parameters[self.role.coef][-len(self.design.terms) :]
        if self.role.is_softmax:
            coef = coef - coef.mean(-1, keepdims=True)
        return {self.role.slope: coef * self._spread(coef.ndim)}

    def _spread(self, n_axes: int) -> np.ndarray:
        return self.design.spread.reshape(-1, *[1] * (n_axes - 1))

    def columns(self, covariates: pd.DataFrame | None) -> np.ndarray:
        """Ones, and then what the slopes multiply. With no covariates, one row of average ones."""
        design = self.design
        matrix = design.centre[None] if covariates is None else design.matrix(covariates)
        if self.role is not LOCATION:
            matrix = matrix - design.centre
        return np.column_stack([np.ones(len(matrix)), matrix])

    def standardised(self, covariates: pd.DataFrame) -> np.ndarray:
        """Ones, and then what ``slope`` multiplies."""
        columns = (self.design.matrix(covariates) - self.design.centre) / self.design.spread
        return np.column_stack([np.ones(len(covariates)), columns])

    def baselines(self) -> list[str]:
        """For each row of ``coef``, the level that it is measured from, if any."""
        levels = [self.design.baselines.get(term, "") for term in self.design.terms]
        return ["", *levels] if self.role is LOCATION else levels
