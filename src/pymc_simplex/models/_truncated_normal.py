from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pymc_simplex.data.table import Table
from pymc_simplex.models.hybrid_coordinates import information_at, solve_scaled
from pymc_simplex.models.hybrid_options import fixed_parameters
from pymc_simplex.models.hybrid_record import NormalisedRecord, moments_of
from pymc_simplex.models.prior import Prior
from pymc_simplex.models.record import Values, constrain_each, unconstrain_each
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.hybrid_density import entries, symmetric
from pymc_simplex.numerics.tape import Array

_MU_WIDTH, _SLOPE_WIDTH = 5.0, 2.0  # In the data's standard deviations.


class TruncatedNormal(NormalisedRecord):
    """A normal distribution of all parts but the last, cut to the simplex. It takes zeros.

    Before the cut, each part is a regression on the earlier ones, with coefficients ``slope`` and
    residual standard deviation ``scale``. Priors, all set by the data's means and spreads:
    ``mu`` ~ Normal, ``scale`` ~ LogNormal and ``slope`` ~ Normal.

    ``diagonal`` makes ``cov`` a diagonal matrix.
    """

    name = "truncated_normal"
    kind = "proportions"
    parameters = ("mu", "cov")

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        diagonal: bool = False,
    ) -> None:
        self.fixed = fixed_parameters(table.parts, 0, None, diagonal)
        self.derived_dims = {"cov": ("free_part", "other_free_part")}
        self._size = size = table.n_parts - 1
        self._coupled = size > 1 and not diagonal
        self._earlier, self._later = (at[size:] for at in entries(size))
        super().__init__(table, priors, origin, diagonal=bool(diagonal))

    def _moments(self, table: Table) -> Values:
        mean, covariance = moments_of(table)
        return {"mu": mean, "cov": covariance if self._coupled else np.diag(covariance.diagonal())}

    def declare(self) -> list[Variable]:
        moments = self._moments(self.origin)
        spread, scale = np.sqrt(moments["cov"].diagonal()), self.invert(moments)["scale"]
        slopes = _SLOPE_WIDTH * spread[self._later] / scale[self._earlier]
        return [
            Variable(
                "mu", Prior.of("Normal", moments["mu"], _MU_WIDTH * spread), dims=("free_part",)
            ),
            Variable("scale", Prior.of("LogNormal", np.log(scale), 1), "positive", ("free_part",)),
            *[Variable("slope", Prior.of("Normal", 0, slopes), dims=("pair",))] * self._coupled,
        ]

    def _slopes(self, values: Values) -> Array:
        """Each part's coefficients on the earlier ones, as a strictly lower triangle."""
        if not self._coupled:
            return np.zeros((self._size, self._size))
        position = np.zeros((self._size, self._size), int)
        position[self._later, self._earlier] = np.arange(len(self._later))
        return values["slope"][..., position] * np.tri(self._size, k=-1)

    def derive(self, values: Values, xp: Any) -> Values:
        # The slopes are nilpotent, so this product is the inverse of the identity less them.
        power, identity = self._slopes(values), np.eye(self._size)
        inverse = power + identity
        for _ in range((self._size - 1).bit_length() - 1):
            power = xp.matmul(power, power)
            inverse = xp.matmul(inverse, power + identity)
        root = values["scale"][..., None, :] * inverse
        return {"cov": xp.matmul(root, root.swapaxes(-1, -2))}

    def invert(self, parameters: Values) -> Values:
        cov = parameters["cov"]
        if not np.allclose(cov, cov.swapaxes(-1, -2)) or np.linalg.eigvalsh(cov).min() <= 0:
            raise ValueError("cov must be symmetric and positive definite.")
        if not self._coupled and (cov * (1 - np.eye(self._size))).any():
            raise ValueError("With diagonal=True, cov must be a diagonal matrix.")
        root = np.linalg.cholesky(cov)
        scale = np.einsum("...ii->...i", root)
        slope = -np.linalg.inv(root / scale[..., None, :])[..., self._later, self._earlier]
        return {"mu": parameters["mu"], "scale": scale} | (
            {"slope": slope} if self._coupled else {}
        )

    def _precision(self, values: Values) -> Array:
        root = (np.eye(self._size) - self._slopes(values)) / values["scale"][..., None]
        return ops.matmul(root.swapaxes(-1, -2), root)

    def moving(self, values: Values) -> Array:
        precision = self._precision(values if "scale" in values else self.invert(values))
        rows, columns = (at if self._coupled else at[: self._size] for at in entries(self._size))
        b = ops.dot(precision, values["mu"][..., None, :])
        return ops.concatenate([precision[..., rows, columns] * -0.5, b])

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        variables = list(self.variables.values())
        free = unconstrain_each(variables, self.invert(self._moments(self.table)))
        inside = constrain_each(variables, free)[0]
        return [inside | self.derive(inside, ops)]

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The data's mean, and the sizes of the log-density's slope there and of the slopes."""
        moments = self._moments(self.table)
        scale = self.invert(moments)["scale"]
        to_gradient = np.linalg.inv(np.linalg.cholesky(moments["cov"])).T
        sizes = scale[self._later] / scale[self._earlier]
        free = self._coupled and self.variables["slope"].fills_domain
        return moments["mu"], to_gradient, sizes if free else np.ones(len(sizes) * self._coupled)

    def constrain(self, free: Array) -> tuple[Values, Array]:
        """For a part cut off at zero the data fix only the log-density's slope at their mean, so
        the sampler moves in that, in place of ``mu``."""
        (mean, to_gradient, sizes), variables = self._units, list(self.variables.values())
        scaled = free * np.concatenate([np.ones(2 * self._size), sizes])
        values, log_jacobian = constrain_each(variables, scaled)
        values |= self.derive(values, ops)
        if self.variables["mu"].fills_domain:
            values["mu"] = ops.dot(values["cov"], ops.dot(values["mu"], to_gradient)) + mean
            log_jacobian = log_jacobian + ops.log(values["scale"]).sum() * 2
        return values, log_jacobian

    def unconstrain(self, values: Values) -> np.ndarray:
        mean, to_gradient, sizes = self._units
        if self.variables["mu"].fills_domain:
            gradient = self._precision(values) @ (values["mu"] - mean)
            values = values | {"mu": np.linalg.solve(to_gradient, gradient)}
        free = unconstrain_each(list(self.variables.values()), values)
        return free / np.concatenate([np.ones(2 * self._size), sizes])

    def no_maximum(self, values: Values) -> str | None:
        """The likelihood is concave in A and b, so at a true maximum Newton's step is nil."""
        if self.table.n_rows <= self._size and self._coupled:
            return "It keeps rising as the density narrows, as it does with too few distinct rows."
        natural, free = self.natural(values), self.free
        curvature = information_at(natural, self.table.n_parts)[2][np.ix_(free, free)]
        slope = self.rule.mean_statistics - self.rule.points.moments(natural)[1]
        natural[free] += solve_scaled(curvature, slope[free])
        spread = np.sqrt(moments_of(self.table)[1].diagonal())
        if np.linalg.eigvalsh(symmetric(natural, self._size) * np.outer(spread, spread))[-1] < 0:
            return None
        return (
            "It keeps rising as mu leaves the simplex and cov grows, because the data have heavier "
            'tails than any truncated normal. The model "hybrid" allows for that.'
        )

    def observe(self, values: Values) -> None:
        from pymc_simplex.distributions.truncated_normal import SimplexTruncatedNormal

        given = values["mu"], values["cov"]
        SimplexTruncatedNormal("x", *given, observed=self.table.values, dims=self.observed_dims)
