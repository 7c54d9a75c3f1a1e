"""The hybrid model with fixed terms on b, as one exponential family, and its posterior's mode.

Its parameters are the natural ones at average covariates, and then b's slopes on each standardised
term. Expectations come from Markov chains, so any number of parts will do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymc_simplex._common.blocks import blocks
from pymc_simplex.families.hybrid.numerics.density import (
    linear_places,
    mean_statistics,
    statistics_of,
    symmetric,
)
from pymc_simplex.families.hybrid.numerics.reweighting import draws_at
from pymc_simplex.families.hybrid.numerics.rule import solve_scaled

Expansion = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the parameters, a log-density's gradient and its curvature."""

_LEAST_CHAINS = 32
_MAX_STEPS = 60
# The curvature takes so many draws for each parameter, or the second number if that is more.
_FOR_CURVATURE = 100
_LEAST_FOR_CURVATURE = 20_000
_MOST_DRAWS = 1_000_000
_TOWARDS_BOUND = 0.7  # A step goes at most this share of the way to a bound.


@dataclass(frozen=True)
class Moments:
    """Of the sufficient statistics: each row's means, and the covariance of the table's totals."""

    means: np.ndarray
    information: np.ndarray


@dataclass(frozen=True, eq=False)
class Regression:
    """``observed`` has each row's statistics, and ``fixed`` NaN for each free natural parameter."""

    n_parts: int
    observed: np.ndarray
    covariates: np.ndarray
    fixed: np.ndarray

    @property
    def n_rows(self) -> int:
        return len(self.observed)

    @cached_property
    def free(self) -> np.ndarray:
        n_slopes = self.covariates.shape[1] * (self.n_parts - 1)
        return np.flatnonzero(np.append(np.isnan(self.fixed), np.ones(n_slopes)))

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of covariates, and each row's place among them."""
        distinct, places = np.unique(self.covariates, return_inverse=True, axis=0)
        return distinct, places.ravel()

    def by_row(self, parameters: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The natural parameters of rows with these covariates."""
        natural = np.tile(parameters[: len(self.fixed)], (len(covariates), 1))
        slopes = parameters[len(self.fixed) :].reshape(-1, self.n_parts - 1)
        natural[:, linear_places(self.n_parts)] += covariates @ slopes
        return natural

    def extended(self, statistics: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Statistics of (rows, ...), followed by those that the slopes multiply."""
        v = statistics[..., linear_places(self.n_parts)]
        products = np.einsum("iq,i...j->i...qj", covariates, v)
        return np.concatenate([statistics, products.reshape(*v.shape[:-1], -1)], -1)

    def score(self, means: np.ndarray) -> np.ndarray:
        """The log-likelihood's gradient in the free parameters, given each row's means."""
        return self.extended(self.observed - means, self.covariates).sum(0)[self.free]

    def simulated(self, rng: np.random.Generator, parameters: np.ndarray, count: int) -> Moments:
        """From about ``count`` draws in all."""
        distinct, places = self.places
        repeats = np.bincount(places)
        n_chains = np.ceil(repeats / self.n_rows * _LEAST_CHAINS).astype(int)
        owners = np.repeat(np.arange(len(distinct)), n_chains)
        length = max(count // len(owners), 16)
        natural = self.by_row(parameters, distinct[owners])
        draws = draws_at(rng, natural, self.n_parts, length)
        means = np.add.reduceat(mean_statistics(draws), np.cumsum(n_chains) - n_chains)
        means /= n_chains[:, None]
        wanted = max(_FOR_CURVATURE * len(self.free), _LEAST_FOR_CURVATURE)
        every = max(min(length * len(owners) // wanted, length // 8), 1)
        kept = draws[:, ::every]
        weights = repeats / n_chains / kept.shape[1] / (1 - 1 / (n_chains * length))
        information = np.zeros((len(self.free),) * 2)
        for at in blocks(len(owners), kept.shape[1] * len(parameters)):
            centred = statistics_of(kept[at]) - means[owners[at], None]
            centred *= np.sqrt(weights[owners[at], None, None])
            columns = self.extended(centred, distinct[owners[at]])[..., self.free]
            columns = columns.reshape(-1, len(self.free))
            information += columns.T @ columns
        return Moments(means[places], information)

    def draws_for(self, error: float) -> int:
        """So many leave about this error in an estimate, in its standard deviations."""
        return int(min(max(self.n_rows / error**2, 30 * len(self.free)), _MOST_DRAWS))

    def mode(self, start: np.ndarray, prior: Expansion) -> tuple[np.ndarray, np.ndarray]:
        """By damped Fisher scoring: the parameters, and the free ones' curvature there."""
        rng = np.random.default_rng(0)
        parameters = start.copy()
        count = self.draws_for(0.2)
        for _ in range(_MAX_STEPS):
            moments = self.simulated(rng, parameters, count)
            slope, bend = prior(parameters)
            slope = slope + self.score(moments.means)
            curvature = moments.information + bend
            step = np.zeros(len(parameters))
            step[self.free] = solve_scaled(curvature, slope)
            distance = slope @ step[self.free]
            # The quadratic holds only while a row's density moves by less than its own width.
            length = 1 / (1 + np.sqrt(distance / self.n_rows) / 2)
            parameters += min(length, self._room(parameters, step)) * step
            if distance < len(self.free) * max(0.3, 6 * self.n_rows / count):
                break
        return parameters, curvature

    def _room(self, parameters: np.ndarray, step: np.ndarray) -> float:
        """How much of the step keeps well inside the bounds on beta and on A."""
        powers = slice(len(self.fixed) - self.n_parts, len(self.fixed))
        A, change = (symmetric(each, self.n_parts - 1) for each in (parameters, step))
        falls: Any = np.linalg.eigvals(solve_scaled(-A, change)).real
        fall = max(falls.max(), (-step[powers] / (parameters[powers] + 1)).max())
        return _TOWARDS_BOUND / max(fall, _TOWARDS_BOUND)
