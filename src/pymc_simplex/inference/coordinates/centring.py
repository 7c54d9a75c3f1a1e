"""Coordinates for one term's group effects, centred as far as the data fix each of them.

The model holds the effects as standard normal offsets times a spread, which mixes badly where a
group has much data. Here the likelihood of the effects is taken as normal, by its curvature at a
few draws. Each effect is then standardised by the posterior that this gives it, given its spread
and the other parameters (Papaspiliopoulos, Roberts and Skold, 2007). Where the data tie the levels
together, as they do for a smooth or for crossed groups, this is done along the principal axes of
that curvature. Any such map is exact.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.backend.density import Density

STEP = 1e-4
"""Of a finite difference."""

N_PROBES = 6
"""The draws at which a curvature is measured."""

_LEFT_OUT = 0.05  # Of a coordinate's precision, what the couplings that are dropped may add up to.
_MAX_ROTATED = 1500  # Levels. Rotating more would cost more than the steps that it saves.
_LEAST_TIED = 0.3  # The largest eigenvalue of the levels' partial correlations that is left alone.


@dataclass(frozen=True)
class Block:
    """Where a term's offsets lie among the coordinates, as (levels, columns).

    ``sd`` names their spread, which is one number or one for each column.
    """

    offset: str
    sd: str
    start: int
    shape: tuple[int, int]

    @property
    def at(self) -> slice:
        return slice(self.start, self.start + self.shape[0] * self.shape[1])

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


@dataclass(frozen=True)
class Followed:
    """The other coordinates that effects move with. Those at ``logits`` count as the fractions that
    they stand for: an autoregression's steps are linear in its correlation."""

    places: np.ndarray
    logits: np.ndarray

    @property
    def _is_logit(self) -> np.ndarray:
        return np.isin(self.places, self.logits)

    def at(self, point: Any) -> Any:
        """From an array or a tensor."""
        own = point[..., self.places]
        if not self._is_logit.any():
            return own
        fractions = pt.sigmoid(own) if isinstance(own, Tensor) else special.expit(own)
        return own * ~self._is_logit + fractions * self._is_logit

    def rates(self, point: np.ndarray) -> np.ndarray:
        """The derivatives of the same."""
        own = point[self.places]
        return np.where(self._is_logit, special.expit(own) * special.expit(-own) + 1e-12, 1.0)


@dataclass(frozen=True)
class Centring:
    """The likelihood's slope in ``level_axes.T @ effects @ axes`` is taken to be ``potentials -
    information * those - coupling @ others``, where the others are those ``followed``.
    """

    block: Block
    level_axes: np.ndarray | None
    axes: np.ndarray
    information: np.ndarray
    potentials: np.ndarray
    followed: Followed
    coupling: np.ndarray

    def _posterior(self, others: Any, sd: Any) -> tuple[Any, Any]:
        """The effects' means and standard deviations along the axes, for arrays or tensors."""
        potentials = self.potentials
        if len(self.followed.places):
            dot: Any = pt.dot if isinstance(others, Tensor) else np.dot
            potentials = potentials - dot(self.coupling, self.followed.at(others)).reshape(
                self.block.shape
            )
        variances = 1 / (self.information + 1 / (sd * sd))
        return potentials * variances, variances**0.5

    def offsets(self, free: Tensor, others: Tensor, sd: Tensor) -> tuple[Tensor, Tensor]:
        """The model's offsets, and the log-determinant of the map to them."""
        means, sds = self._posterior(others, sd)
        effects = pt.dot(means + sds * free.reshape(self.block.shape), self.axes.T)
        if self.level_axes is not None:
            effects = pt.dot(self.level_axes, effects)
        return (effects / sd).ravel(), pt.log(sds / sd).sum()

    def free(self, offsets: np.ndarray, others: np.ndarray, sd: np.ndarray) -> np.ndarray:
        means, sds = self._posterior(others, sd)
        effects = _along(self.level_axes, offsets.reshape(self.block.shape) * sd)
        return ((effects @ self.axes - means) / sds).ravel()


def _along(level_axes: np.ndarray | None, by_level: np.ndarray) -> np.ndarray:
    return by_level if level_axes is None else level_axes.T @ by_level


@dataclass(frozen=True)
class Likelihood:
    """Of one term's effects. ``spreads`` gives, for a point, each offset's spread and a one for
    every other coordinate. A scaled point is a point times those."""

    block: Block
    density: Density
    spreads: Callable[[np.ndarray], np.ndarray]
    level_axes: np.ndarray | None = None

    def slopes(self, scaled: np.ndarray, spreads: np.ndarray | None = None) -> np.ndarray:
        spreads = self.spreads(scaled) if spreads is None else spreads
        point = scaled / spreads
        at = self.block.at
        less_prior = self.density.value_and_gradient(point)[1][at] + point[at]
        by_level = np.nan_to_num(less_prior / spreads[at]).reshape(self.block.shape)
        return _along(self.level_axes, by_level)

    def _falls(self, scaled: np.ndarray, moves: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """How the slopes fall with each of these moves of the effects."""
        spreads = self.spreads(scaled)
        here = self.slopes(scaled, spreads)
        step = STEP * min(spreads[self.block.at].min(), 1.0)
        for move in moves:
            moved = scaled.copy()
            by_level = move if self.level_axes is None else self.level_axes @ move
            moved[self.block.at] += step * by_level.ravel()
            yield (here - self.slopes(moved, spreads)) / step

    def curvature(self, scaled: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each level's matrix. All levels move at once, with random signs that cancel what one
        level's move does to another."""
        signs = rng.choice([-1.0, 1.0], (self.block.shape[0], 1))
        moves = (signs * axis for axis in np.eye(self.block.shape[1]))
        return np.stack([signs * fall for fall in self._falls(scaled, moves)], -1)

    def rotated(self, probes: np.ndarray) -> "Likelihood":
        """Along the principal axes of the curvature between the levels, if it ties them."""
        n_levels, n_columns = self.block.shape
        if n_levels > _MAX_ROTATED:
            return self
        # No alternating direction lies along the ones, which many likelihoods do not see.
        direction = (-1.0) ** np.arange(n_columns) / np.sqrt(n_columns)
        between = np.zeros((n_levels, n_levels))
        for scaled in probes:
            moves = (np.outer(row, direction) for row in np.eye(n_levels))
            between += [fall @ direction for fall in self._falls(scaled, moves)]
        between = (between + between.T) / (2 * len(probes))
        prior = np.mean([self.spreads(each)[self.block.at] for each in probes]) ** -2
        scales = (np.diag(between).clip(0) + prior) ** -0.5
        ties = scales[:, None] * (between - np.diag(np.diag(between))) * scales
        if abs(np.linalg.eigvalsh(ties)).max() < _LEAST_TIED:
            return self
        return replace(self, level_axes=np.linalg.eigh(between)[1])

    def coupling(self, scaled: np.ndarray, followed: Followed) -> np.ndarray:
        """How the slopes fall with each of some other coordinates, which lie on the last axis."""
        here = self.slopes(scaled)
        positions = np.arange(len(scaled))
        falls = [
            here - self.slopes(scaled + STEP * (positions == place)) for place in followed.places
        ]
        return np.stack(falls, -1) / STEP / followed.rates(scaled)


def learnt_centring(
    likelihood: Likelihood, points: np.ndarray, followed: Followed, rng: np.random.Generator
) -> Centring:
    """From one point or a few draws."""
    block = likelihood.block
    spreads = np.array([likelihood.spreads(point) for point in points])
    scaled = points * spreads
    n_probes = min(N_PROBES, max(_MAX_ROTATED // block.shape[0], 2))
    probes = scaled[:: -(-len(points) // n_probes)]
    likelihood = likelihood.rotated(probes)
    level_axes = likelihood.level_axes
    curvature = _definite(np.mean([likelihood.curvature(x, rng) for x in probes], 0))
    coupling = sum(likelihood.coupling(x, followed) for x in probes) / len(probes)
    slopes = np.mean([likelihood.slopes(x) for x in scaled], 0)
    effects = _along(level_axes, scaled[:, block.at].mean(0).reshape(block.shape))
    prior = spreads[:, block.at].mean(0)[: block.shape[1]] ** -2

    # The posterior of each level's effects, with its whole matrix, at the mean of the others.
    cov = np.linalg.inv(curvature + np.diag(prior))
    means = effects + np.einsum("gab,gb->ga", cov, slopes - prior * effects)
    # The map has only a diagonal, on axes that all levels share. It must give those same means.
    axes = np.eye(len(prior)) if np.ptp(prior) else np.linalg.eigh(curvature.sum(0))[1]
    information = np.einsum("ad,gad->gd", axes, curvature @ axes)
    precisions = information + prior
    gains = (axes.T @ cov @ coupling).reshape(block.size, -1)
    others = followed.at(scaled)
    coupling = _pruned(gains, precisions.ravel(), others) * precisions.reshape(-1, 1)
    at_zero = (coupling @ others.mean(0)).reshape(block.shape)
    potentials = precisions * (means @ axes) + at_zero
    is_used = coupling.any(0)
    followed = replace(followed, places=followed.places[is_used])
    return Centring(
        block, level_axes, axes, information, potentials, followed, coupling[:, is_used]
    )


def _definite(matrices: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh((matrices + matrices.mT) / 2)
    return (axes * values.clip(0)[:, None]) @ axes.mT


def _pruned(gains: np.ndarray, precisions: np.ndarray, others: np.ndarray) -> np.ndarray:
    """With zeros for the weakest entries, which then cost nothing."""
    strengths = gains**2 * precisions[:, None]
    # A single point tells nothing of the others' variances, so most of each column then stays.
    allowed = strengths.sum(0) / 100
    variances = others.var(0)
    np.divide(_LEFT_OUT, variances, out=allowed, where=variances > 1e-12)
    order = np.argsort(strengths, axis=0)
    is_kept = np.empty(gains.shape, bool)
    summed = np.take_along_axis(strengths, order, 0).cumsum(0)
    np.put_along_axis(is_kept, order, summed > allowed, 0)
    return gains * is_kept
