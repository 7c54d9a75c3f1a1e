from typing import Any

import numpy as np

from pymc_simplex.models.logistic_proportions import ProportionsRecord
from pymc_simplex.models.record import Values
from pymc_simplex.numerics import normal_algebra as algebra
from pymc_simplex.numerics.normal_basis import interior_basis
from pymc_simplex.numerics.tape import Array

_MOST_STARTS = 12


class BasisIndependent(ProportionsRecord):
    """The logistic normal of independent amounts: ``cov = diag(omega[:-1]) + omega[-1]``.

    Priors: each log-amount's variance ``omega`` ~ Gamma(0.5, 0.125), and the mean of the centred
    logs, ``clr_mean`` ~ zero-sum Normal(0, 5), for which a prior on ``mu`` may stand in.

    ``formula`` adds covariates for the centre, and ``precision`` for a factor that divides ``cov``.
    """

    name = "basis_independent"
    spread = "omega"
    most_parts = 50

    def covariance(self, values: Values, xp: Any) -> Array:
        return algebra.basis_cov(values["omega"], self.table.n_parts)

    def precision(self, values: Values, xp: Any) -> tuple[Array, Array]:
        return algebra.basis_precision(xp, values["omega"], self.table.n_parts)

    def variables_of(self, cov: np.ndarray) -> Values:
        return {"omega": interior_basis(algebra.variation_of(cov))}

    @property
    def n_estimated(self) -> int:
        return self.n_free - (self.table.n_parts == 2)  # Two omegas show only in their sum.

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        """Parts that move together can each pass for the steady ones, so there is a start for
        each of the parts whose omega could be near zero."""
        (start,), variation = super().starts(rng, count), algebra.variation_of(self.pilot[1])
        steadiest = np.argsort(np.log(variation + np.eye(len(variation))).sum(1))[:_MOST_STARTS]
        omegas = [np.maximum(row, row[row > 0].min() / 4) for row in variation[steadiest]]
        return [start, *(start | {"omega": omega} for omega in omegas)][:count]
