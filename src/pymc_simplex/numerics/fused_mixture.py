"""The hot loop of the continuous flexible models: all rows and clusters in one vectorised step."""

from typing import Any

import numpy as np

from pymc_simplex.numerics import ops
from pymc_simplex.numerics.intrinsics import shifted
from pymc_simplex.numerics.mixture import Mixture, log_offsets
from pymc_simplex.numerics.native import kernel
from pymc_simplex.numerics.primitives import SIGNATURE, Floats
from pymc_simplex.numerics.special import exp, log
from pymc_simplex.numerics.tape import Array, apply

_BLOCK = 192  # Rows at a time: a block of every cluster's terms stays in the fastest cache.


def total_log_density(mixture: Mixture, log_x: np.ndarray) -> Array:
    """The log-likelihood of complete rows under common parameters.

    No log-gamma depends on the row, and the kernel that all clusters share needs only the column
    sums of ``log_x``.
    """
    normaliser, offsets = log_offsets(ops, mixture)
    common = normaliser * float(len(log_x)) + ops.dot(mixture.alpha - 1, log_x.sum(0))
    if not mixture.shifts:
        return common
    n_clusters = len(mixture.lifted[0])
    data = np.concatenate([[len(log_x), n_clusters], *mixture.lifted, log_x.T.ravel()])
    operands = [ops.log(mixture.weights) + offsets, *mixture.shifts]
    scratch = (n_clusters + 2) * _BLOCK + n_clusters * len(operands)
    return common + apply(_sum_over_rows, operands, data, scratch)


@kernel(SIGNATURE, reorder=True)
def _sum_over_rows(n: int, m: int, x: Any, out: Floats, data: Floats, work: Floats) -> None:
    """sum_i log sum_k exp(offset[k] + sum_r shift[r, k] log_x[i, lifted[r, k]])."""
    n_rows, n_clusters = int(data[0]), int(data[1])
    n_shifts = m - n_clusters
    lifted, columns = shifted(data, 2), shifted(data, 2 + n_shifts)
    peak, scale, gradient = work, shifted(work, _BLOCK), shifted(work, 2 * _BLOCK)
    terms = shifted(gradient, m)
    total = 0.0
    for j in range(m):
        gradient[j] = 0.0
    for start in range(0, n_rows, _BLOCK):
        size = min(_BLOCK, n_rows - start)
        for i in range(size):
            peak[i], scale[i] = -1e300, 0.0
        for k in range(n_clusters):
            # With one shift a cluster, the second is the first again, with no weight.
            other = k + n_clusters if n_shifts > n_clusters else k
            first = shifted(columns, int(lifted[k]) * n_rows + start)
            second = shifted(columns, int(lifted[other]) * n_rows + start)
            offset, a, b = x[k], x[n_clusters + k], x[n_clusters + other] if other > k else 0.0
            term = shifted(terms, k * size)
            for i in range(size):
                value = offset + a * first[i] + b * second[i]
                term[i], peak[i] = value, value if value > peak[i] else peak[i]
        for k in range(n_clusters):
            term = shifted(terms, k * size)
            for i in range(size):
                term[i] -= peak[i]
        for i in range(n_clusters * size):
            terms[i] = exp(terms[i])
        for k in range(n_clusters):
            term = shifted(terms, k * size)
            for i in range(size):
                scale[i] += term[i]
        for i in range(size):
            total += peak[i] + log(scale[i])
            scale[i] = 1 / scale[i]
        for k in range(n_clusters):
            other = k + n_clusters if n_shifts > n_clusters else k
            first = shifted(columns, int(lifted[k]) * n_rows + start)
            second = shifted(columns, int(lifted[other]) * n_rows + start)
            term = shifted(terms, k * size)
            members = by_first = by_second = 0.0
            for i in range(size):
                membership = term[i] * scale[i]
                members += membership
                by_first += membership * first[i]
                by_second += membership * second[i]
            gradient[k] += members
            gradient[n_clusters + k] += by_first
            if other > k:
                gradient[n_clusters + other] += by_second
    out[0] = total
    for j in range(m):
        x[j] = gradient[j]
