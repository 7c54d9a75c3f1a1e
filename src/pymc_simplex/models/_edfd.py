from pymc_simplex.models.flexible import FlexibleRecord, LabelOption
from pymc_simplex.numerics.mixture import FAMILIES


class EDFD(LabelOption, FlexibleRecord):
    """The extended double flexible Dirichlet model, for proportions.

    Priors: ``weights``, ``alpha_share`` and ``tau_share`` ~ Dirichlet(1); ``alpha_total`` and
    ``tau_total`` ~ Gamma(1, 0.001) (after Ascari, 2019, section 6.5).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, and ``precision`` for the precision.
    ``independent=True`` takes ``p`` as the outer product of ``p_label`` with itself.
    """

    name = "edfd"
    kind = "proportions"
    family = FAMILIES["edfd"]
