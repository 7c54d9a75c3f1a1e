"""A fixed linear map that takes the few strongest correlations out of a posterior.

With many coordinates nutpie's low-rank adaptation is too dear, and its diagonal one crawls along
directions such as the common scale of all concentrations. The curvature at the mode shows those.
"""

from dataclasses import dataclass

import numpy as np

from pymc_simplex.numerics import ops
from pymc_simplex.numerics.tape import Array

_MOST_DIRECTIONS = 8


@dataclass(frozen=True)
class Stretch:
    scales: np.ndarray
    directions: np.ndarray  # Orthonormal rows.
    factors: np.ndarray

    @classmethod
    def of(cls, root: np.ndarray) -> "Stretch":
        """For a normal distribution with the covariance ``root @ root.T``."""
        scales = np.sqrt(np.linalg.norm(root, axis=1) / np.linalg.norm(np.linalg.inv(root), axis=0))
        axes, widths, _ = np.linalg.svd(root / scales[:, None])
        widths = widths / np.median(widths)
        kept = np.argsort(-abs(np.log(widths)))[:_MOST_DIRECTIONS]
        return cls(scales, axes.T[kept], widths[kept])

    def outside(self, round_points: Array) -> Array:
        return self._along(round_points, self.factors) * self.scales

    def inside(self, points: np.ndarray) -> np.ndarray:
        return self._along(points / self.scales, 1 / self.factors)

    def _along(self, points: Array, factors: np.ndarray) -> Array:
        moves = ops.dot(points[..., None, :], self.directions) * (factors - 1)
        return points + ops.dot(moves[..., None, :], self.directions.T)
