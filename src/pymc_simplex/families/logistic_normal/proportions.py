"""The base of the logistic normal models for proportions, gaps included."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._blocks import blocks
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.families.logistic_normal import algebra
from pymc_simplex.families.logistic_normal.base import LogisticBuilder
from pymc_simplex.families.logistic_normal.censoring import MAX_WORK, CensoringRule
from pymc_simplex.families.logistic_normal.distribution import LogisticNormal, WithPrecisionFactor
from pymc_simplex.families.logistic_normal.gaps import (
    LogRows,
    draw_hidden,
    hidden_terms,
    squared_lengths,
)
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.rowwise import rough_proportions

# Draws are worked in blocks of this many multiplications, to bound the memory.
_AT_ONCE = 2_000_000


class ProportionsBuilder(LogisticBuilder):
    kind = "proportions"
    takes_gaps = True

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
    ) -> None:
        super().__init__(table, priors, origin, formula=formula, precision=precision)
        if (table.limits > 0).sum(1).max() > 1:
            self.approximation = CensoringRule(self._replaced())

    @abstractmethod
    def precision(self, values: Tensors) -> tuple[Tensor, Tensor]:
        """The parts' (D, D) precision, and half the log-determinant of the log-ratios' own."""

    @cached_property
    def _typical(self) -> tuple[np.ndarray, np.ndarray]:
        logs = np.log(rough_proportions(self.table))
        logs -= logs.mean(1, keepdims=True)
        return logs.mean(0), logs.std(0) + 1e-6

    def log_rows(self, table: Table) -> LogRows:
        return LogRows.of(table.values, table.limits, *self._typical)

    def residuals(self, values: Tensors, table: Table, rows: LogRows) -> Tensor:
        residuals = -self.row_logs(values, table) + rows.logs
        factors = self.row_factors(values, table)
        return residuals if factors is None else residuals * pt.sqrt(factors)

    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        cov = values["cov"] if "cov" in values else self.covariance(values)
        if self.regression is None:
            return LogisticNormal, [values["mu"], cov]
        if self.regression.groups or self.regression.offset is not None:
            mu = algebra.log_ratios(self.row_logs(values, table))
        else:  # As one product, from which the backend takes sufficient statistics.
            design = self.regression.design(self.covariates_for(table))
            mu = pt.dot(design, algebra.log_ratios(values["coef"]))
        factors = self.row_factors(values, table)
        if factors is None:
            return LogisticNormal, [mu, cov]
        return WithPrecisionFactor, [mu, cov, factors[..., 0]]

    def log_density_with_gaps(self, values: Tensors, table: Table, fineness: int = 1) -> Tensor:
        """``fineness`` multiplies the points of the rule for rows with several censored cells."""
        complete, pieces = table.complete, []
        if complete.any():
            rows = table.take(complete)
            family, parameters = self.distribution(values, rows)
            pieces.append(pm.logp(family.dist(*parameters), rows.values))
        if not complete.all():
            pieces.append(self._log_density_of_gaps(values, table.take(~complete), fineness))
        return functions.in_row_order(pieces, ~complete)

    def _log_density_of_gaps(self, values: Tensors, table: Table, fineness: int) -> Tensor:
        rows, (precision, log_root) = self.log_rows(table), self.precision(values)
        residuals = self.residuals(values, table, rows)
        terms = log_root - squared_lengths(precision, residuals) / 2
        terms = terms + hidden_terms(precision, residuals, rows, fineness)
        factors = self.row_factors(values, table)
        if factors is not None:
            terms = terms + pt.log(factors[..., 0]) * (rows.measured.sum(1) - 1) / 2
        return terms + rows.constant

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        rows, drawn = self.log_rows(table), []
        for at in blocks(len(draws[self.spread]), rows.work(1) + table.values.size, _AT_ONCE):
            values = {name: draws[name][at] for name in self.parameters if name != "presence"}
            residuals = computed(self.residuals, values, table=table, rows=rows)
            moves = draw_hidden(rng, computed(self.precision, values)[0], residuals, rows)
            factors = computed(self.row_factors, values, rows=table)
            drawn.append(np.exp(rows.logs + (moves if factors is None else moves / factors**0.5)))
        return np.concatenate(drawn)

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        self.check_table()
        return super().starts(rng, count)

    def check_table(self, n_clusters: int = 1) -> None:
        table, excess = self.table, n_clusters * self.work(1) / MAX_WORK
        if excess > 1:
            raise DataError(
                f"The model {self.name!r} works rows with gaps, group intercepts or a precision "
                f"formula one by one, and this table has {excess:.1f} times as "
                "many as it can take. Sample the rows, or pool the parts with most gaps."
            )
        enough = table.complete.all() and table.n_rows > self.design.shape[1] + 1
        tied: Any = self.tied_parts(self.residuals_of(np.log(table.values))) if enough else []
        if len(tied):
            raise DataError(
                f"A log-ratio of {quoted([table.parts[j] for j in tied])} has no variance left to "
                "model, so neither a posterior nor a maximum exists. Leave out a part that was "
                "worked out from the others, or add distinct rows."
            )

    def tied_parts(self, residuals: np.ndarray) -> np.ndarray:
        """Parts that move together so exactly that the likelihood is unbounded: here, a pair."""
        for j in range(1, residuals.shape[1]):
            apart = abs(residuals[:, :j] - residuals[:, j, None]).max(0)
            if apart.min() < 1e-9:
                return np.array([apart.argmin(), j])
        return np.zeros(0, int)

    def work(self, fineness: int) -> int:
        """Roughly, the multiplications in one evaluation."""
        regression = self.regression
        by_row = regression is not None and bool(regression.groups or regression.precision.terms)
        n_rows = self.table.n_rows if by_row else 0
        return self.log_rows(self.table).work(fineness) + n_rows * self.table.n_parts**2
