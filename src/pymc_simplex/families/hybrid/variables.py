"""The hybrid model's variables and their priors.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
A formula's ``coef`` is added to the exponent times ``u``, so that b moves by its differences from
the last part's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.remedies import argument
from pymc_simplex.distributions import functions
from pymc_simplex.families.hybrid import starts
from pymc_simplex.families.hybrid.concave import Wishart
from pymc_simplex.families.hybrid.numerics.density import (
    Density,
    entries,
    linear_places,
    symmetric,
)
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.pilots import standardised_design
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.table import Table

# The Student's t on A's diagonal has this share of the normal's width, so data lie in its tail.
_CORE_SHARE = 1 / 32
_FEW_ROWS = 0.25  # What the prior on a concave A is worth, where it is to be all but flat.


@dataclass(frozen=True, eq=False)
class Variables:
    """``fixed`` holds the natural parameters, with NaN for each that is estimated. ``declared``
    fills with the variables, under the priors that they are given."""

    spec: Specification
    fixed: np.ndarray
    is_concave: bool
    declared: dict[str, Variable]

    @property
    def n_parts(self) -> int:
        return self.spec.table.n_parts

    @property
    def places(self) -> dict[str, slice]:
        """Of each kind of natural parameter."""
        linear = linear_places(self.n_parts)
        return {
            "A_diagonal": slice(self.n_parts - 1),
            "A_pairs": slice(self.n_parts - 1, linear.start),
            "b": linear,
            "beta": slice(linear.stop, None),
        }

    @property
    def given(self) -> Values:
        """Those of b and beta that are not estimated."""
        own = {name: self.fixed[self.places[name]] for name in ("beta", "b")}
        return {name: each for name, each in own.items() if not np.isnan(each[0])}

    def covariates(self, table: Table) -> np.ndarray:
        return standardised_design(self.spec, table)[:, 1:]

    @cached_property
    def scaled_by(self) -> tuple[Table, np.ndarray, np.ndarray]:
        """What sets the default priors."""
        return self.spec.full_table, self.fixed, self.covariates(self.spec.full_table)

    @cached_property
    def wishart(self) -> Wishart:
        """With beta fixed, -A acts as a precision matrix, which a flat prior overrates by as many
        rows as there are parts. Otherwise A and beta share the curvature, and the prior must not
        say how."""
        is_plain = "beta" in self.given and self.spec.table.kind != "counts"
        n_rows = self.n_parts if is_plain and not self.spec.effects else _FEW_ROWS
        is_diagonal = not np.isnan(self.fixed[self.places["A_pairs"]]).any()
        return Wishart(starts.greatest_precision(*self.scaled_by), n_rows, is_diagonal)

    def _variables(self) -> list[Variable]:
        widths = starts.default_widths(*self.scaled_by)
        centres = starts.like_normal(*self.scaled_by)
        typical = symmetric(centres, self.n_parts - 1)
        variables = self.wishart.variables(typical) if self.is_concave else []
        for name in ("b",) if self.is_concave else ("A_diagonal", "A_pairs", "b"):
            if np.isnan(self.fixed[at := self.places[name]]).any():
                prior = self._default_prior(name, widths[at])
                weak = Prior.of("Normal", centres[at], widths[at] * starts.WEAK_SHARE)
                dim = "pair" if name == "A_pairs" else "free_part"
                variables.append(Variable(name, prior, dims=(dim,), weak=weak))
        if "beta" not in self.given:
            # A and b mimic a large beta, and match the data's mean and covariance whatever it is.
            # So this light tail is part of the model, and is not checked against the data.
            prior = Prior.of("Gamma", starts.ALPHA_SHAPE, starts.ALPHA_RATE)
            variables.append(Variable("alpha", prior, "positive", ("part",)))
        return variables

    def _default_prior(self, name: str, widths: np.ndarray) -> Prior:
        """With beta fixed, -A acts as a precision matrix, which a flat prior overrates. So its
        diagonal gets the tail of Jeffreys's prior for one: the power -D / 2, for D parts."""
        if name != "A_diagonal" or "beta" not in self.given:
            return Prior.of("Normal", 0, widths)
        return Prior.of("StudentT", max(self.n_parts / 2 - 1, 1), 0, widths * _CORE_SHARE)

    def declare(self, terms: Terms) -> list[Any]:
        """Add the variables to the model, and give A, each row's b, and beta."""
        size = self.n_parts - 1
        values = {
            each.name: terms.variable(each, auxiliary=each.name not in (*self.places, "alpha"))
            for each in self._variables()
        }
        A = terms.derived("A", self._matrix(terms, values), ("free_part", "other_free_part"))
        if "alpha" in values:
            terms.derived("beta", values["alpha"] - 1, ("part",))
        b, beta = ((terms.values | self.given)[name] for name in ("b", "beta"))
        if LOCATION in self.spec.predictors:
            terms.declare_shared(self._slope_scale())
            by_part = terms.located(functions.concatenate([b, np.zeros(1)]))
            b = by_part[..., :size] - by_part[..., size:]
        return [A, b, beta]

    def _matrix(self, terms: Terms, values: Tensors) -> Tensor:
        size = self.n_parts - 1
        if self.is_concave:
            distinct = self.wishart.matrix(values)[entries(size)]
            values = {
                name: terms.derived(name, distinct[self.places[name]], (dim,))
                for name, dim in (("A_diagonal", "free_part"), ("A_pairs", "pair"))
                if np.isnan(self.fixed[self.places[name]]).any()
            }
        if "A_pairs" not in values:
            return values["A_diagonal"][..., None] * np.eye(size)
        return symmetric(functions.concatenate([values["A_diagonal"], values["A_pairs"]]), size)

    def _slope_scale(self) -> float:
        """A change of b that moves every part by a few standard deviations, or as the terms do."""
        table, _, covariates = self.scaled_by
        precision = starts.greatest_precision(*self.scaled_by)
        slopes = starts.regressed(table, covariates)[2] @ precision
        return 2 * max(np.sqrt(precision.diagonal().max()), abs(slopes).max(initial=0))

    def natural(self, values: Values) -> np.ndarray:
        """The natural parameters at average covariates."""
        found = Density(*((values | self.given)[name] for name in ("A", "b", "beta"))).natural
        return np.where(np.isnan(self.fixed), found, self.fixed)

    def invert(self, record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
        A = parameters["A"]
        if not np.allclose(A, A.swapaxes(-1, -2)):
            raise ValueError("A must be symmetric.")
        if self.wishart.is_diagonal and (A * (1 - np.eye(A.shape[-1]))).any():
            raise ValueError("With " + argument(diagonal=True) + ", A must be a diagonal matrix.")
        at_average = {} if logs is None else {"b": logs[:-1] - logs[-1]}
        return self.at(self.natural(parameters | at_average))

    def at(self, natural: np.ndarray) -> Values:
        values = {name: natural[at] for name, at in self.places.items()}
        values["alpha"] = values["beta"] + 1
        if self.is_concave:
            values |= self.wishart.invert(symmetric(natural, self.n_parts - 1))
        return {name: each for name, each in values.items() if name in self.declared}

    def normal_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The priors' means and widths, with log(alpha) for beta; the defaults' if not normal."""
        is_free = np.isnan(self.fixed)
        centres, widths = np.zeros((2, len(is_free)))
        centres[is_free], widths[is_free] = starts.default_normal_prior(*self.scaled_by)
        for name, at in self.places.items():
            variable = self.declared.get("alpha" if name == "beta" else name)
            if variable and variable.prior.family == ("LogNormal" if name == "beta" else "Normal"):
                centres[at], widths[at] = variable.prior.parameters
        return centres[is_free], widths[is_free]
