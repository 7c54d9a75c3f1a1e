"""The hybrid models, for proportions and for counts, and the truncated normal."""

from dataclasses import replace

from pymc_simplex.families.hybrid import choice, hybrid_model, normal_model
from pymc_simplex.families.hybrid.numerics.density import MAX_CHAIN_PARTS
from pymc_simplex.modelling.family import Family, Traits

_OPTIONS = """
Priors: ``b`` ~ Normal(0, a width set by the parts' spreads), and ``alpha`` = beta + 1 ~
Gamma(2, 0.5). A free A has such normals on ``A_diagonal`` and ``A_pairs``, or with ``beta`` fixed
a Student's t on the first. For a concave one, -2 A has a nearly flat Wishart prior, which
``A_pivot`` and ``A_factor`` spell out. The weak priors are narrower, and centred on the
data's normal.

``beta`` and ``b`` fix those parameters, at one number or one for each part. ``diagonal`` makes A a
diagonal matrix. ``concave=True`` holds A negative semi-definite, and ``False`` leaves it free; by
default it is held wherever a free one would be slow or would diverge. A formula moves b.
"""
_HYBRID = f"""The hybrid model of Scealy and Wood (2023), for skewed proportions of up to 50 parts.
{_OPTIONS}
``likelihood`` is ``"exact"``, for up to 12 parts, or ``"conditional"``, which needs no normaliser
and which ``pm.sample`` can run. ``"auto"`` takes the first unless that would need over a minute.
Zeros in the data need a fixed ``beta``.
"""
_HYBRID_MULTINOMIAL = f"""Counts of up to 12 parts whose latent proportions follow the hybrid model.
{_OPTIONS}"""
_TRUNCATED_NORMAL = """A normal distribution of D - 1 parts, cut to the simplex. It takes zeros.

Before the cut, each part is a regression on the earlier ones, with coefficients ``slope`` and
residual standard deviation ``scale``. Priors, with widths set by the data's spreads:
``scale`` ~ LogNormal, ``slope`` ~ Normal and ``b`` = inv(cov) @ mu ~ Normal. A prior on ``mu``
may stand in for that on ``b``. With over five parts and no such prior stated, the precision matrix
has the Wishart prior of a concave ``hybrid`` instead. The weak priors are narrower, and centred on
the data's normal.

``diagonal`` makes ``cov`` a diagonal matrix.
"""
_REFUSALS = {
    "precision": "Its spread is a matrix and a power for each part, and no one factor scales both.",
    "clusters": "Its density can have several modes by itself, so its clusters are not identified.",
    "gaps": "The marginal of some parts has no formula: it is an integral for each row.",
}
_OF_NORMAL = {
    "formula": 'It is the model "hybrid" with beta=0 and concave=True, which takes a formula.',
    "clusters": "A cluster's mean before the cut may lie anywhere outside the simplex, where the "
    "data cannot tell it from its weight and spread.",
}
_MEANINGS = {
    "coef": "what one unit of a term adds to the log-density, times a part's share",
    "A": "the quadratic term of the log-density, in all parts but the last",
    "b": "the linear term of the log-density",
    "beta": "each part's power in the density: below 0, it is often near zero",
    "alpha": "beta plus one",
    "A_diagonal": "the diagonal of A",
    "A_pairs": "the other entries of A",
}
_MEANINGS_OF_NORMAL = _MEANINGS | {
    "mu": "the normal's mean, before it is cut to the simplex",
    "cov": "the normal's covariance, before the cut",
    "scale": "a part's standard deviation given the earlier parts, before the cut",
    "slope": "a part's regression coefficient on an earlier part, before the cut",
}
_TRAITS = Traits(
    meanings=_MEANINGS,
    answers=("beta", "b", "A"),
    refusals=_REFUSALS,
    takes_zeros=True,
    max_parts=MAX_CHAIN_PARTS,
    no_fold_changes="The hybrid model's coefficients move b, and are no log fold changes. See "
    "Fit.effects for the changes in its mean shares.",
    choose=choice.choose,
)

FAMILIES = (
    Family(
        "hybrid", hybrid_model.likelihood, kind="proportions", _traits=replace(_TRAITS, doc=_HYBRID)
    ),
    Family(
        "hybrid_multinomial",
        hybrid_model.likelihood,
        kind="counts",
        _traits=replace(_TRAITS, doc=_HYBRID_MULTINOMIAL),
    ),
    Family(
        "truncated_normal",
        normal_model.likelihood,
        kind="proportions",
        _traits=Traits(
            _TRUNCATED_NORMAL,
            _REFUSALS | _OF_NORMAL,
            takes_zeros=True,
            meanings=_MEANINGS_OF_NORMAL,
            answers=("mu", "cov"),
        ),
    ),
)
