"""Special functions of tensors that PyTensor lacks, or that the tape computes more precisely."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import gammaln

from pymc_simplex.backend import arrays
from pymc_simplex.backend.fused import as_tensors, fused
from pymc_simplex.backend.lowering import Lowering
from pymc_simplex.backend.numpy_op import KernelOp, batch_of
from pymc_simplex.backend.tape import Array, Operation, Traced
from pymc_simplex.backend.totals import total_of_product

_STIRLING_FROM = 100.0  # Two terms of Stirling's series are exact to double precision from here.


def stack(tensors: Sequence[Any], axis: int = -1) -> Tensor:
    """Broadcast the tensors, and join them on a new axis."""
    return pt.stack(pt.broadcast_arrays(*as_tensors(tensors)), axis)


def _native_dot(left: Array, right: Array) -> Array | None:
    return arrays.dot(left, right) if left.shape[-1] == right.shape[-1] else None


def _total_dot(lowering: Lowering, left: Tensor, right: Tensor) -> Any:
    found = total_of_product(lowering.value(left), lowering.value(right))
    return found and (found.value, found.shape[:-1])


@fused(native=_native_dot, total=_total_dot)
def dot(left: Tensor, right: Tensor) -> Tensor:
    """The inner product on the last axis. The other axes broadcast."""
    return pt.sum(left * right, axis=-1)


def concatenate(tensors: Sequence[Any], axis: int = -1) -> Tensor:
    return pt.concatenate(list(tensors), axis)


def in_row_order(pieces: Sequence[Tensor], keys: np.ndarray, axis: int = -1) -> Tensor:
    """Join pieces that hold the rows in rising order of ``keys``, and put the rows back."""
    places = np.argsort(np.argsort(keys, kind="stable"))
    joined = concatenate(pieces, axis)
    return joined[(*[slice(None)] * (axis % joined.ndim), places)]


def side_by_side(tensors: Sequence[Any]) -> Tensor:
    """Join tensors on their last axis, and broadcast the others."""
    tensors = as_tensors(tensors)
    batch = batch_of(tensors, [1] * len(tensors))
    return concatenate([each + batch[..., None] for each in tensors])


def apply_kernel(operation: Operation, groups: Sequence[Any]) -> Tensor:
    """Apply a tape operation to operands that lie on the last axis of each of ``groups``."""
    operands = side_by_side(groups).astype("float64")
    results = KernelOp(operation, operands.ndim)(operands)[0]
    return pt.specify_shape(results, operands.type.shape[:-1])


def logsumexp(x: Tensor) -> Tensor:
    return pt.logsumexp(x, axis=-1)


def softmax(x: Tensor) -> Tensor:
    return pt.special.softmax(x, axis=-1)


@fused(native=lambda weights, terms: arrays.logsumexp(arrays.add(arrays.log(weights), terms)))
def log_mix(weights: Tensor, log_terms: Tensor) -> Tensor:
    """log sum(weights * exp(log_terms)), with a finite gradient where a weight is zero."""
    peak = disconnected_grad(pt.max(pt.switch(weights > 0, log_terms, -np.inf), axis=-1))
    peak = pt.switch(pt.isinf(peak), 0.0, peak)
    scaled = pt.exp(pt.minimum(log_terms - peak[..., None], 500.0))
    return peak + pt.log(pt.sum(weights * scaled, axis=-1))


@fused(native=arrays.log_rising)
def log_rising(a: Tensor, h: Tensor) -> Tensor:
    """lgamma(a + h) - lgamma(a), for h >= 0."""
    # Densities need no more than pm.Dirichlet's precision, and this keeps their graphs small.
    return pt.gammaln(a + h) - pt.gammaln(a)


def _precise_log_rising(a: Tensor, h: Tensor) -> Tensor:
    """The same, by Stirling's series where that difference would cancel."""
    large = a > _STIRLING_FROM
    z, small = pt.switch(large, a, _STIRLING_FROM), pt.switch(large, 1.0, a)
    series = (z - 0.5) * pt.log1p(h / z) + h * (pt.log(z + h) - 1) + (_rest(z + h) - _rest(z))
    return pt.switch(large, series, pt.gammaln(small + h) - pt.gammaln(small))


def _rest(z: Tensor) -> Tensor:
    r = 1 / z
    return r * (1 / np.float64(12) - r * r / 360)


def native_log_multichoose(a: Array, count: Array) -> Array | None:
    if isinstance(count, Traced):
        return None
    # A count of zero adds nothing to a sum, and most counts of a wide table are zero.
    terms = arrays.subtract(arrays.log_rising(a, count), gammaln(count + 1.0))
    return arrays.where(count > 0, terms, 0.0)


@fused(native=native_log_multichoose)
def log_multichoose(a: Tensor, count: Tensor) -> Tensor:
    """lgamma(a + count) - lgamma(a) - lgamma(count + 1), cancelling the larger of the last two."""
    count = pt.cast(count, "float64")
    concentrated = a > count
    base, rise = pt.switch(concentrated, a, count + 1), pt.switch(concentrated, count + 1, a)
    # ``rise`` is one more than is needed, which keeps it positive. The last term corrects for that.
    return _precise_log_rising(base, rise) - pt.gammaln(rise) - pt.log(a + count)


@fused(native=arrays.log_gamma_cdf)
def log_gamma_cdf(shape: Tensor, point: Tensor) -> Tensor:
    return pt.log(pt.maximum(pt.gammainc(shape, point), 1e-300))


@fused(native=arrays.log_beta_cdf)
def log_beta_cdf(a: Tensor, b: Tensor, point: Tensor) -> Tensor:
    return pt.log(pt.maximum(pt.betainc(a, b, point), 1e-300))


@fused(native=arrays.log_ndtr)
def log_ndtr(z: Tensor) -> Tensor:
    low, high = pt.minimum(z, -1.0) / np.sqrt(2), pt.maximum(z, -2.0) / np.sqrt(2)
    return pt.switch(z < -1.5, pt.log(pt.erfcx(-low) / 2) - low**2, pt.log1p(-pt.erfc(high) / 2))


@fused(native=arrays.ndtri_exp)
def ndtri_exp(log_p: Tensor) -> Tensor:
    return -np.sqrt(2) * pt.erfcinv(2 * pt.exp(pt.maximum(log_p, -600.0)))


def log_arrangements(counts: np.ndarray) -> np.ndarray:
    """The log of each row's multinomial coefficient."""
    return gammaln(counts.sum(-1) + 1) - gammaln(counts + 1).sum(-1)
