"""What to change in the sampler's settings after a failed check."""

from dataclasses import replace

from pymc_simplex.inference.convergence import LEAST_ESS, MOST_DIVERGENT, Convergence
from pymc_simplex.inference.nuts import Chains, Settings

_MOST_THINNING = 32
_ACCEPTANCE_LADDER = (0.9, 0.97, 0.995)
# Gradients times a program's cost, for one retry: about a minute on two cores. It counts work
# and not time, so that a seed gives the same draws on any machine.
_RETRY_BUDGET = 1.2e11
_CHEAP = 2e9  # Below this, even one divergence is worth another try.


def try_harder(
    settings: Settings, chains: Chains, convergence: Convergence, cost: float
) -> Settings:
    """Smaller steps against divergences, and longer, thinned chains against slow mixing."""
    harder, work = settings, chains.gradients * cost
    transitions = settings.chains * settings.draws * settings.thin
    tolerated = 0 if work < _CHEAP and settings.thin == 1 else MOST_DIVERGENT * transitions
    if chains.divergences > tolerated:
        higher = [rate for rate in _ACCEPTANCE_LADDER if rate > settings.target_accept]
        # Many divergences will not yield to a slightly smaller step.
        higher = higher[1:] if chains.divergences > 20 and len(higher) > 1 else higher
        if higher and 2 * work < _RETRY_BUDGET:
            harder, work = replace(harder, target_accept=higher[0]), 2 * work
    if not convergence.mixed and settings.draws * settings.chains >= 2 * LEAST_ESS:
        shortfall = 2 * LEAST_ESS / max(min(convergence.ess_bulk, convergence.ess_tail), 1)
        # Smaller steps mend much of the mixing by themselves.
        most = 6 if harder == settings else 3
        factor = min(max(2, round(shortfall)), most, _MOST_THINNING // settings.thin)
        factor = min(factor, int(_RETRY_BUDGET // work))
        if factor > 1:
            tune = max(settings.tune, min(2 * settings.tune, 2000))
            harder = replace(harder, thin=settings.thin * factor, tune=tune)
    return harder
