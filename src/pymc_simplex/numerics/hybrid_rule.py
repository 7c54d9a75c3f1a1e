"""Fixed importance rules, on which log c is a smooth and cheap function near an anchor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_simplex.numerics.hybrid_density import Density, statistics
from pymc_simplex.numerics.hybrid_nodes import single_rule
from pymc_simplex.numerics.hybrid_proposal import Component, place_all, proposal_for
from pymc_simplex.numerics.intrinsics import shifted
from pymc_simplex.numerics.native import inline, kernel
from pymc_simplex.numerics.primitives import SIGNATURE, Floats
from pymc_simplex.numerics.special import exp, log
from pymc_simplex.numerics.tape import Array, apply

BLOCK = 128
"""Points at a time: a block's statistics stay in the fastest cache."""

_MINOR = 1e-3  # A mode with less than this share of the mass needs only a block of points.
_RESOLVED = 24  # Points that must fall on a mode.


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

    def calibrated(self, anchor: np.ndarray, value: float, mean: np.ndarray) -> "Points":
        """Shifted to have this value and gradient at the anchor, which leaves a small error."""
        own_value, own_mean, _ = self.moments(anchor)
        shift = mean - own_mean
        log_weights = self.log_weights + (value - own_value - anchor @ shift)
        return Points(self.statistics + shift[:, None], log_weights)


@dataclass(frozen=True)
class Cover:
    """Components for the mass of several densities. Each ``log_mass`` is its log of points."""

    components: tuple[Component, ...]

    @classmethod
    def of(cls, density: Density, count: int) -> "Cover":
        components = proposal_for(density)
        least = max(each.log_mass for each in components) + np.log(_MINOR)
        counts = [count if each.log_mass > least else BLOCK for each in components]
        return cls(tuple(map(_with_points, components, counts)))

    def points(self, seed: int, factor: int = 1) -> Points:
        n_parts = len(self.components[0].order)
        counts = (round(np.exp(each.log_mass)) * factor for each in self.components)
        placed = list(place_all(self.components, (single_rule(n_parts, n, seed) for n in counts)))
        return Points(
            np.hstack([statistics(at.u, at.log_u) for at in placed]),
            np.concatenate([at.log_weights for at in placed]),
        )

    def gaps(self, densities: Sequence[Density], least_share: float) -> list["Gap"]:
        """The densities' modes that hold at least this share of mass, and that few points reach."""
        found = []
        for i, density in enumerate(densities):
            modes = density.modes()
            heavy = [m for m in modes if m.log_mass > modes[0].log_mass + np.log(least_share)]
            found += [(i, np.log(m.point), Component.around(m, density)) for m in heavy]
        log_u = np.column_stack([at for _, at, _ in found])
        reach = np.logaddexp.reduce([each.log_share(log_u) for each in self.components])
        gaps = []
        for (i, at, component), there in zip(found, reach, strict=True):
            needed = _with_points(component, _RESOLVED).log_share(at[:, None])[0]
            if there < needed:
                gaps.append(Gap(i, at, _with_points(component, BLOCK), needed, there))
        return gaps

    def extended(self, gaps: Sequence["Gap"], most: int) -> "Cover":
        """With up to ``most`` more components, each time for the gap that is worst served."""
        if not gaps:
            return self
        log_u = np.column_stack([gap.log_u for gap in gaps])
        needed, reach = np.array([(gap.needed, gap.reach) for gap in gaps]).T
        added: list[Component] = []
        while len(added) < most and (reach < needed).any():
            added.append(gaps[np.argmin(reach - needed)].component)
            reach = np.logaddexp(reach, added[-1].log_share(log_u))
        return Cover((*self.components, *added))


@dataclass(frozen=True)
class Gap:
    density: int
    log_u: np.ndarray
    component: Component
    needed: float  # The log density of points that would resolve the mode,
    reach: float  # and the one that it gets.


def _with_points(component: Component, count: int) -> Component:
    return replace(component, log_mass=np.log(count))


class Packed:
    """Groups of linear functions of the same few numbers, laid out for the kernels.

    ``groups`` holds each one's slopes, (numbers, functions), and its intercepts.
    """

    def __init__(self, groups: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        pieces = []
        for slopes, intercepts in groups:
            padded = np.pad(
                np.vstack([intercepts, slopes]), ((0, 0), (0, -len(intercepts) % BLOCK))
            )
            padded[0, len(intercepts) :] = -1e300
            pieces.append(padded.reshape(len(padded), -1, BLOCK).swapaxes(0, 1).ravel())
        starts = len(pieces) + 1 + np.cumsum([0, *map(len, pieces)])
        self._data = np.concatenate([starts, *pieces])
        self._groups = np.arange(len(pieces), dtype=float)[:, None]

    def log_sums(self, x: Array) -> Array:
        """Each group's log-sum-exp, on a new last axis in place of x's."""
        return apply(_log_sum, [x[..., None, :], self._groups], self._data, BLOCK + x.shape[-1])

    def largest(self, x: Array) -> Array:
        return apply(_largest, [x[..., None, :], self._groups], self._data, BLOCK)


@inline
def _evaluate(size: int, block: Floats, x: Floats, stride: int, terms: Floats) -> None:
    for p in range(BLOCK):
        terms[p] = block[p]
    for j in range(size):
        slopes, value = shifted(block, (j + 1) * BLOCK), x[j * stride]
        for p in range(BLOCK):
            terms[p] += value * slopes[p]


@kernel(SIGNATURE, reorder=True)
def _log_sum(n: int, m: int, x: Any, out: Floats, data: Floats, work: Floats) -> None:
    size, terms, gradient = m - 1, work, shifted(work, BLOCK)
    for i in range(n):
        group, peak, total = int(x[size * n + i]), -1e299, 0.0
        for j in range(size):
            gradient[j] = 0.0
        for start in range(int(data[group]), int(data[group + 1]), m * BLOCK):
            block, higher = shifted(data, start), 0
            _evaluate(size, block, shifted(x, i), n, terms)
            for p in range(BLOCK):
                higher += terms[p] > peak + 30
            if higher:
                before = peak
                for p in range(BLOCK):
                    peak = max(peak, terms[p])
                total *= _exp(before - peak)
                for j in range(size):
                    gradient[j] *= _exp(before - peak)
            for p in range(BLOCK):
                terms[p] = _exp(terms[p] - peak)
            for p in range(BLOCK):
                total += terms[p]
            for j in range(size):
                slopes, part = shifted(block, (j + 1) * BLOCK), 0.0
                for p in range(BLOCK):
                    part += terms[p] * slopes[p]
                gradient[j] += part
        out[i] = peak + log(total)
        for j in range(size):
            x[j * n + i] = gradient[j] / total


@inline
def _exp(x: float) -> float:
    # The floor keeps products out of the subnormal range, where arithmetic is slow.
    return exp(-300.0 if x < -300.0 else x)


@kernel(SIGNATURE)
def _largest(n: int, m: int, x: Any, out: Floats, data: Floats, work: Floats) -> None:
    size = m - 1
    for i in range(n):
        group, peak = int(x[size * n + i]), -1e299
        best = int(data[group])
        for start in range(int(data[group]), int(data[group + 1]), m * BLOCK):
            _evaluate(size, shifted(data, start), shifted(x, i), n, work)
            for p in range(BLOCK):
                if work[p] > peak:
                    peak, best = work[p], start + p
        out[i] = peak
        for j in range(size):
            x[j * n + i] = data[best + (j + 1) * BLOCK]
