"""The hybrid density before it is normalised: its sufficient statistics, and its modes.

The density is ``prod(u ** beta) * exp(v'Av + b'v)``, where ``v`` is ``u`` less its last part. Its
logarithm is linear in the natural parameters: A's diagonal, its upper triangle, b and beta.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba import carray

from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import Floats

MAX_PARTS = 12
"""Beyond this, neither the normaliser nor exact draws have been shown to work."""

MAX_CHAIN_PARTS = 50
"""The same for Markov chains, which are all that the conditional likelihood needs."""

_NEGLIGIBLE = 22.0  # A mode this many log units lighter than the heaviest is dropped.


def require_few_parts(n_parts: int, error: type[ValueError] = ValueError) -> None:
    if n_parts > MAX_PARTS:
        raise error(
            f"The hybrid model's normaliser is available for at most {MAX_PARTS} parts, not "
            f"{n_parts}. Pool some parts. For proportions, the conditional likelihood of the "
            'model "hybrid" needs no normaliser, and nor does pms.score_matching.'
        )


@cache
def entries(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each distinct entry of a symmetric matrix, the diagonal first."""
    rows, columns = np.triu_indices(size, 1)
    return np.r_[np.arange(size), rows], np.r_[np.arange(size), columns]


def symmetric(distinct: Any, size: int) -> Any:
    """The matrix whose distinct entries lie on the last axis."""
    rows, columns = entries(size)
    position = np.empty((size, size), int)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return distinct[..., position]


def statistics(u: np.ndarray, log_u: np.ndarray) -> np.ndarray:
    """What the natural parameters multiply. Parts, and statistics, lie on the first axis."""
    size = len(u) - 1
    rows, columns = entries(size)
    products = u[rows] * u[columns]
    products[size:] *= 2
    return np.concatenate([products, u[:-1], log_u])


def statistics_of(u: np.ndarray) -> np.ndarray:
    """The same with both on the last axis. The logarithm of a zero is taken as zero."""
    return statistics(u.T, np.log(np.where(u > 0, u, 1.0)).T).T


def mean_statistics(u: np.ndarray) -> np.ndarray:
    """Their means over the last axis but one, with no room taken for each point's."""
    size = u.shape[-1] - 1
    products = (u.swapaxes(-1, -2) @ u)[(..., *entries(size))] / u.shape[-2]
    products[..., size:] *= 2
    return np.concatenate([products, u[..., :-1].mean(-2), np.log(u).mean(-2)], -1)


def linear_places(n_parts: int) -> slice:
    """Where b lies among the natural parameters."""
    n_entries = n_parts * (n_parts - 1) // 2
    return slice(n_entries, n_entries + n_parts - 1)


def is_concave(A: np.ndarray) -> np.ndarray:
    """Whether each matrix is negative semi-definite, but for rounding."""
    scale = np.sqrt(abs(np.diagonal(A, 0, -2, -1))).clip(1e-100)
    return np.linalg.eigvalsh(A / scale[..., None] / scale[..., None, :])[..., -1] < 1e-9


@dataclass(frozen=True)
class Mode:
    """A maximum of the density of the log-ratios, with its Laplace approximation."""

    point: np.ndarray
    covariance: np.ndarray  # It covers all the parts, and so is singular.
    log_mass: float

    def root(self, parts: np.ndarray) -> np.ndarray:
        """The Cholesky factor of these parts' covariance, even where a thin ridge makes it
        singular to rounding."""
        spreads = np.sqrt(self.covariance.diagonal()[parts])
        correlations = self.covariance[np.ix_(parts, parts)] / np.outer(spreads, spreads)
        least = min(np.linalg.eigvalsh(correlations)[0], 0.0)
        ridged = correlations + (1e-14 - 2 * least) * np.eye(len(parts))
        return np.linalg.cholesky(ridged) * spreads[:, None]


@dataclass(frozen=True)
class Density:
    A: np.ndarray
    b: np.ndarray
    beta: np.ndarray

    @classmethod
    def of(cls, natural: np.ndarray, n_parts: int) -> "Density":
        b = natural[linear_places(n_parts)]
        return cls(symmetric(natural, n_parts - 1), b, natural[-n_parts:])

    @property
    def natural(self) -> np.ndarray:
        return np.concatenate([self.A[entries(len(self.b))], self.b, self.beta])

    def log_at(self, u: np.ndarray, log_u: np.ndarray) -> np.ndarray:
        """At points whose parts lie on the first of two axes."""
        v = u[:-1]
        return self.beta @ log_u + self.b @ v + np.einsum("in,in->n", self.A @ v, v)

    def modes(self, everywhere: bool = True) -> list[Mode]:
        """The modes that hold any mass, heaviest first."""
        n_parts = len(self.beta)
        alpha = self.beta + 1.0
        curvature = np.zeros((n_parts, n_parts))
        slope = np.append(self.b, 0.0)
        curvature[:-1, :-1] = 2 * self.A
        # No part exceeds one, so this is a lower bound on the log-density's negated Hessian.
        bend = np.diag(alpha[:-1]) + alpha[-1] - 2 * self.A
        single = not everywhere or np.linalg.eigvalsh(bend)[0] > 0
        points = _starts(n_parts)[: 1 if single else None].copy()
        masses = np.empty(len(points))
        covariances = np.empty((len(points), n_parts, n_parts))
        work = np.empty((n_parts + 5, n_parts))
        _ascend(n_parts, len(points), curvature, slope, alpha, points, masses, covariances, work)
        modes: list[Mode] = []
        for i in np.argsort(-masses):
            if masses[i] < masses.max() - _NEGLIGIBLE:
                break
            if all(np.abs(points[i] / mode.point - 1).max() > 0.01 for mode in modes):
                modes.append(Mode(points[i], covariances[i], masses[i]))
        return modes


@cache
def _starts(n_parts: int) -> np.ndarray:
    """The centre, and points next to each vertex and to the middle of each edge."""
    first, second = entries(n_parts)
    corners = np.eye(n_parts)[first] + np.eye(n_parts)[second]
    # The floors differ, so that no ascent stays on a plane of symmetry and ends at a saddle.
    floor = np.linspace(1e-4, 1.1e-4, n_parts)
    starts = np.vstack([floor, corners * floor * 1e4 + floor])
    return starts / starts.sum(1, keepdims=True)


@inline
def _log_kernel(n: int, curvature: Any, slope: Floats, alpha: Floats, u: Any) -> float:
    total = 0.0
    for i in range(n):
        linear = slope[i]
        for j in range(n):
            linear += 0.5 * curvature[i, j] * u[j]
        total += linear * u[i] + alpha[i] * math.log(u[i])
    return total


@inline
def _factorise(n: int, curvature: Any, barrier: Any, last: int, root: Any) -> None:
    """Cholesky's factor of the negated Hessian, damped until it has one.

    The part ``last`` follows from the others, and gets a row of the identity.
    """
    damping = 0.0
    done = False
    while not done and damping < 1e30:
        done = True
        for i in range(n):
            for j in range(i + 1):
                entry = curvature[i, last] + curvature[j, last] - curvature[i, j]
                entry += (1 + damping) * (barrier[last] + (barrier[i] if i == j else 0.0))
                entry -= curvature[last, last]
                if i == last or j == last:
                    entry = 1.0 if i == j else 0.0
                for k in range(j):
                    entry -= root[i, k] * root[j, k]
                done = done and (i > j or entry > 0)
                root[i, j] = entry / root[j, j] if i > j else math.sqrt(abs(entry))
        damping = 4 * damping + 0.25


@inline
def _solve(n: int, root: Any, last: int, x: Any) -> None:
    """Turn a gradient into Newton's step along the simplex, in place."""
    linear = x[last]
    for i in range(n):
        x[i] -= linear
        for k in range(i):
            x[i] -= root[i, k] * x[k]
        x[i] /= root[i, i]
    total = 0.0
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            x[i] -= root[k, i] * x[k]
        x[i] /= root[i, i]
        total += x[i]
    x[last] = -total


@kernel("i8 i8 f8* f8* f8* f8* f8* f8* f8* -> void")
def _ascend(
    n: int,
    count: int,
    curvatures: Floats,
    slope: Floats,
    alpha: Floats,
    points: Floats,
    log_masses: Floats,
    covariances: Floats,
    work: Floats,
) -> None:
    """Primal-dual Newton steps from each point, with ``alpha * log(u)`` as the barrier."""
    curvature = carray(curvatures, (n, n))
    root = carray(work, (n + 5, n))
    dual = root[n]
    barrier = root[n + 1]
    gradient = root[n + 2]
    step = root[n + 3]
    trial = root[-1]
    for start in range(count):
        u = carray(points, (count, n))[start]
        last = 0
        log_value = _log_kernel(n, curvature, slope, alpha, u)
        for i in range(n):
            dual[i] = alpha[i] / u[i]
        for _ in range(300):
            for i in range(n):
                last = i if u[i] > u[last] else last
                barrier[i] = dual[i] / u[i]
                gradient[i] = slope[i] + alpha[i] / u[i]
                for j in range(n):
                    gradient[i] += curvature[i, j] * u[j]
                step[i] = gradient[i]
            _factorise(n, curvature, barrier, last, root)
            _solve(n, root, last, step)
            length = 1.0
            largest = 0.0
            reached = log_value
            for i in range(n):
                largest = max(largest, abs(step[i]) / u[i])
                length = min(length, -0.95 * u[i] / step[i]) if step[i] < 0 else length
            for _halving in range(30):
                for i in range(n):
                    trial[i] = u[i] + length * step[i]
                reached = _log_kernel(n, curvature, slope, alpha, trial)
                if reached >= log_value - 1e-13 * abs(log_value) or largest < 1e-4:
                    break
                length /= 2
            for i in range(n):
                dual[i] = max(alpha[i] / u[i] - barrier[i] * step[i], 0.05 * dual[i])
                u[i] = trial[i]
            log_value = reached
            if not largest > 1e-8:
                break
        for i in range(n):
            barrier[i] = alpha[i] / u[i] ** 2
        _factorise(n, curvature, barrier, last, root)
        for i in range(n):
            log_value -= math.log(root[i, i] * u[i])
            column = carray(covariances, (count, n, n))[start, i]
            for j in range(n):
                column[j] = 1.0 if i == j else 0.0
            _solve(n, root, last, column)
        log_masses[start] = log_value
