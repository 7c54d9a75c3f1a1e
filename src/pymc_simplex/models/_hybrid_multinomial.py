from pymc_simplex.models.hybrid_form import HybridRecord


class HybridMultinomial(HybridRecord):
    """Counts of up to 12 parts whose latent proportions follow the hybrid model.

    Priors: ``A_diagonal``, ``A_pairs`` and ``b`` ~ Normal(0, a width set by the parts' spreads),
    and ``alpha`` = beta + 1 ~ Gamma(2, 0.5).

    ``beta`` and ``b`` fix those parameters, at one number or one for each part. ``diagonal`` makes
    A a diagonal matrix.
    """

    name = "hybrid_multinomial"
    kind = "counts"
