"""Cholesky factors and triangular systems with batch axes.

PyTensor's own gradients of these build a triangular mask for each element of the batch. PyTensor 2
then takes minutes to infer the shapes in a graph that has a few of them. The gradients here are
the same formulas with one mask for all.
"""

from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend import linear_algebra
from pymc_simplex.backend.fused import fused


def _solve_transposed(lower: Tensor, right: Tensor, right_ndim: int) -> Tensor:
    return pt.linalg.solve_triangular(
        lower.mT, right, lower=False, b_ndim=right_ndim, check_finite=False
    )


def _summed_to(slope: Tensor, operand: Tensor) -> Tensor:
    """Add up over the axes along which the operand was broadcast."""
    slope = slope.sum(tuple(range(slope.ndim - operand.ndim)))
    repeated = tuple(axis for axis, length in enumerate(operand.type.shape) if length == 1)
    return slope.sum(repeated, keepdims=True)


def _solve_gradient(lower: Tensor, vector: Tensor, solved: Tensor, slope: Tensor) -> list[Tensor]:
    by_vector = _solve_transposed(lower, slope, 1)
    by_lower = _summed_to(-by_vector[..., :, None] * solved[..., None, :], lower)
    return [by_lower * pt.tri(lower.shape[-1]), _summed_to(by_vector, vector)]


@fused(native=linear_algebra.solve_lower, gradient=_solve_gradient)
def solve_lower(lower: Tensor, vector: Any) -> Tensor:
    """The x of ``lower @ x = vector``, for a lower triangular matrix."""
    return pt.linalg.solve_triangular(lower, vector, lower=True, b_ndim=1, check_finite=False)


def _cholesky_gradient(matrix: Tensor, root: Tensor, slope: Tensor) -> list[Tensor]:
    """After Murray (2016), Differentiation of the Cholesky decomposition."""
    size = root.shape[-1]
    mask = pt.tri(size) - pt.eye(size) / 2
    inner = _solve_transposed(root, (root.mT @ slope * mask).mT, 2)
    whole = _solve_transposed(root, inner.mT, 2)
    return [(whole + whole.mT) * mask]


@fused(native=linear_algebra.cholesky, gradient=_cholesky_gradient)
def cholesky(matrix: Tensor) -> Tensor:
    """The lower factor. It holds NaN if the matrix is not positive definite."""
    return pt.linalg.cholesky(matrix)
