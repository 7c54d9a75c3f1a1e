"""The hybrid model's normaliser and its gradient, by ever finer rules until the error is small.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
from scipy.special import digamma, gammaln

from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.families.hybrid.numerics.density import (
    Density,
    entries,
    require_few_parts,
    symmetric,
)
from pymc_simplex.families.hybrid.numerics.proposals.components import Component
from pymc_simplex.families.hybrid.numerics.proposals.mixture import place_all, proposal_for
from pymc_simplex.families.hybrid.numerics.proposals.nodes import ladder, replicates, uses_grid

# A rough integral aims at this error in log c, and tries at most this many rules.
_ROUGH_ERROR, _ROUGH_RULES = 0.01, 4
# This bounds a rough rule's points times its modes squared, since each mode's points are evaluated
# under every mode's proposal.
_ROUGH_WORK = 10_000
_DISTRUST_FROM = 0.1  # The root mean square of many integrals' bounds on the error in log c.


def stated_accuracy(n_parts: int) -> float:
    """The error in log c that passes without a warning."""
    return 1e-5 if uses_grid(n_parts) else 2e-3


@dataclass(frozen=True)
class Integral:
    log_value: float
    mean: np.ndarray  # The sufficient statistics' mean, which is the gradient of `log_value`.
    error: float  # A bound that holds with high probability.


def apply_rule(density: Density, components: Sequence[Component], count: int) -> Integral:
    n_parts = len(density.beta)
    pairs = entries(n_parts - 1)
    logs, means, highest = [], [], -np.inf
    rules = replicates(n_parts, count)
    for nodes in rules:
        for at in place_all(components, repeat(nodes)):
            terms = at.log_weights + density.log_at(at.u, at.log_u)
            peak = terms.max()
            weights, highest = np.exp(terms - peak), max(highest, peak)
            total, weighted = weights.sum(), at.u[:-1] * weights
            products = (weighted @ at.u[:-1].T)[pairs]
            logs.append(peak + np.log(total))
            means.append(np.concatenate([products, weighted.sum(1), at.log_u @ weights]) / total)
    masses = np.exp(np.array(logs) - max(logs))
    mean = masses @ np.array(means) / masses.sum()
    mean[n_parts - 1 : len(pairs[0])] *= 2
    totals = masses.reshape(len(rules), -1).sum(1)
    spread = totals.std(ddof=1) / totals.mean()
    log_value = max(logs) + np.log(totals.mean())
    if uses_grid(n_parts):  # A whole grid is far better than its subgrids.
        return Integral(log_value, mean, spread / 4)
    # All the scramblings can miss a heavy tail alike. One outsized weight is the sign of it.
    outsized = (np.exp(highest - log_value) - 4 / count) / len(rules)
    return Integral(log_value, mean, max(4 * spread / np.sqrt(len(rules)), 7 * outsized))


def integrate(density: Density, rough: bool = False) -> Integral:
    """log c and its gradient: to the stated accuracy, if the rules allow, or else ``rough``."""
    n_parts, alpha = len(density.beta), density.beta + 1
    if not density.A.any() and not density.b.any():
        return _dirichlet(alpha)
    tolerance = _ROUGH_ERROR if rough else stated_accuracy(n_parts)
    components, previous = proposal_for(density), np.inf
    counts = ladder(n_parts)[: _ROUGH_RULES if rough else None]
    if rough and not uses_grid(n_parts):
        # The smallest rule can have log c right, and not the mean of a part with a spike at zero.
        affordable = (n for n in counts[2:] if n * len(components) ** 2 <= _ROUGH_WORK)
        counts = (counts[1], *affordable)
    for count in counts:
        integral = apply_rule(density, components, count)
        if uses_grid(n_parts):
            error = max(integral.error, 2 * abs(integral.log_value - previous))
            integral, previous = replace(integral, error=error), integral.log_value
        if integral.error <= tolerance:
            break
    return integral


def integrate_each(natural: np.ndarray, n_parts: int, few: int = 20) -> list[Integral]:
    """For each set of natural parameters on the last axis: roughly, if more than ``few`` differ."""
    distinct, places = np.unique(natural.reshape(-1, natural.shape[-1]), False, True, axis=0)
    is_rough = len(distinct) > few
    found = [integrate(Density.of(each, n_parts), is_rough) for each in distinct]
    typical = np.sqrt(np.mean([each.error**2 for each in found]))
    if not typical <= _DISTRUST_FROM:
        warn(
            f"The hybrid normaliser's logarithm may be wrong by {typical:.1f} for these draws, so "
            "their means and log-densities are rough. The densities are too ridged or too "
            "extreme. Give tighter priors, or pool some parts.",
            FitWarning,
        )
    return [found[place] for place in places.ravel()]


def _dirichlet(alpha: np.ndarray) -> Integral:
    total, (rows, columns) = alpha.sum(), entries(len(alpha) - 1)
    products = alpha[rows] * np.where(rows == columns, alpha[rows] + 1, 2 * alpha[columns])
    mean = [products / (total * (total + 1)), alpha[:-1] / total, digamma(alpha) - digamma(total)]
    return Integral(gammaln(alpha).sum() - gammaln(total), np.concatenate(mean), 0.0)


def log_normaliser(A: np.ndarray, b: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, ...]:
    """log c and its gradients, for parameters with the same batch axes.

    Invalid parameters give zeros: it is for the caller to refuse them.
    """
    batch, n_parts = beta.shape[:-1], beta.shape[-1]
    require_few_parts(n_parts)
    rows, columns = entries(n_parts - 1)
    natural = np.concatenate([(A[..., rows, columns] + A[..., columns, rows]) / 2, b, beta], -1)
    distinct, inverse = np.unique(natural.reshape(-1, natural.shape[-1]), False, True, axis=0)
    values, means, worst = np.zeros(len(distinct)), np.zeros(distinct.shape), 0.0
    for i, each in enumerate(distinct):
        if np.isfinite(each).all() and each[-n_parts:].min() > -1:
            integral = integrate(Density.of(each, n_parts))
            values[i], means[i] = integral.log_value, integral.mean
            worst = max(worst, integral.error)
    if worst > stated_accuracy(n_parts):
        warn(
            f"The hybrid normaliser's logarithm may be wrong by {worst:.0e}, more than the usual "
            f"{stated_accuracy(n_parts):.0e}, because the density is too ridged or too extreme. "
            "Keep the parameters in a narrower range, or pool some parts.",
            FitWarning,
        )
    means[:, n_parts - 1 : len(rows)] /= 2
    means = means[inverse.ravel()].reshape(natural.shape)
    slopes = symmetric(means, n_parts - 1), means[..., len(rows) : -n_parts], means[..., -n_parts:]
    return values[inverse.ravel()].reshape(batch), *slopes
