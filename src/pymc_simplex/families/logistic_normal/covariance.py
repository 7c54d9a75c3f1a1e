"""The logistic normal models whose covariance is free: its prior, and coordinates to sample it.

The inverse of ``cov`` is Wishart, with D + 1 degrees of freedom and the mean
``inv(basis_cov(omega))``. A Wishart keeps its form under any change of log-ratios, so this treats
all parts alike. Bartlett's decomposition states it in scalars: the whitener, a lower triangular W
with ``W' W = inv(cov)``, is ``A W0 / sqrt(D + 1)``. W0 whitens ``basis_cov(omega)``, and A has chi
variables on its diagonal and normal ones below. Whiteners take the parts in the working ``order``.
``omega`` holds the variances of the log-amounts of an independent basis.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.families.logistic_normal import algebra
from pymc_simplex.families.logistic_normal.base import LogisticBuilder
from pymc_simplex.families.logistic_normal.basis import interior_basis
from pymc_simplex.modelling import functions, triangular
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.variable import Variable

_DIAGONAL, _LOWER = "bartlett_diagonal", "bartlett_lower"


class FreeCovariance(LogisticBuilder):
    spread = "cov"
    max_parts = 50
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
        return (
            [*super().declare(), diagonal, lower]
            if self.size > 1
            else [*super().declare(), diagonal]
        )

    @property
    def n_estimated(self) -> int:
        return self.n_free - self.table.n_parts

    def _triangle(self, values: Tensors) -> Tensor:
        return algebra.triangle(pt.sqrt(values[_DIAGONAL]), values.get(_LOWER), self.size)

    def _pieces(self, triangle: Any) -> dict[str, Any]:
        diagonal = algebra.diagonal(triangle, self.size)
        lower = {_LOWER: triangle[self._below]} if self.size > 1 else {}
        return {_DIAGONAL: diagonal * diagonal, **lower}

    def _basis_roots(self, omega: Tensor) -> tuple[Tensor, Tensor]:
        return algebra.basis_roots(omega[..., self.order] * (self.size + 2.0), self.size + 1)

    def whitener(self, values: Tensors) -> Tensor:
        """From the variables, which takes fewer steps and loses fewer digits than from ``cov``."""
        inverse = self._basis_roots(values["omega"])[1]
        return pt.matmul(self._triangle(values), inverse)

    def whitener_of(self, cov: Tensor) -> Tensor:
        root = triangular.cholesky(algebra.reordered(cov, self.order))
        return algebra.lower_inverse(root, self.size)

    def covariance(self, values: Tensors) -> Tensor:
        root = algebra.lower_inverse(self.whitener(values), self.size)
        return algebra.reordered(pt.matmul(root, root.swapaxes(-1, -2)), self.order.argsort())

    def variables_of(self, cov: np.ndarray) -> Values:
        omega = interior_basis(algebra.variation_of(cov))
        triangle = computed(self.whitener_of, cov) @ computed(self._basis_roots, omega)[0]
        return {"omega": omega, **self._pieces(triangle)}

    def invert(self, parameters: Values) -> Values:
        algebra.check_covariance(parameters["cov"])
        return super().invert(parameters) | self.variables_of(parameters["cov"])

    @cached_property
    def pilot_whitener(self) -> np.ndarray:
        return np.tril(computed(self.whitener_of, self.pilot[1]))

    def informed_axes(self) -> np.ndarray:
        """The rows of the whitener on which the data weigh more than the prior."""
        return np.ones(self.size, bool)

    def coordinates(self) -> list[Coordinates]:
        """In the informed rows the sampler moves in the whitener, relative to the pilot's, and not
        in A. The data then fix its coordinates almost independently. A prior with bounds of its own
        turns this off."""
        names = (_DIAGONAL, _LOWER) if self.size > 1 else (_DIAGONAL,)
        if not all(self.variables[name].fills_domain for name in names):
            return super().coordinates()
        size, centred = self.size, self.informed_axes()

        def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            sampled = self._triangle({_DIAGONAL: pt.exp(free[:size]), _LOWER: free[size:]})
            root = self._basis_roots(others["omega"])[0]
            triangle = pt.where(centred[:, None], sampled @ self.pilot_whitener @ root, sampled)
            # Row i's Jacobian has the factor root[j, j] for each j < i, and root[i, i] squared.
            powers = centred @ (np.tri(size) + np.eye(size))
            log_stretch = functions.dot(pt.log(algebra.diagonal(root, size)), powers)
            return self._pieces(triangle), free[:size].sum() + log_stretch

        def inverse(values: Values) -> np.ndarray:
            relative = computed(self.whitener, values) @ np.linalg.inv(self.pilot_whitener)
            sampled = np.where(centred[:, None], relative, computed(self._triangle, values))
            return np.append(2 * np.log(sampled.diagonal()), sampled[self._below])

        return [
            *super().coordinates(),
            Coordinates(names, size * (size + 1) // 2, forward, inverse),
        ]
