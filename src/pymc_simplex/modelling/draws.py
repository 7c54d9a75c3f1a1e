"""Counting draws, and taking some of them."""

import numpy as np

from pymc_simplex._common.arguments import whole
from pymc_simplex.modelling.hints import Values


def n_draws(draws: Values) -> int:
    return len(next(iter(draws.values())))


def some(draws: Values, positions: np.ndarray | slice) -> Values:
    return {name: value[positions] for name, value in draws.items()}


def spaced(draws: Values, count: int) -> Values:
    """Exactly ``count`` draws, evenly spaced; they repeat if there are too few."""
    return some(draws, np.arange(whole("draws", count)) * n_draws(draws) // count)


def at_most(draws: Values, count: int) -> Values:
    return spaced(draws, min(whole("draws", count), n_draws(draws)))
