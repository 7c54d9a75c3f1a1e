"""Start NUTS in a mode, in the coordinates and with the adaptation that suit it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_simplex.backend.density import Density
from pymc_simplex.backend.evaluation import Backend
from pymc_simplex.backend.kernels.intrinsics import STACK_SIZE
from pymc_simplex.inference import nuts
from pymc_simplex.inference.coordinates.hierarchy import Hierarchy, blocks_of
from pymc_simplex.inference.coordinates.low_rank import LowRankWhitening
from pymc_simplex.inference.coordinates.whitening import Whitened
from pymc_simplex.inference.lbfgs import lbfgs
from pymc_simplex.inference.modes.search import (
    MIN_MODE_MASS,
    Mode,
    Peak,
    find_peaks,
    log_ratios,
    weigh,
)
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.relabelling import Labels
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

# The misfit is the interquartile range of the log-density less its Laplace approximation, over the
# square root of the dimension. On the bundled tables it is at most 1.1 where whitening helps, and
# over 100 where it harms.
_MAX_MISFIT = 1.5
_N_PROBES = 64
_MAX_LOW_RANK = 80  # With more coordinates, learning their correlations costs more than it saves.
_ENTRIES_A_NANOSECOND = 4  # The speed at which a dense matrix maps a point and its gradient.
_PILOT = Settings(draws=50, tune=80, chains=2, target_accept=0.8)
_LEAST_PILOTS, _MOST_PILOTS = 2, 5
_PILOT_DEPTH = 6  # Short paths bound what a pilot costs in poor coordinates.
_JITTER = 0.1  # Of a chain's start, where the curvature at the mode is not known.


@dataclass(frozen=True)
class Search:
    target: Target  # It may hold some variables fixed.
    density: Density
    modes: list[Mode]


def search_modes(
    record: Record, rng: np.random.Generator, starts: int, shown: bool, backend: Backend = "auto"
) -> Search:
    has_pilot = record.approximation is not None and record.approximation.needs_pilot
    target, density, peaks = find_peaks(
        record, Target.log_posterior, rng, starts, shown, backend=backend, roughly=has_pilot
    )
    if record.hints.is_whitened and density.dim > _MAX_LOW_RANK:
        return Search(target, density, [Mode(peaks[0].logp, peaks[0].point, peaks[0].hits)])
    return Search(target, density, weigh(density, peaks, rng))


@dataclass(frozen=True)
class Sampler:
    search: Search
    mode: Mode
    target: Target
    density: Density
    rng: np.random.Generator
    is_plain: bool = False  # As PyMC's NUTS: a diagonal mass matrix, learnt from draws alone.
    hierarchy: Hierarchy | None = None
    pilot: np.ndarray | None = None  # The draws that taught it, from which chains start.

    @classmethod
    def in_mode(cls, search: Search, mode: Mode, rng: np.random.Generator) -> "Sampler":
        target = search.target.unheld()
        density = search.density if target is search.target else target.log_posterior()
        return cls(search, mode, target, density, rng)

    def adapted(self, draws: Values) -> "Sampler":
        """With any approximation in the likelihood refitted to these draws, or else itself."""
        target = self.target.for_record(self.target.record.adapted(draws))
        if target is self.target:
            return self
        density = target.log_posterior()
        mode = self.mode
        if self._fixed_nothing:  # The coordinates may have changed with the approximation.
            (start,) = target.points_of(self.target.values_at(mode.point[None]))
            moved = weigh(density, [Peak(*lbfgs(density, start), mode.hits)], self.rng)[0]
            mode = replace(moved, share=mode.share)
        return replace(self, target=target, density=density, mode=mode)

    @property
    def _fixed_nothing(self) -> bool:
        """Whether the search fixed no variable, so that its mode is the whole posterior's."""
        return not self.search.target.fixed

    @cached_property
    def is_near_normal(self) -> bool:
        """Whether the curvature at the mode describes the whole posterior."""
        if self.is_plain or self.target.dim > _MAX_LOW_RANK or self.mode.share <= 1 - MIN_MODE_MASS:
            return False
        return self._has_curvature and self._curvature_fits

    @property
    def _has_curvature(self) -> bool:
        has_latent = self.target.record.has_latent_variables
        return self.mode.root is not None and self._fixed_nothing and not has_latent

    @cached_property
    def _curvature_fits(self) -> bool:
        """The joint mode of a hierarchy lies far from its mass, and fails this."""
        ratios = np.sort(log_ratios(self.density, self.mode, self.rng, _N_PROBES))
        lower = ratios[_N_PROBES // 4]
        upper = ratios[-_N_PROBES // 4]
        return bool(upper < lower + _MAX_MISFIT * np.sqrt(self.target.dim))

    @property
    def _takes_strongest_correlations(self) -> bool:
        """The library's own models are known to gain by it. A user's is tested first."""
        if self.is_plain or self.target.dim <= _MAX_LOW_RANK or not self._has_curvature:
            return False
        return not self.target.record.has_own_density or self._curvature_fits

    @property
    def _needs_all_curvature(self) -> bool:
        """Each free cluster has correlations of its own, too many for a low-rank adaptation. A
        dense map takes them out, where it costs no more than a few gradients."""
        dim = self.target.dim
        is_cheap = dim <= STACK_SIZE and dim * dim < _ENTRIES_A_NANOSECOND * self.density.cost
        is_wanted = self.target.record.has_free_clusters and not self.is_plain
        return is_wanted and self._fixed_nothing and is_cheap

    def relabelled(self, chains: Chains) -> tuple[Labels | None, Chains]:
        """With free clusters, the draws under the labels of the highest mode."""
        point = chains.points[0, 0]
        if (labels := Labels.of(self.target, self.density, point)) is None:
            return None, chains
        highest = max(self.search.modes, key=lambda mode: mode.logp)
        reference = labels.memberships_of(self.search.target.values_at(highest.point))
        labels, points = replace(labels, reference=reference).settled(chains.points)
        return labels, replace(chains, points=points)

    def run(self, settings: Settings, shown: bool, whitened: bool) -> Chains:
        """``whitened`` relies on all of the curvature at the mode, and needs ``is_near_normal``."""
        seed = self._seed()
        if self.hierarchy is not None and self.pilot is not None and not self.is_plain:
            return self.hierarchy.run(self.pilot, settings, seed, shown)
        root = self.mode.root
        low_rank = self.target.dim <= _MAX_LOW_RANK and not self.is_plain
        starts = self._starts(settings.chains)
        whitening: Whitened | LowRankWhitening
        if root is not None and (whitened or self._needs_all_curvature):
            density: Density = (whitening := Whitened(self.density, self.mode.point, root))
        elif root is not None and self._takes_strongest_correlations:
            whitening = LowRankWhitening.of(root)
            density = self.target.log_posterior(whitening.forward)
        else:
            return nuts.run(self.density, starts, settings, seed, shown, low_rank)
        # Whitening takes out the correlations, so the sampler has only scales to learn.
        chains = nuts.run(
            density, lambda s: whitening.inside(starts(s)), settings, seed, shown, False
        )
        return replace(chains, points=whitening.outside(chains.points))

    def with_groups_centred(self) -> "Sampler":
        """In coordinates that short runs have taught, if the model has group effects."""
        # The curvature of a mixture changes from draw to draw, so nutpie's learning does better.
        suits_low_rank = self.target.record.hints.multimodal and self.target.dim <= _MAX_LOW_RANK
        if suits_low_rank or not blocks_of(self.target):
            return self
        points = self._starts(1)(0)[None]
        hierarchy = Hierarchy.learnt(self.target, self.density, points, self.rng)
        for count in range(1, _MOST_PILOTS + 1):
            pilot = hierarchy.run(points, _PILOT, self._seed(), False, _PILOT_DEPTH)
            points = pilot.points.reshape(-1, self.target.dim)
            hierarchy = Hierarchy.learnt(self.target, self.density, points, self.rng)
            if count >= _LEAST_PILOTS and pilot.statistics["reached_max_treedepth"].mean() < 0.2:
                break
        return replace(self, hierarchy=hierarchy, pilot=points)

    def _seed(self) -> int:
        return int(self.rng.integers(2**63))

    def extended(self, chains: Chains, before: Settings, now: Settings, shown: bool) -> Chains:
        """For chains whose only fault is their length: thin them further, and add new draws."""
        kept = np.s_[:, :: now.thin // before.thin]
        missing = now.draws - chains.points[kept].shape[1]
        more = self.run(replace(now, draws=missing), shown, False)
        return Chains(
            np.concatenate([chains.points[kept], more.points], axis=1),
            {k: np.hstack([v[kept], more.statistics[k]]) for k, v in chains.statistics.items()},
            chains.divergences + more.divergences,
            chains.gradients + more.gradients,
        )

    def as_searched(self, chains: Chains, draws: Values) -> tuple[Density, np.ndarray]:
        """The density whose modes are known, and the draws in its coordinates."""
        if self._fixed_nothing:
            return self.density, chains.points.reshape(-1, self.target.dim)
        thinned = {name: value[::4] for name, value in draws.items()}
        return self.search.density, self.search.target.points_of(thinned)

    def _starts(self, count: int) -> Callable[[int], np.ndarray]:
        """A chain's first point, from its seed. It is called from another thread."""
        if self._fixed_nothing:
            return lambda seed: starting_point(self.density, self.mode, seed)
        search = self.search
        found = [starting_point(search.density, self.mode, seed) for seed in range(4 * count)]
        points = self.target.points_of(search.target.values_at(np.array(found)))

        def start(seed: int) -> np.ndarray:
            rng = np.random.default_rng(seed)
            return rng.choice(points) + _JITTER * rng.standard_normal(self.target.dim)

        return start


def starting_point(density: Density, mode: Mode, seed: int) -> np.ndarray:
    """A draw from the Laplace approximation, moved inwards until its density is typical."""
    normals = np.random.default_rng(seed).standard_normal(density.dim)
    step = _JITTER * normals if mode.root is None else mode.root @ normals
    for _ in range(20):
        if density.value_and_gradient(mode.point + step)[0] > mode.logp - density.dim - 2:
            break
        step /= 2
    return mode.point + step
