"""How fine a rule the rows with several censored cells need, over a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.table import Table
from pymc_simplex.modelling.hints import Finding, Tensors

MAX_WORK = 5_000_000
"""Multiplications in one evaluation, for rows that are worked one by one."""

# The rule's error is measured on this many draws, since the finer rule is costly.
_CHECKED_DRAWS = 20
_MAX_FINENESS = 16
# A log-likelihood whose error has this spread over the posterior moves no mean by more than as
# many standard deviations.
_MAX_ERROR = 0.1


@dataclass(frozen=True)
class CensoringRule:
    """An ``Approximation``: the builder's own density, with ``fineness`` times the points in its
    Geweke-Hajivassiliou-Keane (GHK) rule for the probability of the censored cells."""

    builder: Any
    fineness: int = 1
    needs_pilot = False

    def logp(self, table: Table, parameters: Sequence[Tensor]) -> Tensor:
        values = self.builder.named(parameters)
        presence = self.builder.log_presence(values, table)
        return self.builder.log_density_with_gaps(values, table, self.fineness) + presence

    def over_draws(self, parameters: Sequence[np.ndarray]) -> "CensoringRule":
        rule = self
        while (
            rule.fineness < _MAX_FINENESS
            and rule.builder.work(4 * rule.fineness) <= MAX_WORK
            and rule.error(parameters) > _MAX_ERROR
        ):
            rule = replace(rule, fineness=4 * rule.fineness)
        return rule

    def at_mode(self, parameters: Sequence[np.ndarray]) -> "CensoringRule":
        return self

    valid_for = at_mode

    def log_excess(self, parameters: Sequence[np.ndarray]) -> None:
        return None

    def error(self, parameters: Sequence[np.ndarray]) -> float:
        """How much the rule's error in the log-likelihood varies over the draws."""
        builder = self.builder
        table = builder.table.take((builder.table.limits > 0).sum(1) > 1)
        count = len(parameters[0])
        chosen = np.linspace(0, count - 1, min(count, _CHECKED_DRAWS)).astype(int)

        def difference(values: Tensors) -> Tensor:
            density = builder.log_density_with_gaps
            coarse, fine = (density(values, table, self.fineness * k) for k in (1, 8))
            return (fine - coarse).sum(-1)

        draws = builder.named([each[chosen] for each in parameters], len(chosen))
        return float(builder.over_draws(difference, draws).std())

    def findings(self, parameters: Sequence[np.ndarray]) -> list[Finding]:
        error = self.error(parameters)
        message = (
            "Rows with several censored cells are integrated numerically. Against a finer rule, "
            f"that moves no posterior mean by more than about {error:.1g} standard deviations."
        )
        remedy = "Pool or leave out the parts that are censored most often."
        return [Finding.of("censoring", message, remedy, error > _MAX_ERROR)]
