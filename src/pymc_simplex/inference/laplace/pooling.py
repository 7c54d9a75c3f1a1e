"""The posterior of what pools a spread over the parts: its typical value, trend and spread.

Each part's likelihood of the log of its own standard deviation is taken as normal. It is given by
its precision and its ``shift``, which is the precision times the mean, so that it may be flat.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from pymc_simplex.inference.laplace.regressions import log_density
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.spreads import PooledSpread

_GRID = 48
_NEGLIGIBLE = 12.0  # In the log-density.
_POINTS = 512
_NODES = 48
_WIDENING = 2.0  # A working normal prior is so much wider than the real one.


@dataclass(frozen=True)
class Points:
    """Weighted draws of the typical log, the trend and the spread: (points, 3)."""

    values: np.ndarray
    weights: np.ndarray

    def evenly(self, count: int) -> np.ndarray:
        """So many of the values, of equal weight."""
        return self.values[np.searchsorted(self.weights.cumsum(), (np.arange(count) + 0.5) / count)]


class Pool:
    def __init__(self, record: Record, pooled: PooledSpread) -> None:
        self.pooled = pooled
        self._design = np.column_stack([np.ones_like(pooled.abundance), pooled.abundance])
        names = pooled.typical, pooled.trend, pooled.spread
        self._variables = [record.variables[name] for name in names]
        self._log_priors = [log_density(each) for each in self._variables]
        rng = np.random.default_rng(0)  # These numbers are only the nodes of a fixed rule.
        free = self.prior_draws(rng, _POINTS)
        lower, self._centre, upper = np.quantile(free[:, :2], special.ndtr([-1, 0, 1]), 0)
        self._scale = _WIDENING * (upper - lower) / 2
        self._reach = free[:, 2].min() - 1, free[:, 2].max() + 1
        self._nodes = (np.arange(_POINTS) + 0.5) / _POINTS, rng.standard_normal((_POINTS, 2))

    def _given_spreads(
        self, log_spreads: np.ndarray, precisions: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each: its log-posterior, and the mean and the Cholesky factor of the other two."""
        variances = np.exp(2 * log_spreads)[:, None]
        kept = 1 / (1 + precisions * variances)
        potential = (shifts * kept) @ self._design + self._centre / self._scale**2
        precision = np.einsum("gj,ja,jb->gab", precisions * kept, self._design, self._design)
        cov = np.linalg.inv(precision + np.diag(self._scale**-2))
        mean = np.einsum("gab,gb->ga", cov, potential)
        root = np.linalg.cholesky(cov)
        own = (np.log(kept) + shifts**2 * variances * kept).sum(1)
        logs = (own + (mean * potential).sum(1) + np.linalg.slogdet(cov)[1]) / 2
        return logs + self._log_priors[2](log_spreads), mean, root

    def points(
        self,
        precisions: np.ndarray,
        shifts: np.ndarray,
        nodes: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Points:
        """``nodes`` are a uniform number and two normal ones for each point."""
        uniforms, normals = nodes or self._nodes
        grid = np.linspace(*self._reach, _GRID)
        logs = self._given_spreads(grid, precisions, shifts)[0]
        inside = grid[logs > logs.max() - _NEGLIGIBLE]
        step = grid[1] - grid[0]
        edges = np.linspace(inside[0] - step, inside[-1] + step, _GRID + 1)
        logs, mean, root = self._given_spreads((edges[1:] + edges[:-1]) / 2, precisions, shifts)
        log_spreads = np.interp(uniforms, np.append(0, special.softmax(logs).cumsum()), edges)
        cell = (np.searchsorted(edges, log_spreads) - 1).clip(0, _GRID - 1)
        others = mean[cell] + np.einsum("pab,pb->pa", root[cell], normals)
        log_weights = (((others - self._centre) / self._scale) ** 2).sum(1) / 2
        log_weights += self._log_priors[0](others[:, 0]) + self._log_priors[1](others[:, 1])
        return Points(np.column_stack([others, np.exp(log_spreads)]), special.softmax(log_weights))

    def prior(self, precisions: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance that the pool gives the log of each part's spread."""
        points = self.points(precisions, shifts)
        mean = points.weights @ points.values
        cov = np.cov(points.values[:, :2].T, aweights=points.weights, ddof=0)
        doubt = np.einsum("ja,ab,jb->j", self._design, cov, self._design)
        return self._design @ mean[:2], doubt + points.weights @ points.values[:, 2] ** 2

    def doubt(self, precisions: np.ndarray, shifts: np.ndarray) -> float:
        """The posterior standard deviation of the typical log."""
        points = self.points(precisions, shifts)
        return float(np.cov(points.values[:, 0], aweights=points.weights, ddof=0)) ** 0.5

    def prior_draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Of the typical log, the trend and the log of the spread."""
        typical, trend, spread = (each.prior.draw(rng, (count,)) for each in self._variables)
        return np.column_stack([np.log(typical + 1e-300), trend, np.log(spread + 1e-8)])

    def log_prior(self, free: np.ndarray) -> np.ndarray:
        """Of those three."""
        return np.sum([f(x) for f, x in zip(self._log_priors, free.T, strict=True)], 0)

    def means(self, draws: np.ndarray, parts: slice = slice(None)) -> np.ndarray:
        return draws[:, :2] @ self._design[parts].T

    def variables(self, draws: np.ndarray, log_sds: np.ndarray) -> Values:
        pooled = self.pooled
        return {
            pooled.typical: np.exp(draws[:, 0]),
            pooled.trend: draws[:, 1],
            pooled.spread: draws[:, 2],
            pooled.offset: (log_sds - self.means(draws)) / draws[:, 2:],
        }


class SpreadPosterior(Protocol):
    """Of one spread in all the parts. ``pooled`` are draws of the pool's three values."""

    @property
    def nodes(self) -> np.ndarray:
        """A few such values, of equal weight."""

    def draws(self, rng: np.random.Generator, count: int) -> np.ndarray: ...

    def log_sds(self, pooled: np.ndarray, normals: np.ndarray, parts: slice) -> np.ndarray:
        """The parts' own logs, from standard normal numbers of (draws, parts)."""

    def log_prior_given_others(self, part: int, logs: np.ndarray) -> np.ndarray:
        """Of one part's log, up to a constant. The nodes have seen that part's likelihood, so it is
        divided out, or a part unlike the others would count twice."""


@dataclass(frozen=True)
class NormalPosterior:
    pool: Pool
    precisions: np.ndarray
    shifts: np.ndarray

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.pool.points(self.precisions, self.shifts).evenly(_NODES)

    def draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        many = 20 * count  # So few are picked twice.
        nodes = rng.random(many), rng.standard_normal((many, 2))
        points = self.pool.points(self.precisions, self.shifts, nodes)
        return rng.choice(points.values, count, p=points.weights)

    def _given(self, pooled: np.ndarray, parts: slice) -> tuple[np.ndarray, np.ndarray]:
        """The means and the variances of the parts' logs."""
        variances = 1 / (self.precisions[parts] + pooled[:, 2:] ** -2)
        potentials = self.shifts[parts] + self.pool.means(pooled, parts) / pooled[:, 2:] ** 2
        return variances * potentials, variances

    def log_sds(self, pooled: np.ndarray, normals: np.ndarray, parts: slice) -> np.ndarray:
        means, variances = self._given(pooled, parts)
        return means + np.sqrt(variances) * normals

    def log_prior_given_others(self, part: int, logs: np.ndarray) -> np.ndarray:
        means, variances = self._given(self.nodes, slice(part, part + 1))
        given_nodes = -((logs - means) ** 2 / variances + np.log(variances)) / 2
        own = logs * (self.shifts[part] - self.precisions[part] * logs / 2)
        return special.logsumexp(given_nodes, 0) - own
