"""The hybrid likelihood of a table, on rules that are built around an anchor and then checked.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions.functions import log_arrangements
from pymc_simplex.families.hybrid.numerics.density import Density, statistics_of
from pymc_simplex.families.hybrid.numerics.kernels import BLOCK, Packed
from pymc_simplex.families.hybrid.numerics.normaliser import integrate
from pymc_simplex.families.hybrid.numerics.proposals.nodes import uses_grid
from pymc_simplex.families.hybrid.numerics.rule import Cover, MissedMode, Points, RowCover
from pymc_simplex.tables.table import Table

_MORE_COMPONENTS = 10  # Each step of refinement adds at most this many components to the rule.
_TOUCHES_ZERO = 2.0  # The beta below which a part may have much of its mass near zero.
# Before any sampling, the rule is made to cover this many draws from a normal approximation to the
# posterior, which is widened by this factor since it is only rough.
_PLAUSIBLE_DRAWS, _PLAUSIBLE_WIDENING = 100, 1.3
_MAX_CHECKED_POINTS = 2**18  # This bounds the size of the rule that checks the sampler's rule.


def row_statistics(table: Table) -> np.ndarray:
    """The sufficient statistics of proportions, (statistics, rows). A zero's logarithm is zero."""
    return statistics_of(table.values).T


def _packed(rules: list[tuple[Points, np.ndarray]], free: np.ndarray) -> Packed:
    """As functions of the free parameters' moves from each rule's anchor."""
    return Packed([(at.statistics[free], x @ at.statistics + at.log_weights) for at, x in rules])


class CountRules:
    """A small rule for ``c(A, b, beta + x)`` for each distinct row of counts ``x``.

    ``least_alpha`` holds how low each beta + 1 may fall.
    """

    def __init__(
        self,
        table: Table,
        free: np.ndarray,
        anchor: np.ndarray,
        refinement: int,
        least_alpha: np.ndarray,
    ) -> None:
        refinement = max(1, refinement // 2)  # The rule for c(A, b, beta) needs more points sooner.
        self._free = free
        self._refinement = refinement
        self._rows, places, repeats = np.unique(table.values, False, True, True, axis=0)
        self._places = places.ravel()
        self._repeats = np.where(self._rows.any(1), repeats, 0)
        base = Density.of(anchor, table.n_parts)
        count = 2 * BLOCK if table.n_parts == 3 else BLOCK
        self._covers = [
            RowCover.of(replace(base, beta=base.beta + x), least_alpha + x, count, row)
            for row, x in enumerate(self._rows)
        ]
        # The missing information: what the latent proportions hold, and the counts do not.
        self.hidden = np.zeros((len(anchor),) * 2)
        rules = []
        for cover, repeat in zip(self._covers, self._repeats, strict=True):
            points, covariance = cover.rule(0, refinement)
            rules.append((points, cover.density.natural))
            self.hidden += repeat * covariance
        self._packed = _packed(rules, free)

    def log_values(self, moves: Any) -> Any:
        return self._packed.log_sums(moves)[..., self._places]

    def corrections(self, moves: np.ndarray) -> np.ndarray:
        """What independent and larger rules would add to the sum over the rows."""
        rules = (
            (each.points(1, 8 * self._refinement), each.density.natural) for each in self._covers
        )
        better = [_packed([rule], self._free).log_sums(moves) for rule in rules]
        return (np.hstack(better) - self._packed.log_sums(moves)) @ self._repeats


@dataclass(frozen=True)
class Likelihood:
    """``anchor`` holds all the natural parameters, of which those at ``free`` can move.

    ``refinement`` multiplies the number of points in every rule.
    """

    table: Table
    free: np.ndarray
    anchor: np.ndarray
    refinement: int
    least_alpha: np.ndarray
    cover: Cover
    at_anchor: tuple[float, np.ndarray]  # log c and its gradient, from many more points.
    count_rules: CountRules | None

    @classmethod
    def around(
        cls,
        table: Table,
        free: np.ndarray,
        draws: np.ndarray,
        refinement: int = 1,
        rough: bool = False,
    ) -> "Likelihood":
        """Anchored at the mean of these sets of natural parameters.

        A ``rough`` rule is good enough to find a mode or to run a pilot, and far quicker to make.
        """
        anchor = draws.mean(0)
        density = Density.of(anchor, table.n_parts)
        least_alpha = np.quantile(draws[:, -table.n_parts :], 0.02, axis=0) + 1
        cover = Cover.of(density, 256 if table.n_parts == 2 else 4096).widened(anchor, free)
        if free[-1] == len(anchor) - 1:
            cover = cover.deepened(
                density,
                least_alpha,
                1024 if table.n_parts == 3 else 256,
                density.beta < _TOUCHES_ZERO,
            )
        # The posterior narrows as the root of the rows, and the gradient's error must keep pace.
        repeats = 1 if uses_grid(table.n_parts) else int(np.clip(table.n_rows // 50, 2, 24))
        at_anchor = cover.moments(
            anchor, *((4, 1) if rough else (16, repeats * min(refinement, 2)))
        )
        rules = (
            CountRules(table, free, anchor, refinement, least_alpha)
            if table.kind == "counts"
            else None
        )
        return cls(table, free, anchor, refinement, least_alpha, cover, at_anchor, rules)

    def covering(self, draws: np.ndarray, most: int = _MORE_COMPONENTS) -> "Likelihood":
        """With points on those modes of the draws' densities that lacked them."""
        draws = draws.copy()
        powers = np.s_[..., -self.table.n_parts :]
        draws[powers] = np.maximum(draws[powers], (self.anchor[powers] + 1) / 5 - 1)
        return replace(self, cover=self.cover.extended(self._missed_modes(draws), most))

    def _missed_modes(self, draws: np.ndarray) -> list[MissedMode]:
        densities = [Density.of(each, self.table.n_parts) for each in draws]
        return self.cover.missed_modes(densities, 0.01 / self.table.n_rows)

    def plausible(self, prior_precision: np.ndarray) -> np.ndarray:
        """Draws that are a little wider than a normal approximation to the posterior."""
        whole = self.table.n_rows * self.points.information(self.anchor)[2]
        seen = whole if self.count_rules is None else whole - 0.95 * self.count_rules.hidden
        curvature = seen[np.ix_(self.free, self.free)] + np.diag(prior_precision)
        scale = (whole.diagonal()[self.free] + prior_precision) ** -0.5
        values, axes = np.linalg.eigh(curvature * np.outer(scale, scale))
        normals = np.random.default_rng(0).standard_normal((_PLAUSIBLE_DRAWS, len(scale)))
        draws = np.tile(self.anchor, (_PLAUSIBLE_DRAWS, 1))
        draws[:, self.free] += (
            _PLAUSIBLE_WIDENING * (normals / np.sqrt(np.abs(values) + 1e-13)) @ axes.T * scale
        )
        return draws

    @cached_property
    def points(self) -> Points:
        """The rule for the normaliser."""
        return self.cover.points(1, self.refinement).tilted(self.anchor, self.free, *self.at_anchor)

    @cached_property
    def _normaliser(self) -> Packed:
        return _packed([(self.points, self.anchor)], self.free)

    def log_normaliser(self, estimated: Any) -> Any:
        """``estimated``, an array or a tensor, holds the free natural parameters on its last axis.

        Far from the anchor the points can miss a narrow ridge of mass, which would make the
        likelihood too high. So beyond a set Kullback-Leibler divergence from the anchor, log c is
        raised. If that touches the posterior, the check counts it as error, and each refinement
        moves the limit out.
        """
        moves = estimated - self.anchor[self.free]
        value, mean = self.at_anchor
        log_c = self._normaliser.log_sums(moves)[..., 0]
        divergence = log_c - moves @ mean[self.free] - value
        reach = (2 + 3 * len(self.free) / self.table.n_rows) * self.refinement
        beyond = (divergence - reach).clip(0.0, np.inf)
        return log_c + beyond * beyond

    def of_counts(self, estimated: Tensor, table: Table) -> Tensor:
        """Each row's log-likelihood."""
        counts = table.values
        rules = self.count_rules
        if rules is None or not np.array_equal(counts, self.table.values):
            rules = CountRules(table, self.free, self.anchor, self.refinement, self.least_alpha)
        log_c = rules.log_values(estimated - self.anchor[self.free])
        terms = log_c - self.log_normaliser(estimated)[..., None] + log_arrangements(counts)
        return terms * counts.any(1).astype(float)

    def distance(self, natural: np.ndarray) -> float:
        """From the anchor: about the square of a number of standard errors."""
        value, mean, _ = self.points.moments(self.anchor)
        bend = self.points.moments(natural)[0] - value - (natural - self.anchor) @ mean
        return 2 * self.table.n_rows * bend

    def holds_at(self, natural: np.ndarray) -> bool:
        """Whether the rule is even roughly right there."""
        powers = slice(-self.table.n_parts, None)
        ratios = (natural[powers] + 1) / (self.anchor[powers] + 1)
        if ratios.min() < 0.2 or ratios.max() > 5:
            return False
        exact = integrate(Density.of(natural, self.table.n_parts), rough=True)
        return bool(abs(self.points.moments(natural)[0] - exact.log_value) < 0.01 + exact.error)

    def finer_log_normaliser(self, draws: np.ndarray) -> np.ndarray:
        """By an independent and larger rule."""
        most = _MAX_CHECKED_POINTS / len(self.points.log_weights)
        growth = np.clip(8 * (1 + self.table.n_rows / 200), 2, max(most, 2))
        finer = self.cover.points(2, self.refinement * 2 ** int(np.log2(growth)))
        moves = (draws - self.anchor)[:, self.free]
        return _packed([(finer, self.anchor)], self.free).log_sums(moves)[:, 0]
