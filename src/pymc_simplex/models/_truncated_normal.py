from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pymc_simplex.data.table import Table
from pymc_simplex.models.hybrid_coordinates import information_at
from pymc_simplex.models.hybrid_likelihood import row_statistics
from pymc_simplex.models.hybrid_options import fixed_parameters
from pymc_simplex.models.hybrid_record import NormalisedRecord, moments_of
from pymc_simplex.models.prior import Prior
from pymc_simplex.models.record import Values, constrain_each, unconstrain_each
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.hybrid_density import entries, symmetric
from pymc_simplex.numerics.hybrid_rule import solve_scaled
from pymc_simplex.numerics.tape import Array

_WIDTH = 2.0  # Of the priors, in the data's own scales.


class TruncatedNormal(NormalisedRecord):
    """A normal distribution of all parts but the last, cut to the simplex. It takes zeros.

    Before the cut, each part is a regression on the earlier ones, with coefficients ``slope`` and
    residual standard deviation ``scale``. Priors, with widths set by the data's spreads:
    ``scale`` ~ LogNormal, ``slope`` ~ Normal and ``b`` = inv(cov) @ mu ~ Normal. A prior on ``mu``
    may stand in for that on ``b``.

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
        vector = ("free_part",)
        self.derived_dims = {"mu": vector, "b": vector, "cov": (*vector, "other_free_part")}
        if {"mu", "b"} <= set(priors or ()):
            raise ValueError("Priors on 'mu' and on 'b' both set the location. Give only one.")
        self._location = "mu" if "mu" in (priors or ()) else "b"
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
        slopes = _WIDTH * spread[self._later] / scale[self._earlier]
        root = np.sqrt(solve_scaled(moments["cov"], np.eye(self._size)).diagonal())
        width = 2 * _WIDTH * root * (root @ np.hypot(moments["mu"], spread))
        return [
            Variable(self._location, Prior.of("Normal", 0, width), dims=("free_part",)),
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
        cov = xp.matmul(root, root.swapaxes(-1, -2))
        if self._location == "mu":
            return {
                "cov": cov,
                "b": xp.dot(self._precision(values, xp), values["mu"][..., None, :]),
            }
        return {"cov": cov, "mu": xp.dot(cov, values["b"][..., None, :])}

    def invert(self, parameters: Values) -> Values:
        cov = parameters["cov"]
        if not np.allclose(cov, cov.swapaxes(-1, -2)) or np.linalg.eigvalsh(cov).min() <= 0:
            raise ValueError("cov must be symmetric and positive definite.")
        if not self._coupled and (cov * (1 - np.eye(self._size))).any():
            raise ValueError("With diagonal=True, cov must be a diagonal matrix.")
        root = np.linalg.cholesky(cov)
        scale = np.einsum("...ii->...i", root)
        slope = -np.linalg.inv(root / scale[..., None, :])[..., self._later, self._earlier]
        values = {"mu": parameters["mu"], "scale": scale, "slope": slope}
        values["b"] = ops.dot(self._precision(values), values["mu"][..., None, :])
        return {name: value for name, value in values.items() if self._coupled or name != "slope"}

    def _precision(self, values: Values, xp: Any = ops) -> Array:
        root = (np.eye(self._size) - self._slopes(values)) / values["scale"][..., None]
        return xp.matmul(root.swapaxes(-1, -2), root)

    def moving(self, values: Values) -> Array:
        values = values if "scale" in values else self.invert(values)
        rows, columns = (at if self._coupled else at[: self._size] for at in entries(self._size))
        return ops.concatenate([self._precision(values)[..., rows, columns] * -0.5, values["b"]])

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        return self.start_at(self.invert(self._moments(self.table)))

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The data's mean, their covariance's Cholesky factor, and the slopes' own scale."""
        moments = self._moments(self.table)
        root = np.linalg.cholesky(moments["cov"])
        return moments["mu"], root, 1 / root.diagonal()[self._earlier]

    def _is_open(self, name: str) -> bool:
        return name in self.variables and self.variables[name].fills_domain

    def constrain(self, free: Array) -> tuple[Values, Array]:
        """For a part cut off at zero, the data leave ``scale`` free to grow, and ``slope`` and
        ``mu`` with it. So the sampler moves in what stays put: the precision's Cholesky factor, and
        the log-density's gradient at the data's mean."""
        mean, root, per_scale = self._units
        values, log_jacobian = constrain_each(list(self.variables.values()), free)
        if self._is_open("slope"):
            scales = values["scale"][self._later]
            values["slope"] = values["slope"] * scales * per_scale
            log_jacobian = log_jacobian + ops.log(scales).sum()
        if self._is_open("b"):
            gradient = ops.dot(values["b"], np.linalg.inv(root).T)
            values["b"] = gradient + ops.dot(self._precision(values), mean)
        if self._is_open("mu"):
            values["mu"] = ops.dot(values["mu"], root) + mean
        return values | self.derive(values, ops), log_jacobian

    def unconstrain(self, values: Values) -> np.ndarray:
        (mean, root, per_scale), moved = self._units, dict(values)
        if self._is_open("slope"):
            moved["slope"] = values["slope"] / (values["scale"][self._later] * per_scale)
        if self._is_open("b"):
            moved["b"] = root.T @ (values["b"] - self._precision(values) @ mean)
        if self._is_open("mu"):
            moved["mu"] = np.linalg.solve(root, values["mu"] - mean)
        return unconstrain_each(list(self.variables.values()), moved)

    def no_maximum(self, values: Values) -> str | None:
        """The likelihood is concave in A and b, so at a true maximum Newton's step is nil."""
        if self.table.n_rows <= self._size and self._coupled:
            return "It keeps rising as the density narrows, as it does with too few distinct rows."
        natural, free = self.natural(values), self.free
        curvature = information_at(natural, self.table.n_parts)[2][np.ix_(free, free)]
        slope = row_statistics(self.table).mean(1) - self.rule.points.moments(natural)[1]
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
