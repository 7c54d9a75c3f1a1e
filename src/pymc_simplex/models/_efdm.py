from pymc_simplex.models.flexible import FlexibleRecord
from pymc_simplex.numerics.mixture import FAMILIES


class EFDM(FlexibleRecord):
    """The extended flexible Dirichlet-multinomial model, for counts.

    Priors: ``p``, ``alpha_share`` and ``tau_share`` ~ Dirichlet(1); ``alpha_total`` and
    ``tau_total`` ~ Gamma(1, 0.001) (after Ascari, 2019, section 6.5).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, and ``precision`` for the precision.
    """

    name = "efdm"
    kind = "counts"
    family = FAMILIES["efd"]
