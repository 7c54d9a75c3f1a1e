"""Divide the space among the modes, so that no draw belongs to two of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from pymc_simplex.backend.density import Density
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.inference.lbfgs import lbfgs
from pymc_simplex.inference.modes.search import Mode

_TRACED_DRAWS = 160  # This many draws of each run are followed uphill, to find their modes.
_REFITS = 2
_MIN_DRAWS = 40  # A region with fewer has no usable estimate of mass, and joins its neighbours.
_DEGREES_OF_FREEDOM = 8  # Heavy enough tails for the log of a weight that may be near zero.


def student_like(points: np.ndarray) -> stats.rv_continuous:
    """A multivariate Student distribution with about these points' mean and covariance."""
    count, dim = points.shape
    covariance = np.atleast_2d(np.cov(points.T))
    # With few points the correlations are mostly noise, so they are shrunk towards zero.
    shrinkage = max((dim / (dim + count)) ** 2, 1e-10)
    diagonal = np.diag(covariance.diagonal() + 1e-24)
    shape = (1 - shrinkage) * covariance + shrinkage * diagonal
    scale = (_DEGREES_OF_FREEDOM - 2) / _DEGREES_OF_FREEDOM
    return stats.multivariate_t(
        points.mean(0), scale * shape, _DEGREES_OF_FREEDOM, allow_singular=True
    )


@dataclass(frozen=True)
class Basins:
    """Regions that are close to the modes' basins of attraction.

    Any division would weigh the posterior rightly, so long as no region spans two modes that the
    chains cannot cross between. ``modes`` holds the indices of the modes that have a region.
    """

    modes: np.ndarray
    shapes: tuple[stats.rv_continuous, ...]
    log_weights: np.ndarray

    @classmethod
    def of(cls, density: Density, modes: Sequence[Mode], runs: Sequence[np.ndarray]) -> "Basins":
        """``runs`` hold the draws of chains that were started in some of the modes."""
        each = [points.reshape(-1, density.dim) for points in runs]
        traced = np.vstack([points[:: max(1, len(points) // _TRACED_DRAWS)] for points in each])
        ends = np.array(in_threads(lambda point: lbfgs(density, point, 1e-4)[1], traced))
        distances = [
            (np.linalg.solve(np.asarray(m.root), (ends - m.point).T) ** 2).sum(0) for m in modes
        ]
        basins, points = cls._fitted(traced, np.argmin(distances, 0), 3), np.vstack(each)
        for _ in range(_REFITS):
            basins = cls._fitted(points, basins.mode_of(points), min(_MIN_DRAWS, len(points) // 10))
        return basins

    @classmethod
    def _fitted(cls, points: np.ndarray, labels: np.ndarray, min_draws: int) -> "Basins":
        counts = np.bincount(labels)
        kept = np.flatnonzero(counts >= min(max(min_draws, 2), int(counts.max())))
        shapes = tuple(student_like(points[labels == mode]) for mode in kept)
        return cls(kept, shapes, np.log(counts[kept]))

    def holds(self, mode: int, points: np.ndarray) -> np.ndarray:
        return self.mode_of(points) == mode

    def mode_of(self, points: np.ndarray) -> np.ndarray:
        """The index of each point's mode. The points lie on the last axis."""
        flat = points.reshape(-1, points.shape[-1])
        scores = np.column_stack([shape.logpdf(flat) for shape in self.shapes]) + self.log_weights
        return self.modes[scores.argmax(1)].reshape(points.shape[:-1])
