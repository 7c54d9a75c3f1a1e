"""The scaled Dirichlet's log-density, its mass function for counts, and its mean.

The mass function is an integral over the log of a *latent total* t: given t, the counts are
independent negative binomials with the means ``t * alpha * scale``.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.backend import arrays, totals
from pymc_simplex.backend.fused import fused
from pymc_simplex.backend.lowering import Lowering
from pymc_simplex.backend.tape import Array, Traced, distinct_rows, rearranged
from pymc_simplex.distributions import base as distribution
from pymc_simplex.distributions import functions
from pymc_simplex.families.scaled.kernel import log_integrals

# The trapezoid rule lies at _WIDTH * spacing * sinh(step / _WIDTH): even in the middle, and
# far-reaching in the tails.
_WIDTH = 8.0
STEPS = np.arange(-36.0, 92.0)
"""The rule's nodes. The right tail falls as slowly as the shapes' sum is small, so it has more."""

_SPACING, _MAX_SPACING = 0.5, 0.25  # In standard deviations, and in the log of the total.
_HALVINGS, _NEWTON_STEPS = 6, 3  # Bisection gets within a unit of the mode, and Newton finishes.
_MEAN_STEPS = 0.3 * np.arange(-45, 105)


def log_density(value: Any, alpha: Tensor, scale: Tensor, measured: Any = 1.0) -> Tensor:
    """Of the subcomposition of the ``measured`` parts. The others are zero in ``value``."""
    logs, total = pt.log(pt.switch(value > 0, value, 1.0)), (alpha * measured).sum(-1)
    own = (pt.gammaln(alpha) + alpha * pt.log(scale)) * measured
    rate = functions.dot(1 / scale, value)
    return pt.gammaln(total) - own.sum(-1) + functions.dot(alpha - 1, logs) - total * pt.log(rate)


def log_integrand(
    counts: Tensor, alpha: Tensor, scale: Tensor, steps: Any
) -> tuple[Tensor, Tensor]:
    """The nodes in the log of the latent total, and the log of each one's term in the integral."""
    n, weights, logs = counts.sum(-1), alpha + counts, pt.log(scale)

    def slope_and_curvature(u: Tensor) -> tuple[Tensor, Tensor]:
        p, q = pt.sigmoid(u[..., None] + logs), pt.sigmoid(-u[..., None] - logs)
        return (counts * q - alpha * p).sum(-1), (weights * p * q).sum(-1)

    # The mode lies between those that the largest and the smallest scale would give, if common.
    reach = (logs.max(-1) - logs.min(-1)) / 2
    mode = pt.log(n / alpha.sum(-1)) - logs.min(-1) - reach
    for halving in range(1, _HALVINGS + 1):
        mode = mode + pt.sign(slope_and_curvature(mode)[0]) * reach / 2**halving
    for _ in range(_NEWTON_STEPS):
        slope, curvature = slope_and_curvature(mode)
        mode = mode + pt.clip(slope / curvature, -1.0, 1.0)
    spacing = disconnected_grad(pt.minimum(_SPACING / pt.sqrt(curvature), _MAX_SPACING))[..., None]
    nodes = disconnected_grad(mode)[..., None] + spacing * (_WIDTH * np.sinh(steps / _WIDTH))
    falls = functions.dot(pt.softplus(nodes[..., None] + logs[..., None, :]), weights[..., None, :])
    return nodes, n[..., None] * nodes - falls + pt.log(spacing * np.cosh(steps / _WIDTH))


def _are_plain_counts(counts: Array, n: Array) -> bool:
    if isinstance(counts, Traced) or isinstance(n, Traced):
        return False
    if np.broadcast_shapes(counts.shape[:-1], n.shape) != counts.shape[:-1]:
        return False
    return bool((counts >= 0).all() and not (counts % 1).any() and (counts.sum(-1) == n).all())


def _constants(counts: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(counts.sum(-1), 1)) - special.gammaln(counts + 1.0).sum(-1)


def _native(counts: Any, n: Array, alpha: Array, scale: Array) -> Array | None:
    if not _are_plain_counts(counts, n):
        return None
    rows = np.arange(counts[..., 0].size).reshape(counts.shape[:-1])
    integrals = log_integrals(alpha, scale, counts.reshape(rows.size, -1), rows)
    rises = arrays.total(arrays.where(counts > 0, arrays.log_rising(alpha, counts), 0.0))
    return arrays.add(integrals, rises, arrays.dot(arrays.log(scale), counts), _constants(counts))


def _total(lowering: Lowering, *inputs: Tensor) -> Any:
    """Rows with the same parameters are worked together, and each distinct rising factorial
    only once."""
    counts, n, alpha, scale = map(lowering.value, inputs)
    if not (_are_plain_counts(counts, n) and counts.ndim == 2 and isinstance(alpha, Traced)):
        return None
    if np.broadcast_shapes(alpha.shape, scale.shape, counts.shape) != counts.shape:
        return None
    powers = totals.total_of_product(arrays.log(scale), counts)
    if powers is None:
        return None
    both = (np.broadcast_to(alpha.tape.slots_of(each), counts.shape) for each in (alpha, scale))
    distinct, groups = distinct_rows(np.hstack(list(both)))
    if len(distinct) == len(counts):
        groups = np.arange(len(counts))
    shapes, scales = (Traced(alpha.tape, slots) for slots in np.hsplit(distinct, 2))
    integrals = log_integrals(shapes, scales, counts, groups)
    seen = rearranged(lambda each: np.broadcast_to(each, counts.shape)[counts > 0], alpha)
    rises = totals.summed(arrays.log_rising(seen, counts[counts > 0])).value
    total = arrays.add(arrays.total(integrals), rises, powers.value, _constants(counts).sum())
    return total, (len(counts),)


@fused(native=_native, total=_total)
def log_mass(value: Tensor, n: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
    counts = pt.maximum(value, 0).astype("float64")
    is_empty = pt.eq(counts.sum(-1), 0)
    counts = counts + is_empty[..., None]  # Any counts would do there: the result is set aside.
    own = functions.log_multichoose(alpha, counts) + counts * pt.log(scale)
    integral = functions.log_mix(np.ones(len(STEPS)), log_integrand(counts, alpha, scale, STEPS)[1])
    total = pt.switch(is_empty, 0.0, pt.log(counts.sum(-1)) + own.sum(-1) + integral)
    return pt.switch(distribution.are_counts(value, n), total, -np.inf)


def mean_proportions(alpha: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For shapes (..., rows, parts) and scales (..., parts).

    The mean of part j is the integral over t of alpha_j s_j / (1 + t s_j) prod_k (1 + t s_k) **
    -alpha_k. The rows share the nodes, which makes it two products of matrices.
    """
    centre = -np.log((alpha * scale[..., None, :]).sum(-1)).mean(-1)[..., None]
    nodes, slopes = centre + _WIDTH * np.sinh(_MEAN_STEPS / _WIDTH), np.cosh(_MEAN_STEPS / _WIDTH)
    logits = nodes[..., None] + np.log(scale)[..., None, :]
    falls = alpha @ np.logaddexp(0, logits).swapaxes(-1, -2)
    means = alpha * ((np.exp(-falls) * slopes) @ special.expit(logits))
    return means / means.sum(-1, keepdims=True)
