"""What the builders of the hybrid models and of the truncated normal share.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid import draws as hybrid_draws
from pymc_simplex.families.hybrid.approximation import AnchoredRule, Natural
from pymc_simplex.families.hybrid.density import entries, require_few_parts, symmetric
from pymc_simplex.families.hybrid.distributions import mean_of
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Rows


class NormalisedBuilder(Builder):
    """A subclass sets ``fixed``, the natural parameters with NaN for each that is estimated."""

    takes_zeros = True
    to_natural: ClassVar[Natural]
    approximation: AnchoredRule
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
        super().__init__(table, priors, origin, **options)
        self.approximation = AnchoredRule(
            table, type(self).to_natural, self.fixed, self.prior_precision, self.drops_powers
        )

    @property
    def prior_precision(self) -> np.ndarray | None:
        """Roughly, of the free natural parameters, if they can make A indefinite."""
        return None

    def start_at(self, values: Values) -> list[Values]:
        """These variables, with the prior's median for any that it rules out."""
        inside = {}
        for name, variable in self.own_variables.items():
            lower, upper = variable.prior.support
            inside[name], allowed = values[name], (values[name] > lower) & (values[name] < upper)
            if not allowed.all():
                median = np.median(variable.draw(np.random.default_rng(0), 25), axis=0)
                inside[name] = np.where(allowed, values[name], median)
        return [inside]

    def natural(self, values: Values) -> np.ndarray:
        """The natural parameters, on a last axis."""

        def graph(given: Any) -> Any:
            parameters = self.distribution(given, self.table)[1]
            return type(self).to_natural(self.table.n_parts, *parameters)[0]

        found = computed(graph, {name: values[name] for name in self.parameters})
        return np.where(np.isnan(self.fixed), found, self.fixed)

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        parts = list(self.table.parts[:-1])
        pairs = list(zip(*entries(len(parts)), strict=True))[len(parts) :]
        pair_labels = [f"{parts[i]} & {parts[j]}" for i, j in pairs]
        return {"free_part": parts, "other_free_part": parts, "pair": pair_labels}

    @property
    def drops_powers(self) -> bool:
        """Whether the likelihood leaves out ``prod(u ** beta)``. With beta fixed that factor is a
        constant, and a zero part makes it zero or infinite."""
        zeros = (self.origin.values == 0).any(0) | (self.table.values == 0).any(0)
        return self.kind != "counts" and bool(self.fixed[-len(zeros) :][zeros].any())

    @property
    def measure(self) -> str:
        if not self.drops_powers:
            return super().measure
        beta = ", ".join(f"{power:.10g}" for power in self.fixed[-self.table.n_parts :])
        return f"a density less the factor prod(u ** beta), with beta = ({beta})"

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
        means = mean_of(self.natural(draws), self.table.n_parts)
        return np.repeat(means[:, None], rows.count, axis=1)

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        A, b, beta = self._densities(draws)
        return hybrid_draws.draw(rng, A, b, beta + table.values, (len(b), table.n_rows))
