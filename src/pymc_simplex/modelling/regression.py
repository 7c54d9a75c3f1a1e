"""Covariates for any model whose rows have a location on the simplex and a precision."""

import re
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
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.variable import Variable


class Regression:
    """Priors lie on standardised terms, so they follow each covariate's scale. The model's own
    variables keep their meaning for a row with average covariates. ``coef`` is in the user's units.
    """

    standardised = ("slope", "precision_slope")

    def __init__(self, table: Table, formula: str | None, precision: str | None) -> None:
        self._n_parts = table.n_parts
        self._given = covariates_of(table)
        self.location = Design(formula or "1", self._given)
        self.precision = Design(precision or "1", self._given)
        self.covariates = shared_covariates(self.location, self.precision).set_axis(table.rows)
        if self.precision.levels:
            raise DataError("The formula for the precision takes no group intercepts. Remove them.")
        self.groups = {name: group_key(name) for name in self.location.levels}
        self.latent = tuple(
            f"{key}_{role}" for key in self.groups.values() for role in ("offset", "effect")
        )
        self.parameters = (
            "coef",
            *(["precision_coef"] if self.precision.terms else []),
            *(f"{key}_{role}" for key in self.groups.values() for role in ("sd", "effect")),
        )
        self.derived_dims = {"coef": ("term", "part"), "precision_coef": ("precision_term",)}
        self.derived_dims |= {f"{k}_effect": (f"{k}_level", "part") for k in self.groups.values()}

    def warn_of_concerns(self) -> None:
        """It is apart from ``__init__``, which runs again for each refit."""
        warn_of_concerns(self.location, self.precision, self._given)

    def coords(self) -> dict[str, Sequence[Any]]:
        coords: dict[str, Sequence[Any]] = {
            "term": ["Intercept", *self.location.terms],
            "slope_term": self.location.terms,
            "precision_term": self.precision.terms,
        }
        coords |= {f"{key}_level": self.location.levels[name] for name, key in self.groups.items()}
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
        for name, key in self.groups.items():
            noise = rng.normal(size=(len(self.location.levels[name]), self._n_parts))
            spread = parameters.get(f"{key}_sd", 0.0)
            drawn[f"{key}_effect"] = (noise - noise.mean(-1, keepdims=True)) * spread
        return drawn | parameters

    @property
    def group_variables(self) -> list[str]:
        return [f"{key}_{role}" for key in self.groups.values() for role in ("sd", "offset")]

    def declare(self, log_spread: float) -> list[Variable]:
        """``log_spread`` is the most that the location could vary over the rows, if known."""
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
        for key in self.groups.values():
            variables.append(Variable(f"{key}_sd", spread, "positive", weak=spread))
            variables.append(Variable(f"{key}_offset", unit, "zero_sum", (f"{key}_level", "part")))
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
        for key in self.groups.values():
            derived[f"{key}_effect"] = (
                values[f"{key}_offset"] * values[f"{key}_sd"][..., None, None]
            )
        return derived

    def invert(self, parameters: Values) -> tuple[Values, np.ndarray]:
        """The variables behind these parameters, and the log-location at average covariates."""
        coef = parameters["coef"] - parameters["coef"].mean(-1, keepdims=True)
        values = {"slope": coef[1:] * self.location.spread[:, None]}
        if self.precision.terms:
            values["precision_slope"] = parameters["precision_coef"] * self.precision.spread
        for key in self.groups.values():
            values[f"{key}_sd"] = parameters[f"{key}_sd"]
            values[f"{key}_offset"] = parameters[f"{key}_effect"] / parameters[f"{key}_sd"]
        return values, coef[0] + self.location.centre @ coef[1:]

    def start(self, table: Table, logs: np.ndarray) -> Values:
        """Least-squares slopes for the rows' log-proportions, and no other effect."""
        scaled = (self.location.matrix(covariates_of(table)) - self.location.centre) / (
            self.location.spread
        )
        gram = scaled.T @ scaled + np.eye(scaled.shape[1])
        values = {"slope": np.linalg.solve(gram, scaled.T @ (logs - logs.mean(0)))}
        values["precision_slope"] = np.zeros(len(self.precision.terms))
        for name, key in self.groups.items():
            values[f"{key}_sd"] = np.array(0.3)
            values[f"{key}_offset"] = np.zeros((len(self.location.levels[name]), logs.shape[1]))
        return values

    def design(self, covariates: pd.DataFrame) -> np.ndarray:
        """The columns that ``coef`` multiplies."""
        return np.column_stack([np.ones(len(covariates)), self.location.matrix(covariates)])

    def predictor(
        self, values: Tensors, covariates: pd.DataFrame, rng: np.random.Generator | None = None
    ) -> Tensor:
        """The linear predictor, (..., rows, parts).

        Given ``rng``, rows with no column for a group factor each belong to a new group.
        """
        predictor = pt.matmul(self.design(covariates), values["coef"])
        for name, key in self.groups.items():
            if rng is not None and name not in covariates:
                shape = (*values["coef"].type.shape[:-2], len(covariates), self._n_parts)
                fresh = rng.normal(size=shape) * values[f"{key}_sd"][..., None, None]
                predictor = predictor + fresh - fresh.mean(-1, keepdims=True)
            else:
                codes = self.location.codes(name, covariates)
                predictor = predictor + values[f"{key}_effect"][..., codes, :]
        return predictor

    def precision_factor(self, values: Tensors, covariates: pd.DataFrame) -> Tensor:
        """Each row's precision over that at the average covariates: (..., rows, 1), or one."""
        if not self.precision.terms:
            return 1.0
        columns = self.precision.matrix(covariates) - self.precision.centre
        return pt.exp(pt.matmul(columns, values["precision_coef"][..., None]))


def group_key(name: str) -> str:
    """Names of variables end up in netCDF files and PyMC models, which restrict them."""
    return re.sub(r"\W", "_", name)


def covariates_of(table: Table) -> pd.DataFrame:
    return pd.DataFrame(index=table.rows) if table.covariates is None else table.covariates
