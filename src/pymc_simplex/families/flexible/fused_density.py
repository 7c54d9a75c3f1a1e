"""The inner loop of the flexible models for proportions: all rows and clusters in one step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend import arrays
from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.memberships import LINE, aligned, block_size, normalise, padded
from pymc_simplex.backend.kernels.native import kernel
from pymc_simplex.backend.kernels.primitives import SIGNATURE, Floats
from pymc_simplex.backend.tape import Array, Operation, apply
from pymc_simplex.distributions import functions
from pymc_simplex.families.flexible.mixture import Mixture, log_offsets


def density_operands(mixture: Mixture) -> Tensor:
    """All that the sum over rows needs of the parameters, on one last axis."""
    normaliser, offsets = log_offsets(mixture)
    by_cluster = [pt.log(mixture.weights) + offsets, *mixture.shifts] if mixture.shifts else []
    return functions.side_by_side([normaliser[..., None], mixture.alpha - 1, *by_cluster])


def total_log_density(operands: Array, raised_parts: Sequence[np.ndarray], x: np.ndarray) -> Array:
    """The log-likelihood of positive rows under one set of ``density_operands``.

    ``raised_parts`` holds the parts whose concentrations each cluster raises. No log-gamma depends
    on the row, and the factor that all clusters share needs only the column sums of ``log(x)``.
    """
    log_x, n_shared = np.log(x), 1 + x.shape[1]
    common = arrays.dot(operands[:n_shared], np.append(len(x), log_x.sum(0)))
    if not raised_parts:
        return common
    n_clusters = len(raised_parts[0])
    columns, block = padded(log_x.T), block_size(n_clusters)
    data = np.concatenate(
        [[len(x), columns.shape[1], n_clusters, block], *raised_parts, columns.ravel()]
    )
    scratch = (n_clusters + 2) * block + operands.size + LINE
    operation = Operation(_sum_over_rows, data, scratch, 1.5 * len(x) * n_clusters)
    return arrays.add(common, apply(operation, [operands[n_shared:]]))


@kernel(SIGNATURE, reorder=True)
def _sum_over_rows(n: int, m: int, x: Any, out: Floats, data: Floats, work: Floats) -> None:
    """sum_i log sum_k exp(offset[k] + sum_r shift[r, k] log_x[i, raised_parts[r, k]])."""
    n_rows, length, n_clusters, block = int(data[0]), int(data[1]), int(data[2]), int(data[3])
    n_shifts = m - n_clusters
    raised_parts, columns = shifted(data, 4), shifted(data, 4 + n_shifts)
    scale = aligned(work)
    terms, gradient = shifted(scale, 2 * block), shifted(scale, (n_clusters + 2) * block)
    total = 0.0
    for j in range(m):
        gradient[j] = 0.0
    for start in range(0, length, block):
        size = min(block, length - start)
        for k in range(n_clusters):
            # With one shift a cluster, the second is the first again, with no weight.
            other = k + n_clusters if n_shifts > n_clusters else k
            first = shifted(columns, int(raised_parts[k]) * length + start)
            second = shifted(columns, int(raised_parts[other]) * length + start)
            offset, a, b = x[k], x[n_clusters + k], x[n_clusters + other] if other > k else 0.0
            term = shifted(terms, k * size)
            for i in range(size):
                term[i] = offset + a * first[i] + b * second[i]
        total += normalise(n_clusters, size, min(size, n_rows - start), terms, scale)
        for k in range(n_clusters):
            other = k + n_clusters if n_shifts > n_clusters else k
            first = shifted(columns, int(raised_parts[k]) * length + start)
            second = shifted(columns, int(raised_parts[other]) * length + start)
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
