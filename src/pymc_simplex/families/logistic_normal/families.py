"""The logistic normal models: with any covariance or an independent basis, and for counts."""

from dataclasses import replace
from functools import partial

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.wording import counted
from pymc_simplex.distributions.law import Law
from pymc_simplex.families.logistic_normal import clusters, count_model, location, pilot
from pymc_simplex.families.logistic_normal.amounts import basis_model
from pymc_simplex.families.logistic_normal.covariance import FreeCovariance
from pymc_simplex.families.logistic_normal.distribution import with_factor
from pymc_simplex.families.logistic_normal.numerics.quadrature import closed
from pymc_simplex.families.logistic_normal.student.distribution import (
    LogisticT,
    WithPrecisionFactor,
)
from pymc_simplex.modelling.family import Family, Traits
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Values
from pymc_simplex.modelling.pilots import shared_start
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.terms import Terms

_LOGISTIC_NORMAL = """The logistic normal model, for proportions: log-ratios with any covariance.

Priors: the mean of the centred logs, ``clr_mean`` ~ zero-sum Normal(0, 5), for which a prior
on ``mu`` may stand in. The inverse of ``cov`` is Wishart with D + 1 degrees of freedom, around
that of an independent basis with variances ``omega`` ~ Gamma(0.5, 0.125). The Wishart's pieces
are ``bartlett_diagonal`` ~ ChiSquared(3, ..., D + 1) and ``bartlett_lower`` ~ Normal(0, 1).
The scales of ``clr_mean`` and ``omega`` double until they cover the table's logs.

The location is the centre, and the factor of ``precision`` divides ``cov``.

With ``clusters``: ``weights`` ~ Dirichlet(2), and each ``mu`` is normal around the table's mean,
twice as wide as the table. Each cluster's inverse covariance is Wishart with 2 D degrees of
freedom, around that of ``typical_cov`` times its ``precision_factor`` ~ Gamma(2, 2).
``typical_cov`` has the prior above.
"""
_LOGISTIC_T = """The logistic normal with Student's tails, for proportions with some odd rows.

The degrees of freedom are ``nu`` ~ Gamma(2, 0.1) (Juarez and Steel, 2010), and any clusters share
them. ``cov`` is the scale matrix. It and the location have the priors of ``logistic_normal``.

The location is the centre, and the factor of ``precision`` divides ``cov``.
"""
_BASIS_INDEPENDENT = """The logistic normal of independent amounts.

Its covariance is ``diag(omega[:-1]) + omega[-1]``.

Priors: each log-amount's variance ``omega`` ~ Gamma(0.5, 0.125), and the mean of the centred
logs, ``clr_mean`` ~ zero-sum Normal(0, 5), for which a prior on ``mu`` may stand in. Both
scales double until they cover the table's logs.

The location is the centre, and the factor of ``precision`` divides ``cov``.

With ``clusters``: ``weights`` ~ Dirichlet(2). Each centre is the table's mean, moved by a normal
``log_shift`` that is twice as wide as the rows lie. A cluster's ``precision_factor`` ~ Gamma(2, 2)
divides ``cov``.
"""
_MULTINOMIAL = """Multinomial counts of logistic normal proportions. Zeros need no treatment.

The priors are those of ``logistic_normal``: ``clr_mean`` or ``mu``, ``omega``,
``bartlett_diagonal`` and ``bartlett_lower``. Each row has latent ``proportions``, which follow
from its whitened log-ratios, ``row_offset`` ~ Normal(0, 1). A fit's pointwise log-likelihood
has them integrated out, so its LOO compares with that of the other count models.

The location is the centre, and the factor of ``precision`` divides ``cov``.
"""
_LATENT_ROWS = {
    "clusters": "Each row's latent proportions are sampled, and would have to jump between the "
    "clusters, which no gradient leads them to do."
}


def _likelihood(terms: Terms) -> Tensor:
    location.start_model(terms)
    if terms.spec.n_clusters:
        return clusters.likelihood(terms)
    n_parts = terms.spec.table.n_parts
    terms.variable(location.omega(terms.spec.full_table), auxiliary=True)
    logs = location.declare_mean(terms)
    covariance = FreeCovariance(np.arange(n_parts))
    cov = covariance.declare(terms)
    terms.hints = Hints(
        starts=partial(_starts, covariance),
        coordinates=partial(_coordinates, covariance),
        multimodal=False,
    )
    parameters = location.parameters_with(terms, "cov")
    terms.reporting = Reporting(parameters, covariance.invert, n_parts, _no_maximum)
    return with_factor(location.row_means(terms, logs), cov, terms.precision)


def _with_student_tails(terms: Terms) -> Tensor:
    normal = Law.of(_likelihood(terms)).parameters
    nu = terms.variable(Variable("nu", Prior.of("Gamma", 2, 0.1), "positive"))
    parameters = (*(terms.reporting.parameters or ()), "nu")
    terms.reporting = replace(terms.reporting, parameters=parameters)
    return (LogisticT if len(normal) == 2 else WithPrecisionFactor).dist(nu, *normal)


def _starts(
    covariance: FreeCovariance, record: Record, rng: np.random.Generator, count: int
) -> list[Values]:
    pilot.check_table(record.specification, has_free_covariance=True)
    logs, cov = pilot.logs_and_covariance(record.specification)
    start = shared_start(record, closed(logs)) | location.variables_of(logs.mean(0))
    return [start | covariance.variables_of(cov)]


def _coordinates(covariance: FreeCovariance, record: Record) -> list[Coordinates]:
    cov = pilot.logs_and_covariance(record.specification)[1]
    return covariance.coordinates(record, cov, np.ones(len(cov), bool))


def _no_maximum(record: Record, values: Values) -> str | None:
    needed = pilot.rows_for_covariance(record.specification)
    if record.table.n_rows >= needed:
        return None
    rows = counted(record.table.n_rows, "row")
    return f"The covariance takes at least {needed} rows to estimate, not {rows}."


_MEANINGS = {
    "centre": "the typical composition: the closed geometric mean of the shares",
    "clr_mean": "the mean of each part's centred log",
    "mu": "the mean of each log-ratio to the last part",
    "cov": "the covariance of the log-ratios, or their scale matrix under Student's tails",
    "omega": "the variance of each part's log amount",
    "nu": "the degrees of freedom: the fewer, the heavier the tails",
}
_traits = partial(Traits, has_spread_per_part=True, meanings=_MEANINGS, answers=("centre",))
FAMILIES = (
    Family(
        "logistic_normal",
        _likelihood,
        kind="proportions",
        _traits=_traits(_LOGISTIC_NORMAL, has_free_covariance=True),
    ),
    Family(
        "logistic_t",
        _with_student_tails,
        kind="proportions",
        _traits=_traits(_LOGISTIC_T, has_free_covariance=True),
    ),
    Family(
        "basis_independent",
        basis_model.likelihood,
        kind="proportions",
        _traits=_traits(_BASIS_INDEPENDENT),
    ),
    Family(
        "logistic_normal_multinomial",
        count_model.likelihood,
        kind="counts",
        _traits=_traits(_MULTINOMIAL, _LATENT_ROWS, has_free_covariance=True),
    ),
)
