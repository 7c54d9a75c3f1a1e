"""log c and its gradient for parameters like some given ones, by reweighting draws from those.

This is the Monte Carlo likelihood of Geyer and Thompson (1992). Each row has points of its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax

from pymc_simplex._common.blocks import blocks
from pymc_simplex.families.hybrid.numerics.chains import chain_draws
from pymc_simplex.families.hybrid.numerics.density import (
    Density,
    linear_places,
    mean_statistics,
    statistics_of,
)
from pymc_simplex.families.hybrid.numerics.kernels import BLOCK, Packed
from pymc_simplex.families.hybrid.numerics.normaliser import integrate_each
from pymc_simplex.families.hybrid.numerics.rule import RowCover

LEAST_POINTS = 32
"""For each row. They are enough where its density moves little."""

_POINTS_A_CHAIN = 4
_MOST_SOURCES, _FOR_GRADIENT = 256, 32  # Of the draws of the parameters.
_CHAINS = 8
_ITERATIONS = 30
_APART, _MAX_RETREATS = 3.0, 6  # The first is a symmetric Kullback-Leibler divergence.
_THIN = 3
_PROBES = 32


def draws_at(rng: np.random.Generator, natural: np.ndarray, n_parts: int, *run: int) -> np.ndarray:
    """A chain for each row of natural parameters, which share A."""
    A = Density.of(natural[0], n_parts).A
    return chain_draws(rng, A, natural[:, linear_places(n_parts)], natural[:, -n_parts:], *run)


def simulated_means(
    rng: np.random.Generator, natural: np.ndarray, n_parts: int, count: int
) -> np.ndarray:
    """The sufficient statistics' means over ``count`` draws, for each row of natural parameters."""
    pieces = blocks(len(natural), count * n_parts)
    return np.vstack([mean_statistics(draws_at(rng, natural[at], n_parts, count)) for at in pieces])


def move_size(
    rng: np.random.Generator, anchors: np.ndarray, moves: np.ndarray, n_parts: int
) -> float:
    """The standard deviation of the log weights that moves of (draws, rows, ...) give, in one of
    the rows that move most."""
    rows = np.resize(rng.permutation(len(anchors)), max(min(len(anchors), 200), _PROBES))
    points = statistics_of(draws_at(rng, anchors[rows], n_parts, 2 * _PROBES, _THIN))
    moves = np.broadcast_to(moves, (len(moves), *anchors.shape))[:: max(len(moves) // _PROBES, 1)]
    variances = np.einsum("srk,rgk->rsg", moves[:, rows], points).var(2).mean(1)
    return float(np.sqrt(np.quantile(variances, 0.8)))


def mean_over_draws(
    rng: np.random.Generator, natural: np.ndarray, repeats: np.ndarray, n_parts: int, count: int
) -> np.ndarray:
    """Each row's means, on average over parameters of (draws, rows, ...). The rows share ``count``
    points in proportion to their ``repeats``."""
    n_chains = np.ceil(repeats / repeats.sum() * _CHAINS).astype(int)
    owners = np.repeat(np.arange(len(repeats)), n_chains)
    length = -(-count // (len(natural) * len(owners)))
    means = np.mean([simulated_means(rng, each[owners], n_parts, length) for each in natural], 0)
    return np.add.reduceat(means, np.cumsum(n_chains) - n_chains) / n_chains[:, None]


@dataclass(frozen=True)
class Rows:
    """Parameters of (draws, distinct rows, ...), and which of those each row has."""

    natural: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, natural: np.ndarray) -> "Rows":
        keys = np.hstack([natural[0], natural.mean(0)])
        _, first, places = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        return cls(natural[:, first], places.ravel())

    @property
    def repeats(self) -> np.ndarray:
        return np.bincount(self.places)

    def spaced(self, count: int) -> np.ndarray:
        """So many of the draws, with repeats if there are fewer."""
        return self.natural[np.arange(count) * len(self.natural) // count]


@dataclass(frozen=True, eq=False)
class Reweighting:
    """``anchors`` are the distinct rows' average parameters, and ``places`` says which each row
    has. Only the parameters at ``free`` move."""

    n_parts: int
    n_free: int
    anchors: np.ndarray
    places: np.ndarray
    packed: Packed

    @classmethod
    def over(
        cls,
        rng: np.random.Generator,
        natural: np.ndarray,
        n_parts: int,
        free: np.ndarray,
        n_points: int,
        n_draws: int,
    ) -> "Reweighting":
        """For parameters like these, which are (draws, rows, ...). The rows share ``n_points`` for
        the shape of log c, and ``n_draws`` for its gradient. With no draws, that is integrated."""
        rows = Rows.of(natural)
        anchors = rows.natural.mean(0)
        each = max(2 ** int(np.ceil(np.log2(n_points / len(anchors)))), LEAST_POINTS)
        n_sources = min(each // _POINTS_A_CHAIN, _MOST_SOURCES) if len(natural) > 1 else 1
        sources, points = _overlapping(rng, rows.spaced(n_sources), anchors, n_parts, each)
        if n_draws:
            known = sources[:: max(len(sources) // _FOR_GRADIENT, 1)]
            means = mean_over_draws(rng, known, rows.repeats, n_parts, n_draws)
        else:
            known = anchors[None]
            means = np.array([found.mean for found in integrate_each(anchors, n_parts)])
        groups: list[tuple[np.ndarray, np.ndarray]] = []
        for at in blocks(len(anchors), each * max(len(sources), anchors.shape[1])):
            statistics = statistics_of(points[at]).swapaxes(1, 2)
            moves, known_moves = ((x[:, at] - anchors[at]).swapaxes(0, 1) for x in (sources, known))
            log_weights = _log_weights(moves @ statistics)
            shares = softmax(known_moves @ statistics + log_weights[:, None], axis=-1).mean(1)
            statistics += (means[at] - np.vecdot(statistics, shares[:, None]))[..., None]
            groups += zip(statistics[:, free], log_weights, strict=True)
        return cls(n_parts, len(free), anchors, rows.places, Packed(groups, min(each, BLOCK)))

    @classmethod
    def placed(
        cls, natural: np.ndarray, n_parts: int, free: np.ndarray, n_points: int, stream: int
    ) -> "Reweighting":
        """The same on evenly spread points, which are slower to make and far more accurate."""
        rows = Rows.of(natural)
        anchors = rows.natural.mean(0)
        each = max(2 ** int(np.ceil(np.log2(n_points / len(anchors)))), BLOCK)
        least_alpha = np.quantile(rows.natural[..., -n_parts:], 0.02, axis=0) + 1
        groups = []
        for row, anchor in enumerate(anchors):
            density = Density.of(anchor, n_parts)
            points = RowCover.of(density, least_alpha[row], each, row).rule(stream)[0]
            log_weights = log_softmax(anchor @ points.statistics + points.log_weights)
            groups.append((points.statistics[free], log_weights))
        return cls(n_parts, len(free), anchors, rows.places, Packed(groups))

    @cached_property
    def log_normalisers(self) -> np.ndarray:
        """At each row's anchor."""
        found = integrate_each(self.anchors, self.n_parts)
        return np.array([each.log_value for each in found])[self.places]

    @cached_property
    def at_anchors(self) -> np.ndarray:
        """The means of the free parameters' statistics there."""
        return self.moved_means(np.zeros((1, self.n_free)))

    def log_ratios(self, moves: Any) -> Any:
        """Of each row's c to that at its anchor. ``moves`` is an array or a tensor of (..., rows
        or 1, free)."""
        return self.packed.log_sums_in(self.places, moves)

    def moved_means(self, moves: np.ndarray) -> np.ndarray:
        """The means of the free parameters' statistics."""
        return self.packed.with_gradients(self.places, moves)[1]


def _overlapping(
    rng: np.random.Generator, sources: np.ndarray, anchors: np.ndarray, n_parts: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters, and ``count`` points for each row from them all. A density that lies apart
    from the rest could not be weighed against them, so it is first drawn towards the anchor."""
    chains = np.array([draws_at(rng, x, n_parts, count // len(sources), _THIN) for x in sources])
    are_near = np.ones(len(sources), bool)
    for _ in range(_MAX_RETREATS):
        means = mean_statistics(chains)
        divergences = np.vecdot(sources - anchors, means - means[are_near].mean(0)).mean(1)
        are_near = divergences < _APART + 4 * np.median(abs(divergences))
        if are_near.all():
            break
        for far in np.flatnonzero(~are_near):
            sources[far] = anchors + 0.7 * (sources[far] - anchors)
            chains[far] = draws_at(rng, sources[far], n_parts, chains.shape[2], _THIN)
    return sources, np.concatenate(chains, axis=1)


def _log_weights(tilts: np.ndarray) -> np.ndarray:
    """Of points from several densities, as draws from the anchor's (Geyer, 1994). ``tilts`` are
    (rows, densities, points): each one's exponent less the anchor's."""
    tilts = tilts - tilts.max(2, keepdims=True)
    peaks = tilts.max(1)
    ratios = np.exp(tilts - peaks[:, None])
    normalisers = np.exp(tilts.mean(2) - tilts.mean(2).max(1, keepdims=True)).clip(1e-100)
    for _ in range(_ITERATIONS):
        mixture = ((1 / normalisers)[:, None] @ ratios)[:, 0]
        normalisers = (ratios @ (1 / mixture)[..., None])[..., 0]
        normalisers = (normalisers / normalisers.max(1, keepdims=True)).clip(1e-100)
    return log_softmax(-peaks - np.log(mixture), axis=-1)
