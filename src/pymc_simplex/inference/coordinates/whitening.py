"""A density seen through an affine change of coordinates, for the sampler."""

import math
from typing import Any

import numpy as np

from pymc_simplex.backend.density import CALLBACK_SIGNATURE, IMPOSSIBLE, Density
from pymc_simplex.backend.kernels.intrinsics import (
    STACK_SIZE,
    call,
    floats_at,
    shifted,
    stack_floats,
)
from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import Floats

_FUNCTION, _HEADER, _MAP = range(3)


class Whitened(Density):
    """``density(centre + root @ z)`` as a function of z. It needs no new tape."""

    def __init__(self, density: Density, centre: np.ndarray, root: np.ndarray) -> None:
        if density.dim > STACK_SIZE:
            raise ValueError(f"whitening takes at most {STACK_SIZE} coordinates, not {density.dim}")
        self.dim, self.cost, self.callback = density.dim, density.cost, _value_and_gradient
        self._density, self._centre, self._root = density, centre, root
        self._map = np.concatenate([centre, root.T.ravel(), root.ravel()])
        addresses = [density.callback.address, density.header.ctypes.data, self._map.ctypes.data]
        self.header = np.array(addresses, np.int64)

    def raise_any_error(self) -> None:
        self._density.raise_any_error()

    def outside(self, points: np.ndarray) -> np.ndarray:
        """The density's own coordinates, at points on the last axis."""
        return self._centre + np.einsum("...j,ij->...i", points, self._root)

    def inside(self, point: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._root, point - self._centre)


@inline
def _add_rows(dim: int, target: Floats, rows: Floats, weights: Floats) -> None:
    for j in range(dim):
        row, weight = shifted(rows, j * dim), weights[j]
        for i in range(dim):
            target[i] += weight * row[i]


@kernel(CALLBACK_SIGNATURE)
def _value_and_gradient(
    dim: int, point: Floats, gradient: Floats, value: Floats, header: Any
) -> int:
    centre, outside, slopes = floats_at(header[_MAP]), stack_floats(), stack_floats()
    for i in range(dim):
        outside[i], gradient[i] = centre[i], 0.0
    _add_rows(dim, outside, shifted(centre, dim), point)
    call(header[_FUNCTION], (dim, outside, slopes, value, header[_HEADER]))
    _add_rows(dim, gradient, shifted(centre, dim + dim * dim), slopes)
    return 0 if value[0] > -math.inf else IMPOSSIBLE
