from pymc_simplex.models.flexible import FlexibleRecord, LabelOption
from pymc_simplex.numerics.mixture import FAMILIES


class DFD(LabelOption, FlexibleRecord):
    """The double flexible Dirichlet model, for proportions.

    Priors: ``mu`` ~ Dirichlet(1), ``phi`` ~ Gamma(1e-4, 1e-4), ``w`` ~ Uniform(0, 1) and
    ``weights`` ~ Dirichlet(1) (Ascari, 2019, section 3.3.2).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, and ``precision`` for the precision.
    ``independent=True`` takes ``p`` as the outer product of ``p_label`` with itself.
    """

    name = "dfd"
    kind = "proportions"
    family = FAMILIES["dfd"]
