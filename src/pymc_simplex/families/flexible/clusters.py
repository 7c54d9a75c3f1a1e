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

_WIDENING = 2.0  # The prior on the clusters' means is at least this much wider than the rows lie.
_HEADROOM = 10.0  # The prior mean of the typical precision, over that of neighbouring rows.
_BY_PART = (CLUSTER, "part")


class DirichletMixture(ClusterBuilder):
    cluster_parameters, regression_parameters = ("alpha",), ("phi",)

    def __init__(self, table: Table, *others: Any, **options: Any) -> None:
        super().__init__(table, *others, **options)
        self.auxiliary = (*self.auxiliary, "typical_phi", "precision_factor")
        self.derived_dims = {**self.derived_dims, "alpha": _BY_PART, "phi": (CLUSTER,)}

    def parameters_each(self, n_parts: int) -> int:
        return n_parts

    @cached_property
    def _finest_precision(self) -> float:
        """That of a Dirichlet whose rows lie as close as the table's nearest neighbours do."""
        steps = partitions.neighbour_differences(np.sqrt(self.prior_rows))
        return (self.table.n_parts - 1) / (2 * float(np.median((steps**2).sum(1))))

    def declare(self) -> list[Variable]:
        mean, variance = self.prior_rows.mean(0), self.prior_rows.var(0)
        loosest = (mean * (1 - mean) / (variance + 1e-12 * mean**2)).min()
        centres = Prior.of("Dirichlet", 1 + mean * loosest / _WIDENING**2)
        typical = Prior.of("Exponential", 1 / doubled_until(1, _HEADROOM * self._finest_precision))
        return [
            *super().declare(),
            Variable("mu", centres, "simplex", _BY_PART),
            Variable("typical_phi", typical, "positive", weak=typical),
            Variable("precision_factor", FACTOR_PRIOR, "positive", (CLUSTER,)),
        ]

    def derive(self, values: Tensors) -> Tensors:
        phi = values["typical_phi"][..., None] * values["precision_factor"]
        own = {"phi": phi, "alpha": values["mu"] * phi[..., None]}
        return own | self.derive_regressions(values, pt.log(values["mu"]))

    def invert(self, parameters: Values) -> Values:
        values, logs = self.invert_regressions(parameters)
        if logs is None:
            phi = parameters["alpha"].sum(-1)
            return values | _variables(parameters["alpha"] / phi[:, None], phi)
        return values | _variables(special.softmax(logs, -1), parameters["phi"])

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
        return _variables(means, np.full(len(sizes), phi))

    def spread_of(self, values: Values) -> np.ndarray:
        return np.sqrt(self._finest_precision / values["phi"])

    def coordinates(self) -> list[Coordinates]:
        """The sampler moves in log alpha, on which alone the likelihood depends."""
        if not self.variables["precision_factor"].fills_domain:
            return []
        shape = self.shape_of(_BY_PART)

        def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            alpha = pt.exp(free.reshape(shape))
            phi = alpha.sum(-1)
            factor = phi / others["typical_phi"]
            values = {"mu": alpha / phi[:, None], "precision_factor": factor}
            log_jacobian = free.sum() + pt.sum(pt.log(factor) - shape[1] * pt.log(phi))
            return values | {"alpha": alpha, "phi": phi}, log_jacobian

        def inverse(values: Values) -> np.ndarray:
            return np.log(values["alpha"].clip(1e-12)).ravel()

        names, size = ("mu", "precision_factor"), shape[0] * shape[1]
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


def _variables(mu: np.ndarray, phi: np.ndarray) -> Values:
    return {"mu": mu, "typical_phi": phi.mean(), "precision_factor": phi / phi.mean()}
