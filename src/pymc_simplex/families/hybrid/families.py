"""The hybrid models, for proportions and for counts, and the truncated normal."""

from pymc_simplex.families.hybrid import hybrid_model, normal_model
from pymc_simplex.modelling.family import Family, Traits

_HYBRID = """The hybrid model of Scealy and Wood (2023), for skewed proportions of up to 12 parts.

Priors: ``A_diagonal``, ``A_pairs`` and ``b`` ~ Normal(0, a width set by the parts' spreads),
and ``alpha`` = beta + 1 ~ Gamma(2, 0.5). With ``beta`` fixed, ``A_diagonal`` has a Student's t.
The weak priors on A and b are narrower normals, centred on the data's normal.

``beta`` and ``b`` fix those parameters, at one number or one for each part; zeros in the data
need a fixed ``beta``. ``diagonal`` makes A a diagonal matrix.
"""
_HYBRID_MULTINOMIAL = """Counts of up to 12 parts whose latent proportions follow the hybrid model.

Priors: ``A_diagonal``, ``A_pairs`` and ``b`` ~ Normal(0, a width set by the parts' spreads),
and ``alpha`` = beta + 1 ~ Gamma(2, 0.5). With ``beta`` fixed, ``A_diagonal`` has a Student's t.
The weak priors on A and b are narrower normals, centred on the data's normal.

``beta`` and ``b`` fix those parameters, at one number or one for each part. ``diagonal`` makes
A a diagonal matrix.
"""
_TRUNCATED_NORMAL = """A normal distribution of D - 1 parts, cut to the simplex. It takes zeros.

Before the cut, each part is a regression on the earlier ones, with coefficients ``slope`` and
residual standard deviation ``scale``. Priors, with widths set by the data's spreads:
``scale`` ~ LogNormal, ``slope`` ~ Normal and ``b`` = inv(cov) @ mu ~ Normal. A prior on ``mu``
may stand in for that on ``b``. The weak priors are narrower, and centred on the data's normal.

``diagonal`` makes ``cov`` a diagonal matrix.
"""
_EACH_ROW = "Each row would have a normaliser of its own, which is an integral over the simplex."
_REFUSALS = {
    "formula": _EACH_ROW,
    "precision": _EACH_ROW,
    "clusters": "Its density can have several modes by itself, so its clusters are not identified.",
    "gaps": "The marginal of some parts has no formula: it is an integral for each row.",
}
_CUT_CLUSTERS = {
    "clusters": "A cluster's mean before the cut may lie anywhere outside the simplex, where the "
    "data cannot tell it from its weight and spread."
}


def _traits(doc: str, refusals: dict[str, str]) -> Traits:
    return Traits(doc, refusals, takes_zeros=True)


FAMILIES = (
    Family(
        "hybrid", hybrid_model.likelihood, kind="proportions", _traits=_traits(_HYBRID, _REFUSALS)
    ),
    Family(
        "hybrid_multinomial",
        hybrid_model.likelihood,
        kind="counts",
        _traits=_traits(_HYBRID_MULTINOMIAL, _REFUSALS),
    ),
    Family(
        "truncated_normal",
        normal_model.likelihood,
        kind="proportions",
        _traits=_traits(_TRUNCATED_NORMAL, _REFUSALS | _CUT_CLUSTERS),
    ),
)
