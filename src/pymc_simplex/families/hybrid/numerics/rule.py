"""Fixed importance rules, on which log c is a smooth and cheap function near an anchor.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from pymc_simplex.families.hybrid.numerics.density import Density, statistics
from pymc_simplex.families.hybrid.numerics.kernels import BLOCK
from pymc_simplex.families.hybrid.numerics.proposals.components import Component, Marginals, Placed
from pymc_simplex.families.hybrid.numerics.proposals.flow import Flow
from pymc_simplex.families.hybrid.numerics.proposals.mixture import place_all, proposal_for
from pymc_simplex.families.hybrid.numerics.proposals.nodes import single_rule

_MINOR = 1e-3  # A mode with less than this share of the mass needs only BLOCK points.
_PILOT = 8192  # A component's flow is fitted to this many points.
_MAX_CHANGE = 0.3  # A step of reweighting moves no point's log weight by more than this.
_FAR_OUT = 30  # In squared standard deviations for each parameter.
_ROW_WIDENING = 1.15
_ROW_SEEDS = 48  # Rows take this many seeds in turn, so that their errors do not add up.
_RESOLVED = 24  # A mode counts as covered when this many points fall on it.


@dataclass(frozen=True)
class Points:
    """``log c(natural) = logsumexp(natural @ statistics + log_weights)``."""

    statistics: np.ndarray
    log_weights: np.ndarray

    def moments(self, natural: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """log c, the statistics' mean, and each point's share of c."""
        terms = natural @ self.statistics + self.log_weights
        shares = np.exp(terms - terms.max())
        total = shares.sum()
        return terms.max() + np.log(total), self.statistics @ shares / total, shares / total

    def information(self, natural: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """log c, and its gradient and Hessian."""
        value, mean, shares = self.moments(natural)
        centred = self.statistics - mean[:, None]
        return value, mean, (centred * shares) @ centred.T

    def tilted(
        self, anchor: np.ndarray, free: np.ndarray, value: float, mean: np.ndarray
    ) -> "Points":
        """Reweighted to have this value at the anchor, and this gradient as nearly as is safe."""
        _, own_mean, covariance = self.information(anchor)
        centred = (self.statistics - own_mean[:, None])[free]
        leverage = (centred * solve_scaled(covariance[np.ix_(free, free)], centred)).sum(0)
        # Points far out keep their weights: they serve other parameters than the anchor.
        tapered = centred * np.exp(-leverage / (_FAR_OUT * len(free)))
        points = self
        for _ in range(3):
            _, own_mean, shares = points.moments(anchor)
            response = (centred * shares) @ tapered.T
            change = solve_scaled(response, (mean - own_mean)[free]) @ tapered
            log_weights = points.log_weights + change.clip(-_MAX_CHANGE, _MAX_CHANGE)
            points = Points(self.statistics, log_weights)
        return Points(self.statistics, points.log_weights + value - points.moments(anchor)[0])

    def shifted(self, anchor: np.ndarray, value: float, mean: np.ndarray) -> "Points":
        """The same by moving the statistics, for a rule too small to be reweighted."""
        own_value, own_mean, _ = self.moments(anchor)
        shift = mean - own_mean
        log_weights = self.log_weights + (value - own_value - anchor @ shift)
        return Points(self.statistics + shift[:, None], log_weights)


@dataclass(frozen=True)
class Cover:
    """A mixture proposal that covers the mass of several densities. Here each component's
    ``log_mass`` is the log of its number of points."""

    components: tuple[Component, ...]

    @classmethod
    def of(cls, density: Density, count: int) -> "Cover":
        components = proposal_for(density)
        least = max(each.log_mass for each in components) + np.log(_MINOR)
        counts = [count if each.log_mass > least else BLOCK for each in components]
        return cls(tuple(map(_with_points, components, counts)))

    def widened(self, natural: np.ndarray, free: np.ndarray) -> "Cover":
        """With more points where a change of the ``free`` parameters would move the mass."""
        nodes = single_rule(len(self.components[0].order), _PILOT, 0)
        placed = list(place_all(self.components, repeat(nodes)))
        points = _joined(placed)
        _, mean, shares = points.moments(natural)
        centred = (points.statistics - mean[:, None])[free]
        leverage = (centred * solve_scaled((centred * shares) @ centred.T, centred)).sum(0)
        # A few points far out in a tail must not carry the fit.
        wanted = shares * (len(free) + np.minimum(leverage, 100 * len(free)))
        components = [
            replace(each, flow=Flow.fitted(at.roots, own / own.sum())) if own.sum() > 0.01 else each
            for each, at, own in zip(
                self.components, placed, wanted.reshape(len(placed), -1), strict=True
            )
        ]
        return Cover(tuple(components))

    def deepened(
        self, density: Density, least_alpha: np.ndarray, count: int, also: np.ndarray | bool = False
    ) -> "Cover":
        """With points far closer to a part's zero, where the mass goes as its beta nears -1.

        That is done for the parts whose beta + 1 may fall far, to ``least_alpha``, and ``also``.
        """
        alpha, added = density.beta + 1, []
        deepest = np.minimum(alpha / 8, least_alpha)
        may_fall = least_alpha < alpha / 4
        for part in np.flatnonzero(may_fall | also):
            lowered = np.where(np.arange(len(alpha)) == part, deepest, alpha)
            deeper = replace(density, beta=lowered - 1)
            # The mode stays in its place where b makes up for beta, and moves where it does not.
            for own in (density, deeper) if may_fall[part] else (density,):
                added.append(_with_points(Marginals.around(own.modes()[0], deeper), count))
        return Cover((*self.components, *added))

    def stretched(self, factor: float) -> "Cover":
        """Wider in every direction: a cheap guard where the parameters move the mass but little."""
        return Cover(tuple(replace(c, flow=c.flow.stretched(factor)) for c in self.components))

    def points(self, seed: int, factor: int = 1) -> Points:
        n_parts = len(self.components[0].order)
        counts = (round(np.exp(each.log_mass)) * factor for each in self.components)
        nodes = (single_rule(n_parts, count, seed) for count in counts)
        return _joined(list(place_all(self.components, nodes)))

    def moments(self, natural: np.ndarray, factor: int, repeats: int) -> tuple[float, np.ndarray]:
        """log c and its gradient, from several rules with ``factor`` times the points."""
        each = [self.points(3 + seed, factor).moments(natural)[:2] for seed in range(repeats)]
        values, means = map(np.array, zip(*each, strict=True))
        total = np.logaddexp.reduce(values)
        return total - np.log(repeats), np.exp(values - total) @ means

    def missed_modes(self, densities: Sequence[Density], least_share: float) -> list["MissedMode"]:
        """The densities' modes that hold at least this share of mass, and that few points reach."""
        found = []
        for i, density in enumerate(densities):
            modes = density.modes()
            heavy = [m for m in modes if m.log_mass > modes[0].log_mass + np.log(least_share)]
            found += [(i, np.log(m.point), Marginals.around(m, density)) for m in heavy]
        log_u = np.column_stack([at for _, at, _ in found])
        reach = np.logaddexp.reduce([each.log_share(log_u) for each in self.components])
        uncovered = []
        for (i, at, component), there in zip(found, reach, strict=True):
            needed = _with_points(component, _RESOLVED).log_share(at[:, None])[0]
            if there < needed:
                uncovered.append(MissedMode(i, at, _with_points(component, BLOCK), needed, there))
        return uncovered

    def extended(self, uncovered: Sequence["MissedMode"], most: int) -> "Cover":
        """With up to ``most`` more components, each time for the mode that is worst served."""
        if not uncovered:
            return self
        log_u = np.column_stack([each.log_u for each in uncovered])
        needed, reach = np.array([(each.needed, each.reach) for each in uncovered]).T
        added: list[Component] = []
        while len(added) < most and (reach < needed).any():
            added.append(uncovered[int(np.argmin(reach - needed))].component)
            reach = np.logaddexp(reach, added[-1].log_share(log_u))
        return Cover((*self.components, *added))


@dataclass(frozen=True)
class RowCover:
    """For one of many rows, whose density the parameters move but little. Rules of different
    ``stream`` are independent, and so are those of neighbouring rows."""

    density: Density
    cover: Cover
    row: int

    @classmethod
    def of(cls, density: Density, least_alpha: np.ndarray, count: int, row: int) -> "RowCover":
        """``least_alpha`` holds how low each beta + 1 may fall."""
        cover = Cover.of(density, count).stretched(_ROW_WIDENING)
        return cls(density, cover.deepened(density, least_alpha, count), row)

    def points(self, stream: int, factor: int) -> Points:
        return self.cover.points(2 + stream * _ROW_SEEDS + self.row % _ROW_SEEDS, factor)

    def rule(self, stream: int, factor: int = 1) -> tuple[Points, np.ndarray]:
        """With the value and the gradient of a far larger one; and that one's Hessian."""
        natural = self.density.natural
        value, mean, covariance = self.points(stream, 16 * factor).information(natural)
        return self.points(stream, factor).shifted(natural, value, mean), covariance


@dataclass(frozen=True)
class MissedMode:
    """A mode on which a cover has too few points, with a component that would supply them."""

    density: int
    log_u: np.ndarray
    component: Component
    needed: float  # The log-density of points that would resolve the mode.
    reach: float  # The log-density of points that the cover has there.


def _with_points(component: Component, count: int) -> Component:
    return replace(component, log_mass=np.log(count))


def _joined(placed: Sequence[Placed]) -> Points:
    return Points(
        np.hstack([statistics(at.u, at.log_u) for at in placed]),
        np.concatenate([at.log_weights for at in placed]),
    )


def solve_scaled(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For a positive definite matrix whose diagonal spans many orders of magnitude."""
    scale = matrix.diagonal() ** -0.5
    balanced = matrix * np.outer(scale, scale) + 1e-13 * np.eye(len(scale))
    return (np.linalg.solve(balanced, (right.T * scale).T).T * scale).T
