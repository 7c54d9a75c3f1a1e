"""The model of a normal distribution cut to the simplex."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.table import Table
from pymc_simplex.families.hybrid.base import NormalisedBuilder
from pymc_simplex.families.hybrid.density import entries, symmetric
from pymc_simplex.families.hybrid.likelihood import row_statistics
from pymc_simplex.families.hybrid.options import fixed_parameters
from pymc_simplex.families.hybrid.rule import solve_scaled
from pymc_simplex.families.hybrid.starts import WEAK_SHARE, information_at, moments_of
from pymc_simplex.families.hybrid.truncated_normal import SimplexTruncatedNormal, natural_of_normal
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.variable import Variable

_WIDTH = 2.0  # The priors are this wide, in the data's own scales.


class TruncatedNormal(NormalisedBuilder):
    """A normal distribution of all parts but the last, cut to the simplex. It takes zeros.

    Before the cut, each part is a regression on the earlier ones, with coefficients ``slope`` and
    residual standard deviation ``scale``. Priors, with widths set by the data's spreads:
    ``scale`` ~ LogNormal, ``slope`` ~ Normal and ``b`` = inv(cov) @ mu ~ Normal. A prior on ``mu``
    may stand in for that on ``b``. The weak priors are narrower, and centred on the data's normal.

    ``diagonal`` makes ``cov`` a diagonal matrix.
    """

    name = "truncated_normal"
    kind = "proportions"
    parameters = ("mu", "cov")
    to_natural = staticmethod(natural_of_normal)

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
        centres = self.invert(moments)
        spread, scale = np.sqrt(moments["cov"].diagonal()), centres["scale"]
        slopes = _WIDTH * spread[self._later] / scale[self._earlier]
        root = np.sqrt(solve_scaled(moments["cov"], np.eye(self._size)).diagonal())
        width = 2 * _WIDTH * root * (root @ np.hypot(moments["mu"], spread))
        if self._location == "mu":
            width = 2 * _WIDTH * spread

        def normal(name: str, widths: np.ndarray, dim: str) -> Variable:
            weak = Prior.of("Normal", centres[name], widths * WEAK_SHARE)
            return Variable(name, Prior.of("Normal", 0, widths), dims=(dim,), weak=weak)

        of_scale = Prior.of("LogNormal", np.log(scale), 1)
        variables = [
            normal(self._location, width, "free_part"),
            Variable("scale", of_scale, "positive", ("free_part",), weak=of_scale),
        ]
        return [*variables, normal("slope", slopes, "pair")] if self._coupled else variables

    def _slopes(self, values: dict[str, Any]) -> Any:
        """Each part's coefficients on the earlier ones, as a strictly lower triangle."""
        if not self._coupled:
            return np.zeros((self._size, self._size))
        position = np.zeros((self._size, self._size), int)
        position[self._later, self._earlier] = np.arange(len(self._later))
        return values["slope"][..., position] * np.tri(self._size, k=-1)

    def derive(self, values: Tensors) -> Tensors:
        # The slopes are nilpotent, so this product is the inverse of the identity less them.
        power, identity = self._slopes(values), np.eye(self._size)
        inverse = power + identity
        for _ in range((self._size - 1).bit_length() - 1):
            power = pt.matmul(power, power)
            inverse = pt.matmul(inverse, power + identity)
        root = values["scale"][..., None, :] * inverse
        cov = pt.matmul(root, root.swapaxes(-1, -2))
        if self._location == "mu":
            return {
                "cov": cov,
                "b": functions.dot(self._precision(values), values["mu"][..., None, :]),
            }
        return {"cov": cov, "mu": functions.dot(cov, values["b"][..., None, :])}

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
        values["b"] = np.vecdot(self._precision(values), values["mu"][..., None, :])
        return {name: value for name, value in values.items() if self._coupled or name != "slope"}

    def _precision(self, values: dict[str, Any]) -> Any:
        root = (np.eye(self._size) - self._slopes(values)) / values["scale"][..., None]
        return root.swapaxes(-1, -2) @ root

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        return self.start_at(self.invert(self._moments(self.table)))

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The data's mean, their covariance's Cholesky factor, and for each slope the reciprocal of
        its regressor's residual standard deviation."""
        moments = self._moments(self.table)
        root = np.linalg.cholesky(moments["cov"])
        return moments["mu"], root, 1 / root.diagonal()[self._earlier]

    def _is_open(self, name: str) -> bool:
        return name in self.own_variables and self.variables[name].fills_domain

    def coordinates(self) -> list[Coordinates]:
        """For a part cut off at zero, the data leave ``scale`` free to grow, and ``slope`` and
        ``mu`` with it. So the sampler moves in what stays put: the precision's Cholesky factor, and
        the log-density's gradient at the data's mean."""
        mean, root, per_scale = self._units

        def slope(z: Tensor, values: Tensors) -> tuple[Tensors, Tensor]:
            scales = values["scale"][self._later]
            return {"slope": z * scales * per_scale}, pt.log(scales).sum()

        def b(z: Tensor, values: Tensors) -> tuple[Tensors, Tensor]:
            gradient = pt.dot(np.linalg.inv(root).T, z)
            return {"b": gradient + pt.dot(self._precision(values), mean)}, pt.zeros(())

        def mu(z: Tensor, _: Tensors) -> tuple[Tensors, Tensor]:
            return {"mu": pt.dot(root, z) + mean}, pt.zeros(())

        maps = {
            "slope": (slope, lambda v: v["slope"] / (v["scale"][self._later] * per_scale)),
            "b": (b, lambda v: root.T @ (v["b"] - self._precision(v) @ mean)),
            "mu": (mu, lambda v: np.linalg.solve(root, v["mu"] - mean)),
        }
        return [
            Coordinates((name,), self.variables[name].n_free, *pair)
            for name, pair in maps.items()
            if self._is_open(name)
        ]

    def no_maximum(self, values: Values) -> str | None:
        """The likelihood is concave in A and b, so at a true maximum Newton's step is nil."""
        if self.table.n_rows <= self._size and self._coupled:
            return "It keeps rising as the density narrows, as it does with too few distinct rows."
        natural, free = self.natural(values), self.free
        curvature = information_at(natural, self.table.n_parts)[2][np.ix_(free, free)]
        slope = (
            row_statistics(self.table).mean(1)
            - self.approximation.anchored.points.moments(natural)[1]
        )
        natural[free] += solve_scaled(curvature, slope[free])
        spread = np.sqrt(moments_of(self.table)[1].diagonal())
        if np.linalg.eigvalsh(symmetric(natural, self._size) * np.outer(spread, spread))[-1] < 0:
            return None
        return (
            "It keeps rising as mu leaves the simplex and cov grows, because the data have heavier "
            'tails than any truncated normal. The model "hybrid" allows for that.'
        )

    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        return SimplexTruncatedNormal, [values["mu"], values["cov"]]
