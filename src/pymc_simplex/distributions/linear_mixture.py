"""A mixture of an exponential family, in which each cluster's log-density is linear in a row's
sufficient statistics."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend import arrays
from pymc_simplex.backend.fused import fused
from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.memberships import LINE, aligned, block_size, normalise, padded
from pymc_simplex.backend.kernels.native import kernel
from pymc_simplex.backend.kernels.primitives import SIGNATURE, Floats
from pymc_simplex.backend.lowering import Lowering
from pymc_simplex.backend.tape import Operation, Traced, apply

_TOGETHER = 4  # The kernel takes this many statistics in one pass over the rows.


def _total(lowering: Lowering, statistics: Tensor, coefficients: Tensor) -> Any:
    data, natural = lowering.value(statistics), lowering.value(coefficients)
    if isinstance(data, Traced) or not isinstance(natural, Traced):
        return None
    if data.ndim != 2 or natural.ndim != 2:
        return None
    n_clusters, spare = natural.shape[0], -natural.shape[1] % _TOGETHER
    operands = arrays.concatenate([natural, np.zeros((n_clusters, spare))])
    columns = padded(np.pad(data.T, [(0, spare), (0, 0)]))
    block = block_size(n_clusters + len(columns))
    header = [len(data), columns.shape[1], n_clusters, block]
    scratch = (n_clusters + 2) * block + operands.size + LINE
    cost = len(data) * (1.5 * n_clusters + 0.2 * operands.size)
    operation = Operation(_sum_over_rows, np.append(header, columns), scratch, cost)
    return apply(operation, [arrays.axes_last(operands, None)]), (len(data),)


@fused(total=_total)
def log_linear_mixture(statistics: Tensor, coefficients: Tensor) -> Tensor:
    """log sum_k exp(statistics[i] . coefficients[k]), for each row i."""
    return pt.logsumexp(pt.matmul(statistics, coefficients.mT), axis=-1)


@kernel(SIGNATURE, reorder=True)
def _sum_over_rows(n: int, m: int, x: Any, out: Floats, data: Floats, work: Floats) -> None:
    n_rows, length, n_clusters, block = int(data[0]), int(data[1]), int(data[2]), int(data[3])
    width, columns, scale = m // n_clusters, shifted(data, 4), aligned(work)
    terms, gradient = shifted(scale, 2 * block), shifted(scale, (n_clusters + 2) * block)
    total = 0.0
    for j in range(m):
        gradient[j] = 0.0
    for start in range(0, length, block):
        size = min(block, length - start)
        for i in range(n_clusters * size):
            terms[i] = 0.0
        for j in range(0, width, _TOGETHER):
            first = shifted(columns, j * length + start)
            second, third = shifted(first, length), shifted(first, 2 * length)
            fourth = shifted(first, 3 * length)
            for k in range(n_clusters):
                term, at = shifted(terms, k * size), k * width + j
                a, b, c, d = x[at], x[at + 1], x[at + 2], x[at + 3]
                for i in range(size):
                    term[i] += a * first[i] + b * second[i] + c * third[i] + d * fourth[i]
        total += normalise(n_clusters, size, min(size, n_rows - start), terms, scale)
        for k in range(n_clusters):
            term = shifted(terms, k * size)
            for i in range(size):
                term[i] *= scale[i]
        for j in range(0, width, _TOGETHER):
            first = shifted(columns, j * length + start)
            second, third = shifted(first, length), shifted(first, 2 * length)
            fourth = shifted(first, 3 * length)
            for k in range(n_clusters):
                term, at = shifted(terms, k * size), k * width + j
                a = b = c = d = 0.0
                for i in range(size):
                    a += term[i] * first[i]
                    b += term[i] * second[i]
                    c += term[i] * third[i]
                    d += term[i] * fourth[i]
                gradient[at] += a
                gradient[at + 1] += b
                gradient[at + 2] += c
                gradient[at + 3] += d
    out[0] = total
    for j in range(m):
        x[j] = gradient[j]
