from typing import Any

import numpy as np

from pymc_simplex.data.wording import counted
from pymc_simplex.models.logistic_covariance import FreeCovariance
from pymc_simplex.models.logistic_proportions import ProportionsRecord
from pymc_simplex.models.record import Values
from pymc_simplex.numerics import normal_algebra as algebra
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.tape import Array


class LogisticNormal(FreeCovariance, ProportionsRecord):
    """The logistic normal model, for proportions: log-ratios with any covariance.

    Priors: the mean of the centred logs, ``clr_mean`` ~ zero-sum Normal(0, 5), for which a prior
    on ``mu`` may stand in. The inverse of ``cov`` is Wishart with D + 1 degrees of freedom, around
    that of an independent basis with variances ``omega`` ~ Gamma(0.5, 0.125). The Wishart's pieces
    are ``bartlett_diagonal`` ~ ChiSquared(3, ..., D + 1) and ``bartlett_lower`` ~ Normal(0, 1).

    ``formula`` adds covariates for the centre, and ``precision`` for a factor that divides ``cov``.
    """

    name = "logistic_normal"

    def precision(self, values: Values, xp: Any) -> tuple[Array, Array]:
        return self._precision(self.whitener_of(values["cov"], xp), xp)

    def sampled_precision(self, values: Values) -> tuple[Array, Array]:
        return self._precision(self.whitener(values, ops), ops)

    def _precision(self, whitener: Array, xp: Any) -> tuple[Array, Array]:
        precision = algebra.precision_of_parts(xp, algebra.lower_gram(xp, whitener))
        return precision, xp.log(algebra.diagonal(whitener, self.size)).sum(-1)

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
