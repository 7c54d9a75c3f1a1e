"""Which parts are present in a row: each independently, given that at least one is."""

from functools import cache
from itertools import product

import numpy as np
from scipy import special

from pymc_simplex._blocks import blocks

MAX_LISTED_PARTS = 9
"""With up to so many parts, ``patterns_of`` lists every pattern, and is exact."""

_N_POINTS = 2048
_CELLS_AT_ONCE = 50_000  # So many stay in the processor's cache.
_STEPS = 0.075 * np.arange(-22, 53)  # Of a trapezoid rule that is even near zero, and reaches far.
_NEGLIGIBLE = 1e-8


def draw_presence(rng: np.random.Generator, presence: np.ndarray, count: int) -> np.ndarray:
    """Pick the first present part from its exact law, and the later ones freely."""
    none_before = np.cumprod(np.column_stack([np.ones(len(presence)), 1 - presence[:, :-1]]), 1)
    edges = np.cumsum(none_before * presence, 1)[:, None]
    first = (rng.random((len(presence), count, 1)) * edges[..., -1:] > edges).sum(-1, keepdims=True)
    part = np.arange(presence.shape[1])
    free = rng.random((len(presence), count, len(part))) < presence[:, None]
    return (part == first) | ((part > first) & free)


def mean_of_gammas(alpha: np.ndarray, scale: np.ndarray, presence: np.ndarray) -> np.ndarray:
    """The mean shares of the Gamma amounts that are present, for shapes of (rows, parts).

    That of part j is the integral over t of alpha_j s_j / (1 + t s_j) times a factor for each part:
    (1 + t s_k) ** -alpha_k where it is present, and one where it is not.
    """
    log_t = 8 * np.sinh(_STEPS) - np.log(alpha @ scale).mean()
    logits = np.log(scale)[:, None] + log_t
    logs = -np.logaddexp(0, logits)
    slopes = special.expit(logits) * np.cosh(_STEPS)
    chances, means = presence[:, None], np.empty(alpha.shape)
    for at in blocks(len(alpha), logits.size, _CELLS_AT_ONCE):
        there = chances * np.exp(alpha[at, :, None] * logs)
        either = there + (1 - chances + 1e-300)
        means[at] = alpha[at] * np.einsum("rjn,rn,jn->rj", there / either, either.prod(1), slopes)
    return means / means.sum(-1, keepdims=True)


def patterns_of(presence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rule for means over what is present: patterns, (patterns, parts), and their weights.

    With many parts the patterns come from fixed quasi-random points. They are the same for every
    draw, so that their error does not pass for doubt about the parameters.
    """
    n_parts = len(presence)
    if n_parts <= MAX_LISTED_PARTS:
        patterns = _every_pattern(n_parts)
        weights = np.where(patterns, presence, 1 - presence).prod(1)
    else:
        patterns = _points(n_parts) < presence
        weights = patterns.any(1).astype(float)
    kept = weights > _NEGLIGIBLE * weights.sum()
    return patterns[kept].astype(float), weights[kept] / weights[kept].sum()


@cache
def _every_pattern(n_parts: int) -> np.ndarray:
    return np.array(list(product([True, False], repeat=n_parts)))[:-1]


@cache
def _points(n_parts: int) -> np.ndarray:
    from scipy.stats import qmc

    # The first dimensions are left to any rule that pairs its own points with these.
    return qmc.Sobol(2 * n_parts, seed=0).random(_N_POINTS)[:, n_parts:]
