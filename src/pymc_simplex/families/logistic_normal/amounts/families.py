"""The models of independent lognormal amounts: each part has its own spreads, pooled by a prior."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.remedies import argument
from pymc_simplex.distributions import functions
from pymc_simplex.families.logistic_normal import location, pilot
from pymc_simplex.families.logistic_normal.amounts.distributions import (
    MAX_PARTS,
    ClosedLognormal,
    LognormalMultinomial,
)
from pymc_simplex.families.logistic_normal.numerics.quadrature import closed
from pymc_simplex.modelling.clusters import priors as cluster_priors
from pymc_simplex.modelling.clusters import search
from pymc_simplex.modelling.family import Family, Traits
from pymc_simplex.modelling.hints import Coordinates, Hints, IndependentParts, Reporting, Values
from pymc_simplex.modelling.pilots import group_variables, shared_start
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import CLUSTER, LOCATION, PRECISION
from pymc_simplex.modelling.terms.spreads import PooledSpread, abundance_of
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.table import rough_proportions

MAX_CELLS = 5_000_000
_SIGMA_SCALE = 1.0
_LEAST_ROUGH_SD = 1e-6

_PRIORS = """
Priors: the mean of the centred log amounts, ``clr_mean`` ~ zero-sum Normal(0, 5), whose scale
doubles until it covers the table. The logs' standard deviations have ``log(sigma) =
log(typical_sigma) + sigma_trend * abundance + sigma_spread * sigma_offset``, where ``abundance``
holds the centred logs of the table's mean shares, and ``typical_sigma`` ~ HalfStudentT(3, 1),
``sigma_trend`` ~ StudentT(3, 0, 0.2), ``sigma_spread`` ~ HalfNormal(0.7) and ``sigma_offset`` ~
Normal(0, 1). Each part has its own spread of group effects too, pooled in the same way.

The covariates of ``formula`` move the mean log amounts, so a coefficient is a log fold change. The
factor of ``precision`` divides ``sigma ** 2``.

With ``clusters``: ``weights`` ~ Dirichlet(2). Each centre is the table's mean, moved by a normal
``log_shift`` that is twice as wide as the rows lie. A cluster's ``precision_factor`` ~ Gamma(2, 2)
divides ``sigma ** 2``.
"""


def _residual(spec: Specification) -> PooledSpread:
    return PooledSpread("sigma", _SIGMA_SCALE, abundance_of(spec.full_table))


def _likelihood(terms: Terms) -> Tensor:
    spec = terms.spec
    spec.check_cells(MAX_CELLS, ("pool rare parts with " + argument(min_prevalence=0.1)))
    terms.declare_shared(location.log_spread(spec.full_table))
    sigma = terms.pooled(_residual(spec))
    parameters = ["sigma"]
    if spec.n_clusters:
        logs = terms.cluster_logs()
        logs = terms.derived("clr_mean", logs, (CLUSTER, "part"))
        sigma = sigma / pt.sqrt(terms.variable(cluster_priors.PRECISION_FACTOR))[:, None]
        parameters.append("precision_factor")
    else:
        logs = terms.variable(location.clr_mean(spec.full_table))
    terms.derived("centre", functions.softmax(logs), (*terms.cluster_dims, "part"))
    if spec.varying(PRECISION):
        sigma = sigma / pt.sqrt(terms.precision)[..., None]
    if LOCATION not in spec.predictors:
        parameters.insert(0, "clr_mean")
    terms.hints = _hints(spec)
    n_redundant = PooledSpread.N_HYPERPARAMETERS + (spec.n_clusters > 0) + (spec.table.n_parts == 2)
    terms.reporting = Reporting(parameters, _invert, n_redundant)
    if spec.table.kind == "counts":
        return LognormalMultinomial.dist(terms.totals, terms.located(logs), sigma)
    return ClosedLognormal.dist(terms.located(logs), sigma)


def _hints(spec: Specification) -> Hints:
    residual = _residual(spec)
    spreads = [residual.spread, *group_variables(spec)]
    if spec.n_clusters:
        return Hints(for_partition=_for_partition, fixed_in_search=spreads)
    parts = None if spec.varying(PRECISION) else IndependentParts("clr_mean", residual)
    return Hints(
        _starts,
        coordinates=_coordinates,
        fixed_in_search=spreads,
        multimodal=False,
        independent_parts=parts,
    )


def _invert(record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
    spec = record.specification
    logs = parameters["clr_mean"] if logs is None else logs
    values = _residual(spec).invert(parameters["sigma"])
    if spec.n_clusters:
        return values | {"log_shift": cluster_priors.shift_to(spec.full_table, logs)}
    return values | {"clr_mean": logs - logs.mean()}


def _rough_sds(residuals: np.ndarray) -> np.ndarray:
    centred = residuals - residuals.mean(1, keepdims=True)
    return np.sqrt((centred**2).mean(0) + (centred**2).mean() / 4 + _LEAST_ROUGH_SD**2)


def _rough_spreads(spec: Specification, residuals: np.ndarray) -> Values:
    return _residual(spec).invert(_rough_sds(residuals))


def _starts(record: Record, rng: np.random.Generator, count: int) -> list[Values]:
    spec = record.specification
    logs = np.log(rough_proportions(spec.table))
    logs -= logs.mean(1, keepdims=True)
    start = shared_start(record, closed(logs)) | {"clr_mean": logs.mean(0)}
    return [start | _rough_spreads(spec, pilot.residuals_of(spec, logs))]


def _coordinates(record: Record) -> list[Coordinates]:
    spec = record.specification
    table = spec.table
    residual = _residual(spec)
    if residual.offset in spec.priors:
        return []
    logs = np.log(rough_proportions(table))
    sds = _rough_sds(pilot.residuals_of(spec, logs))
    noise = 1 / (table.values + 0.5) if table.kind == "counts" else np.zeros(logs.shape)
    reliability = (table.values > 0) * (1 - noise.mean(0) / sds**2).clip(0, 1)
    # The offsets and any group effects take much of what the rows say of a spread.
    share = (1 - 1 / table.n_parts) ** 2 / (1 + len(spec.effects))
    return [residual.coordinates(np.log(sds), share * (reliability**2).sum(0))]


def _for_partition(record: Record, memberships: np.ndarray) -> Values:
    spec = record.specification
    logs = np.log(rough_proportions(cluster_priors.sample_of(spec.table)))
    means = memberships.T @ logs / (memberships.sum(0)[:, None] + 1e-9)
    spreads = _rough_spreads(spec, logs - memberships @ means)
    return search.shifts_for(record, memberships) | spreads


_MEANINGS = {
    "centre": "the typical composition: the closed geometric mean of the shares",
    "clr_mean": "the mean of each part's centred log amount",
    "sigma": "the standard deviation of each part's log amount",
}


def _traits(doc: str) -> Traits:
    return Traits(
        doc + _PRIORS,
        max_parts=MAX_PARTS,
        has_spread_per_part=True,
        has_group_spread_per_part=True,
        meanings=_MEANINGS,
        answers=("centre",),
    )


_OF_PROPORTIONS = """The shares of independent lognormal amounts: the model for fold changes.
"""
_OF_COUNTS = """Multinomial counts of independent lognormal amounts: the model for fold changes.
"""
FAMILIES = (
    Family("lognormal", _likelihood, kind="proportions", _traits=_traits(_OF_PROPORTIONS)),
    Family("lognormal_multinomial", _likelihood, kind="counts", _traits=_traits(_OF_COUNTS)),
)
