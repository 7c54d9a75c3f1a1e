"""The flexible family's ten models, and their limit of infinite precision, the multinomial."""

from functools import partial

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.families.flexible import mixture, model
from pymc_simplex.modelling.family import MEAN_SHARE, Family, Traits
from pymc_simplex.modelling.hints import Hints, Values
from pymc_simplex.modelling.pilots import group_variables, shared_start
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.columns.parts import MAX_PARTS, MAX_PARTS_OF_WIDE_MODELS
from pymc_simplex.tables.table import Kind, rough_proportions

_DIRICHLET = """
Priors: the mean ``mu`` ~ Dirichlet(1) and the precision ``phi`` ~ Gamma(1e-4, 1e-4).
A prior on ``alpha`` may stand in for both.

With ``clusters``: ``weights`` ~ Dirichlet(2). Each ``mu`` is the table's mean, moved by a normal
``log_shift`` that is twice as wide as the rows lie. Each ``phi`` is an exponential ``typical_phi``
times the cluster's ``precision_factor`` ~ Gamma(2, 2), unless ``phi`` is given a prior.
"""
_MEAN_AND_PRECISION = """
Priors: ``mu`` ~ Dirichlet(1), ``phi`` ~ Gamma(1e-4, 1e-4), ``w`` ~ Uniform(0, 1) and
``{weights}`` ~ Dirichlet(1) (Ascari, 2019, section 3.3.2).
Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.
"""
_SHARES_AND_TOTALS = """
Priors: ``{weights}``, ``alpha_share`` and ``tau_share`` ~ Dirichlet(1); ``alpha_total`` and
``tau_total`` ~ HalfCauchy(1000) (after Ascari, 2019, section 6.5).
Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.
"""
_INDEPENDENT = """
``independent=True`` takes ``p`` as the outer product of ``p_label`` with itself.
"""
_MULTINOMIAL = """The multinomial model: counts that vary only by sampling.

Prior: the proportions ``mu`` ~ Dirichlet(1).

With ``clusters``: ``weights`` ~ Dirichlet(2). Each ``mu`` is the table's mean, moved by a normal
``log_shift`` that is twice as wide as the rows lie.
"""
_IS_A_MIXTURE = (
    "It is a mixture with a cluster for each part or pair already, and a mixture of those could "
    "not be told from one whose own clusters differ."
)
_MEANINGS = {
    "alpha": "each part's concentration, before any cluster's shift",
    "phi": "the precision: the sum of a cluster's concentrations",
    "tau": "what a cluster adds to the concentration of its own part",
    "p": "each cluster's share of the rows, by the parts that it raises",
    "p_label": "the chance that a part is one of a cluster's two",
    "w": "how far apart the clusters lie, from 0 to the most that the mean allows",
    "w_tilde": "the shifts' share of the precision",
    "alpha_share": "each part's share of alpha",
    "alpha_total": "the sum of alpha",
    "tau_share": "each part's share of tau",
    "tau_total": "the sum of tau",
}


def _family(name: str, title: str, variant: mixture.Variant, kind: Kind) -> Family:
    doc = f"The {title} model, for {kind}.\n"
    if variant.order == 0:
        max_parts = MAX_PARTS_OF_WIDE_MODELS if kind == "counts" else MAX_PARTS
        meanings = _MEANINGS | {"alpha": "each part's concentration: its mean share times phi"}
        traits = Traits(doc + _DIRICHLET, max_parts=max_parts, meanings=meanings)
        return Family(name, partial(model.likelihood, variant), kind=kind, _traits=traits)
    priors = _SHARES_AND_TOTALS if variant.extended else _MEAN_AND_PRECISION
    if variant.order == 1:
        likelihood = model.likelihood
        doc = doc + priors.format(weights="p")
    else:
        likelihood = model.double_likelihood
        doc = doc + priors.format(weights="weights")
        doc += _INDEPENDENT
    shares = MEAN_SHARE if variant.extended else "mu"
    sizes = ("p",) if variant.order == 1 else ("weights", "p_label")
    traits = Traits(
        doc,
        refusals={"clusters": _IS_A_MIXTURE},
        has_clusters=True,
        meanings=_MEANINGS,
        answers=(shares, *sizes),
    )
    return Family(name, partial(likelihood, variant), kind=kind, _traits=traits)


def _multinomial(terms: Terms) -> Tensor:
    if not terms.spec.n_clusters:
        spreads = group_variables(terms.spec)
        terms.hints = Hints(starts=_pooled_shares, fixed_in_search=spreads, multimodal=False)
    return pm.Multinomial.dist(terms.totals, terms.shares)


def _pooled_shares(record: Record, rng: np.random.Generator, count: int) -> list[Values]:
    totals = record.table.values.sum(0) + 1
    return [shared_start(record, rough_proportions(record.table)) | {"mu": totals / totals.sum()}]


_NO_PRECISION = {"precision": "Its mean fixes its variance, so it has no precision to move."}

FAMILIES = (
    _family("dirichlet", "Dirichlet", mixture.DIRICHLET, "proportions"),
    _family("fd", "flexible Dirichlet", mixture.FLEXIBLE, "proportions"),
    _family("efd", "extended flexible Dirichlet", mixture.EXTENDED, "proportions"),
    _family("dfd", "double flexible Dirichlet", mixture.DOUBLE, "proportions"),
    _family("edfd", "extended double flexible Dirichlet", mixture.EXTENDED_DOUBLE, "proportions"),
    _family("dm", "Dirichlet-multinomial", mixture.DIRICHLET, "counts"),
    _family("fdm", "flexible Dirichlet-multinomial", mixture.FLEXIBLE, "counts"),
    _family("efdm", "extended flexible Dirichlet-multinomial", mixture.EXTENDED, "counts"),
    _family("dfdm", "double flexible Dirichlet-multinomial", mixture.DOUBLE, "counts"),
    _family(
        "edfdm", "extended double flexible Dirichlet-multinomial", mixture.EXTENDED_DOUBLE, "counts"
    ),
    Family("multinomial", _multinomial, kind="counts", _traits=Traits(_MULTINOMIAL, _NO_PRECISION)),
)
