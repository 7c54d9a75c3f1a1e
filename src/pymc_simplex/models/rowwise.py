"""The base of the models that take covariates, and rows with censored, absent or missing parts."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.data.table import Cell, Table
from pymc_simplex.models.prior import Prior
from pymc_simplex.models.record import Record, Rows, Values
from pymc_simplex.models.regression import Regression, covariates_of
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.tape import Array

_MEAN_ROUNDS = 200  # With absent parts the mean has no formula, so it is simulated.


class RowwiseRecord(Record):
    """``origin`` is the table that fixes the design and the variables, where the record is bound
    to only some of its rows. Subclasses extend ``declare``, ``extra_coords`` and the names below.
    """

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
        **options: Any,
    ) -> None:
        self.origin = origin or table
        self.has_absent = bool((self.origin.cells == Cell.ABSENT).any())
        self.parameters = ("presence",) * self.has_absent
        self.derived_dims = {}
        if formula is not None or precision is not None:
            self.regression = Regression(self.origin, formula, precision)
            self.parameters += self.regression.parameters
            self.derived_dims = self.regression.derived_dims
            self.latent = self.regression.latent
        super().__init__(table, priors, formula=formula, precision=precision, **options)

    def on(self, table: Table, priors: Mapping[str, Any] | None = None) -> "RowwiseRecord":
        priors = self.given_priors if priors is None else priors
        return type(self)(table, priors, self.origin, **self.options)

    def declare(self) -> list[Variable]:
        presence = [Variable("presence", Prior.of("Beta", 1, 1), "unit", ("part",))]
        return presence * self.has_absent + (self.regression.declare() if self.regression else [])

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        return self.regression.coords() if self.regression else {}

    @abstractmethod
    def log_parts(self, values: Values, table: Table, xp: Any) -> Array:
        """Each row's log-likelihood, given which parts are present."""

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
            total: Array = sum(self.draw(draws, rows, rng) for _ in range(_MEAN_ROUNDS))
            return total / _MEAN_ROUNDS
        mean = self.mean_of_all_parts(draws, rows, rng)
        return np.broadcast_to(mean, (len(mean), rows.count, self.table.n_parts))

    def log_likelihood(self, values: Values, table: Table, xp: Any = ops) -> Array:
        return self.log_parts(values, table, xp) + self.log_presence(values, table, xp)

    def log_presence(self, values: Values, table: Table, xp: Any) -> Array:
        """Parts are present independently, given that at least one is."""
        if not self.has_absent:
            return 0.0
        log_absent = xp.log1p(-values["presence"])
        present = np.isin(table.cells, (Cell.MEASURED, Cell.CENSORED)).astype(float)
        pattern = xp.dot(xp.log(values["presence"]), present)
        pattern = pattern + xp.dot(log_absent, (table.cells == Cell.ABSENT).astype(float))
        return pattern - xp.log1p(-xp.exp(log_absent.sum(-1)))

    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        present = _draw_presence(rng, draws["presence"], rows.count) if self.has_absent else None
        proportions = self.draw_proportions(draws, rows, rng, present)
        return proportions if rows.totals is None else rng.multinomial(rows.totals, proportions)

    def observe_with_gaps(self, values: Values) -> None:
        """Add ``x`` for a table with gaps, which no plain distribution describes."""
        import pymc as pm

        from pymc_simplex.distributions import symbolic

        names, table = self.parameters, self.table

        def named(given: Sequence[Array], *leading: int) -> Values:
            """PyMC pads each parameter with an axis for the rows."""
            pairs = zip(names, given, strict=True)
            return {n: x.reshape((*leading, *self.shape_of(self.dims_of(n)))) for n, x in pairs}

        def logp(_: Array, *given: Array) -> Array:
            return self.log_likelihood(named(given), table, symbolic)

        def random(*given: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
            return self.draw(named(given, 1), Rows.like(table), rng)[0]

        cores = ",".join(f"({','.join(self.dims_of(name))})" for name in names)
        pm.CustomDist(
            "x",
            *(values[name] for name in names),
            logp=logp,
            random=random,
            signature=f"{cores}->(part)",
            observed=table.values,
            dims=self.observed_dims,
        )

    def covariates_for(self, rows: Rows | Table) -> pd.DataFrame:
        if isinstance(rows, Table):
            return covariates_of(rows)
        return pd.DataFrame(index=range(rows.count)) if rows.covariates is None else rows.covariates

    def rough_proportions(self) -> np.ndarray:
        """Strictly positive stand-ins for the rows, good enough for starting points."""
        table = self.table
        if table.kind == "counts":
            amounts = table.values + 0.5
        else:
            typical = table.values.sum(0) / np.maximum((table.values > 0).sum(0), 1) + 1e-12
            filled = np.where(table.limits > 0, 0.65 * table.limits, typical)
            amounts = np.where(table.values > 0, table.values, filled)
        return amounts / amounts.sum(1, keepdims=True)

    def shared_start(self, proportions: np.ndarray) -> Values:
        """Starting values of the variables that this class declares."""
        values = {"presence": (self.table.cells != Cell.ABSENT).mean(0).clip(0.02, 0.98)}
        if self.regression:
            values |= self.regression.start(self.table, np.log(proportions))
        return values


def _draw_presence(rng: np.random.Generator, presence: np.ndarray, count: int) -> np.ndarray:
    """Pick the first present part from its exact law, and the later ones freely."""
    none_before = np.cumprod(np.column_stack([np.ones(len(presence)), 1 - presence[:, :-1]]), 1)
    edges = np.cumsum(none_before * presence, 1)[:, None]
    first = (rng.random((len(presence), count, 1)) * edges[..., -1:] > edges).sum(-1, keepdims=True)
    part = np.arange(presence.shape[1])
    free = rng.random((len(presence), count, len(part))) < presence[:, None]
    return (part == first) | ((part > first) & free)
