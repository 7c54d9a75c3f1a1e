"""Covariates for the weights of a mixture's clusters: a multinomial logistic regression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.design import Design, shared_covariates
from pymc_simplex.data.formulas.concerns import warn_of_concerns
from pymc_simplex.data.table import Table
from pymc_simplex.errors import DataError
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.regression import covariates_of
from pymc_simplex.modelling.variable import Variable

SLOPE, COEF, TERM = "weight_slope", "weight_coef", "weight_term"


class WeightRegression:
    """The model's own weights are those of a row with average covariates. The prior lies on the
    standardised terms, and ``weight_coef`` is in the user's units. ``dim`` runs over the weights.
    """

    groups = ()

    def __init__(self, table: Table, formula: str, dim: str) -> None:
        self._given, self._dim = covariates_of(table), dim
        self.location = Design(formula, self._given)
        if self.location.groups or not self.location.terms:
            raise DataError(
                'The formula for the weights takes covariates and no group terms, as in "~ diet".'
            )
        self.covariates = shared_covariates(self.location, self.location).set_axis(table.rows)
        self.derived_dims = {COEF: (TERM, dim)}

    def warn_of_concerns(self) -> None:
        warn_of_concerns(self.location, Design("1", self._given), self._given)

    def coords(self) -> dict[str, Sequence[Any]]:
        return {TERM: self.location.terms}

    def baselines(self, n_weights: int) -> dict[str, list[str]]:
        """For each element of the coefficient, the level that it is measured from, if any."""
        levels = [self.location.baselines.get(term, "") for term in self.location.terms]
        return {COEF: np.repeat(levels, n_weights).tolist()} if any(levels) else {}

    def declare(self) -> Variable:
        prior = Prior.of("Normal", 0, 2)
        return Variable(SLOPE, prior, "zero_sum", (TERM, self._dim), weak=prior)

    def derive(self, values: Tensors) -> Tensors:
        return {COEF: values[SLOPE] / self.location.spread[:, None]}

    def invert(self, parameters: Values) -> Values:
        coef = parameters[COEF] - parameters[COEF].mean(-1, keepdims=True)
        return {SLOPE: coef * self.location.spread[:, None]}

    def start(self, n_weights: int) -> Values:
        return {SLOPE: np.zeros((len(self.location.terms), n_weights))}

    def columns(self, covariates: pd.DataFrame) -> np.ndarray:
        """What ``weight_coef`` multiplies."""
        return self.location.matrix(covariates) - self.location.centre

    def row_weights(self, average: Tensor, values: Tensors, covariates: pd.DataFrame) -> Tensor:
        """(..., rows, weights), from the weights at the average covariates."""
        shifts = pt.matmul(self.columns(covariates), values[COEF])
        return functions.softmax(pt.log(average)[..., None, :] + shifts)
