"""Moments and densities of a mixture of Dirichlets, given each component in full.

``weights`` is (..., components) and ``shapes`` is (..., components, parts).
"""

from itertools import product

import numpy as np
from scipy import special

from pymc_simplex.backend.arrays import log_rising as _log_rising


def average(weights: np.ndarray, by_component: np.ndarray) -> np.ndarray:
    """The weighted mean of (..., components, n) over the components."""
    return (weights[..., None, :] @ by_component)[..., 0, :]


def covariance(weights: np.ndarray, shapes: np.ndarray, n: int | None = None) -> np.ndarray:
    """Of the proportions, or of counts with the total ``n``."""
    totals = shapes.sum(-1)
    means = shapes / totals[..., None]
    within = weights * (1 / (totals + 1) if n is None else n * (totals + n) / (totals + 1))
    diagonal = average(within, means)[..., None] * np.eye(shapes.shape[-1])
    return diagonal - _outer(within, means) + spread(weights, means) * (1 if n is None else n**2)


def spread(weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The covariance of the components' means."""
    return _outer(weights, means - average(weights, means)[..., None, :])


def _outer(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (weights[..., None] * vectors).swapaxes(-1, -2) @ vectors


def log_rising(a: np.ndarray, h: np.ndarray) -> np.ndarray:
    """lgamma(a + h) - lgamma(a), accurate however large ``a`` is."""
    return np.asarray(_log_rising(a, h))


def _log_multichoose(a: np.ndarray, count: np.ndarray) -> np.ndarray:
    return log_rising(a, count) - special.gammaln(count + 1.0)


def log_moments(shapes: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """log E[prod x^powers] in each component."""
    return log_rising(shapes, powers).sum(-1) - log_rising(shapes.sum(-1), powers.sum(-1))


def moment(
    weights: np.ndarray, shapes: np.ndarray, powers: np.ndarray, n: int | None
) -> np.ndarray:
    if n is None:
        return (weights * np.exp(log_moments(shapes, powers))).sum(-1)
    # A count's powers are sums of its falling factorials, whose means are those of the proportions.
    total = np.zeros(shapes.shape[:-2])
    for lower in map(np.array, product(*(range(int(power) + 1) for power in powers))):
        ways = special.stirling2(powers.astype(int), lower).prod() * special.perm(n, lower.sum())
        total = total + ways * moment(weights, shapes, lower, None)
    return total


def log_components(shapes: np.ndarray, x: np.ndarray, counts: bool) -> np.ndarray:
    """The log-density of the rows ``x`` in each component: (..., rows, components)."""
    if counts:
        each, x = shapes[..., None, :, :], x[:, None]
        return _log_multichoose(each, x).sum(-1) - _log_multichoose(each.sum(-1), x.sum(-1))
    normaliser = special.gammaln(shapes.sum(-1)) - special.gammaln(shapes).sum(-1)
    return normaliser[..., None, :] + np.log(x) @ (shapes - 1).swapaxes(-1, -2)


def separation(shapes: np.ndarray) -> np.ndarray:
    """The symmetrised Kullback-Leibler divergence between each two components."""
    mean_logs = special.digamma(shapes) - special.digamma(shapes.sum(-1, keepdims=True))
    cross = shapes @ mean_logs.swapaxes(-1, -2)
    own = np.diagonal(cross, axis1=-1, axis2=-2)
    return own[..., None] + own[..., None, :] - cross - cross.swapaxes(-1, -2)


def independences(
    weights: np.ndarray, shapes: np.ndarray, first: np.ndarray
) -> dict[str, np.ndarray]:
    """Which of Aitchison's independences hold for the split into the ``first`` parts and the rest.

    Within a component the two subcompositions, the amalgamation and the basis's size are
    independent, so a joint moment is a weighted sum of products. Moments are analytic in their
    powers: if they factorise at a few arbitrary powers, they do at all.
    """
    rng = np.random.default_rng(0)

    def transform(block: np.ndarray) -> np.ndarray:
        powers = rng.uniform(0, 3, (4, 1, block.shape[-1])) / block.shape[-1]
        return log_moments(block[..., None, :, :], powers)

    def apart(*logs: np.ndarray) -> np.ndarray:
        def mixed(terms: np.ndarray) -> np.ndarray:
            return special.logsumexp(terms, -1, weights[..., None, :])

        return np.all(abs(mixed(sum(logs, np.zeros(()))) - sum(map(mixed, logs))) < 1e-11, -1)

    blocks = shapes[..., first], shapes[..., ~first]
    left, right = map(transform, blocks)
    totals = transform(np.stack([block.sum(-1) for block in blocks], -1))
    size = log_rising(shapes.sum(-1)[..., None, :], rng.uniform(0, 3, (4, 1)))
    return {
        "compositional invariance": apart(transform(shapes), size),
        "subcompositional independence": apart(left, right),
        "subcompositional invariance": apart(left + right, totals),
        "left neutrality": apart(left, right + totals),
        "right neutrality": apart(right, left + totals),
        "partition independence": apart(left, right, totals),
    }
