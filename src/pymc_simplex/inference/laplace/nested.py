"""The approximate posterior of every part's regression, and draws from it.

The spreads' logs go to their mode by Fisher's scoring. The normal approximation of the coefficients
is then worked again a standard deviation to either side of each, and interpolated between those.
So a coefficient's draws follow the doubt about the spreads.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pymc_simplex.inference.laplace import propagation
from pymc_simplex.inference.laplace.mixed import Solution
from pymc_simplex.inference.laplace.pooling import NormalPosterior, Pool, SpreadPosterior
from pymc_simplex.inference.laplace.propagation import Pass, dense_sds
from pymc_simplex.inference.laplace.regressions import Regressions
from pymc_simplex.inference.laplace.small_spreads import (
    QuadraturePosterior,
    at_their_means,
    quadrature_posterior,
    small_spreads,
)
from pymc_simplex.modelling.record import Record
from pymc_simplex.progress import Stage

MAX_PASSES = 150
_FIRST_PASSES, _NODE_PASSES = 3, 25
_MAX_STEP, _MAX_NODE = 0.4, 0.8  # In the log of a spread.
_MAX_BEND = 1.0  # Beyond this relative distance, a curve goes on as a straight line.
_LEAST_SCALE = 0.05
_MAX_SKEWED_TERMS = 12  # The work on skewness grows with the cube of their number.
_MAX_SKEWNESS = 1.5


@dataclass(frozen=True)
class Curve:
    """A quantity as a parabola in each spread's relative distance from its mode.

    A sparse part's coefficients grow in step with its spreads, so this holds further out than a
    parabola in their logs would.
    """

    centre: np.ndarray
    first: list[np.ndarray]
    second: list[np.ndarray]

    @classmethod
    def through(
        cls, centre: np.ndarray, nodes: Sequence[Sequence[np.ndarray]], reach: np.ndarray
    ) -> "Curve":
        """The nodes lie ``reach`` below and above the mode, in the logs of the spreads."""
        first = []
        second = []
        for (below, above), own in zip(nodes, reach.T, strict=True):
            down, up = (np.expm1(x).reshape(-1, *[1] * (centre.ndim - 1)) for x in (-own, own))
            second.append(((above - centre) / up - (below - centre) / down) / (up - down))
            first.append((above - centre) / up - second[-1] * up)
        return cls(centre, first, second)

    def at(self, distances: np.ndarray, parts: slice) -> np.ndarray:
        """For relative distances of (draws, parts, spreads)."""
        found = self.centre[None, parts]
        for k, (first, second) in enumerate(zip(self.first, self.second, strict=True)):
            x = distances[..., k].reshape(*distances.shape[:2], *[1] * (first.ndim - 1))
            near = np.minimum(x, _MAX_BEND)
            found = found + x * first[parts] + near * (2 * x - near) * second[parts]
        return found


@dataclass(frozen=True)
class Conditional:
    """Draws of the dense coefficients, each with the log of what its normal numbers were scaled by.

    ``moves`` are their distances from their means, before that scaling.
    """

    distances: np.ndarray
    dense: np.ndarray
    moves: np.ndarray
    log_scales: np.ndarray


@dataclass(frozen=True)
class Sample:
    """One part's weighted draws: the logs of its spreads, and the standard numbers behind its dense
    coefficients."""

    log_sds: np.ndarray
    normals: np.ndarray
    weights: np.ndarray

    @property
    def ess(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def resampled(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        picked = rng.choice(len(self.weights), count, p=self.weights)
        return self.log_sds[picked], self.normals[picked]


@dataclass(frozen=True)
class Nested:
    """
    Attributes
    ----------
    centre, has_settled
        The pass at the spreads' mode, and whether the search for that ended by itself.
    curvature, shifts
        Each part's likelihood of its spreads' logs, as a precision matrix, and that times the mean.
    prior
        The mean and the variance that the pools give those logs.
    curves
        The dense coefficients' means and scales, then the same for the effects.
    small
        By their places, the posteriors of the group spreads that may be near zero.
    samples
        For some parts, what importance sampling gives in place of the approximation.
    """

    model: Regressions
    pools: list[Pool]
    centre: Pass
    has_settled: bool
    curvature: np.ndarray
    shifts: np.ndarray
    prior: tuple[np.ndarray, np.ndarray]
    curves: list[Curve]
    small: Mapping[int, QuadraturePosterior]
    samples: Mapping[int, Sample] = field(default_factory=dict)

    @cached_property
    def spreads(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and covariance of each part's logs of the spreads."""
        mean, variance = self.prior
        cov = np.linalg.inv(self.curvature + np.eye(len(self.pools)) / variance[:, None])
        return np.einsum("jab,jb->ja", cov, self.shifts + mean / variance), cov

    @cached_property
    def marginals(self) -> tuple[np.ndarray, np.ndarray]:
        """The precision and the shift of the likelihood of each spread by itself."""
        mean, cov = self.spreads
        prior_mean, prior_variance = self.prior
        variance = np.diagonal(cov, axis1=1, axis2=2)
        precisions = (1 / variance - 1 / prior_variance).clip(0)
        return precisions, mean / variance - prior_mean / prior_variance

    @cached_property
    def posteriors(self) -> list[SpreadPosterior]:
        precisions, shifts = self.marginals
        return [
            self.small.get(k) or NormalPosterior(pool, precisions[:, k], shifts[:, k])
            for k, pool in enumerate(self.pools)
        ]

    def log_prior_of_spreads(self, part: int, log_sds: np.ndarray) -> np.ndarray:
        """Given the other parts, up to a constant, for logs of (draws, spreads)."""
        pairs = zip(self.posteriors, log_sds.T, strict=True)
        terms = (each.log_prior_given_others(part, logs) for each, logs in pairs)
        return sum(terms, np.zeros(len(log_sds)))

    @cached_property
    def _offset_losses(self) -> tuple[np.ndarray, np.ndarray]:
        return propagation.offset_losses(self.model, self.centre)

    def log_offset_volume(self, part: int, log_sds: np.ndarray) -> np.ndarray:
        """What integrating out the offsets adds to a part's log-posterior, as in REML."""
        degrees, shares = (each[part] for each in self._offset_losses)
        rises = np.expm1(2 * (log_sds - self.centre.sites.log_sds[part]))
        return np.log1p(shares * rises) @ degrees / 2

    @cached_property
    def root(self) -> np.ndarray:
        return np.linalg.cholesky(self.centre.solution.dense_cov)

    @cached_property
    def effect_root(self) -> np.ndarray:
        return np.linalg.cholesky(self.centre.solution.effect_cov)

    @cached_property
    def skewness(self) -> np.ndarray | None:
        """The third cumulants of the fixed coefficients, in the axes of ``root``."""
        last = self.centre
        design = self.model.design
        if design.n_fixed > _MAX_SKEWED_TERMS or not last.thirds.any():
            return None
        root = self.root[:, : design.n_fixed, : design.n_fixed]
        loads = design.covariances(last.solution) @ np.linalg.inv(root).mT
        widening = last.cavity[1] / np.maximum(last.solution.fitted_var, 1e-300)
        weighted = loads * (last.thirds * widening**3)[..., None]
        cumulants = np.stack(
            [(weighted * each[..., None]).mT @ loads for each in loads.transpose(2, 0, 1)], 1
        )
        sizes = np.sqrt((cumulants**2).sum((1, 2, 3), keepdims=True))
        return cumulants / np.maximum(sizes / _MAX_SKEWNESS, 1)

    def draw_log_sds(
        self, rng: np.random.Generator, pooled: Sequence[np.ndarray], count: int, parts: slice
    ) -> np.ndarray:
        """Given draws of each pool's three values: (draws, parts, spreads)."""
        cov = self.spreads[1][parts]
        root = np.linalg.cholesky(cov) / np.sqrt(np.diagonal(cov, axis1=1, axis2=2))[..., None]
        drawn = np.einsum("jab,sjb->sja", root, rng.standard_normal((count, *cov.shape[:2])))
        for k, (each, own) in enumerate(zip(self.posteriors, pooled, strict=True)):
            drawn[..., k] = each.log_sds(own, drawn[..., k], parts)
        return drawn

    def draw_normals(self, rng: np.random.Generator, count: int, parts: slice) -> np.ndarray:
        """Standard numbers for the dense coefficients, bent to have their skewness."""
        normals = rng.standard_normal((count, *self.centre.solution.dense[parts].shape))
        fixed = normals[..., : self.model.design.n_fixed].swapaxes(0, 1)
        if self.skewness is not None:
            cumulants = self.skewness[parts]
            squares = [((fixed @ each) * fixed).sum(-1) for each in cumulants.swapaxes(0, 1)]
            fixed += (np.stack(squares, -1) - np.trace(cumulants, axis1=2, axis2=3)[:, None]) / 6
            fixed /= np.sqrt(1 + (cumulants**2).sum((2, 3)) / 18)[:, None]
        return normals

    def conditional(self, log_sds: np.ndarray, normals: np.ndarray, parts: slice) -> Conditional:
        distances = np.expm1(log_sds - self.centre.sites.log_sds[parts])
        means, scales = (each.at(distances, parts) for each in self.curves[:2])
        scales = np.maximum(scales, _LEAST_SCALE)
        moves = (normals.swapaxes(0, 1) @ self.root[parts].mT).swapaxes(0, 1)
        return Conditional(distances, means + scales * moves, moves, np.log(scales))

    def effects(self, given: Conditional, normals: np.ndarray, parts: slice) -> np.ndarray:
        """The eliminated effects for these normal numbers."""
        means, scales = (each.at(given.distances, parts) for each in self.curves[2:])
        moves = np.einsum("jgab,...jgb->...jga", self.effect_root[parts], normals)
        moves = moves - np.einsum("jgar,sjr->sjga", self.centre.solution.gain[parts], given.moves)
        return means + np.maximum(scales, _LEAST_SCALE) * moves


def approximate(record: Record, model: Regressions, stage: Stage) -> Nested:
    pools = [Pool(record, each) for each in model.spreads]
    first = propagation.settled(model, propagation.first_sites(model), _FIRST_PASSES, True)
    centre, has_settled = _at_mode(model, pools, first, stage)
    small = small_spreads(model, pools, centre)
    if small:
        moved = at_their_means(model, centre, small)
        centre, has_settled = _at_mode(model, pools, moved, stage, list(small))
        small = {k: quadrature_posterior(model, pools[k], centre, k) for k in small}
    log_sds = centre.sites.log_sds
    shares = propagation.leverages(model, centre)
    slopes, fisher = propagation.spread_scores(model, centre, shares)
    information = _information(slopes, fisher)
    prior = _priors(pools, information, slopes + information * log_sds)
    reach = np.minimum((information + 1 / prior[1]) ** -0.5, _MAX_NODE)

    curvature = np.zeros((*log_sds.shape, len(pools)))
    nodes = []
    for k, axis in enumerate(np.eye(len(pools))):
        pair = [_node(model, centre, side * axis * reach, shares) for side in (-1, 1)]
        curvature[:, k] = (pair[0][0] - pair[1][0]) / (2 * reach[:, k, None])
        # The mean slope over the posterior puts its mean, and not its mode, at the centre.
        slopes[:, k] = (pair[0][0] + pair[1][0])[:, k] / 2
        nodes.append([summaries for _, summaries in pair])
        stage.update()
    # The nodes hold the offsets still. Free ones would follow a part whose spread falls.
    alone = propagation.spread_scores(model, centre, [0 * each for each in shares])[1]
    kept = ((fisher + 1e-300) / (alone + 1e-300)) ** 0.25
    curvature = _definite(curvature * kept[:, None] * kept[..., None], fisher)
    shifts = slopes + np.einsum("jab,jb->ja", curvature, log_sds)
    curves = [
        Curve.through(each, [[side[place] for side in pair] for pair in nodes], reach)
        for place, each in enumerate(_summaries(centre.solution, centre.solution))
    ]
    found = Nested(model, pools, centre, has_settled, curvature, shifts, prior, curves, small)
    precisions, shifts = found.marginals
    mean, variance = _priors(pools, precisions, shifts)
    for k, each in small.items():  # A normal prior that puts the posterior in the same place.
        centres, variances = each.centre_and_variance
        variance[:, k] = 1 / np.maximum(1 / variances - precisions[:, k], 0.5 / variances)
        mean[:, k] = centres + variance[:, k] * (precisions[:, k] * centres - shifts[:, k])
    return replace(found, prior=(mean, variance))


def _information(slopes: np.ndarray, fisher: np.ndarray) -> np.ndarray:
    """Where counts vary less than Poisson's, the log-likelihood levels off as the spread vanishes.
    Fisher's information misses that curvature, and the pool would see a slope without end."""
    return fisher + 2 * (-slopes).clip(0)


def _priors(
    pools: Sequence[Pool], precisions: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    mean, variance = np.empty((2, *shifts.shape))
    for k, pool in enumerate(pools):
        mean[:, k], variance[:, k] = pool.prior(precisions[:, k], shifts[:, k])
    return mean, variance


def _at_mode(
    model: Regressions, pools: Sequence[Pool], last: Pass, stage: Stage, fixed: Sequence[int] = ()
) -> tuple[Pass, bool]:
    """The pass, and whether the search settled. The ``fixed`` spreads stay."""
    # The spreads can stand in for each other, and each step ignores that.
    share = 1 / (0.7 + 0.3 * len(pools))
    for _ in range(MAX_PASSES):
        log_sds = last.sites.log_sds
        slopes, fisher = propagation.spread_scores(model, last, propagation.leverages(model, last))
        information = _information(slopes, fisher)
        mean, variance = _priors(pools, information, slopes + information * log_sds)
        # Where the slope is steep, the real curvature is greater than the expected one.
        precision = information + slopes.clip(0) + 1 / variance
        step = (slopes + (mean - log_sds) / variance) / precision
        step[:, list(fixed)] = 0.0
        sites = replace(
            propagation.refitted(model, last), offsets=propagation.moved_offsets(model, last)
        )
        moves = (share * last.sites.damping * step).clip(-_MAX_STEP, _MAX_STEP)
        sites = propagation.for_spreads(model, last, sites, log_sds + moves)
        earlier = last
        last = propagation.evaluated(model, sites)
        stage.update()
        changes = last.change_from(earlier, model.design.n_fixed)
        left = np.maximum(changes, (abs(step) * np.sqrt(precision)).max(1, initial=0) / 2)
        if propagation.is_settled(left):
            return last, True
    return last, False


def _node(
    model: Regressions, centre: Pass, move: np.ndarray, shares: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    sites = propagation.afresh(centre.sites)
    sites = propagation.for_spreads(model, centre, sites, sites.log_sds + move)
    found = propagation.settled(model, sites, _NODE_PASSES, False)
    return propagation.spread_scores(model, found, shares)[0], _summaries(
        found.solution, centre.solution
    )


def _summaries(solution: Solution, centre: Solution) -> list[np.ndarray]:
    dense_scales = dense_sds(solution) / dense_sds(centre)
    effect_scales = np.sqrt(solution.effect_var / centre.effect_var)
    return [solution.dense, dense_scales, solution.effects, effect_scales]


def _definite(curvature: np.ndarray, fisher: np.ndarray) -> np.ndarray:
    """Where a spread may be zero its likelihood is not concave, so it keeps some information."""
    values, axes = np.linalg.eigh((curvature + curvature.mT) / 2)
    floor = np.einsum("jak,ja->jk", axes**2, fisher) / 10
    return (axes * np.maximum(values, floor)[:, None]) @ axes.mT
