"""The hybrid log-density with its normalisers from reweighted points, which follow the posterior.

It serves a concave density, whose one mode no Markov chain can miss, and rows that differ in b.
Counts x have the probability ``c(A, b, beta + x) / c(A, b, beta)``, times their arrangements. Most
of what those two hold cancels, so a row's own need the more accurate, evenly spread points.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.families.hybrid.likelihoods import fresh_chains
from pymc_simplex.families.hybrid.likelihoods.parameters import Parameters, natural_of
from pymc_simplex.families.hybrid.numerics.density import statistics_of
from pymc_simplex.families.hybrid.numerics.kernels import BLOCK
from pymc_simplex.families.hybrid.numerics.reweighting import LEAST_POINTS, Reweighting, move_size
from pymc_simplex.tables.table import Table

# In posterior standard deviations. Above the first the points are drawn again, and above the
# second the fit is distrusted.
_REFINE_FROM, _DISTRUST_FROM = 0.25, 0.3
_MAX_REFINEMENT = 4
_FEW_PARTS, _FEW_WITH_MANY_ROWS, _ROWS_A_PARAMETER = 5, 8, 10
_POINTS_A_PARAMETER, _LEAST_POINTS = 64, 2048
_DRAWS_A_ROW, _MOST_DRAWS = 6000, 1_500_000
_ROUGH = 8  # The first anchors take so many times fewer draws.
_FOR_CHECK = 4  # Evenly spread points are checked by so many times as many.
_SMALL_MOVE = 0.25
_MAX_MOVE = 0.7  # Of a row's density, in one step of the search for a mode.
_NEAR = 0.1  # A mode may lie this many squared standard errors from the anchor, for each parameter.
_LEAST_REACH, _FURTHER = 0.7, 5.0  # The second multiplies a typical draw's divergence.
_MAX_TURNED_BACK = 0.02


def suits_chains(table: Table, n_free: int) -> bool:
    """For a concave density that all rows share. ``AnchoredRule`` is more accurate, as many rows
    need it to be, but it is slow to make for many parts and cannot follow a wide posterior."""
    has_many_rows = table.n_rows >= _ROWS_A_PARAMETER * n_free
    most_parts = _FEW_WITH_MANY_ROWS if has_many_rows else _FEW_PARTS
    return table.n_parts > most_parts and table.kind != "counts"


@dataclass(frozen=True, eq=False)
class Normalisers:
    """Functions of the free parameters' moves from ``anchor``, which is (rows or 1, natural
    parameters). ``latent`` has those of rows of counts."""

    anchor: np.ndarray
    shared: Reweighting
    latent: Reweighting | None
    reach: float = 0.0

    def beyond(self, moves: Any, log_ratios: Any) -> Any:
        """By how much a density's Kullback-Leibler divergence from the anchor's exceeds ``reach``.
        Out there the points may miss its mass, so the sampler is turned back."""
        tangent = (moves * self.shared.at_anchors).sum(-1)
        return (log_ratios - tangent - self.reach).clip(0.0, np.inf)

    def furthest(self, moves: np.ndarray) -> np.ndarray:
        """That of each draw's worst row."""
        return self.beyond(moves, self.shared.log_ratios(moves)).max(1)

    def expected(self, moves: np.ndarray) -> np.ndarray:
        """What each row's gradient loses to its normalisers, on average over draws."""
        latent = 0.0 if self.latent is None else self.latent.moved_means(moves).mean(0)
        return self.shared.moved_means(moves).mean(0) - latent


@dataclass(frozen=True, eq=False)
class SimulatedRule:
    """An ``Approximation``. ``refinement`` is zero until it has seen posterior draws, and the terms
    lack a constant unless ``is_normalised``."""

    table: Table
    parameters: Parameters
    normalisers: Normalisers | None = None
    refinement: int = 0
    n_anchors: int = 0
    is_normalised: bool = False
    _shifts: dict[bytes, float] = field(default_factory=dict, init=False)
    needs_pilot = True
    most_draws = 400

    @property
    def _anchored(self) -> Normalisers:
        assert self.normalisers is not None, "The rule needs an anchor first: call at_mode."
        return self.normalisers

    def logp(self, table: Table, parameters: Sequence[Tensor]) -> Tensor:
        own, free = self._anchored, self.parameters.free
        natural, conditions = natural_of(table.n_parts, *parameters)
        moves = natural.reshape((-1, len(self.parameters.fixed)))[:, free] - own.anchor[:, free]
        log_ratios = own.shared.log_ratios(moves)
        log_ratios = log_ratios + own.beyond(moves, log_ratios) ** 2
        if own.latent is None:
            terms = self.parameters.times(statistics_of(table.values)[:, free], moves) - log_ratios
        else:
            terms = (own.latent.log_ratios(moves) - log_ratios) * table.informative.astype(float)
        if self.is_normalised:
            terms = terms + self.parameters.log_densities(table, own.anchor[None])[0]
        return check_parameters(terms, *conditions)

    def pointwise(self, table: Table, parameters: Sequence[np.ndarray]) -> np.ndarray:
        return self.parameters.log_densities(table, self.parameters.natural(parameters))

    def _by_chains(self, natural: np.ndarray, refinement: int) -> Normalisers:
        rng = np.random.default_rng([self.n_anchors, refinement])
        free, anchor = self.parameters.free, natural.mean(0)
        # A row's own points must grow with how far its density moves, as in a small group.
        moves_far = refinement and self._size(anchor, natural - anchor) > _SMALL_MOVE
        of_rows = LEAST_POINTS * (2 if moves_far else 1) * len(np.unique(anchor, axis=0))
        n_points = max(_POINTS_A_PARAMETER * len(free), _LEAST_POINTS, of_rows) * max(refinement, 1)
        n_draws = min(_DRAWS_A_ROW * self.table.n_rows * max(refinement, 1), _MOST_DRAWS)
        n_draws = max(n_draws // (1 if refinement else _ROUGH), n_points)
        rule = Reweighting.over(rng, natural, self.table.n_parts, free, n_points, n_draws)
        return Normalisers(anchor, rule, None)

    def _placed(self, natural: np.ndarray, factor: int, stream: int = 0) -> Reweighting:
        n_points = BLOCK * self.table.n_rows * factor
        return Reweighting.placed(
            natural, self.table.n_parts, self.parameters.free, n_points, stream
        )

    def _of_rows(self, natural: np.ndarray) -> bool:
        """Whether even the first normaliser of counts is each row's own."""
        return self.table.kind == "counts" and natural.shape[1] > 1

    def _over(self, natural: np.ndarray, refinement: int) -> "SimulatedRule":
        if self._of_rows(natural):
            found = Normalisers(natural.mean(0), self._placed(natural, max(refinement, 1)), None)
        else:
            found = self._by_chains(natural, refinement)
        if self.table.kind == "counts":
            given = self.parameters.given_counts(self.table, natural)
            found = replace(found, latent=self._placed(given, max(refinement, 1)))
        typical = np.median(found.furthest((natural - found.anchor)[..., self.parameters.free]))
        found = replace(found, reach=float(_LEAST_REACH + _FURTHER * typical))
        return SimulatedRule(self.table, self.parameters, found, refinement, self.n_anchors + 1)

    def _size(self, anchor: np.ndarray, moves: np.ndarray) -> float:
        return move_size(np.random.default_rng(0), anchor, moves, self.table.n_parts)

    def at_mode(self, parameters: Sequence[np.ndarray]) -> "SimulatedRule":
        """Move the anchor towards a maximum of the rule's likelihood, as far as the rule holds."""
        natural = self.parameters.natural(parameters)
        if self.normalisers is None:
            return self._over(natural, 0)
        if self.is_normalised:
            return self
        anchor = self.normalisers.anchor
        size = self._size(anchor, natural - anchor)
        if self.n_anchors > 1 and size**2 * self.table.n_rows < _NEAR * len(self.parameters.free):
            # A maximum is wanted for its own sake, and so is its height.
            return replace(self._over(natural, _MAX_REFINEMENT), is_normalised=True)
        share = min(_MAX_MOVE / size, 1.0) if size else 1.0
        return self._over(anchor + share * (natural - anchor), 0)

    def over_draws(self, parameters: Sequence[np.ndarray]) -> "SimulatedRule":
        natural = self.parameters.natural(parameters)
        # Counts with no formula come here once another rule has failed, and get one more try.
        is_last_try = self.table.kind == "counts" and not self._of_rows(natural)
        most = 1 if is_last_try else _MAX_REFINEMENT
        if self.refinement and (self.refinement >= most or self._shift(natural) <= _REFINE_FROM):
            return self
        return self._over(natural, max(2 * self.refinement, 1))

    def valid_for(self, parameters: Callable[[], Sequence[np.ndarray]]) -> "SimulatedRule":
        return self

    def log_excess(self, parameters: Sequence[np.ndarray]) -> None:
        return None

    def _shift(self, natural: np.ndarray) -> float:
        key = hashlib.sha256(natural.tobytes()).digest()
        if key not in self._shifts:
            self._shifts[key] = self._measured_shift(natural)
        return self._shifts[key]

    def _measured_shift(self, natural: np.ndarray) -> float:
        own, free, table = self._anchored, self.parameters.free, self.table
        if (own.furthest((natural - own.anchor)[..., free]) > 0).mean() > _MAX_TURNED_BACK:
            return np.inf
        checked = natural[fresh_chains.checked_draws(len(natural))]
        moves = (checked - natural.mean(0))[..., free]
        finer = partial(self._placed, factor=_FOR_CHECK * self.refinement, stream=1)
        if self._of_rows(natural):
            fresh = finer(natural).moved_means(moves).mean(0)
        else:
            rng = np.random.default_rng(0)
            fresh = fresh_chains.fitted_statistics(rng, checked, table)[:, free]
        if table.kind == "counts":
            latent = finer(self.parameters.given_counts(table, natural))
            fresh = fresh - latent.moved_means(moves).mean(0)
        errors = own.expected((checked - own.anchor)[..., free]) - fresh
        return fresh_chains.largest_shift(natural[..., free], errors * table.informative[:, None])

    def findings(self, parameters: Sequence[np.ndarray]) -> list[Finding]:
        shift = self._shift(self.parameters.natural(parameters))
        effect = f"move no parameter's mean by more than {shift:.2f} standard deviations"
        message = (
            "The likelihood is the exact one, with its normaliser from reweighted points. Against "
            f"fresh ones, its errors {effect if shift < np.inf else 'are too large to measure'} "
            f"(limit {_DISTRUST_FROM})."
        )
        remedy = (
            "The posterior is too wide for one set of points. Estimate fewer parameters, or pool "
            "some parts."
        )
        return [Finding.of("normaliser", message, remedy, not shift <= _DISTRUST_FROM)]


def unsettled(approximation: Any) -> str | None:
    """Why the point where a maximiser stopped is no estimate, if the rule never reached it."""
    if isinstance(approximation, SimulatedRule) and not approximation.is_normalised:
        return "The search for one did not settle."
    return None
