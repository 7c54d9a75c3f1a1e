"""The multinomial model: the flexible family's limit of infinite precision."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from pymc_simplex.data.table import Table
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.record import Rows
from pymc_simplex.modelling.variable import Variable


class Multinomial(Builder):
    """The multinomial model: counts that vary only by sampling.

    Prior: the proportions ``mu`` ~ Dirichlet(1).
    """

    name = "multinomial"
    kind = "counts"
    parameters = ("mu",)

    def __init__(
        self, table: Table, priors: Mapping[str, Any] | None = None, origin: Table | None = None
    ) -> None:
        self.derived_dims = {}
        super().__init__(table, priors, origin)

    def declare(self) -> list[Variable]:
        return [Variable.shares("mu", "part", self.table.n_parts)]

    def derive(self, values: Tensors) -> Tensors:
        return {}

    def invert(self, parameters: Values) -> Values:
        return parameters

    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        return pm.Multinomial, [table.values.sum(1), values["mu"]]

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        totals = self.table.values.sum(0) + 1
        return [{"mu": totals / totals.sum()}]

    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        return rng.multinomial(np.asarray(rows.totals), self.mean(draws, rows, rng))

    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        return np.repeat(draws["mu"][:, None], rows.count, axis=1)

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        return self.mean(draws, Rows.like(table), rng)
