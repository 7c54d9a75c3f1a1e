"""Fixed points for expectations under a standard normal, and the logistic normal's moments."""

from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from pymc_simplex.distributions.presence import (
    MAX_LISTED_PARTS,
    N_PATTERNS,
    patterns_of,
    sampled_patterns,
)
from pymc_simplex.families.logistic_normal.numerics.algebra import with_reference

# A product rule is used only where it can have at least the first of these numbers of points on
# each axis, and it never has more than the second.
_MIN_A_SIDE, _MAX_A_SIDE = 5, 96
_MEAN_POINTS = 1024  # The rule for the mean proportions has at most this many points.


@cache
def normal_rule(dim: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most ``most`` points, (points, dim), and their log-weights. ``most`` is a power of two.

    A Gauss-Hermite product where that leaves five points a side. Otherwise scrambled Sobol points
    and their mirror images, adjusted to have exactly the normal's covariance.
    """
    if dim == 0 or most == 1:
        return np.zeros((1, dim)), np.zeros(1)
    side = min(int(most ** (1 / dim) + 1e-9), _MAX_A_SIDE)
    if side >= _MIN_A_SIDE:
        nodes, weights = hermegauss(side)
        grid = np.indices((side,) * dim).reshape(dim, -1).T
        log_weights = np.log(weights / weights.sum())[grid].sum(1)
        kept = log_weights > -30
        return nodes[grid[kept]], log_weights[kept]
    half = _sobol_normals(dim, most // 2)
    if len(half) > 2 * dim:
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.concatenate([half, -half]), np.full(most, -np.log(most))


def draw_logs(
    rng: np.random.Generator, mu: np.ndarray, root: np.ndarray, size: tuple[int, ...]
) -> np.ndarray:
    """Logs of the parts, up to a constant, for log-ratios with covariance ``root root'``."""
    normals = rng.standard_normal((*size, mu.shape[-1]))
    return with_reference(mu + np.einsum("...ij,...j->...i", root, normals))


def closed(logs: np.ndarray, present: np.ndarray | None = None) -> np.ndarray:
    """Proportions of the ``present`` parts, or of all. None of these underflows to zero."""
    kept = True if present is None else present
    shares = special.softmax(np.where(kept, logs, -np.inf), axis=-1)
    return np.maximum(shares, np.finfo(float).tiny) * kept


def mean_proportions(
    mu: np.ndarray,
    cov: np.ndarray,
    spread: np.ndarray | None,
    presence: np.ndarray | None = None,
    nu: float | None = None,
) -> np.ndarray:
    """E[x] for rows with means ``mu`` (rows, D - 1), and covariance ``cov`` times ``spread**2``.

    ``presence``, (rows or 1, D), is each part's chance of being there, if not one. With ``nu``, the
    log-ratios are Student's t.
    """
    n_parts = len(cov) + 1
    if presence is None:
        points, log_weights = normal_rule(n_parts - 1, _MEAN_POINTS)
        weights, present = np.exp(log_weights)[None], np.ones((1, 1, n_parts), bool)
    elif n_parts <= MAX_LISTED_PARTS:
        points, weights, present = _rule_over_patterns(presence)
    else:
        points, present = _sobol_normals(n_parts - 1, N_PATTERNS), sampled_patterns(presence)
        weights = present.any(-1) / present.any(-1).sum(-1, keepdims=True)
        present = present | ~present.any(-1, keepdims=True)
    # Principal axes of the centred logs give the best points to the widest directions.
    centring = (np.eye(n_parts) - 1 / n_parts)[:, :-1]
    variances, axes = np.linalg.eigh(centring @ cov @ centring.T)
    noise = points @ (axes * np.sqrt(abs(variances)))[:, :0:-1].T
    if nu is not None:
        # Past this, one part has all of a row in any case.
        most = 140 / (abs(noise).max(1) + 1e-300)
        noise = noise * np.minimum(_stretches(points, nu), most)[:, None]
    logs = with_reference(mu)
    if spread is None and np.ptp(noise) < 300:
        centres, factors = closed(logs), np.exp(noise) * present
        if len(factors) == 1:
            return centres * ((weights / (centres @ factors[0].T)) @ factors[0])
        sums = (factors @ centres[..., None])[..., 0]
        return centres * ((weights / sums)[:, None] @ factors)[:, 0]
    noise = noise if spread is None else noise * spread[..., None]
    shares = special.softmax(logs[:, None] + np.where(present, noise, -np.inf), axis=-1)
    return (weights[:, None] @ shares)[:, 0]


def _stretches(points: np.ndarray, nu: float) -> np.ndarray:
    """The factors that take standard normal points to those of Student's t, along their radii."""
    dim = points.shape[1]
    radii = np.linalg.norm(points, axis=1).clip(1e-3)
    grid = np.linspace(radii.min(), radii.max(), 60)
    share = special.betaincinv(nu / 2, dim / 2, special.chdtrc(dim, grid**2)).clip(
        1e-300, 1 - 1e-15
    )
    return np.exp(np.interp(radii, grid, np.log(nu * (1 / share - 1)) / 2 - np.log(grid)))


def _rule_over_patterns(presence: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Normal points, each row's weights of them, and the parts that are present at each.

    Each pattern of present parts gets pairs of mirrored points, as many as suits its weight in the
    row where that is largest.
    """
    patterns, weights = patterns_of(presence)
    needs = weights.max(0) / max(weights.max(0).sum() / 3, 1)
    counts = np.ceil(needs * _MEAN_POINTS / 2 - 1e-9).astype(int)
    half = _sobol_normals(presence.shape[1] - 1, 2 * _MEAN_POINTS)[: counts.sum()]
    pattern = np.tile(np.repeat(np.arange(len(counts)), counts), 2)
    return (
        np.concatenate([half, -half]),
        (weights / counts / 2)[:, pattern],
        patterns[None, pattern],
    )


@cache
def _sobol_normals(dim: int, count: int) -> np.ndarray:
    from scipy.stats import qmc

    return special.ndtri(qmc.Sobol(dim, seed=0).random(count) + 2.0**-31)
