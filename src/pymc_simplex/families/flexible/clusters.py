"""Free clusters of Dirichlets, or of Dirichlet-multinomials (Holmes, Harris and Quince, 2012)."""

from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.data.table import Table
from pymc_simplex.families.flexible.properties import FlexibleProperties, checked_total
from pymc_simplex.modelling import functions, partitions
from pymc_simplex.modelling.choices import doubled_until
from pymc_simplex.modelling.clusters import FACTOR_PRIOR, ClusterBuilder
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.record import CLUSTER
from pymc_simplex.modelling.variable import Variable

_WIDENING = 2.0  # The prior on the clusters' means is this much wider than the rows lie.
# A count of zero hides how far its log-share varies, so each is taken to add this variance.
_ZERO_COUNT_VARIANCE = 2.0
_FIXED_POINT_STEPS = 100
_PRECISION_FACTOR = 10.0  # The prior mean of the typical precision, over that of neighbouring rows.
_BY_PART = (CLUSTER, "part")


class DirichletMixture(ClusterBuilder):
    cluster_parameters, regression_parameters = ("alpha",), ("phi",)

    def __init__(self, table: Table, *others: Any, **options: Any) -> None:
        super().__init__(table, *others, **options)
        self.auxiliary = (*self.auxiliary, "log_shift", "typical_phi", "precision_factor")
        own = {"alpha": _BY_PART, "mu": _BY_PART, "phi": (CLUSTER,)}
        self.derived_dims = {**self.derived_dims, **own}

    def parameters_each(self, n_parts: int) -> int:
        return n_parts

    @cached_property
    def _finest_precision(self) -> float:
        """That of a Dirichlet whose rows lie as close as the table's nearest neighbours do."""
        steps = partitions.neighbour_differences(np.sqrt(self.prior_rows))
        return (self.table.n_parts - 1) / (2 * float(np.median((steps**2).sum(1))))

    @cached_property
    def _log_centre(self) -> np.ndarray:
        """The centred logs of one cluster's mean. A prior that is flat on the simplex would put
        rare parts far too high, and so penalise each further cluster once for every rare part."""
        alpha = self.prior_rows.mean(0) * self.table.n_parts
        counts = self.prior_table.values
        for _ in range(_FIXED_POINT_STEPS if self.kind == "counts" and counts.any() else 0):
            # Minka's (2000) iteration for the Dirichlet-multinomial, plus half a count a part.
            of_parts = (special.digamma(counts + alpha) - special.digamma(alpha)).sum(0)
            of_all = special.digamma(counts.sum(1) + alpha.sum()) - special.digamma(alpha.sum())
            alpha = (alpha * of_parts + 0.5) / of_all.sum()
        return np.log(alpha) - np.log(alpha).mean()

    def _variables(self, logs: np.ndarray, phi: np.ndarray) -> Values:
        shift = logs - logs.mean(-1, keepdims=True) - self._log_centre
        return {"log_shift": shift, "typical_phi": phi.mean(), "precision_factor": phi / phi.mean()}

    def declare(self) -> list[Variable]:
        logs = np.log(self.prior_rows)
        variance = _WIDENING**2 * (logs - logs.mean(1, keepdims=True)).var(0).mean() + 1e-12
        variance += (
            _ZERO_COUNT_VARIANCE * (self.prior_table.values == 0).mean() * (self.kind == "counts")
        )
        shifts = Prior.of("Normal", 0, float(f"{np.sqrt(variance):.2g}"))
        typical = Prior.of(
            "Exponential", 1 / doubled_until(1, _PRECISION_FACTOR * self._finest_precision)
        )
        return [
            *super().declare(),
            Variable("log_shift", shifts, "zero_sum", _BY_PART),
            Variable("typical_phi", typical, "positive", weak=typical),
            Variable("precision_factor", FACTOR_PRIOR, "positive", (CLUSTER,)),
        ]

    def derive(self, values: Tensors) -> Tensors:
        phi = values["typical_phi"][..., None] * values["precision_factor"]
        logs = values["log_shift"] + self._log_centre
        mu = functions.softmax(logs)
        own = {"mu": mu, "phi": phi, "alpha": mu * phi[..., None]}
        return own | self.derive_regressions(values, logs)

    def invert(self, parameters: Values) -> Values:
        values, logs = self.invert_regressions(parameters)
        if logs is None:
            alpha = parameters["alpha"]
            return values | self._variables(np.log(alpha), alpha.sum(-1))
        return values | self._variables(logs, parameters["phi"])

    def variables_for(self, memberships: np.ndarray) -> Values:
        roots, sizes = np.sqrt(self.rough_rows), memberships.sum(0)
        means = memberships.T @ self.rough_rows / sizes[:, None]
        # The square root of a Dirichlet's part has a variance of about 1 / (4 phi).
        centres = memberships.T @ roots / sizes[:, None]
        scatter = ((roots - centres[memberships.argmax(1)]) ** 2).sum(1).mean() + 1e-12
        phi = min((self.table.n_parts - 1) / (4 * scatter), self._finest_precision)
        hard = np.eye(len(sizes))[memberships.argmax(1)]
        # Tight clusters would be missed if the other rows had any say in their means.
        means = (hard.T @ self.rough_rows + 0.01 * means) / (hard.sum(0)[:, None] + 0.01)
        return self._variables(np.log(means), np.full(len(sizes), phi))

    def spread_of(self, values: Values) -> np.ndarray:
        return np.sqrt(self._finest_precision / values["phi"])

    def coordinates(self) -> list[Coordinates]:
        """The sampler moves in log alpha, on which alone the likelihood depends."""
        if not self.variables["precision_factor"].fills_domain:
            return []
        shape = self.shape_of(_BY_PART)

        def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            logs = free.reshape(shape)
            alpha, shift = pt.exp(logs), logs - logs.sum(-1)[:, None] / shape[1] - self._log_centre
            phi = alpha.sum(-1)
            factor = phi / others["typical_phi"]
            values = {"log_shift": shift, "precision_factor": factor}
            derived = {"alpha": alpha, "mu": alpha / phi[:, None], "phi": phi}
            return values | derived, pt.sum(pt.log(factor) - np.log(shape[1]) / 2)

        def inverse(values: Values) -> np.ndarray:
            return np.log(values["alpha"].clip(1e-12)).ravel()

        names, size = ("log_shift", "precision_factor"), shape[0] * shape[1]
        return [Coordinates(names, size, forward, inverse, by_cluster=True)]

    def natural_form(self, values: Tensors, x: Tensor) -> tuple[Tensor, Tensor, Tensor] | None:
        if self.kind == "counts":
            return None
        alpha, logs = values["alpha"], pt.log(x)
        normaliser = pt.gammaln(alpha.sum(-1)) - pt.gammaln(alpha).sum(-1)
        statistics = pt.concatenate([pt.ones_like(logs[:, :1]), logs], 1)
        return statistics, pt.concatenate([normaliser[:, None], alpha], 1), -logs.sum(-1)

    def complete_terms(self, values: Tensors, table: Table, x: Tensor) -> Tensor:
        if self.kind != "counts" or self.regression:
            return super().complete_terms(values, table, x)
        alpha, counts = values["alpha"], x.astype("float64")[:, None, :]
        totals = counts.sum(-1)
        # A count of zero adds nothing, and most counts of a wide table are zero.
        by_part = pt.switch(counts > 0, functions.log_rising(alpha, counts), 0.0)
        arrangements = pt.gammaln(totals + 1) - pt.gammaln(counts + 1).sum(-1)
        return by_part.sum(-1) - functions.log_rising(alpha.sum(-1), totals) + arrangements

    def properties(
        self, draws: Values, n: int | None = None, average: bool = False
    ) -> FlexibleProperties:
        labels, total = tuple(self.clusters), checked_total(n, self.kind == "counts")
        return FlexibleProperties(draws["weights"], draws["alpha"], self.table.parts, labels, total)
