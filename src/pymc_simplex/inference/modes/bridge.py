"""The mass of a region, from draws within it, by bridge sampling (Meng and Wong, 1996)."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from pymc_simplex.backend.density import Density
from pymc_simplex.inference.modes.basins import student_like

_PROPOSALS = 4000


def log_mass(
    density: Density,
    draws: np.ndarray,
    inside: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The log of the density's integral over the region, and its standard error.

    ``draws`` are in the order of their chains. Using the same draws to fit the proposal and to
    estimate the mass would bias it, so each half is used with a proposal fitted to the other.
    """
    first, second = np.array_split(draws, 2)
    halves = [_bridged(density, *pair, inside, rng) for pair in ((first, second), (second, first))]
    (one, one_error), (other, other_error) = halves
    # Halves that disagree by more than their errors show that the chains mixed badly.
    error = max(np.hypot(one_error, other_error), abs(one - other)) / 2
    return (one + other) / 2, float(error)


def _bridged(
    density: Density,
    fitted: np.ndarray,
    draws: np.ndarray,
    inside: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> tuple[float, float]:
    from arviz_stats.base import array_stats

    proposal = student_like(fitted)
    proposed = proposal.rvs(_PROPOSALS, rng).reshape(_PROPOSALS, -1)
    logps = np.where(inside(proposed), np.nan_to_num(density(proposed), nan=-np.inf), -np.inf)
    of_proposed = logps - proposal.logpdf(proposed)
    of_draws = density(draws) - proposal.logpdf(draws)
    offset = np.log(len(draws) / _PROPOSALS)

    def terms(estimate: float) -> tuple[np.ndarray, np.ndarray]:
        """The probability that each point came from the other sample."""
        return special.expit(of_proposed - estimate + offset), special.expit(
            estimate - of_draws - offset
        )

    def imbalance(estimate: float) -> float:
        return np.subtract(*(each.sum() for each in terms(estimate)))

    lower, upper = of_draws.min() - 50, max(of_draws.max(), of_proposed.max()) + 50
    if not imbalance(lower) > 0:  # No proposed point came near the draws.
        return float(np.median(of_draws)), np.inf
    estimate = optimize.brentq(imbalance, lower, upper)
    # Fruehwirth-Schnatter's (2004) relative error, which allows for correlated draws.
    proposed_terms, draw_terms = terms(estimate)
    effective = min(float(array_stats.ess(draw_terms[None], method="mean")), len(draws))
    variance = proposed_terms.var() / proposed_terms.mean() ** 2 / _PROPOSALS
    variance += draw_terms.var() / draw_terms.mean() ** 2 / effective
    return estimate, float(np.sqrt(np.nan_to_num(variance, nan=np.inf)))
