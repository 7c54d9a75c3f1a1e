"""Which parts are present in a row: each independently, given that at least one is."""

from functools import cache
from itertools import product

import numpy as np

_MAX_LISTED_PARTS = 9  # Up to here, the patterns are no more than the points that would stand in.
_N_POINTS = 512
_NEGLIGIBLE = 1e-8


def draw_presence(rng: np.random.Generator, presence: np.ndarray, count: int) -> np.ndarray:
    """Pick the first present part from its exact law, and the later ones freely."""
    none_before = np.cumprod(np.column_stack([np.ones(len(presence)), 1 - presence[:, :-1]]), 1)
    edges = np.cumsum(none_before * presence, 1)[:, None]
    first = (rng.random((len(presence), count, 1)) * edges[..., -1:] > edges).sum(-1, keepdims=True)
    part = np.arange(presence.shape[1])
    free = rng.random((len(presence), count, len(part))) < presence[:, None]
    return (part == first) | ((part > first) & free)


def patterns_of(presence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rule for means over what is present: patterns, (patterns, parts), and their weights.

    With many parts the patterns come from fixed quasi-random points. They are the same for every
    draw, so that their error does not pass for doubt about the parameters.
    """
    n_parts = len(presence)
    if n_parts <= _MAX_LISTED_PARTS:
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
