"""A free covariance of the log-ratios: its prior, and coordinates to sample it.

The inverse of ``cov`` is Wishart, with D + 1 degrees of freedom and the mean
``inv(basis_cov(omega))``. A Wishart keeps its form under any change of log-ratios, so this treats
all parts alike. Bartlett's decomposition states it in scalars: the whitener, a lower triangular W
with ``W' W = inv(cov)``, is ``A W0 / sqrt(D + 1)``. W0 whitens ``basis_cov(omega)``, and A has chi
variables on its diagonal and normal ones below. Whiteners take the parts in the working ``order``.
``omega`` holds the variances of the log-amounts of an independent basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions
from pymc_simplex.families.logistic_normal import location
from pymc_simplex.families.logistic_normal.amounts.basis_coordinates import omega_coordinates
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.families.logistic_normal.numerics.basis import interior_basis
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.terms import Terms

BARTLETT = ("bartlett_diagonal", "bartlett_lower")


def add_axes(terms: Terms) -> None:
    """Label the elements of a lower triangle."""
    size = terms.spec.table.n_parts - 1
    pairs = [f"{i}-{j}" for i, j in zip(*np.tril_indices(size, -1), strict=True)]
    terms.add_coords({"axis": list(range(size))})
    if pairs:
        terms.add_coords({"axis_pair": pairs})


def bartlett_variables(
    names: Sequence[str], size: int, df: int, dims: tuple[str, ...] = ()
) -> list[Variable]:
    """With two parts, a triangle has nothing below its diagonal."""
    squares = Prior.of("ChiSquared", df - size + 1 + np.arange(size))
    diagonal = Variable(names[0], squares, "positive", (*dims, "axis"))
    lower = Variable(names[1], Prior.of("Normal", 0, 1), "real", (*dims, "axis_pair"))
    return [diagonal, lower][:size]


def triangle_of(values: Tensors, names: Sequence[str], size: int) -> Tensor:
    return algebra.triangle(pt.sqrt(values[names[0]]), values.get(names[1]), size)


def pieces_of(triangle: Any, names: Sequence[str], size: int) -> dict[str, Any]:
    """The inverse, for an array or a tensor."""
    diagonal = algebra.diagonal(triangle, size)
    below = np.tril_indices(size, -1)
    pieces = diagonal * diagonal, triangle[..., below[0], below[1]]
    return dict(zip(names[:size], pieces, strict=False))


@dataclass(frozen=True, eq=False)
class FreeCovariance:
    order: np.ndarray

    @property
    def size(self) -> int:
        return len(self.order) - 1

    def declare(self, terms: Terms) -> Tensor:
        """Add the Wishart's pieces, and ``cov``."""
        add_axes(terms)
        terms.declare(bartlett_variables(BARTLETT, self.size, self.size + 2), auxiliary=True)
        root = algebra.lower_inverse(self.whitener(terms.values), self.size)
        cov = algebra.reordered(pt.matmul(root, root.swapaxes(-1, -2)), self.order.argsort())
        return terms.derived("cov", cov, location.MATRIX)

    def _basis_roots(self, omega: Tensor) -> tuple[Tensor, Tensor]:
        return algebra.basis_roots(omega[..., self.order] * (self.size + 2.0), self.size + 1)

    def whitener(self, values: Tensors) -> Tensor:
        """From the variables, which takes fewer steps and loses fewer digits than from ``cov``."""
        inverse = self._basis_roots(values["omega"])[1]
        return pt.matmul(triangle_of(values, BARTLETT, self.size), inverse)

    def whitener_of(self, cov: np.ndarray) -> np.ndarray:
        return np.tril(computed(algebra.whitener_of, algebra.reordered(cov, self.order)))

    def variables_of(self, cov: np.ndarray) -> Values:
        omega = interior_basis(algebra.variation_of(cov))
        triangle = self.whitener_of(cov) @ computed(self._basis_roots, omega)[0]
        return {"omega": omega, **pieces_of(triangle, BARTLETT, self.size)}

    def invert(self, record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
        algebra.check_covariance(parameters["cov"])
        return location.invert(parameters, logs) | self.variables_of(parameters["cov"])

    def coordinates(
        self, record: Record, pilot: np.ndarray, informed: np.ndarray
    ) -> list[Coordinates]:
        """``informed`` marks the rows of the whitener on which the data weigh more than the prior.
        In those the sampler moves in the whitener, relative to that of the ``pilot`` covariance,
        and not in A. The data then fix its coordinates almost independently. A prior with bounds of
        its own turns this off."""
        size = self.size
        names = BARTLETT[: self.size]
        of_omega = omega_coordinates(record, pilot)
        if not all(record.variables[name].fills_domain for name in names):
            return of_omega
        unit = self.whitener_of(pilot)

        def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            pieces = dict(zip(BARTLETT, (pt.exp(free[:size]), free[size:]), strict=True))
            sampled = triangle_of(pieces, BARTLETT, size)
            root = self._basis_roots(others["omega"])[0]
            triangle = pt.where(informed[:, None], sampled @ unit @ root, sampled)
            # Row i's Jacobian has the factor root[j, j] for each j < i, and root[i, i] squared.
            powers = informed @ (np.tri(size) + np.eye(size))
            log_stretch = functions.dot(pt.log(algebra.diagonal(root, size)), powers)
            return pieces_of(triangle, BARTLETT, size), free[:size].sum() + log_stretch

        def inverse(values: Values) -> np.ndarray:
            relative = computed(self.whitener, values) @ np.linalg.inv(unit)
            plain = computed(triangle_of, values, names=BARTLETT, size=size)
            sampled = np.where(informed[:, None], relative, plain)
            return np.append(2 * np.log(sampled.diagonal()), sampled[np.tril_indices(size, -1)])

        return [*of_omega, Coordinates(names, size * (size + 1) // 2, forward, inverse)]
