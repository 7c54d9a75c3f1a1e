"""The logistic normal's density of rows that may have censored, absent or unmeasured parts.

With Q the precision of the parts and r a row's residual logs, the log-density is quadratic in r.
Integrating over the h hidden logs needs only the Cholesky factor of their h x h block of Q. What
is left is the density of the measured parts' subcomposition, times the probability that the
censored parts lie below their limits, which the Geweke-Hajivassiliou-Keane (GHK) rule gives.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pymc_simplex.numerics import ops
from pymc_simplex.numerics.normal_algebra import diagonal, log_ratios
from pymc_simplex.numerics.normal_points import normal_rule
from pymc_simplex.numerics.tape import Array

HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)
_PROPOSALS = 16


@dataclass(frozen=True)
class Group:
    """Rows with as many hidden parts, and as many censored ones, as each other."""

    rows: np.ndarray
    hidden: np.ndarray  # (rows, h): the censored parts come last, and are integrated first.
    n_censored: int

    def rule(self, fineness: int) -> tuple[np.ndarray, np.ndarray]:
        """The GHK rule's log-uniforms and log-weights. The last censored part needs no point."""
        dim = max(self.n_censored - 1, 0)
        points, log_weights = normal_rule(dim, fineness * (8 if dim < 2 else 32))
        return special.log_ndtr(points), log_weights


@dataclass(frozen=True)
class LogRows:
    """``logs`` holds a measured part's log, a censored part's log-limit, and else a typical log."""

    logs: np.ndarray
    measured: np.ndarray
    groups: tuple[Group, ...]

    @classmethod
    def of(
        cls, values: np.ndarray, limits: np.ndarray, typical: np.ndarray, spread: np.ndarray
    ) -> "LogRows":
        """Each part's ``typical`` log and its ``spread`` need only be rough."""
        measured, censored = values > 0, limits > 0
        known = np.log(np.where(measured | censored, values + limits, 1.0))
        level = ((known - typical) * measured).sum(1) / measured.sum(1)
        expected = typical + level[:, None]
        logs = np.where(measured | censored, known, expected)
        # The rule is most accurate when the least likely constraint is met first.
        rank = np.where(censored, (expected - logs) / spread, np.where(measured, np.inf, -np.inf))
        order = np.argsort(rank, axis=1, kind="stable")
        kinds = np.column_stack([(~measured).sum(1), censored.sum(1)])
        groups = []
        for n_hidden, n_censored in np.unique(kinds[kinds[:, 0] > 0], axis=0).tolist():
            rows = np.flatnonzero((kinds == (n_hidden, n_censored)).all(1))
            groups.append(Group(rows, order[rows, :n_hidden], n_censored))
        return cls(logs, measured, tuple(groups))

    @property
    def constant(self) -> np.ndarray:
        """Each row's part of the log-density that no parameter touches."""
        return HALF_LOG_2PI - ((self.logs + HALF_LOG_2PI) * self.measured).sum(1)

    def work(self, fineness: int) -> int:
        """Roughly, the multiplications that the hidden parts take."""
        return sum(
            group.hidden.size * (self.logs.shape[1] + group.hidden.shape[1] ** 2 // 6)
            + len(group.rows) * len(group.rule(fineness)[1]) * (group.n_censored + 4) ** 2 // 2
            for group in self.groups
        )


def squared_lengths(xp: Any, precision: Array, residuals: Array) -> Array:
    """``r' Q r`` for each row of residual logs, (..., rows, D)."""
    ratios = log_ratios(residuals)
    return xp.dot(xp.matmul(ratios, precision[..., :-1, :-1]), ratios)


def hidden_terms(
    xp: Any, precision: Array, residuals: Array, rows: LogRows, fineness: int
) -> Array:
    """What integrating out the hidden parts adds to each row's log-density."""
    pieces, place = [residuals[..., :1, 0] * 0.0], np.zeros(len(rows.logs), int)
    for group in rows.groups:
        root, shift = _conditional(xp, precision, residuals, group)
        term = xp.dot(shift, shift) * 0.5 - xp.log(diagonal(root, group.hidden.shape[1])).sum(-1)
        if group.n_censored:
            log_uniforms, log_weights = group.rule(fineness)
            log_below, _ = _walk(xp, root, shift, group, log_uniforms)
            term = term + xp.logsumexp(log_below + log_weights)
        place[group.rows] = place.max() + 1 + np.arange(len(group.rows))
        pieces.append(term)
    return xp.concatenate(pieces)[..., place]


def draw_hidden(
    rng: np.random.Generator, precision: np.ndarray, residuals: np.ndarray, rows: LogRows
) -> np.ndarray:
    """How far each hidden log lies from its stand-in, given the rest of its row.

    Exact with one censored part. With more, one of several GHK proposals is picked by its weight.
    """
    moves = np.zeros(residuals.shape)
    for group in rows.groups:
        root, shift = _conditional(ops, precision, residuals, group)
        shape = (*shift.shape[:-1], _PROPOSALS if group.n_censored > 1 else 1)
        log_uniforms = -rng.standard_exponential((*shape, shift.shape[-1]))
        log_below, steps = _walk(ops, root, shift, group, log_uniforms)
        picked = np.argmax(log_below + rng.gumbel(size=shape), axis=-1)[..., None, None]
        chosen = np.take_along_axis(ops.stack(steps), picked, axis=-2)[..., 0, :]
        moves[..., group.rows[:, None], group.hidden] = chosen
    return moves


def _conditional(xp: Any, precision: Array, residuals: Array, group: Group) -> tuple[Array, Array]:
    """``root`` and ``shift`` such that ``root' move + shift`` is standard normal."""
    root = xp.cholesky(precision[..., group.hidden[:, :, None], group.hidden[:, None, :]])
    ratios = log_ratios(residuals[..., group.rows, :])
    pull = xp.dot(precision[..., :-1][..., group.hidden, :], ratios[..., None, :])
    return root, xp.solve_lower(root, pull)


def _walk(
    xp: Any, root: Array, shift: Array, group: Group, log_uniforms: np.ndarray
) -> tuple[Array, list[Array]]:
    """From the last hidden part backwards, place each within its limit, given those placed so far.

    Returns the log-probability of the limits along each path, and the moves of as many parts as
    ``log_uniforms`` has columns.
    """
    n_hidden, n_placed = group.hidden.shape[1], log_uniforms.shape[-1]
    log_below: Array = 0.0
    moves: list[Array] = []
    for step in range(max(group.n_censored, n_placed)):
        k = n_hidden - 1 - step
        bound = shift[..., k, None]
        if moves:
            bound = bound + xp.dot(root[..., k + 1 :, k][..., None, :], xp.stack(moves))
        log_mass = xp.log_ndtr(bound) if step < group.n_censored else 0.0
        log_below = log_mass + log_below
        if step < n_placed:
            normal = xp.ndtri_exp(log_mass + log_uniforms[..., step])
            moves.insert(0, (normal - bound) / root[..., k, k, None])
    return log_below, moves
