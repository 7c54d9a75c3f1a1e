"""Reject draws at which an approximate likelihood is too high, and copy others to their places."""

from dataclasses import replace

import numpy as np

from pymc_simplex.inference.nuts import Chains

REPLACED = "replaced"
"""The sampler's statistic that marks those places. A run that has none lacks it."""

MAX_REPLACED = 0.1


def rejected_and_refilled(
    chains: Chains, log_excess: np.ndarray, rng: np.random.Generator
) -> Chains:
    """Rejection sampling: what is kept follows the corrected posterior, and so do its copies."""
    shape = chains.points.shape[:2]
    rejected = rng.standard_exponential(shape) < log_excess.reshape(shape)
    if not rejected.any():
        return chains
    taken = np.tile(np.arange(shape[1]), (shape[0], 1))
    for places, marked in zip(taken, rejected, strict=True):
        if not marked.all():
            places[marked] = rng.choice(places[~marked], marked.sum())
    at = np.arange(shape[0])[:, None], taken
    statistics = chains.statistics | {"lp": chains.statistics["lp"][at], REPLACED: rejected}
    return replace(chains, points=chains.points[at], statistics=statistics)
