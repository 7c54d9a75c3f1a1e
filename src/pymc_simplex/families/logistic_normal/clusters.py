"""Free clusters of logistic normals, whose covariances are pooled.

The inverse of a cluster's ``cov`` is Wishart, with 2 D degrees of freedom, around the inverse of
``typical_cov`` times the cluster's ``precision_factor``. ``typical_cov`` has the prior of a single
logistic normal's covariance. Both Wisharts are stated by Bartlett's decomposition, as in
``covariance``.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import triangular
from pymc_simplex.families.logistic_normal import covariance, location, pilot
from pymc_simplex.families.logistic_normal.amounts.basis_coordinates import omega_coordinates
from pymc_simplex.families.logistic_normal.covariance import pieces_of, triangle_of
from pymc_simplex.families.logistic_normal.distribution import with_factor
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.modelling.clusters import partitions, priors, search
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Tensors, Values
from pymc_simplex.modelling.pilots import once
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import CLUSTER
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.table import Table, rough_proportions

_FLOOR = 0.01  # The least basis variance omega, over the variance between neighbouring rows.
_TYPICAL, _OWN = covariance.BARTLETT, ("cluster_diagonal", "cluster_lower")


def likelihood(terms: Terms) -> Tensor:
    spec = terms.spec
    full_table = terms.spec.full_table
    n_parts = full_table.n_parts
    size = full_table.n_parts - 1
    terms.declare_shared(location.log_spread(full_table))
    covariance.add_axes(terms)
    ratios = algebra.log_ratios(np.log(rough_proportions(priors.sample_of(full_table))))
    spread = priors.WIDENING**2 * ridged(full_table, ratios - ratios.mean(0))
    mu = Variable("mu", Prior.of("MvNormal", ratios.mean(0), spread), dims=(CLUSTER, "ratio"))
    logs = algebra.with_reference(terms.variable(mu))
    pooling = [
        priors.PRECISION_FACTOR,
        location.omega(full_table),
        *covariance.bartlett_variables(_TYPICAL, size, n_parts + 1),
    ]
    own = covariance.bartlett_variables(_OWN, size, _degrees(full_table), (CLUSTER,))
    own = [replace(each, is_lower_level=True) for each in own]
    cov, typical_cov = _covariances(full_table, terms.declare([*pooling, *own], auxiliary=True))
    cov = terms.derived("cov", cov, (CLUSTER, *location.MATRIX))
    terms.derived("typical_cov", typical_cov, location.MATRIX, auxiliary=True)
    rows_each = max(Hints.rows_each, n_parts + 1)
    terms.hints = Hints(_starts, _for_partition, _coordinates, rows_each=rows_each)
    terms.reporting = Reporting(
        parameters=location.parameters_with(terms, "cov"),
        invert=_invert,
        n_redundant=spec.n_clusters + n_parts + size * n_parts // 2,
        no_maximum=_no_maximum,
    )
    return with_factor(location.row_means(terms, logs), cov, terms.precision)


def _degrees(table: Table) -> int:
    return 2 * table.n_parts


@once
def _finest_variances(full_table: Table) -> np.ndarray:
    """For each part, the least variance of a log-ratio with it between neighbouring rows."""
    logs = np.log(rough_proportions(priors.sample_of(full_table)))
    steps = partitions.neighbour_differences(logs - logs.mean(1, keepdims=True))
    squares = np.ma.masked_less((steps[:, :, None] - steps[:, None, :]) ** 2, 1e-20)
    return np.ma.filled(np.ma.median(squares, 0).min(1) / 2, 1.0)


def _least_variation(cov: np.ndarray) -> np.ndarray:
    """For each part, the least variance of a log-ratio with it."""
    variation = algebra.variation_of(cov)
    return np.where(np.eye(len(variation), dtype=bool), np.inf, variation).min(1).clip(0)


def ridged(full_table: Table, residuals: np.ndarray) -> np.ndarray:
    """The covariance of residual log-ratios, with one more row's worth of independent noise."""
    cov = residuals.T @ residuals / len(residuals)
    least = _least_variation(cov) + _FLOOR * _finest_variances(full_table)
    return cov + algebra.basis_cov(least, full_table.n_parts) * len(cov) / len(residuals)


def _floored(full_table: Table, omega: Tensor) -> Tensor:
    """The floor keeps the posterior proper where rounding has left ties."""
    return (omega + _FLOOR * _finest_variances(full_table)) * (full_table.n_parts + 1.0)


def _covariances(full_table: Table, values: Tensors) -> list[Tensor]:
    """Each cluster's, and the typical one."""
    size = full_table.n_parts - 1
    basis = algebra.basis_roots(_floored(full_table, values["omega"]), full_table.n_parts)[1]
    typical = pt.matmul(triangle_of(values, _TYPICAL, size), basis)
    scale = pt.sqrt(values["precision_factor"] / float(_degrees(full_table)))[..., None, None]
    own = pt.matmul(triangle_of(values, _OWN, size), typical[..., None, :, :]) * scale
    roots = (algebra.lower_inverse(each, size) for each in (own, typical))
    return [pt.matmul(root, root.mT) for root in roots]


def _variables_of(full_table: Table, cov: np.ndarray) -> Values:
    typical = cov.mean(0)
    size = full_table.n_parts - 1
    omega = _least_variation(typical) / 2
    root = np.linalg.cholesky(typical)
    basis = np.linalg.cholesky(algebra.basis_cov(_floored(full_table, omega), full_table.n_parts))
    own = np.linalg.solve(np.linalg.cholesky(cov), root[None]) * np.sqrt(_degrees(full_table))
    pieces = pieces_of(np.linalg.solve(root, basis), _TYPICAL, size) | pieces_of(own, _OWN, size)
    return {"omega": omega, "precision_factor": np.ones(len(cov)), **pieces}


def _invert(record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
    algebra.check_covariance(parameters["cov"])
    mu = parameters["mu"] if logs is None else algebra.log_ratios(logs)
    return {"mu": mu} | _variables_of(record.specification.full_table, parameters["cov"])


def moments_of(spec: Specification, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mean log-ratios, and the sampled rows' residuals."""
    ratios = algebra.log_ratios(np.log(search.rough_rows(spec)))
    hard = np.eye(spec.n_clusters)[labels]
    means = (hard.T @ ratios + 1e-6 * ratios.mean(0)) / (hard.sum(0)[:, None] + 1e-6)
    return means, ratios - means[labels]


def _starts(record: Record, rng: np.random.Generator, count: int) -> list[Values]:
    pilot.check_table(record.specification, has_free_covariance=True)
    return search.starts(record, rng, count)


def _for_partition(record: Record, memberships: np.ndarray) -> Values:
    spec = record.specification
    labels = memberships.argmax(1)
    means, residuals = moments_of(spec, labels)
    pooled = ridged(spec.full_table, residuals)
    df = _degrees(spec.full_table)
    factors = search.precision_factors(residuals, memberships)
    each = ((residuals[labels == k], pooled / factor) for k, factor in enumerate(factors))
    cov = np.array([(r.T @ r + df * guess) / (len(r) + df) for r, guess in each])
    return {"mu": means} | _variables_of(spec.full_table, cov)


def _no_maximum(record: Record, values: Values) -> str | None:
    full_table = record.specification.full_table
    if np.isfinite(values["cov"]).all():
        finest = np.linalg.cholesky(
            algebra.basis_cov(_finest_variances(full_table), full_table.n_parts)
        )
        whitener = np.linalg.inv(finest)
        if np.linalg.eigvalsh(whitener @ values["cov"] @ whitener.T).min() > search.LEAST_SPREAD**2:
            return None
    return search.collapse(record)


@once
def centre_and_root(spec: Specification) -> tuple[np.ndarray, np.ndarray]:
    """The mean log-ratios, and a root of a rough covariance within the clusters. They set the units
    in which the sampler moves."""
    means, residuals = moments_of(spec, search.rough_partition(spec))
    return means.mean(0), np.linalg.cholesky(ridged(spec.full_table, residuals))


def _covariance_at(
    free: Tensor, unit: np.ndarray, prior_root: Tensor, names: Sequence[str]
) -> tuple[Tensor, Tensors, Tensor]:
    """A covariance, its Bartlett pieces around ``prior_root``, and the log-determinant of the map.
    The coordinates are log(D) / 2 and L of its LDL decomposition, relative to the root ``unit``."""
    size = len(unit)
    logs = free[..., :size]
    lower = algebra.triangle(np.ones(logs.type.shape), free[..., size:], size)
    root = pt.matmul(unit, lower * pt.exp(logs)[..., None, :])
    pieces = pieces_of(pt.matmul(algebra.lower_inverse(root, size), prior_root), names, size)
    places = np.arange(size)
    stretch = pt.log(algebra.diagonal(prior_root, size)) * (size + 1.0 - places)
    return pt.matmul(root, root.mT), pieces, pt.sum(stretch - logs * (places + 2.0))


def _coordinates_of(cov: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The inverse of ``_covariance_at``."""
    relative = np.linalg.inv(unit) @ np.linalg.cholesky(cov)
    scales = algebra.diagonal(relative, len(unit))
    below = np.tril_indices(len(unit), -1)
    lower = relative / scales[..., None, :]
    return np.concatenate([np.log(scales), lower[..., below[0], below[1]]], -1)


def _coordinates(record: Record) -> list[Coordinates]:
    """The sampler moves in the covariances themselves, which the data fix one by one."""
    spec = record.specification
    full_table = record.specification.full_table
    size = record.table.n_parts - 1
    typical = _TYPICAL[:size]
    own = ("mu", *_OWN[:size])
    if not all(record.variables[name].fills_domain for name in ("omega", *typical, *own)):
        return []
    centre, unit = centre_and_root(spec)
    n_entries = size * (size + 1) // 2

    def to_typical(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
        basis = algebra.basis_roots(_floored(full_table, others["omega"]), size + 1)[0]
        cov, pieces, log_jacobian = _covariance_at(free, unit, basis, _TYPICAL)
        return pieces | {"typical_cov": cov}, log_jacobian

    def of_typical(values: Values) -> np.ndarray:
        return _coordinates_of(values["typical_cov"], unit)

    def to_own(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
        free = free.reshape((spec.n_clusters, size + n_entries))
        scale = pt.sqrt(float(_degrees(full_table)) / others["precision_factor"])
        around = triangular.cholesky(others["typical_cov"]) * scale[:, None, None]
        cov, pieces, log_jacobian = _covariance_at(free[:, size:], unit, around, _OWN)
        return pieces | {"cov": cov, "mu": centre + pt.dot(free[:, :size], unit.T)}, log_jacobian

    def of_own(values: Values) -> np.ndarray:
        means = np.linalg.solve(unit, (values["mu"] - centre).T).T
        return np.hstack([means, _coordinates_of(values["cov"], unit)]).ravel()

    return [
        *omega_coordinates(record, unit @ unit.T),
        Coordinates(typical, n_entries, to_typical, of_typical),
        Coordinates(own, spec.n_clusters * (size + n_entries), to_own, of_own, by_cluster=True),
    ]
