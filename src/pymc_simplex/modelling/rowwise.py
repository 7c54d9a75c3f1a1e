"""The base of the models that take covariates, and rows with censored, absent or missing parts."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.table import Cell, Table
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.record import CLUSTER, Rows
from pymc_simplex.modelling.regression import Regression, covariates_of
from pymc_simplex.modelling.variable import Variable
from pymc_simplex.modelling.weight_regression import COEF, SLOPE, WeightRegression

_MEAN_ROUNDS = 200  # With absent parts the mean has no formula, so it is simulated.


class RowwiseBuilder(Builder):
    """Subclasses extend ``declare``, ``extra_coords``, ``parameters`` and ``derived_dims``."""

    row_latent: tuple[str, ...] = ()
    """Each row's latent variables, which depend on its linear predictor and generate its data."""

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
    def mean_of_all_parts(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """The expected proportions with every part present: (draws, rows or 1, parts)."""

    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        if self.has_absent:
            total: Any = sum(self.draw(draws, rows, rng) for _ in range(_MEAN_ROUNDS))
            return total / _MEAN_ROUNDS
        mean = self.mean_of_all_parts(draws, rows, rng)
        return np.broadcast_to(mean, (len(mean), rows.count, self.table.n_parts))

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
        """The ``pm.CustomDist``'s parameters by name, less the axis for rows that PyMC adds."""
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
        present = _draw_presence(rng, draws["presence"], rows.count) if self.has_absent else None
        proportions = self.draw_proportions(draws, rows, rng, present)
        return proportions if rows.totals is None else rng.multinomial(rows.totals, proportions)

    def observed_logp(self, values: Tensors, x: Tensor) -> Tensor:
        """The observed rows' terms. No array can stand for rows with gaps, so ``x`` is unused."""
        table = self.table
        return self.log_density_with_gaps(values, table) + self.log_presence(values, table)

    def observe(self, values: Tensors) -> None:
        """A table that no plain distribution describes gets one of its own."""
        table = self.table
        if self.has_distribution(table):
            return super().observe(values)

        def logp(x: Tensor, *parameters: Tensor) -> Tensor:
            return self.observed_logp(self.named(parameters), x)

        def random(*parameters: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
            return self.draw(self.named(parameters, 1), Rows.like(table), rng)[0]

        cores = ",".join(f"({','.join(self.dims_of(name))})" for name in self.parameters)
        pm.CustomDist(
            "x",
            *(values[name] for name in self.parameters),
            np.zeros(table.n_parts),  # It tells PyMC the number of parts.
            logp=logp,
            random=random,
            signature=f"{cores},(part)->(part)",
            dtype=str(table.values.dtype),
            observed=table.values,
            dims=self.observed_dims,
        )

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


def _draw_presence(rng: np.random.Generator, presence: np.ndarray, count: int) -> np.ndarray:
    """Pick the first present part from its exact law, and the later ones freely."""
    none_before = np.cumprod(np.column_stack([np.ones(len(presence)), 1 - presence[:, :-1]]), 1)
    edges = np.cumsum(none_before * presence, 1)[:, None]
    first = (rng.random((len(presence), count, 1)) * edges[..., -1:] > edges).sum(-1, keepdims=True)
    part = np.arange(presence.shape[1])
    free = rng.random((len(presence), count, len(part))) < presence[:, None]
    return (part == first) | ((part > first) & free)
