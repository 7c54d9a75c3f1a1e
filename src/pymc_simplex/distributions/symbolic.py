"""The array namespace, ``xp``, for PyTensor: the counterpart of ``numerics.ops``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from pymc_simplex.numerics.tape import Array

exp = pt.exp
log = pt.log
log1p = pt.log1p
sqrt = pt.sqrt
lgamma = pt.gammaln
minimum = pt.minimum
softplus = pt.softplus
matmul = pt.matmul
arange = pt.arange
cholesky = pt.linalg.cholesky

_STIRLING_FROM = 100.0


def triu_indices(size: Any, k: int = 0) -> tuple[Array, ...]:
    if isinstance(size, int):
        return np.triu_indices(size, k)
    return pt.nonzero(pt.arange(size)[:, None] + k <= pt.arange(size))


def concatenate(arrays: Sequence[Array], axis: int = -1) -> Array:
    return pt.concatenate(list(arrays), axis)


def stack(arrays: Sequence[Array], axis: int = -1) -> Array:
    return pt.stack(pt.broadcast_arrays(*map(pt.as_tensor, arrays)), axis)


def dot(left: Array, right: Array) -> Array:
    return pt.sum(left * right, axis=-1)


def logsumexp(x: Array) -> Array:
    return log_mix(pt.ones_like(x), x)


def softmax(x: Array) -> Array:
    return pt.special.softmax(x, axis=-1)


def log_mix(weights: Array, log_terms: Array) -> Array:
    """log sum(weights * exp(log_terms)), with a finite gradient where a weight is zero."""
    peak = disconnected_grad(pt.max(pt.switch(weights > 0, log_terms, -np.inf), axis=-1))
    peak = pt.switch(pt.isinf(peak), 0.0, peak)
    return peak + pt.log(dot(weights, pt.exp(pt.minimum(log_terms - peak[..., None], 500.0))))


def log_rising(a: Array, h: Array) -> Array:
    # Densities need no more than pm.Dirichlet's precision, and this keeps their graphs small.
    return pt.gammaln(a + h) - pt.gammaln(a)


def _precise_log_rising(a: Array, h: Array) -> Array:
    """lgamma(a + h) - lgamma(a), by Stirling's series where that difference would cancel."""
    large = a > _STIRLING_FROM
    z, small = pt.switch(large, a, _STIRLING_FROM), pt.switch(large, 1.0, a)
    series = (z - 0.5) * pt.log1p(h / z) + h * (pt.log(z + h) - 1) + (_rest(z + h) - _rest(z))
    return pt.switch(large, series, log_rising(small, h))


def _rest(z: Array) -> Array:
    r = 1 / z
    return r * (1 / np.float64(12) - r * r / 360)


def log_multichoose(a: Array, count: Array) -> Array:
    """lgamma(a + count) - lgamma(a) - lgamma(count + 1), cancelling the larger of the last two."""
    count = pt.cast(count, "float64")
    concentrated = a > count
    base, rise = pt.switch(concentrated, a, count + 1), pt.switch(concentrated, count + 1, a)
    # The rise is one too long, which keeps it positive; the last term takes that step back.
    return _precise_log_rising(base, rise) - pt.gammaln(rise) - pt.log(a + count)


def log_gamma_cdf(shape: Array, point: Array) -> Array:
    return pt.log(pt.maximum(pt.gammainc(shape, point), 1e-300))


def log_beta_cdf(a: Array, b: Array, point: Array) -> Array:
    return pt.log(pt.maximum(pt.betainc(a, b, point), 1e-300))


def log_ndtr(z: Array) -> Array:
    low, high = pt.minimum(z, -1.0) / np.sqrt(2), pt.maximum(z, -2.0) / np.sqrt(2)
    return pt.switch(z < -1.5, pt.log(pt.erfcx(-low) / 2) - low**2, pt.log1p(-pt.erfc(high) / 2))


def ndtri_exp(log_p: Array) -> Array:
    return -np.sqrt(2) * pt.erfcinv(2 * pt.exp(pt.maximum(log_p, -600.0)))


def solve_lower(lower: Array, vector: Array) -> Array:
    return pt.linalg.solve_triangular(lower, vector, lower=True, b_ndim=1, check_finite=False)
