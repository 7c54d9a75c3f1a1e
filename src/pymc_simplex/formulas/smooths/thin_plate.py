"""Thin-plate regression splines (Wood, 2003), as a Gaussian process with a truncated basis.

The penalty on bending is that of a process with the generalised covariance ``_kernel``. The basis
is its leading principal components at some knots, so its coefficients are independent and alike.
Away from the knots the process has a variance that no basis holds, which ``remainder`` gives.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

_KNOTS_A_FUNCTION = 3
_CLOSEST = 1e-3  # Knots that are nearer, in a range of one, would make the basis singular.
_NEGLIGIBLE = 1e-6  # A variance, where that of the whole spline is one.


@dataclass(frozen=True, eq=False)
class ThinPlate:
    """Points are measured from ``origin`` in lengths of ``unit``, which is any period.

    The basis is the kernel at the ``knots`` times ``weights``, plus a constant and any straight
    lines times ``trend``. ``variance`` scales the process to a mean variance of one in the fitted
    rows. A remainder up to ``ignored`` is taken as none, as it is in those rows.
    """

    origin: np.ndarray
    unit: float
    is_periodic: bool
    knots: np.ndarray
    weights: np.ndarray
    trend: np.ndarray
    variance: float = 1.0
    ignored: float = 0.0

    @classmethod
    def learnt(cls, points: np.ndarray, size: int, period: float | None) -> "ThinPlate":
        """With at most ``size`` functions, and with none if the points are too few to bend."""
        origin = points.min(0)
        unit = period or float(np.ptp(points, axis=0).max()) or 1.0
        nothing = np.empty((0, 0))
        spline = cls(origin, unit, period is not None, nothing, nothing, nothing)
        placed = spline._placed(points)
        knots = placed[spread_out(placed, _KNOTS_A_FUNCTION * size + 3)]
        lines = spline._lines(knots)
        bends = np.eye(len(knots)) - lines @ np.linalg.pinv(lines)
        values, axes = np.linalg.eigh(bends @ spline._kernel(knots, knots) @ bends)
        kept = np.flatnonzero(values > 1e-13)[::-1][:size]
        if not len(kept):
            return spline
        weights = axes[:, kept] / np.sqrt(values[kept])
        curves = spline._kernel(placed, knots) @ weights
        trend = -np.linalg.lstsq(spline._lines(placed), curves)[0]
        variance = 1 / np.mean(((curves + spline._lines(placed) @ trend) ** 2).sum(1))
        root = np.sqrt(variance)
        spline = replace(
            spline, knots=knots, weights=weights * root, trend=trend * root, variance=variance
        )
        return replace(spline, ignored=1.01 * spline.remainders(points).max() + _NEGLIGIBLE)

    @property
    def size(self) -> int:
        return self.weights.shape[1]

    def basis(self, points: np.ndarray) -> np.ndarray:
        placed = self._placed(points)
        return self._kernel(placed, self.knots) @ self.weights + self._lines(placed) @ self.trend

    def remainder(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The process's covariance between two sets of points, given its values at the knots."""
        known = self._ties(first) @ self._inverse @ self._ties(second).T
        return self.variance * (self._kernel(self._placed(first), self._placed(second)) - known)

    def remainders(self, points: np.ndarray) -> np.ndarray:
        """The diagonal of the same."""
        ties = self._ties(points)
        own = self._kernel(self.knots[:1], self.knots[:1]).item()
        variances = self.variance * (own - ((ties @ self._inverse) * ties).sum(1))
        return np.where(variances > self.ignored, variances, 0.0)

    def _placed(self, points: np.ndarray) -> np.ndarray:
        placed = (points - self.origin) / self.unit
        return placed.round(12) % 1 if self.is_periodic else placed

    def _lines(self, placed: np.ndarray) -> np.ndarray:
        """The functions that have no penalty."""
        ones = np.ones((len(placed), 1))
        return ones if self.is_periodic else np.hstack([ones, placed])

    def _kernel(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        r = cdist(first, second)
        if self.is_periodic:  # Minus Bernoulli's fourth polynomial (Wahba, 1990).
            return 1 / 30 - (r * (1 - r)) ** 2
        return r**3 if first.shape[1] == 1 else r**2 * np.log(r + (r == 0))

    def _ties(self, points: np.ndarray) -> np.ndarray:
        placed = self._placed(points)
        return np.hstack([self._kernel(placed, self.knots), self._lines(placed)])

    @cached_property
    def _inverse(self) -> np.ndarray:
        """Of the matrix of universal kriging."""
        lines = self._lines(self.knots)
        corner = np.zeros((lines.shape[1],) * 2)
        matrix = np.block([[self._kernel(self.knots, self.knots), lines], [lines.T, corner]])
        return np.linalg.pinv(matrix, rcond=1e-14, hermitian=True)


def spread_out(points: np.ndarray, most: int) -> np.ndarray:
    """The positions of some points, each the farthest from those before it."""
    chosen = [int(points[:, 0].argmin())]
    distances = np.full(len(points), np.inf)
    closest = _CLOSEST * np.ptp(points, axis=0).max()
    while len(chosen) < most:
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        if distances.max() <= closest:
            break
        chosen.append(int(distances.argmax()))
    return np.array(chosen)
