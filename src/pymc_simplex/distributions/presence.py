"""Which parts are present in a row: each independently, given that at least one is."""

from functools import cache
from itertools import product

import numpy as np
from scipy import special

from pymc_simplex._common.blocks import blocks

MAX_LISTED_PARTS = 9
"""With up to so many parts, every pattern can be listed."""

N_PATTERNS = 2048
_CELLS_AT_ONCE = 50_000  # So many stay in the processor's cache.
_STEPS = 0.075 * np.arange(-22, 53)  # Of a trapezoid rule that is even near zero, and reaches far.
_NEGLIGIBLE = 1e-8


def draw_presence(
    rng: np.random.Generator, presence: np.ndarray, size: tuple[int, ...]
) -> np.ndarray:
    """Pick the first present part from its exact law, and the later ones freely."""
    absent_before = np.concatenate([np.ones_like(presence[..., :1]), 1 - presence[..., :-1]], -1)
    edges = np.cumsum(np.cumprod(absent_before, -1) * presence, -1)
    first = (rng.random((*size, 1)) * edges[..., -1:] > edges).sum(-1, keepdims=True)
    part = np.arange(presence.shape[-1])
    free = rng.random((*size, len(part))) < presence
    return (part == first) | ((part > first) & free)


def mean_of_gammas(alpha: np.ndarray, scale: np.ndarray, presence: np.ndarray) -> np.ndarray:
    """The mean shares of the Gamma amounts that are present, for shapes of (rows, parts), and
    chances of being there that broadcast to them.

    That of part j is the integral over t of alpha_j s_j / (1 + t s_j) times a factor for each part:
    (1 + t s_k) ** -alpha_k where it is present, and one where it is not.
    """
    log_t = 8 * np.sinh(_STEPS) - np.log(alpha @ scale).mean()
    logits = np.log(scale)[:, None] + log_t
    logs = -np.logaddexp(0, logits)
    slopes = special.expit(logits) * np.cosh(_STEPS)
    means = np.empty(alpha.shape)
    for at in blocks(len(alpha), logits.size, _CELLS_AT_ONCE):
        chances = np.broadcast_to(presence, alpha.shape)[at, :, None]
        there = chances * np.exp(alpha[at, :, None] * logs)
        either = there + (1 - chances + 1e-300)
        means[at] = alpha[at] * np.einsum("rjn,rn,jn->rj", there / either, either.prod(1), slopes)
    return means / means.sum(-1, keepdims=True)


def patterns_of(presence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For chances of (rows, parts): the patterns of present parts that matter, (patterns, parts),
    and each row's probabilities of them."""
    patterns = _every_pattern(presence.shape[1])
    logs = np.log(np.stack([presence, 1 - presence]).clip(1e-300))
    weights = special.softmax(logs[0] @ patterns.T + logs[1] @ ~patterns.T, -1)
    kept = weights.max(0) > _NEGLIGIBLE
    return patterns[kept].astype(float), weights[:, kept] / weights[:, kept].sum(1, keepdims=True)


def sampled_patterns(presence: np.ndarray) -> np.ndarray:
    """For more parts than can be listed: (rows, patterns, parts), some perhaps with no part there.

    They come from fixed quasi-random points, which are the same for every draw, so that their error
    does not pass for doubt about the parameters.
    """
    return _points(presence.shape[1]) < presence[:, None, :]


@cache
def _every_pattern(n_parts: int) -> np.ndarray:
    return np.array(list(product([True, False], repeat=n_parts)))[:-1]


@cache
def _points(n_parts: int) -> np.ndarray:
    from scipy.stats import qmc

    # The first dimensions are left to any rule that pairs its own points with these.
    return qmc.Sobol(2 * n_parts, seed=0).random(N_PATTERNS)[:, n_parts:]
