"""Matrix products, Cholesky factors and triangular systems on the tape, with batch axes."""

import numpy as np

from pymc_simplex.backend import arrays
from pymc_simplex.backend.kernels import primitives
from pymc_simplex.backend.tape import (
    ZERO,
    Array,
    Operation,
    Traced,
    distinct_rows,
    rearranged,
    tape_of,
)

# A constant matrix is kept whole if it has this many rows and columns, and this share of entries.
_LEAST_SIDE = 16
_LEAST_FILLED = 0.1
_NANOSECONDS = 0.4  # For each entry and vector.


def is_dense(matrix: Array) -> bool:
    """Whether it is constant, and multiplied far faster whole than entry by entry."""
    if isinstance(matrix, Traced) or matrix.ndim != 2 or min(matrix.shape) < _LEAST_SIDE:
        return False
    return bool(
        np.isfinite(matrix).all() and np.count_nonzero(matrix) > _LEAST_FILLED * matrix.size
    )


def _dense_product(matrix: np.ndarray, right: Traced) -> Traced:
    """Rows that repeat share their results, and so all that follows from those."""
    bits, inverse = distinct_rows(np.ascontiguousarray(matrix, float).view(np.int64))
    rows = bits.view(float)
    data = np.concatenate([[len(rows)], rows.T.ravel(), rows.ravel()])
    cost = _NANOSECONDS * rows.size * right.shape[1]
    kernel, transpose = primitives.matrix_times, primitives.transpose_times
    operation = Operation(kernel, data, right.size, cost, transpose=transpose)
    return Traced(right.tape, right.tape.record_map(operation, right.slots.T, len(rows)).T[inverse])


def matmul(left: Array, right: Array) -> Array:
    if tape_of(left, right) is None:
        return np.matmul(np.asarray(left), np.asarray(right))
    columns = arrays.transposed(right)
    product: Array
    if isinstance(right, Traced) and right.ndim == 2 and is_dense(left):
        product = _dense_product(np.asarray(left), right)
    else:
        product = arrays.dot(left[..., :, None, :], columns[..., None, :, :])
    if isinstance(product, Traced) and product.ndim == 2:
        product.total = lambda: total_of_matmul(left, right)
    if isinstance(left, Traced) and isinstance(columns, Traced) and isinstance(product, Traced):
        square = left.shape[-1] == left.shape[-2] and np.array_equal(left.slots, columns.slots)
        if square and (np.triu(left.slots, 1) == ZERO).all():
            product.root = left
    return product


def total_of_matmul(left: Array, right: Array) -> Array:
    return arrays.dot(arrays.total(arrays.transposed(left)), arrays.total(right))


def cholesky(matrix: Array) -> Array:
    """The lower factor. It has NaN on its diagonal if the matrix is not positive definite."""
    if isinstance(matrix, Traced) and matrix.root is not None:
        # A product L L' gives its factor back, without the loss of digits in squaring.
        diagonal = rearranged(lambda x: np.diagonal(x, 0, -2, -1), matrix.root)
        return arrays.multiply(matrix.root, arrays.named("sign", diagonal)[..., None, :])
    lower = matrix[..., :0]
    for j in range(matrix.shape[-1]):
        earlier = arrays.dot(lower[..., j:, :], lower[..., j : j + 1, :])
        column = arrays.subtract(matrix[..., j:, j], earlier)
        column = arrays.divide(column, arrays.sqrt(column[..., :1]))
        column = arrays.concatenate([np.zeros((*column.shape[:-1], j)), column])
        lower = arrays.concatenate([lower, column[..., None]])
    return lower


def solve_lower(lower: Array, vector: Array) -> Array:
    """The x of ``lower @ x = vector``, for a lower triangular matrix."""
    solved = arrays.divide(vector[..., :1], lower[..., 0, :1])
    for j in range(1, lower.shape[-1]):
        rest = arrays.subtract(vector[..., j], arrays.dot(lower[..., j, :j], solved))
        solved = arrays.concatenate([solved, arrays.divide(rest, lower[..., j, j])[..., None]])
    return solved


def solve_triangular(matrix: Array, right: Array, lower: bool, right_ndim: int) -> Array:
    if right_ndim == 2:
        solved = solve_triangular(matrix[..., None, :, :], arrays.transposed(right), lower, 1)
        return arrays.transposed(solved)
    if lower:
        return solve_lower(matrix, right)
    return solve_lower(matrix[..., ::-1, ::-1], right[..., ::-1])[..., ::-1]
