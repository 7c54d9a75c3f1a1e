"""What a posterior draw is worth where its density has a mode that the fixed rule misses."""

from itertools import groupby

import numpy as np
from scipy.special import logsumexp

from pymc_simplex.families.hybrid.density import Density, symmetric
from pymc_simplex.families.hybrid.likelihood import Likelihood
from pymc_simplex.families.hybrid.normaliser import integrate
from pymc_simplex.families.hybrid.rule import Cover

_MIN_LOSS = 0.5  # A mode that costs less log-likelihood than this is not worth an integral.
# A lone mode is suspect if its log mass exceeds the rule's log c by this much more than it does at
# the anchor.
_JUMP = 1.0


def log_excess(rule: Likelihood, draws: np.ndarray) -> np.ndarray:
    """By how much missed modes raise the rule's log-likelihood at each set of natural parameters.

    It is zero where none is missed, and errs towards zero by the error of each integral.
    """
    table, excesses = rule.table, np.zeros(len(draws))
    n_rows = table.values.any(1).sum()
    suspects = _suspects(rule, draws, _MIN_LOSS / n_rows)
    if not len(suspects):
        return excesses
    densities = [Density.of(draws[i], table.n_parts) for i in suspects]
    gaps = rule.cover.gaps(densities, _MIN_LOSS / n_rows)
    for place, missed in groupby(gaps, lambda gap: gap.density):
        i, own = suspects[place], integrate(densities[place], rough=True)
        excess = own.log_value - own.error - rule.log_normaliser(draws[i, rule.free])
        if excess > 0:
            far = Cover(tuple(gap.component for gap in missed))
            excesses[i] = max(n_rows * excess - _regained(rule, draws[i], far, excess), 0)
    return excesses


def _suspects(rule: Likelihood, draws: np.ndarray, least_share: float) -> np.ndarray:
    """The draws with a second mode of some mass, or with a lone mode of too much."""
    n_parts = rule.table.n_parts
    # Where A is negative definite the density has one mode, which cannot jump.
    unsure = np.flatnonzero(np.linalg.eigvalsh(symmetric(draws, n_parts - 1))[:, -1] > 0)
    if not len(unsure):
        return unsure
    masses = np.full((len(unsure), 2), -np.inf)
    for row, natural in zip(masses, draws[unsure], strict=True):
        heaviest = Density.of(natural, n_parts).modes()[:2]
        row[: len(heaviest)] = [mode.log_mass for mode in heaviest]
    usual = Density.of(rule.anchor, n_parts).modes()[0].log_mass - rule.at_anchor[0]
    jumped = masses[:, 0] - rule.log_normaliser(draws[unsure][:, rule.free]) > usual + _JUMP
    return unsure[jumped | (masses[:, 1] > masses[:, 0] + np.log(least_share))]


def _regained(rule: Likelihood, natural: np.ndarray, far: Cover, excess: float) -> float:
    """What the rows gain from the missed mass: small counts may well have come from it."""
    if rule.count_rules is None:
        return 0.0
    counts, points = rule.table.values, far.points(1)
    log_u, shares = points.statistics[-rule.table.n_parts :], points.moments(natural)[2]
    from_far = logsumexp(counts @ log_u, axis=1, b=shares) + excess + np.log(-np.expm1(-excess))
    from_near = rule.count_rules.log_values((natural - rule.anchor)[rule.free])
    from_near = from_near - rule.log_normaliser(natural[rule.free])
    return float(np.logaddexp(0, from_far - from_near)[counts.any(1)].sum())
