"""The logistic normal models whose covariance is free: its prior, and coordinates to sample it.

The inverse of ``cov`` is Wishart, with D + 1 degrees of freedom and the mean
``inv(basis_cov(omega))``. A Wishart keeps its form under any change of log-ratios, so this treats
all parts alike. Bartlett's decomposition states it in scalars: the whitener, a lower triangular W
with ``W' W = inv(cov)``, is ``A W0 / sqrt(D + 1)``. W0 whitens ``basis_cov(omega)``, and A has chi
variables on its diagonal and normal ones below. Whiteners take the parts in the working ``order``.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pymc_simplex.models.logistic_family import LogisticRecord
from pymc_simplex.models.prior import Prior
from pymc_simplex.models.record import Values
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import normal_algebra as algebra
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.normal_basis import interior_basis
from pymc_simplex.numerics.tape import Array

_DIAGONAL, _LOWER = "bartlett_diagonal", "bartlett_lower"


class FreeCovariance(LogisticRecord):
    spread = "cov"
    most_parts = 50
    auxiliary = ("omega", _DIAGONAL, _LOWER)

    @property
    def size(self) -> int:
        return self.table.n_parts - 1

    @cached_property
    def order(self) -> np.ndarray:
        return np.arange(self.table.n_parts)

    @cached_property
    def _below(self) -> tuple[np.ndarray, np.ndarray]:
        return np.tril_indices(self.size, -1)

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        pairs = [f"{i}-{j}" for i, j in zip(*self._below, strict=True)]
        axes: dict[str, Sequence[Any]] = {"axis": list(range(self.size))}
        return super().extra_coords() | axes | ({"axis_pair": pairs} if pairs else {})

    def declare(self) -> list[Variable]:
        squares = Prior.of("ChiSquared", 3 + np.arange(self.size))
        diagonal = Variable(_DIAGONAL, squares, "positive", ("axis",))
        lower = Variable(_LOWER, Prior.of("Normal", 0, 1), "real", ("axis_pair",))
        return [*super().declare(), diagonal] + [lower] * (self.size > 1)

    @property
    def n_estimated(self) -> int:
        return self.n_free - self.table.n_parts

    def _triangle(self, values: Values, xp: Any) -> Array:
        place = np.diag(np.arange(1, self.size + 1))
        place[self._below] = self.size + 1 + np.arange(len(self._below[0]))
        diagonal, lower = xp.sqrt(values[_DIAGONAL]), [values[_LOWER]] if self.size > 1 else []
        return xp.concatenate([diagonal[..., 0, None] * 0.0, diagonal, *lower])[..., place]

    def _pieces(self, triangle: Array) -> Values:
        diagonal = algebra.diagonal(triangle, self.size)
        lower = {_LOWER: triangle[self._below]} if self.size > 1 else {}
        return {_DIAGONAL: diagonal * diagonal, **lower}

    def _basis_roots(self, omega: Array, xp: Any) -> tuple[Array, Array]:
        return algebra.basis_roots(xp, omega[..., self.order] * (self.size + 2.0), self.size + 1)

    def whitener(self, values: Values, xp: Any) -> Array:
        """From the variables, which takes fewer steps and loses fewer digits than from ``cov``."""
        inverse = self._basis_roots(values["omega"], xp)[1]
        return algebra.lower_product(xp, self._triangle(values, xp), inverse)

    def whitener_of(self, cov: Array, xp: Any) -> Array:
        root = xp.cholesky(algebra.reordered(xp, cov, self.order))
        return algebra.lower_inverse(xp, root, self.size)

    def covariance(self, values: Values, xp: Any) -> Array:
        root = algebra.lower_inverse(xp, self.whitener(values, xp), self.size)
        return algebra.reordered(xp, xp.matmul(root, root.swapaxes(-1, -2)), self.order.argsort())

    def variables_of(self, cov: np.ndarray) -> Values:
        omega = interior_basis(algebra.variation_of(cov))
        triangle = self.whitener_of(cov, ops) @ self._basis_roots(omega, ops)[0]
        return {"omega": omega, **self._pieces(triangle)}

    def invert(self, parameters: Values) -> Values:
        cov = parameters["cov"]
        if not (
            np.isfinite(cov).all() and np.allclose(cov, cov.T) and min(np.linalg.eigvalsh(cov)) > 0
        ):
            raise ValueError("cov must be symmetric and positive definite.")
        return super().invert(parameters) | self.variables_of(cov)

    @cached_property
    def pilot_whitener(self) -> np.ndarray:
        return self.whitener_of(self.pilot[1], ops)

    def informed_axes(self) -> np.ndarray:
        """The rows of the whitener on which the data weigh more than the prior."""
        return np.ones(self.size, bool)

    @cached_property
    def _centred(self) -> np.ndarray:
        """In these rows the sampler moves in the whitener, relative to the pilot's, and not in A.
        The data then fix its coordinates almost independently. A prior's bounds forbid that."""
        pieces = [each for name, each in self.variables.items() if name in (_DIAGONAL, _LOWER)]
        return self.informed_axes() & all(each.fills_domain for each in pieces)

    def _where_centred(self, centred: Array, other: Array) -> Array:
        return ops.stack([other, centred], 0)[self._centred.astype(int), np.arange(self.size)]

    def constrain_variables(self, free: Array) -> tuple[Values, Array]:
        values, log_jacobian = super().constrain_variables(free)
        sampled, root = self._triangle(values, ops), self._basis_roots(values["omega"], ops)[0]
        whitener = algebra.lower_product(ops, sampled, self.pilot_whitener)
        triangle = self._where_centred(algebra.lower_product(ops, whitener, root), sampled)
        # A row is stretched by the root's diagonal up to its own place, and there twice.
        powers = self._centred @ (np.tri(self.size) + np.eye(self.size))
        log_stretch = ops.dot(ops.log(algebra.diagonal(root, self.size)), powers)
        return values | self._pieces(triangle), log_jacobian + log_stretch

    def unconstrain(self, values: Values) -> np.ndarray:
        relative = self.whitener(values, ops) @ np.linalg.inv(self.pilot_whitener)
        sampled = self._where_centred(relative, self._triangle(values, ops))
        return super().unconstrain(values | self._pieces(sampled))
