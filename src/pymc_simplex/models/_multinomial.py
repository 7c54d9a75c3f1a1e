from typing import Any

import numpy as np

from pymc_simplex.data.table import Table
from pymc_simplex.models.record import Record, Rows, Values
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.normal_counts import log_arrangements
from pymc_simplex.numerics.tape import Array


class Multinomial(Record):
    """The multinomial model: counts that vary only by sampling.

    Prior: the proportions ``mu`` ~ Dirichlet(1).
    """

    name = "multinomial"
    kind = "counts"
    parameters = ("mu",)

    def declare(self) -> list[Variable]:
        return [Variable.shares("mu", "part", self.table.n_parts)]

    def derive(self, values: Values, xp: Any) -> Values:
        return {}

    def invert(self, parameters: Values) -> Values:
        return parameters

    def log_likelihood(self, values: Values, table: Table) -> Array:
        return ops.dot(ops.log(values["mu"]), table.values) + log_arrangements(table.values)

    def total_log_likelihood(self, values: Values) -> Array:
        counts = self.table.values
        return ops.dot(ops.log(values["mu"]), counts.sum(0)) + log_arrangements(counts).sum()

    def observe(self, values: Values) -> None:
        import pymc as pm

        counts = self.table.values
        pm.Multinomial("x", counts.sum(1), values["mu"], observed=counts, dims=self.observed_dims)

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        totals = self.table.values.sum(0) + 1
        return [{"mu": totals / totals.sum()}]

    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        return rng.multinomial(np.asarray(rows.totals), self.mean(draws, rows, rng))

    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        return np.repeat(draws["mu"][:, None], rows.count, axis=1)

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        return self.mean(draws, Rows.like(table), rng)
