"""What the hybrid models and the truncated normal share: a likelihood on checked rules."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.models import hybrid_cliffs
from pymc_simplex.models.hybrid_likelihood import Accuracy, Likelihood, row_statistics
from pymc_simplex.models.record import Finding, Record, Rows, Values
from pymc_simplex.numerics import hybrid_draws, ops
from pymc_simplex.numerics.gammas import dirichlet_draws
from pymc_simplex.numerics.hybrid_density import Density, entries, require_few_parts, symmetric
from pymc_simplex.numerics.hybrid_normaliser import integrate
from pymc_simplex.numerics.tape import Array

_CHECKED_DRAWS = 100
_REFINE_FROM, _DISTRUST_FROM = 0.075, 0.1  # Shares of the posterior that the rule displaces.
_FEW_PARAMETERS = 12
_MOST_EFFORT = 8
_NEAR = 0.5  # The squared number of standard errors that a mode may lie from the anchor.


class NormalisedRecord(Record):
    """``origin`` is the table that scales the default priors, if the record has only some rows.

    A subclass sets ``fixed``, the natural parameters with NaN for each that is estimated.
    """

    takes_zeros = True
    needs_pilot = True
    fixed: np.ndarray

    def __init__(
        self, table: Table, priors: Mapping[str, Any] | None, origin: Table | None, **options: Any
    ) -> None:
        require_few_parts(table.n_parts, DataError)
        self.origin = origin or table
        if table.kind != "counts" and (still := np.ptp(self.origin.values, axis=0) == 0).any():
            raise DataError(
                f"Every row has the same share of {quoted(np.array(table.parts)[still])}, so its "
                "spread cannot be estimated. Leave it out of parts=[...], or add rows."
            )
        self.free = np.flatnonzero(np.isnan(self.fixed))
        self._rule: Likelihood | None = None
        self._seen: np.ndarray | None = None  # The draws that the rule was built among.
        self._checked: tuple[Likelihood, bytes, Accuracy] | None = None
        super().__init__(table, priors, **options)

    def on(self, table: Table, priors: Mapping[str, Any] | None = None) -> "NormalisedRecord":
        priors = self.given_priors if priors is None else priors
        return type(self)(table, priors, self.origin, **self.options)

    @abstractmethod
    def moving(self, values: Values) -> Array:
        """The natural parameters that are estimated, on the last axis."""

    @property
    def prior_precision(self) -> np.ndarray | None:
        """Roughly, of the free natural parameters, if they can make A indefinite."""
        return None

    def start_at(self, values: Values) -> list[Values]:
        """These variables, with the prior's median for any that it rules out."""
        inside = {}
        for name, variable in self.variables.items():
            lower, upper = variable.prior.support
            inside[name], allowed = values[name], (values[name] > lower) & (values[name] < upper)
            if not allowed.all():
                median = np.median(variable.draw(np.random.default_rng(0), 25), axis=0)
                inside[name] = np.where(allowed, values[name], median)
        return [inside | self.derive(inside, ops)]

    def natural(self, values: Values) -> np.ndarray:
        moving = self.moving(values)
        natural = np.broadcast_to(self.fixed, (*moving.shape[:-1], len(self.fixed))).copy()
        natural[..., self.free] = moving
        return natural

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        parts = list(self.table.parts[:-1])
        pairs = list(zip(*entries(len(parts)), strict=True))[len(parts) :]
        pair_labels = [f"{parts[i]} & {parts[j]}" for i, j in pairs]
        return {"free_part": parts, "other_free_part": parts, "pair": pair_labels}

    @property
    def rule(self) -> Likelihood:
        if self._rule is None:
            self._anchor_at(self.natural(self.starts(np.random.default_rng(0), 1)[0]))
        assert self._rule is not None
        return self._rule

    def _anchor_at(self, anchor: np.ndarray) -> None:
        rule = Likelihood.around(self.table, self.free, anchor[None])
        if self.prior_precision is not None:
            rule = rule.covering(rule.plausible(self.prior_precision))
        self._rule, self._seen = rule, None

    def _anchor_among(self, natural: np.ndarray, effort: int) -> None:
        """At the draws' mean: a mode may lie at the very edge of a skewed posterior."""
        rule = Likelihood.around(self.table, self.free, natural, effort)
        rule = rule.covering(_spaced(natural, 2 * _CHECKED_DRAWS))
        if self.prior_precision is not None:
            # Draws further out show where the likelihood falls away.
            rule = rule.covering(rule.anchor + 1.4 * (_spaced(natural) - rule.anchor))
        self._rule, self._seen = rule, natural

    def adapt(self, draws: Values) -> bool:
        natural, fresh = self.natural(draws), self._rule is None
        if len(natural) == 1 and fresh:
            self._anchor_at(natural[0])
        elif len(natural) == 1:
            return self._approach(natural[0])
        elif self._seen is None:
            self._anchor_among(natural, 1 if len(self.free) <= _FEW_PARAMETERS else 2)
            # With no rule before them, these are the draws of a saved fit, and no more will come.
            while fresh and self._refined(natural):
                pass
        else:
            return self._refined(natural)
        return True

    def _refined(self, natural: np.ndarray) -> bool:
        good = self._accuracy(_spaced(natural)).displaced <= _REFINE_FROM
        if good or self.rule.effort >= _MOST_EFFORT:
            return False
        self._anchor_among(natural, 2 * self.rule.effort)
        return True

    def _approach(self, peak: np.ndarray) -> bool:
        """Move the anchor towards a peak of the rule's likelihood, as far as the rule holds."""
        rule = self.rule
        if rule.distance(peak) < _NEAR:
            return False
        for _ in range(12):
            if rule.holds_at(peak):
                break
            peak = rule.anchor + 0.6 * (peak - rule.anchor)
        self._anchor_at(peak)
        return True

    def _accuracy(self, sample: np.ndarray) -> Accuracy:
        known = self._checked
        if known is None or known[0] is not self.rule or known[1] != sample.tobytes():
            known = self._checked = (self.rule, sample.tobytes(), self.rule.accuracy(sample))
        return known[2]

    def log_overrating(self, draws: Values) -> np.ndarray | None:
        overrating = hybrid_cliffs.log_overrating(self.rule, self.natural(draws))
        return overrating if overrating.any() else None

    def findings(self, draws: Values) -> list[Finding]:
        accuracy = self._accuracy(_spaced(self.natural(draws)))
        message = (
            "Against an independent rule, the normaliser's logarithm has a median error of "
            f"{accuracy.log_c_error:.0e} over the posterior draws, and its errors displace "
            f"{accuracy.displaced:.1%} of the posterior (limit {_DISTRUST_FROM:.0%})."
        )
        remedy = (
            "The posterior is too wide for one rule. Give tighter priors, estimate fewer "
            "parameters, or pool some parts."
        )
        return [Finding("normaliser", message, remedy * (not accuracy.displaced <= _DISTRUST_FROM))]

    @cached_property
    def drops_powers(self) -> bool:
        """Whether the likelihood leaves out ``prod(u ** beta)``, which zeros make useless."""
        zeros = (self.origin.values == 0).any(0) | (self.table.values == 0).any(0)
        return self.kind != "counts" and bool(self.fixed[-len(zeros) :][zeros].any())

    @property
    def measure(self) -> str:
        if not self.drops_powers:
            return super().measure
        beta = ", ".join(f"{power:.10g}" for power in self.fixed[-self.table.n_parts :])
        return f"a density less the factor prod(u ** beta), with beta = ({beta})"

    def _exponent(self, moving: Array, statistics: np.ndarray) -> Array:
        """The log-density before it is normalised, for statistics on the first axis."""
        fixed = np.nan_to_num(self.fixed)
        fixed[-self.table.n_parts :] *= not self.drops_powers
        return ops.dot(moving[..., None, :], statistics[self.free].T) + fixed @ statistics

    def log_likelihood(self, values: Values, table: Table) -> Array:
        return self._rows(self.moving(values), table, self.rule)

    def _rows(self, moving: Array, table: Table, rule: Likelihood) -> Array:
        if self.kind == "counts":
            return rule.of_counts(moving, table)
        log_c = rule.log_normaliser(moving)[..., None]
        return self._exponent(moving, row_statistics(table)) - log_c

    def total_log_likelihood(self, values: Values) -> Array:
        if self.kind == "counts":
            return super().total_log_likelihood(values)
        moving, rule = self.moving(values), self.rule
        mean = self._exponent(moving, row_statistics(self.table).mean(1, keepdims=True))[0]
        return (mean - rule.log_normaliser(moving)) * float(self.table.n_rows)

    def pointwise(self, draws: Values, table: Table) -> np.ndarray:
        natural, rule = self.natural(draws), self._rule
        # A mean further off than any draw of the rule's own posterior means another posterior.
        if rule is None or rule.distance(natural.mean(0)) > 50 + 10 * len(self.free):
            rule = Likelihood.around(table, self.free, natural).covering(_spaced(natural))
        return self._rows(natural[:, self.free], table, rule)

    def _densities(self, draws: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A, b and beta, with an axis for the rows."""
        natural, n_parts = self.natural(draws)[:, None], self.table.n_parts
        b, beta = natural[..., 1 - 2 * n_parts : -n_parts], natural[..., -n_parts:]
        return symmetric(natural, n_parts - 1), b, beta

    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        A, b, beta = self._densities(draws)
        proportions = hybrid_draws.draw(rng, A, b, beta, (len(b), rows.count))
        return proportions if rows.totals is None else rng.multinomial(rows.totals, proportions)

    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        n_parts = self.table.n_parts
        integrals = [
            integrate(Density.of(each, n_parts), rough=True) for each in self.natural(draws)
        ]
        means = np.array([each.mean[1 - 2 * n_parts : -n_parts] for each in integrals])
        return np.repeat(np.column_stack([means, 1 - means.sum(1)])[:, None], rows.count, axis=1)

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        A, b, beta = self._densities(draws)
        return hybrid_draws.draw(rng, A, b, beta + table.values, (len(b), table.n_rows))


def typical_rows(table: Table) -> np.ndarray:
    """Proportions, or for counts a few plausible latent proportions of each row."""
    if table.kind != "counts":
        return table.values
    counts = table.values[table.values.any(1)]
    repeated = np.repeat(counts, 1 + 2000 // len(counts), axis=0)
    return dirichlet_draws(np.random.default_rng(0), repeated + 0.3)


def moments_of(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of all parts but the last, never singular."""
    v = typical_rows(table)[:, :-1]
    covariance = np.atleast_2d(np.cov(v.T, ddof=0))
    shrinkage = 1e-8 if table.n_rows > 2 * table.n_parts else 0.1
    return v.mean(0), covariance + np.diag(shrinkage * covariance.diagonal() + 1e-24)


def _spaced(natural: np.ndarray, count: int = _CHECKED_DRAWS) -> np.ndarray:
    return natural[:: max(1, len(natural) // count)][:count]
