"""Check a posterior's draws against the hybrid model's own log-density.

The sampler takes the normaliser c from a fixed rule. Two things can be wrong with that: a small
error at every draw, and a large one where a draw's density has a distant mode that the rule misses.
The first is measured on a sample of the draws. Every draw is searched for the second.
The model's *own* log c comes from an integral that is made afresh for the draw.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.families.hybrid.numerics.density import Density, symmetric
from pymc_simplex.families.hybrid.numerics.likelihood import Likelihood
from pymc_simplex.families.hybrid.numerics.normaliser import Integral, integrate
from pymc_simplex.families.hybrid.numerics.rule import Cover, MissedMode

SAMPLED = 100  # The small error is measured on this many evenly spaced draws.
_MIN_LOSS = 0.5  # A mode that costs less log-likelihood than this is not worth an integral.
_SURE_LOSS = 5.0  # One that costs this much gets an integral even if the rule seems to cover it.
# A lone mode is suspect if its log mass exceeds the rule's log c by this much more than it does at
# the anchor.
_JUMP = 1.0
# The draws with the heaviest further modes come first. What the others miss shows in the sample.
_MAX_SUSPECTS, _MAX_INTEGRALS = 800, 200
# A row of counts is integrated afresh if its log-odds of coming from a missed mode exceed this.
_MIN_FROM_FAR = -7.0


@dataclass(frozen=True)
class Check:
    """``log_excess`` is by how much each draw's log-likelihood is known to be too high.

    ``displaced`` is the total variation distance to the posterior under the model's own density.
    """

    log_excess: np.ndarray
    log_c_error: float  # The median absolute error of log c.
    displaced: float


def spaced(natural: np.ndarray, count: int = SAMPLED) -> np.ndarray:
    return natural[:: max(1, len(natural) // count)][:count]


def check(rule: Likelihood, draws: np.ndarray) -> Check:
    """``draws`` hold the natural parameters."""
    n_parts, n_rows = rule.table.n_parts, int(rule.table.values.any(1).sum())
    sample, missed = spaced(np.arange(len(draws))), _missed_modes(rule, draws, n_rows)
    places = sorted({*sample, *missed})
    own = dict(
        zip(places, in_threads(lambda i: _own(draws[i].tobytes(), n_parts), places), strict=True)
    )
    found, excess = rule.log_normaliser(draws[:, rule.free]), np.zeros(len(draws))
    for i, uncovered in missed.items():
        if (short := own[i].log_value - own[i].error - found[i]) > 0:
            excess[i] = max(n_rows * short - _regained(rule, draws[i], uncovered), 0)

    # An error counts once for each row, so the model's own integral is too noisy to show a small
    # one. A much larger rule stands in for it, unless the two differ by more than its error.
    values, bounds = np.array([(own[i].log_value, own[i].error) for i in sample]).T
    finer = rule.finer_log_normaliser(draws[sample])
    errors = found[sample] - np.where(abs(values - finer) > 1.5 * bounds, values, finer)
    corrections = n_rows * errors
    if rule.count_rules:
        corrections += rule.count_rules.corrections((draws[sample] - rule.anchor)[:, rule.free])
    displaced = np.abs(softmax(corrections) - 1 / len(sample)).sum() / 2
    return Check(excess, float(np.median(np.abs(errors))), float(displaced))


# Draws are checked again once the rejected ones are replaced, so the costly steps are remembered.
@lru_cache(maxsize=4096)
def _own(natural: bytes, n_parts: int) -> Integral:
    return integrate(Density.of(np.frombuffer(natural), n_parts), rough=True)


@lru_cache(maxsize=8192)
def _heaviest(natural: bytes, n_parts: int) -> tuple[float, ...]:
    """The log masses of the two heaviest modes."""
    modes = Density.of(np.frombuffer(natural), n_parts).modes()
    return (*(mode.log_mass for mode in modes), -np.inf)[:2]


def _missed_modes(rule: Likelihood, draws: np.ndarray, n_rows: int) -> dict[int, list[MissedMode]]:
    """The draws whose modes the rule may miss, each with the modes that it has few points on."""
    n_parts = rule.table.n_parts
    # Where A is negative definite the density has one mode, which cannot jump.
    unsure = np.flatnonzero(np.linalg.eigvalsh(symmetric(draws, n_parts - 1))[:, -1] > 0)
    if not len(unsure):
        return {}
    first, second = np.array([_heaviest(draws[i].tobytes(), n_parts) for i in unsure]).T
    main_mode, next_mode = _heaviest(rule.anchor.tobytes(), n_parts)
    usual = main_mode - rule.at_anchor[0]
    jumped = first - rule.log_normaliser(draws[unsure][:, rule.free]) > usual + _JUMP
    losses = n_rows * (np.logaddexp(0, second - first) - np.logaddexp(0, next_mode - main_mode))
    worst = np.argsort(-np.where(jumped, np.inf, losses))[:_MAX_SUSPECTS]
    suspects = unsure[worst[(jumped | (second > first + np.log(_MIN_LOSS / n_rows)))[worst]]]
    if not len(suspects):
        return {}
    uncovered = rule.cover.missed_modes(
        [Density.of(draws[i], n_parts) for i in suspects], _MIN_LOSS / n_rows
    )
    by_draw = {suspects[i]: list(own) for i, own in groupby(uncovered, lambda each: each.density)}
    sure = set(unsure[jumped | (losses > _SURE_LOSS)])
    chosen = [i for i in suspects if i in by_draw or i in sure][:_MAX_INTEGRALS]
    return {i: by_draw.get(i, []) for i in chosen}


def _regained(rule: Likelihood, natural: np.ndarray, uncovered: list[MissedMode]) -> float:
    """What the rows gain from the missed mass: small counts may well have come from it."""
    if rule.count_rules is None or not uncovered:
        return 0.0
    counts, density = rule.table.values, Density.of(natural, rule.table.n_parts)
    far = Cover(tuple(each.component for each in uncovered)).points(1)
    terms = natural @ far.statistics + far.log_weights
    from_far = logsumexp(counts @ far.statistics[-rule.table.n_parts :] + terms, axis=1)
    from_near = rule.count_rules.log_values((natural - rule.anchor)[rule.free])
    rows = np.flatnonzero((from_far - from_near > _MIN_FROM_FAR) & counts.any(1))
    moved = (replace(density, beta=density.beta + counts[row]).natural for row in rows)
    own = [_own(each.tobytes(), rule.table.n_parts).log_value for each in moved]
    return float(np.maximum(own - from_near[rows], 0).sum())
