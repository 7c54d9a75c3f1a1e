from pymc_simplex.models.flexible import FlexibleRecord
from pymc_simplex.numerics.mixture import FAMILIES


class Dirichlet(FlexibleRecord):
    """The Dirichlet model, for proportions.

    Priors: the mean ``mu`` ~ Dirichlet(1) and the precision ``phi`` ~ Gamma(1e-4, 1e-4).
    A prior on ``alpha`` may stand in for both.

    ``formula`` adds covariates for the location, and ``precision`` for the precision.
    """

    name = "dirichlet"
    kind = "proportions"
    family = FAMILIES["dirichlet"]
