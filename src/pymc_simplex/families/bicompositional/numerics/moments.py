"""Moments, one-sided normalisers and Kent's joint correlation of the bicompositional Dirichlet."""

import math
from typing import Any

import numpy as np
from scipy import special

from pymc_simplex._help.public import public
from pymc_simplex._help.types import Array, Numbers
from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp
from pymc_simplex.families.bicompositional.numerics.laplace import softplus, trapezoid_step
from pymc_simplex.families.bicompositional.numerics.normaliser import (
    checked_parameters,
    log_m,
    log_m_and_gradient,
)

# The shortfall is one less the sum of the parts' geometric means. It is zero if all rows agree.
_SMOOTHING = 1e-3  # One more row with at most this shortfall keeps a Dirichlet's fit finite.
_ROUNDING = 1e-12  # Rows with a smaller shortfall agree, but for rounding.


def log_beta(shapes: np.ndarray) -> np.ndarray:
    """The log of a Dirichlet's normaliser."""
    return special.gammaln(shapes).sum(-1) - special.gammaln(shapes.sum(-1))


def log_normaliser(alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """log B(alpha) B(beta) M, where M = E (x'y)^gamma for independent Dirichlets."""
    return log_beta(alpha) + log_beta(beta) + log_m(alpha, beta, gamma)


def statistics(pairs: np.ndarray) -> np.ndarray:
    """log x, log y and log x'y on the last axis: the exponential family's sufficient statistics."""
    logs = np.log(pairs)
    inner = special.logsumexp(logs.sum(-2), -1, keepdims=True)
    return np.concatenate([logs[..., 0, :], logs[..., 1, :], inner], -1)


def _mean_logs(shapes: np.ndarray) -> np.ndarray:
    return special.digamma(shapes) - special.digamma(shapes.sum(-1, keepdims=True))


def mean_statistics(alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """The expectations of ``statistics``, which are the normaliser's derivatives."""
    _, by_alpha, by_beta, by_gamma = log_m_and_gradient(alpha, beta, gamma)
    means = [_mean_logs(alpha) + by_alpha, _mean_logs(beta) + by_beta, by_gamma[..., None]]
    return np.concatenate(means, -1)


def dirichlet_with(mean_logs: np.ndarray) -> np.ndarray:
    """The Dirichlet with these E log x, by Newton's method: the most likely, or the nearest."""
    geometric = np.exp(mean_logs)
    total = geometric.sum(-1, keepdims=True)
    precision = (mean_logs.shape[-1] - 1) / (2 * np.maximum(1 - total, 1e-14))
    # digamma(a) is close to log(a - 1/2) for a large a, and to -1 / a for a small one.
    shapes = geometric * precision + np.minimum(0.5, -1 / mean_logs)
    for _ in range(100):
        slope, spread = mean_logs - _mean_logs(shapes), 1 / special.polygamma(1, shapes)
        shared = 1 / special.polygamma(1, shapes.sum(-1)) - spread.sum(-1)
        step = spread * (slope + ((slope * spread).sum(-1) / shared)[..., None])
        shapes = shapes + step / np.maximum(1, (-1.5 * step / shapes).max(-1, keepdims=True))
        if np.all((step * slope).sum(-1) < 1e-14):
            break
    return shapes


def independent_shapes(pairs: np.ndarray) -> np.ndarray:
    """About the best Dirichlet for each side, (2, parts), and finite even if all rows agree."""
    mean_logs = np.log(pairs).mean(0)
    # The geometric means fall short of one by about (D - 1) / 2 over the precision.
    shortfall = 1 - np.exp(mean_logs).sum(-1, keepdims=True)
    added = np.where(shortfall > _ROUNDING, np.minimum(shortfall, _SMOOTHING), _SMOOTHING)
    return dirichlet_with(mean_logs - added / len(pairs))


def information_gain(alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """Twice the Kullback-Leibler divergence to the nearest product of two Dirichlets."""
    value, by_alpha, by_beta, by_gamma = log_m_and_gradient(alpha, beta, gamma)
    divergence = gamma * by_gamma - value
    for shapes, tilt in ((alpha, by_alpha), (beta, by_beta)):
        mean_logs = _mean_logs(shapes) + tilt
        nearest = dirichlet_with(mean_logs)
        divergence += np.vecdot(shapes - nearest, mean_logs)
        divergence += log_beta(nearest) - log_beta(shapes)
    return np.where(gamma == 0, 0.0, 2 * np.maximum(divergence, 0))


@public
def joint_correlation(alpha: Array, beta: Array, gamma: Numbers) -> Any:
    """Kent's rho squared for a bicompositional Dirichlet: a general measure of dependence.

    It is ``1 - exp(-G)``, where G is twice the Kullback-Leibler divergence from the distribution
    to the nearest product of two Dirichlets (Bergman and Holmquist, 2009). For a bivariate normal
    the same construction gives the squared correlation.

    Parameters
    ----------
    alpha, beta : array, shape (..., D)
        As in `BicompositionalDirichlet`.
    gamma : float or array, shape (...)
        The same. Leading axes broadcast.

    Returns
    -------
    float or array, (...)
        From 0, at ``gamma = 0``, towards 1.

    Examples
    --------
    >>> pms.joint_correlation([4, 3], [3, 4], [0, 4.5, 14]).round(4)
    array([0.    , 0.2442, 0.8671])
    """
    return -np.expm1(-information_gain(*checked_parameters(alpha, beta, gamma)))[()]


def log_tilt(shapes: np.ndarray, x: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """log E (x'y)^gamma for a fixed, positive x and y ~ Dir(shapes): Carlson's R function."""
    shapes, log_x, gamma = np.broadcast_arrays(shapes, np.log(x), np.asarray(gamma)[..., None])
    total, gamma = shapes.sum(-1), gamma[..., 0]
    # Euler's transformation reflects gamma about -total / 2, which keeps the integral's tail short.
    reflected = gamma < -total / 2
    value = np.where(reflected, -np.vecdot(shapes, log_x), 0.0)
    gamma = np.where(reflected, -total - gamma, gamma)
    log_x = np.where(reflected[..., None], -log_x, log_x)
    top = log_x.max(-1)
    given = np.concatenate([shapes, log_x - top[..., None], gamma[..., None]], -1)
    out, parts = np.empty(gamma.shape), shapes.shape[-1]
    _log_power_mean(out.size, parts, np.ascontiguousarray(given), out, np.empty(2 * parts))
    return value + gamma * top + out + special.gammaln(total) - special.gammaln(total + gamma)


@inline
def _log_count_chance(parts: int, given: Floats, log_t: float, m: int, work: Floats) -> float:
    """log P(N = m), where N is Poisson with the mean t sum_j x_j H_j and H_j ~ Gamma(shapes_j)."""
    odds, carried, value, term = work, shifted(work, parts), 0.0, 1.0
    for j in range(parts):
        bend = softplus(log_t + given[parts + j])
        odds[j], carried[j] = exp(log_t + given[parts + j] - bend), 0.0
        value -= given[j] * bend
    for k in range(1, m + 1):
        total = 0.0
        for j in range(parts):
            carried[j] = odds[j] * (carried[j] + term)
            total += given[j] * carried[j]
        term = total / k
        if not 1e-100 < term < 1e100:
            for j in range(parts):
                carried[j] /= term
            value, term = value + math.log(term), 1.0
    return value + math.log(term)


@kernel("i8 i8 f8* f8* f8* -> void")
def _log_power_mean(n: int, parts: int, points: Floats, out: Floats, work: Floats) -> None:
    """log E S^gamma = log int t^(-gamma - 1) P(N = m) dt m! / Gamma(m - gamma), for max x = 1."""
    for i in range(n):
        given = shifted(points, i * (2 * parts + 1))
        gamma, total, smallest = given[2 * parts], 0.0, 0.0
        for j in range(parts):
            total, smallest = total + given[j], min(smallest, given[parts + j])
        m = max(0, math.ceil(gamma + 4))
        s = m - gamma
        step = trapezoid_step(s)
        # S is below about total + m, and past `end` the terms fall geometrically.
        log_t = math.log(s / (total + m + 8)) - 24 / s - 8 / math.sqrt(s)
        end, top, integral = 28 - smallest + math.log(total + m + 1), -1e300, 0.0
        while True:
            log_term = _log_count_chance(parts, given, log_t, m, work) - gamma * log_t
            if log_term > top:
                integral, top = integral * exp(top - log_term), log_term
            term = exp(log_term - top)
            if not (log_t < end and term > 1e-17):
                integral -= term / math.expm1(-(total + gamma) * step)
                break
            integral, log_t = integral + term, log_t + step
        out[i] = top + math.log(integral * step) + math.lgamma(m + 1.0) - math.lgamma(s)
