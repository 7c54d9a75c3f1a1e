"""A scalar function and its gradient behind a C callback, as samplers and optimisers take it."""

from typing import Any

import numpy as np

from pymc_simplex.progress import Stage, reported

CALLBACK_SIGNATURE = "i8 f8* f8* f8* i8* -> i8"
"""As the sampler nutpie calls it: the dimension, the point, the gradient, the value and a header,
which points to the function's own data. ``i8`` is an integer, ``f8`` a float, ``*`` a pointer."""

IMPOSSIBLE = 4
"""The callback's status at a point to back away from. The value there is minus infinity."""

_HESSIAN_STEP = 1e-5


class Density:
    """``callback`` has an ``address``, and can be called with NumPy arrays for its pointers."""

    dim: int
    callback: Any
    header: np.ndarray
    cost: float  # Roughly, the nanoseconds for a gradient and the sampler's work on it.

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values at points that lie on the last axis."""
        values = [self.value_and_gradient(point)[0] for point in points.reshape(-1, self.dim)]
        return np.reshape(values, points.shape[:-1])

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value is minus infinity where either is not finite."""
        point = np.ascontiguousarray(point, dtype=float).reshape(self.dim)
        value, gradient = np.empty(1), np.empty(self.dim)
        self.callback(self.dim, point, gradient, value, self.header)
        return float(value[0]), gradient

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """Central differences of the exact gradient."""
        rows = []
        with reported(Stage("Measuring the curvature", self.dim)) as stage:
            for move in _HESSIAN_STEP * np.eye(self.dim):
                ahead = self.value_and_gradient(point + move)[1]
                rows.append(ahead - self.value_and_gradient(point - move)[1])
                stage.update()
        return (np.array(rows) + np.array(rows).T) / (4 * _HESSIAN_STEP)

    def raise_any_error(self) -> None:
        """Raise what went wrong while native code was calling this function, if anything did."""
