"""The logistic normal models for proportions: with any covariance, or an independent basis."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.wording import counted
from pymc_simplex.families.logistic_normal import algebra
from pymc_simplex.families.logistic_normal.basis import interior_basis
from pymc_simplex.families.logistic_normal.clusters import LogisticNormalMixture
from pymc_simplex.families.logistic_normal.covariance import FreeCovariance
from pymc_simplex.families.logistic_normal.proportions import ProportionsBuilder
from pymc_simplex.modelling.hints import Tensors, Values

_MAX_STARTS = 12


class LogisticNormal(FreeCovariance, ProportionsBuilder):
    """The logistic normal model, for proportions: log-ratios with any covariance.

    Priors: the mean of the centred logs, ``clr_mean`` ~ zero-sum Normal(0, 5), for which a prior
    on ``mu`` may stand in. The inverse of ``cov`` is Wishart with D + 1 degrees of freedom, around
    that of an independent basis with variances ``omega`` ~ Gamma(0.5, 0.125). The Wishart's pieces
    are ``bartlett_diagonal`` ~ ChiSquared(3, ..., D + 1) and ``bartlett_lower`` ~ Normal(0, 1).
    The scales of ``clr_mean`` and ``omega`` double until they cover the table's logs.

    ``formula`` adds covariates for the centre, and ``precision`` for a factor that divides ``cov``.

    ``clusters`` mixes so many logistic normals, and ``weights`` is a formula for their weights.
    Priors then: ``weights`` ~ Dirichlet(2), and each ``mu`` is normal around the table's mean,
    twice as wide as the table. Each cluster's inverse covariance is Wishart with 2 D degrees of
    freedom, around that of ``typical_cov`` times its ``precision_factor`` ~ Gamma(2, 2).
    ``typical_cov`` has the prior above.
    """

    name = "logistic_normal"

    def precision(self, values: Tensors) -> tuple[Tensor, Tensor]:
        whitener = self.whitener_of(values["cov"])
        precision = algebra.precision_of_parts(whitener.mT @ whitener)
        return precision, pt.log(algebra.diagonal(whitener, self.size)).sum(-1)

    @property
    def _rows_needed(self) -> int:
        return self.size + self.design.shape[1]

    def tied_parts(self, residuals: np.ndarray) -> np.ndarray:
        # With fewer rows some log-ratio always fits exactly, and the prior makes up for it.
        enough = len(residuals) >= self._rows_needed
        return algebra.dependent_parts(residuals) if enough else super().tied_parts(residuals)

    def no_maximum(self, values: Values) -> str | None:
        if self.table.n_rows >= self._rows_needed:
            return None
        rows = counted(self.table.n_rows, "row")
        return f"The covariance takes at least {self._rows_needed} rows to estimate, not {rows}."


class LogisticNormalClusters(LogisticNormalMixture):
    single = LogisticNormal


class BasisIndependent(ProportionsBuilder):
    """The logistic normal of independent amounts: ``cov = diag(omega[:-1]) + omega[-1]``.

    Priors: each log-amount's variance ``omega`` ~ Gamma(0.5, 0.125), and the mean of the centred
    logs, ``clr_mean`` ~ zero-sum Normal(0, 5), for which a prior on ``mu`` may stand in. Both
    scales double until they cover the table's logs.

    ``formula`` adds covariates for the centre, and ``precision`` for a factor that divides ``cov``.
    """

    name = "basis_independent"
    spread = "omega"
    max_parts = 50

    def covariance(self, values: Tensors) -> Tensor:
        return algebra.basis_cov(values["omega"], self.table.n_parts)

    def precision(self, values: Tensors) -> tuple[Tensor, Tensor]:
        return algebra.basis_precision(values["omega"], self.table.n_parts)

    def variables_of(self, cov: np.ndarray) -> Values:
        return {"omega": interior_basis(algebra.variation_of(cov))}

    @property
    def n_estimated(self) -> int:
        return self.n_free - (self.table.n_parts == 2)  # Two omegas show only in their sum.

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        """Any group of parts that move together can be fitted as the ones with constant amounts,
        so there is a start for each of the parts whose omega could be near zero."""
        (start,), variation = super().starts(rng, count), algebra.variation_of(self.pilot[1])
        steadiest = np.argsort(np.log(variation + np.eye(len(variation))).sum(1))[:_MAX_STARTS]
        omegas = [np.maximum(row, row[row > 0].min() / 4) for row in variation[steadiest]]
        return [start, *(start | {"omega": omega} for omega in omegas)][:count]
