"""The hybrid likelihood of a table, on rules that are built around an anchor and then checked."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, softmax

from pymc_simplex.data.table import Table
from pymc_simplex.numerics.hybrid_density import Density, statistics
from pymc_simplex.numerics.hybrid_nodes import uses_grid
from pymc_simplex.numerics.hybrid_normaliser import integrate, stated_accuracy
from pymc_simplex.numerics.hybrid_rule import BLOCK, Cover, Gap, Packed, Points
from pymc_simplex.numerics.tape import Array

_MORE_COMPONENTS = 16  # At each step of refinement.
_ROW_SEEDS = 48  # Rows take turns among these, so that their errors do not add up.
_MOST_CHECKED_POINTS = 2**18


def row_statistics(table: Table) -> np.ndarray:
    """The sufficient statistics of proportions, (statistics, rows). A zero's logarithm is zero."""
    return statistics(table.values.T, np.log(np.where(table.values > 0, table.values, 1).T))


@dataclass(frozen=True)
class Accuracy:
    """How a likelihood differs from an independent and larger rule's, over posterior draws."""

    log_c_error: float  # The median size.
    displaced: float  # The total variation distance to the corrected posterior.


@dataclass(frozen=True)
class Likelihood:
    """``anchor`` holds all the natural parameters, of which those at ``free`` can move.

    ``effort`` multiplies the number of points in every rule.
    """

    table: Table
    free: np.ndarray
    anchor: np.ndarray
    cover: Cover
    effort: int = 1

    @classmethod
    def around(
        cls, table: Table, free: np.ndarray, anchor: np.ndarray, others: np.ndarray
    ) -> "Likelihood":
        """``others`` are further sets of natural parameters whose modes the rule should reach."""
        count = 1024 if uses_grid(table.n_parts) else 4096
        cover = Cover.of(Density.of(anchor, table.n_parts), count)
        return cls(table, free, anchor, cover).covering(others, 1)

    def covering(self, draws: np.ndarray, effort: int) -> "Likelihood":
        cover = self.cover.extended(self._gaps(draws), _MORE_COMPONENTS)
        return replace(self, cover=cover, effort=effort)

    def on(self, table: Table) -> "Likelihood":
        """For other rows, with the same rule for the normaliser."""
        if np.array_equal(table.values, self.table.values):
            return self
        other = replace(self, table=table)
        vars(other)["points"] = self.points
        return other

    def _gaps(self, draws: np.ndarray) -> list[Gap]:
        densities = [Density.of(each, self.table.n_parts) for each in draws]
        return self.cover.gaps(densities, 0.01 / self.table.n_rows) if densities else []

    @cached_property
    def points(self) -> Points:
        """The rule for the normaliser."""
        # The posterior narrows as the root of the rows, and the gradient's error must keep pace.
        tolerance = stated_accuracy(self.table.n_parts) * 2 * (100 / self.table.n_rows) ** 0.5
        exact = integrate(Density.of(self.anchor, self.table.n_parts), min(tolerance, 4e-3))
        return self.cover.points(1, self.effort).calibrated(
            self.anchor, exact.log_value, exact.mean
        )

    @cached_property
    def _normaliser(self) -> Packed:
        return self._packed([self.points])

    def _packed(self, rules: list[Points]) -> Packed:
        return Packed(
            [
                (at.statistics[self.free], self.anchor @ at.statistics + at.log_weights)
                for at in rules
            ]
        )

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of counts, and each row's place among them."""
        rows, places = np.unique(self.table.values, return_inverse=True, axis=0)
        return rows, places.ravel()

    @cached_property
    def _row_covers(self) -> list[Cover]:
        base = Density.of(self.anchor, self.table.n_parts)
        return [Cover.of(Density(base.A, base.b, base.beta + x), BLOCK) for x in self._distinct[0]]

    def _row_points(self, row: int, stream: int, factor: int) -> Points:
        """A rule for ``c(A, b, beta + x)`` as a function of A, b and beta."""
        counts = self._distinct[0][row]
        at = self._row_covers[row].points(2 + stream * _ROW_SEEDS + row % _ROW_SEEDS, factor)
        return Points(at.statistics, at.log_weights + counts @ at.statistics[-len(counts) :])

    @cached_property
    def _row_rules(self) -> tuple[Packed, np.ndarray]:
        """The rules of the distinct rows of counts, and their statistics' means."""
        rules, means = [], []
        for row in range(len(self._row_covers)):
            value, mean, _ = self._row_points(row, 0, 16 * self.effort).moments(self.anchor)
            rules.append(self._row_points(row, 0, self.effort).calibrated(self.anchor, value, mean))
            means.append(mean)
        return self._packed(rules), np.array(means)

    @cached_property
    def mean_statistics(self) -> np.ndarray:
        """Over the rows; for counts, as expected of their latent proportions at the anchor."""
        if self.table.kind == "counts":
            return self._row_rules[1][self._distinct[1]].mean(0)
        return row_statistics(self.table).mean(1)

    def log_normaliser(self, moving: Array) -> Array:
        """``moving`` holds the free natural parameters on its last axis."""
        return self._normaliser.log_sums(moving - self.anchor[self.free])[..., 0]

    def of_counts(self, moving: Array) -> Array:
        """Each row's log-likelihood."""
        counts = self.table.values
        log_c = self._row_rules[0].log_sums(moving - self.anchor[self.free])[..., self._distinct[1]]
        arrangements = gammaln(counts.sum(1) + 1) - gammaln(counts + 1).sum(1)
        terms = log_c - self.log_normaliser(moving)[..., None] + arrangements
        return terms * counts.any(1).astype(float)

    def distance(self, natural: np.ndarray) -> float:
        """From the anchor: about the square of a number of standard errors."""
        value, mean, _ = self.points.moments(self.anchor)
        bend = self.points.moments(natural)[0] - value - (natural - self.anchor) @ mean
        return 2 * self.table.n_rows * bend

    def accuracy(self, draws: np.ndarray) -> Accuracy:
        table, moves = self.table, (draws - self.anchor)[:, self.free]
        most = _MOST_CHECKED_POINTS // len(self.points.log_weights) * self.effort
        factor = min(8 * self.effort * 2 ** int(np.log2(1 + table.n_rows / 200)), most)
        reference = self.cover.points(2, 2 ** int(np.log2(max(factor, self.effort))))
        log_c = self._packed([reference]).log_sums(moves)[:, 0]
        tolerance = max(stated_accuracy(table.n_parts), 0.3 / table.n_rows)
        for i in {gap.density for gap in self._gaps(draws)}:
            log_c[i] = integrate(Density.of(draws[i], table.n_parts), tolerance).log_value
        errors = self.log_normaliser(draws[:, self.free]) - log_c
        corrections = errors * table.values.any(1).sum()
        if table.kind == "counts":
            used, repeats = self._row_rules[0].log_sums(moves), np.bincount(self._distinct[1])
            for row in np.flatnonzero(self._distinct[0].any(1)):
                rule = self._packed([self._row_points(row, 1, 8 * self.effort)])
                corrections += repeats[row] * (rule.log_sums(moves)[:, 0] - used[:, row])
        displaced = np.abs(softmax(corrections) - 1 / len(draws)).sum() / 2
        return Accuracy(float(np.median(np.abs(errors))), float(displaced))
