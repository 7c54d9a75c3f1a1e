"""Covariances of log-ratios in their several forms.

Log-ratios are against the last part. Leading batch axes are allowed throughout. A function whose
arguments are of any type only moves and adds elements, and serves arrays as it serves tensors.
``omega`` holds the variances of the log-amounts of an independent basis.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import functions, triangular


def log_ratios(logs: Any) -> Any:
    return logs[..., :-1] - logs[..., -1, None]


def with_reference(ratios: Any) -> Any:
    """Log-ratios with the last part's own, zero, put back."""
    if isinstance(ratios, Tensor):
        return pt.concatenate([ratios, pt.zeros_like(ratios[..., 0, None])], -1)
    return np.concatenate([ratios, np.zeros_like(ratios[..., :1])], -1)


def diagonal(matrix: Any, size: int) -> Any:
    return matrix[..., np.arange(size), np.arange(size)]


def triangle(on_diagonal: Any, below: Tensor | None, size: int) -> Tensor:
    """A lower triangular matrix, from its diagonal and the rest by rows."""
    place = np.diag(np.arange(1, size + 1))
    place[np.tril_indices(size, -1)] = size + 1 + np.arange(size * (size - 1) // 2)
    on_diagonal, rest = pt.as_tensor(on_diagonal), [below] if size > 1 else []
    zero = pt.zeros_like(on_diagonal[..., 0, None])
    return functions.concatenate([zero, on_diagonal, *rest])[..., place]


def check_covariance(cov: np.ndarray) -> None:
    is_symmetric = np.isfinite(cov).all() and np.allclose(cov, cov.mT)
    if not (is_symmetric and np.linalg.eigvalsh(cov).min() > 0):
        raise ValueError("cov must be symmetric and positive definite.")


def lower_inverse(lower: Tensor, size: int) -> Tensor:
    return triangular.solve_lower(lower[..., None, :, :], np.eye(size)).swapaxes(-1, -2)


def precision_of_parts(precision: Tensor) -> Tensor:
    """The log-ratios' precision as a (D, D) matrix whose rows sum to zero.

    It is the same quadratic form, in the logs of all parts, and so has no reference part.
    """
    wide = functions.concatenate([precision, -precision.sum(-1)[..., None]])
    return functions.concatenate([wide, -wide.sum(-2)[..., None, :]], -2)


def variation_of(cov: np.ndarray) -> np.ndarray:
    """``var(log(x_i / x_j))`` for all pairs of parts: (..., D, D)."""
    padded = np.pad(cov, [(0, 0)] * (cov.ndim - 2) + [(0, 1)] * 2)
    variances = np.diagonal(padded, axis1=-2, axis2=-1)
    return variances[..., :, None] + variances[..., None, :] - padded - padded.mT


def basis_cov(omega: Any, n_parts: int) -> Any:
    """``diag(omega[:-1]) + omega[-1]``: the covariance under an independent basis."""
    return omega[..., None, :-1] * np.eye(n_parts - 1) + omega[..., -1, None, None]


def basis_roots(omega: Tensor, n_parts: int) -> tuple[Tensor, Tensor]:
    """The Cholesky factor of ``basis_cov`` and its inverse, in closed form.

    Each part is predicted by the precision-weighted mean of the last part and the earlier ones.
    """
    weights, before = 1 / omega, np.tri(n_parts - 1, k=-1)
    shared = 1 / (functions.dot(weights[..., None, :-1], before) + weights[..., -1, None])
    spread, eye = pt.sqrt(omega[..., :-1] + shared), np.eye(n_parts - 1)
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


def reordered(cov: Any, order: np.ndarray) -> Any:
    """The covariance of the log-ratios once the parts are put in this order."""
    if (order == np.arange(len(order))).all():
        return cov
    for _ in range(2):
        cov = log_ratios(with_reference(cov)[..., order]).swapaxes(-1, -2)
    return cov


def whitener_of(cov: Tensor) -> Tensor:
    """The lower triangular W with ``W' W = inv(cov)``."""
    return lower_inverse(triangular.cholesky(cov), cov.type.shape[-1])
