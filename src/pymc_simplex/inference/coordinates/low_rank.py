"""A fixed linear map that takes the few strongest correlations out of a posterior.

With many coordinates nutpie's low-rank adaptation is too costly, and its diagonal one mixes slowly
in directions such as the common scale of all concentrations. The curvature at the mode shows those.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

_MAX_DIRECTIONS = 8


@dataclass(frozen=True)
class LowRankWhitening:
    scales: np.ndarray
    directions: np.ndarray  # Orthonormal rows.
    factors: np.ndarray

    @classmethod
    def of(cls, root: np.ndarray) -> "LowRankWhitening":
        """For a normal distribution with the covariance ``root @ root.T``."""
        scales = np.sqrt(np.linalg.norm(root, axis=1) / np.linalg.norm(np.linalg.inv(root), axis=0))
        axes, widths, _ = np.linalg.svd(root / scales[:, None])
        widths = widths / np.median(widths)
        kept = np.argsort(-abs(np.log(widths)))[:_MAX_DIRECTIONS]
        return cls(scales, axes.T[kept], widths[kept])

    def outside(self, whitened: Any) -> Any:
        """The density's own coordinates, from whitened ones: an array or a tensor."""
        return self._along(whitened, self.factors) * self.scales

    def forward(self, whitened: Tensor) -> tuple[Tensor, Tensor]:
        """With the log-determinant, up to a constant."""
        return self.outside(whitened), pt.zeros(())

    def inside(self, points: np.ndarray) -> np.ndarray:
        return self._along(points / self.scales, 1 / self.factors)

    def _along(self, points: Any, factors: np.ndarray) -> Any:
        return points + (points @ self.directions.T * (factors - 1)) @ self.directions
