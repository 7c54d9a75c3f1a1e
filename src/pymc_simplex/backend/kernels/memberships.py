"""A mixture's sum over clusters, for a block of rows, shared by the fused likelihoods."""

import numpy as np

from pymc_simplex.backend.kernels.intrinsics import address_of, floats_at, shifted
from pymc_simplex.backend.kernels.native import inline, inline_reordered
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp_of_negative, log

LINE = 8  # A cache line holds this many numbers.
_STRIDE = 32  # A vectorised loop takes up to this many rows a turn, and any rest one by one.
_CACHED = 3000  # About this many numbers stay in the fastest cache.
_FACTORS = 96  # This many sums of at most 500 clusters can be multiplied without overflow.


def padded(columns: np.ndarray) -> np.ndarray:
    """The last row repeated up to a whole number of strides. Rows lie on the last axis."""
    return np.pad(columns, [(0, 0), (0, -columns.shape[1] % _STRIDE)], "edge")


def block_size(n_clusters: int) -> int:
    return _STRIDE * max(4, _CACHED // (_STRIDE * (n_clusters + 2)))


@inline
def aligned(work: Floats) -> Floats:
    """Where the first cache line in ``work`` starts. ``work`` needs ``LINE`` numbers to spare."""
    return floats_at((address_of(work) + 8 * LINE - 1) & -(8 * LINE))


@inline_reordered
def normalise(n_clusters: int, size: int, real: int, terms: Floats, scale: Floats) -> float:
    """The sum over the first ``real`` rows of log sum_k exp(terms[k, i]).

    Afterwards ``terms[k, i] * scale[i]`` is the row's probability of the cluster, or zero in the
    padding. ``scale`` has room for two blocks.
    """
    peak = shifted(scale, size)
    for i in range(size):
        peak[i], scale[i] = -1e300, 0.0
    for k in range(n_clusters):
        term = shifted(terms, k * size)
        for i in range(size):
            peak[i] = term[i] if term[i] > peak[i] else peak[i]
    for k in range(n_clusters):
        term = shifted(terms, k * size)
        for i in range(size):
            value = exp_of_negative(term[i] - peak[i])
            term[i] = value
            scale[i] += value
    for i in range(real, size):
        peak[i], scale[i] = 0.0, 1.0
    total = 0.0
    for start in range(0, size, _FACTORS):
        product, factors = 1.0, shifted(scale, start)
        for i in range(min(_FACTORS, size - start)):
            product *= factors[i]
        total += log(product)
    for i in range(size):
        total += peak[i]
        scale[i] = 1 / scale[i]
    for i in range(real, size):
        scale[i] = 0.0
    return total
