"""Covariates for any model whose rows have a location on the simplex and a precision.

The location is the softmax of the linear predictor: a typical composition, such as the mean.
"""

import copy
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
from pymc_simplex.modelling.choices import doubled_until
from pymc_simplex.modelling.group_effects import group_effects
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.variable import Variable


class Regression:
    """Priors lie on standardised terms, so they follow each covariate's scale. The model's own
    variables keep their meaning for a row with average covariates. ``coef`` is in the user's units.
    """

    standardised = ("slope", "precision_slope")
    offset: Tensor | None = None

    def __init__(self, table: Table, formula: str | None, precision: str | None) -> None:
        self._n_parts = table.n_parts
        self._given = covariates_of(table)
        self.location = Design(formula or "1", self._given)
        self.precision = Design(precision or "1", self._given)
        self.covariates = shared_covariates(self.location, self.precision).set_axis(table.rows)
        if self.precision.groups:
            raise DataError("The formula for the precision takes no group terms. Remove them.")
        self.groups = group_effects(self.location)
        self.latent = tuple(name for each in self.groups for name in (each.offset, each.effect))
        self.parameters = (
            "coef",
            *(["precision_coef"] if self.precision.terms else []),
            *(name for each in self.groups for name in (each.sd, each.effect)),
        )
        self.derived_dims = {"coef": ("term", "part"), "precision_coef": ("precision_term",)}
        self.derived_dims |= {each.effect: (each.dim, "part") for each in self.groups}

    def with_offset(self, offset: Tensor) -> "Regression":
        """With ``offset``, (rows, parts), added to the predictor. The covariates' index must then
        hold each row's position in it."""
        other = copy.copy(self)
        other.offset = offset
        return other

    def warn_of_concerns(self) -> None:
        """It is apart from ``__init__``, which runs again for each refit."""
        warn_of_concerns(self.location, self.precision, self._given)

    def coords(self) -> dict[str, Sequence[Any]]:
        coords: dict[str, Sequence[Any]] = {
            "term": ["Intercept", *self.location.terms],
            "slope_term": self.location.terms,
            "precision_term": self.precision.terms,
        }
        coords |= {each.dim: self.location.groups[each.factor].labels for each in self.groups}
        return {dim: labels for dim, labels in coords.items() if len(labels)}

    def baselines(self) -> dict[str, list[str]]:
        """For each element of a coefficient, the level that it is measured from, if any."""
        location, precision = self.location, self.precision
        levels = ["", *(location.baselines.get(term, "") for term in location.terms)]
        found = {
            "coef": [level for level in levels for _ in range(self._n_parts)],
            "precision_coef": [precision.baselines.get(term, "") for term in precision.terms],
        }
        return {name: each for name, each in found.items() if any(each)}

    def with_effects(self, parameters: Values, rng: np.random.Generator) -> Values:
        """The parameters, with random effects for each group that has only its spread."""
        drawn = {}
        for each in self.groups:
            noise = rng.normal(size=(each.n_levels, self._n_parts))
            spread = parameters.get(each.sd, 0.0)
            drawn[each.effect] = (noise - noise.mean(-1, keepdims=True)) * spread
        return drawn | parameters

    @property
    def group_variables(self) -> list[str]:
        return [name for each in self.groups for name in (each.sd, each.offset)]

    def declare(self, log_spread: float) -> list[Variable]:
        """``log_spread`` is the largest SD of a part's centred log, or zero. It widens priors."""
        unit = Prior.of("Normal", 0, 1)
        variables = []
        if self.location.terms:
            wide = Prior.of("Normal", 0, doubled_until(2, log_spread))
            variables.append(Variable("slope", wide, "zero_sum", ("slope_term", "part"), weak=wide))
        if self.precision.terms:
            # The tail of a normal would hold back groups whose precisions are magnitudes apart.
            heavy, dims = Prior.of("StudentT", 3, 0, 1), ("precision_term",)
            variables.append(Variable("precision_slope", heavy, "real", dims, weak=heavy))
        spread = Prior.of("HalfNormal", doubled_until(1, log_spread / 2))
        for each in self.groups:
            variables.append(Variable(each.sd, spread, "positive", weak=spread))
            variables.append(Variable(each.offset, unit, "zero_sum", (each.dim, "part")))
        return variables

    def derive(self, values: Tensors, log_average: Tensor) -> Tensors:
        """``log_average`` is the log-location, up to a constant, at the average covariates."""
        coef = (log_average - log_average.sum(-1)[..., None] / self._n_parts)[..., None, :]
        if self.location.terms:
            slopes = values["slope"] / self.location.spread[:, None]
            coef = functions.concatenate(
                [coef - pt.matmul(self.location.centre[None], slopes), slopes], -2
            )
        derived = {"coef": coef}
        if self.precision.terms:
            derived["precision_coef"] = values["precision_slope"] / self.precision.spread
        for each in self.groups:
            derived[each.effect] = values[each.offset] * values[each.sd][..., None, None]
        return derived

    def invert(self, parameters: Values) -> tuple[Values, np.ndarray]:
        """The variables behind these parameters, and the log-location at average covariates."""
        coef = parameters["coef"] - parameters["coef"].mean(-1, keepdims=True)
        values = {"slope": coef[1:] * self.location.spread[:, None]}
        if self.precision.terms:
            values["precision_slope"] = parameters["precision_coef"] * self.precision.spread
        for each in self.groups:
            values[each.sd] = parameters[each.sd]
            values[each.offset] = parameters[each.effect] / parameters[each.sd]
        return values, coef[0] + self.location.centre @ coef[1:]

    def start(self, table: Table, logs: np.ndarray) -> Values:
        """Least-squares slopes for the rows' log-proportions, and no other effect."""
        scaled = self.standardised_design(covariates_of(table))[:, 1:]
        gram = scaled.T @ scaled + np.eye(scaled.shape[1])
        values = {"slope": np.linalg.solve(gram, scaled.T @ (logs - logs.mean(0)))}
        values["precision_slope"] = np.zeros(len(self.precision.terms))
        for each in self.groups:
            values[each.sd] = np.array(0.3)
            values[each.offset] = np.zeros((each.n_levels, logs.shape[1]))
        return values

    def design(self, covariates: pd.DataFrame) -> np.ndarray:
        """The columns that ``coef`` multiplies."""
        return np.column_stack([np.ones(len(covariates)), self.location.matrix(covariates)])

    def standardised_design(self, covariates: pd.DataFrame) -> np.ndarray:
        """The intercept, and the columns that ``slope`` multiplies."""
        columns = (self.location.matrix(covariates) - self.location.centre) / self.location.spread
        return np.column_stack([np.ones(len(covariates)), columns])

    def predictor(
        self, values: Tensors, covariates: pd.DataFrame, rng: np.random.Generator | None = None
    ) -> Tensor:
        """The linear predictor, (..., rows, parts).

        Given ``rng``, rows with no column for a group factor each belong to a new group.
        """
        predictor = pt.matmul(self.design(covariates), values["coef"])
        for each in self.groups:
            if rng is not None and not each.is_named_in(covariates):
                shape = (*values["coef"].type.shape[:-2], len(covariates), self._n_parts)
                fresh = rng.normal(size=shape) * values[each.sd][..., None, None]
                effect = fresh - fresh.mean(-1, keepdims=True)
            else:
                effect = values[each.effect][..., each.codes(covariates), :]
            predictor = predictor + effect * each.multipliers(covariates)[:, None]
        if self.offset is not None:
            predictor = predictor + self.offset[covariates.index.to_numpy()]
        return predictor

    def precision_factor(self, values: Tensors, covariates: pd.DataFrame) -> Tensor:
        """Each row's precision over that at the average covariates: (..., rows, 1), or one."""
        if not self.precision.terms:
            return 1.0
        columns = self.precision.matrix(covariates) - self.precision.centre
        return pt.exp(pt.matmul(columns, values["precision_coef"][..., None]))


def covariates_of(table: Table) -> pd.DataFrame:
    return pd.DataFrame(index=table.rows) if table.covariates is None else table.covariates
