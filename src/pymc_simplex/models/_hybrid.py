from pymc_simplex.models.hybrid_form import HybridRecord


class Hybrid(HybridRecord):
    """The hybrid model of Scealy and Wood (2023), for skewed proportions of up to 12 parts.

    Priors: ``A_diagonal``, ``A_pairs`` and ``b`` ~ Normal(0, a width set by the parts' spreads),
    and ``alpha`` = beta + 1 ~ Gamma(2, 0.5).

    ``beta`` and ``b`` fix those parameters, at one number or one for each part; zeros in the data
    need a fixed ``beta``. ``diagonal`` makes A a diagonal matrix.
    """

    name = "hybrid"
    kind = "proportions"
