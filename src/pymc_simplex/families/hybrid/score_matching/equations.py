"""The linear estimating equations of score matching (Scealy and Wood, 2023, section 3).

Their objective on the sphere of square roots is written here in the proportions ``u``. With
``C = diag(u) - uu'``, ``g`` the exponent's gradient and ``h`` the weight, a row adds
``h (g'Cg / 2 + g'(k - u sum(k)) + 2 tr(CA))``, where ``k = beta + 1 + dlog(h) / dlog(u)``.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from pymc_simplex._common.blocks import blocks
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid.numerics.density import entries

_SINGULAR = 1e-13  # A matrix is singular if its eigenvalues' least ratio is below this.


@dataclass(frozen=True)
class Weights:
    """Each row's weight, up to a common factor, and its powers of the parts."""

    values: np.ndarray
    powers: np.ndarray
    over_parts: np.ndarray  # The weight divided by each part, or its limit at a zero.

    @staticmethod
    def log_uncapped(u: np.ndarray, product: bool) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(u).sum(1) if product else np.log(u.min(1))

    @classmethod
    def of(cls, u: np.ndarray, product: bool, log_cap: float) -> "Weights":
        """``log_cap`` is the logarithm of the largest weight, which may be infinite."""
        uncapped = cls.log_uncapped(u, product)
        # A weight that equals the cap counts as capped, whatever the rounding.
        below = (uncapped < log_cap - 1e-9)[:, None]
        log_weights = np.minimum(uncapped, log_cap)
        powers = (np.ones(u.shape) if product else np.eye(u.shape[1])[u.argmin(1)]) * below
        log_u, zeros = np.log(np.where(u > 0, u, 1)), u == 0
        positive = (powers * log_u).sum(1, keepdims=True)
        limits = np.where((powers > 0) & ((powers * zeros).sum(1) == 1)[:, None], positive, -np.inf)
        over_parts = np.where(zeros, limits, log_weights[:, None] - log_u)
        top = log_weights.max()
        return cls(np.exp(log_weights - top), powers, np.exp(over_parts - top))


class Equations(Protocol):
    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """``W`` and ``r``: over all rows, the equations add up to ``W theta + r``."""

    def rows(self, theta: np.ndarray) -> Iterable[np.ndarray]:
        """Each row's equations at theta, a block of rows at a time."""


def solve(equations: Equations, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimates where ``fixed`` is NaN, and sandwich standard errors (the paper's equation 18)."""
    free, theta = np.isnan(fixed), np.nan_to_num(fixed)
    matrix, constant = equations.sums()
    own = matrix[np.ix_(free, free)]
    inverse = _inverse(own)
    theta[free] = -inverse @ (constant + matrix @ theta)[free]
    variances = np.zeros(len(theta))
    for block in equations.rows(theta):
        variances[free] += ((block[:, free] @ inverse) ** 2).sum(0)
    return theta, np.sqrt(variances)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    scale = np.abs(matrix.diagonal())
    if scale.all():
        scale = np.outer(scale**-0.5, scale**-0.5)
        values, axes = linalg.eigh(matrix * scale)
        if np.abs(values).min() > _SINGULAR * np.abs(values).max():
            return (axes / values) @ axes.T * scale
    raise DataError(
        f"The rows with any weight do not determine the {len(matrix)} parameters. A row with a "
        "zero has no weight. Add rows, pool rare parts, or pass b=0 or diagonal=True."
    )


def _total(pieces: Iterable[np.ndarray]) -> np.ndarray:
    return np.sum([block.sum(0) for block in pieces], axis=0)


class HybridEquations:
    """For A's distinct entries and b, from proportions (section 3.4).

    With ``diagonal``, the entries off A's diagonal are left out.
    """

    def __init__(self, u: np.ndarray, beta: np.ndarray, weights: Weights, diagonal: bool) -> None:
        self._v, self._weights = u[:, :-1], weights.values
        k, size = beta + 1 + weights.powers, u.shape[1] - 1
        self._drift = (k - u * k.sum(1, keepdims=True))[:, :-1]
        self._pairs = tuple(at[: size if diagonal else None] for at in entries(size))
        self._twice = np.where(np.equal(*self._pairs), 1.0, 2.0)
        self._count = len(self._twice) + size

    def _by_parameters(self, v: np.ndarray, r: np.ndarray) -> np.ndarray:
        """The derivative of ``g'r`` with respect to the parameters, for a fixed ``r``."""
        j, k = self._pairs
        return np.hstack([(v[:, j] * r[:, k] + v[:, k] * r[:, j]) * self._twice, r])

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        matrix, (j, k) = np.zeros((self._count,) * 2), self._pairs
        for at in blocks(len(self._v), self._count):
            along = self._by_parameters(self._v[at], self._v[at]) * np.sqrt(self._weights[at, None])
            matrix -= along.T @ along
        # One part's element of g depends on only its own row of A and its own b.
        inputs = np.column_stack([2 * self._v, np.ones(len(self._v))])
        for part, share in enumerate(self._v.T):
            own = np.flatnonzero((j == part) | (k == part))
            x = inputs[:, np.append(j[own] + k[own] - part, -1)]
            own = np.append(own, len(j) + part)
            matrix[np.ix_(own, own)] += (x.T * (self._weights * share)) @ x
        return matrix, _total(self.rows(np.zeros(self._count)))

    def rows(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        (j, k), size = self._pairs, self._v.shape[1]
        A = np.zeros((size, size))
        A[j, k] = A[k, j] = theta[:-size]
        for at in blocks(len(self._v), self._count):
            v = self._v[at]
            g = 2 * v @ A + theta[-size:]
            block = self._by_parameters(
                v, v * (g - (v * g).sum(1, keepdims=True)) + self._drift[at]
            )
            block[:, :-size] += 2 * self._twice * v[:, j] * ((j == k) - v[:, k])
            yield block * self._weights[at, None]


class FactorialEquations:
    """The same from counts, under the product weight (section 3.5).

    The equations are then polynomials in u, and each monomial has an unbiased estimate in the
    counts' falling factorials.
    """

    def __init__(self, counts: np.ndarray, beta: np.ndarray, diagonal: bool) -> None:
        self._counts, n_parts = counts.astype(float), counts.shape[1]
        unit, size = np.eye(n_parts, dtype=np.int8), n_parts - 1
        j, k = (at[: size if diagonal else None] for at in entries(size))
        # Each statistic is a factor times a monomial, which these exponents describe.
        powers = np.vstack([unit[j] + unit[k], unit[:-1]])
        factors, degrees = np.append(np.where(j == k, 1.0, 2.0), np.ones(size)), powers.sum(1)
        self._count = count = len(powers)
        # A last column holds the terms that no parameter multiplies.
        drift = (beta + 1 + powers) * powers
        terms = np.empty((count, count + 1, n_parts + 1))
        terms[:, :-1, :-1] = powers[:, None] * powers
        terms[:, :-1, -1] = -np.outer(degrees, degrees)
        terms[:, -1] = np.column_stack([drift, -degrees * (beta.sum() + 2 * n_parts + degrees - 1)])
        terms *= np.outer(factors, np.append(factors, 1))[..., None]
        self._row, self._column, lowered = np.nonzero(terms)
        self._coefficients = terms[self._row, self._column, lowered]
        exponents = powers[self._row] + np.pad(powers, ((0, 1), (0, 0)))[self._column]
        exponents += 1 - np.pad(unit, ((0, 1), (0, 0)))[lowered]
        self._monomials, which = np.unique(exponents, return_inverse=True, axis=0)
        self._which = which.ravel()

    def _moments(self) -> Iterator[np.ndarray]:
        degrees, n_parts = self._monomials.sum(1), self._counts.shape[1]
        for at in blocks(len(self._counts), len(degrees)):
            counts, totals = self._counts[at], self._counts[at].sum(1)
            moments = 1 / _falling(totals, totals, n_parts + 4)[:, degrees]
            for column, exponents in zip(counts.T, self._monomials.T, strict=True):
                moments *= _falling(column, totals, 5)[:, exponents]
            yield moments

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        moments = _total(self._moments())
        both = np.zeros((self._count, self._count + 1))
        np.add.at(both, (self._row, self._column), self._coefficients * moments[self._which])
        return both[:, :-1], both[:, -1]

    def rows(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        values = self._coefficients * np.append(theta, 1)[self._column]
        combine = sparse.csr_array((values, (self._which, self._row)))
        return (moments @ combine for moments in self._moments())


def _falling(counts: np.ndarray, unit: np.ndarray, most: int) -> np.ndarray:
    """Falling factorials of the orders 0 to ``most``, each over ``unit`` to that power."""
    factors = (counts[:, None] - np.arange(most)) / unit[:, None]
    return np.column_stack([np.ones(len(counts)), np.cumprod(factors, axis=1)])


class DirichletEquations:
    """For beta, where A and b are zero (appendix A.5)."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        weights = self._weights
        matrix = np.diag(weights.over_parts.sum(0)) - weights.values.sum()
        return matrix, _total(self.rows(np.zeros(len(matrix))))

    def rows(self, theta: np.ndarray) -> list[np.ndarray]:
        weights, k = self._weights, theta + self._weights.powers
        total = k.sum(1, keepdims=True) + len(theta) - 1
        return [weights.over_parts * k - weights.values[:, None] * total]


def dirichlet_moments(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """beta from the means and the first part's variance, with errors by the delta method."""
    mean, deviations = u.mean(0), u - u.mean(0)
    variance = (deviations[:, 0] ** 2).mean()
    total = mean[0] * (1 - mean[0]) / variance - 1
    of_total = (1 - 2 * mean[0]) * deviations[:, 0] - (total + 1) * (
        deviations[:, 0] ** 2 - variance
    )
    influence = deviations * total + np.outer(of_total / variance, mean)
    return mean * total - 1, np.sqrt((influence**2).sum(0)) / len(u)
