"""Free clusters of logistic normals, whose covariances are pooled.

The inverse of a cluster's ``cov`` is Wishart, with 2 D degrees of freedom, around the inverse of
``typical_cov`` times the cluster's ``precision_factor``. ``typical_cov`` has the prior of a single
logistic normal's covariance. Both Wisharts are stated by Bartlett's decomposition, as in
``covariance``.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.table import Table
from pymc_simplex.families.logistic_normal import algebra
from pymc_simplex.families.logistic_normal.censoring import CensoringRule
from pymc_simplex.families.logistic_normal.coordinates import OmegaCoordinates
from pymc_simplex.families.logistic_normal.gaps import HALF_LOG_2PI
from pymc_simplex.families.logistic_normal.properties import LogisticNormalMixtureProperties
from pymc_simplex.modelling import functions, partitions, triangular
from pymc_simplex.modelling.clusters import FACTOR_PRIOR, ClusterBuilder
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.record import CLUSTER
from pymc_simplex.modelling.variable import Variable

_WIDENING = 2.0  # The prior on the clusters' means is this much wider than the rows lie.
_FLOOR = 0.01  # The least basis variance omega, over the variance between neighbouring rows.
_TYPICAL, _OWN = ("bartlett_diagonal", "bartlett_lower"), ("cluster_diagonal", "cluster_lower")
_MATRIX = ("ratio", "other_ratio")


class LogisticNormalMixture(ClusterBuilder):
    cluster_parameters, regression_parameters = ("mu", "cov"), ("cov",)

    def __init__(self, table: Table, *others: Any, **options: Any) -> None:
        self.size, self.df = table.n_parts - 1, 2 * table.n_parts
        super().__init__(table, *others, **options)
        self.rows_each = max(self.rows_each, table.n_parts + 1)
        hidden = ("omega", "precision_factor", "typical_cov", *_TYPICAL, *_OWN)
        self.auxiliary = (*self.auxiliary, *hidden)
        dims = {"cov": (CLUSTER, *_MATRIX), "typical_cov": _MATRIX, "centre": (CLUSTER, "part")}
        self.derived_dims = {**self.derived_dims, **dims}
        if self._single.approximation is not None:
            self.approximation = CensoringRule(self._replaced())

    def parameters_each(self, n_parts: int) -> int:
        return (n_parts - 1) * (n_parts + 2) // 2

    def work(self, fineness: int) -> int:
        return len(self.clusters) * self.component.work(fineness)

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        return self._single.extra_coords() | super().extra_coords()

    @cached_property
    def _finest_variances(self) -> np.ndarray:
        """For each part, the least variance of a log-ratio with it between neighbouring rows."""
        logs = np.log(self.prior_rows)
        steps = partitions.neighbour_differences(logs - logs.mean(1, keepdims=True))
        squares = np.ma.masked_less((steps[:, :, None] - steps[:, None, :]) ** 2, 1e-20)
        return np.ma.filled(np.ma.median(squares, 0).min(1) / 2, 1.0)

    def declare(self) -> list[Variable]:
        ratios, single = algebra.log_ratios(np.log(self.prior_rows)), self._single.variables
        spread = _WIDENING**2 * self._ridged(ratios - ratios.mean(0))
        squares = Prior.of("ChiSquared", self.df - self.size + 1 + np.arange(self.size))
        own = [
            Variable(_OWN[0], squares, "positive", (CLUSTER, "axis")),
            Variable(_OWN[1], Prior.of("Normal", 0, 1), "real", (CLUSTER, "axis_pair")),
        ]
        return [
            *super().declare(),
            Variable("mu", Prior.of("MvNormal", ratios.mean(0), spread), dims=(CLUSTER, "ratio")),
            Variable("precision_factor", FACTOR_PRIOR, "positive", (CLUSTER,)),
            *(single[name] for name in ("omega", *self._named(_TYPICAL))),
            *self._named(own),
        ]

    def _named(self, pair: Sequence[Any]) -> tuple[Any, ...]:
        """With two parts, a triangle has nothing below its diagonal."""
        return tuple(pair[: self.size])

    def _ridged(self, residuals: np.ndarray) -> np.ndarray:
        """The covariance of residual log-ratios, with one more row's worth of independent noise."""
        cov = residuals.T @ residuals / len(residuals)
        least = _least_variation(cov) + _FLOOR * self._finest_variances
        return cov + algebra.basis_cov(least, self.size + 1) * self.size / len(residuals)

    def _basis_roots(self, omega: Tensor) -> tuple[Tensor, Tensor]:
        """The floor keeps the posterior proper where rounding has left ties."""
        floored = omega + _FLOOR * self._finest_variances
        return algebra.basis_roots(floored * (self.size + 2.0), self.size + 1)

    def _triangle(self, values: Tensors, names: Sequence[str]) -> Tensor:
        return algebra.triangle(pt.sqrt(values[names[0]]), values.get(names[1]), self.size)

    def _pieces(self, triangle: Any, names: Sequence[str]) -> dict[str, Any]:
        diagonal, below = algebra.diagonal(triangle, self.size), np.tril_indices(self.size, -1)
        pieces = diagonal * diagonal, triangle[..., below[0], below[1]]
        return dict(zip(self._named(names), pieces, strict=False))

    def derive(self, values: Tensors) -> Tensors:
        typical = pt.matmul(self._triangle(values, _TYPICAL), self._basis_roots(values["omega"])[1])
        scale = pt.sqrt(values["precision_factor"] / float(self.df))[..., None, None]
        own = pt.matmul(self._triangle(values, _OWN), typical[..., None, :, :]) * scale
        roots = (algebra.lower_inverse(each, self.size) for each in (own, typical))
        derived = {
            k: pt.matmul(r, r.mT) for k, r in zip(("cov", "typical_cov"), roots, strict=True)
        }
        logs = algebra.with_reference(values["mu"])
        return derived | {"centre": functions.softmax(logs)} | self.derive_regressions(values, logs)

    def invert(self, parameters: Values) -> Values:
        values, logs = self.invert_regressions(parameters)
        algebra.check_covariance(parameters["cov"])
        mu = parameters["mu"] if logs is None else algebra.log_ratios(logs)
        return values | {"mu": mu} | self._variables_of(parameters["cov"])

    def _variables_of(self, cov: np.ndarray) -> Values:
        typical = cov.mean(0)
        omega, root = _least_variation(typical) / 2, np.linalg.cholesky(typical)
        floored = (omega + _FLOOR * self._finest_variances) * (self.size + 2)
        basis = np.linalg.cholesky(algebra.basis_cov(floored, self.size + 1))
        own = np.linalg.solve(np.linalg.cholesky(cov), root[None]) * np.sqrt(self.df)
        pieces = self._pieces(np.linalg.solve(root, basis), _TYPICAL) | self._pieces(own, _OWN)
        return {"omega": omega, "precision_factor": np.ones(len(cov)), **pieces}

    def _moments(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each group's mean log-ratios, and the rows' residuals."""
        ratios, hard = (
            algebra.log_ratios(np.log(self.rough_rows)),
            np.eye(len(self.clusters))[labels],
        )
        means = (hard.T @ ratios + 1e-6 * ratios.mean(0)) / (hard.sum(0)[:, None] + 1e-6)
        return means, ratios - means[labels]

    def variables_for(self, memberships: np.ndarray) -> Values:
        labels = memberships.argmax(1)
        means, residuals = self._moments(labels)
        pooled, each = self._ridged(residuals), (residuals[labels == k] for k in range(len(means)))
        cov = np.array([(r.T @ r + self.df * pooled) / (len(r) + self.df) for r in each])
        return {"mu": means} | self._variables_of(cov)

    def spread_of(self, values: Values) -> np.ndarray:
        if not np.isfinite(values["cov"]).all():
            return np.zeros(1)
        finest = np.linalg.cholesky(algebra.basis_cov(self._finest_variances, self.size + 1))
        whitener = np.linalg.inv(finest)
        return np.sqrt(np.linalg.eigvalsh(whitener @ values["cov"] @ whitener.T)[:, 0].clip(0))

    @cached_property
    def _pilot(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean log-ratios, and a root of a rough covariance within the clusters. They set the
        units in which the sampler moves and sums are taken, and leave the posterior as it is."""
        rng, count = np.random.default_rng(0), len(self.clusters)
        means, residuals = self._moments(partitions.k_means(rng, self._views[0], count))
        return means.mean(0), np.linalg.cholesky(self._ridged(residuals))

    def natural_form(self, values: Tensors, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        (centre, unit), size, logs = self._pilot, self.size, pt.log(x)
        z = pt.dot(algebra.log_ratios(logs) - centre, np.linalg.inv(unit).T)
        first, second = np.triu_indices(size)
        statistics = pt.concatenate([pt.ones_like(z[:, :1]), z, z[:, first] * z[:, second]], 1)
        whitener = algebra.lower_inverse(triangular.cholesky(values["cov"]), size)
        mean = functions.dot(whitener, (values["mu"] - centre)[:, None, :])
        columns = pt.matmul(whitener, unit).mT
        constant = pt.log(algebra.diagonal(whitener, size)).sum(-1) - functions.dot(mean, mean) / 2
        precision = functions.dot(columns[:, first], columns[:, second])
        coefficients = [
            constant[:, None],
            functions.dot(columns, mean[:, None, :]),
            precision * np.where(first == second, -0.5, -1.0),
        ]
        return statistics, pt.concatenate(coefficients, 1), -logs.sum(-1) - size * HALF_LOG_2PI

    def _covariance_at(
        self, free: Tensor, prior_root: Tensor, names: Sequence[str]
    ) -> tuple[Tensor, Tensors, Tensor]:
        """A covariance, its Bartlett pieces around ``prior_root``, and the log-determinant of the
        map. The coordinates are log(D) / 2 and L of its LDL decomposition, in the pilot's units."""
        size, logs = self.size, free[..., : self.size]
        unit = algebra.triangle(np.ones(logs.type.shape), free[..., size:], size)
        root = pt.matmul(self._pilot[1], unit * pt.exp(logs)[..., None, :])
        pieces = self._pieces(pt.matmul(algebra.lower_inverse(root, size), prior_root), names)
        places = np.arange(size)
        stretch = pt.log(algebra.diagonal(prior_root, size)) * (size + 1.0 - places)
        return pt.matmul(root, root.mT), pieces, pt.sum(stretch - logs * (places + 2.0))

    def _coordinates_of(self, cov: np.ndarray) -> np.ndarray:
        """The inverse of ``_covariance_at``."""
        relative = np.linalg.inv(self._pilot[1]) @ np.linalg.cholesky(cov)
        scales, below = algebra.diagonal(relative, self.size), np.tril_indices(self.size, -1)
        unit = relative / scales[..., None, :]
        return np.concatenate([np.log(scales), unit[..., below[0], below[1]]], -1)

    def coordinates(self) -> list[Coordinates]:
        """The sampler moves in the covariances themselves, which the data fix one by one."""
        typical, own = self._named(_TYPICAL), ("mu", *self._named(_OWN))
        if not all(self.variables[name].fills_domain for name in ("omega", *typical, *own)):
            return []
        (centre, unit), size = self._pilot, self.size
        shape = len(self.clusters), self.parameters_each(size + 1)

        def to_typical(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            basis = self._basis_roots(others["omega"])[0]
            cov, pieces, log_jacobian = self._covariance_at(free, basis, _TYPICAL)
            return pieces | {"typical_cov": cov}, log_jacobian

        def to_own(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            free, scale = free.reshape(shape), pt.sqrt(float(self.df) / others["precision_factor"])
            around = triangular.cholesky(others["typical_cov"]) * scale[:, None, None]
            cov, pieces, log_jacobian = self._covariance_at(free[:, size:], around, _OWN)
            return pieces | {
                "cov": cov,
                "mu": centre + pt.dot(free[:, :size], unit.T),
            }, log_jacobian

        def of_own(values: Values) -> np.ndarray:
            means = np.linalg.solve(unit, (values["mu"] - centre).T).T
            return np.hstack([means, self._coordinates_of(values["cov"])]).ravel()

        omega = OmegaCoordinates.suited_to(algebra.variation_of(unit @ unit.T))
        return [
            Coordinates(("omega",), size + 1, omega.forward, omega.inverse),
            Coordinates(
                typical,
                shape[1] - size,
                to_typical,
                lambda v: self._coordinates_of(v["typical_cov"]),
            ),
            Coordinates(own, shape[0] * shape[1], to_own, of_own, by_cluster=True),
        ]

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        self.component.check_table(len(self.clusters))
        return super().starts(rng, count)

    def properties(
        self, draws: Values, n: int | None = None, average: bool = False
    ) -> LogisticNormalMixtureProperties:
        count = len(self.clusters)
        each = (
            {"mu": draws["mu"][..., k, :], "cov": draws["cov"][..., k, :, :]} for k in range(count)
        )
        laws = [self.component.properties(values, n) for values in each]
        return LogisticNormalMixtureProperties(
            draws["weights"], dict(zip(self.clusters, laws, strict=True))
        )


def _least_variation(cov: np.ndarray) -> np.ndarray:
    """For each part, the least variance of a log-ratio with it."""
    variation = algebra.variation_of(cov)
    return np.where(np.eye(len(variation), dtype=bool), np.inf, variation).min(1).clip(0)
