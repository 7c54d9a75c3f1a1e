"""A negative semi-definite A, with Wishart's prior on the precision matrix ``-2 A``.

The variables are those of Bartlett's decomposition: ``-2 A = M R R' M'``, where ``M M'`` is the
prior's scale matrix, and the triangle R has ``A_factor`` below the roots of ``A_pivot``.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.linalg import solve_triangular

from pymc_simplex._common.remedies import argument
from pymc_simplex.distributions import functions
from pymc_simplex.families.hybrid.numerics.density import entries, is_concave
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable

PIVOT, FACTOR = "A_pivot", "A_factor"
_WEAK_SHAPE = 2.0


@dataclass(frozen=True, eq=False)
class Wishart:
    """Its density is flat on the cone, times that of ``n_rows`` rows from a normal distribution
    with this ``precision``, less their determinant. So it is the same for any order of the parts.
    """

    precision: np.ndarray
    n_rows: float
    is_diagonal: bool

    @property
    def size(self) -> int:
        return len(self.precision)

    @property
    def _has_factors(self) -> bool:
        return self.size > 1 and not self.is_diagonal

    @property
    def root(self) -> np.ndarray:
        """M."""
        spreads = np.sqrt(self.precision.diagonal() / self.n_rows)
        if self.is_diagonal:
            return np.diag(spreads)
        balanced = self.precision / self.n_rows / np.outer(spreads, spreads)
        return spreads[:, None] * np.linalg.cholesky(balanced + 1e-13 * np.eye(self.size))

    def variables(self, typical: np.ndarray) -> list[Variable]:
        """The weak priors lie around this A."""
        centres = self.invert(typical)
        shapes = 1 + np.arange(self.size)[::-1] * self._has_factors / 2
        weak = Prior.of("Gamma", _WEAK_SHAPE, _WEAK_SHAPE / centres[PIVOT])
        pivot = Variable(
            PIVOT, Prior.of("Gamma", shapes, 0.5), "positive", ("free_part",), weak=weak
        )
        if not self._has_factors:
            return [pivot]
        weak = Prior.of("Normal", centres[FACTOR], np.sqrt(self.n_rows / _WEAK_SHAPE))
        return [pivot, Variable(FACTOR, Prior.of("Normal", 0, 1), dims=("pair",), weak=weak)]

    def matrix(self, values: Tensors) -> Tensor:
        """A."""
        rows, columns = (each[: len(each) if self._has_factors else self.size] for each in self._at)
        places = np.full((self.size, self.size), len(rows))
        places[rows, columns] = np.arange(len(rows))
        factors = [values[FACTOR]] if self._has_factors else []
        triangle = functions.concatenate([pt.sqrt(values[PIVOT]), *factors, np.zeros(1)])[places]
        root = pt.dot(self.root / np.sqrt(2), triangle)
        return -pt.dot(root, root.T)

    @property
    def _at(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of the pivots, and then of the factors."""
        earlier, later = entries(self.size)
        return later, earlier

    def invert(self, A: np.ndarray) -> Values:
        if not is_concave(A):
            raise ValueError(
                "With " + argument(concave=True) + ", A must be negative semi-definite."
            )
        half = solve_triangular(self.root, -2 * A, lower=True)
        whitened = solve_triangular(self.root, half.T, lower=True)
        values, axes = np.linalg.eigh(whitened)
        triangle = np.linalg.cholesky(axes * values.clip(1e-12 * max(values[-1], 1)) @ axes.T)
        found = triangle[self._at]
        factors = {FACTOR: found[self.size :]} if self._has_factors else {}
        return {PIVOT: found[: self.size] ** 2} | factors

    def expansion(self, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For A's distinct entries, the gradient and the curvature of the log-prior plus
        ``log det(-A)``. That term keeps a mode inside the cone, as a log scale would."""
        rows, columns = entries(self.size)
        times = np.where(rows == columns, 1.0, 2.0)
        spreads = np.sqrt(-2 * A.diagonal())
        scales = np.outer(spreads, spreads)
        inverse = np.linalg.inv(-2 * A / scales) / scales
        inverse_root = solve_triangular(self.root, np.eye(self.size), lower=True)
        gradient = times * (inverse_root.T @ inverse_root - 2 * inverse)[rows, columns]
        same = inverse[np.ix_(rows, rows)] * inverse[np.ix_(columns, columns)]
        crossed = inverse[np.ix_(rows, columns)] * inverse[np.ix_(columns, rows)]
        return gradient, 2 * np.outer(times, times) * (same + crossed)
