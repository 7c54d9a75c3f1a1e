"""How fine a rule the rows with several censored cells need, over a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import Function, named_input
from pymc_simplex.distributions import gaps, rules
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.distributions.law import Law
from pymc_simplex.distributions.rules import Examples, Observed
from pymc_simplex.tables.table import Table

MAX_WORK = 5_000_000
"""Multiplications in one evaluation, for rows that are worked one by one."""

_MAX_FINENESS = 16
# A log-likelihood whose error has this spread over the posterior moves no mean by more than as
# many standard deviations.
_MAX_ERROR = 0.1


@dataclass(frozen=True)
class CensoringRule:
    """An ``Approximation``: the density itself, with ``fineness`` times the points in its rule for
    the probability of the censored cells."""

    op: gaps.GapsRV
    table: Table
    fineness: int = 1
    needs_pilot = False
    most_draws = 20  # The finer rule is costly.

    def logp(self, table: Table, parameters: Sequence[Tensor]) -> Tensor:
        law = gaps.seen_as(Law.given(self.op, parameters), table, self.table)
        return gaps.log_density(law, pt.as_tensor(table.values), self.fineness)

    def work(self, fineness: int) -> int | None:
        rows = Observed(self.table.values, self.table.limits, fineness=fineness)
        return rules.marginal_work(self.op.inner, self.op.seen(rows))

    def over_draws(self, parameters: Sequence[np.ndarray]) -> "CensoringRule":
        rule = self
        while (
            rule.fineness < _MAX_FINENESS
            and (rule.work(4 * rule.fineness) or 0) <= MAX_WORK
            and rule.error(parameters) > _MAX_ERROR
        ):
            rule = replace(rule, fineness=4 * rule.fineness)
        return rule

    def at_mode(self, parameters: object) -> "CensoringRule":
        return self

    valid_for = at_mode

    def log_excess(self, parameters: Sequence[np.ndarray]) -> None:
        return None

    def error(self, parameters: Sequence[np.ndarray]) -> float:
        """How much the rule's error in the log-likelihood varies over the draws."""
        draws = {str(place): each for place, each in enumerate(parameters)}
        inputs = {name: named_input(name, each.shape[1:]) for name, each in draws.items()}
        several = _has_several_censored(self.table)
        table = self.table.take(several)
        own = Law(self.op, tuple(inputs.values())).take(several)
        finer = replace(self, fineness=8 * self.fineness)
        difference = finer.logp(table, own.parameters) - self.logp(table, own.parameters)
        return float(Function(inputs, {"error": difference.sum()})(draws)["error"].std())

    def findings(self, parameters: Sequence[np.ndarray]) -> list[Finding]:
        error = self.error(parameters)
        message = (
            "Rows with several censored cells are integrated numerically. Against a finer rule, "
            f"that moves no posterior mean by more than about {error:.1g} standard deviations."
        )
        remedy = "Pool or leave out the parts that are censored most often."
        return [Finding.of("censoring", message, remedy, error > _MAX_ERROR)]


def _has_several_censored(table: Table) -> np.ndarray:
    return (table.limits > 0).sum(1) > 1


@rules.approximation.register
def _rule_for(op: gaps.GapsRV, table: Table, examples: Examples) -> CensoringRule | None:
    rule = CensoringRule(op, table)
    return rule if _has_several_censored(table).any() and rule.work(1) is not None else None
