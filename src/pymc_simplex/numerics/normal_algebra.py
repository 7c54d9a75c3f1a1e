"""Covariances of log-ratios in their several forms, for NumPy, traced and PyTensor arrays.

Log-ratios are against the last part. Leading batch axes are allowed throughout.
"""

from typing import Any

import numpy as np

from pymc_simplex.numerics import ops
from pymc_simplex.numerics.tape import Array, tape_of


def log_ratios(logs: Array) -> Array:
    return logs[..., :-1] - logs[..., -1, None]


def with_reference(xp: Any, ratios: Array) -> Array:
    """Log-ratios with the last part's own, zero, put back."""
    return xp.concatenate([ratios, ratios[..., 0, None] * 0.0], -1)


def diagonal(matrix: Array, size: int) -> Array:
    return matrix[..., np.arange(size), np.arange(size)]


def lower_product(xp: Any, left: Array, right: Array) -> Array:
    """The product of two lower triangular matrices. A tape is spared the zeros."""
    if tape_of([left, right]) is None:
        return xp.matmul(left, right)
    size = left.shape[-1]
    bands = []
    for offset in range(size):
        column = np.arange(size - offset)[:, None]
        inner = column + np.arange(offset + 1)
        bands.append(ops.dot(left[..., column + offset, inner], right[..., inner, column]))
    row, column = np.indices((size, size))
    first_of_band = np.cumsum([0, *range(size, 0, -1)])
    place = np.where(row >= column, first_of_band[abs(row - column)] + column, -1)
    return ops.concatenate([*bands, np.zeros(bands[-1].shape)])[..., place]


def lower_gram(xp: Any, lower: Array) -> Array:
    """``lower' lower`` for a lower triangular matrix. A tape is spared zeros and repeats."""
    if tape_of([lower]) is None:
        return xp.matmul(lower.swapaxes(-1, -2), lower)
    size, columns = lower.shape[-1], lower.swapaxes(-1, -2)
    rows = [ops.dot(columns[..., i : i + 1, i:], columns[..., : i + 1, i:]) for i in range(size)]
    low, high = np.sort(np.indices((size, size)), axis=0)
    return ops.concatenate(rows)[..., high * (high + 1) // 2 + low]


def lower_inverse(xp: Any, lower: Array, size: int) -> Array:
    return xp.solve_lower(lower[..., None, :, :], np.eye(size)).swapaxes(-1, -2)


def precision_of_parts(xp: Any, precision: Array) -> Array:
    """The log-ratios' precision as a (D, D) matrix whose rows sum to zero.

    It is the same quadratic form, in the logs of all parts, and so has no reference part.
    """
    wide = xp.concatenate([precision, -precision.sum(-1)[..., None]])
    return xp.concatenate([wide, -wide.sum(-2)[..., None, :]], -2)


def variation_of(cov: np.ndarray) -> np.ndarray:
    """``var(log(x_i / x_j))`` for all pairs of parts: (..., D, D)."""
    padded = np.pad(cov, [(0, 0)] * (cov.ndim - 2) + [(0, 1)] * 2)
    variances = np.diagonal(padded, axis1=-2, axis2=-1)
    return variances[..., :, None] + variances[..., None, :] - padded - padded.mT


def basis_cov(omega: Array, n_parts: int) -> Array:
    """``diag(omega[:-1]) + omega[-1]``: the covariance under an independent basis."""
    return omega[..., None, :-1] * np.eye(n_parts - 1) + omega[..., -1, None, None]


def basis_precision(xp: Any, omega: Array, n_parts: int) -> tuple[Array, Array]:
    """``precision_of_parts`` under an independent basis, and the log-determinant of its root."""
    weights = 1 / omega
    total = weights.sum(-1)
    apart = (
        weights[..., :, None] * (weights / total[..., None])[..., None, :] * (1 - np.eye(n_parts))
    )
    # The diagonal is summed from the rest, since a difference would cancel as one omega vanishes.
    precision = apart.sum(-1)[..., None] * np.eye(n_parts) - apart
    return precision, (xp.log(weights).sum(-1) - xp.log(total)) * 0.5


def basis_roots(xp: Any, omega: Array, n_parts: int) -> tuple[Array, Array]:
    """The Cholesky factor of ``basis_cov`` and its inverse, in closed form.

    Each part is predicted by the precision-weighted mean of the last part and the earlier ones.
    """
    weights, before = 1 / omega, np.tri(n_parts - 1, k=-1)
    shared = 1 / (xp.dot(weights[..., None, :-1], before) + weights[..., -1, None])
    spread, eye = xp.sqrt(omega[..., :-1] + shared), np.eye(n_parts - 1)
    root = (shared / spread)[..., None, :] * before + spread[..., None, :] * eye
    inverse = (eye - shared[..., :, None] * weights[..., None, :-1] * before) / spread[..., :, None]
    return root, inverse


def dependent_parts(residuals: np.ndarray) -> np.ndarray:
    """The parts in a log-contrast that is zero in every row of residual logs, if there is one."""
    centred = residuals - residuals.mean(1, keepdims=True)
    # The added row takes away the direction that closure leaves without variance.
    _, sizes, axes = np.linalg.svd(np.vstack([centred, np.ones(centred.shape[1])]), False)
    if sizes[-1] > max(1e-7 * np.linalg.norm(centred), 1e-10):
        return np.zeros(0, int)
    return np.flatnonzero(abs(axes[-1]) > 1e-4)


def any_root(cov: np.ndarray) -> np.ndarray:
    """An R with ``R R' = cov``, even where rounding has left ``cov`` short of definite."""
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(cov)
        return axes * np.sqrt(abs(variances))[..., None, :]


def reordered(xp: Any, cov: Array, order: np.ndarray) -> Array:
    """The covariance of the log-ratios once the parts are put in this order."""
    if (order == np.arange(len(order))).all():
        return cov
    for _ in range(2):
        cov = log_ratios(with_reference(xp, cov)[..., order]).swapaxes(-1, -2)
    return cov
