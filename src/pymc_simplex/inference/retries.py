"""What to change in the sampler's settings after a failed check."""

from dataclasses import replace

from pymc_simplex.inference.convergence import MAX_DIVERGENT, MIN_ESS, Convergence
from pymc_simplex.inference.modes.search import MAX_SHARE_ERROR
from pymc_simplex.inference.nuts import Chains, Settings

_MAX_THINNING = 32
_ACCEPTANCE_LADDER = (0.9, 0.97, 0.995)
# Gradients times a density's cost, for one retry: about a minute on two cores. It counts work
# and not time, so that a seed gives the same draws on any machine.
_RETRY_BUDGET = 1.2e11
_CHEAP = 2e9  # Below this much work, even one divergence is worth another try.
_EXPENSIVE = _RETRY_BUDGET / 10
_CROSSING_BUDGET = 1e10  # Longer chains may never reach another mode, so they get a few seconds.
_CROSSING_THINNING = 16
_SMALL_SHARE = 0.1  # Chains can miss so small a mode by chance. A larger one is out of their reach.


def try_harder(
    settings: Settings,
    chains: Chains,
    convergence: Convergence,
    cost: float,
    missed: float,
    share_error: float = 0.0,
    budget: float = 1.0,
) -> Settings:
    """Smaller steps against divergences, and longer, thinned chains against slow mixing.

    ``missed`` is the posterior share of the modes that the chains did not visit, and
    ``share_error`` the largest standard error of a mode's share. ``budget`` scales the work that
    a retry may take.
    """
    harder = smaller_steps(settings, chains, cost / budget)
    work = chains.gradients * cost / budget * (1 if harder == settings else 2)
    if settings.draws * settings.chains < 2 * MIN_ESS:
        return harder
    if not convergence.mixed:
        # Smaller steps mend much of the mixing by themselves, so thinning waits for a later retry.
        if harder != settings:
            return harder
        shortfall = 2 * MIN_ESS / max(min(convergence.ess_bulk, convergence.ess_tail), 1)
        factor = min(max(2, round(shortfall)), 6, _MAX_THINNING // settings.thin)
        factor = min(factor, int(_RETRY_BUDGET // work))
    elif share_error > MAX_SHARE_ERROR:
        factor = min(3, _MAX_THINNING // settings.thin, int(_RETRY_BUDGET // work))
    elif 0 < missed < _SMALL_SHARE:
        factor = min(4, _CROSSING_THINNING // settings.thin, int(_CROSSING_BUDGET // work))
    else:
        return harder
    if factor <= 1:
        return harder
    tune = max(settings.tune, min(2 * settings.tune, 2000))
    return replace(harder, thin=settings.thin * factor, tune=tune)


def smaller_steps(settings: Settings, chains: Chains, cost: float) -> Settings:
    """The settings with a higher acceptance rate, if divergences call for it and time allows."""
    work = chains.gradients * cost
    transitions = settings.chains * settings.draws * settings.thin
    tolerated = 0 if work < _CHEAP and settings.thin == 1 else MAX_DIVERGENT * transitions
    higher = [rate for rate in _ACCEPTANCE_LADDER if rate > settings.target_accept]
    if chains.divergences <= tolerated or not higher or 2 * work >= _RETRY_BUDGET:
        return settings
    # The next rate is skipped where there are too many divergences for a slightly smaller step to
    # mend, or where the budget may not stretch to a further retry.
    skips = len(higher) > 1 and (chains.divergences > 20 or work > _EXPENSIVE)
    return replace(settings, target_accept=higher[1] if skips else higher[0])
