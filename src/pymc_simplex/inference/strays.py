"""Reject the draws that an approximate likelihood overrated, and fill their places."""

from dataclasses import replace

import numpy as np

from pymc_simplex.inference.nuts import Chains

REPLACED = "replaced"
"""The sampler's statistic that marks those places. A run that has none lacks it."""

MOST_REPLACED = 0.1


def without_strays(chains: Chains, log_overrating: np.ndarray, rng: np.random.Generator) -> Chains:
    """Rejection sampling: what is kept follows the corrected posterior, and so do its copies."""
    shape = chains.points.shape[:2]
    rejected = rng.standard_exponential(shape) < log_overrating.reshape(shape)
    if not rejected.any():
        return chains
    taken = np.tile(np.arange(shape[1]), (shape[0], 1))
    for places, stray in zip(taken, rejected, strict=True):
        if not stray.all():
            places[stray] = rng.choice(places[~stray], stray.sum())
    at = np.arange(shape[0])[:, None], taken
    statistics = chains.statistics | {"lp": chains.statistics["lp"][at], REPLACED: rejected}
    return replace(chains, points=chains.points[at], statistics=statistics)
