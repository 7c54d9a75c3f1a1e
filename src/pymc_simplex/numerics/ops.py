"""The array namespace, ``xp``, for NumPy and traced arrays alike.

``distributions.symbolic`` offers the same names for PyTensor, so a formula that takes ``xp`` is
written once. Reductions work on the last axis.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from pymc_simplex.numerics import incomplete, normal_cdf, primitives
from pymc_simplex.numerics.native import Kernel
from pymc_simplex.numerics.tape import Array, Traced, apply, elementwise, rearranged, tape_of


def _unary(operation: Kernel, plain: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: elementwise(operation, x) if isinstance(x, Traced) else plain(x)


exp = _unary(primitives.exponential, np.exp)
log = _unary(primitives.logarithm, np.log)
log1p = _unary(primitives.logarithm_1p, np.log1p)
sqrt = _unary(primitives.square_root, np.sqrt)
lgamma = _unary(primitives.log_gamma, special.gammaln)
log_ndtr = _unary(normal_cdf.log_ndtr, special.log_ndtr)
ndtri_exp = _unary(normal_cdf.ndtri_exp, special.ndtri_exp)
triu_indices = np.triu_indices
arange = np.arange


def concatenate(arrays: Sequence[Array], axis: int = -1) -> Array:
    return rearranged(lambda *each: np.concatenate(each, axis), *arrays)


def stack(arrays: Sequence[Array], axis: int = -1) -> Array:
    """Broadcast the arrays, and join them on a new axis."""
    return rearranged(lambda *each: np.stack(np.broadcast_arrays(*each), axis), *arrays)


def dot(left: Array, right: Array) -> Array:
    if tape_of([left, right]) is None:
        return np.einsum("...i,...i->...", left, right)
    if left.shape[-1] != right.shape[-1]:
        raise ValueError(f"shapes {left.shape} and {right.shape} have no inner product")
    return apply(primitives.dot, [left, right])


def matmul(left: Array, right: Array) -> Array:
    if tape_of([left, right]) is None:
        return left @ right
    return dot(left[..., :, None, :], right.swapaxes(-1, -2)[..., None, :, :])


def minimum(left: Array, right: Array) -> Array:
    return stack([left, right]).min(-1)


def logsumexp(x: Array) -> Array:
    return apply(primitives.log_sum_exp, [x], scratch=int(np.prod(x.shape[:-1])))


def softmax(x: Array) -> Array:
    return exp(x - logsumexp(x)[..., None])


def softplus(x: Array) -> Array:
    return logsumexp(stack([x, 0.0]))


def log_mix(weights: Array, log_terms: Array) -> Array:
    """log sum(weights * exp(log_terms)), where weights may be zero."""
    with np.errstate(divide="ignore"):
        return logsumexp(log(weights) + log_terms)


def log_rising(a: Array, h: Array) -> Array:
    """lgamma(a + h) - lgamma(a) for h >= 0, accurate however large ``a`` is."""
    return elementwise(primitives.rising, a, h)


def log_multichoose(a: Array, count: np.ndarray) -> Array:
    """lgamma(a + count) - lgamma(a) - lgamma(count + 1)."""
    return log_rising(a, count) - special.gammaln(count + 1.0)


def log_gamma_cdf(shape: Array, point: Array) -> Array:
    return elementwise(incomplete.log_gamma_cdf, shape, point)


def log_beta_cdf(a: Array, b: Array, point: Array) -> Array:
    return elementwise(incomplete.log_beta_cdf, a, b, point)


def cholesky(matrix: Array) -> Array:
    if not isinstance(matrix, Traced):
        return np.linalg.cholesky(matrix)
    lower = matrix[..., :0]
    for j in range(matrix.shape[-1]):
        column = matrix[..., j:, j]
        if j:
            column = column - dot(lower[..., j:, :], lower[..., j : j + 1, :])
        column = concatenate([np.zeros((*column.shape[:-1], j)), column / sqrt(column[..., :1])])
        lower = concatenate([lower, column[..., None]])
    return lower


def solve_lower(lower: Array, vector: Array) -> Array:
    """The x of ``lower @ x = vector``, for a lower triangular matrix."""
    solved = vector[..., :1] / lower[..., 0, :1]
    for j in range(1, lower.shape[-1]):
        rest = vector[..., j] - dot(lower[..., j, :j], solved)
        solved = concatenate([solved, (rest / lower[..., j, j])[..., None]])
    return solved
