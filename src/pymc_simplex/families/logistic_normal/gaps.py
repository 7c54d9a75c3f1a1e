"""The logistic normal's density of rows that may have censored, absent or unmeasured parts.

Those parts are *hidden*. Q is the log-ratios' precision as a matrix over the logs of all parts.
With r a row's residual logs, the log-density is the quadratic -r'Qr / 2, up to a constant.
Integrating over the h hidden logs needs only the Cholesky factor of their h x h block of Q. What
is left is the density of the measured parts' subcomposition, times the probability that the
censored parts lie below their limits, which the Geweke-Hajivassiliou-Keane (GHK) rule gives.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions, triangular
from pymc_simplex.distributions.rules import Observed
from pymc_simplex.families.logistic_normal.numerics.algebra import diagonal, log_ratios
from pymc_simplex.families.logistic_normal.numerics.quadrature import normal_rule

HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)
_PROPOSALS = 16  # A row with several censored cells is imputed from this many weighted proposals.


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
    def of(cls, rows: Observed) -> "LogRows":
        values, limits = rows.values, rows.limits
        typical, spread = rows.typical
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
            at = np.flatnonzero((kinds == (n_hidden, n_censored)).all(1))
            groups.append(Group(at, order[at, :n_hidden], n_censored))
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


def squared_lengths(precision: Tensor, residuals: Tensor) -> Tensor:
    """``r' Q r`` for each row of residual logs, (..., rows, D). Q is (..., rows or 1, D, D)."""
    ratios = log_ratios(residuals)
    return functions.dot(functions.dot(precision[..., :-1, :-1], ratios[..., None, :]), ratios)


def hidden_terms(precision: Tensor, residuals: Tensor, rows: LogRows, fineness: int) -> Tensor:
    """What integrating out the hidden parts adds to each row's log-density."""
    pieces, place = [pt.zeros_like(residuals[..., :1, 0])], np.zeros(len(rows.logs), int)
    for group in rows.groups:
        root, shift = conditional(precision, residuals, group)
        term = functions.dot(shift, shift) * 0.5 - pt.log(
            diagonal(root, group.hidden.shape[1])
        ).sum(-1)
        if group.n_censored:
            log_uniforms, log_weights = group.rule(fineness)
            log_below, _ = walk(root, shift, group, log_uniforms)
            term = term + functions.logsumexp(log_below + log_weights)
        place[group.rows] = place.max() + 1 + np.arange(len(group.rows))
        pieces.append(term)
    return functions.concatenate(pieces)[..., place]


def draw_hidden(
    rng: np.random.Generator, precision: np.ndarray, residuals: np.ndarray, rows: LogRows
) -> np.ndarray:
    """How far each hidden log lies from its value in ``rows.logs``, given the rest of its row.

    Exact with one censored part. With more, one of several GHK proposals is picked by its weight.
    """
    moves = np.zeros(residuals.shape)
    for group in rows.groups:
        shape = (*residuals.shape[:-2], len(group.rows), _PROPOSALS if group.n_censored > 1 else 1)
        log_uniforms = -rng.standard_exponential((*shape, group.hidden.shape[1]))
        log_below, steps = computed(_proposed, precision, residuals, log_uniforms, group=group)
        picked = np.argmax(log_below + rng.gumbel(size=shape), axis=-1)[..., None, None]
        chosen = np.take_along_axis(steps, picked, axis=-2)[..., 0, :]
        moves[..., group.rows[:, None], group.hidden] = chosen
    return moves


def _proposed(
    precision: Tensor, residuals: Tensor, log_uniforms: Tensor, group: Group
) -> tuple[Tensor, Tensor]:
    log_below, moves = walk(*conditional(precision, residuals, group), group, log_uniforms)
    return log_below, functions.stack(moves)


def conditional(precision: Tensor, residuals: Tensor, group: Group) -> tuple[Tensor, Tensor]:
    """``root`` and ``shift`` such that ``root' move + shift`` is standard normal."""
    rows, hidden = group.rows[:, None] * (not precision.type.broadcastable[-3]), group.hidden
    root = triangular.cholesky(precision[..., rows[..., None], hidden[:, :, None], hidden[:, None]])
    ratios = log_ratios(residuals[..., group.rows, :])
    linear = functions.dot(precision[..., :-1][..., rows, hidden, :], ratios[..., None, :])
    return root, triangular.solve_lower(root, linear)


def walk(
    root: Tensor, shift: Tensor, group: Group, log_uniforms: Any
) -> tuple[Tensor, list[Tensor]]:
    """From the last hidden part backwards, place each within its limit, given those placed so far.

    Returns the log-probability of the limits along each path, and the moves of as many parts as
    ``log_uniforms`` has columns.
    """
    n_hidden, n_placed = group.hidden.shape[1], pt.as_tensor(log_uniforms).type.shape[-1]
    log_below = pt.zeros(())
    moves: list[Tensor] = []
    for step in range(max(group.n_censored, n_placed)):
        k = n_hidden - 1 - step
        bound = shift[..., k, None]
        if moves:
            bound = bound + functions.dot(
                root[..., k + 1 :, k][..., None, :], functions.stack(moves)
            )
        log_mass = functions.log_ndtr(bound) if step < group.n_censored else 0.0
        log_below = log_mass + log_below
        if step < n_placed:
            normal = functions.ndtri_exp(log_mass + log_uniforms[..., step])
            moves.insert(0, (normal - bound) / root[..., k, k, None])
    return log_below, moves
