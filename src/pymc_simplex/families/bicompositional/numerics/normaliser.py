"""M = E (x'y)^gamma for independent Dirichlets: the bicompositional Dirichlet's normaliser."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import types
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import SIGNATURE, Floats
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.backend.tape import Operation, apply
from pymc_simplex.distributions import functions
from pymc_simplex.families.bicompositional.numerics.integral import (
    by_integral,
    integral_space,
    plan,
)
from pymc_simplex.families.bicompositional.numerics.series import MIN_GAMMA, by_series, series_space

MAX_GAMMA = 10_000.0
"""The largest |gamma|. Work grows with its square."""

CONDITIONS = (
    "alpha > 0, beta > 0, |gamma| <= 10000, and gamma above minus the least sum that takes each "
    "part from alpha or from beta, and at least one from each"
)
_BLOCK = 256  # A thread takes this many sets of parameters at a time.

# The space needed depends on gamma, which is not known when a tape is recorded.
_allocate = types.ExternalFunction("malloc", types.CPointer(types.float64)(types.intp))
_release = types.ExternalFunction("free", types.void(types.CPointer(types.float64)))


def least_gamma(alpha: Any, beta: Any) -> Any:
    """The density exists above this: -min_T (sum_{j in T} alpha_j + sum_{j not in T} beta_j),
    over the non-empty proper subsets T."""
    smaller = pt.minimum(alpha, beta) if isinstance(alpha, Tensor) else np.minimum(alpha, beta)
    return -(smaller.sum(-1) + (alpha - smaller).min(-1) + (beta - smaller).min(-1))


def checked_parameters(alpha: Any, beta: Any, gamma: Any) -> tuple[np.ndarray, ...]:
    """The parameters as arrays with the same batch axes, or an error if they give no density."""
    alpha, beta, gamma = (np.asarray(each, float) for each in (alpha, beta, gamma))
    if not alpha.ndim or alpha.shape[-1:] != beta.shape[-1:] or alpha.shape[-1] < 2:
        raise ValueError(
            "alpha and beta must each hold a value for each of at least two parts, but their "
            f"shapes are {alpha.shape} and {beta.shape}."
        )
    alpha, beta, gamma = np.broadcast_arrays(alpha, beta, gamma[..., None])
    gamma = gamma[..., 0]
    if not np.all((alpha > 0) & (beta > 0) & np.isfinite(alpha + beta)):
        raise ValueError("alpha and beta must be positive and finite.")
    least = np.asarray(least_gamma(alpha, beta))
    if np.any(outside := ~(gamma > least)):
        raise ValueError(
            f"There is no density at gamma = {gamma[outside][0]:g}: with these alpha and beta, "
            f"gamma must exceed {least[outside][0]:g}."
        )
    if np.any(abs(gamma) > MAX_GAMMA):
        raise ValueError(f"|gamma| is {abs(gamma).max():g}, and the limit is {MAX_GAMMA:g}.")
    return alpha, beta, gamma


def log_m_graph(alpha: Tensor, beta: Tensor, gamma: Tensor) -> Tensor:
    """log M, which is infinite where there is no density."""
    return functions.apply_kernel(_LOG_M, [alpha, beta, gamma[..., None]])


def log_m(alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """The same, of numbers."""
    return np.asarray(apply(_LOG_M, [alpha, beta, gamma[..., None]]))


def log_m_and_gradient(alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray) -> tuple[Any, ...]:
    """log M and its derivatives in alpha, beta and gamma, which have the same batch axes."""
    parts = alpha.shape[-1]
    points = np.concatenate([alpha, beta, np.asarray(gamma)[..., None]], -1, dtype=float)
    flat = points.reshape(-1, 2 * parts + 1)

    def run(block: np.ndarray) -> np.ndarray:
        rows = np.empty((len(block.T) + 1, len(block)))
        rows[1:] = block.T
        _log_m(len(block), len(block.T), rows[1:], rows[0], np.zeros(1), np.empty(1))
        return rows.T

    blocks = np.split(flat, range(_BLOCK, len(flat), _BLOCK))
    found = np.concatenate(in_threads(run, blocks)) if len(blocks) > 1 else run(flat)
    found = found.reshape(*points.shape[:-1], 2 * parts + 2)
    return found[..., 0], found[..., 1 : parts + 1], found[..., parts + 1 : -1], found[..., -1]


@inline
def _exists(parts: int, point: Floats) -> bool:
    reach, alpha_gap, beta_gap = 0.0, math.inf, math.inf
    for j in range(parts):
        a, b = point[j], point[parts + j]
        if not (0 < a < 1e100 and 0 < b < 1e100):
            return False
        smaller = min(a, b)
        reach += smaller
        alpha_gap, beta_gap = min(alpha_gap, a - smaller), min(beta_gap, b - smaller)
    gamma = point[2 * parts]
    return gamma > -(reach + alpha_gap + beta_gap) and abs(gamma) <= MAX_GAMMA


@inline
def _evaluate(parts: int, point: Floats, gradient: Floats) -> float:
    gamma, value = point[2 * parts], math.nan
    if gamma >= MIN_GAMMA:
        work = _allocate(8 * series_space(parts, gamma))
        value = by_series(parts, point, gradient, work)
        _release(work)
    if math.isnan(value):
        excess = 0.0
        for j in range(parts):
            excess += point[j] - point[parts + j]
        first = parts if excess > 0 else 0
        a, b = shifted(point, first), shifted(point, parts - first)
        by_a, by_b = shifted(gradient, first), shifted(gradient, parts - first)
        work = _allocate(8 * integral_space(parts, plan(parts, a, b, gamma)[1]))
        value, gradient[2 * parts] = by_integral(parts, a, b, gamma, by_a, by_b, work)
        _release(work)
    return value


@kernel(SIGNATURE, reorder=True)
def _log_m(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    point = _allocate(16 * m)
    gradient = shifted(point, m)
    for i in range(n):
        repeated = i > 0
        for j in range(m):
            repeated = repeated and point[j] == x[j * n + i]
            point[j] = x[j * n + i]
        if repeated:
            out[i] = out[i - 1]
        elif _exists(m // 2, point):
            out[i] = _evaluate(m // 2, point, gradient)
        else:
            out[i] = math.inf
        for j in range(m):
            x[j * n + i] = gradient[j] if out[i] < math.inf else 0.0
    _release(point)


_LOG_M = Operation(_log_m)
