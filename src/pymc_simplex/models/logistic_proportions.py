"""The likelihood of the logistic normal models for proportions, gaps included."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.models.logistic_family import LogisticRecord
from pymc_simplex.models.record import Finding, Values
from pymc_simplex.numerics import normal_algebra as algebra
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.blocks import blocks
from pymc_simplex.numerics.normal_rows import LogRows, draw_hidden, hidden_terms, squared_lengths
from pymc_simplex.numerics.tape import Array

MOST_WORK = 5_000_000  # Multiplications in one evaluation, for rows that are worked one by one.
_AT_ONCE = 2_000_000
_CHECKED_DRAWS = 20
_FINEST = 16
# A log-likelihood whose error has this spread over the posterior moves no mean by more than as
# many standard deviations.
_MOST_ERROR = 0.1


class ProportionsRecord(LogisticRecord):
    kind = "proportions"
    takes_gaps = True
    _fineness = 1

    @abstractmethod
    def precision(self, values: Values, xp: Any) -> tuple[Array, Array]:
        """The parts' (D, D) precision, and half the log-determinant of the log-ratios' own."""

    def sampled_precision(self, values: Values) -> tuple[Array, Array]:
        """The same, where the variables are at hand as well as the parameters."""
        return self.precision(values, ops)

    @property
    def _costly_rows(self) -> bool:
        return bool((self.table.limits > 0).sum(1).max() > 1)

    @cached_property
    def _typical(self) -> tuple[np.ndarray, np.ndarray]:
        logs = np.log(self.rough_proportions())
        logs -= logs.mean(1, keepdims=True)
        return logs.mean(0), logs.std(0) + 1e-6

    def _log_rows(self, table: Table) -> LogRows:
        return LogRows.of(table.values, table.limits, *self._typical)

    def _residuals(self, values: Values, table: Table, rows: LogRows, xp: Any) -> Array:
        residuals = -self.row_logs(values, table, xp) + rows.logs
        factors = self.row_factors(values, table, xp)
        return residuals if factors is None else residuals * xp.sqrt(factors)

    def log_parts(self, values: Values, table: Table, xp: Any) -> Array:
        return self._log_parts(values, table, xp, *self.precision(values, xp))

    def _log_parts(
        self, values: Values, table: Table, xp: Any, precision: Array, log_root: Array
    ) -> Array:
        rows = self._log_rows(table)
        residuals = self._residuals(values, table, rows, xp)
        terms = squared_lengths(xp, precision, residuals) * -0.5 + log_root[..., None]
        if rows.groups:
            terms = terms + hidden_terms(xp, precision, residuals, rows, self._fineness)
        factors = self.row_factors(values, table, xp)
        if factors is not None:
            terms = terms + xp.log(factors[..., 0]) * (rows.measured.sum(1) - 1) / 2
        return terms + rows.constant

    @property
    def _has_sufficient_statistics(self) -> bool:
        return not (self.regression and (self.regression.groups or self.regression.precision.terms))

    def total_log_likelihood(self, values: Values) -> Array:
        table, (precision, log_root) = self.table, self.sampled_precision(values)
        total = self.log_presence(values, table, ops).sum() if self.has_absent else 0.0
        if not self._has_sufficient_statistics:
            return self._log_parts(values, table, ops, precision, log_root).sum() + total
        # Least squares splits the sum of squares in two: what it leaves, and a few stand-in rows.
        rows, (basis, triangle) = self._log_rows(table), np.linalg.qr(self.design)
        coef = values["clr_mean"][None]
        coef = ops.concatenate([coef, values["slope"]], 0) if "slope" in self.variables else coef
        explained = basis.T @ rows.logs
        left = algebra.log_ratios(rows.logs - basis @ explained)
        squares = ops.dot(precision[:-1, :-1], left.T @ left).sum()
        squares += squared_lengths(ops, precision, ops.matmul(triangle, coef) - explained).sum()
        if rows.groups:
            gaps = table.take(~table.complete)
            hidden = self._log_rows(gaps)
            residuals = self._residuals(values, gaps, hidden, ops)
            total = hidden_terms(ops, precision, residuals, hidden, self._fineness).sum() + total
        return log_root * float(table.n_rows) - squares * 0.5 + rows.constant.sum() + total

    def pointwise(self, draws: Values, table: Table) -> np.ndarray:
        # Matrix products over many draws suit complete rows, and the tape suits the others.
        plain = table.complete & (not self.has_absent)
        terms = np.empty((len(draws[self.spread]), table.n_rows))
        if not plain.all():
            terms[:, ~plain] = super().pointwise(draws, table.take(~plain))
        if plain.any():
            rows = table.take(plain)
            pieces = self._blocks(draws, (rows.n_rows + rows.n_parts) * rows.n_parts)
            terms[:, plain] = np.concatenate([self.log_parts(each, rows, ops) for each in pieces])
        return terms

    def _blocks(self, draws: Values, work: int) -> list[Values]:
        pieces = blocks(len(draws[self.spread]), work, _AT_ONCE)
        return [{name: draws[name][at] for name in self.parameters} for at in pieces]

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        rows, drawn = self._log_rows(table), []
        for values in self._blocks(draws, rows.work(1) + table.values.size):
            residuals = self._residuals(values, table, rows, ops)
            moves = draw_hidden(rng, self.precision(values, ops)[0], residuals, rows)
            factors = self.row_factors(values, table, ops)
            drawn.append(np.exp(rows.logs + (moves if factors is None else moves / factors**0.5)))
        return np.concatenate(drawn)

    def observe(self, values: Values) -> None:
        from pymc_simplex.distributions import symbolic
        from pymc_simplex.distributions.logistic_normal import LogisticNormal

        table = self.table
        if self.has_absent or not table.complete.all():
            return self.observe_with_gaps(values)
        mu = algebra.log_ratios(self.row_logs(values, table, symbolic))
        factors = self.row_factors(values, table, symbolic)
        cov = values["cov"] if factors is None else values["cov"] / factors[..., None]
        LogisticNormal("x", mu, cov, observed=table.values, dims=self.observed_dims)

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        table = self.table
        if self._work(1) > MOST_WORK:
            raise DataError(
                f"The model {self.name!r} works rows with gaps, group intercepts or a precision "
                f"formula one by one, and this table has {self._work(1) / MOST_WORK:.1f} times as "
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
        return super().starts(rng, count)

    def tied_parts(self, residuals: np.ndarray) -> np.ndarray:
        """Parts that move together so exactly that the likelihood is unbounded: here, a pair."""
        for j in range(1, residuals.shape[1]):
            apart = abs(residuals[:, :j] - residuals[:, j, None]).max(0)
            if apart.min() < 1e-9:
                return np.array([apart.argmin(), j])
        return np.zeros(0, int)

    def _work(self, fineness: int) -> int:
        rowwise = 0 if self._has_sufficient_statistics else self.table.n_rows
        return self._log_rows(self.table).work(fineness) + rowwise * self.table.n_parts**2

    def _rule_error(self, draws: Values) -> float:
        """How much the GHK rule's error in the log-likelihood varies over the draws."""
        table = self.table.take((self.table.limits > 0).sum(1) > 1)
        count, rows = len(draws[self.spread]), self._log_rows(table)
        totals = []
        for i in np.linspace(0, count - 1, min(count, _CHECKED_DRAWS)).astype(int):
            values = {name: draws[name][i] for name in self.parameters}
            given = self.precision(values, ops)[0], self._residuals(values, table, rows, ops), rows
            totals.append([hidden_terms(ops, *given, self._fineness * k).sum() for k in (1, 8)])
        return float(np.diff(totals).std())

    def adapt(self, draws: Values) -> bool:
        before = self._fineness
        while (
            self._costly_rows
            and self._fineness < _FINEST
            and self._work(4 * self._fineness) <= MOST_WORK
            and self._rule_error(draws) > _MOST_ERROR
        ):
            self._fineness *= 4
        return self._fineness != before

    def findings(self, draws: Values) -> list[Finding]:
        if not self._costly_rows:
            return []
        error = self._rule_error(draws)
        message = (
            "Rows with several censored cells are integrated numerically. Against a finer rule, "
            f"that moves no posterior mean by more than about {error:.1g} standard deviations."
        )
        remedy = "Pool or leave out the parts that are censored most often."
        return [Finding("censoring", message, remedy * (error > _MOST_ERROR))]
