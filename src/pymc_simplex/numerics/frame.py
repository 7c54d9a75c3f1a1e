"""A program seen through an affine change of coordinates, for the sampler."""

import math
from typing import Any

import numpy as np

from pymc_simplex.numerics.intrinsics import STACK_SIZE, call, floats_at, shifted, stack_floats
from pymc_simplex.numerics.native import inline, kernel
from pymc_simplex.numerics.primitives import Floats
from pymc_simplex.numerics.program import Program

_FUNCTION, _HEADER, _MAP = range(3)


class Framed:
    """``program(centre + root @ z)`` as a function of z. Nothing is traced again."""

    def __init__(self, program: Program, centre: np.ndarray, root: np.ndarray) -> None:
        if program.dim > STACK_SIZE:
            raise ValueError(f"a frame has at most {STACK_SIZE} coordinates, not {program.dim}")
        self.dim, self.callback = program.dim, _value_and_gradient
        self._program, self._centre, self._root = program, centre, root
        self._map = np.concatenate([centre, root.T.ravel(), root.ravel()])
        addresses = [program.callback.address, program.header.ctypes.data, self._map.ctypes.data]
        self.header = np.array(addresses, np.int64)

    def outside(self, points: np.ndarray) -> np.ndarray:
        """The program's own coordinates, at points on the last axis."""
        return self._centre + np.einsum("...j,ij->...i", points, self._root)

    def inside(self, point: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._root, point - self._centre)


@inline
def _add_rows(dim: int, target: Floats, rows: Floats, weights: Floats) -> None:
    for j in range(dim):
        row, weight = shifted(rows, j * dim), weights[j]
        for i in range(dim):
            target[i] += weight * row[i]


@kernel("i8 f8* f8* f8* i8* -> i8")
def _value_and_gradient(
    dim: int, point: Floats, gradient: Floats, value: Floats, header: Any
) -> int:
    centre, outside, slopes = floats_at(header[_MAP]), stack_floats(), stack_floats()
    for i in range(dim):
        outside[i], gradient[i] = centre[i], 0.0
    _add_rows(dim, outside, shifted(centre, dim), point)
    call(header[_FUNCTION], (dim, outside, slopes, value, header[_HEADER]))
    _add_rows(dim, gradient, shifted(centre, dim + dim * dim), slopes)
    return 0 if value[0] > -math.inf else 4
