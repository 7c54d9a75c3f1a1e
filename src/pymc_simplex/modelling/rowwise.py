"""The base of the models that take covariates, and rows with censored, absent or missing parts."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import normalize_rng_param
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.table import Cell, Table
from pymc_simplex.errors import DataError
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.presence import draw_presence
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.record import CLUSTER, Rows
from pymc_simplex.modelling.regression import Regression, covariates_of
from pymc_simplex.modelling.table_variable import TableRV
from pymc_simplex.modelling.variable import Variable
from pymc_simplex.modelling.weight_regression import COEF, SLOPE, WeightRegression

_ONLY_OWN_ROWS = CheckAndRaise(
    DataError,
    "This model was built for a table with censored, absent or missing cells, and no array can "
    "stand for such a table. For other rows, call the builder with them in place of pm.observe.",
)


class RowwiseBuilder(Builder):
    """Subclasses extend ``declare``, ``extra_coords``, ``parameters`` and ``derived_dims``."""

    row_latent: tuple[str, ...] = ()
    """Each row's latent variables, which depend on its linear predictor and generate its data."""

    multiplies_shapes = False
    """Whether the parts are Gamma amounts, whose shapes the covariates multiply."""

    has_spread_per_part = False
    """Whether each part has a dispersion of its own, so that no other model is the remedy for
    intervals that are too narrow."""

    weights_dim = CLUSTER
    """In a mixture, the dimension of the weights that the formula ``weights`` moves."""

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
        weights: str | None = None,
        **options: Any,
    ) -> None:
        origin = origin or table
        self.has_absent = bool((origin.cells == Cell.ABSENT).any())
        self.parameters = ("presence",) * self.has_absent
        self.derived_dims = {}
        if formula is not None or precision is not None:
            self.regression = Regression(origin, formula, precision)
            self.parameters += self.regression.parameters
            self.derived_dims = self.regression.derived_dims
            self.latent = self.regression.latent
        if weights is not None:
            self.weighting = WeightRegression(origin, weights, self.weights_dim)
            self.parameters += (COEF,)
            self.derived_dims = {**self.derived_dims, **self.weighting.derived_dims}
            self.auxiliary += (SLOPE,)
            options["weights"] = weights
        super().__init__(table, priors, origin, formula=formula, precision=precision, **options)

    def declare(self) -> list[Variable]:
        presence = [Variable("presence", Prior.of("Beta", 1, 1), "unit", ("part",))]
        terms = self.regression.declare(self.log_spread) if self.regression else []
        weights = [self.weighting.declare()] if self.weighting else []
        return presence * self.has_absent + terms + weights

    @property
    def log_spread(self) -> float:
        """The largest standard deviation of a part's centred log, where the formula models a mean
        of logs. Zero where it models the log of a mean, which stays moderate however they vary."""
        return 0.0

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        regressions = (each for each in (self.regression, self.weighting) if each)
        return {dim: labels for each in regressions for dim, labels in each.coords().items()}

    def log_density_with_gaps(self, values: Tensors, table: Table) -> Tensor:
        """Each row's log-likelihood, given which parts are present, if the model ``takes_gaps``."""
        raise NotImplementedError

    @abstractmethod
    def draw_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, present: np.ndarray | None
    ) -> np.ndarray:
        """(draws, rows, parts): subcompositions of the ``present`` parts, or of all."""

    @abstractmethod
    def mean_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, presence: np.ndarray | None
    ) -> np.ndarray:
        """(draws, rows or 1, parts), where ``presence`` is each part's chance of being there, if
        not one. ``rng`` serves only to draw the effects of new groups."""

    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        presence = draws["presence"] if self.has_absent else None
        mean = self.mean_proportions(draws, rows, rng, presence)
        return np.broadcast_to(mean, (len(mean), rows.count, self.table.n_parts))

    def gamma_shapes(self, draws: Values, rows: Rows) -> np.ndarray:
        """If the model ``multiplies_shapes``, those shapes: (draws, rows or 1, parts)."""
        raise NotImplementedError

    def has_gaps(self, table: Table) -> bool:
        return self.has_absent or not table.complete.all()

    def has_distribution(self, table: Table) -> bool:
        """Whether ``distribution`` describes these rows."""
        return not self.has_gaps(table)

    def memberships(self, values: Tensors, table: Table) -> Tensor:
        """In a mixture, each row's probability of each cluster."""
        raise NotImplementedError

    def membership(self, draws: Values, table: Table) -> np.ndarray:
        return self.over_draws(lambda values: self.memberships(values, table), draws)

    def log_likelihood(self, values: Tensors, table: Table) -> Tensor:
        if self.has_distribution(table):
            return pm.logp(self._dist(values, table), table.values)
        if self.approximation is not None:
            return self.approximation.logp(table, [values[name] for name in self.parameters])
        return self.log_density_with_gaps(values, table) + self.log_presence(values, table)

    def log_density_given_predictor(self, values: Tensors, table: Table) -> Tensor:
        """The part of each row's log-density that its linear predictor enters."""
        if not self.has_distribution(table):
            return self.log_density_with_gaps(values, table)
        return pm.logp(self._dist(values, table), table.values)

    def _dist(self, values: Tensors, table: Table) -> Tensor:
        family, parameters = self.distribution(values, table)
        return family.dist(*parameters)

    def named(self, parameters: Sequence[Any], *leading: int) -> dict[str, Any]:
        """The observed variable's parameters by name, less the axis for rows that PyMC adds."""
        pairs = zip(self.parameters, parameters, strict=False)
        return {n: x.reshape((*leading, *self.shape_of(self.dims_of(n)))) for n, x in pairs}

    def log_presence(self, values: Tensors, table: Table) -> Tensor:
        """Parts are present independently, given that at least one is."""
        if not self.has_absent:
            return pt.zeros(())
        log_absent = pt.log1p(-values["presence"])
        present = np.isin(table.cells, (Cell.MEASURED, Cell.CENSORED)).astype(float)
        pattern = functions.dot(pt.log(values["presence"]), present)
        pattern = pattern + functions.dot(log_absent, (table.cells == Cell.ABSENT).astype(float))
        return pattern - pt.log1p(-pt.exp(log_absent.sum(-1)))

    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        present = draw_presence(rng, draws["presence"], rows.count) if self.has_absent else None
        proportions = self.draw_proportions(draws, rows, rng, present)
        return proportions if rows.totals is None else rng.multinomial(rows.totals, proportions)

    def table_logp(self, x: Tensor, *parameters: Tensor) -> Tensor:
        """The observed rows' terms. ``x`` cannot say what its gaps mean, so it must be these."""
        table, values = self.table, self.named(parameters)
        terms = self.log_density_with_gaps(values, table) + self.log_presence(values, table)
        if isinstance(x, pt.TensorConstant) and np.array_equal(x.data, table.values):
            return terms
        return terms + _ONLY_OWN_ROWS(pt.zeros(()), pt.all(pt.eq(x, table.values)))

    def draw_table(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        return self.draw(self.named(parameters, 1), Rows.like(self.table), rng)[0]

    def observe(self, values: Tensors) -> None:
        """A table that no plain distribution describes gets one of its own."""
        table = self.table
        if self.has_distribution(table):
            return super().observe(values)
        cores = ",".join(f"({','.join(self.dims_of(name))})" for name in self.parameters)
        op = TableRV(
            self._replaced(), signature=f"{cores},(part)->(part)", dtype=str(table.values.dtype)
        )
        parameters = [values[name] for name in self.parameters]
        of_each_part = np.zeros(table.n_parts)  # It tells PyMC the number of parts.
        node = op.make_node(normalize_rng_param(None), (table.n_rows,), *parameters, of_each_part)
        model = pm.modelcontext(None)
        model.register_rv(node.outputs[1], "x", observed=table.values, dims=self.observed_dims)

    def covariates_for(self, rows: Rows | Table) -> pd.DataFrame:
        if isinstance(rows, Table):
            return covariates_of(rows)
        return pd.DataFrame(index=range(rows.count)) if rows.covariates is None else rows.covariates

    def shared_start(self, proportions: np.ndarray) -> Values:
        """Starting values of the variables that this class declares."""
        values = {"presence": (self.table.cells != Cell.ABSENT).mean(0).clip(0.02, 0.98)}
        if self.regression:
            values |= self.regression.start(self.table, np.log(proportions))
        if self.weighting:
            values |= self.weighting.start(len(self.coords[self.weights_dim]))
        return values


def rough_proportions(table: Table) -> np.ndarray:
    """Strictly positive stand-ins for the rows, good enough for starting points."""
    if table.kind == "counts":
        amounts = table.values + 0.5
    else:
        typical = table.values.sum(0) / np.maximum((table.values > 0).sum(0), 1) + 1e-12
        filled = np.where(table.limits > 0, 0.65 * table.limits, typical)
        amounts = np.where(table.values > 0, table.values, filled)
    return amounts / amounts.sum(1, keepdims=True)
