"""The logistic normal model of independent amounts, whose logs have the variances ``omega``."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import functions
from pymc_simplex.families.logistic_normal import clusters, location, pilot
from pymc_simplex.families.logistic_normal.amounts.basis_coordinates import omega_coordinates
from pymc_simplex.families.logistic_normal.amounts.distributions import ClosedLognormal
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.families.logistic_normal.numerics.basis import interior_basis
from pymc_simplex.families.logistic_normal.numerics.quadrature import closed
from pymc_simplex.modelling.clusters import priors as cluster_priors
from pymc_simplex.modelling.clusters import search
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Values
from pymc_simplex.modelling.pilots import shared_start
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import CLUSTER, LOCATION, PRECISION
from pymc_simplex.modelling.terms.terms import Terms

_MAX_STARTS = 12


def likelihood(terms: Terms) -> Tensor:
    spec = terms.spec
    location.start_model(terms)
    variances = terms.variable(location.omega(spec.full_table))
    n_redundant = int(spec.table.n_parts == 2)  # Two omegas show only in their sum.
    if spec.n_clusters:
        terms.declare_shared(location.log_spread(spec.full_table))
        logs = terms.cluster_logs()
        terms.derived("mu", algebra.log_ratios(logs), (CLUSTER, "ratio"))
        variances = variances / terms.variable(cluster_priors.PRECISION_FACTOR)[:, None]
        terms.hints = Hints(_cluster_starts, _for_partition, _coordinates)
        parameters = location.parameters_with(terms, "omega", "precision_factor")
        terms.reporting = Reporting(parameters, _invert, n_redundant + 1)
    else:
        logs = location.declare_mean(terms)
        terms.hints = Hints(_starts, coordinates=_coordinates, multimodal=False)
        terms.reporting = Reporting(location.parameters_with(terms, "omega"), _invert, n_redundant)
    cov = algebra.basis_cov(variances, spec.table.n_parts)
    terms.derived("cov", cov, (*terms.cluster_dims, *location.MATRIX))
    terms.derived("centre", functions.softmax(logs), (*terms.cluster_dims, "part"))
    has_formula = LOCATION in spec.predictors
    mu = terms.located(logs) if has_formula else algebra.with_reference(terms.values["mu"])
    if spec.varying(PRECISION):
        variances = variances / terms.precision[..., None]
    return ClosedLognormal.dist(mu, pt.sqrt(variances))


def _invert(record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
    if not record.specification.n_clusters:
        return location.invert(parameters, logs)
    logs = algebra.with_reference(parameters["mu"]) if logs is None else logs
    return {"log_shift": cluster_priors.shift_to(record.specification.full_table, logs)}


def _starts(record: Record, rng: np.random.Generator, count: int) -> list[Values]:
    """Any group of parts that move together can be fitted as the ones with constant amounts, so
    there is a start for each of the parts whose omega could be near zero."""
    pilot.check_table(record.specification, has_free_covariance=False)
    logs, cov = pilot.logs_and_covariance(record.specification)
    start = shared_start(record, closed(logs)) | location.variables_of(logs.mean(0))
    variation = algebra.variation_of(cov)
    steadiest = np.argsort(np.log(variation + np.eye(len(variation))).sum(1))[:_MAX_STARTS]
    omegas = [np.maximum(row, row[row > 0].min() / 4) for row in variation[steadiest]]
    return [start | {"omega": omega} for omega in [interior_basis(variation), *omegas]][:count]


def _cluster_starts(record: Record, rng: np.random.Generator, count: int) -> list[Values]:
    pilot.check_table(record.specification, has_free_covariance=False)
    return search.starts(record, rng, count)


def _for_partition(record: Record, memberships: np.ndarray) -> Values:
    spec = record.specification
    means, residuals = clusters.moments_of(spec, memberships.argmax(1))
    return {
        "log_shift": cluster_priors.shift_to(spec.full_table, algebra.with_reference(means)),
        "omega": interior_basis(algebra.variation_of(clusters.ridged(spec.full_table, residuals))),
    }


def _coordinates(record: Record) -> list[Coordinates]:
    spec = record.specification
    if not spec.n_clusters:
        return omega_coordinates(record, pilot.logs_and_covariance(spec)[1])
    root = clusters.centre_and_root(spec)[1]
    return omega_coordinates(record, root @ root.T)
