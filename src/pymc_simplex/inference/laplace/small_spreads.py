"""The posterior of a group spread that may be near zero, by quadrature.

Such a likelihood is flat towards zero and steep above, so no normal curve in the log will do. It is
taken to be that of a variance component in a balanced normal model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from pymc_simplex._common.blocks import blocks
from pymc_simplex.inference.laplace import propagation
from pymc_simplex.inference.laplace.pooling import Points, Pool
from pymc_simplex.inference.laplace.propagation import Pass
from pymc_simplex.inference.laplace.regressions import Regressions

_MAX_DOUBT = 0.2  # With more in its typical log, a group spread may be near zero.
_STEP = 0.25
_NORMALS = np.arange(-4, 4.6, _STEP)  # The nodes for a part's distance from its pooled mean.
_POINTS = (2000, 1000, 1000, 3000)  # Of the pool's three values, in each round of adaptation.
_DEGREES = 5
_NODES = 200
_ALL = slice(None)


@dataclass(frozen=True)
class VarianceLikelihood:
    """Each part's ``-(degrees * log(total) + squares / total) / 2``, where the total variance is
    ``noise`` and the square of the spread."""

    degrees: np.ndarray
    squares: np.ndarray
    noise: np.ndarray

    def __call__(self, logs: np.ndarray, parts: slice) -> np.ndarray:
        """For logs of the spreads of (..., parts)."""
        total = self.noise[parts] + np.exp(2 * logs.clip(-50, 50))
        return -(self.degrees[parts] * np.log(total) + self.squares[parts] / total) / 2


@dataclass(frozen=True)
class QuadraturePosterior:
    pool: Pool
    likelihood: VarianceLikelihood

    def _terms(self, pooled: np.ndarray, parts: slice) -> np.ndarray:
        """The logs of the quadrature's terms: (nodes, draws, parts)."""
        normals = _NORMALS[:, None, None]
        logs = self.pool.means(pooled, parts) + pooled[:, 2:] * normals
        return self.likelihood(logs, parts) - normals**2 / 2

    def _log_likelihood(self, pooled: np.ndarray) -> np.ndarray:
        pieces = blocks(len(pooled), len(_NORMALS) * len(self.likelihood.noise), 200_000)
        by_part = (special.logsumexp(self._terms(pooled[at], _ALL), 0) for at in pieces)
        return np.concatenate([each.sum(1) for each in by_part])

    @cached_property
    def _points(self) -> Points:
        """By adaptive importance sampling, which starts from the prior."""
        rng = np.random.default_rng(0)  # These numbers are only the nodes of a fixed rule.
        free = self.pool.prior_draws(rng, _POINTS[0])
        log_ratios = np.zeros(len(free))
        for count in _POINTS[1:]:
            log_weights = log_ratios + self._log_likelihood(_with_spread(free))
            # Capped weights keep a proposal from collapsing on a single point.
            weights = special.softmax(np.minimum(log_weights, np.sort(log_weights)[-20]))
            cov = np.cov(free.T, aweights=weights)
            proposal = stats.multivariate_t(weights @ free, cov, df=_DEGREES, seed=rng)
            free = proposal.rvs(count).clip(-30, 30)
            log_ratios = self.pool.log_prior(free) - proposal.logpdf(free)
        values = _with_spread(free)
        return Points(values, special.softmax(log_ratios + self._log_likelihood(values)))

    @cached_property
    def nodes(self) -> np.ndarray:
        return self._points.evenly(_NODES)

    def draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.choice(self._points.values, count, p=self._points.weights)

    def log_sds(self, pooled: np.ndarray, normals: np.ndarray, parts: slice) -> np.ndarray:
        found = np.empty(normals.shape)
        for at in blocks(len(pooled), len(_NORMALS) * normals.shape[1], 200_000):
            masses = special.softmax(self._terms(pooled[at], parts), 0)
            # Each node's mass is spread evenly over its step.
            left = special.ndtr(normals[at]) - (masses.cumsum(0) - masses)
            steps = (left / (masses + 1e-300)).clip(0, 1).sum(0)
            found[at] = _NORMALS[0] + _STEP * (steps - 0.5)
        return self.pool.means(pooled, parts) + pooled[:, 2:] * found

    def log_prior_given_others(self, part: int, logs: np.ndarray) -> np.ndarray:
        alone = slice(part, part + 1)
        own = special.logsumexp(self._terms(self.nodes, alone), 0)[:, 0]
        means = self.pool.means(self.nodes, alone)[:, 0]
        sds = np.maximum(self.nodes[:, 2], 3 * means.std() / _NODES**0.5)  # The nodes must overlap.
        return special.logsumexp(stats.norm.logpdf(logs[:, None], means, sds) - own, 1)

    @cached_property
    def centre_and_variance(self) -> tuple[np.ndarray, np.ndarray]:
        """The log of each part's mean spread, and the variance of its log."""
        shape = _NODES, len(self.likelihood.noise)
        logs = self.log_sds(self.nodes, np.random.default_rng(0).standard_normal(shape), _ALL)
        return np.log(np.exp(logs).mean(0)), logs.var(0)


def small_spreads(
    model: Regressions, pools: Sequence[Pool], mode: Pass
) -> dict[int, QuadraturePosterior]:
    slopes, fisher = propagation.spread_scores(model, mode, propagation.leverages(model, mode))
    shifts = slopes + fisher * mode.sites.log_sds
    return {
        k: quadrature_posterior(model, pool, mode, k)
        for k, pool in enumerate(pools[: len(model.groups)])
        if pool.doubt(fisher[:, k], shifts[:, k]) > _MAX_DOUBT
    }


def quadrature_posterior(model: Regressions, pool: Pool, last: Pass, k: int) -> QuadraturePosterior:
    """Of a group spread, with the slope and the information that it has in this pass."""
    by_spread = propagation.by_spread(model, last)
    scores, information = by_spread[k]
    leverages = propagation.leverages(model, last)
    left = information * (1 - leverages[k])
    variance = np.exp(2 * last.sites.log_sds[:, k])
    squared = (left**2).sum(1) + 1e-100
    total = np.maximum(left.sum(1) / squared, variance * (1 + 1e-6))
    kept = np.ones(model.n_parts)
    if model.residual:  # The residual variance can stand in for some of it.
        of_rows = by_spread[-1][1] * (1 - leverages[-1])
        sizes = model.design.terms[k].matrix.power(2).sum(0)
        shared = left**2 @ np.divide(1, sizes, np.zeros(len(sizes)), where=sizes > 0)
        kept = (1 - shared**2 / (squared * (of_rows**2).sum(1) + 1e-100)).clip(0.01, 1)
    degrees = left.sum(1) * total
    # Its curvature falls, and its slope stays.
    squares = (scores**2).sum(1) * total**2 - (1 - kept) * degrees * total
    likelihood = VarianceLikelihood(kept * degrees, squares.clip(0), total - variance)
    return QuadraturePosterior(pool, likelihood)


def at_their_means(
    model: Regressions, mode: Pass, small: Mapping[int, QuadraturePosterior]
) -> Pass:
    log_sds = mode.sites.log_sds.copy()
    for k, each in small.items():
        log_sds[:, k] = each.centre_and_variance[0]
    sites = propagation.for_spreads(model, mode, propagation.afresh(mode.sites), log_sds)
    return propagation.evaluated(model, sites)


def _with_spread(free: np.ndarray) -> np.ndarray:
    return np.column_stack([free[:, :2], np.exp(free[:, 2])])
