"""Coordinates for a model with group effects, learnt from draws.

Every term's effects are centred, which takes out their correlations with all else. What is left of
those among the other parameters then goes by one linear map.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.density import Density
from pymc_simplex.backend.evaluation import Function
from pymc_simplex.inference import nuts
from pymc_simplex.inference.coordinates.centring import (
    N_PROBES,
    STEP,
    Block,
    Centring,
    Followed,
    Likelihood,
    learnt_centring,
)
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.target import Target

_MAX_FOLLOWED = 1000  # Coordinates that a term's effects may follow.
_MAX_COUPLINGS = 4_000_000
_MAX_WHITENED = 200
_FLATTEST = 1e-5  # The least curvature of a direction, where each coordinate's own is one.
_FLATTEST_IF_NOISY = 0.02
_LEAST_CORRELATION = 0.02


def blocks_of(target: Target) -> list[Block]:
    """The terms whose offsets are standard normal and have no coordinates yet, smallest first."""
    record = target.record
    blocks = []
    for term in record.spec.effects if record.spec and record.is_intact else ():
        for offset, sd in term.offsets.items():
            if (at := target.places.get((offset,))) and offset not in record.choices:
                n_levels = record.variables[offset].shape[0]
                shape = n_levels, (at.stop - at.start) // n_levels
                blocks.append(Block(offset, sd, at.start, shape))
    return sorted(blocks, key=lambda each: each.size)


def _logits(target: Target, block: Block) -> np.ndarray:
    """The coordinates of the term's own fractions."""
    record = target.record
    term = next(each for each in record.specification.effects if block.offset in each.offsets)
    own = (name for name in term.start() if record.variables[name].domain == "unit")
    return np.array([target.places[name,].start for name in own if (name,) in target.places], int)


@dataclass(frozen=True)
class Hierarchy:
    """``root`` maps the ``shared`` coordinates, and then the ``centrings`` apply in their order."""

    target: Target
    blocks: tuple[Block, ...]
    centrings: tuple[Centring, ...] = ()
    root: np.ndarray | None = None

    @classmethod
    def learnt(
        cls, target: Target, density: Density, points: np.ndarray, rng: np.random.Generator
    ) -> "Hierarchy":
        """From the largest term down, so that each one's curvature has the later ones integrated
        out. ``density`` is the target's own."""
        found = cls(target, tuple(blocks_of(target)))
        spreads = found._spreads
        for count, block in reversed(list(enumerate(found.blocks))):
            places = found.shared
            for earlier in found.blocks[:count]:
                if len(places) + earlier.size <= min(_MAX_FOLLOWED, _MAX_COUPLINGS / block.size):
                    places = np.append(places, np.arange(target.dim)[earlier.at])
            inside = np.array([found.inside(point) for point in points])
            followed = Followed(places, _logits(target, block))
            centring = learnt_centring(Likelihood(block, density, spreads), inside, followed, rng)
            found = replace(found, centrings=(centring, *found.centrings))
            density = found.density
        if len(points) == 1 or len(found.shared) > _MAX_WHITENED:
            return found
        return replace(found, root=found._root(points))

    @cached_property
    def shared(self) -> np.ndarray:
        """The coordinates that belong to no row or group."""
        is_shared = np.ones(self.target.dim, bool)
        for names, at in self.target.places.items():
            is_shared[at] = set(names).isdisjoint(self.target.record.latent)
        return np.flatnonzero(is_shared)[:_MAX_FOLLOWED]

    @cached_property
    def _sds(self) -> Function:
        point = pt.tensor("point", shape=(self.target.dim,))
        return Function({"point": point}, self.target.named_at(point, [x.sd for x in self.blocks]))

    def _spreads(self, point: np.ndarray) -> np.ndarray:
        sds = self._sds({"point": point})
        found = np.ones(len(point))
        for block in self.blocks:
            found[block.at] = np.broadcast_to(sds[block.sd], block.shape).ravel()
        return found

    def _root(self, points: np.ndarray) -> np.ndarray:
        """Of the inverse of the shared coordinates' mean curvature."""
        probes = points[:: -(-len(points) // (2 * N_PROBES))]
        curvatures = np.array([self._shared_curvature(self.inside(point)) for point in probes])
        scales = (abs(np.diag(curvatures.mean(0))) + 1e-300) ** -0.5
        curvatures = np.nan_to_num(scales[:, None] * curvatures * scales)
        values, axes = np.linalg.eigh(curvatures.mean(0))
        # A direction is no flatter than its curvature's scatter between the draws can show.
        scatter = np.einsum("ak,pak->pk", axes, curvatures @ axes).std(0)
        values = np.maximum(abs(values), scatter.clip(_FLATTEST, _FLATTEST_IF_NOISY))
        root = (axes / np.sqrt(values)) @ axes.T
        is_kept = abs(root) > _LEAST_CORRELATION * np.sqrt(
            min(values.min() / _FLATTEST_IF_NOISY, 1)
        )
        return scales[:, None] / scales.mean() * root * is_kept

    def _shared_curvature(self, point: np.ndarray) -> np.ndarray:
        here = self.density.value_and_gradient(point)[1]
        moved = (point + STEP * (np.arange(len(point)) == place) for place in self.shared)
        falls = np.array(
            [(here - self.density.value_and_gradient(x)[1])[self.shared] for x in moved]
        )
        return (falls + falls.T) / 2

    def _forward(self, argument: Tensor) -> tuple[Tensor, Tensor]:
        """The target's coordinates, and the log-determinant of the map to them."""
        point = argument
        if self.root is not None:
            point = _with(point, self.shared, pt.dot(self.root, argument[self.shared]))
        sds = self.target.named_at(point, [each.sd for each in self.blocks])
        positions = np.arange(self.target.dim)
        scaled = point
        for block in self.blocks[: len(self.blocks) - len(self.centrings)]:
            effects = point[block.at].reshape(block.shape) * sds[block.sd]
            scaled = _with(scaled, positions[block.at], effects.ravel())
        log_jacobian = pt.zeros((), "float64")
        for centring in self.centrings:
            block = centring.block
            offsets, own = centring.offsets(argument[block.at], scaled, sds[block.sd])
            effects = offsets.reshape(block.shape) * sds[block.sd]
            point = _with(point, positions[block.at], offsets)
            scaled = _with(scaled, positions[block.at], effects.ravel())
            log_jacobian = log_jacobian + own
        return point, log_jacobian

    @cached_property
    def density(self) -> Density:
        return self.target.log_posterior(self._forward)

    def run(
        self,
        starts: np.ndarray,
        settings: Settings,
        seed: int,
        shown: bool,
        max_depth: int = nuts.MAX_DEPTH,
    ) -> Chains:
        """From among the ``starts``. They and the draws are in the target's coordinates."""
        first = [self.inside(point) for point in starts]
        chains = nuts.run(
            self.density, lambda s: first[s % len(first)], settings, seed, shown, False, max_depth
        )
        argument = pt.tensor("point", shape=(self.target.dim,))
        outside = Function({"point": argument}, {"point": self._forward(argument)[0]})
        return replace(chains, points=outside({"point": chains.points})["point"])

    def inside(self, point: np.ndarray) -> np.ndarray:
        spreads = self._spreads(point)
        found = point.copy()
        for centring in self.centrings:
            at = centring.block.at
            sd = spreads[at].reshape(centring.block.shape)
            found[at] = centring.free(point[at], point * spreads, sd)
        if self.root is not None:
            found[self.shared] = np.linalg.solve(self.root, point[self.shared])
        return found


def _with(vector: Tensor, places: np.ndarray, values: Tensor) -> Tensor:
    size = vector.type.shape[0]
    picks = np.arange(size)
    picks[places] = size + np.arange(len(places))
    return pt.specify_shape(pt.concatenate([vector, values])[picks], size)
